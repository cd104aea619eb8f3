//! Sets of sampled rows, and the range bitmaps that find them without a scan.

use std::ops::Range;

use crate::stats::simd::vectorised;
use crate::types::Key;

/// Some of a sample's rows, a bit for each.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Mask(Vec<u64>);

const BITS: usize = u64::BITS as usize;

impl Mask {
    pub fn all(rows: usize) -> Self {
        let mut words = vec![u64::MAX; rows.div_ceil(BITS)];
        words.last_mut().into_iter().for_each(|last| *last >>= rows.next_multiple_of(BITS) - rows);
        Self(words)
    }

    pub fn none(rows: usize) -> Self {
        Self(vec![0; rows.div_ceil(BITS)])
    }

    /// The rows whose items pass a test.
    #[inline(always)]
    pub fn of<T>(items: &[T], passes: impl Fn(&T) -> bool) -> Self {
        let bit = |(at, item)| u64::from(passes(item)) << at;
        Self(items.chunks(BITS).map(|items| items.iter().enumerate().map(bit).sum()).collect())
    }

    /// No row past its end is in it.
    #[inline(always)]
    pub fn contains(&self, row: usize) -> bool {
        self.0.get(row / BITS).is_some_and(|word| word >> (row % BITS) & 1 == 1)
    }

    /// Faster than [`Self::rows`], for the loops that matter.
    #[inline(always)]
    pub fn for_each(&self, mut visit: impl FnMut(usize)) {
        for (at, mut word) in self.0.iter().copied().enumerate() {
            while word != 0 {
                visit(at * BITS + word.trailing_zeros() as usize);
                word &= word - 1;
            }
        }
    }

    /// The sums of the first few powers of its rows' values. It adds in eight columns, since one running
    /// sum could not vectorise.
    pub fn power_sums<const POWERS: usize>(&self, values: &[f32]) -> [f64; POWERS] {
        vectorised(
            #[inline(always)]
            || {
                let mut sums = [[0.0; 8]; POWERS];
                let mut add = |values: &[f32; 8], bits: u8| {
                    for at in 0..8 {
                        let kept = f64::from(if u32::from(bits) & 1 << at != 0 {
                            values[at]
                        } else {
                            0.0
                        });
                        let mut power = kept;
                        for sums in &mut sums {
                            (sums[at], power) = (sums[at] + power, power * kept);
                        }
                    }
                };
                let (whole, rest) = values.as_chunks::<BITS>();
                let mut last = [0.0; BITS];
                last[..rest.len()].copy_from_slice(rest);
                for (&word, values) in self.0.iter().zip(whole.iter().chain([&last])) {
                    if word != 0 {
                        for (values, bits) in values.as_chunks().0.iter().zip(word.to_le_bytes()) {
                            add(values, bits);
                        }
                    }
                }
                sums.map(|columns| columns.iter().sum())
            },
        )
    }

    pub fn count(&self) -> usize {
        vectorised(
            #[inline(always)]
            || self.0.iter().map(|word| word.count_ones() as usize).sum(),
        )
    }

    pub fn rows(&self) -> impl Iterator<Item = usize> + Clone {
        self.0.iter().enumerate().flat_map(|(at, &word)| {
            let rests = (0..word.count_ones())
                .scan(word, |rest, _| Some(std::mem::replace(rest, *rest & (*rest - 1))));
            rests.map(move |rest| at * BITS + rest.trailing_zeros() as usize)
        })
    }

    /// Faster than collecting [`Self::rows`].
    pub fn to_vec(&self) -> Vec<usize> {
        let mut rows = Vec::with_capacity(self.count());
        self.for_each(|row| rows.push(row));
        rows
    }

    /// The row that has so many before it.
    pub fn nth(&self, mut before: usize) -> usize {
        for (at, &word) in self.0.iter().enumerate() {
            let Some(left) = before.checked_sub(word.count_ones() as usize) else {
                let rest = (0..before).fold(word, |rest, _| rest & (rest - 1));
                return at * BITS + rest.trailing_zeros() as usize;
            };
            before = left;
        }
        self.0.len() * BITS
    }

    /// Those of its rows that pass, or else those that fail if they are fewer, and whether it is these. Most
    /// filters keep nearly all rows or nearly none, so this leaves few to visit.
    pub fn fewer_side(&self, passing: &Self) -> (Self, bool) {
        let mut side = self.clone();
        side.keep_only(passing);
        let are_failing = 2 * side.count() > self.count();
        if are_failing {
            side.0.iter_mut().zip(&self.0).for_each(|(word, all)| *word ^= all);
        }
        (side, are_failing)
    }

    #[inline(always)]
    pub fn flip(&mut self, row: usize) {
        self.0[row / BITS] ^= 1 << (row % BITS);
    }

    pub fn remove(&mut self, row: usize) {
        self.0[row / BITS] &= !(1 << (row % BITS));
    }

    #[inline(always)]
    pub fn remove_if(&mut self, row: usize, is_out: bool) {
        self.0[row / BITS] &= !(u64::from(is_out) << (row % BITS));
    }

