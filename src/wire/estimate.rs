//! Estimates and plans, and the options that they are asked for with.

use super::table::describe_column;
use super::{proto, table_version};
use crate::error::{Error, Result};
use crate::estimate::{
    Basis, ColumnSummary, Estimate, Explanation, Method, PlanOptions, Step, pages,
};

pub fn method(code: i32) -> Result<Method> {
    Ok(match code.try_into().map_err(|_| Error::invalid(format!("{code} is not a method")))? {
        proto::Method::Unspecified => Method::Auto,
        proto::Method::Rules => Method::Rules,
        proto::Method::Histogram => Method::Histogram,
        proto::Method::SelfTuning => Method::SelfTuning,
        proto::Method::Sample => Method::Sample,
        proto::Method::Group => Method::Group,
    })
}

impl From<Estimate> for proto::EstimateResponse {
    fn from(estimate: Estimate) -> Self {
        let basis = match estimate.basis {
            Basis::RuleOfThumb => proto::Basis::RuleOfThumb,
            Basis::SelfTuning => proto::Basis::SelfTuning,
            Basis::Sample => proto::Basis::Sample,
            Basis::Histogram => proto::Basis::Histogram,
            Basis::Observed => proto::Basis::Observed,
        };
        Self {
            rows: estimate.rows,
            selectivity: estimate.selectivity,
            basis: basis.into(),
            versions: estimate.versions.into_iter().map(table_version).collect(),
            opaque_terms: estimate.opaque_terms,
            likely_low: *estimate.likely.start(),
            likely_high: *estimate.likely.end(),
            explanation: estimate.explanation.map(explanation),
            profile: None,
            degraded: estimate.degraded,
        }
    }
}

fn explanation(Explanation { opinions, reason }: Explanation) -> proto::Explanation {
    let opinions = opinions.into_iter().map(|opinion| proto::explanation::Opinion {
        source: opinion.source,
        rows: opinion.rows,
        detail: opinion.detail,
    });
    proto::Explanation { opinions: opinions.collect(), reason }
}

pub fn page_bytes(asked: u32) -> Result<f64> {
    match asked {
        0 => Ok(8192.0),
        1..64 => Err(Error::invalid(format!("a page has 64 bytes or more, and not {asked}"))),
        _ => Ok(asked.into()),
    }
}

/// With a profile if the estimate has its columns.
pub fn with_profile(mut estimate: Estimate, page_bytes: f64) -> proto::EstimateResponse {
    let profile = estimate.columns.take().map(|it| result_profile(it, estimate.rows, page_bytes));
    proto::EstimateResponse { profile, ..estimate.into() }
}

fn result_profile(columns: Vec<ColumnSummary>, rows: f64, page_bytes: f64) -> proto::ResultProfile {
    let width = columns.iter().map(|summary| summary.stats.width).sum();
    let columns = columns
        .into_iter()
        .map(|summary| describe_column(summary.column, summary.stats, rows, false));
    proto::ResultProfile {
        width,
        pages: pages(rows, width, page_bytes),
        columns: columns.collect(),
    }
}

pub fn plan_options(request: &proto::PlanRequest) -> Result<PlanOptions> {
    if let Some(weight) = request.row_weight.filter(|weight| !(0.0..1e9).contains(weight)) {
        return Err(Error::invalid(format!(
            "the weight of a row must be from 0 to 1e9, but it is {weight}"
        )));
    }
    Ok(PlanOptions {
        left_deep: request.left_deep,
        row_weight: request.row_weight,
        page_bytes: page_bytes(request.page_bytes)?,
    })
}

impl From<Step> for proto::PlanResponse {
    /// A list, since a tree of many tables would nest deeper than protobuf allows.
    fn from(root: Step) -> Self {
        fn add(step: Step, steps: &mut Vec<proto::plan_response::Step>) -> u32 {
            let Step { operator, tables, rows, pages, cost, inputs } = step;
            let inputs = inputs.into_iter().map(|input| add(input, steps)).collect();
            steps.push(proto::plan_response::Step {
                operator: operator.to_owned(),
                tables,
                rows,
                pages,
                cost,
                inputs,
            });
            steps.len() as u32 - 1
        }
        let mut steps = Vec::new();
        add(root, &mut steps);
        Self { steps }
    }
}
