//! A stand-in for a database: a table's rows in memory, and queries that can be counted on them.

use std::path::Path;

use anyhow::{Result, bail, ensure};
use itertools::Itertools;
use rand::seq::index;
use rand::{Rng, RngExt};

use super::output::complain;
use super::progress;
use crate::estimate::{SampleScanner, interpret};
use crate::files::{TableFile, TableOptions};
use crate::query::{Predicate, Query};
use crate::stats::{
    Catalog, Cells, ColumnProfile, CommonValue, Feedback, Profile, Sample, Settings,
};
use crate::types::{
    Cell, Column, ColumnType, Interval, Key, RowBatch, Rows, Schema, TableRef, Value, quote,
};

/// Of a larger file, this many values or bytes are held: rows drawn at random.
const MOST_CELLS: f64 = 1e7;
const MOST_BYTES: f64 = 2e8;
/// A column with no more values than this is asked about by equality alone.
pub const FEW_VALUES: usize = 12;

pub struct HeldTable {
    /// Its rows, and the range and the distinct count of each column.
    pub profile: Profile,
    pub batch: RowBatch,
    schema: Schema,
    /// A sample that holds every row.
    coded: Sample,
}

/// A column, with its values.
pub type Filled = (Column, Vec<Cell>);

/// The columns of a file, each with its values, and how many rows the whole file has.
pub fn read_columns(
    path: &Path,
    options: &TableOptions,
    rng: &mut impl Rng,
) -> Result<(Vec<Filled>, u64)> {
    let file = progress::during("reading the file", || TableFile::open(path, options)?.survey())?;
    file.notes.iter().for_each(|note| complain(&format!("note: {note}")));
    ensure!(file.rows > 0, "{} has no rows to run queries against", path.display());
    let all_cells = file.rows as f64 * file.columns.len() as f64;
    let kept = (MOST_CELLS / all_cells).min(MOST_BYTES / file.bytes as f64).min(1.0);
    let (columns, rows) = (file.columns.clone(), file.rows);
    let mut cells = vec![Vec::new(); columns.len()];
    for row in file.values()?.filter(|row| row.is_err() || rng.random_bool(kept)) {
        cells.iter_mut().zip(row?).for_each(|(cells, value)| cells.push(Key::of(&value)));
    }
    let (typed, empty): (Vec<_>, Vec<_>) =
        columns.into_iter().zip(cells).partition(|(_, cells)| cells.iter().any(Option::is_some));
    ensure!(!typed.is_empty(), "{} holds nothing but NULL", path.display());
    for (column, _) in empty {
        complain(&format!("left out the column {:?}, which holds nothing but NULL", column.name));
    }
    Ok((typed, rows))
}

/// A name for the table in a file.
pub fn name_of(path: &Path) -> String {
    let file = path.file_name().unwrap_or_default().to_string_lossy();
    let stem = file.chars().take_while(|&c| c != '.').filter(|c| c.is_alphanumeric() || *c == '_');
    Some(stem.collect::<String>()).filter(|name| !name.is_empty()).unwrap_or_else(|| "data".into())
}

impl HeldTable {
    pub fn new(name: &str, columns: Vec<Filled>) -> Result<Self> {
        let (columns, cells): (Vec<_>, Vec<_>) = columns.into_iter().unzip();
        let batch = RowBatch::from_columns(columns.iter().map(Column::kind).zip(cells).collect())?;
        let mut coded = Sample::new(columns.len(), batch.len(), 0);
        coded.insert(&batch, &[]);
        coded.tidy();
        coded.index_within(usize::MAX);
        let profiles = columns.into_iter().enumerate().map(|(at, column)| {
            let (values, kind) = (coded.column(at), column.kind);
            let distinct = values.code_count() as u32 - 1;
            let [low, high] =
                [1, distinct].map(|code| values.value(code).map(|key| key.value(kind)));
            ColumnProfile {
                distinct: Some(distinct.into()),
                low,
                high,
                ..ColumnProfile::new(column)
            }
        });
        let profile = Profile::new(name, batch.len() as f64, profiles.collect());
        Ok(Self { schema: profile.schema()?, profile, batch, coded })
    }

    pub fn columns(&self) -> &[Column] {
        &self.schema.columns
    }

    /// The exact counts of a column.
    pub fn cells(&self, column: usize) -> Cells {
        let coded = self.coded.column(column);
        let common = coded.codes_in(&Interval::ALL).filter_map(|code| {
            Some(CommonValue {
                key: coded.value(code)?.clone(),
                rows: coded.rows_with(code..code + 1).into(),
            })
        });
        let nulls = coded.rows_with(0..1).into();
        Cells { common: common.collect(), nulls, ..Cells::new(self.schema.kind(column)) }
    }

    /// The filter of a query on one table, whatever it calls that table.
    pub fn bind(&self, query: &Query) -> Result<Predicate> {
        let name = query.root.only_table(&|_| true).map(TableRef::exactly).unwrap_or_default();
        let mut catalog = Catalog::default();
        catalog.insert(Profile { name, ..self.profile.clone() }.to_table(Settings::default())?);
        match interpret(&catalog, query, Rows::new(0.0)?, false)?.1 {
            Feedback::Selection(report) if report.predicate.is_evaluable() => Ok(report.predicate),
            Feedback::Selection(_) => bail!("histune cannot count one of its conditions"),
            Feedback::Join(_) => bail!("it is more than a filter on one table"),
        }
    }

    pub fn count(&self, predicate: &Predicate) -> f64 {
        SampleScanner::new(&self.coded, &self.schema).count(predicate)
    }

    /// A query on up to `most` columns, whose constants come from a row, as an application's do.
    pub fn draw(&self, most: usize, rng: &mut impl Rng) -> String {
        let (row, columns) = (rng.random_range(0..self.batch.len()), self.columns().len());
        let count = rng.random_range(1..=columns.min(most));
        let columns = index::sample(rng, columns, count).into_iter().sorted();
        let conditions = columns.map(|column| self.condition(column, row, rng)).join(" AND ");
        format!("SELECT * FROM {} WHERE {conditions}", quote(self.schema.name.bare()))
    }

    fn condition(&self, column: usize, row: usize, rng: &mut impl Rng) -> String {
        let (coded, Column { name, kind, .. }) =
            (self.coded.column(column), &self.columns()[column]);
        let (name, first, last) = (quote(name), coded.codes()[row], coded.code_count() as u32 - 1);
        let by_equality =
            last as usize <= FEW_VALUES || *kind == ColumnType::Text || rng.random_bool(0.1);
        let reach = if by_equality { 0.0 } else { self.profile.rows * rng.random::<f64>().powi(2) };
        let within = |&code: &u32| f64::from(coded.rows_with(first..code + 1)) > reach;
        let ends = [first, (first..last).find(within).unwrap_or(last)];
        match ends.map(|code| coded.value(code).map(|key| literal(&key.value(*kind)))) {
            [Some(low), Some(high)] if low == high => format!("{name} = {low}"),
            [Some(low), Some(high)] => format!("{name} BETWEEN {low} AND {high}"),
            _ => format!("{name} IS NULL"),
        }
    }
}

fn literal(value: &Value) -> String {
    match value {
        Value::Int(n) => n.to_string(),
        other => format!("'{}'", other.to_string().replace('\'', "''")),
    }
}
