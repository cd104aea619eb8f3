//! Says what each method answered, and why one was taken.

use super::{Basis, Evidence, Method, Model};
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

impl Evidence<'_> {
    pub fn explain(&self, asked: Method) -> Explanation {
        let one_column = self.predicate.only_column().is_some();
        let layered = self.table.learnt.layers.is_some() && !one_column;
        let hits = self
            .hits()
            .map(|hits| format!("{:.0} of {} sampled rows pass", hits.passing, hits.sampled));
        let methods = [
            (Method::Rules, "rules", "each column even over its range, and independent"),
            (
                Method::Histogram,
                "histogram",
                if one_column { "as loaded" } else { "as loaded, with columns independent" },
            ),
            (
                Method::SelfTuning,
                "self-tuning",
                if layered { "the layers" } else { "each column's ST-histogram" },
            ),
            (Method::Sample, "sample", hits.as_deref().unwrap_or("no rows are sampled")),
        ];
        let answers = methods.into_iter().filter_map(|(method, source, detail)| {
            Some(Opinion {
                source: source.to_owned(),
                rows: self.by_method(method).ok()?.rows,
                detail: detail.to_owned(),
            })
        });
        let grouped = Model::new(self.table, Method::Group);
        let group = grouped.group(self.predicate).map(|group| Opinion {
            source: "group".to_owned(),
            rows: grouped.answer(self.predicate).rows,
            detail: format!(
                "{} on {}",
                group.kind,
                self.table.schema.names(&group.columns).join(", ")
            ),
        });
        let remembered = self.remembered().map(|remembered| {
            let kind = if remembered.at_least { "a lower bound" } else { "the count" };
            let moved =
                if remembered.freshness < 1.0 { ", moved by the changes since" } else { "" };
            Opinion {
                source: "memory".to_owned(),
                rows: remembered.rows,
                detail: format!("{kind} last reported{moved}"),
            }
        });
        let reason = if asked == Method::Auto {
            self.reason() + &self.correction()
        } else {
            "This method was asked for.".to_owned()
        };
        Explanation { opinions: answers.chain(group).chain(remembered).collect(), reason }
    }

    fn correction(&self) -> String {
        let (plain, corrected) = (self.blended(self.strength()).rows, self.computed().rows);
        match self.best().basis == Basis::Observed || plain == corrected {
            true => String::new(),
            false => format!(
                " That gives {plain:.1} rows, which is then corrected by how far like queries were off."
            ),
        }
    }

    fn reason(&self) -> String {
        let (table, strength) = (self.table, self.strength());
        let loaded = table.scan.is_some();
        let reason = match self.best().basis {
            Basis::Observed if *self.predicate == Predicate::TRUE => "The query keeps every row.",
            Basis::Observed if self.remembered().is_some() => "This very query has been reported.",
            Basis::Observed => "No row can pass these conditions.",
            Basis::Sample if self.trust_index() == 1 => {
                "The table has drifted. The sample corrects the model only on the columns that have not moved."
            }
            Basis::Sample => {
                return format!(
                    "The sample is blended with the model's {:.1} rows, which by their track records weigh as much as {strength} of its hits.",
                    self.model().rows
                );
            }
            _ if Model::new(table, Method::Auto).group(self.predicate).is_some() => {
                "The group's histogram has a better track record than the layers."
            }
            Basis::RuleOfThumb if self.predicate.is_evaluable() => {
                "The table is blind, and feedback has not yet covered all of this query."
            }
            Basis::RuleOfThumb => {
                "An opaque term goes by rule of thumb until feedback shows its selectivity."
            }
            Basis::Histogram => {
                "The loaded histogram saw every row, and no model has a better track record."
            }
            Basis::SelfTuning if !self.predicate.is_evaluable() => {
                "Feedback has shown the selectivity of the opaque terms."
            }
            Basis::SelfTuning if !loaded => {
                "The table is blind, so the model that feedback has taught answers."
            }
            Basis::SelfTuning if !table.matches_load() => {
                "The table has drifted from its load, so the model answers alone."
            }
            Basis::SelfTuning if self.wants_sample() => {
                "The model alone has a better track record than any blend with the sample."
            }
            Basis::SelfTuning => "The ST-histogram has a better track record than the loaded one.",
        };
        reason.to_owned()
    }
}
