//! A histogram on a group of columns. Each kind is a way to choose its boxes.

mod build;
mod cuboid;
mod grid;
mod holes;

use std::fmt;
use std::str::FromStr;

use itertools::Itertools;
use serde::{Deserialize, Serialize};

pub use cuboid::Cuboid;
use cuboid::Measure;

use super::{Axis, Histogram, Lead, Sample, Work};
use crate::query::{Error, Result};

/// A kind of histogram on several columns.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub enum GroupKind {
    /// A grid that feedback refines and restructures.
    Grid,
    /// Nested buckets that feedback drills.
    StHoles,
    /// Buckets split where the sample's marginals are steepest.
    Mhist,
    /// Overlapping buckets, from the sample's peaks.
    Genhist,
    /// A grid over the sample, whose cells merge where they are alike.
    Texture,
}

impl GroupKind {
    pub(crate) const NAMES: [(Self, &str); 5] = [
        (Self::Grid, "grid"),
        (Self::StHoles, "stholes"),
        (Self::Mhist, "mhist"),
        (Self::Genhist, "genhist"),
        (Self::Texture, "texture"),
    ];

    /// Whether it learns from feedback. The others are built from the sample.
    pub(crate) fn learns(self) -> bool {
        matches!(self, Self::Grid | Self::StHoles)
    }
}

impl FromStr for GroupKind {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        let found =
            Self::NAMES.into_iter().find(|(_, name)| text.trim().eq_ignore_ascii_case(name));
        found.map(|(kind, _)| kind).ok_or_else(|| {
            let known = Self::NAMES.iter().map(|(_, name)| name).format(", ");
            Error::invalid(format!("no kind of group {text:?}; the kinds are {known}"))
        })
    }
}

impl fmt::Display for GroupKind {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.pad(Self::NAMES[*self as usize].1)
    }
}

/// A column of the table, and the share of each of its bands that a query keeps.
pub type Overlap = (usize, Vec<f64>);

/// Some columns, and boxes that part the table's rows among their bands.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Group {
    /// Ascending.
    pub columns: Vec<usize>,
    pub kind: GroupKind,
    pub most_buckets: usize,
    pub axes: Vec<Axis>,
    space: Measure,
    /// Their shares add up to one.
    pub boxes: Vec<Cuboid>,
    /// Of its estimates over those of the layers.
    pub lead: Lead,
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
            lead: Lead::default(),
            reports: 0,
            laid_out_at: 0,
        }
    }

    /// The memory of one bucket on so many columns.
    pub fn bucket_bytes(columns: usize) -> usize {
        size_of::<Cuboid>() + 2 * columns
    }

    /// The most bands of each column. With these, the axes take less memory than the boxes.
    pub fn most_bands(&self) -> usize {
        (self.most_buckets / self.columns.len()).clamp(4, 200)
    }

    /// Starts afresh on new axes, each with its column's own histogram.
    pub fn lay_out(&mut self, axes: Vec<(Axis, &Histogram)>, sample: Option<&Sample>) {
        /// No band weighs less, so that feedback can find rows anywhere.
        const LEAST_WEIGHT: f64 = 1e-7;
        self.space = Measure::new(axes.iter().map(|(axis, fine)| {
            let weights =
                axis.shares(fine).into_iter().map(|share| f64::from(share) + LEAST_WEIGHT);
            let total: f64 = weights.clone().sum();
            weights.map(move |weight| weight / total)
        }));
        self.axes = axes.into_iter().map(|(axis, _)| axis).collect();
        let banded = sample.filter(|_| !self.kind.learns()).map_or(Vec::new(), |sample| {
            sample.banded(self.columns.iter().copied().zip(&self.axes))
        });
        let (rows, most) = (banded.chunks(self.columns.len()).collect_vec(), self.most_buckets);
        self.boxes = match self.kind {
            GroupKind::Grid => grid::start(&self.space, most),
            GroupKind::Mhist if !rows.is_empty() => build::mhist(&rows, most),
            GroupKind::Genhist if !rows.is_empty() => build::genhist(&rows, &self.space, most),
            GroupKind::Texture if !rows.is_empty() => build::texture(&rows, &self.space, most),
            _ => vec![Cuboid::new(self.space.hull(), 1.0)],
        };
        self.laid_out_at = self.reports;
    }

    /// The query that keeps these bands of some of the table's columns.
    fn query(&self, covers: &[Overlap]) -> Measure {
        Measure::new(self.columns.iter().zip(&self.axes).enumerate().map(|(at, (column, axis))| {
            let cover = covers.iter().find(|(other, _)| other == column).map(|(_, cover)| cover);
            let share = move |band: u8| cover.map_or(1.0, |shares| shares[usize::from(band)]);
            (0..axis.len() as u8)
                .map(move |band| share(band) * self.space.length(at, &(band..band + 1)))
        }))
    }

    fn covered(&self, query: &Measure) -> f64 {
        self.boxes.iter().map(|cuboid| cuboid.covered(&self.space, query)).sum()
    }

    pub fn selectivity(&self, covers: &[Overlap]) -> f64 {
        self.covered(&self.query(covers))
    }

    /// Learns that a conjunction keeps `share` of the rows. As in one column, the error is spread
    /// over the buckets by their part in the estimate, and the other rows make up the difference.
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

    /// Whether it has lately done clearly better than the layers, and so answers in their place.
    pub fn is_ahead(&self) -> bool {
        self.lead.is_clearly_ahead() == Some(true)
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
