//! `histune plan`.

use anyhow::{Context, Result};
use itertools::Itertools;
use serde_json::json;

use super::clock::ClockOptions;
use super::output::{Format, enum_name, grid, say, say_json};
use crate::client::Client;
use crate::display::count;
use crate::wire::proto;
use crate::wire::proto::plan_response::Step;

/// Find the best join order
#[derive(clap::Args)]
#[command(
    after_help = "Every order is weighed for up to 10 tables, and more are joined greedily.\n\n\
    Example:\n  histune plan \"SELECT * FROM r NATURAL JOIN s NATURAL JOIN t\""
)]
pub struct PlanCommand {
    /// One SELECT
    sql: String,
    /// Make the right side of each join a single table
    #[arg(long)]
    left_deep: bool,
    /// Cost a plan as its pages + W × its rows [default: the sum of its intermediate sizes]
    #[arg(long, value_name = "W")]
    row_weight: Option<f64>,
    /// The size of a page
    #[arg(long, default_value_t = 8192, value_name = "N")]
    page_bytes: u32,
    /// List the size of every sub-plan in place of the best order
    #[arg(long)]
    subplans: bool,
    #[command(flatten)]
    clock: ClockOptions,
    #[arg(from_global)]
    format: Format,
}

impl PlanCommand {
    pub async fn run(self, client: &Client) -> Result<()> {
        if self.subplans {
            return self.list_subplans(client).await;
        }
        let Self { sql, left_deep, row_weight, page_bytes, clock, format, .. } = self;
        let steps = client
            .plan(proto::PlanRequest {
                query: Some(clock.query(&sql)),
                left_deep,
                row_weight,
                page_bytes,
            })
            .await?
            .steps;
        let root = steps.last().context("the daemon gave no plan")?;
        if format == Format::Json {
            return Ok(say_json([to_json(root, &steps)])?);
        }
        let mut lines = Vec::new();
        draw(root, &steps, ["", ""], &mut lines);
        Ok(say(&format!(
            "{}\n\n{}",
            order(root, &steps),
            grid(&["step", ">rows", ">pages", ">cost"], lines)
        ))?)
    }

    async fn list_subplans(self, client: &Client) -> Result<()> {
        let subplans =
            client.estimate_subplans(self.clock.query(&self.sql)).await?.into_iter().map(
                |subplan| {
                    let estimate = subplan.estimate.unwrap_or_default();
                    (subplan.tables, estimate.rows, enum_name(estimate.basis().as_str_name()))
                },
            );
        match self.format {
            Format::Json => say_json(subplans.map(
                |(tables, rows, basis)| json!({ "tables": tables, "rows": rows, "basis": basis }),
            ))?,
            Format::Text => {
                let lines = subplans
                    .map(|(tables, rows, basis)| vec![tables.join(", "), count(rows), basis]);
                say(&grid(&["tables", ">rows", "basis"], lines))?;
            }
        }
        Ok(())
    }
}

fn inputs<'a>(step: &Step, steps: &'a [Step]) -> Vec<&'a Step> {
    step.inputs.iter().filter_map(|&at| steps.get(at as usize)).collect()
}

/// The plan as an expression of relational algebra.
fn order(step: &Step, steps: &[Step]) -> String {
    let sign = match step.operator.as_str() {
        "scan" => return step.tables.join(", "),
        "cross join" => " × ",
        "left join" => " ⟕ ",
        "full join" => " ⟗ ",
        "semi join" => " ⋉ ",
        "anti join" => " ▷ ",
        _ => " ⋈ ",
    };
    let side = |input: &Step| {
        if input.inputs.is_empty() {
            order(input, steps)
        } else {
            format!("({})", order(input, steps))
        }
    };
    inputs(step, steps).into_iter().map(side).join(sign)
}

/// `margins` are what goes before the step's own line, and before those of its inputs.
fn draw(step: &Step, steps: &[Step], margins: [&str; 2], lines: &mut Vec<Vec<String>>) {
    let name = if step.inputs.is_empty() { step.tables.join(", ") } else { step.operator.clone() };
    lines.push(vec![
        format!("{}{name}", margins[0]),
        count(step.rows),
        count(step.pages),
        count(step.cost),
    ]);
    for (input, branch) in inputs(step, steps).into_iter().zip([["├─ ", "│  "], ["└─ ", "   "]])
    {
        let [own, below] = branch.map(|branch| format!("{}{branch}", margins[1]));
        draw(input, steps, [&own, &below], lines);
    }
}

fn to_json(step: &Step, steps: &[Step]) -> serde_json::Value {
    let below = inputs(step, steps).into_iter().map(|input| to_json(input, steps)).collect_vec();
    json!({ "operator": step.operator, "tables": step.tables, "rows": step.rows, "pages": step.pages, "cost": step.cost, "inputs": below })
}
