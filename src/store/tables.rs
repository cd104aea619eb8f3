//! Each table's checkpoints and journal, in sled.
//!
//! A table is its latest checkpoint plus the journal entries after it. The journal is kept back to
//! the checkpoint before, so that one can stand in for a damaged one. Every method that writes
//! returns only once the data is synced.

use std::collections::BTreeSet;
use std::path::Path;

use itertools::Itertools;

use super::checkpoint::{Checkpoint, Manifest, dispensable};
use super::chunks::{chunks, read_chunks};
use super::directory::Directory;
use super::disk::Disk;
use super::format::{Counter, seal, unseal};
use super::journal::JournalEntry;
use super::{keys, upgrade};
use crate::error::Result;
use crate::stats::{Table, Version};
use crate::types::TableName;

pub struct Store {
    pub disk: Disk,
    /// Where a cluster's log will stand after the next commit, which records it.
    pub next_position: Option<Vec<u8>>,
}

/// A journal entry, ready to be written.
pub struct SealedEntry {
    key: Vec<u8>,
    bytes: Vec<u8>,
}

impl SealedEntry {
    pub fn new(table: &TableName, sequence: u64, entry: &JournalEntry) -> Self {
        Self { key: keys::journal_entry(table, sequence), bytes: seal(entry) }
    }

    pub fn len(&self) -> usize {
        self.bytes.len()
    }
}

impl Store {
    /// Locks the directory, and upgrades it if need be. The disk has yet to be opened.
    pub fn new(path: &Path) -> Result<Self> {
        let mut directory = Directory::open(path)?;
        upgrade::in_place(&mut directory)?;
        Ok(Self { disk: Disk::new(directory), next_position: None })
    }

    /// Where a cluster's log stood at the last commit, if this is a node's copy.
    pub fn position(&self) -> Result<Option<Vec<u8>>> {
        Ok(self.disk.db()?.get(keys::LOG_POSITION)?.map(|bytes| bytes.to_vec()))
    }

    pub fn set_position(&mut self, position: Vec<u8>) -> Result<()> {
        self.next_position = Some(position);
        self.commit(sled::Batch::default())
    }

    /// Records that this is no longer a true copy of its cluster's store, if it was one.
    pub fn spoil_position(&mut self) -> Result<()> {
        self.position()?.map_or(Ok(()), |_| self.set_position(Vec::new()))
    }

    /// The tables that have any key of a checkpoint or a journal, whole or not.
    pub fn tables(&self) -> Result<BTreeSet<TableName>> {
        let (db, mut names) = (self.disk.db()?, BTreeSet::new());
        for tag in [keys::MANIFESTS, keys::JOURNALS] {
            // A page that cannot be read ends the way from one side, so the other is tried too.
            let keys = || db.scan_prefix(tag).keys();
            let mut whole = true;
            let forward = keys().map_while(|key| key.inspect_err(|_| whole = false).ok());
            names.extend(forward.filter_map(|key| keys::table_of(&key).ok()));
            let backward = keys().rev().take_while(|_| !whole).map_while(Result::ok);
            names.extend(backward.filter_map(|key| keys::table_of(&key).ok()));
        }
        Ok(names)
    }

    /// A table's checkpoints, oldest first, each with its manifest unless that is damaged.
    pub fn manifests(&self, table: &TableName) -> Result<Vec<(Version, Result<Manifest>)>> {
        let pairs = self.disk.db()?.scan_prefix(keys::manifests(table));
        Ok(pairs.map_ok(|(key, bytes)| (keys::version_of(&key), unseal(&bytes))).try_collect()?)
    }

    pub fn history(&self, table: &TableName) -> Result<Vec<Manifest>> {
        Ok(self.manifests(table)?.into_iter().filter_map(|(_, manifest)| manifest.ok()).collect())
    }

    /// The table of a checkpoint. The parts that do not come with it are read from disk.
    pub fn read(&self, checkpoint: &Checkpoint) -> Result<Table> {
        checkpoint
            .assemble(|name| read_chunks(self.disk.db()?, &keys::part(&checkpoint.table, name)))
    }

    /// Calls `visit` on each journal entry after `sequence`, in order, and with its own.
    pub fn replay(
        &self,
        table: &TableName,
        sequence: u64,
        mut visit: impl FnMut(u64, Result<JournalEntry>) -> Result<()>,
    ) -> Result<()> {
        let after = keys::journal_entry(table, sequence + 1)..keys::journal_entry(table, u64::MAX);
        self.disk.db()?.range(after).process_results(|chunks| {
            let entries = chunks.chunk_by(|(key, _)| keys::sequence_of(key));
            entries.into_iter().try_for_each(|(sequence, chunks)| {
                visit(sequence, unseal(&chunks.map(|(_, bytes)| bytes).collect_vec().concat()))
            })
        })?
    }

    /// Writes all of the records, or none.
    pub fn append(&mut self, records: &[SealedEntry]) -> Result<()> {
        let mut batch = sled::Batch::default();
        for (key, chunk) in records.iter().flat_map(|record| chunks(&record.key, &record.bytes)) {
            batch.insert(key, chunk);
        }
        self.commit(batch)
    }

