//! The commands that start, change and drop tables.

use std::path::PathBuf;

use anyhow::{Context, Result, ensure};
use futures_util::{Stream, stream};
use itertools::Itertools;

use super::output::{counted, say};
use super::show;
use crate::client::Client;
use crate::files::{CsvTable, read_profile};
use crate::query::Column;
use crate::wire::proto;

/// Start a table blind, from a profile of its size and columns
#[derive(clap::Args)]
#[command(after_help = "Example:\n  histune declare config/orders.profile.json")]
pub struct Declare {
    /// A JSON file with the table's name, rows and columns
    profile: PathBuf,
}

impl Declare {
    pub async fn run(self, client: &Client) -> Result<()> {
        let table = client.declare(read_profile(&self.profile)?).await;
        let table = table.with_context(|| self.profile.display().to_string())?;
        let (rows, columns) =
            (counted(table.rows, "row"), counted(table.columns.len() as f64, "column"));
        Ok(say(&format!("declared {}: {rows}, {columns}", table.name))?)
    }
}

/// Start a table from its rows
#[derive(clap::Args)]
#[command(after_help = "Example:\n  histune load orders orders.csv.gz --key id")]
pub struct Load {
    /// The table's name, with its schema if it has one
    table: String,
    /// CSV with a header, perhaps gzipped, or - for standard input. An empty field is NULL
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
}

impl Load {
    pub async fn run(self, client: &Client) -> Result<()> {
        let Self {
            table,
            file,
            key,
            foreign_keys,
            view,
            histogram,
            groups,
            sample_rows,
            buckets,
            common_values,
            memory_budget_mib,
        } = self;
        let rows = CsvTable::infer(&file)?;
        let start = proto::load_table_request::Start {
            table,
            columns: rows.columns.iter().map(Into::into).collect(),
            key,
            foreign_keys,
            groups,
            view: view.unwrap_or_default(),
            settings: Some(proto::Settings {
                memory_budget_mib,
                sample_rows,
                buckets,
                common_values,
                histogram: histogram.unwrap_or_default(),
            }),
            ..Default::default()
        };
        let table = client.load(start, read_ahead(rows.batches()?)).await?;
        Ok(say(&format!(
            "loaded {}: {}\n\n{}",
            table.name,
            counted(table.rows, "row"),
            show::columns(&table.columns)
        ))?)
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

/// Report rows that were removed from a table or added to it
#[derive(clap::Args)]
#[command(group = clap::ArgGroup::new("rows").required(true).multiple(true))]
#[command(
    after_help = "Deletes are applied first, so an update is its old row in one file and its new row in the other.\n\n\
    Example:\n  histune change orders --delete before.csv --insert after.csv"
)]
pub struct Change {
    /// The table's name
    table: String,
    /// CSV of the rows that were added, with every column
    #[arg(long, group = "rows", value_name = "FILE")]
    insert: Option<PathBuf>,
    /// CSV of the rows that were removed, with every column
    #[arg(long, group = "rows", value_name = "FILE")]
    delete: Option<PathBuf>,
}

impl Change {
    pub async fn run(self, client: &Client) -> Result<()> {
        let table = client.table(&self.table, Vec::new()).await?;
        let columns =
            table.columns.iter().map(|c| Column::new(&c.name, c.r#type().into())).collect_vec();
        // Both files are checked to their ends before anything is sent.
        let read = |path: Option<PathBuf>| {
            path.map(|path| CsvTable::with_columns(&path, columns.clone())).transpose()
        };
        let (deleted, inserted) = (read(self.delete)?, read(self.insert)?);
        let leaving = deleted.as_ref().map_or(0, |rows| rows.rows);
        ensure!(
            leaving as f64 <= table.rows.ceil(),
            "cannot delete more rows than {} has: {leaving} of {:.0}",
            table.name,
            table.rows
        );
        let batches = |rows: Option<CsvTable>| {
            rows.map(CsvTable::batches).transpose().map(|b| b.into_iter().flatten())
        };
        let deletes = batches(deleted)?.map_ok(|rows| (Some(rows), None));
        let inserts = batches(inserted)?.map_ok(|rows| (None, Some(rows)));
        let changes = deletes.chain(inserts).map_ok(move |(deleted, inserted)| {
            proto::ChangeTableRequest { table: self.table.clone(), deleted, inserted, id: None }
        });
        let done = client.change(read_ahead(changes)).await?;
        let (deleted, inserted) =
            (counted(done.deleted as f64, "row"), counted(done.inserted as f64, "row"));
        Ok(say(&format!("changed {}: {deleted} deleted, {inserted} inserted", table.name))?)
    }
}

/// Forget a table
#[derive(clap::Args)]
#[command(after_help = "Example:\n  histune drop orders")]
pub struct DropTable {
    /// The table's name
    table: String,
}

impl DropTable {
    pub async fn run(self, client: &Client) -> Result<()> {
        client.drop_table(&self.table).await?;
        Ok(say(&format!("dropped {}", self.table))?)
    }
}

/// Reads a file on a thread of its own, a little ahead of the network.
fn read_ahead<T: Send + 'static>(
    mut items: impl Iterator<Item = T> + Send + 'static,
) -> impl Stream<Item = T> {
    let (sender, mut receiver) = tokio::sync::mpsc::channel(2);
    std::thread::spawn(move || items.try_for_each(|item| sender.blocking_send(item).ok()));
    stream::poll_fn(move |context| receiver.poll_recv(context))
}
