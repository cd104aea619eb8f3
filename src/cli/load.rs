//! `histune load`.

use std::path::PathBuf;

use anyhow::{Context, Result};
use futures_util::{Stream, stream};
use itertools::Itertools;
use serde_json::json;

use super::output::Format;
use super::{carried_over, progress, show};
use crate::client::Client;
use crate::display::counted;
use crate::error::ErrorKind;
use crate::files::{TableFile, TableOptions};
use crate::wire::proto;

/// Start a table from its rows
#[derive(clap::Args)]
#[command(after_help = "Example:\n  histune load orders orders.csv.gz --key id")]
pub struct Load {
    /// The table's name, with its schema if it has one
    table: String,
    /// CSV, JSON, Parquet or Arrow, perhaps compressed, or - for standard input
    file: PathBuf,
    /// The columns that together tell rows apart
    #[arg(long, value_delimiter = ',', value_name = "COLUMNS")]
    key: Vec<String>,
    /// Columns that refer to another table, as in "a,b=other(x,y)". May be repeated
    #[arg(long = "foreign-key", value_parser = foreign_key, value_name = "KEY")]
    foreign_keys: Vec<proto::ForeignKey>,
    /// The filter or the join whose rows these are, to make a statistical view
    #[arg(long, value_name = "SQL")]
    view: Option<String>,
    /// trivial, equi-width, equi-depth, p-square, compressed, end-biased, max-diff, v-optimal or normal.
    /// It is built alone, without common values unless those are asked for
    #[arg(long, value_name = "KIND")]
    histogram: Option<String>,
    /// Columns that get a histogram together, as in "a,b=stholes" or "a,b=mhist:500" for 500 buckets.
    /// The kinds are grid, stholes, mhist, genhist and texture. May be repeated
    #[arg(long = "group", value_parser = group, value_name = "GROUP")]
    groups: Vec<proto::ColumnGroup>,
    /// The rows of the backing sample
    #[arg(long, value_name = "N")]
    sample_rows: Option<u32>,
    /// The buckets of each histogram
    #[arg(long, value_name = "N")]
    buckets: Option<u32>,
    /// The values of each column that are counted on their own
    #[arg(long, value_name = "N")]
    common_values: Option<u32>,
    /// The memory that the table may take, in MiB
    #[arg(long, value_name = "N")]
    memory_budget_mib: Option<u32>,
    /// Forget what was learnt of the table that this replaces
    #[arg(long)]
    afresh: bool,
    #[arg(from_global)]
    format: Format,
    #[command(flatten)]
    reading: TableOptions,
}

impl Load {
    pub async fn run(self, client: &Client) -> Result<()> {
        let file = TableFile::open(&self.file, &self.reading)?;
        // A guess at the types saves reading the file twice. If it proves wrong, nothing is loaded.
        let guessed = match file.guess() {
            Some(guessed) => Some(self.send(client, guessed).await),
            None => None,
        };
        let is_daemons = |error: &anyhow::Error| {
            error
                .downcast_ref::<crate::Error>()
                .is_some_and(|error| error.kind() != ErrorKind::Invalid)
        };
        let (table, notes) = match guessed {
            Some(outcome) if outcome.as_ref().err().is_none_or(is_daemons) => outcome?,
            _ => {
                self.send(client, progress::during("checking the file", || file.survey())?).await?
            }
        };
        let text = format!(
            "loaded {}: {}{}\n{}\n{}",
            table.name,
            counted(table.rows, "row"),
            carried_over::text(&table),
            notes.iter().map(|note| format!("note: {note}\n")).join(""),
            show::columns(&table.columns)
        );
        let columns = table.columns.iter().map(show::column_json).collect_vec();
        let json =
            json!({ "name": table.name, "rows": table.rows, "columns": columns, "notes": notes });
        self.format.print(&text, carried_over::added_to(json, &table))
    }

    async fn send(&self, client: &Client, rows: TableFile) -> Result<(proto::Table, Vec<String>)> {
        let Self { sample_rows, buckets, common_values, memory_budget_mib, .. } = *self;
        let histogram = self.histogram.clone().unwrap_or_default();
        let start = proto::load_table_request::Start {
            table: self.table.clone(),
            columns: rows.columns.iter().map(Into::into).collect(),
            key: self.key.clone(),
            foreign_keys: self.foreign_keys.clone(),
            groups: self.groups.clone(),
            afresh: self.afresh,
            view: self.view.clone().unwrap_or_default(),
            settings: Some(proto::Settings {
                memory_budget_mib,
                sample_rows,
                buckets,
                common_values,
                histogram,
            }),
            ..Default::default()
        };
        let (notes, bar) = (rows.notes.clone(), progress::bar(&self.table, None, "rows"));
        let batches = progress::of_rows(&bar, rows.batches()?);
        Ok((client.load(start, read_ahead(batches)).await?, notes))
    }
}

fn list(names: &str) -> Vec<String> {
    names.split(',').map(|name| name.trim().to_owned()).collect()
}

fn group(text: &str) -> Result<proto::ColumnGroup> {
    let (columns, kind) =
        text.rsplit_once('=').context("write it as COLUMNS=KIND or COLUMNS=KIND:BUCKETS")?;
    let (kind, buckets) =
        kind.split_once(':').map_or((kind, None), |(kind, n)| (kind, Some(n.trim())));
    let buckets = buckets
        .map(|n| n.parse().with_context(|| format!("cannot read {n:?} as a number of buckets")));
    Ok(proto::ColumnGroup {
        columns: list(columns),
        kind: kind.to_owned(),
        buckets: buckets.transpose()?,
    })
}

fn foreign_key(text: &str) -> Result<proto::ForeignKey> {
    let parts = text.split_once('=').and_then(|(columns, rest)| {
        Some((columns, rest.trim_end().strip_suffix(')')?.split_once('(')?))
    });
    let (columns, (table, references)) = parts.context("write it as COLUMNS=TABLE(COLUMNS)")?;

    Ok(proto::ForeignKey {
        columns: list(columns),
        table: table.trim().to_owned(),
        references: list(references),
    })
}

/// Reads a file on a thread of its own, a little ahead of the network.
pub fn read_ahead<T: Send + 'static>(
    mut items: impl Iterator<Item = T> + Send + 'static,
) -> impl Stream<Item = T> {
    let (sender, mut receiver) = tokio::sync::mpsc::channel(2);
    std::thread::spawn(move || items.try_for_each(|item| sender.blocking_send(item).ok()));
    stream::poll_fn(move |context| receiver.poll_recv(context))
}
