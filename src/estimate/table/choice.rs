//! Chooses the answer for a predicate on one table: from memory, or else computed and corrected, and
//! then in agreement with the latest reports.

use super::correction::correct_bias;
use super::evidence::Evidence;
use super::memory::Remembered;
use super::model::Model;
use super::range::likely_range;
use crate::error::{Error, ErrorKind, Result};
use crate::estimate::agreement::{Subject, agreed};
use crate::estimate::answer::{Answer, Basis, Method};
use crate::query::Predicate;
use crate::stats::{LoggedReport, Table};
use crate::types::ValueSet;

/// The best answer that does not draw on memory of this query.
pub fn computed_answer(evidence: &Evidence) -> Answer {
    correct_bias(evidence, evidence.blended(evidence.strength()))
}

/// The answer that a caller gets.
pub fn best_answer(evidence: &Evidence) -> Answer {
    let (table, predicate, own) = (evidence.table, evidence.predicate, own_answer(evidence));
    if *predicate == Predicate::TRUE || *predicate == Predicate::FALSE {
        return own;
    }
    match agreed(
        table,
        &table.log,
        evidence.akin(),
        predicate,
        own.rows,
        own.basis == Basis::Observed,
    ) {
        rows if rows == own.rows => own,
        rows => {
            // Its basis stands only if that could have given this count.
            let (low, high) = likely_range(evidence, own);
            let is_likely = own.basis > Basis::SelfTuning && (low..=high).contains(&rows.round());
            let basis = if is_likely { own.basis } else { Basis::SelfTuning };
            Answer { rows: rows.min(table.row_count.claimed()), basis }
        }
    }
}

impl Subject for Table {
    fn slack(&self, report: &LoggedReport) -> f64 {
        report.slack(self.row_count.churn())
    }

    fn share(&self, column: usize, set: &ValueSet) -> Option<f64> {
        Some(Model::new(self, Method::Auto).of_set(column, set))
    }

    fn computed(&self, predicate: &Predicate, _: &LoggedReport) -> Option<f64> {
        Some(computed_answer(&Evidence::new(self, predicate)).rows)
    }
}

/// The answer before other queries' reports are heeded. A remembered count fades into the computed one as rows change:
///
/// ```text
/// ln(1 + rows) = freshness · ln(1 + remembered) + (1 − freshness) · ln(1 + computed)
/// ```
pub fn own_answer(evidence: &Evidence) -> Answer {
    let size = evidence.table.row_count.claimed();
    if *evidence.predicate == Predicate::TRUE {
        return Answer { rows: size, basis: Basis::Observed };
    }
    let observed = |rows: f64| Answer { rows: rows.min(size), basis: Basis::Observed };
    match evidence.remembered() {
        None => computed_answer(evidence),
        Some(Remembered { rows, at_least: false, freshness: 1.0 }) => observed(rows),
        Some(Remembered { rows, at_least, freshness }) => {
            let computed = computed_answer(evidence);
            let mixed =
                (freshness * rows.ln_1p() + (1.0 - freshness) * computed.rows.ln_1p()).exp_m1();
            let rows = if freshness == 1.0 { rows } else { mixed };
            if at_least && rows <= computed.rows { computed } else { observed(rows) }
        }
    }
}

pub fn answer_by(evidence: &Evidence, method: Method) -> Result<Answer> {
    let lacking = |what| {
        let name = &evidence.table.schema.name;
        Error::new(
            ErrorKind::Conflict,
            format!("{name} was declared blind, so it has no {what}; load it first"),
        )
    };
    match method {
        Method::Auto => Ok(best_answer(evidence)),
        Method::Histogram if evidence.table.loaded.is_none() => Err(lacking("loaded histograms")),
        Method::Sample if evidence.table.loaded.is_none() => Err(lacking("sample")),
        Method::Group if evidence.table.learnt.groups.is_empty() => Err(Error::new(
            ErrorKind::Conflict,
            format!(
                "{} has no group of columns; name one when it is loaded or declared",
                evidence.table.schema.name
            ),
        )),
        Method::Sample => {
            let share =
                evidence.hits().map_or(f64::from(*evidence.predicate == Predicate::TRUE), |h| {
                    h.passing / h.sampled
                });
            Ok(Answer { rows: share * evidence.table.rows(), basis: Basis::Sample })
        }
        _ => Ok(Model::new(evidence.table, method).answer(evidence.predicate)),
    }
}
