//! Scores a report against the statistics, before any of them has learnt from it.

use crate::estimate::{Basis, Evidence, Method, Model, Traits, baseline};
use crate::query::{Predicate, Selectivity, q_error};
use crate::stats::{Entry, Learnt, Report, Table, Trust};

/// Two counts of one query agree within this factor.
const AGREEMENT: f64 = 1.1;

/// A report is suspect only if it is off by more than this factor.
const SUSPECT: f64 = 20.0;

/// How each way of answering did on an exact report.
pub struct Scores {
    basis: Basis,
    error: f64,
    stretch: f64,
    /// The q-error at each of [`Trust::STRENGTHS`], if the sample had a say.
    by_strength: Option<[f64; Trust::STRENGTHS.len()]>,
    trust_index: usize,
    /// The traits of the estimate, its value before correction, and the truth.
    correctable: Option<(Traits, f64, f64)>,
}

impl Scores {
    pub fn of(evidence: &Evidence, actual: f64) -> Self {
        let plain = evidence.blended(evidence.strength());
        let computed = evidence.corrected(plain);
        let at_strength = |strength| q_error(evidence.blended(strength).rows, actual);
        Self {
            basis: computed.basis,
            error: q_error(computed.rows, actual),
            stretch: evidence.stretch_to(computed, actual),
            by_strength: evidence.wants_sample().then(|| Trust::STRENGTHS.map(at_strength)),
            trust_index: evidence.trust_index(),
            correctable: evidence.traits(plain).map(|traits| (traits, plain.rows, actual)),
        }
    }

    pub fn record(&self, learnt: &mut Learnt) {
        learnt.usual_error.push(self.error);
        learnt.stretch[self.basis as usize].push(self.stretch);
        self.by_strength.inspect(|errors| learnt.trust[self.trust_index].score(errors));
        if let Some((traits, plain, actual)) = &self.correctable {
            let corrected = traits.corrected(*plain, learnt.bias.expected(&traits.digests));
            learnt.bias.score(q_error(*plain, *actual), q_error(corrected, *actual));
        }
        self.teach_bias(learnt);
    }

    pub fn teach_bias(&self, learnt: &mut Learnt) {
        if let Some((traits, plain, actual)) = &self.correctable {
            learnt.bias.learn(
                &traits.digests,
                traits.error(*plain, *actual),
                traits.error(*plain, 0.0),
            );
        }
    }
}

/// What the statistics made of a report, before any of them learnt it.
pub struct Verdict {
    pub scores: Option<Scores>,
    pub entry: Entry,
    /// The predicate's estimated selectivity.
    pub share: f64,
    pub surprising: bool,
    /// Whether it contradicts the load, and its own last report. `None` where it cannot tell.
    pub against_load: Option<bool>,
    pub against_memory: Option<bool>,
    /// Whether it contradicts the sample even when that is scaled to the row count.
    pub against_shares: Option<bool>,
}

impl Verdict {
    pub fn on(evidence: &Evidence, report: &Report) -> Self {
        let (table, predicate, actual) = (evidence.table, &report.predicate, report.rows.get());
        let exact = !report.at_least;
        let against_load = against_load(evidence, actual).filter(|_| exact);
        let remembered =
            evidence.remembered().filter(|last| exact && !last.at_least && last.freshness == 1.0);
        let against_memory = remembered.map(|last| q_error(last.rows, actual) > AGREEMENT);
        let computed = evidence.computed().rows;

        // It is far off where estimates are usually good, or where the load rules it out.
        let error = q_error(computed, actual);
        let unusual = table.learnt.usual_error.get().is_some_and(|usual| error > SUSPECT * usual);
        let ruled_out = error > SUSPECT && against_load == Some(true) && table.matches_load();
        // False reports come singly, and do not repeat themselves.
        let borne_out = against_memory == Some(false) || table.learnt.surprises.is_a_run();
        let surprising = (unusual || ruled_out) && predicate.is_evaluable();
        let suspect = surprising && !borne_out && !is_unexplored(table, predicate);
        let mut entry = Entry::new(report, table.size.churn(), baseline(table, predicate));
        let layered = match table.learnt.groups.is_empty() {
            true => evidence.model(),
            false => Model::new(table, Method::Auto).by_group(None).answer(predicate),
        };
        (entry.suspect, entry.model_error) = (suspect, q_error(layered.rows, actual) as f32);
        Self {
            scores: exact.then(|| Scores::of(evidence, actual)),
            entry,
            share: match table.rows() > 0.0 {
                true => Selectivity::of(computed, table.rows()),
                false => Model::new(table, Method::Auto).selectivity(predicate),
            }
            .get(),
            surprising,
            against_load,
            against_memory,
            against_shares: evidence
                .hits()
                .filter(|_| exact && predicate.is_evaluable())
                .and_then(|hits| hits.contradict(actual * hits.population / table.rows().max(1.0))),
        }
    }
}

fn against_load(evidence: &Evidence, actual: f64) -> Option<bool> {
    if let Predicate::Within(column, set) = evidence.predicate {
        let loaded = evidence.table.loaded_histogram(*column)?;
        let (rows, doubt) = (loaded.rows_in(set), loaded.doubt(set));
        return Some(q_error(actual.clamp(rows - doubt, rows + doubt), actual) > AGREEMENT);
    }
    evidence.predicate.is_evaluable().then(|| evidence.hits()?.contradict(actual))?
}

/// Whether no count of a predicate can surprise: it is the first on a blind column, or it asks only
/// for values past the known ends.
fn is_unexplored(table: &Table, predicate: &Predicate) -> bool {
    let Predicate::Within(column, set) = predicate else { return false };
    let known = table.outline(*column).extent;
    let past_the_ends = !set.has_null()
        && set.intervals().iter().all(|interval| interval.intersect(&known).is_empty());
    past_the_ends || table.fine_histogram(*column).is_none()
}
