//! Inputs that are all joined on one key, which may be a column, several, or an expression.

use std::cell::OnceCell;
use std::sync::Arc;

use itertools::{Itertools, izip};
use smallvec::SmallVec;

use super::passing::{Dependence, Passing};
use crate::estimate::bind::{Attr, Inputs};
use crate::estimate::context::Context;
use crate::estimate::distinct::distinct_within;
use crate::query::Expr;
use crate::stats::{Alignment, Bins, JoinKey};
use crate::types::{Key, ValueSet};

/// Pairs that are worth fewer independent ones than this are not looked at.
const FEWEST_PAIRS: f64 = 100.0;
/// Keys that lie together are drawn together, so it takes more of them than of rows that are sampled one by one.
const FEWEST_KEYS_IN_BLOCKS: usize = 500;

pub struct Junction {
    pub id: u64,
    /// In an order that depends only on their tables and keys, so that all queries share what is cached.
    pub inputs: SmallVec<[usize; 4]>,
    pub keys: SmallVec<[JoinKey; 2]>,
    /// The values that filters leave to some parts of the key, where it falls to this junction to apply them.
    pub sets: Vec<(usize, ValueSet)>,
    /// The inputs in which a key's one row can be looked up: they are held whole, and unique on it.
    pub lookups: Inputs,
    bins: OnceCell<Arc<Bins>>,
}

impl Junction {
    /// `None` if the counts and the samples know too few of its keys.
    pub fn new(
        context: &Context,
        id: u64,
        members: impl Iterator<Item = (usize, JoinKey)>,
        sets: Vec<(usize, ValueSet)>,
    ) -> Option<Self> {
        let (inputs, keys): (SmallVec<_>, SmallVec<[JoinKey; 2]>) = members.unzip();
        let is_lookup = |key: &JoinKey| {
            key.sample().is_whole() && context.catalog.join_cache().index(key).is_unique()
        };
        let lookups = inputs.iter().zip(&keys).filter(|(_, key)| is_lookup(key));
        let lookups = lookups.fold(0, |all: Inputs, (input, _): (&usize, _)| all | 1 << input);
        let junction = Self { id, inputs, keys, sets, lookups, bins: OnceCell::new() };
        let is_counted = |key: &JoinKey| !key.is_estimated() && !key.is_partly_counted();
        let is_known = lookups.count_ones() as usize + 1 >= junction.inputs.len()
            || junction.keys.iter().all(is_counted)
            || match junction.keys.iter().any(JoinKey::is_incomplete) {
                true => junction.blocks_overlap(context),
                false => {
                    (junction.sets.is_empty() && junction.is_estimated())
                        || junction.bins(context).keys >= Bins::FEWEST_KEYS
                }
            };
        is_known.then_some(junction)
    }

    /// Whether the keys in the sampled blocks of all sides can stand for the rest. The product of scaled counts is
    /// right on average if the blocks were drawn independently, but it says little of any one key.
    fn blocks_overlap(&self, context: &Context) -> bool {
        let incomplete = self.keys.iter().filter(|key| key.is_incomplete());
        self.sets.is_empty()
            && incomplete.map(|key| Arc::as_ptr(key.sample())).all_unique()
            && self.alignment(context).len() >= FEWEST_KEYS_IN_BLOCKS
    }

    /// Whether some side's degrees are only scaled up.
    pub fn is_estimated(&self) -> bool {
        self.keys.iter().any(JoinKey::is_estimated)
    }

    /// Whether messages cross it by bins. They need not if its other inputs are looked up from a `referring`
    /// one, or if it is one to one, so that each can be looked up from any.
    pub fn is_binned(&self, referring: Option<usize>) -> bool {
        referring.is_none() && self.lookups != self.members()
    }

    pub fn members(&self) -> Inputs {
        self.inputs.iter().fold(0, |all, input| all | 1 << input)
    }

    /// The place of one of its inputs.
    pub fn side(&self, input: usize) -> usize {
        self.inputs.iter().position(|own| *own == input).unwrap_or_default()
    }

