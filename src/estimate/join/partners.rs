//! For each row of one input, its chance of a partner on the other side of a join, and how many it has.
//!
//! A key has c rows there. Of those n are sampled, and their values sum to h. The others pass at a rate
//! that is drawn toward the prior one of the key's bin, e. They are alike, so they are worth fewer tries:
//!
//! ```text
//! rate    = (h + s · e) / (n + s),  with s as for a bin
//! matches = h + (c − n) · rate
//! tries   = 1 + (n + s) · ln(1 + (c − n − 1) / (n + s + 1))
//! matched = 1 − Π over the sampled rows (1 − value) · (1 − rate / a passing row's mean value)^tries
//! ```
//!
//! Further conditions keep a share q of the pairs. Their chance differs from row to row, as that of
//! `b.x > a.x` does, and is taken to be Beta(1, 1/q − 1). Some of m partners then pass with the chance
//! m / (m + 1/q − 1).

use std::rc::Rc;

use itertools::{Itertools, izip};

use super::forest::Forest;
use super::graph::Graph;
use super::junction::Junction;
use super::messages::Messages;
use super::pass_rates::{prior_rates, prior_strength};
use super::passing::Passing;
use crate::error::Result;
use crate::estimate::bind::NonInnerJoin;
use crate::estimate::context::{Context, work_id};

/// The weights of both are the values themselves.
pub struct Partners {
    rows: usize,
    matched: Rc<Passing>,
    /// Present for an outer join, which alone reads them.
    matches: Option<Rc<Passing>>,
}

impl Partners {
    /// How often a kind of join gives each row. A left join gives only those of its matches that are `kept`.
    pub fn weights(
        &self,
        context: &Context,
        kind: NonInnerJoin,
        kept: &Self,
    ) -> Result<Rc<Passing>> {
        let (rows, matched) = (self.rows, &*self.matched);
        let matches = kept.matches.as_deref().unwrap_or(&Passing::ALL);
        let id = work_id((kind, matched.id, matches.id));
        context.once(id, 4 * rows, || {
            let times = |matched: f64, matches: f64| match kind {
                NonInnerJoin::Semi => matched,
                NonInnerJoin::Anti | NonInnerJoin::NotIn => (1.0 - matched).max(0.0),
                NonInnerJoin::Left | NonInnerJoin::Full => matches + (1.0 - matched).max(0.0),
            };
            let of_row = |row| times(matched.weight(row).into(), matches.weight(row).into()) as f32;
            let passing = Passing::of_values(id, (0..rows).map(of_row).collect());
            Ok(Passing { share: times(matched.share.min(1.0), matches.share), ..passing })
        })
    }
}

/// Those of `input` in a graph whose other inputs are all of the other side, and which has `joined` rows.
/// `None` unless one key links the two, and the other side has counted it.
pub fn partners(
    context: &Context,
    graph: &Graph,
    input: usize,
    is_outer: bool,
    joined: impl FnOnce() -> Result<f64>,
) -> Result<Option<Rc<Partners>>> {
    let forest = Forest::new(context, graph)?;
    let own = forest.junctions.iter().filter(|junction| junction.inputs.contains(&input));
    let Ok(junction) = own.exactly_one() else { return Ok(None) };
    let own = junction.side(input);
    let others = || (0..junction.inputs.len()).filter(|side| *side != own);
    if graph.is_contradictory() || others().any(|side| junction.keys[side].is_estimated()) {
        return Ok(None);
    }
    // What the keys do not account for, such as a second condition, thins each key's matches.
    let keyed = Messages::new(context, graph, &forest, &[], 0).size(forest.tree_of(input))?;
    let extra = if keyed > 0.0 { joined()? / keyed } else { 1.0 };
    let messages = Messages::new(context, graph, &forest, &[], junction.members());
    let eligible = messages.passing(input, Some(junction))?;
    let sides: Vec<_> = others()
        .map(|side| messages.passing(junction.inputs[side], Some(junction)))
        .try_collect()?;
    let ids = sides.iter().map(|side| side.id).collect_vec();
    let id = work_id(("partners", junction.id, own, eligible.id, ids, extra.to_bits(), is_outer));
    let sample = junction.keys[own].sample();
    let partners = context.once(id, 8 * sample.len(), || {
        let alignment = junction.alignment(context);
        let mut by_key = vec![[1.0; 2]; alignment.len()];
        for (side, passing) in others().zip(&sides) {
            for (all, one) in by_key.iter_mut().zip(by_keys(context, junction, side, passing)) {
                *all = [all[0] * one[0], all[1] * one[1]];
            }
        }
        let against = (1.0 / extra - 1.0).max(0.0) as f32;
        for [matched, matches] in by_key.iter_mut().filter(|[matched, _]| *matched > 0.0) {
            let partners = (*matches / *matched).max(1.0);
            (*matched, *matches) =
                (*matched * partners / (partners + against), *matches * extra as f32);
        }
        let of_rows = |which: usize| -> Result<Rc<Passing>> {
            let values = by_key.iter().map(|both| both[which]);
            let rows = by_rows(context, work_id((id, which)), junction, own, values);
            let rows = Passing::product(context, sample, &[eligible.clone(), rows.into()])?;
            if eligible.is_tested {
                return Ok(rows);
            }
            // The sample passes every row on a term that it cannot evaluate.
            let thinned = (0..sample.len()).map(|row| rows.weight(row) * eligible.scale() as f32);
            Ok(Passing { weights: Some(thinned.collect()), ..Passing::clone(&rows) }.into())
        };
        let matches = is_outer.then(|| of_rows(1)).transpose()?;
        Ok(Partners { rows: sample.len(), matched: of_rows(0)?, matches })
    });
    partners.map(Some)
}

