//! Infers, from a table's sample, how many of each join key's rows pass its filter.
//!
//! Most keys have few sampled rows, or none. So a key's own rate is shrunk toward what is expected of
//! keys like it: those of like degree (its class), and those close to it in order (its segment). This
//! is a hierarchical model, fitted by empirical Bayes. For a key with c rows, n of them sampled and h
//! of those passing:
//!
//! ```text
//! expected = the class's rate · the segment's lift
//! rate     = (h + s · expected) / (n + s),  with s = 1/ρ − 1
//! rows     = h + (c − n) · rate
//! ```
//!
//! ρ is the intraclass correlation of a key's rows. The keys of a block share their class and their
//! segment, so all arithmetic here is on whole blocks.

use itertools::izip;
use wide::{CmpGt, f32x8 as Block};

use crate::stats::{AlignedColumn, Alignment, Mask, vectorised};

/// A class's rate is drawn toward that of the class below with the weight of this many hits.
/// Empirical: ±11 %.
const CLASS_STRENGTH: f64 = 3.0;

#[inline(always)]
fn block_of(values: &[f32], at: usize) -> Block {
    Block::new(values.as_chunks().0[at])
}

/// What is known of each key's rows in one table.
pub struct KeyPassRates<'a> {
    side: &'a AlignedColumn,
    /// The sum over each key's sampled rows. `None` if each of them counts once.
    seen: Option<Vec<f32>>,
    /// For each block, the mean that is expected of a key before its own rows are looked at.
    expected: Vec<f32>,
    /// How many of its own rows that is worth.
    strength: f32,
}

/// For each key, the sum of the values of its sampled rows that pass, and that of their squares.
pub struct KeySums {
    values: Vec<f32>,
    /// `None` if they are the same, as when each value is 0 or 1.
    squares: Option<Vec<f32>>,
    greatest: f32,
}

impl KeySums {
    /// Each row that passes counts once.
    pub fn of_rows(side: &AlignedColumn, passing: &Mask) -> Self {
        let rows = side.row_keys.len();
        // Most filters keep nearly all rows or nearly none, so only the fewer are visited.
        let (mut values, mut fewer, mut step) =
            (vec![0.0; side.sampled.len() + 1], Mask::all(rows), 1.0);
        if 2 * passing.count() > rows {
            values[..side.sampled.len()].copy_from_slice(&side.sampled);
            fewer.remove_all(passing);
            step = -1.0;
        } else {
            fewer.clone_from(passing);
        }
        fewer.rows().for_each(|row| values[side.row_keys[row] as usize] += step);
        values.pop();
        Self { values, squares: None, greatest: 1.0 }
    }

    /// Each row counts as often as its weight says, which is 0 if it fails.
    pub fn of_weights(side: &AlignedColumn, weights: &[f32]) -> Self {
        let mut sums = vec![[0.0; 2]; side.sampled.len() + 1];
        for (&key, &weight) in side.row_keys.iter().zip(weights) {
            let [sum, squares] = &mut sums[key as usize];
            (*sum, *squares) = (*sum + weight, *squares + weight * weight);
        }
        sums.pop();
        // Floats that are not negative order as their bits do, and those vectorise.
        let greatest =
            f32::from_bits(weights.iter().map(|weight| weight.to_bits()).max().unwrap_or(0));
        let [values, squares] = [0, 1].map(|at| sums.iter().map(|sums| sums[at]).collect());
        Self { values, squares: Some(squares), greatest }
    }
}

/// The sampled rows of a block's keys. Those of a key that is not admitted are left out.
struct SampledBlock {
    rows: Block,
    sum: Block,
    squares: Block,
}

impl<'a> KeyPassRates<'a> {
    pub fn all(side: &'a AlignedColumn) -> Self {
        Self { side, seen: None, expected: Vec::new(), strength: 0.0 }
    }

