//! The estimator on its own, for a program that embeds it.

use crate::error::Result;
use crate::estimate::{self, Estimate, Extras, Method, PATIENT};
use crate::learn::{self, Change, Loader};
use crate::query::Query;
use crate::stats::{Catalog, ColumnProfile, MemoryBudget, Profile, Settings, Table};
use crate::types::{Column, RowBatch, Rows, Schema, TableRef, Value};

/// Rows are gathered into batches of this many.
const BATCH_ROWS: usize = 4096;

/// The daemon's estimator in this process: in memory, with no threads and no store.
///
/// A clone is a cheap snapshot, which another thread can estimate from while this one learns.
///
/// ```
/// use histune::{Column, ColumnProfile, ColumnType, Estimator, Profile};
///
/// let price = ColumnProfile::new(Column::new("price", ColumnType::Int));
/// let mut estimator = Estimator::default();
/// estimator.declare(Profile::new("orders", 9000.0, vec![price]))?;
///
/// let query = "SELECT * FROM orders WHERE price < 10".parse()?;
/// assert_eq!(estimator.estimate(&query)?.rows, 3000.0);
/// estimator.feedback(&query, 120.0)?;
/// estimator.tune();
/// assert_eq!(estimator.estimate(&query)?.rows.round(), 120.0);
/// # Ok::<(), histune::Error>(())
/// ```
#[derive(Debug, Clone, Default)]
pub struct Estimator {
    pub(crate) catalog: Catalog,
    settings: Settings,
}

impl Estimator {
    /// An estimator whose tables get these settings.
    pub fn new(settings: Settings) -> Result<Self> {
        Ok(Self { catalog: Catalog::default(), settings: settings.check()? })
    }

    /// Starts a table blind, in place of any of the same name. It keeps what was learnt of that and still holds,
    /// unless the profile says to start afresh.
    pub fn declare(&mut self, profile: Profile) -> Result<()> {
        let view = estimate::define_view(&self.catalog, &profile)?;
        self.put(&profile, Table { view, ..profile.to_table(self.settings)? })
    }

    /// Starts a table from its rows, in place of any of the same name. It keeps what was learnt of that and still holds.
    pub fn load(
        &mut self,
        table: &str,
        columns: Vec<Column>,
        rows: impl IntoIterator<Item = Vec<Value>>,
    ) -> Result<()> {
        self.load_as(
            &Profile::new(table, 0.0, columns.into_iter().map(ColumnProfile::new).collect()),
            rows,
        )
    }

    /// Loads a table with the keys, groups, view and kinds of histogram that a profile names.
    pub fn load_as(
        &mut self,
        profile: &Profile,
        rows: impl IntoIterator<Item = Vec<Value>>,
    ) -> Result<()> {
        let (schema, view) = (profile.schema()?, estimate::define_view(&self.catalog, profile)?);
        let mut loader = Loader::new(profile, self.settings)?.within(MemoryBudget::default());
        let mut rows = rows.into_iter().peekable();
        while rows.peek().is_some() {
            loader.add(batch(&schema, rows.by_ref().take(BATCH_ROWS))?)?;
        }
        self.put(profile, Table { view, ..loader.finish(&self.catalog) })
    }

    fn put(&mut self, profile: &Profile, table: Table) -> Result<()> {
        let (name, mut table) = (TableRef::parse(&profile.name), learn::start(table));
        if let Some(old) = self.catalog.find(&name)?.filter(|_| !profile.afresh) {
            learn::carry_over(&mut table, old, &self.catalog);
            learn::catch_up(&mut table, old);
        }
        self.catalog.inherit(&name, &mut table)?;
        self.catalog.insert(table);
        Ok(())
    }

    /// Reports rows that left a table, and then rows that joined it. An update is one of each.
    pub fn change(
        &mut self,
        table: &str,
        deleted: impl IntoIterator<Item = Vec<Value>>,
        inserted: impl IntoIterator<Item = Vec<Value>>,
    ) -> Result<()> {
        let schema = self.catalog.resolve(&TableRef::parse(table))?.schema.clone();
        let change =
            Change { deleted: batch(&schema, deleted)?, inserted: batch(&schema, inserted)? };
        learn::change(self.catalog.get_mut(&schema.name)?, change)
    }

    /// How many rows a query is expected to return.
    pub fn estimate(&self, query: &Query) -> Result<Estimate> {
        self.estimate_by(query, Method::Auto)
    }

    /// What one method says alone.
    pub fn estimate_by(&self, query: &Query, method: Method) -> Result<Estimate> {
        estimate::estimate(&self.catalog, query, method, Extras::default(), PATIENT)
    }

    /// Reports how many rows a query returned.
    pub fn feedback(&mut self, query: &Query, rows: f64) -> Result<()> {
        self.report(query, rows, false)
    }

    /// Reports how many rows a query had returned when it was stopped.
    pub fn feedback_stopped_early(&mut self, query: &Query, rows: f64) -> Result<()> {
        self.report(query, rows, true)
    }

    fn report(&mut self, query: &Query, rows: f64, stopped_early: bool) -> Result<()> {
        let (schema, feedback) =
            estimate::interpret(&self.catalog, query, Rows::new(rows)?, stopped_early)?;
        learn::feedback(self.catalog.get_mut(&schema.name)?, &feedback);
        Ok(())
    }

    /// Does the work that the daemon does in the background.
    pub fn tune(&mut self) {
        for table in self.catalog.clone().iter().filter(|table| table.has_pending()) {
            let mut table = Table::clone(table);
            learn::tune(&mut table, &self.catalog);
            self.catalog.insert(table);
        }
    }

    /// Only restructures the ST-histograms, so that a benchmark can show what that alone does.
    #[doc(hidden)]
    pub fn restructure(&mut self, table: &str) -> Result<()> {
        let name = self.catalog.resolve(&TableRef::parse(table))?.schema.name.clone();
        for tuned in self.catalog.get_mut(&name)?.learnt.columns.iter_mut().flatten() {
            std::sync::Arc::make_mut(&mut tuned.model).restructure();
        }
        Ok(())
    }

    /// The memory that a table's statistics take, in bytes.
    pub fn memory_bytes(&self, table: &str) -> Result<usize> {
        Ok(self.catalog.resolve(&TableRef::parse(table))?.bytes())
    }
}

fn batch(schema: &Schema, rows: impl IntoIterator<Item = Vec<Value>>) -> Result<RowBatch> {
    let mut batch = RowBatch::new(schema.columns.iter().map(Column::kind));
    rows.into_iter().try_for_each(|row| batch.push(row.into_iter()))?;
    Ok(batch)
}