/// Gives each row of one side of a junction the value of its key. A row whose key was not counted gets the
/// mean of those that the counted keys stand for.
fn by_rows(
    context: &Context,
    id: u64,
    junction: &Junction,
    side: usize,
    values: impl Iterator<Item = f32>,
) -> Passing {
    let alignment = junction.alignment(context);
    let (sample, side) = (junction.keys[side].sample(), &alignment.sides[side]);
    let admitted = izip!(values, junction.weights(context), &alignment.weights);
    let mut values =
        admitted.map(|(value, admitted, weight)| value * admitted / weight).collect_vec();
    let (mut total, mut of_uncounted) = (0.0, 0.0);
    for (value, &weight, degree) in izip!(&values, &alignment.weights, &side.degrees) {
        let sum = f64::from(value * degree * weight);
        total += sum;
        of_uncounted += if weight > 1.0 { sum * (1.0 - alignment.coverage) } else { 0.0 };
    }
    let uncounted = side.row_keys.iter().filter(|&&key| key as usize > alignment.len()).count();
    let mean = (of_uncounted * sample.fraction() / uncounted.max(1) as f64) as f32;
    let most = || values.iter().copied().fold(0.0, f32::max);
    values.extend([0.0, if mean > 0.0 { mean.min(most()) } else { 0.0 }]);
    let weights = side.row_keys.iter().map(|&key| values[key as usize]).collect();
    let share = total / sample.population();
    Passing { share, ..Passing::new(id, sample.len(), None, Some(weights)) }
}

/// For each key, its chance of a row that passes on one side of a junction, and how many it has.
fn by_keys(
    context: &Context,
    junction: &Junction,
    side: usize,
    passing: &Passing,
) -> Vec<[f32; 2]> {
    let alignment = junction.alignment(context);
    let (aligned, sample) = (&alignment.sides[side], junction.keys[side].sample());
    // A row that is seen to pass does so for certain, if all could be tested on it.
    let is_plain = passing.weights.is_none() && passing.is_tested;
    let scale = passing.scale() as f32;
    let own_scale = if is_plain { 1.0 } else { scale };
    let [mut sums, mut misses] = [0.0, 1.0].map(|start| vec![start; alignment.len() + 2]);
    let mut passed = 0;
    passing.for_each(sample.len(), |row, weight| {
        let key = aligned.row_keys[row] as usize;
        sums[key] += weight;
        misses[key] *= (1.0 - weight * own_scale).max(0.0);
        passed += usize::from(weight > 0.0);
    });
    let of_sampled = |sum: f32, miss: f32| [1.0 - miss, sum * own_scale];
    if sample.is_whole() {
        let keys = izip!(sums, misses).take(alignment.len());
        return keys.map(|(sum, miss)| of_sampled(sum, miss)).collect();
    }
    let (bins, mut rows) = (junction.bins(context), vec![0.0; sums.len()]);
    aligned.row_keys.iter().for_each(|&key| rows[key as usize] += 1.0);
    let (key_bins, bin_rates) = (&bins.key_bins, prior_rates(bins, &bins.sides[side], passing));
    let each = (passing.share * sample.len() as f64 / passed.max(1) as f64) as f32;
    let each = if is_plain { 1.0 } else { each.max(1.0) };
    let flat = if passing.mean == 0.0 { passing.share as f32 } else { 1.0 };
    let expected =
        key_bins.iter().map(|&bin| bin_rates.get(usize::from(bin)).map_or(0.0, |rate| rate * flat));
    let (expected, rates) =
        (expected.collect_vec(), izip!(&sums, &rows).map(|(sum, rows)| sum / rows).collect_vec());
    let strength = prior_strength(&rows, &rates, &expected, passing.typical_weight() as f32);
    let of_key = |(&degree, rows, sum, miss, expected): (&f32, f32, f32, f32, f32)| {
        let (unseen, worth) = (degree - rows, rows + strength);
        if unseen <= 0.0 {
            return of_sampled(sum, miss);
        }
        let rate =
            if passing.is_even() { scale } else { scale * (sum + strength * expected) / worth };
        let tries = if passing.is_even() {
            unseen
        } else {
            1.0 + worth * ((unseen - 1.0) / (worth + 1.0)).ln_1p()
        };
        [1.0 - miss * (1.0 - rate / each).max(0.0).powf(tries), sum * own_scale + unseen * rate]
    };
    izip!(&aligned.degrees, rows, sums, misses, expected).map(of_key).collect()
}
