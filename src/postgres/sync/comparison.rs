//! Sets a database's tables beside a daemon's.

use std::collections::{HashMap, HashSet};

use anyhow::Result;
use itertools::{Either, Itertools};

use super::due::Due;
use crate::client::Client;
use crate::postgres::database::{CatalogTable, Database, ImportOptions};
use crate::postgres::source::Source;
use crate::types::TableRef;
use crate::wire::proto;

pub struct Comparison {
    pub tables: Vec<Compared>,
    /// The daemon's names for the tables that it has imported from this database, and that are gone.
    pub gone: Vec<String>,
    /// Those that are gone only by name, and are [`Compared::former`] to a table that is due.
    pub renamed: HashSet<String>,
    /// The names that were asked for, and that the database does not have.
    pub unknown: Vec<String>,
    pub damaged: Vec<String>,
}

pub struct Compared {
    pub table: CatalogTable,
    /// What the daemon has imported of it.
    pub held: Option<(proto::Table, Source)>,
    /// What the daemon has imported of it under another name, since when it has been renamed.
    pub former: Option<(String, Source)>,
    pub standing: Standing,
    /// Those that it is to be imported with: as it was the last time, if there was one.
    pub options: ImportOptions,
}

#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Standing {
    InStep,
    Due(Due),
    Unreadable,
    /// The daemon has a table of its name that came from somewhere else.
    NameTaken,
    /// The daemon takes no name like its own.
    NameUnfit,
}

impl Comparison {
    /// Of the tables with these `names`, or else of all.
    pub async fn of(
        database: &Database,
        client: &Client,
        names: &[String],
        options: &ImportOptions,
    ) -> Result<Self> {
        let (listing, now) =
            (client.listing().await?, jiff::Timestamp::now().as_duration().as_secs_f64());
        let (mut ours, mut others) = (HashMap::new(), listing.damaged_tables.clone());
        for table in listing.tables {
            match Source::of(&table).filter(|source| source.shares_database(&database.source)) {
                Some(source) => drop(ours.insert(table.name.clone(), (table, source))),
                None => others.push(table.name),
            }
        }
        others.sort();
        let (mut named, mut unknown) = (Vec::new(), Vec::new());
        for name in names {
            match database.find(name).await? {
                Some(table) => named.push(table.oid),
                None => unknown.push(name.clone()),
            }
        }
        let oids = ours.values().map(|(_, source)| source.table.oid).chain(named.iter().copied());
        let by_oid: HashMap<_, _> = ours.values().map(|it| (it.1.table.oid, it)).collect();
        let (mut found, mut tables) = (HashSet::new(), Vec::new());
        for state in database.survey(&oids.collect_vec()).await? {
            let table = &state.table;
            let spellings = [false, true].map(|qualify| {
                let name = database.name_for(&table.schema, &table.bare_name, qualify);
                TableRef::parse(&name).to_name().map(|name| name.to_string()).unwrap_or_default()
            });
            let name = |qualify| &spellings[usize::from(qualify)];
            let held = [false, true].map(|qualify| {
                let (name, held) = ours.get_key_value(name(qualify))?;
                found.insert(name).then_some((qualify, held))
            });
            let is_new = held.iter().all(Option::is_none);
            let is_wanted = if names.is_empty() {
                table.is_listed || !is_new
            } else {
                named.contains(&table.oid)
            };
            if !is_wanted {
                continue;
            }
            let former = by_oid.get(&table.oid).filter(|(old, _)| !spellings.contains(&old.name));
            let mut add = |held, mut options: ImportOptions, due: Option<Due>| {
                if let Some((old, source)) = former {
                    options.blind |= !old.loaded;
                    options.all_rows |= source.all_rows;
                }
                let former = former.map(|(old, source)| (old.name.clone(), source.clone()));
                let standing = match due {
                    _ if name(options.qualify).is_empty() => Standing::NameUnfit,
                    Some(Due::New) if others.binary_search(name(options.qualify)).is_ok() => {
                        Standing::NameTaken
                    }
                    _ if !table.is_readable => Standing::Unreadable,
                    due => due.map_or(Standing::InStep, Standing::Due),
                };
                tables.push(Compared { table: table.clone(), held, former, standing, options });
            };
            if is_new {
                let was_qualified =
                    former.is_some_and(|(old, _)| TableRef::parse(&old.name).parts().len() == 3);
                let qualify = options.qualify || was_qualified;
                add(None, ImportOptions { qualify, ..options.clone() }, Some(Due::New));
            }
            for (qualify, (held, source)) in held.into_iter().flatten() {
                let all_rows = options.all_rows || source.all_rows;
                let options = ImportOptions {
                    blind: !held.loaded,
                    all_rows,
                    qualify,
                    exclude: options.exclude.clone(),
                };
                // A log and the extension find a table by its database's name.
                let is_renamed = source.database != database.source.database;
                let due = Due::of(held, source, &state, &options, now);
                let due = is_renamed.then_some(Due::DatabaseRenamed).or(due);
                add(Some((held.clone(), source.clone())), options, due);
            }
        }
        let is_asked_for =
            |held: &String| names.is_empty() || unknown.iter().any(|name| ends_alike(held, name));
        let due = tables.iter().filter(|it| matches!(it.standing, Standing::Due(_)));
        let formers: HashSet<_> = due.filter_map(|it| Some(&it.former.as_ref()?.0)).collect();
        let lost = ours.keys().filter(|name| !found.contains(name) && is_asked_for(name)).sorted();
        let (renamed, gone) = lost.cloned().partition_map(|name| match formers.contains(&name) {
            true => Either::Left(name),
            false => Either::Right(name),
        });
        Ok(Self { tables, gone, renamed, unknown, damaged: listing.damaged_tables })
    }
}

/// Whether the daemon's name for a table ends in the parts of one that a user gave.
fn ends_alike(held: &str, given: &str) -> bool {
    let (held, given) = (TableRef::parse(held), TableRef::parse(given));
    given
        .parts()
        .iter()
        .rev()
        .zip(held.parts().iter().rev())
        .all(|(given, held)| given.matches(&held.text))
        && given.parts().len() <= held.parts().len()
}