    /// A random half of its rows, halved so many times. What fewer halvings keep holds what more do.
    pub fn thinned(&self, halvings: u64) -> Self {
        let coins = |at: u64| {
            (0..halvings)
                .fold(u64::MAX, |kept, toss| kept & Key::Ordinal((at << 8 | toss) as i64).digest())
        };
        Self(self.0.iter().zip(0..).map(|(word, at)| word & coins(at)).collect())
    }

    pub fn keep_only(&mut self, other: &Self) {
        self.0.iter_mut().zip(&other.0).for_each(|(word, other)| *word &= other);
    }

    pub fn remove_all(&mut self, other: &Self) {
        self.0.iter_mut().zip(&other.0).for_each(|(word, other)| *word &= !other);
    }
}

/// A column's rows in the order of their values, and at a few marks in that order, all rows so far.
///
/// A row's place in the order is its rank. A run of ranks is then the difference of two bitmaps, and
/// a few rows at either end.
#[derive(Debug, Clone)]
pub struct Bitmaps {
    order: Vec<u32>,
    /// Ascending, from 0 to the number of rows. Each lies between two values.
    marks: Vec<u32>,
    below: Vec<Mask>,
}

impl Bitmaps {
    /// `ends` holds, for each code, how many rows have it or a lower one.
    pub fn new(codes: &[u32], ends: &[u32], most_marks: usize) -> Self {
        let (mut order, mut next) = (vec![0; codes.len()], ends.to_vec());
        for (row, &code) in codes.iter().enumerate().rev() {
            next[code as usize] -= 1;
            order[next[code as usize] as usize] = row as u32;
        }
        let rows = codes.len() as u32;
        let mut marks = [&[0], ends].concat();
        if marks.len() > most_marks {
            let nearest = |step: usize| {
                let due = (step * codes.len() / (most_marks - 1)) as u32;
                let above = marks.partition_point(|&mark| mark < due);
                let around = &marks[above.saturating_sub(1)..=above];
                around.iter().copied().min_by_key(|mark| mark.abs_diff(due)).unwrap_or(rows)
            };
            marks = (0..most_marks).map(nearest).collect();
        }
        marks.dedup();
        let (mut so_far, mut done) = (vec![0_u64; codes.len().div_ceil(BITS)], 0);
        let below = marks.iter().map(|&mark| {
            for &row in &order[std::mem::replace(&mut done, mark as usize)..mark as usize] {
                so_far[row as usize / BITS] |= 1 << (row as usize % BITS);
            }
            Mask(so_far.clone())
        });
        Self { below: below.collect(), order, marks }
    }

    /// The marks that are worth having among so many rows. More save little: the rows between two marks
    /// then cost less than reading a bitmap.
    pub fn marks_for(rows: usize) -> usize {
        (rows / 128).clamp(2, 128)
    }

    /// The most memory that they take for a column of so many rows and codes.
    pub fn bytes(rows: usize, codes: usize, most_marks: usize) -> usize {
        rows * size_of::<u32>() + (codes + 1).min(most_marks) * (rows / 8 + 2 * size_of::<Mask>())
    }

    pub fn rows_at(&self, ranks: Range<u32>) -> &[u32] {
        &self.order[ranks.start as usize..ranks.end as usize]
    }

    /// Takes the rows of a run of ranks out of a mask.
    pub fn remove(&self, ranks: Range<u32>, mask: &mut Mask) {
        let first = self.marks.partition_point(|&mark| mark < ranks.start);
        let last = self.marks.partition_point(|&mark| mark <= ranks.end) - 1;
        let mut ends = [ranks.clone(), 0..0];
        if first < last {
            let (low, high, words) = (&self.below[first].0, &self.below[last].0, &mut mask.0);
            // A bitmap that is not read need not come from memory.
            vectorised(
                #[inline(always)]
                || match (first == 0, last + 1 == self.marks.len()) {
                    (true, _) => words.iter_mut().zip(high).for_each(|(word, high)| *word &= !high),
                    (_, true) => words.iter_mut().zip(low).for_each(|(word, low)| *word &= low),
                    _ => words
                        .iter_mut()
                        .zip(low)
                        .zip(high)
                        .for_each(|((word, low), high)| *word &= low | !high),
                },
            );
            ends = [ranks.start..self.marks[first], self.marks[last]..ranks.end];
        }
        for end in ends {
            self.rows_at(end).iter().for_each(|&row| mask.remove(row as usize));
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn any_run_of_values_is_removed_exactly() {
        let codes: Vec<u32> = (0..333_u32).map(|row| (row * row % 41).saturating_sub(9)).collect();
        let ends: Vec<_> =
            (0..32).map(|code| codes.iter().filter(|&&own| own <= code).count() as u32).collect();
        for most_marks in [2, 5, 64] {
            let bitmaps = Bitmaps::new(&codes, &ends, most_marks);
            for (low, high) in (0..32).flat_map(|high| (0..=high).map(move |low| (low, high))) {
                let mut mask = Mask::all(codes.len());
                bitmaps.remove([&[0], &ends[..]].concat()[low]..ends[high], &mut mask);
                let kept =
                    (0..codes.len()).filter(|&row| !(low..=high).contains(&(codes[row] as usize)));
                assert!(mask.rows().eq(kept), "{low} to {high}, with {most_marks} marks");
            }
        }
    }
}
