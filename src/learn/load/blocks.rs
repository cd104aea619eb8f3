//! Scales the counts of a sample of blocks up to the whole table.
//!
//! Rows that lie together are alike, so a block is one observation however many rows it has. What counts is in how
//! many blocks a value was seen (Chaudhuri, Das and Srivastava, 2004), and how many blocks reach into a range.

use itertools::Itertools;
use rand::Rng;

use super::tally::Tally;
use crate::stats::{Cells, CommonValue, Frequencies, Histogram, KeyCounts};
use crate::types::{Cell, Interval};

/// A bucket has rows of this many blocks, so that its count is right to some 10 %.
const BLOCKS_PER_BUCKET: f64 = 64.0;
/// The spread of one block in so many is measured.
const MEASURED_EVERY: usize = 32;
/// A value is counted on its own from the first of these numbers of blocks if it stands out, and from the second
/// in any case. Its count is then right to a third, and to a tenth.
const COMMON_FROM: (f64, f64) = (10.0, 100.0);
/// The keys' counts are taken for complete if the sample has seen this share of the values.
const NEARLY_ALL: f64 = 0.98;

/// How one column's values lie in the sampled blocks.
pub struct BlockTally {
    /// Of each block's distinct values.
    sightings: Tally,
    /// The middle half of some blocks' values.
    middles: Vec<Interval>,
    blocks: usize,
}

/// A column as the whole table is taken to have it.
pub struct ScaledUp {
    pub cells: Cells,
    pub keys: KeyCounts,
    pub most_buckets: usize,
}

impl BlockTally {
    pub fn new(limit: usize) -> Self {
        Self { sightings: Tally::new(limit), middles: Vec::new(), blocks: 0 }
    }

    pub fn add(&mut self, block: &[Cell], rng: &mut impl Rng) {
        let sorted = block.iter().flatten().sorted_unstable().collect_vec();
        if sorted.is_empty() {
            return;
        }
        if self.blocks.is_multiple_of(MEASURED_EVERY) {
            let [low, high] = [1, 3].map(|quarter| sorted[quarter * sorted.len() / 4]);
            self.middles.push(Interval { low: low.clone(), high: high.next() });
        }
        self.blocks += 1;
        self.sightings.add(&sorted.into_iter().dedup().cloned().map(Some).collect_vec(), rng);
    }

    /// `cells` and `keys` are those of the sampled rows, which are a `share` of all.
    pub fn scale_up(
        self,
        (mut cells, keys): (Cells, KeyCounts),
        share: f64,
        rng: &mut impl Rng,
    ) -> ScaledUp {
        let (sightings, by_value) = self.sightings.finish(cells.kind, rng);
        let (sightings, sampled) = (Histogram::from(sightings), Histogram::from(cells.clone()));
        let (rows, blocks) = (sampled.total() - sampled.nulls, self.blocks as f64);
        let frequencies = Frequencies::from_iter(by_value.counts.iter().map(|&it| it as usize));
        let (seen, all) = (by_value.distinct(), frequencies.distinct(share) / by_value.coverage());

        let mean = sightings.total() / seen.max(1.0);
        let least = (mean + 4.0 * mean.sqrt()).clamp(COMMON_FROM.0, COMMON_FROM.1);
        cells.demote(|CommonValue { key, .. }| {
            sightings.find_common(key).is_ok_and(|at| sightings.common[at].rows >= least)
        });
        cells.counts_mut().for_each(|rows| *rows /= share);
        cells.fill_gaps(all);

        let overlap = overlap(&sampled, &self.middles, blocks);
        let design_effect =
            (rows / sightings.total().max(1.0)).max(rows / blocks.max(1.0) / overlap);
        cells.grain = design_effect.max(1.0) * (1.0 - share) / share;
        ScaledUp {
            keys: KeyCounts { is_incomplete: seen < NEARLY_ALL * all, ..keys.scaled(1.0 / share) },
            most_buckets: (blocks * overlap / BLOCKS_PER_BUCKET).ceil().max(1.0) as usize,
            cells,
        }
    }
}

/// How many blocks reach over the same values: 1 if the table is in the column's order, and all if its values lie
/// at random. The median share of the rows that lie within a block's middle half is then half of that.
///
/// ```text
/// overlap = 2 · that share · blocks
/// ```
fn overlap(sampled: &Histogram, middles: &[Interval], blocks: f64) -> f64 {
    let within = middles.iter().map(|middle| sampled.rows_within(std::slice::from_ref(middle)));
    let median = within.sorted_by(f64::total_cmp).nth(middles.len() / 2).unwrap_or(0.0);
    (2.0 * median / (sampled.total() - sampled.nulls).max(1.0) * blocks).max(1.0)
}
