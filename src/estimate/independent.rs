//! Estimates from each column's own histogram, as if columns had nothing to do with each other.

use itertools::Itertools;

use super::conjunct::{self, Conjunct};
use super::{Answer, Basis, rules};
use crate::query::{Key, Predicate, Term, Value, ValueSet};
use crate::stats::Table;

pub fn answer(table: &Table, predicate: &Predicate) -> Answer {
    let mut basis = Basis::Observed;
    let selectivity = conjunct::selectivity(predicate, &mut |conjunct| {
        let sets = conjunct.sets.iter().map(|(column, set)| of_set(table, *column, set));
        let factors = sets.chain(of_terms(table, conjunct));
        factors.inspect(|(_, part)| basis = basis.min(*part)).map(|(share, _)| share).product()
    });
    Answer { rows: selectivity.get() * table.rows(), basis }
}

/// By whichever of the column's histograms has the better record.
fn of_set(table: &Table, column: usize, set: &ValueSet) -> (f64, Basis) {
    let tuned = table.tuned_histogram(column).filter(|_| table.prefers_tuned(column));
    let (share, basis) = match (tuned, table.loaded_histogram(column)) {
        (Some(tuned), _) => (tuned.selectivity(set), Basis::SelfTuning),
        (None, Some(loaded)) => (loaded.selectivity(set), Basis::Histogram),
        (None, None) => (rules::of_set(table, column, set), Basis::RuleOfThumb),
    };
    (share.get(), basis)
}

/// The shares that the opaque terms keep of the rows that pass the sets. Those that read one column
/// are tested together on its loaded values, and the rest go by rule of thumb.
fn of_terms(table: &Table, conjunct: &Conjunct) -> Vec<(f64, Basis)> {
    let testable_on = |term: &Term| match term.columns()[..] {
        [column] if term.evaluable => Some(column),
        _ => None,
    };
    let by_column =
        conjunct.terms.iter().map(|&term| (testable_on(term), term)).sorted().collect_vec();
    let groups = by_column.chunk_by(|a, b| a.0 == b.0).map(|terms| {
        let by_rule = terms.iter().map(|(_, term)| rules::of_term(table, term).get()).product();
        let loaded = terms[0].0.and_then(|column| Some((column, table.loaded_histogram(column)?)));
        let Some((column, histogram)) = loaded else { return (by_rule, Basis::RuleOfThumb) };
        let passes = |cell: Option<&Key>| {
            let value = cell.map_or(Value::Null, |key| key.value(histogram.kind));
            terms.iter().all(|(_, term)| term.passes(&|_| value.clone()))
        };
        let everything = ValueSet::EMPTY.complement();
        let set = conjunct.sets.iter().find(|(other, _)| *other == column);
        let set = set.map_or(&everything, |(_, set)| set);
        (histogram.share_passing(set, passes, by_rule).get(), Basis::Histogram)
    });
    groups.collect()
}
