//! How one input's rows fare in a filter, or in all that is joined to them on one side.
//!
//! Exact counts carry the size of each such factor, and the sample only tells how they go together.

use std::rc::Rc;

use itertools::Itertools;

use crate::error::Result;
use crate::estimate::context::{Context, Filter, work_id};
use crate::query::Predicate;
use crate::stats::{JoinKey, Link, Mask, Sample};

/// Each row has a value: 0 if it fails, and else how many times it counts.
#[derive(Debug, Clone)]
pub struct Passing {
    pub id: u64,
    /// The sampled rows that may pass. `None` if all may.
    pub mask: Option<Rc<Mask>>,
    /// The value of each of those, up to a common factor. `None` if they are all 1.
    pub weights: Option<Rc<[f32]>>,
    /// The mean of those weights over the sample, and that of their squares.
    pub mean: f64,
    pub mean_square: f64,
    /// The mean value over the whole table, as well as it is known.
    pub share: f64,
    /// Whether every condition could be tested on the rows. Those that could not have passed them all.
    pub is_tested: bool,
    /// The filter that it comes from, if that is all.
    pub filter: Option<Rc<Filter>>,
}

impl Passing {
    pub const ALL: Self = Self {
        id: 0,
        mask: None,
        weights: None,
        mean: 1.0,
        mean_square: 1.0,
        share: 1.0,
        is_tested: true,
        filter: None,
    };

    /// With the sample's own mean as its share.
    pub fn new(id: u64, rows: usize, mask: Option<Rc<Mask>>, weights: Option<Rc<[f32]>>) -> Self {
        let passing = mask.as_ref().map_or(rows, |mask| mask.count());
        let [sum, squares] = match (&mask, &weights) {
            (_, None) => [passing as f64; 2],
            (None, Some(weights)) => Mask::all(rows).power_sums(weights),
            (Some(mask), Some(weights)) => mask.power_sums(weights),
        };
        let (mean, mean_square) = (sum / rows as f64, squares / rows as f64);
        Self {
            id,
            mask: mask.filter(|_| passing < rows),
            weights,
            mean,
            mean_square,
            share: mean,
            is_tested: true,
            filter: None,
        }
    }

    /// From each row's value. Where those are all 0 or 1 they are kept as bits, which are far quicker to use.
    pub fn of_values(id: u64, values: Rc<[f32]>) -> Self {
        let mask = Mask::of(&values, |value| *value > 0.0);
        let are_bits = mask == Mask::of(&values, |value| *value == 1.0);
        Self::new(id, values.len(), Some(mask.into()), (!are_bits).then_some(values))
    }

    pub fn of_filter(context: &Context, filter: &Rc<Filter>, sample: &Sample) -> Result<Rc<Self>> {
        let id = work_id(("passing", filter.id));
        context.once(id, 0, || {
            if filter.predicate == Predicate::TRUE {
                return Ok(Self::ALL);
            }
            let mut passing = Self::new(id, sample.len(), filter.mask(context), None);
            passing.filter = Some(filter.clone());
            passing.is_tested = filter.predicate.is_evaluable();
            if !(sample.is_whole() && passing.is_tested) {
                let rows = context.table(filter.input).rows();
                passing.share = filter.answer(context)?.rows / rows.max(1.0);
            }
            Ok(passing)
        })
    }