    pub fn alignment(&self, context: &Context) -> Arc<Alignment> {
        let cache = context.catalog.join_cache();
        // Only a subset of the keys is ever thinned, and a filter on the key needs all of it.
        if self.sets.is_empty() || !self.keys.iter().any(JoinKey::is_partly_counted) {
            cache.alignment(&self.keys)
        } else {
            cache.full_alignment(&self.keys)
        }
    }

    pub fn bins(&self, context: &Context) -> &Bins {
        self.bins.get_or_init(|| match self.sets.is_empty() {
            true => context.catalog.join_cache().bins(&self.keys),
            false => Bins::new(&self.alignment(context), &self.keys, &self.weights(context)).into(),
        })
    }

    /// A bound on its unfiltered rows. A declared key gives no row two partners, whatever chance has put
    /// into the samples.
    pub fn most_rows(&self) -> f64 {
        let is_unique = |key: &JoinKey| {
            let column = |part: &_| if let Expr::Column(at) = part { Some(*at) } else { None };
            key.table.schema.is_unique(&key.parts.iter().filter_map(column).collect_vec())
        };
        let sides = self.keys.iter().zip(self.keys.iter().rev());
        let bounds =
            sides.filter(|(key, _)| self.keys.len() == 2 && self.is_estimated() && is_unique(key));
        bounds.map(|(_, other)| other.sample().population()).fold(f64::INFINITY, f64::min)
    }

    /// How many times more often its two sides pass together, in pairs of sampled rows that join, than the
    /// bins say. Those see only how the sides go together from one bin to the next: a lift of `in_bins`.
    pub fn lift_in_pairs(
        &self,
        context: &Context,
        sides: [&Passing; 2],
        in_bins: impl FnOnce() -> f64,
    ) -> f64 {
        let pairs = context.catalog.join_cache().pairs([&self.keys[0], &self.keys[1]]);
        let count = pairs.rows.len() as f64;
        if count < FEWEST_PAIRS * pairs.design_effect || !self.sets.is_empty() {
            return 1.0;
        }
        let mut sums = [[0.0; 2]; 3];
        for &[left, right] in &pairs.rows {
            let (a, b) = (sides[0].weight(left as usize), sides[1].weight(right as usize));
            for ([sum, squares], weight) in sums.iter_mut().zip([a, b, a * b].map(f64::from)) {
                (*sum, *squares) = (*sum + weight, *squares + weight * weight);
            }
        }
        let [a, b, [both, squares]] = sums.map(|sums| sums.map(|sum| sum / count));
        let mut dependence = Dependence::new(count, both, [a, b].into_iter());
        dependence.due *= in_bins();
        let doubt = pairs.design_effect * (1.0 - count / self.bins(context).total).max(0.0);
        dependence.lift(doubt, if both > 0.0 { squares / both } else { 1.0 })
    }

    /// For each key of the alignment, its weight if the sets hold it, and else 0.
    pub fn weights(&self, context: &Context) -> Vec<f32> {
        let alignment = self.alignment(context);
        let mut weights = alignment.weights.clone();
        for (part, set) in &self.sets {
            // Of a key that is known only by its digest, a range holds the share that it does of all.
            let named = set.points().map(Key::digest).sorted().collect_vec();
            let share = self.keys[0].column().filter(|_| named.len() < set.intervals().len());
            let share = share.and_then(|column| {
                let values =
                    |set| distinct_within(context, Attr { input: self.inputs[0], column }, set);
                Some(values(Some(set))? / values(None)?.max(1.0))
            });
            let values = alignment.values(&self.keys, *part);
            for (weight, value, digest) in izip!(&mut weights, values, &alignment.digests) {
                *weight *= match value {
                    Some(value) => f32::from(set.contains(Some(&value))),
                    None if named.binary_search(digest).is_ok() => 1.0,
                    None => share.unwrap_or(0.0) as f32,
                };
            }
        }
        weights
    }
}