    /// Takes back any journal entries after `sequence`, which a failed commit may have left.
    pub fn truncate(&mut self, table: &TableName, sequence: u64) -> Result<()> {
        let mut batch = sled::Batch::default();
        match self.remove_range(
            &mut batch,
            keys::journal_entry(table, sequence + 1)..keys::journal_entry(table, u64::MAX),
        )? {
            0 => Ok(()),
            _ => self.commit(batch),
        }
    }

    /// Writes the parts that are new and then the manifest, and drops what it makes needless.
    /// Nothing of the `damaged` checkpoints is kept or used again.
    pub fn save(&mut self, checkpoint: &Checkpoint, damaged: &[Version]) -> Result<()> {
        let Checkpoint { table, manifest, .. } = checkpoint;
        let mut history = self.history(table)?;
        history.retain(|old| !damaged.contains(&old.version));
        for (digest, bytes) in checkpoint.parts() {
            if !damaged.is_empty() || !history.iter().any(|old| old.parts.contains(&digest)) {
                let key = keys::part(table, digest);
                self.disk.write(|db| {
                    chunks(&key, bytes)
                        .try_for_each(|(key, chunk)| Ok(db.insert(key, chunk).map(drop)?))
                })?;
            }
        }
        let mut batch = sled::Batch::default();
        let done =
            history.last().map_or(manifest.sequence, |last| last.sequence.min(manifest.sequence));
        self.remove_range(
            &mut batch,
            keys::journal_entry(table, 0)..keys::journal_entry(table, done + 1),
        )?;
        damaged.iter().for_each(|&version| batch.remove(keys::manifest(table, version)));
        batch.insert(keys::manifest(table, manifest.version), seal(manifest));
        history.push(manifest.clone());
        while let Some(at) = dispensable(&history) {
            batch.remove(keys::manifest(table, history.remove(at).version));
        }
        self.commit(batch)?;
        // The checkpoint stands whatever comes of this, and the next one tries again.
        self.drop_parts(table, &history).ok();
        Ok(())
    }

    /// Forgets a table.
    pub fn remove(&mut self, table: &TableName) -> Result<()> {
        let last = self.manifests(table)?.last().map_or(0, |(version, _)| version.checkpoint);
        let mut batch = sled::Batch::default();
        batch.insert(
            keys::FIRST_CHECKPOINT,
            seal(&Counter { value: self.first_checkpoint()?.max(last + 1) }),
        );
        for prefix in [keys::manifests(table), keys::journal(table)] {
            self.remove_range(&mut batch, prefix.clone()..[&prefix[..], &[u8::MAX; 16]].concat())?;
        }
        self.commit(batch)?;
        self.drop_parts(table, &[]).ok();
        Ok(())
    }

    /// The checkpoint number of a new table: above those of all dropped ones, so that a version
    /// never stands for two states of one name.
    pub fn first_checkpoint(&self) -> Result<u64> {
        Ok(self.disk.number(keys::FIRST_CHECKPOINT)?.max(1))
    }

    fn commit(&mut self, mut batch: sled::Batch) -> Result<()> {
        self.next_position
            .take()
            .into_iter()
            .for_each(|position| batch.insert(keys::LOG_POSITION, position));
        self.disk.commit(batch)
    }

    /// Returns how many keys there were.
    fn remove_range(
        &self,
        batch: &mut sled::Batch,
        range: std::ops::Range<Vec<u8>>,
    ) -> Result<usize> {
        let keys = self.disk.db()?.range(range).keys();
        Ok(keys.process_results(|keys| keys.map(|key| batch.remove(key)).count())?)
    }

    /// Drops the parts that none of the `kept` checkpoints has.
    fn drop_parts(&mut self, table: &TableName, kept: &[Manifest]) -> Result<()> {
        let kept: BTreeSet<_> =
            kept.iter().flat_map(|m| &m.parts).map(|&d| keys::part(table, d)).collect();
        let prefix = keys::parts(table);
        self.disk.write(|db| {
            let mut from = prefix.clone();
            while let Some((key, _)) = db.get_gt(&from)?.filter(|(key, _)| key.starts_with(&prefix))
            {
                let part = keys::without_chunk(&key);
                if !kept.contains(part) {
                    db.scan_prefix(part).keys().try_for_each(|key| db.remove(key?).map(drop))?;
                }
                from = keys::chunk(part, u32::MAX);
            }
            Ok(())
        })
    }

    /// Drops the parts that a crash left without a manifest, and then compacts.
    pub fn compact(&mut self) -> Result<()> {
        let mut from = keys::PARTS.to_vec();
        while let Some((key, _)) =
            self.disk.db()?.get_gt(&from)?.filter(|(key, _)| key.starts_with(keys::PARTS))
        {
            let table = keys::table_of(&key)?;
            self.drop_parts(&table, &self.history(&table)?)?;
            from = keys::chunk(&keys::part(&table, u128::MAX), u32::MAX);
        }
        self.disk.compact()
    }
}
