//! `histune estimate`.

use std::collections::BTreeMap;
use std::path::PathBuf;

use anyhow::{Result, bail};
use itertools::Itertools;
use serde::Serialize;
use serde_json::json;

use super::clock::ClockOptions;
use super::output::{Format, enum_name, grid, say, say_json};
use crate::client::Client;
use crate::display::{count, counted};
use crate::files::{FileOptions, read_workload};
use crate::wire::proto;

/// Ask how many rows a query will return
#[derive(clap::Args)]
#[command(group = clap::ArgGroup::new("queries").required(true))]
#[command(after_help = "Example:\n  histune estimate \"SELECT * FROM orders WHERE price < 10\"")]
pub struct EstimateCommand {
    /// One SELECT
    #[arg(group = "queries")]
    sql: Option<String>,
    /// A file with a `query` column. Each query gets a line, in order
    #[arg(long, group = "queries")]
    file: Option<PathBuf>,
    /// The one method to ask, in place of the best
    #[arg(long, value_enum, default_value = "auto")]
    method: MethodFlag,
    /// Also show what each method said, why one was taken, and a likely range
    #[arg(long)]
    explain: bool,
    /// Also show the result's width, pages and columns
    #[arg(long)]
    profile: bool,
    /// The size of a page, for the profile
    #[arg(long, default_value_t = 8192, value_name = "N")]
    page_bytes: u32,
    #[arg(from_global)]
    format: Format,
    #[command(flatten)]
    clock: ClockOptions,
    #[command(flatten)]
    reading: FileOptions,
}

#[derive(Clone, Copy, clap::ValueEnum)]
#[repr(i32)]
enum MethodFlag {
    Auto = proto::Method::Unspecified as i32,
    Rules = proto::Method::Rules as i32,
    Histogram = proto::Method::Histogram as i32,
    SelfTuning = proto::Method::SelfTuning as i32,
    Sample = proto::Method::Sample as i32,
    Group = proto::Method::Group as i32,
}

impl EstimateCommand {
    fn request(&self, sql: &str) -> proto::EstimateRequest {
        proto::EstimateRequest {
            query: Some(self.clock.query(sql)),
            method: self.method as i32,
            explain: self.explain,
            profile: self.profile,
            page_bytes: self.page_bytes,
        }
    }

    pub async fn run(self, client: &Client) -> Result<()> {
        let Some(file) = &self.file else {
            let estimate =
                client.estimate(self.request(self.sql.as_deref().unwrap_or_default())).await?;
            return self.print(&[Ok(estimate)]);
        };
        let queries = read_workload(file, false, &self.reading)?;
        let bar = super::progress::bar("estimating", None, "");
        let outcomes = client
            .estimate_all(queries.iter().map(|query| self.request(&query.sql)).collect())
            .await?;
        drop(bar);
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
                Err(error) => JsonLine::Failure { error: error.to_string() },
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

fn explanation_text(
    estimate: &proto::EstimateResponse,
    explanation: &proto::Explanation,
) -> String {
    let opinions = explanation
        .opinions
        .iter()
        .map(|said| vec![said.source.clone(), count(said.rows), said.detail.clone()]);
    format!(
        "\nlikely {} to {}, nine times in ten\n\n{}\n\n{}",
        count(estimate.likely_low),
        count(estimate.likely_high),
        grid(&["method", ">rows", ""], opinions),
        explanation.reason
    )
}

fn profile_text(profile: &proto::ResultProfile) -> String {
    let (width, pages) = (counted(profile.width, "byte"), counted(profile.pages, "page"));
    format!("\n\n{width} a row, {pages}\n{}", super::show::columns(&profile.columns))
}

fn to_text(estimate: &proto::EstimateResponse) -> String {
    let versions = estimate
        .versions
        .iter()
        .map(|used| format!("{} {}", used.table, used.version.unwrap_or_default()));
    let opaque =
        estimate.opaque_terms.iter().map(|term| format!("; opaque: {}", term.replace('\n', " ")));
    format!(
        "{} (selectivity {}; {}{}{}{}{}){}{}",
        counted(estimate.rows, "row"),
        match estimate.selectivity {
            tiny if tiny > 0.0 && tiny < 0.001 => format!("{tiny:.1e}"),
            share => format!("{share:.4}"),
        },
        enum_name(estimate.basis().as_str_name()),
        if estimate.versions.is_empty() { "" } else { "; version " },
        versions.format(", "),
        if estimate.degraded { "; by a cheaper method, to save time" } else { "" },
        opaque.format(""),
        estimate
            .explanation
            .iter()
            .map(|explanation| explanation_text(estimate, explanation))
            .format(""),
        estimate.profile.iter().map(profile_text).format("")
    )
}

/// One query's outcome. A file has many, so they are written with no tree of values in between.
#[derive(Serialize)]
#[serde(untagged)]
enum JsonLine<'a> {
    Estimate {
        basis: String,
        #[serde(skip_serializing_if = "std::ops::Not::not")]
        degraded: bool,
        #[serde(skip_serializing_if = "Option::is_none")]
        explanation: Option<serde_json::Value>,
        likely_high: f64,
        likely_low: f64,
        opaque_terms: &'a [String],
        #[serde(skip_serializing_if = "Option::is_none")]
        profile: Option<serde_json::Value>,
        rows: f64,
        selectivity: f64,
        versions: BTreeMap<&'a str, String>,
    },
    Failure {
        error: String,
    },
}

fn to_json(estimate: &proto::EstimateResponse) -> JsonLine<'_> {
    let versions = estimate.versions.iter();
    let versions =
        versions.map(|used| (&*used.table, used.version.unwrap_or_default().to_string()));
    let explanation = estimate.explanation.as_ref().map(|explanation| {
        let opinions = explanation
            .opinions
            .iter()
            .map(|said| json!({ "source": said.source, "rows": said.rows, "detail": said.detail }));
        json!({ "opinions": opinions.collect_vec(), "reason": explanation.reason })
    });
    let profile = estimate.profile.as_ref().map(|profile| {
        let columns = profile.columns.iter();
        let columns = columns
            .map(|it| json!({ "name": it.name, "distinct": it.distinct, "width": it.width }));
        json!({ "width": profile.width, "pages": profile.pages, "columns": columns.collect_vec() })
    });
    JsonLine::Estimate {
        basis: enum_name(estimate.basis().as_str_name()),
        degraded: estimate.degraded,
        explanation,
        likely_high: estimate.likely_high,
        likely_low: estimate.likely_low,
        opaque_terms: &estimate.opaque_terms,
        profile,
        rows: estimate.rows,
        selectivity: estimate.selectivity,
        versions: versions.collect(),
    }
}