    /// The rows of a sample, each faring as its partner along a link does. The partners' degrees give the
    /// share. Where some of those were not counted, the sample corrects it.
    pub fn through(context: &Context, id: u64, keys: [&JoinKey; 2], partners: &Self) -> Self {
        let (link, sample) =
            (context.catalog.join_cache().link(keys[0], keys[1]), keys[0].sample());
        let mask = partners.referring_by_ranges(context, keys, &link);
        let mask = mask.unwrap_or_else(|| link.referring_to(partners.mask.as_deref()));
        let weights = partners.weights.as_ref();
        let weights =
            weights.map(|it| link.weights_of(sample.len(), partners.mask.as_deref(), it).into());
        let rows = Self::new(id, sample.len(), Some(mask.into()), weights);
        let (size, mut share) = (sample.len() as f64, rows.mean);
        if !sample.is_whole() {
            let (found, due) = (size * rows.mean, partners.sum(&link.degrees) * sample.fraction());
            let spread = (1.0 - sample.fraction()) * (rows.typical_weight() - rows.mean).max(0.0);
            share = if link.is_exact { due } else { shrunk(found, due, found.max(due) * spread) }
                / size;
        }
        Self { share: share * partners.scale(), is_tested: partners.is_tested, ..rows }
    }

    /// The rows that refer to these, if these are ranges of columns that are indexed along the link.
    fn referring_by_ranges(
        &self,
        context: &Context,
        keys: [&JoinKey; 2],
        link: &Link,
    ) -> Option<Mask> {
        let (parts, cache) =
            (self.filter.as_ref()?.predicate.conjuncts(), context.catalog.join_cache());
        // Sets sort first among the parts of a conjunction.
        matches!(parts.last()?, Predicate::Within(..)).then_some(())?;
        parts.iter().try_fold(link.referring_to(None), |mut mask, part| {
            let Predicate::Within(column, set) = part else { return None };
            let linked = cache
                .linked_column(keys, *column, || link.has_paid_for_index(*column, self.mean))?;
            linked.keep_in(&keys[1].sample().column(*column).select(set), &mut mask);
            Some(mask)
        })
    }

    /// The sum over the sampled rows of each one's weight times its amount.
    fn sum(&self, amounts: &[f32]) -> f64 {
        let mask = self.mask.clone().unwrap_or_else(|| Mask::all(amounts.len()).into());
        let Some(weights) = &self.weights else { return mask.power_sums::<1>(amounts)[0] };
        let mut sum = 0.0;
        mask.for_each(|row| sum += f64::from(amounts[row] * weights[row]));
        sum
    }

    /// Whether the sample sees no difference between its rows.
    pub fn is_even(&self) -> bool {
        self.mask.is_none() && self.weights.is_none()
    }

    /// Visits each of a sample's so many rows that may pass, with its weight.
    pub fn for_each(&self, rows: usize, mut visit: impl FnMut(usize, f32)) {
        let visit = |row| visit(row, self.weights.as_ref().map_or(1.0, |weights| weights[row]));
        match &self.mask {
            Some(mask) => mask.for_each(visit),
            None => (0..rows).for_each(visit),
        }
    }

    pub fn weight(&self, row: usize) -> f32 {
        match self.mask.as_ref().is_none_or(|mask| mask.contains(row)) {
            true => self.weights.as_ref().map_or(1.0, |weights| weights[row]),
            false => 0.0,
        }
    }

    /// The factor that turns a weight into a value.
    pub fn scale(&self) -> f64 {
        if self.mean > 0.0 { self.share / self.mean } else { 1.0 }
    }

    /// The weight of a typical row that passes: Σ w² / Σ w.
    pub fn typical_weight(&self) -> f64 {
        if self.mean > 0.0 { self.mean_square / self.mean } else { 1.0 }
    }

