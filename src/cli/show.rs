//! `histune show`.

use anyhow::Result;
use itertools::Itertools;
use serde_json::json;

use super::draw;
use super::output::{Format, grid, say, say_json};
use crate::client::Client;
use crate::display::{bins, count, counted, label};
use crate::error::ErrorKind;
use crate::stats::Histogram;
use crate::wire::proto;

/// Draw a table's histograms
#[derive(clap::Args)]
#[command(after_help = "Example:\n  histune show orders.price")]
pub struct Show {
    /// A table, or one of its columns
    #[arg(value_name = "TABLE[.COLUMN]")]
    name: String,
    #[arg(from_global)]
    format: Format,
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
                    self.format.narrate(&format!("a view of {}", whole.view))?;
                }
                self.format.narrate(&format!(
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
        if self.format == Format::Json {
            return Ok(say_json([to_json(&table)])?);
        }
        let drawn = |group: &&proto::GroupHistogram| {
            table.histograms.iter().any(|shown| group.columns.contains(&shown.column))
        };
        let groups =
            table.groups.iter().filter(drawn).map(|held| group(&table.name, held)).collect_vec();
        let columns = table.histograms.into_iter().map(|column| histograms(&table.name, column));
        Ok(say(&columns.chain(groups).join("\n\n"))?)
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

/// A group's fullest buckets.
fn group(table: &str, group: &proto::GroupHistogram) -> String {
    const LISTED: usize = 12;
    let (mut buckets, mut next) = (group.buckets.iter().collect_vec(), 0);
    while let Some(&bucket) = buckets.get(next) {
        buckets.extend(&bucket.holes);
        next += 1;
    }
    buckets.sort_by(|a, b| b.rows.total_cmp(&a.rows));
    let fullest = buckets.first().map_or(1.0, |bucket| bucket.rows.max(1.0));
    let lines = buckets.iter().take(LISTED).map(|bucket| {
        let holes = Some(bucket.holes.len()).filter(|&holes| holes > 0);
        let holes = holes.map(|holes| format!("less {}", counted(holes as f64, "hole")));
        let rest = [
            count(bucket.rows.round()),
            draw::bar(bucket.rows / fullest),
            holes.unwrap_or_default(),
        ];
        bucket.sides.iter().map(side).chain(rest).collect()
    });
    let headings = group.columns.iter().map(String::as_str).chain([">rows", "", ""]);
    format!(
        "{table}({}); {}: {}{}; {} after {}\n{}",
        group.columns.join(", "),
        group.kind,
        counted(group.bucket_count.into(), "bucket"),
        if buckets.len() > LISTED {
            format!(", the fullest {LISTED} shown")
        } else {
            String::new()
        },
        if group.answers { "it answers" } else { "the mixture answers" },
        counted(group.feedback_count as f64, "report"),
        grid(&headings.collect_vec(), lines)
    )
}

/// A range up to, but not including, its second value.
fn side(side: &proto::group_histogram::Side) -> String {
    let [low, high] =
        [&side.low, &side.high].map(|end| end.clone().map(|value| label(&value.into())));
    let values = match (low, high) {
        (None, None) => "any".to_owned(),
        (None, Some(high)) => format!("< {high}"),
        (Some(low), None) => format!(">= {low}"),
        (Some(low), Some(high)) => format!("{low} ..< {high}"),
    };
    match (side.values, side.nulls) {
        (false, _) => "NULL".to_owned(),
        (true, true) if values != "any" => format!("{values}, NULL"),
        _ => values,
    }
}

pub fn column_json(column: &proto::Column) -> serde_json::Value {
    let [low, high] = [&column.low, &column.high]
        .map(|end| end.clone().map(|value| crate::Value::from(value).to_string()));
    let kind = crate::ColumnType::from(column.r#type()).to_string();
    json!({ "name": column.name, "type": kind, "distinct": column.distinct, "nulls": column.nulls, "low": low, "high": high })
}

/// The bins that would be drawn.
fn to_json(table: &proto::Table) -> serde_json::Value {
    let columns = table.histograms.iter().filter_map(|shown| {
        let mut fields =
            column_json(table.columns.iter().find(|column| column.name == shown.column)?);
        let both = [("loaded", &shown.loaded), ("self_tuning", &shown.self_tuning)].into_iter();
        let (names, all): (Vec<_>, Vec<_>) = both
            .filter_map(|(name, message)| {
                Some((name, Histogram::from_message(shown.r#type().into(), message.clone()?)))
            })
            .unzip();
        let bin = |(values, rows): (String, Vec<f64>)| {
            let rows = names.iter().copied().zip(rows.into_iter().map(|rows| json!(rows)));
            rows.chain([("values", json!(values))]).collect::<serde_json::Value>()
        };
        fields["bins"] = bins(&all.iter().collect_vec()).into_iter().map(bin).collect();
        Some(fields)
    });
    let groups = table.groups.iter().map(|group| json!({ "columns": group.columns, "kind": group.kind, "buckets": group.bucket_count, "answers": group.answers }));
    json!({ "name": table.name, "rows": table.rows, "columns": columns.collect_vec(), "groups": groups.collect_vec() })
}
