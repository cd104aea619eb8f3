//! The bucket of every histogram on several columns, and the space that it lies in.

use std::ops::Range;

use itertools::Itertools;

/// A run of one column's bins.
pub type Side = Range<u8>;

/// A box, and the share of the table's rows that lie in it but in none of its holes.
#[derive(Debug, Clone, PartialEq)]
pub struct Cuboid {
    pub sides: Vec<Side>,
    pub share: f64,
    /// Boxes inside this one, which do not overlap each other.
    pub holes: Vec<Cuboid>,
}

/// A weight for each bin of each column, held as running sums. A box's volume is the share of the
/// rows that it would hold if the columns were independent. Inside a box they are taken to be.
///
/// A query is a measure too: the weights of the bins, times how much of each it covers.
#[derive(Debug, Clone, PartialEq)]
pub struct Measure(pub Vec<Vec<f64>>);

impl Measure {
    pub fn new(columns: impl IntoIterator<Item = impl IntoIterator<Item = f64>>) -> Self {
        let sums = columns.into_iter().map(|weights| {
            let mut sum = 0.0;
            let running = [0.0].into_iter().chain(weights).map(|weight| {
                sum += weight;
                sum
            });
            running.collect()
        });
        Self(sums.collect())
    }

    pub fn length(&self, axis: usize, side: &Side) -> f64 {
        self.0[axis][usize::from(side.end)] - self.0[axis][usize::from(side.start)]
    }

    pub fn volume(&self, sides: &[Side]) -> f64 {
        sides.iter().enumerate().map(|(axis, side)| self.length(axis, side)).product()
    }

    /// The least box that holds all of the weight.
    pub fn hull(&self) -> Vec<Side> {
        let side = |sums: &Vec<f64>| {
            let start = sums.partition_point(|&sum| sum <= 0.0) - 1;
            start as u8..sums.partition_point(|&sum| sum < sums[sums.len() - 1]).max(start) as u8
        };
        self.0.iter().map(side).collect()
    }

    /// Parts a side into at most `most` of about equal length.
    pub fn slices(&self, axis: usize, side: &Side, most: usize) -> Vec<Side> {
        let (mut slices, mut start) = (Vec::new(), side.start);
        for left in (1..=most.min(side.len())).rev() {
            let due = self.length(axis, &(start..side.end)) / left as f64;
            let miss = |end: &u8| (self.length(axis, &(start..*end)) - due).abs();
            let ends = start + 1..=side.end - (left - 1) as u8;
            let end = ends.min_by(|a, b| miss(a).total_cmp(&miss(b))).filter(|_| left > 1);
            slices.push(start..end.unwrap_or(side.end));
            start = end.unwrap_or(side.end);
        }
        slices
    }

    /// Each column's slices, for a grid of at most `cells` that is as even as it can be.
    pub fn grid(&self, cells: usize) -> Vec<Vec<Side>> {
        let whole = self.hull();
        let mut counts = vec![1; whole.len()];
        loop {
            let total: usize = counts.iter().product();
            let can_grow = |&axis: &usize| {
                counts[axis] < whole[axis].len() && total + total / counts[axis] <= cells
            };
            match (0..whole.len()).filter(can_grow).min_by_key(|&axis| counts[axis]) {
                Some(axis) => counts[axis] += 1,
                None => break,
            }
        }
        (0..whole.len()).map(|axis| self.slices(axis, &whole[axis], counts[axis])).collect()
    }

    pub fn bytes(&self) -> usize {
        self.0.iter().map(|sums| size_of_val(sums) + size_of_val(&sums[..])).sum()
    }
}

/// The cells of a grid, with the last column varying fastest.
pub fn cells(slices: &[Vec<Side>]) -> impl Iterator<Item = Vec<Side>> {
    slices.iter().map(|slices| slices.iter().cloned()).multi_cartesian_product()
}

/// What two boxes have in common, if anything.
pub fn intersection(a: &[Side], b: &[Side]) -> Option<Vec<Side>> {
    let common = a.iter().zip(b).map(|(a, b)| a.start.max(b.start)..a.end.min(b.end));
    overlaps(a, b).then(|| common.collect())
}

pub fn overlaps(a: &[Side], b: &[Side]) -> bool {
    a.iter().zip(b).all(|(a, b)| a.start.max(b.start) < a.end.min(b.end))
}

pub fn encloses(outer: &[Side], inner: &[Side]) -> bool {
    outer.iter().zip(inner).all(|(a, b)| a.start <= b.start && b.end <= a.end)
}

/// The least box that holds both.
pub fn hull(a: &[Side], b: &[Side]) -> Vec<Side> {
    a.iter().zip(b).map(|(a, b)| a.start.min(b.start)..a.end.max(b.end)).collect()
}

/// The share of the rows that is misplaced if regions, each a share sᵢ and a volume vᵢ, become one.
/// This is the merge penalty of STHoles: Σ |sᵢ − vᵢ · Σs / Σv|.
pub fn misplaced(regions: &[(f64, f64)]) -> f64 {
    let (share, volume) = regions.iter().fold((0.0, 0.0), |sum, r| (sum.0 + r.0, sum.1 + r.1));
    let density = share / volume.max(f64::MIN_POSITIVE);
    regions.iter().map(|(share, volume)| (share - density * volume).abs()).sum()
}

impl Cuboid {
    pub fn new(sides: Vec<Side>, share: f64) -> Self {
        Self { sides, share, holes: Vec::new() }
    }

    /// The volume of the box, less its holes. What rounding leaves of a full one is none.
    pub fn room(&self, measure: &Measure) -> f64 {
        let whole = measure.volume(&self.sides);
        let room = whole - self.holes.iter().map(|hole| measure.volume(&hole.sides)).sum::<f64>();
        if room > 1e-12 * whole { room } else { 0.0 }
    }

    /// The part of its own rows that a query covers.
    pub fn overlap(&self, space: &Measure, query: &Measure) -> f64 {
        match self.room(query) {
            0.0 => 0.0,
            covered => (covered / self.room(space)).min(1.0),
        }
    }

    /// The share of the table's rows that a query covers, in this box and in its holes.
    pub fn covered(&self, space: &Measure, query: &Measure) -> f64 {
        let holes = self.holes.iter().map(|hole| hole.covered(space, query));
        self.share * self.overlap(space, query) + holes.sum::<f64>()
    }

    /// Visits the box, and then each hole at any depth.
    pub fn each<'a>(&'a self, visit: &mut impl FnMut(&'a Self)) {
        visit(self);
        self.holes.iter().for_each(|hole| hole.each(visit));
    }

    pub fn each_mut(&mut self, visit: &mut impl FnMut(&mut Self)) {
        visit(self);
        self.holes.iter_mut().for_each(|hole| hole.each_mut(visit));
    }

    pub fn count(&self) -> usize {
        1 + self.holes.iter().map(Self::count).sum::<usize>()
    }
}
