//! Chooses the columns to import of a table, and imports it.

use anyhow::{Context, Result};
use futures_util::TryStreamExt;

use super::catalog::{self, Attribute, CatalogTable};
use super::pages::PageSample;
use super::session::Database;
use super::{rows, source};
use crate::client::Client;
use crate::postgres::source::{Excluded, Source};
use crate::types::Column;
use crate::wire::proto;
use crate::wire::proto::load_table_request::{Start, Step};

/// How tables are taken in.
#[derive(Debug, Clone, Default)]
pub struct ImportOptions {
    /// Read no rows, and start from what `ANALYZE` has found.
    pub blind: bool,
    /// Read every row, however many there are.
    pub all_rows: bool,
    /// Start the daemon's name for a table with its database's.
    pub qualify: bool,
    /// Each is a `COLUMN` or a `TABLE.COLUMN`.
    pub exclude: Vec<String>,
}

/// A table, and what is to be taken of it.
pub struct ChosenTable {
    pub table: CatalogTable,
    pub columns: Vec<proto::Column>,
    /// One for each of the columns.
    attributes: Vec<Attribute>,
    /// The columns of a type that histune has no statistics for.
    pub skipped: Vec<Attribute>,
    excluded: Vec<Excluded>,
    options: ImportOptions,
}

impl ImportOptions {
    pub fn excludes(&self, table: &CatalogTable, column: &str) -> bool {
        self.exclude.iter().any(|name| names_column(name, table, column))
    }

    /// One of the exclusions that fits no column of these tables, as a misspelt one does.
    pub fn unmatched<'t>(
        &self,
        tables: impl Iterator<Item = &'t CatalogTable> + Clone,
    ) -> Option<&String> {
        let fits = |name: &str, table: &CatalogTable| {
            table.columns.iter().any(|it| names_column(name, table, it))
        };
        self.exclude.iter().find(|name| !tables.clone().any(|table| fits(name, table)))
    }
}

fn names_column(name: &str, table: &CatalogTable, column: &str) -> bool {
    let whole = format!("{}.{}", table.schema, table.bare_name);
    let of_table = name.strip_suffix(column).and_then(|rest| rest.strip_suffix('.'));
    name == column
        || of_table
            .is_some_and(|it| [&table.label, &table.bare_name, &whole].iter().any(|own| *own == it))
}

impl Database {
    /// The named tables, or else all.
    pub async fn tables(&self, names: &[String]) -> Result<Vec<CatalogTable>> {
        self.in_transaction(catalog::relations(&self.connection, names)).await
    }

    /// A column that an `earlier` import left out stays out, even if it has been renamed.
    pub async fn choose(
        &self,
        table: CatalogTable,
        options: ImportOptions,
        earlier: &[&Source],
    ) -> Result<ChosenTable> {
        let all = self.in_transaction(table.attributes(&self.connection)).await?;
        let (columns, attributes, skipped, excluded) = Default::default();
        let mut chosen = ChosenTable { table, columns, attributes, skipped, excluded, options };
        for attribute in all {
            let own = Excluded(attribute.number, attribute.name.clone());
            let was_excluded = earlier.iter().any(|source| source.excludes(chosen.table.oid, &own));
            match attribute.kind {
                _ if was_excluded || chosen.options.excludes(&chosen.table, &attribute.name) => {
                    chosen.excluded.push(own)
                }
                Some((kind, sql_type)) => {
                    chosen
                        .columns
                        .push((&Column::new(&attribute.name, kind).with_sql_type(sql_type)).into());
                    chosen.attributes.push(attribute);
                }
                None => chosen.skipped.push(attribute),
            }
        }
        Ok(chosen)
    }

    /// The other database whose table an import of this one would take the place of, if any.
    pub async fn displaced(&self, client: &Client, chosen: &ChosenTable) -> Option<String> {
        let name =
            self.name_for(&chosen.table.schema, &chosen.table.bare_name, chosen.options.qualify);
        let other = Source::of(&client.table(&name, Vec::new()).await.ok()?)?;
        (!other.shares_database(&self.source)).then_some(other.database)
    }

    /// Loads a table or declares it, and tells `progress` for how many of its rows each batch stands.
    pub async fn import(
        &self,
        client: &Client,
        chosen: &ChosenTable,
        afresh: bool,
        progress: impl Fn(u64) + Send + 'static,
    ) -> Result<proto::Table> {
        let ChosenTable { table, options, .. } = chosen;
        let import = async {
            let (mut profile, sample) = self.profile(chosen).await?;
            profile.afresh = afresh;
            if options.blind {
                profile.rows =
                    table.rows.context("its size is not known; run ANALYZE on it first")?;
                table.describe(&self.connection, profile.rows, &mut profile.columns).await?;
                return Ok(client.declare(profile).await?);
            }
            let share = sample.as_ref().map_or(1.0, |sample| sample.share);
            let batches =
                rows::copy(&self.connection, table, &profile.columns, sample.as_ref()).await?;
            let steps = batches.map_ok(move |blocks| {
                progress((f64::from(blocks.sizes.iter().sum::<u32>()) / share) as u64);
                if share < 1.0 {
                    Step::Blocks(blocks)
                } else {
                    Step::Rows(blocks.rows.unwrap_or_default())
                }
            });
            let sampled_share = if share < 1.0 { share } else { 0.0 };
            client.load_steps(Start { sampled_share, ..profile.into() }, steps).await
        };
        self.in_transaction(import).await
    }

    /// The table's structure and source, and the pages to read unless that is all or none.
    async fn profile(
        &self,
        chosen: &ChosenTable,
    ) -> Result<(proto::DeclareTableRequest, Option<PageSample>)> {
        let ChosenTable { table, columns, attributes, excluded, options, .. } = chosen;
        let source =
            source::of_table(&self.connection, &self.source, table, attributes, options.blind)
                .await?;
        let sample = match (&source.heaps, options.blind || options.all_rows) {
            (Some(heaps), false) => PageSample::if_large(&self.connection, table, heaps).await?,
            _ => None,
        };
        let sampled_share = sample.as_ref().map(|sample| sample.share);
        let source = Source {
            excluded: excluded.clone(),
            all_rows: options.all_rows,
            sampled_share,
            ..source
        };
        let name = |schema: &str, table: &str| self.name_for(schema, table, options.qualify);
        let mut profile = table.structure(&self.connection, columns.clone(), name).await?;
        let taken = profile.annotations.values().map(String::len).sum();
        profile.annotations.extend([source.annotation(taken)?]);
        Ok((profile, sample))
    }
}
