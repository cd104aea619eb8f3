//! Applies what feedback has taught about a join, a grouping or any other operator.

use itertools::Itertools;

use crate::estimate::answer::{Basis, Method};
use crate::estimate::bind::{Inputs, members};
use crate::estimate::context::{Cardinality, Context};
use crate::stats::{BaseEstimate, Correction};
use crate::types::Rows;

/// Applies what feedback has shown of this very query, or of its shape. `most` bounds the rows.
pub fn with_feedback(context: &Context, mut count: Cardinality, most: f64) -> Cardinality {
    let Some(owner) = context.owner(count.tables).filter(|_| count.base_estimate.is_none()) else {
        return count;
    };
    count.rows = count.rows.clamp(0.0, most.min(Rows::MOST));
    let base_estimate = BaseEstimate {
        signature: count.signature.clone(),
        rows: count.rows,
        log_error_bound: log_error_bound(&count),
        churn: churn_of(context, count.tables),
    };
    let certain = count.basis == Basis::Observed;
    match owner.learnt.joins.correct(&base_estimate) {
        Correction::Remembered(rows) if context.method == Method::Auto => {
            (count.rows, count.basis) = (rows.min(most), Basis::Observed)
        }
        Correction::Corrected(rows)
            if !certain && matches!(context.method, Method::Auto | Method::SelfTuning) =>
        {
            (count.rows, count.basis) = (rows.min(most), count.basis.max(Basis::SelfTuning));
        }
        _ => {}
    }
    Cardinality { base_estimate: Some(base_estimate), ..count }
}

/// The sum over some tables of the share of their rows that has been reported changed.
fn churn_of(context: &Context, tables: Inputs) -> f64 {
    let tables = members(tables).map(|input| context.table(input));
    let shares = tables.map(|table| table.row_count.churn() / table.rows().max(1.0));
    // In an order that does not depend on the query's, since rounding does.
    shares.filter(|share| *share > 0.0).sorted_by(f64::total_cmp).sum()
}

/// How far off an estimate may be, as a power of e. From the sample that is a floor and
/// 1 / √(1 + rows / 10). All are first guesses, which calibration replaces after 25 reports.
pub fn log_error_bound(count: &Cardinality) -> f64 {
    const SAMPLE_BOUND: f64 = 0.2;
    const SUMMARY_BOUND: f64 = 2.0;
    if count.basis >= Basis::Sample {
        SAMPLE_BOUND + (1.0 + count.rows / 10.0).powf(-0.5)
    } else {
        SUMMARY_BOUND
    }
}
