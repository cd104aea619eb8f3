//! What the imports have found that is needed to read a log.

use std::collections::HashMap;
use std::sync::Arc;

use itertools::Itertools;

use crate::client::Client;
use crate::error::Result;
use crate::postgres::directory::TablePath;
use crate::postgres::names::PARTITIONS;
use crate::postgres::source::Source;

/// A table's schema and name.
type Named = (String, String);

pub struct Imports {
    /// Each `log_line_prefix`, the latest first.
    pub prefixes: Vec<String>,
    /// By the name of a partition, each table that has one so named.
    parents: HashMap<Named, Vec<Arc<Partitioned>>>,
}

pub struct Partitioned {
    pub path: TablePath,
    /// At any depth.
    pub partitions: Vec<Named>,
}

impl Imports {
    pub async fn fetch(client: &Client) -> Result<Self> {
        let (mut sources, mut parents) = (Vec::new(), HashMap::<_, Vec<_>>::new());
        for table in client.tables().await? {
            let Some(source) = Source::of(&table) else { continue };
            let names = table
                .annotations
                .get(PARTITIONS)
                .and_then(|json| serde_json::from_str::<Vec<Named>>(json).ok());
            if let Some([(schema, table), partitions @ ..]) = names.as_deref() {
                let path = TablePath {
                    database: Some(source.database.clone()),
                    schema: schema.clone(),
                    table: table.clone(),
                };
                let parent = Arc::new(Partitioned { path, partitions: partitions.to_vec() });
                partitions
                    .iter()
                    .for_each(|name| parents.entry(name.clone()).or_default().push(parent.clone()));
            }
            sources.push(source);
        }
        sources.sort_by(|a, b| b.taken_at.total_cmp(&a.taken_at));
        Ok(Self {
            prefixes: sources.into_iter().map(|source| source.log.line_prefix).unique().collect(),
            parents,
        })
    }

    /// The imported table of which this is a partition.
    pub fn parent_of(&self, path: &TablePath) -> Option<&Partitioned> {
        let all = self.parents.get(&(path.schema.clone(), path.table.clone()))?.iter();
        all.filter(|it| path.database.is_none() || it.path.database == path.database)
            .exactly_one()
            .ok()
            .map(|it| &**it)
    }
}
