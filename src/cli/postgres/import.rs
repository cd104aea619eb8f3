//! `histune postgres import`.

use anyhow::{Result, ensure};

use crate::cli::output::{Format, complain};
use crate::cli::{carried_over, progress, status};
use crate::client::Client;
use crate::display::counted;
use crate::postgres::Database;

/// Load tables from a database, with their keys and foreign keys. It only reads
#[derive(clap::Args)]
#[command(
    after_help = "The usual PG* variables and ~/.pgpass apply.\n\nExample:\n  histune postgres import postgresql://reader@localhost/shop orders sales.items"
)]
pub struct ImportTables {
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
    /// Name each table DATABASE.SCHEMA.TABLE, so that one daemon can serve several databases
    #[arg(long)]
    qualify: bool,
    /// Forget what was learnt of the tables that these replace
    #[arg(long)]
    afresh: bool,
    #[arg(from_global)]
    format: Format,
}

impl ImportTables {
    pub async fn run(self, client: &Client) -> Result<()> {
        ensure!(
            !self.tables.iter().any(|name| name.contains('=') && !name.contains('"')),
            "put the whole connection string in quotes, as one argument"
        );
        let database = Database::connect(&self.dsn, self.qualify).await?;
        let (tables, mut failed) = (database.choose(&self.tables, &self.exclude).await?, 0);
        let notice = |text: &str| self.format.print(text, serde_json::json!({ "notice": text }));
        for chosen in &tables {
            let label = &chosen.table.label;
            for column in &chosen.skipped {
                let (name, kind) = (&column.name, &column.type_name);
                notice(&format!("{label}: skipped the column {name}, of type {kind}"))?;
            }
            if chosen.columns.is_empty() {
                notice(&format!("{label}: skipped, since it has no column to load"))?;
                continue;
            }
            let displaced = database.displaced(client, chosen).await;
            // What was learnt of another database's table says nothing of this one.
            let afresh = self.afresh || displaced.is_some();
            if let Some(other) = displaced {
                notice(&format!(
                    "{label}: replaces the table of the database {other}; --qualify keeps both"
                ))?;
            }
            let imported = if self.blind {
                database.declare(client, chosen, afresh).await
            } else {
                let bar = progress::bar(label, chosen.table.rows.map(|rows| rows as u64), "rows");
                database.load(client, chosen, afresh, move |rows| bar.inc(rows)).await
            };
            match imported {
                Ok(done) => self.format.print(
                    &format!(
                        "{} {}: {}, {}{}",
                        if self.blind { "declared" } else { "loaded" },
                        done.name,
                        counted(done.rows, "row"),
                        counted(done.columns.len() as f64, "column"),
                        carried_over::text(&done)
                    ),
                    carried_over::added_to(status::to_json(&done), &done),
                )?,
                Err(error) => {
                    complain(&format!("error: {label}: {error:#}"));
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
}
