//! The commands that declare, change and drop tables.

use std::path::PathBuf;

use anyhow::{Context, Result, ensure};
use itertools::Itertools;
use serde_json::json;

use super::load::read_ahead;
use super::output::Format;
use super::{carried_over, progress, status};
use crate::client::Client;
use crate::display::counted;
use crate::files::{FileOptions, TableFile, read_profile};
use crate::types::Column;
use crate::wire::proto;

/// Start a table blind, from a profile of its size and columns
#[derive(clap::Args)]
#[command(after_help = "Example:\n  histune declare config/orders.profile.json")]
pub struct Declare {
    /// A JSON file with the table's name, rows and columns
    profile: PathBuf,
    /// Forget what was learnt of the table that this replaces
    #[arg(long)]
    afresh: bool,
    #[arg(from_global)]
    format: Format,
}

impl Declare {
    pub async fn run(self, client: &Client) -> Result<()> {
        let profile =
            proto::DeclareTableRequest { afresh: self.afresh, ..read_profile(&self.profile)? };
        let table = client.declare(profile).await;
        let table = table.with_context(|| self.profile.display().to_string())?;
        let (rows, columns) =
            (counted(table.rows, "row"), counted(table.columns.len() as f64, "column"));
        let text =
            format!("declared {}: {rows}, {columns}{}", table.name, carried_over::text(&table));
        self.format.print(&text, carried_over::added_to(status::to_json(&table), &table))
    }
}

/// Report rows that were removed from a table or added to it
#[derive(clap::Args)]
#[command(group = clap::ArgGroup::new("rows").required(true).multiple(true))]
#[command(
    after_help = "Deletes are applied first, so an update is its old row in one file and its new row in the other.\n\n\
    Example:\n  histune change orders --delete before.csv --insert after.csv"
)]
pub struct ChangeTable {
    /// The table's name
    table: String,
    /// The rows that were added, with every column
    #[arg(long, group = "rows", value_name = "FILE")]
    insert: Option<PathBuf>,
    /// The rows that were removed, with every column
    #[arg(long, group = "rows", value_name = "FILE")]
    delete: Option<PathBuf>,
    /// Columns of the files that were left out of the load
    #[arg(long, value_delimiter = ',', value_name = "COLUMNS")]
    exclude: Vec<String>,
    #[arg(from_global)]
    format: Format,
    #[command(flatten)]
    reading: FileOptions,
}

impl ChangeTable {
    pub async fn run(self, client: &Client) -> Result<()> {
        let table = client.table(&self.table, Vec::new()).await?;
        let columns =
            table.columns.iter().map(|c| Column::new(&c.name, c.r#type().into())).collect_vec();
        // Both files are checked to their ends before anything is sent.
        let survey = |path: PathBuf| {
            TableFile::with_columns(&path, &self.reading, &columns, &self.exclude)?.survey()
        };
        let read = |path: Option<PathBuf>| {
            progress::during("checking the file", || path.map(survey).transpose())
        };
        let (deleted, inserted) = (read(self.delete)?, read(self.insert)?);
        let leaving = deleted.as_ref().map_or(0, |rows| rows.rows);
        ensure!(
            leaving as f64 <= table.rows.ceil(),
            "cannot delete more rows than {} has: {leaving} of {:.0}",
            table.name,
            table.rows
        );
        let files = || deleted.iter().chain(&inserted);
        let notes = files().flat_map(|file| file.notes.clone()).collect_vec();
        let bar = progress::bar(&table.name, Some(files().map(|file| file.rows).sum()), "rows");
        let batches = |rows: Option<TableFile>| {
            rows.map(TableFile::batches)
                .transpose()
                .map(|all| progress::of_rows(&bar, all.into_iter().flatten()))
        };
        let deletes = batches(deleted)?.map_ok(|rows| (Some(rows), None));
        let inserts = batches(inserted)?.map_ok(|rows| (None, Some(rows)));
        let changes = deletes.chain(inserts).map_ok(move |(deleted, inserted)| {
            proto::ChangeTableRequest { table: self.table.clone(), deleted, inserted, id: None }
        });
        let done = client.change(read_ahead(changes)).await?;
        let (deleted, inserted) =
            (counted(done.deleted as f64, "row"), counted(done.inserted as f64, "row"));
        bar.finish_and_clear();
        let noted = notes.iter().map(|note| format!("\nnote: {note}")).join("");
        let json = json!({ "name": table.name, "deleted": done.deleted, "inserted": done.inserted, "notes": notes });
        self.format.print(
            &format!("changed {}: {deleted} deleted, {inserted} inserted{noted}", table.name),
            json,
        )
    }
}

/// Forget a table
#[derive(clap::Args)]
#[command(after_help = "Example:\n  histune drop orders")]
pub struct DropTable {
    /// The table's name
    table: String,
    #[arg(from_global)]
    format: Format,
}

impl DropTable {
    pub async fn run(self, client: &Client) -> Result<()> {
        client.drop_table(&self.table).await?;
        self.format.print(&format!("dropped {}", self.table), json!({ "dropped": self.table }))
    }
}
