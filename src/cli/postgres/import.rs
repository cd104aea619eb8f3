//! `histune postgres import`.

use anyhow::{Result, bail, ensure};
use serde_json::json;

use crate::cli::output::{Format, complain};
use crate::cli::{carried_over, progress, status};
use crate::client::Client;
use crate::display::counted;
use crate::postgres::database::{CatalogTable, ChosenTable};
use crate::postgres::source::Source;
use crate::postgres::{Database, ImportOptions};
use crate::wire::proto;

/// Load tables from a database, with their keys and foreign keys. It only reads
#[derive(clap::Args)]
#[command(
    after_help = "The usual PG* variables and ~/.pgpass apply.\n\nExample:\n  histune postgres import postgresql://reader@localhost/shop orders sales.items"
)]
pub struct ImportTables {
    #[command(flatten)]
    target: Target,
    #[command(flatten)]
    flags: ImportFlags,
    /// Forget what was learnt of the tables that these replace
    #[arg(long)]
    afresh: bool,
    #[arg(from_global)]
    format: Format,
}

#[derive(clap::Args)]
pub struct Target {
    /// A postgresql:// URL, key=value pairs, or a database's name
    pub dsn: String,
    /// The tables, as SQL names them [default: all]
    pub tables: Vec<String>,
}

#[derive(clap::Args)]
pub struct ImportFlags {
    /// Read no rows, and start from what ANALYZE has found
    #[arg(long)]
    blind: bool,
    /// Read every row. Otherwise about a million are sampled of a table that has over three
    #[arg(long, conflicts_with = "blind")]
    all_rows: bool,
    /// Columns to leave out, each as COLUMN or TABLE.COLUMN
    #[arg(long, value_delimiter = ',', value_name = "COLUMNS")]
    exclude: Vec<String>,
    /// Name each table DATABASE.SCHEMA.TABLE, so that one daemon can serve several databases
    #[arg(long)]
    qualify: bool,
}

/// The rest of a connection string that was not quoted must not be echoed as a table's name.
pub fn check_names(tables: &[String]) -> Result<()> {
    ensure!(
        !tables.iter().any(|name| name.contains(['=', '@']) && !name.contains('"')),
        "put the whole connection string first and in quotes, as one argument"
    );
    Ok(())
}

impl ImportFlags {
    pub fn options(&self) -> ImportOptions {
        ImportOptions {
            blind: self.blind,
            all_rows: self.all_rows,
            qualify: self.qualify,
            exclude: self.exclude.clone(),
        }
    }
}

impl ImportTables {
    pub async fn run(self, client: &Client) -> Result<()> {
        check_names(&self.target.tables)?;
        let database = Database::connect(&self.target.dsn).await?;
        let (tables, mut failed) = (database.tables(&self.target.tables).await?, 0);
        if let Some(name) = self.flags.options().unmatched(tables.iter()) {
            bail!("none of the tables has a column {name} to leave out");
        }
        for table in &tables {
            let Some((chosen, afresh)) = self.choose(&database, client, table).await? else {
                continue;
            };
            let bar = progress::bar(&table.label, table.rows.map(|rows| rows as u64), "rows");
            match database.import(client, &chosen, afresh, move |rows| bar.inc(rows)).await {
                Ok(done) => self
                    .format
                    .print(&(headline(&done) + &carried_over::text(&done)), to_json(&done))?,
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

    /// What is to be taken of a table if anything, and whether that starts afresh. It tells of all that is lost.
    async fn choose(
        &self,
        database: &Database,
        client: &Client,
        table: &CatalogTable,
    ) -> Result<Option<(ChosenTable, bool)>> {
        let notice = |text: String| {
            let text = format!("{}: {text}", table.label);
            self.format.print(&text, json!({ "notice": text }))
        };
        let chosen = database.choose(table.clone(), self.flags.options(), &[]).await?;
        for column in &chosen.skipped {
            notice(format!("skipped the column {}, of type {}", column.name, column.type_name))?;
        }
        if chosen.columns.is_empty() {
            return notice("skipped, since it has no column to load".to_owned()).map(|()| None);
        }
        let displaced = database.displaced(client, &chosen).await;
        if let Some(other) = &displaced {
            let which = match *other == database.source.database {
                true => " on another server",
                false => "; --qualify keeps both",
            };
            notice(format!("replaces the table of the database {other}{which}"))?;
        }
        // What was learnt of another database's table says nothing of this one.
        Ok(Some((chosen, self.afresh || displaced.is_some())))
    }
}

/// What an import has made of a table.
pub fn headline(table: &proto::Table) -> String {
    let sampled =
        sampled_share(table).map(|share| format!(", from {:.1} % of its pages", 100.0 * share));
    format!(
        "{} {}: {}, {}{}",
        if table.loaded { "loaded" } else { "declared" },
        table.name,
        counted(table.rows, "row"),
        counted(table.columns.len() as f64, "column"),
        sampled.unwrap_or_default()
    )
}

pub fn to_json(table: &proto::Table) -> serde_json::Value {
    let mut object = carried_over::added_to(status::to_json(table), table);
    object["sampled_share"] = json!(sampled_share(table));
    object
}

fn sampled_share(table: &proto::Table) -> Option<f64> {
    Source::of(table)?.sampled_share
}