    /// Before looking, `share` of the rows are expected to pass, and to count `scale` times each.
    /// Only the keys that are `admitted` are evidence.
    pub fn infer(
        alignment: &Alignment,
        side: &'a AlignedColumn,
        admitted: &[f32],
        sums: KeySums,
        share: f64,
        scale: f64,
    ) -> Self {
        let sample = KeySample { alignment, side, admitted, sums: &sums };
        let (expected, intraclass_correlation) = vectorised(
            #[inline(always)]
            || {
                let by_class = sample.class_rates(share, scale);
                let lifts = sample.segment_lifts(&by_class);
                let most = sums.greatest.max(scale as f32);
                let of_block = |&[class, segment]: &[u8; 2]| {
                    (by_class[usize::from(class)] * lifts[usize::from(segment)]).min(most)
                };
                let expected: Vec<_> = alignment.blocks.iter().map(of_block).collect();
                let intraclass_correlation = sample.intraclass_correlation(&expected);
                (expected, intraclass_correlation)
            },
        );
        Self {
            side,
            seen: Some(sums.values),
            expected,
            strength: (1.0 / intraclass_correlation - 1.0) as f32,
        }
    }

    /// For each key of a block: the sum over its sampled rows, its other rows, and their expected mean.
    #[inline(always)]
    fn block(&self, at: usize) -> [Block; 3] {
        let sampled = block_of(&self.side.sampled, at);
        let unseen = (block_of(&self.side.counts, at) - sampled).fast_max(Block::ZERO);
        let Some(seen) = &self.seen else { return [sampled, unseen, Block::splat(1.0)] };
        let (seen, prior) = (block_of(seen, at), self.strength * self.expected[at]);
        [seen, unseen, (seen + prior) / (sampled + self.strength)]
    }

    /// Multiplies each key's number by its rows that are expected to pass.
    pub fn scale(&self, numbers: &mut [f32]) {
        for (at, numbers) in numbers.as_chunks_mut().0.iter_mut().enumerate() {
            let [seen, unseen, rate] = self.block(at);
            *numbers = (Block::new(*numbers) * (seen + unseen * rate))
                .min(Block::splat(f32::MAX))
                .to_array();
        }
    }

    pub fn keys(&self) -> impl Iterator<Item = (f32, f32, f32)> {
        (0..self.side.counts.len() / Alignment::BLOCK).flat_map(|at| {
            let [seen, unseen, rate] = self.block(at);
            izip!(seen.to_array(), unseen.to_array(), rate.to_array())
        })
    }
}

struct KeySample<'a> {
    alignment: &'a Alignment,
    side: &'a AlignedColumn,
    admitted: &'a [f32],
    sums: &'a KeySums,
}

