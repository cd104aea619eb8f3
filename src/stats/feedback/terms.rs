//! The selectivities of opaque terms, as feedback has shown them.

use super::recent::RecentMap;
use crate::query::Term;
use crate::stats::lineage::Lineage;
use crate::types::{Selectivity, digest};

const MOST_TERMS: usize = 512;

/// A rate is the median of this many of the latest observations, which two false ones cannot move.
const OBSERVATIONS: usize = 5;

/// How often each expression was seen to be true, the latest last. They are kept by the digest of
/// the term, and by that of its shape: the term with any constants.
#[derive(Debug, Clone, Default, PartialEq)]
pub struct TermRates(pub RecentMap<TermRate>);

#[derive(Debug, Clone, PartialEq)]
pub struct TermRate {
    pub shares: Vec<f64>,
}

/// The term's own key, and then its shape's.
fn keys(term: &Term, lineage: &Lineage) -> [u64; 2] {
    let expr = lineage.numbered_expr(&term.expr);
    [digest(&expr), digest(&expr.without_constants())]
}

fn oriented(term: &Term, share: f64) -> f64 {
    if term.is_affirmative() { share } else { 1.0 - share }
}

impl TermRates {
    pub fn get(&self, term: &Term, lineage: &Lineage) -> Option<Selectivity> {
        let mut observed =
            keys(term, lineage).into_iter().find_map(|key| self.0.get(key))?.shares.clone();
        observed.sort_by(f64::total_cmp);
        let median =
            f64::midpoint(observed[(observed.len() - 1) / 2], observed[observed.len() / 2]);
        Some(Selectivity::new(oriented(term, median)))
    }

    pub fn observe(&mut self, term: &Term, lineage: &Lineage, share: Selectivity) {
        for key in keys(term, lineage) {
            let earlier = self.0.get(key).map_or(&[][..], |rate| &rate.shares);
            let kept = &earlier[earlier.len().saturating_sub(OBSERVATIONS - 1)..];
            let shares = [kept, &[oriented(term, share.get())]].concat();
            self.0.put(key, TermRate { shares }, MOST_TERMS);
        }
    }

    pub fn bytes(&self) -> usize {
        self.0.bytes(OBSERVATIONS * size_of::<f64>())
    }
}
