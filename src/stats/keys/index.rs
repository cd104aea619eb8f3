//! A table's sampled rows, grouped by the key that it is joined on.

use std::hash::BuildHasher;
use std::ops::Range;
use std::sync::Arc;

use itertools::Itertools;
use smallvec::SmallVec;

use super::counts::KeyCounts;
use crate::query::{Expr, Program};
use crate::stats::histogram::Histogram;
use crate::stats::loaded::LoadedStats;
use crate::stats::sample::{Frequencies, Sample};
use crate::stats::table::Table;
use crate::types::{Key, combine_digests};

/// The columns, or the expressions, that one loaded table is joined on. Together they are one key.
#[derive(Debug, Clone)]
pub struct JoinKey {
    pub table: Arc<Table>,
    pub parts: SmallVec<[Expr<usize>; 2]>,
}

impl JoinKey {
    fn loaded(&self) -> &LoadedStats {
        self.table.loaded.as_ref().expect("only a loaded table is given a join key")
    }

    pub fn sample(&self) -> &Arc<Sample> {
        &self.loaded().sample
    }

    /// Tells it from any other key, for as long as its sample's address is not given to another.
    pub fn identity(&self) -> (usize, u64) {
        let parts = foldhash::quality::FixedState::default().hash_one(&self.parts);
        (Arc::as_ptr(self.sample()).addr(), parts)
    }

    /// The column, unless the key is derived from several or by an expression.
    pub fn column(&self) -> Option<usize> {
        if let [Expr::Column(column)] = self.parts[..] { Some(column) } else { None }
    }

    /// What the load counted of the column, where that is more than the sample holds.
    pub fn counted(&self) -> Option<(&KeyCounts, &Histogram)> {
        let (loaded, column) = (self.loaded(), self.column()?);
        (!loaded.sample.is_whole())
            .then(|| (&*loaded.keys[column], loaded.histograms[column].histogram()))
    }

    /// Whether the load has counted only a subset of its values.
    pub fn is_partly_counted(&self) -> bool {
        self.counted().is_some_and(|(counts, _)| counts.coverage() < 1.0)
    }

    /// Whether the load has read only some blocks, which lack some of its values.
    pub fn is_incomplete(&self) -> bool {
        self.counted().is_some_and(|(counts, _)| counts.is_incomplete)
    }

    /// Whether its degrees are only scaled up, from those blocks or from the sample.
    pub fn is_estimated(&self) -> bool {
        self.is_incomplete() || self.is_only_sampled()
    }

    /// Whether nothing is known of its values but a sample that lacks some rows.
    pub fn is_only_sampled(&self) -> bool {
        self.counted().is_none() && !self.sample().is_whole()
    }

    /// One part's value in any sampled row. `None` for NULL, and where the expression fails.
    pub fn values(&self, part: usize) -> impl FnMut(usize) -> Option<Key> {
        let (sample, schema) = (self.sample(), &self.table.schema);
        let mut program = Program::of_bound(&self.parts[part], &schema.columns);
        move |row| match self.parts[part] {
            Expr::Column(column) => sample.column(column).cell(row).cloned(),
            _ => Key::of(&program.value(|column| sample.value(row, column, schema))?),
        }
    }

    /// The digest of that value in every sampled row.
    fn digests(&self, part: usize) -> Vec<Option<u64>> {
        let Expr::Column(column) = self.parts[part] else {
            return (0..self.sample().len())
                .map(self.values(part))
                .map(|key| Some(key?.digest()))
                .collect();
        };
        let column = self.sample().column(column);
        let mut by_code = vec![None; column.code_count()];
        column.digests().for_each(|(digest, code)| by_code[code as usize] = Some(digest));
        column.codes().iter().map(|&code| by_code[code as usize]).collect()
    }
}

/// A key is known by its place among the sample's digests.
#[derive(Debug)]
pub struct KeyIndex {
    /// The keys of the sample, and how many of its rows each has.
    pub sampled: KeyCounts,
    /// For each row, its key, or the number of keys if that is NULL.
    pub row_keys: Vec<u32>,
    /// The rows in the order of their keys, and where each key's rows start among them.
    rows: Vec<u32>,
    starts: Vec<u32>,
}

