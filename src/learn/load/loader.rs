//! One pass over a table's rows into a sample, histograms and key counts.

use std::sync::Arc;

use rand::SeedableRng;
use rand_pcg::Pcg64Mcg;

use super::blocks::{BlockTally, ScaledUp};
use super::tally::Tally;
use super::whole::WholeCopy;
use crate::error::{Error, Result};
use crate::stats::{
    BudgetShare, Catalog, ColumnProfile, Group, HistogramKind, LoadedHistogram, LoadedStats,
    MemoryBudget, PSquare, Profile, Sample, Settings, Table,
};
use crate::types::{ColumnType, RowBatch, Schema};

/// The seed of every load, so that the same rows give the same statistics.
const SEED: u64 = 0x6869_7374;

/// The values that a load counts exactly, over all columns. Each takes under 100 bytes.
const TALLY_ENTRIES: usize = 1 << 21;

fn tally_limit(columns: usize) -> usize {
    (TALLY_ENTRIES / columns).min(TALLY_ENTRIES / 8)
}

/// Reads a table's rows once, in bounded memory.
pub struct Loader {
    schema: Schema,
    settings: Settings,
    sample: Sample,
    /// The budget from which it may be held whole, and its rows while it may.
    budget: Option<MemoryBudget>,
    whole: Option<WholeCopy>,
    groups: Vec<Arc<Group>>,
    tallies: Vec<Tally>,
    /// The share of the table's rows that it is given, and if that is not all, how each column lies in their blocks.
    share: f64,
    blocks: Vec<BlockTally>,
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
        Ok(Self {
            groups: profile.checked_groups(&schema, &settings, true)?,
            sample: Sample::new(columns, settings.sample_rows, SEED),
            budget: None,
            whole: None,
            tallies: (0..columns).map(|_| Tally::new(tally_limit(columns))).collect(),
            share: 1.0,
            blocks: Vec::new(),
            designs: designs.collect(),
            rng: Pcg64Mcg::seed_from_u64(!SEED),
            schema,
            settings,
        })
    }

    /// Lets a table with a key be held whole from a shared budget, unless its own sizes have been chosen.
    #[must_use]
    pub fn within(self, budget: MemoryBudget) -> Self {
        let sizes = |settings: Settings| (settings.memory_budget_mib, settings.sample_rows);
        let budget = (sizes(self.settings) == sizes(Settings::default())).then_some(budget);
        let whole = budget.map(|budget| WholeCopy::new(&self.sample, budget.for_whole_table(0)));
        Self { budget, whole, ..self }
    }

    /// Takes the rows to be a random `share` of the table's blocks.
    pub fn of_sample(self, share: f64) -> Result<Self> {
        const LEAST: f64 = 1e-9;
        if !(LEAST..=1.0).contains(&share) {
            return Err(Error::invalid(format!(
                "sampled_share must be from {LEAST:e} to 1, but it is {share}"
            )));
        }
        let columns = self.tallies.len();
        let blocks = (0..columns).map(|_| BlockTally::new(tally_limit(columns) / 2)).collect();
        Ok(Self { share, blocks, ..self })
    }

    pub fn add(&mut self, rows: RowBatch) -> Result<()> {
        if !self.blocks.is_empty() {
            return Err(Error::invalid("the rows of a sample must come as blocks"));
        }
        self.count(&rows.conform(&self.schema)?);
        Ok(())
    }

    /// Adds rows that lie in blocks of these `sizes`.
    pub fn add_blocks(&mut self, rows: RowBatch, sizes: &[u32]) -> Result<()> {
        let (rows, total) =
            (rows.conform(&self.schema)?, sizes.iter().map(|&it| it as usize).sum::<usize>());
        if total != rows.len() {
            return Err(Error::invalid(format!(
                "the blocks' sizes add up to {total}, but there are {} rows",
                rows.len()
            )));
        }
        for (tally, cells) in self.blocks.iter_mut().zip(rows.columns()) {
            let mut rest = &cells[..];
            for block in sizes.iter().filter_map(|&size| rest.split_off(..size as usize)) {
                tally.add(block, &mut self.rng);
            }
        }
        self.count(&rows);
        Ok(())
    }

    fn count(&mut self, rows: &RowBatch) {
        /// How far the sample may outgrow its budget between tidyings.
        const LOOSE: usize = 8;
        rows.give_types(&mut self.schema);
        self.sample.insert(rows, &self.schema.key);
        let budget = self.settings.bytes_for(BudgetShare::Sample);
        if self.sample.bytes() > LOOSE * budget {
            self.sample.shrink_to(LOOSE / 2 * budget);
        }
        for (tally, cells) in self.tallies.iter_mut().zip(rows.columns()) {
            tally.add(cells, &mut self.rng);
        }
        let mut columns = self.tallies.iter().zip(&self.schema.columns);
        let has_key = !self.schema.key.is_empty()
            || columns
                .any(|(tally, column)| !tally.has_repeats && column.kind != ColumnType::Float);
        self.whole =
            self.whole.take().filter(|_| has_key).and_then(|it| it.add(rows, &self.schema.key));
        for (((_, markers), cells), column) in
            self.designs.iter_mut().zip(rows.columns()).zip(&self.schema.columns)
        {
            markers.iter_mut().for_each(|markers| markers.add(column.kind, cells.iter().flatten()));
        }
    }

    /// The table, as it is to join those of a catalog.
    pub fn finish(mut self, catalog: &Catalog) -> Table {
        self.sample.shrink_to(self.settings.bytes_for(BudgetShare::Sample));
        let whole = self.whole.zip(self.budget).filter(|_| !self.sample.is_whole());
        if let Some((whole, budget)) = whole {
            let replaced = catalog.get(&self.schema.name).map_or(0, |table| table.bytes());
            let room = budget.for_whole_table(catalog.bytes() - replaced);
            (self.sample, self.settings) =
                whole.finish(self.settings, room).unwrap_or((self.sample, self.settings));
        }
        self.sample.population = (self.sample.population() / self.share).round() as u64;
        let mut blocks = self.blocks.into_iter();
        let columns = self.tallies.into_iter().zip(&self.schema.columns).zip(self.designs).map(
            |((tally, column), (named, markers))| {
                let (cells, keys) = tally.finish(column.kind, &mut self.rng);
                let [buckets, common] = self.settings.sizes(named);
                let ScaledUp { cells, keys, most_buckets } = match blocks.next() {
                    Some(blocks) => blocks.scale_up((cells, keys), self.share, &mut self.rng),
                    None => ScaledUp { cells, keys, most_buckets: buckets },
                };
                let built = LoadedHistogram::new(
                    cells,
                    named.unwrap_or(HistogramKind::DEFAULT),
                    [buckets.min(most_buckets), common],
                    markers.as_ref().filter(|_| column.kind != ColumnType::Text),
                );
                (Arc::new(built), Arc::new(keys))
            },
        );
        let (histograms, keys) = columns.unzip();
        let mut loaded = LoadedStats { sample: Arc::new(self.sample), histograms, keys };
        loaded.fit(&self.settings);
        let mut table = Table::loaded(self.schema, loaded, self.settings);
        table.learnt.groups = self.groups;
        table
    }
}
