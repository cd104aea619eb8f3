//! `histune show`.

use anyhow::Result;
use itertools::Itertools;

use super::draw::{self, label};
use super::output::{count, counted, grid, say};
use crate::client::Client;
use crate::query::ErrorKind;
use crate::stats::Histogram;
use crate::wire::proto;

/// Draw a table's histograms
#[derive(clap::Args)]
#[command(after_help = "Example:\n  histune show orders.price")]
pub struct Show {
    /// A table, or one of its columns
    #[arg(value_name = "TABLE[.COLUMN]")]
    name: String,
}

impl Show {
    pub async fn run(self, client: &Client) -> Result<()> {
        let table = match (client.table(&self.name, Vec::new()).await, split_column(&self.name)) {
            (Err(error), Some((table, column))) if error.kind() == ErrorKind::NotFound => {
                client.table(table, vec![column.to_owned()]).await?
            }
            (whole, _) => {
                let whole = whole?;
                let version = whole.version.unwrap_or_default();
                if !whole.view.is_empty() {
                    say(&format!("a view of {}", whole.view))?;
                }
                say(&format!(
                    "{}: {}, version {version}\n\n{}\n",
                    whole.name,
                    counted(whole.rows, "row"),
                    columns(&whole.columns)
                ))?;
                client
                    .table(
                        &self.name,
                        whole.columns.into_iter().map(|column| column.name).collect(),
                    )
                    .await?
            }
        };
        let mut drawings =
            table.histograms.into_iter().map(|column| histograms(&table.name, column));
        Ok(say(&drawings.join("\n\n"))?)
    }
}

/// Splits a name at its last dot outside double quotes.
fn split_column(name: &str) -> Option<(&str, &str)> {
    let dot = name
        .rmatch_indices('.')
        .map(|(at, _)| at)
        .find(|&at| name[at..].matches('"').count().is_multiple_of(2))?;
    Some((&name[..dot], &name[dot + 1..]))
}

/// Columns, with what is known of each.
pub fn columns(columns: &[proto::Column]) -> String {
    let rows = columns.iter().map(|column| {
        let number = |known: Option<f64>| known.map_or("-".to_owned(), count);
        let value = |known: &Option<proto::Value>| {
            known.clone().map_or("-".to_owned(), |value| label(&value.into()))
        };
        let kind = crate::ColumnType::from(column.r#type());
        vec![
            column.name.clone(),
            kind.to_string(),
            number(column.distinct),
            number(column.nulls),
            value(&column.low),
            value(&column.high),
        ]
    });
    grid(&["column", "type", ">distinct", ">nulls", "low", "high"], rows)
}

fn histograms(table: &str, column: proto::ColumnHistograms) -> String {
    let kind = column.r#type().into();
    let both = column.loaded.is_some() && column.self_tuning.is_some();
    let named =
        [(column.kind.as_str(), column.loaded, false), ("self-tuning", column.self_tuning, true)];
    let series = named.into_iter().filter_map(|(name, message, tuned)| {
        let answers = if both && tuned == column.self_tuning_answers { " (answers)" } else { "" };
        Some((format!("{name}{answers}"), Histogram::from_message(kind, message?)))
    });
    let series = series.collect_vec();
    let sizes = series.iter().map(|(name, histogram)| {
        let buckets = histogram.buckets.iter().filter(|bucket| bucket.rows > 0.0).count();
        let common = counted(histogram.common.len() as f64, "common value");
        format!("{name}: {}, {common}", counted(buckets as f64, "bucket"))
    });
    format!(
        "{table}.{} ({kind}); {}\n{}",
        column.column,
        sizes.format("; "),
        draw::histograms(&series)
    )
}