impl KeyIndex {
    pub fn new(key: &JoinKey) -> Self {
        let sample = key.sample();
        if let Some(column) = key.column().map(|column| sample.column(column)) {
            return Self::of_codes(column.codes(), column.code_count(), column.digests().collect());
        }
        let parts = (0..key.parts.len()).map(|part| key.digests(part));
        let combined = parts.reduce(|so_far, part| {
            so_far.into_iter().zip(part).map(|(a, b)| Some(combine_digests(a?, b?))).collect()
        });
        let rows = (0..sample.len() as u32).collect_vec();
        let digests = combined.into_iter().flatten().zip(0..);
        let digests = digests.filter_map(|(digest, row)| Some((digest?, row))).collect();
        Self::of_codes(&rows, rows.len(), digests)
    }

    /// From each row's code, and the digest of each code that is not NULL.
    fn of_codes(codes: &[u32], code_count: usize, mut digests: Vec<(u64, u32)>) -> Self {
        digests.sort_unstable_by_key(|&(digest, _)| digest);
        let (mut sampled, mut keys) = (KeyCounts::new(usize::MAX), vec![u32::MAX; code_count]);
        for (digest, code) in digests {
            if sampled.digests.last() != Some(&digest) {
                sampled.digests.push(digest);
            }
            keys[code as usize] = sampled.digests.len() as u32 - 1;
        }
        let null = sampled.digests.len();
        let row_keys = codes.iter().map(|&code| keys[code as usize].min(null as u32)).collect_vec();
        sampled.counts = vec![0; null + 1];
        row_keys.iter().for_each(|&key| sampled.counts[key as usize] += 1);
        let ends = sampled.counts.iter().scan(0, |end, count| {
            *end += count;
            Some(*end)
        });
        let (mut starts, mut rows) = (ends.collect_vec(), vec![0; codes.len()]);
        for (row, &key) in row_keys.iter().enumerate().rev() {
            starts[key as usize] -= 1;
            rows[starts[key as usize] as usize] = row as u32;
        }
        sampled.counts.pop();
        sampled.digests.shrink_to_fit();
        Self { sampled, row_keys, rows, starts }
    }

    pub fn len(&self) -> usize {
        self.sampled.digests.len()
    }

    /// Whether no two sampled rows have the same key.
    pub fn is_unique(&self) -> bool {
        self.starts[self.len()] as usize == self.len()
    }

    /// How many keys the whole table has, of whose rows the sample is a `fraction`.
    pub fn distinct(&self, fraction: f64) -> f64 {
        Frequencies::from_iter(self.sampled.counts.iter().map(|&rows| rows as usize))
            .distinct(fraction)
    }

    /// The key may be that of NULL.
    pub fn rows_of(&self, key: usize) -> &[u32] {
        let end = self.starts.get(key + 1).map_or(self.rows.len(), |&end| end as usize);
        &self.rows[self.starts[key] as usize..end]
    }

    /// For each row of another index, where the rows with its key lie here.
    pub fn partners_of(&self, other: &Self) -> PartnerRuns {
        let mut by_key = vec![0..0; other.len() + 1];
        for (theirs, ours) in self.sampled.shared_with(&other.sampled.digests) {
            by_key[theirs] = self.starts[ours]..self.starts[ours + 1];
        }
        PartnerRuns(other.row_keys.iter().map(|&key| by_key[key as usize].clone()).collect())
    }

    pub fn partners(&self, runs: &PartnerRuns, row: usize) -> &[u32] {
        &self.rows[runs.0[row].start as usize..runs.0[row].end as usize]
    }

    pub fn bytes(&self) -> usize {
        self.sampled.bytes() + size_of::<u32>() * (2 * self.rows.len() + self.starts.len())
    }
}

/// For each sampled row of one table, a run of the rows in another's index.
#[derive(Debug)]
pub struct PartnerRuns(Vec<Range<u32>>);

impl PartnerRuns {
    pub fn bytes(&self) -> usize {
        size_of_val(&self.0[..])
    }
}
