//! The selectivities of opaque terms, as feedback has shown them.

use imbl::OrdMap;
use serde::{Deserialize, Serialize};

use super::log::digest;
use crate::query::{Operator, Selectivity, Term};

const MOST_TERMS: usize = 512;

/// A rate is the median of this many of the latest observations, which two false ones cannot move.
const OBSERVATIONS: usize = 5;

/// Rates by the digest of a term, and by that of its shape: the term with any constants.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
pub struct TermRates {
    rates: OrdMap<u64, Rate>,
    clock: u64,
}

#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
struct Rate {
    /// Of the expression being true, the latest last.
    observed: Vec<f64>,
    touched: u64,
}

/// The term's own key, and then its shape's.
fn keys(term: &Term) -> [u64; 2] {
    let hole = Operator::Syntax("?".into());
    [digest(&term.expr), digest(&term.expr.without_constants(&hole))]
}

fn oriented(term: &Term, share: f64) -> f64 {
    if term.is_affirmative() { share } else { 1.0 - share }
}

impl TermRates {
    pub fn get(&self, term: &Term) -> Option<Selectivity> {
        let mut observed = keys(term).iter().find_map(|key| self.rates.get(key))?.observed.clone();
        observed.sort_by(f64::total_cmp);
        let median =
            f64::midpoint(observed[(observed.len() - 1) / 2], observed[observed.len() / 2]);
        Some(Selectivity::new(oriented(term, median)))
    }

    pub fn observe(&mut self, term: &Term, share: Selectivity) {
        self.clock += 1;
        for key in keys(term) {
            let rate = self.rates.entry(key).or_default();
            if rate.observed.len() == OBSERVATIONS {
                rate.observed.remove(0);
            }
            rate.observed.push(oriented(term, share.get()));
            rate.touched = self.clock;
        }
        while self.rates.len() > MOST_TERMS
            && let Some((&stalest, _)) = self.rates.iter().min_by_key(|(_, rate)| rate.touched)
        {
            self.rates.remove(&stalest);
        }
    }

    pub fn bytes(&self) -> usize {
        self.rates.len() * (size_of::<(u64, Rate)>() + OBSERVATIONS * size_of::<f64>())
    }
}
