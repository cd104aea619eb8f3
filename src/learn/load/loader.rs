//! One pass over a table's rows into a sample, histograms and key counts.

use std::sync::Arc;

use rand::SeedableRng;
use rand_pcg::Pcg64Mcg;

use super::tally::Tally;
use super::whole::WholeCopy;
use crate::error::Result;
use crate::stats::{
    BudgetShare, Catalog, ColumnProfile, Group, HistogramKind, LoadedHistogram, LoadedStats,
    MemoryBudget, PSquare, Profile, Sample, Settings, Table,
};
use crate::types::{ColumnType, RowBatch, Schema};

/// The seed of every load, so that the same rows give the same statistics.
const SEED: u64 = 0x6869_7374;

/// The values that a load counts exactly, over all columns. Each takes under 100 bytes.
const TALLY_ENTRIES: usize = 1 << 21;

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
            budget: None,
            whole: None,
            tallies: (0..columns).map(|_| Tally::new(limit)).collect(),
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

    pub fn add(&mut self, rows: RowBatch) -> Result<()> {
        /// How far the sample may outgrow its budget between tidyings.
        const LOOSE: usize = 8;
        let rows = rows.conform(&self.schema)?;
        rows.give_types(&mut self.schema);
        self.sample.insert(&rows, &self.schema.key);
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
            self.whole.take().filter(|_| has_key).and_then(|it| it.add(&rows, &self.schema.key));
        for (((_, markers), cells), column) in
            self.designs.iter_mut().zip(rows.columns()).zip(&self.schema.columns)
        {
            markers.iter_mut().for_each(|markers| markers.add(column.kind, cells.iter().flatten()));
        }
        Ok(())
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
        let mut loaded = LoadedStats { sample: Arc::new(self.sample), histograms, keys };
        loaded.fit(&self.settings);
        let mut table = Table::loaded(self.schema, loaded, self.settings);
        table.learnt.groups = self.groups;
        table
    }
}
