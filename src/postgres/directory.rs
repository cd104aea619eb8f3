//! Finds which of a daemon's tables stands for one of PostgreSQL's, and remembers the answers.

use std::collections::HashMap;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::{Duration, Instant};

use futures_util::{StreamExt, TryStreamExt, stream};

use super::names::{PARTIAL_INDEXES, WHOLE_INDEXES, qualified_name, table_name};
use super::source::{ColumnId, Source, TableId};
use crate::client::Client;
use crate::error::{ErrorKind, Result};
use crate::types::Name;
use crate::wire::proto;

/// Past this many answers, those that are out of date are forgotten.
const MOST_REMEMBERED: usize = 20_000;
const CALLS_AT_ONCE: usize = 32;

/// A table as PostgreSQL names it.
#[derive(Debug, Clone, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct TablePath {
    /// `None` in a log that does not say.
    pub database: Option<String>,
    pub schema: String,
    pub table: String,
}

/// What the daemon holds for a table.
#[derive(Debug, Clone, PartialEq)]
pub struct Imported {
    /// As SQL for the daemon names it.
    pub name: String,
    pub checkpoint: u64,
    pub columns: Vec<String>,
    pub partial_indexes: Vec<String>,
    pub whole_indexes: Option<Vec<String>>,
    pub source: Option<Source>,
}

/// When the daemon was asked, and what it had.
type Answer = (Instant, Option<Arc<Imported>>);

#[derive(Default)]
pub struct Directory(Mutex<HashMap<TablePath, Answer>>);

impl Directory {
    /// Asks about each table that is due.
    pub async fn refresh(
        &self,
        client: &Client,
        paths: impl IntoIterator<Item = TablePath>,
        age: Duration,
    ) -> Result<()> {
        let mut due: Vec<_> = paths.into_iter().filter(|path| self.is_due(path, age)).collect();
        due.sort();
        due.dedup();
        let asked = Instant::now();
        let found = stream::iter(due).map(async |path| {
            find(client, &path).await.map(|found| (path, (asked, found.map(Arc::new))))
        });
        let found: Vec<_> = found.buffer_unordered(CALLS_AT_ONCE).try_collect().await?;
        let mut answers = self.answers();
        if answers.len() > MOST_REMEMBERED {
            answers.retain(|_, (asked, _)| asked.elapsed() < age);
        }
        answers.extend(found);
        Ok(())
    }

    /// Whether a table has not been asked about for this long.
    pub fn is_due(&self, path: &TablePath, age: Duration) -> bool {
        self.answers().get(path).is_none_or(|(asked, _)| asked.elapsed() >= age)
    }

    /// What the daemon had when it was last asked.
    pub fn get(&self, path: &TablePath) -> Option<Arc<Imported>> {
        self.answers().get(path)?.1.clone()
    }

    fn answers(&self) -> MutexGuard<'_, HashMap<TablePath, Answer>> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

/// The table under its plain name, or else under its database's. Never one of another database.
async fn find(client: &Client, path: &TablePath) -> Result<Option<Imported>> {
    let TablePath { database, schema, table } = path;
    let qualified = database.as_ref().map(|database| qualified_name(database, schema, table));
    for name in [table_name(schema, table)].into_iter().chain(qualified) {
        let found = match client.table(&name, Vec::new()).await {
            Ok(table) => Imported::new(name, table),
            // A name that is invalid cannot have been imported either.
            Err(error) if matches!(error.kind(), ErrorKind::NotFound | ErrorKind::Invalid) => {
                continue;
            }
            Err(error) => return Err(error),
        };
        let both = found.source.as_ref().zip(database.as_ref());
        if both.is_none_or(|(source, database)| source.database == *database) {
            return Ok(Some(found));
        }
    }
    Ok(None)
}

impl Imported {
    fn new(name: String, table: proto::Table) -> Self {
        let list = |key| Some(table.annotations.get(key)?.lines().map(String::from).collect());
        Self {
            name,
            source: Source::of(&table),
            checkpoint: table.version.unwrap_or_default().checkpoint,
            partial_indexes: list(PARTIAL_INDEXES).unwrap_or_default(),
            whole_indexes: list(WHOLE_INDEXES),
            columns: table.columns.into_iter().map(|column| column.name).collect(),
        }
    }

    /// Each column that was imported, with what it was then.
    pub fn source_columns(&self) -> impl Iterator<Item = (&String, &ColumnId)> {
        self.columns.iter().zip(self.source.iter().flat_map(|source| &source.columns))
    }

    /// Whether its timestamps say if they are instants, which only an import makes sure of.
    pub fn knows_zones(&self) -> bool {
        self.source.is_some()
    }

    /// Whether it is of that table, as far as can be known.
    pub fn is_of(&self, table: &TableId) -> bool {
        self.source.as_ref().is_none_or(|source| source.table.is(table))
    }

    /// Whether its column of this name is that column, as far as can be known.
    pub fn holds(&self, name: &str, column: &ColumnId) -> bool {
        match self.source {
            Some(_) => self.source_columns().any(|(ours, id)| ours == name && id.is(column)),
            None => self.columns.iter().any(|ours| Name::unquoted(name).matches(ours)),
        }
    }
}
