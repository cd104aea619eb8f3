//! One pass over a table's rows into a sample, histograms and key counts.

use std::sync::Arc;

use rand::SeedableRng;
use rand_pcg::Pcg64Mcg;

use super::tally::Tally;
use crate::error::Result;
use crate::stats::{
    BudgetShare, ColumnProfile, Group, HistogramKind, LoadedHistogram, LoadedStats, PSquare,
    Profile, Sample, Settings, Table,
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
        rows.give_types(&mut self.schema);
        self.sample.insert(&rows, &self.schema.key);
        let budget = self.settings.bytes_for(BudgetShare::Sample);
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
        let mut loaded = LoadedStats { sample: Arc::new(self.sample), histograms, keys };
        loaded.fit(&self.settings);
        let mut table = Table::loaded(self.schema, loaded, self.settings);
        table.learnt.groups = self.groups;
        table
    }
}
