//! What one pass over a table's rows yields, and how it follows their changes.

use std::sync::Arc;

use itertools::Itertools;
use rand::SeedableRng;
use rand_pcg::Pcg64Mcg;
use serde::{Deserialize, Serialize};

use super::key_counts::KeyCounts;
use super::kinds::PSquare;
use super::tally::Tally;
use super::{
    ColumnProfile, Group, HistogramKind, LoadedHistogram, Profile, Sample, Settings, Share, Table,
    Work,
};
use crate::query::{Cell, ColumnType, Key, Result, RowBatch, Schema};

/// The seed of every load, so that the same rows give the same statistics.
const SEED: u64 = 0x6869_7374;

/// The values that a load counts exactly, over all columns. Each takes under 100 bytes.
const TALLY_ENTRIES: usize = 1 << 21;

/// The statistics of a loaded table.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Scan {
    pub sample: Arc<Sample>,
    pub histograms: Vec<Arc<LoadedHistogram>>,
    pub keys: Vec<Arc<KeyCounts>>,
}

/// Reads a table's rows once, in bounded memory.
pub struct Loader {
    schema: Schema,
    settings: Settings,
    sample: Sample,
    groups: Vec<Arc<Group>>,
    tallies: Vec<Tally>,
    /// For each column, the kind of histogram that was asked for, and any markers that it needs.
    designs: Vec<(Option<HistogramKind>, Option<PSquare>)>,
    rng: Pcg64Mcg,
}

impl Loader {
    pub fn new(profile: &Profile, settings: Settings) -> Result<Self> {
        let schema = profile.schema()?;
        let designs = profile.columns.iter().map(|ColumnProfile { column, histogram, .. }| {
            let design = histogram.or(settings.histogram);
            (design, design.and_then(|design| design.markers(column.kind, settings.buckets)))
        });
        let columns = schema.columns.len();
        let limit = (TALLY_ENTRIES / columns).min(TALLY_ENTRIES / 8);
        Ok(Self {
            groups: profile.checked_groups(&schema, &settings, true)?,
            sample: Sample::new(columns, settings.sample_rows, SEED),
            tallies: (0..columns).map(|_| Tally::new(limit)).collect(),
            designs: designs.collect(),
            rng: Pcg64Mcg::seed_from_u64(!SEED),
            schema,
            settings,
        })
    }

    pub fn add(&mut self, rows: RowBatch) -> Result<()> {
        /// How far the sample may outgrow its budget between tidyings.
        const LOOSE: usize = 8;
        let rows = rows.conform(&self.schema)?;
        self.schema.adopt_types(&rows);
        self.sample.insert(&rows, &self.schema.key);
        let budget = self.settings.bytes_for(Share::Sample);
        if self.sample.bytes() > LOOSE * budget {
            self.sample.shrink_to(LOOSE / 2 * budget);
        }
        for (tally, cells) in self.tallies.iter_mut().zip(rows.columns()) {
            tally.add(cells, &mut self.rng);
        }
        for (((_, markers), cells), column) in
            self.designs.iter_mut().zip(rows.columns()).zip(&self.schema.columns)
        {
            markers.iter_mut().for_each(|markers| markers.add(column.kind, cells.iter().flatten()));
        }
        Ok(())
    }

    pub fn finish(mut self) -> Table {
        let columns = self.tallies.into_iter().zip(&self.schema.columns).zip(self.designs).map(
            |((tally, column), (named, markers))| {
                let (cells, keys) = tally.finish(column.kind, &mut self.rng);
                let built = LoadedHistogram::new(
                    cells,
                    named.unwrap_or(HistogramKind::DEFAULT),
                    self.settings.sizes(named),
                    markers.as_ref().filter(|_| column.kind != ColumnType::Text),
                );
                (Arc::new(built), Arc::new(keys))
            },
        );
        let (histograms, keys) = columns.unzip();
        let mut scan = Scan { sample: Arc::new(self.sample), histograms, keys };
        scan.fit(&self.settings);
        let mut table = Table::loaded(self.schema, scan, self.settings);
        table.learnt.groups = self.groups;
        table
    }
}

/// One column of a batch: how many rows have each value, and how many are NULL.
pub struct Counts {
    /// Ascending.
    pub values: Vec<(Key, i64)>,
    pub nulls: i64,
}

impl Counts {
    /// `sign` is 1 for rows that come, and -1 for rows that go.
    pub fn of(cells: &[Cell], sign: i64) -> Self {
        let runs = cells.iter().flatten().sorted_unstable().dedup_with_count();
        Self {
            values: runs.map(|(count, key)| (key.clone(), sign * count as i64)).collect(),
            nulls: sign * cells.iter().filter(|cell| cell.is_none()).count() as i64,
        }
    }
}

impl Scan {
    /// Adjusts one column's counts for rows that came or went.
    pub fn add(&mut self, column: usize, kind: ColumnType, counts: &Counts) {
        let keys = Arc::make_mut(&mut self.keys[column]);
        let distinct = keys.distinct();
        keys.add(&counts.values);
        let rows: i64 = counts.values.iter().map(|(_, count)| count).sum();
        let novelty = ((keys.distinct() - distinct) / rows as f64).max(0.0);
        let histogram = Arc::make_mut(&mut self.histograms[column]);
        histogram.set_kind(kind);
        histogram.add(&counts.values, counts.nulls, novelty);
    }

    /// Splits, merges and rebuilds the histograms that changes have put out of balance.
    pub fn maintain(&mut self) -> Work {
        let columns = self.histograms.iter_mut().enumerate();
        columns.map(|(at, built)| Arc::make_mut(built).maintain(self.sample.column(at))).sum()
    }

    /// Shrinks each part to its share of the budget. Among columns, the largest shrink first.
    pub fn fit(&mut self, settings: &Settings) {
        Arc::make_mut(&mut self.sample).shrink_to(settings.bytes_for(Share::Sample));
        self.shrink_histograms(settings.bytes_for(Share::Histograms));
        let sizes = self.keys.iter().map(|keys| keys.bytes());
        if let Some(level) = level(sizes, settings.bytes_for(Share::KeyCounts)) {
            self.keys.iter_mut().for_each(|keys| Arc::make_mut(keys).shrink_to(level));
        }
        // The bitmaps only add speed, so they take what the others leave.
        let shares = [Share::Sample, Share::Histograms, Share::KeyCounts]
            .map(|share| settings.bytes_for(share));
        let left =
            shares.iter().sum::<usize>().saturating_sub(self.bytes() - self.sample.bitmap_bytes());
        Arc::make_mut(&mut self.sample).index_within(left);
    }

    pub fn shrink_histograms(&mut self, bytes: usize) {
        let sizes = self.histograms.iter().map(|built| built.histogram().bytes());
        if let Some(level) = level(sizes, bytes) {
            self.histograms.iter_mut().for_each(|built| Arc::make_mut(built).shrink_to(level));
        }
    }

    pub fn bytes(&self) -> usize {
        let histograms = self.histograms.iter().map(|built| built.histogram().bytes());
        self.sample.bytes()
            + self.sample.bitmap_bytes()
            + histograms.chain(self.keys.iter().map(|keys| keys.bytes())).sum::<usize>()
    }
}

/// The cap that brings `sizes` down to `budget` in all, unless they fit as they are.
fn level(sizes: impl ExactSizeIterator<Item = usize>, mut budget: usize) -> Option<usize> {
    let count = sizes.len();
    sizes.sorted_unstable().enumerate().find_map(|(smaller, size)| {
        let even = budget / (count - smaller);
        budget = budget.saturating_sub(size);
        (size > even).then_some(even)
    })
}