impl KeySample<'_> {
    #[inline(always)]
    fn block(&self, at: usize) -> SampledBlock {
        let admitted = block_of(self.admitted, at).cmp_gt(Block::ZERO);
        let [rows, sum, squares] = [
            &self.side.sampled,
            &self.sums.values,
            self.sums.squares.as_ref().unwrap_or(&self.sums.values),
        ];

        SampledBlock {
            rows: block_of(rows, at) & admitted,
            sum: block_of(sum, at) & admitted,
            squares: block_of(squares, at) & admitted,
        }
    }

    /// The mean value in each degree class. Neighbouring classes are assumed alike, so each is shrunk
    /// toward the one below, and the first toward the whole table:
    ///
    /// ```text
    /// rate = (sum + m · rate below) / (rows + m),  with m = CLASS_STRENGTH / share
    /// ```
    #[inline(always)]
    fn class_rates(&self, share: f64, scale: f64) -> [f32; Alignment::DEGREE_CLASSES] {
        let mut classes = [(Block::ZERO, Block::ZERO); Alignment::DEGREE_CLASSES];
        for (at, &[class, _]) in self.alignment.blocks.iter().enumerate() {
            let (keys, totals) = (self.block(at), &mut classes[usize::from(class)]);
            *totals = (totals.0 + keys.rows, totals.1 + keys.sum);
        }
        let classes =
            classes.map(|(rows, sum)| (f64::from(rows.reduce_add()), f64::from(sum.reduce_add())));
        let all = classes.iter().fold((0.0, 0.0), |all, class| (all.0 + class.0, all.1 + class.1));
        let prior_rows = CLASS_STRENGTH / share.max(1e-30);
        let drawn = |(rows, sum): (f64, f64), toward: f64| {
            (sum + prior_rows * toward) / (rows + prior_rows)
        };
        let mut below = drawn(all, share * scale);
        classes.map(|class| {
            below = drawn(class, below);
            below as f32
        })
    }

    /// How many times what its classes predict each segment has.
    ///
    /// A segment has found f where d was due. The true lifts are assumed to scatter around 1 with a
    /// variance τ², which is what chance leaves unexplained (the method of moments). Each is shrunk
    /// toward 1 as in a gamma–Poisson model, so where order tells nothing they are all 1.
    ///
    /// ```text
    /// noise = Σ over keys (f − d)²
    /// τ²    = (Σ over segments (f − d)² − noise) / Σ d²
    /// lift  = (f + k) / (d + k),  with k = noise / Σ d / τ²
    /// ```
    #[inline(always)]
    fn segment_lifts(&self, by_class: &[f32]) -> [f32; Alignment::SEGMENTS] {
        let (mut segments, mut noise) =
            ([(Block::ZERO, Block::ZERO); Alignment::SEGMENTS], Block::ZERO);
        for (at, &[class, segment]) in self.alignment.blocks.iter().enumerate() {
            let (keys, totals) = (self.block(at), &mut segments[usize::from(segment)]);
            let due = keys.rows * by_class[usize::from(class)];
            *totals = (totals.0 + keys.sum, totals.1 + due);
            noise += (keys.sum - due) * (keys.sum - due);
        }
        let segments = segments
            .map(|(found, due)| (f64::from(found.reduce_add()), f64::from(due.reduce_add())));
        let (noise, total) = (f64::from(noise.reduce_add()), |part: fn(&(f64, f64)) -> f64| {
            segments.iter().map(part).sum::<f64>()
        });
        let variance =
            (total(|(found, due)| (found - due).powi(2)) - noise) / total(|(_, due)| due * due);
        let strength = noise / total(|(_, due)| *due) / variance;
        segments.map(|(found, due)| match strength > 0.0 && strength.is_finite() {
            true => ((found + strength) / (due + strength)) as f32,
            false => 1.0,
        })
    }

    /// The correlation ρ between two rows of one key, by the method of moments. With e a row's
    /// deviation from what is expected, and n the sampled rows of its key:
    ///
    /// ```text
    /// covariance = Σ over keys with n > 1 of ((Σe)² − Σe²) / (n − 1), over their Σ n
    /// ρ          = covariance / mean(e²)
    /// ```
    #[inline(always)]
    fn intraclass_correlation(&self, expected: &[f32]) -> f64 {
        let [mut variance, mut rows, mut covariance, mut paired] = [Block::ZERO; 4];
        for (at, &mean) in expected.iter().enumerate() {
            let keys = self.block(at);
            let spread = keys.squares - keys.sum * (2.0 * mean) + keys.rows * (mean * mean);
            (variance, rows) = (variance + spread, rows + keys.rows);
            // Each key weighs as its rows do, and not as their pairs, so that no one heavy key decides.
            let excess = keys.sum - keys.rows * mean;
            let has_pairs = keys.rows.cmp_gt(Block::ONE);
            covariance += ((excess * excess - spread) / (keys.rows - 1.0)) & has_pairs;
            paired += keys.rows & has_pairs;
        }
        let intraclass_correlation = f64::from(
            (covariance.reduce_add() / paired.reduce_add())
                / (variance.reduce_add() / rows.reduce_add()),
        );
        if intraclass_correlation.is_nan() {
            0.5
        } else {
            intraclass_correlation.clamp(0.01, 0.999)
        }
    }
}
