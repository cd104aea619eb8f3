//! Builds the catalog from the store, and makes the best of damage.

use super::mutation::Stamp;
use super::threads::catch_panic;
use crate::error::{Error, ErrorKind, Result};
use crate::stats::{Catalog, Table, Version};
use crate::store::{Cause, Checkpoint, JournalEntry, Store};
use crate::types::TableName;

pub fn recover(store: &mut Store) -> Result<Catalog> {
    let mut catalog = Catalog::default();
    for name in store.tables()? {
        match catch_panic(|| recover_table(store, &name)) {
            Ok(table) => catalog.insert(table),
            Err(error) if error.kind() == ErrorKind::Unavailable => return Err(error),
            Err(error) => {
                tracing::error!(table = %name, %error, "cannot serve the table; load, import or drop it");
                store.spoil_position()?;
                catalog.mark_damaged(name);
            }
        }
    }
    Ok(catalog)
}

/// Takes the latest checkpoint that is whole, and all of the journal that is.
fn recover_table(store: &mut Store, name: &TableName) -> Result<Table> {
    let note = |error: &Error, what: &str, version: Version| {
        metrics::counter!("histune_damaged_records_total").increment(1);
        tracing::error!(table = %name, %version, %error, "passed over {what}");
    };
    let (mut manifests, mut damaged) = (store.manifests(name)?, Vec::new());
    let newest = manifests.last().map(|(version, _)| *version).unwrap_or_default();
    let mut table = loop {
        let (version, manifest) = manifests
            .pop()
            .ok_or_else(|| Error::new(ErrorKind::Internal, "no checkpoint is whole"))?;
        match manifest.and_then(|manifest| store.read(&Checkpoint::stored(name, manifest))) {
            Ok(table) => break table,
            Err(error) if error.kind() == ErrorKind::Unavailable => return Err(error),
            Err(error) => note(&error, "a checkpoint", version),
        }
        damaged.push(version);
    };
    let mut is_whole = damaged.is_empty();
    store.replay(name, table.activity.sequence, |sequence, entry: Result<JournalEntry>| {
        let mut next = table.clone();
        match entry.and_then(|entry| catch_panic(|| entry.apply(&mut next))) {
            Ok(_) => table = next,
            Err(error) => {
                note(&error, "the journal entry after this version", table.version);
                is_whole = false;
            }
        }
        table.activity.sequence = sequence;
        Ok(())
    })?;
    if !is_whole {
        // It is not what the lost versions were, so it gets a version of its own.
        table.version = newest.next_checkpoint();
        store.spoil_position()?;
        store.save(
            &Checkpoint::new(&table, Cause::Recovered).made_at(Stamp::now().time),
            &damaged,
        )?;
        tracing::warn!(table = %name, version = %table.version, "recovered from what was whole");
    }
    Ok(table)
}
