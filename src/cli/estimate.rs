//! `histune estimate`.

use std::path::PathBuf;

use anyhow::{Result, bail};
use itertools::Itertools;
use serde_json::json;

use super::output::{Format, counted, say, say_json};
use crate::client::Client;
use crate::files::read_workload;
use crate::wire::proto;

/// Ask how many rows a query will return
#[derive(clap::Args)]
#[command(group = clap::ArgGroup::new("queries").required(true))]
#[command(after_help = "Example:\n  histune estimate \"SELECT * FROM orders WHERE price < 10\"")]
pub struct Estimate {
    /// One SELECT
    #[arg(group = "queries")]
    sql: Option<String>,
    /// CSV with a `query` column. Each query gets a line, in order
    #[arg(long, group = "queries")]
    file: Option<PathBuf>,
    /// How to write the estimates; jsonl is the same as json
    #[arg(long, value_enum, default_value = "text")]
    format: Format,
}

impl Estimate {
    pub async fn run(self, client: &Client) -> Result<()> {
        let Some(file) = &self.file else {
            let estimate = client.estimate(self.sql.clone().unwrap_or_default()).await?;
            return self.print(&[Ok(estimate)]);
        };
        let queries = read_workload(file, false)?;
        let outcomes = client
            .estimate_all(queries.iter().map(|query| query.sql.as_str().into()).collect())
            .await?;
        self.print(&outcomes)?;
        let failures = queries
            .iter()
            .zip(&outcomes)
            .filter_map(|(query, outcome)| Some((query, outcome.as_ref().err()?)));
        match failures.collect_vec()[..] {
            [] => Ok(()),
            [(query, error)] => bail!("{}: {error}", query.place),
            [(query, error), ref others @ ..] => {
                bail!("{}: {error}\n{} more failed", query.place, others.len())
            }
        }
    }

    fn print(&self, outcomes: &[crate::Result<proto::EstimateResponse>]) -> Result<()> {
        match self.format {
            Format::Json => say_json(outcomes.iter().map(|outcome| match outcome {
                Ok(estimate) => to_json(estimate),
                Err(error) => json!({ "error": error.to_string() }),
            }))?,
            Format::Text if outcomes.is_empty() => {}
            Format::Text => {
                let mut lines = outcomes.iter().map(|outcome| match outcome {
                    Ok(estimate) => to_text(estimate),
                    Err(error) => format!("error: {}", error.to_string().replace('\n', " ")),
                });
                say(&lines.join("\n"))?;
            }
        }
        Ok(())
    }
}

/// `BASIS_SELF_TUNING` as "self-tuning".
fn basis_name(basis: proto::Basis) -> String {
    basis.as_str_name().trim_start_matches("BASIS_").to_lowercase().replace('_', "-")
}

fn to_text(estimate: &proto::EstimateResponse) -> String {
    let versions = estimate
        .versions
        .iter()
        .map(|used| format!("{} {}", used.table, used.version.unwrap_or_default()));
    let opaque =
        estimate.opaque_terms.iter().map(|term| format!("; opaque: {}", term.replace('\n', " ")));
    format!(
        "{} (selectivity {}; {}; version {}{})",
        counted(estimate.rows, "row"),
        match estimate.selectivity {
            tiny if tiny > 0.0 && tiny < 0.001 => format!("{tiny:.1e}"),
            share => format!("{share:.4}"),
        },
        basis_name(estimate.basis()),
        versions.format(", "),
        opaque.format("")
    )
}

fn to_json(estimate: &proto::EstimateResponse) -> serde_json::Value {
    let versions = estimate
        .versions
        .iter()
        .map(|used| (used.table.clone(), json!(used.version.unwrap_or_default().to_string())));
    json!({
        "rows": estimate.rows,
        "selectivity": estimate.selectivity,
        "basis": basis_name(estimate.basis()),
        "versions": serde_json::Map::from_iter(versions),
        "opaque_terms": estimate.opaque_terms,
    })
}
