//! Says what each method answered, and why one was taken.

use super::choice::{answer_by, best_answer, computed_answer, own_answer};
use super::evidence::Evidence;
use super::model::Model;
use crate::estimate::answer::{Basis, Method};
use crate::query::Predicate;

#[derive(Debug, Clone, PartialEq)]
pub struct Explanation {
    pub opinions: Vec<Opinion>,
    pub reason: String,
}

/// What one source says alone, before any LIMIT.
#[derive(Debug, Clone, PartialEq)]
pub struct Opinion {
    pub source: String,
    pub rows: f64,
    pub detail: String,
}

pub fn explain(evidence: &Evidence, asked: Method) -> Explanation {
    let one_column = evidence.predicate.only_column().is_some();
    let mixed = evidence.table.learnt.mixture.is_some() && !one_column;
    let hits = evidence
        .hits()
        .map(|hits| format!("{:.0} of {} sampled rows pass", hits.passing, hits.sampled));
    let methods = [
        (
            Method::Rules,
            "rules",
            match evidence.table.declared_histograms.is_empty() {
                true => "each column even over its range, and independent",
                false => "each column as declared, and independent",
            },
        ),
        (
            Method::Histogram,
            "histogram",
            if one_column { "as loaded" } else { "as loaded, with columns independent" },
        ),
        (
            Method::SelfTuning,
            "self-tuning",
            if mixed { "the mixture" } else { "each column's ST-histogram" },
        ),
        (Method::Sample, "sample", hits.as_deref().unwrap_or("no rows are sampled")),
    ];
    let answers = methods.into_iter().filter_map(|(method, source, detail)| {
        Some(Opinion {
            source: source.to_owned(),
            rows: answer_by(evidence, method).ok()?.rows,
            detail: detail.to_owned(),
        })
    });
    let grouped = Model::new(evidence.table, Method::Group);
    let group = grouped.group(evidence.predicate).map(|group| Opinion {
        source: "group".to_owned(),
        rows: grouped.answer(evidence.predicate).rows,
        detail: format!(
            "{} on {}",
            group.kind,
            evidence.table.schema.names(&group.columns).join(", ")
        ),
    });
    let remembered = evidence.remembered().map(|remembered| {
        let kind = if remembered.at_least { "a lower bound" } else { "the count" };
        let moved = if remembered.freshness < 1.0 { ", moved by the changes since" } else { "" };
        Opinion {
            source: "memory".to_owned(),
            rows: remembered.rows,
            detail: format!("{kind} last reported{moved}"),
        }
    });
    let reason = if asked == Method::Auto {
        reason(evidence) + &describe_correction(evidence) + &describe_agreement(evidence)
    } else {
        "This method was asked for.".to_owned()
    };
    Explanation { opinions: answers.chain(group).chain(remembered).collect(), reason }
}

fn describe_correction(evidence: &Evidence) -> String {
    let (plain, corrected) =
        (evidence.blended(evidence.strength()).rows, computed_answer(evidence).rows);
    match own_answer(evidence).basis == Basis::Observed || plain == corrected {
        true => String::new(),
        false => format!(
            " That gives {plain:.1} rows, which is then corrected by how far like queries were off."
        ),
    }
}

fn describe_agreement(evidence: &Evidence) -> String {
    let [own, best] =
        [own_answer, best_answer].map(|answer| format!("{:.1}", answer(evidence).rows));
    match own == best {
        true => String::new(),
        false => {
            format!(" To agree with the latest reports on like queries, {own} rows become {best}.")
        }
    }
}

fn reason(evidence: &Evidence) -> String {
    let (table, strength) = (evidence.table, evidence.strength());
    let loaded = table.loaded.is_some();
    let reason = match own_answer(evidence).basis {
        Basis::Observed if *evidence.predicate == Predicate::TRUE => "The query keeps every row.",
        Basis::Observed if evidence.remembered().is_some() => "This very query has been reported.",
        Basis::Observed => "No row can pass these conditions.",
        Basis::Sample if evidence.steady_part().is_some() => {
            "The table has drifted. The sample corrects the model only on the columns that have not moved."
        }
        Basis::Sample => {
            return format!(
                "The sample is blended with the model's {:.1} rows, which by their track records weigh as much as {strength} of its hits.",
                evidence.model().rows
            );
        }
        _ if Model::new(table, Method::Auto).group(evidence.predicate).is_some() => {
            "The group's histogram has a better track record than the mixture."
        }
        Basis::RuleOfThumb if evidence.predicate.is_evaluable() => {
            "The table is blind, and feedback has not yet covered all of this query."
        }
        Basis::RuleOfThumb => {
            "An opaque term goes by rule of thumb until feedback shows its selectivity."
        }
        Basis::Histogram => {
            "The loaded histogram saw every row, and no model has a better track record."
        }
        Basis::SelfTuning if !evidence.predicate.is_evaluable() => {
            "Feedback has shown the selectivity of the opaque terms."
        }
        Basis::SelfTuning if !loaded => {
            "The table is blind, so the model that feedback has taught answers."
        }
        Basis::SelfTuning if !table.matches_load() => {
            "The table has drifted from its load, so the model answers alone."
        }
        Basis::SelfTuning if evidence.wants_sample() => {
            "The model alone has a better track record than any blend with the sample."
        }
        Basis::SelfTuning => "The ST-histogram has a better track record than the loaded one.",
    };
    reason.to_owned()
}
