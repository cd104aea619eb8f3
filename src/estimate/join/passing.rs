//! Infers, from a table's sample, how many of each join key's rows pass its filter.
//!
//! Most keys have few sampled rows, or none. So a key's own rows are drawn toward what is expected
//! of keys like it: those of like degree, and those close to it in order.

use itertools::{Itertools, izip};

use crate::stats::{Alignment, Side};

/// A group's rate is drawn toward that of the group below with the weight of this many hits.
const GROUP_STRENGTH: f64 = 3.0;

/// What is known of each key's rows in one table.
pub struct Passing<'a> {
    side: &'a Side,
    /// The sum over its sampled rows, and the mean that is expected of the others.
    seen: Vec<f32>,
    rate: Vec<f32>,
}

/// The sampled rows of one key.
struct Sampled {
    at: usize,
    rows: f64,
    sum: f64,
    squares: f64,
}

impl<'a> Passing<'a> {
    pub fn all(side: &'a Side) -> Self {
        Self { side, seen: side.sampled.clone(), rate: vec![1.0; side.counts.len()] }
    }

    /// Each sampled row has one of the `values`: 0 if it fails, and else how often it counts. Before
    /// looking, `share` of the rows are expected to pass, and to count `scale` times each. Only the
    /// keys that are `admitted` are evidence.
    pub fn infer(
        alignment: &Alignment,
        side: &'a Side,
        admitted: &[f32],
        values: &[f32],
        share: f64,
        scale: f64,
    ) -> Self {
        let keys = side.counts.len();
        let (mut seen, mut squares) = (vec![0.0_f32; keys + 1], vec![0.0_f32; keys + 1]);
        for (&key, &value) in side.row_keys.iter().zip(values) {
            seen[key as usize] += value;
            squares[key as usize] += value * value;
        }
        seen.truncate(keys);
        let sampled = (0..keys).filter(|&at| admitted[at] > 0.0 && side.sampled[at] > 0.0);
        let sampled = sampled.map(|at| Sampled {
            at,
            rows: side.sampled[at].into(),
            sum: seen[at].into(),
            squares: squares[at].into(),
        });
        let sampled = sampled.collect_vec();

        let by_group = group_rates(alignment, &sampled, share, scale);
        let of_group = |at: usize| by_group[usize::from(alignment.groups[at])];
        let lifts = stretch_lifts(alignment, &sampled, of_group);
        let most = values.iter().copied().fold(scale as f32, f32::max);
        let expected = |at: usize| {
            ((of_group(at) * lifts[usize::from(alignment.stretches[at])]) as f32).min(most)
        };
        let strength = (1.0 / likeness(&sampled, |at| expected(at).into()) - 1.0) as f32;
        let rate = (0..keys)
            .map(|at| (seen[at] + strength * expected(at)) / (side.sampled[at] + strength))
            .collect();
        Self { side, seen, rate }
    }

    /// For each key: the sum over its sampled rows, its other rows, and their expected mean.
    pub fn keys(&self) -> impl Iterator<Item = (f32, f32, f32)> {
        let unseen = self
            .side
            .counts
            .iter()
            .zip(&self.side.sampled)
            .map(|(all, sampled)| (all - sampled).max(0.0));
        izip!(self.seen.iter().copied(), unseen, self.rate.iter().copied())
    }
}

/// The mean value in each group of keys, drawn toward that of the group below.
fn group_rates(
    alignment: &Alignment,
    sampled: &[Sampled],
    share: f64,
    scale: f64,
) -> [f64; Alignment::GROUPS] {
    let (mut groups, mut all) = ([(0.0, 0.0); Alignment::GROUPS], (0.0, 0.0));
    for key in sampled {
        for totals in [&mut groups[usize::from(alignment.groups[key.at])], &mut all] {
            *totals = (totals.0 + key.rows, totals.1 + key.sum);
        }
    }
    let prior_rows = GROUP_STRENGTH / share.max(1e-30);
    let drawn =
        |(rows, sum): (f64, f64), toward: f64| (sum + prior_rows * toward) / (rows + prior_rows);
    let mut below = drawn(all, share * scale);
    groups.map(|group| {
        below = drawn(group, below);
        below
    })
}

/// How many times what its groups predict each stretch of keys has. The lifts are drawn toward 1 by
/// how much of their spread chance explains (empirical Bayes), so where order tells nothing they are 1.
fn stretch_lifts(
    alignment: &Alignment,
    sampled: &[Sampled],
    of_group: impl Fn(usize) -> f64,
) -> [f64; Alignment::STRETCHES] {
    let (mut stretches, mut noise) = ([(0.0, 0.0); Alignment::STRETCHES], 0.0);
    for key in sampled {
        let (due, stretch) =
            (key.rows * of_group(key.at), &mut stretches[usize::from(alignment.stretches[key.at])]);
        *stretch = (stretch.0 + key.sum, stretch.1 + due);
        noise += (key.sum - due).powi(2);
    }
    let total = |part: fn(&(f64, f64)) -> f64| stretches.iter().map(part).sum::<f64>();
    let variance =
        (total(|(found, due)| (found - due).powi(2)) - noise) / total(|(_, due)| due * due);
    let strength = noise / total(|(_, due)| *due) / variance;
    stretches.map(|(found, due)| {
        if strength > 0.0 && strength.is_finite() {
            (found + strength) / (due + strength)
        } else {
            1.0
        }
    })
}

/// The correlation between two rows of one key, by the method of moments.
fn likeness(sampled: &[Sampled], expected: impl Fn(usize) -> f64) -> f64 {
    let (mut variance, mut rows, mut covariance, mut paired) = (0.0, 0.0, 0.0, 0.0);
    for key in sampled {
        let mean = expected(key.at);
        let spread = key.squares - 2.0 * mean * key.sum + key.rows * mean * mean;
        (variance, rows) = (variance + spread, rows + key.rows);
        // Each key weighs as its rows do, and not as their pairs, so that no one heavy key decides.
        if key.rows > 1.0 {
            covariance += ((key.sum - key.rows * mean).powi(2) - spread) / (key.rows - 1.0);
            paired += key.rows;
        }
    }
    let likeness = (covariance / paired) / (variance / rows);
    if likeness.is_nan() { 0.5 } else { likeness.clamp(0.01, 0.999) }
}
