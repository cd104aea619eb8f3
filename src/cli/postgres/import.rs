//! `histune postgres import`.

use anyhow::{Context, Result, ensure};
use futures_util::TryStreamExt;

use super::catalog::{self, Relation};
use super::{connect, rows};
use crate::cli::output::{Format, complain};
use crate::cli::progress;
use crate::client::Client;
use crate::display::counted;
use crate::query::Column;
use crate::wire::proto;

/// Nothing is written, times are in UTC, and a policy that would hide rows is an error.
const SESSION: &str = "
    SET default_transaction_read_only = on; SET timezone = 'UTC'; SET datestyle = 'ISO';
    SET extra_float_digits = 3; SET row_security = off; SET statement_timeout = 0;
    SET synchronize_seqscans = off; SET max_parallel_workers_per_gather = 0";

/// Load tables from a database, with their keys and foreign keys. It only reads
#[derive(clap::Args)]
#[command(
    after_help = "The usual PG* variables and ~/.pgpass apply.\n\nExample:\n  histune postgres import postgresql://reader@localhost/shop orders sales.items"
)]
pub struct Import {
    /// A postgresql:// URL, key=value pairs, or a database's name
    dsn: String,
    /// The tables, as SQL names them [default: all]
    tables: Vec<String>,
    /// Read no rows, and start from what ANALYZE has found
    #[arg(long)]
    blind: bool,
    /// Columns to leave out, each as COLUMN or TABLE.COLUMN
    #[arg(long, value_delimiter = ',', value_name = "COLUMNS")]
    exclude: Vec<String>,
    #[arg(from_global)]
    format: Format,
}

impl Import {
    pub async fn run(self, client: &Client) -> Result<()> {
        ensure!(
            !self.tables.iter().any(|name| name.contains('=') && !name.contains('"')),
            "put the whole connection string in quotes, as one argument"
        );
        let database = connect::connect(&self.dsn).await?;
        database.batch_execute(SESSION).await?;
        let mut tables = Vec::new();
        for table in catalog::relations(&database, &self.tables).await? {
            tables.push((table.attributes(&database).await?, table));
        }
        for name in &self.exclude {
            let mut columns = tables
                .iter()
                .flat_map(|(all, table)| all.iter().map(move |column| (table, column)));
            ensure!(
                columns.any(|(table, column)| names(name, table, &column.name)),
                "none of the tables has a column {name} to leave out"
            );
        }
        let mut failed = 0;
        let notice = |text: &str| self.format.print(text, serde_json::json!({ "notice": text }));
        for (attributes, table) in &tables {
            let mut columns = Vec::new();
            for attribute in attributes {
                match attribute.kind {
                    _ if self.exclude.iter().any(|name| names(name, table, &attribute.name)) => {}
                    Some(kind) => columns.push((&Column::new(&attribute.name, kind)).into()),
                    None => notice(&format!(
                        "{}: skipped the column {}, of type {}",
                        table.label, attribute.name, attribute.type_name
                    ))?,
                }
            }
            if columns.is_empty() {
                notice(&format!("{}: skipped, since it has no column to load", table.label))?;
                continue;
            }
            match self.import(client, &database, table, columns).await {
                Ok(done) => self.format.print(
                    &format!(
                        "{} {}: {}, {}",
                        if self.blind { "declared" } else { "loaded" },
                        done.name,
                        counted(done.rows, "row"),
                        counted(done.columns.len() as f64, "column")
                    ),
                    crate::cli::status::to_json(&done),
                )?,
                Err(error) => {
                    complain(&format!("error: {}: {error:#}", table.label));
                    failed += 1;
                }
            }
        }
        ensure!(
            failed == 0,
            "{failed} of {} could not be imported",
            counted(tables.len() as f64, "table")
        );
        Ok(())
    }

    async fn import(
        &self,
        client: &Client,
        database: &tokio_postgres::Client,
        table: &Relation,
        columns: Vec<proto::Column>,
    ) -> Result<proto::Table> {
        let mut profile = table.structure(database, columns).await?;
        if self.blind {
            profile.rows = table.rows.context("its size is not known; run ANALYZE on it first")?;
            table.describe(database, profile.rows, &mut profile.columns).await?;
            return Ok(client.declare(profile).await?);
        }
        let bar = progress::bar(&table.label, table.rows.map(|rows| rows as u64), "rows");
        let batches = rows::copy(database, table, &profile.columns).await?;
        client
            .load(
                profile.into(),
                batches.inspect_ok(move |batch| bar.inc(batch.columns[0].rows() as u64)),
            )
            .await
    }
}

/// Whether `COLUMN` or `TABLE.COLUMN` names this column.
fn names(name: &str, table: &Relation, column: &str) -> bool {
    name.strip_prefix(&format!("{}.", table.label)).unwrap_or(name) == column
}
