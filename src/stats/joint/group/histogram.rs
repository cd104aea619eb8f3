//! What every kind shares: its boxes, how they answer, and how feedback refines them.

use itertools::Itertools;

use super::cuboid::{Cuboid, Measure};
use super::kind::GroupKind;
use super::{build, grid, holes};
use crate::stats::feedback::ChallengerScore;
use crate::stats::histogram::Histogram;
use crate::stats::joint::axis::Axis;
use crate::stats::sample::Sample;
use crate::stats::work::Work;

/// A column of the table, and the share of each of its bins that a query keeps.
pub type Overlap = (usize, Vec<f64>);

/// Some columns, and boxes that part the table's rows among their bins.
#[derive(Debug, Clone, PartialEq)]
pub struct Group {
    /// Ascending.
    pub columns: Vec<usize>,
    pub kind: GroupKind,
    pub most_buckets: usize,
    pub axes: Vec<Axis>,
    pub space: Measure,
    /// Their shares add up to one.
    pub boxes: Vec<Cuboid>,
    /// Of its estimates over those of the mixture.
    pub record: ChallengerScore,
    /// The reports on it, ever and when it was last laid out.
    pub reports: u64,
    pub laid_out_at: u64,
}

impl Group {
    pub const MOST_COLUMNS: usize = 32;

    /// A group that has yet to be laid out.
    pub fn new(columns: Vec<usize>, kind: GroupKind, most_buckets: usize) -> Self {
        Self {
            columns,
            kind,
            most_buckets,
            axes: Vec::new(),
            space: Measure::new(None::<[f64; 0]>),
            boxes: Vec::new(),
            record: ChallengerScore::default(),
            reports: 0,
            laid_out_at: 0,
        }
    }

    /// The memory of one bucket on so many columns.
    pub fn bucket_bytes(columns: usize) -> usize {
        size_of::<Cuboid>() + 2 * columns
    }

    /// The most bins of each column. With these, the axes take less memory than the boxes.
    pub fn most_bins(&self) -> usize {
        (self.most_buckets / self.columns.len()).clamp(4, 200)
    }

    /// Starts afresh on new axes, each with its column's own histogram.
    pub fn lay_out(&mut self, axes: Vec<(Axis, &Histogram)>, sample: Option<&Sample>) {
        /// No bin weighs less, so that feedback can find rows anywhere.
        const LEAST_WEIGHT: f64 = 1e-7;
        self.space = Measure::new(axes.iter().map(|(axis, fine)| {
            let weights =
                axis.shares(fine).into_iter().map(|share| f64::from(share) + LEAST_WEIGHT);
            let total: f64 = weights.clone().sum();
            weights.map(move |weight| weight / total)
        }));
        self.axes = axes.into_iter().map(|(axis, _)| axis).collect();
        let binned = sample.filter(|_| !self.kind.learns()).map_or(Vec::new(), |sample| {
            sample.binned(self.columns.iter().copied().zip(&self.axes))
        });
        let (rows, most) = (binned.chunks(self.columns.len()).collect_vec(), self.most_buckets);
        self.boxes = match self.kind {
            GroupKind::Grid => grid::start(&self.space, most),
            GroupKind::Mhist if !rows.is_empty() => build::mhist(&rows, most),
            GroupKind::Genhist if !rows.is_empty() => build::genhist(&rows, &self.space, most),
            GroupKind::Texture if !rows.is_empty() => build::texture(&rows, &self.space, most),
            _ => vec![Cuboid::new(self.space.hull(), 1.0)],
        };
        self.laid_out_at = self.reports;
    }

    /// The query that keeps these bins of some of the table's columns.
    fn query(&self, covers: &[Overlap]) -> Measure {
        Measure::new(self.columns.iter().zip(&self.axes).enumerate().map(|(at, (column, axis))| {
            let cover = covers.iter().find(|(other, _)| other == column).map(|(_, cover)| cover);
            let share = move |bin: u8| cover.map_or(1.0, |shares| shares[usize::from(bin)]);
            (0..axis.len() as u8)
                .map(move |bin| share(bin) * self.space.length(at, &(bin..bin + 1)))
        }))
    }

    fn covered(&self, query: &Measure) -> f64 {
        self.boxes.iter().map(|cuboid| cuboid.covered(&self.space, query)).sum()
    }

    pub fn selectivity(&self, covers: &[Overlap]) -> f64 {
        self.covered(&self.query(covers))
    }

    /// Learns that a conjunction keeps `share` of the rows. As in one column, the error is spread over
    /// the buckets by their part in the estimate, and the other rows make up the difference. For a
    /// bucket of which the query covers o:
    ///
    /// ```text
    /// rows ← rows · (o · share / estimate + (1 − o) · (1 − share) / (1 − estimate))
    /// ```
    pub fn refine(&mut self, covers: &[Overlap], share: f64) -> Work {
        /// Neither side of a query is ever emptied, since it could not recover.
        const LEAST_SHARE: f64 = 1e-12;
        let (query, mut work) = (self.query(covers), Work::default());
        let estimate = self.covered(&query);
        if !(f64::MIN_POSITIVE..1.0 - LEAST_SHARE).contains(&estimate) {
            return work;
        }
        if self.kind == GroupKind::StHoles {
            work.splits = holes::drill(&mut self.boxes[0], &self.space, &query);
        }
        let share = share.clamp(LEAST_SHARE, 1.0 - LEAST_SHARE);
        let (inside, outside) = (share / estimate, (1.0 - share) / (1.0 - estimate));
        let mut total = 0.0;
        for cuboid in &mut self.boxes {
            cuboid.each_mut(&mut |bucket| {
                let overlap = bucket.overlap(&self.space, &query);
                bucket.share *= overlap * inside + (1.0 - overlap) * outside;
                total += bucket.share;
            });
        }
        self.boxes.iter_mut().for_each(|cuboid| cuboid.each_mut(&mut |b| b.share /= total));
        if self.kind == GroupKind::StHoles {
            work.merges = holes::merge_to(&mut self.boxes[0], &self.space, self.most_buckets);
        }
        work
    }

    pub fn restructure(&mut self) -> Work {
        match self.kind {
            GroupKind::Grid => grid::restructure(&mut self.boxes, &self.space),
            _ => Work::default(),
        }
    }

    /// Whether it has lately done clearly better than the mixture, and so answers in its place.
    pub fn is_ahead(&self) -> bool {
        self.record.is_clearly_ahead() == Some(true)
    }

    pub fn buckets(&self) -> usize {
        self.boxes.iter().map(Cuboid::count).sum()
    }

    pub fn bytes(&self) -> usize {
        self.axes.iter().map(Axis::bytes).sum::<usize>()
            + self.space.bytes()
            + self.buckets() * Self::bucket_bytes(self.columns.len())
    }
}