    /// The product of several factors on one input's rows. Among the sample's n rows, which are a share
    /// f of the table, independent factors with the means mᵢ would give d = n · Π mᵢ. Then:
    ///
    /// ```text
    /// share = Π shareᵢ · shrunk(the sum that is found, d) / d
    /// ```
    pub fn product(context: &Context, sample: &Sample, factors: &[Rc<Self>]) -> Result<Rc<Self>> {
        let factors = || factors.iter().filter(|factor| factor.id != Self::ALL.id);
        if let Ok(only) = factors().at_most_one() {
            return Ok(only.cloned().unwrap_or_else(|| Self::ALL.into()));
        }
        let id = factors().fold(0, |id, factor| work_id(("product", id, factor.id)));
        let weighted = factors().filter(|factor| factor.weights.is_some()).count();
        context.once(id, sample.len() / 8 + 4 * sample.len() * usize::from(weighted > 1), || {
            let mask =
                factors().filter_map(|factor| factor.mask.clone()).reduce(|mut all, mask| {
                    Rc::make_mut(&mut all).keep_only(&mask);
                    all
                });
            let weights = factors().filter_map(|factor| factor.weights.clone());
            let weights = weights.reduce(|a, b| a.iter().zip(&*b).map(|(a, b)| a * b).collect());
            let product = Self::new(id, sample.len(), mask, weights);
            let moments = factors().map(|factor| [factor.mean, factor.mean_square]);
            let lift = Dependence::new(sample.len() as f64, product.mean, moments)
                .lift(1.0 - sample.fraction(), product.typical_weight());
            let share = factors().map(|factor| factor.share).product::<f64>() * lift;
            let is_tested = factors().all(|factor| factor.is_tested);
            Ok(Self { share: share.min(f64::MAX), is_tested, ..product })
        })
    }
}

/// What some sampled rows show of the product of several factors.
pub struct Dependence {
    /// The sum of the product over them, and what independence would make it.
    pub found: f64,
    pub due: f64,
    /// The variance of the first about the second.
    variance: f64,
}

impl Dependence {
    /// From the product's mean over n rows, and each factor's mean m and mean square q. Since the due
    /// comes from the same rows, only the factors' interaction varies:
    ///
    /// ```text
    /// variance = n · (Π qᵢ − Π mᵢ² · (1 + Σ (qᵢ / mᵢ² − 1)))
    /// ```
    pub fn new(rows: f64, mean: f64, moments: impl Iterator<Item = [f64; 2]>) -> Self {
        let (mut means, mut squares, mut alone) = (1.0, 1.0, 1.0);
        for [mean, square] in moments {
            (means, squares, alone) =
                (means * mean, squares * square, alone + square / (mean * mean) - 1.0);
        }
        let variance = (rows * (squares - means * means * alone)).max(0.0);
        Self { found: rows * mean, due: rows * means, variance }
    }

    /// The factor by which the product exceeds its due. The variance is `doubt` times that of independent
    /// draws, and a row that passes has about the weight `unit`.
    pub fn lift(&self, doubt: f64, unit: f64) -> f64 {
        // Where more is found than was due, chance has that much more to do with it.
        let variance = self.variance
            + (self.found - self.due).max(0.0) * unit * f64::from(self.found > 2.0 * self.due);
        // A factor that nearly every row passes leaves little variance. Still, a few rows that all fail it are few.
        let least = self.due.min(0.5 * unit * doubt.min(1.0));
        match self.due > 0.0 {
            true => shrunk(self.found, self.due, doubt * variance).max(least) / self.due,
            false => 1.0,
        }
    }
}

/// A count that was found, drawn toward its due by as much as chance can explain. This is an
/// empirical Wiener rule: no difference within one standard deviation, and nearly all of a large one.
///
/// ```text
/// shrunk = due + (found − due) · max(0, 1 − (variance / (found − due)²)²)
/// ```
///
/// To find nothing is no proof that there is nothing, so it stays above half of one hit.
pub fn shrunk(found: f64, due: f64, variance: f64) -> f64 {
    let chance = variance / (found - due).powi(2);
    let kept = (1.0 - chance * chance).max(0.0);
    (due + (found - due) * kept).max(due.min(0.5 * variance / due))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn two_sampled_rows_that_fail_what_nearly_all_pass_leave_half_a_row() {
        let moments = [[2.0 / 6000.0; 2], [0.9997; 2]];
        let dependence = Dependence::new(6000.0, 0.0, moments.into_iter());
        assert_eq!((100.0 * dependence.lift(1.0, 1.0)).round(), 25.0);
        assert_eq!(dependence.lift(0.0, 1.0), 0.0);
    }
}
