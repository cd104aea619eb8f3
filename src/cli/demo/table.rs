//! The demo's stand-in for a database: rows in memory, and queries that it can count.

use std::path::Path;

use anyhow::{Result, ensure};
use itertools::Itertools;
use rand::seq::IndexedRandom;
use rand::{Rng, RngExt};
use rand_distr::{LogNormal, Normal, Zipf};

use crate::files::CsvTable;
use crate::query::{Cell, Column, ColumnType, Interval, Key, Value};
use crate::stats::{Cells, Common, Histogram};
use crate::wire::proto;

const GENERATED_ROWS: usize = 100_000;

/// Of a user's file, at most this many columns and rows are used, so that the demo takes seconds.
const MOST_COLUMNS: usize = 4;
const MOST_ROWS: usize = 500_000;

/// A column with no more values than this is asked about by equality alone.
const FEW_VALUES: usize = 12;

pub struct DemoTable {
    pub name: String,
    pub columns: Vec<Column>,
    cells: Vec<Vec<Cell>>,
    /// Each column's values, ascending and without NULL.
    sorted: Vec<Vec<Key>>,
    distinct: Vec<usize>,
}

pub struct DemoQuery {
    pub sql: String,
    conditions: Vec<(usize, Interval)>,
}

impl DemoTable {
    /// Orders whose prices have two peaks, and whose quantities and countries have long tails.
    pub fn generate(rng: &mut impl Rng) -> Self {
        const COUNTRIES: [&str; 10] = ["US", "DE", "GB", "FR", "JP", "BR", "IN", "CA", "AU", "NO"];
        const VALID: &str = "the parameters are in range";
        let (cheap, dear) =
            (LogNormal::<f64>::new(3.6, 0.6).expect(VALID), Normal::new(290.0, 30.0).expect(VALID));
        let (quantities, countries) =
            (Zipf::new(200.0, 1.4).expect(VALID), Zipf::new(10.0, 1.2).expect(VALID));
        let mut cells = vec![Vec::new(); 3];
        for _ in 0..GENERATED_ROWS {
            let price = if rng.random_bool(0.7) { rng.sample(cheap) } else { rng.sample(dear) };
            cells[0].push(Some(Key::Ordinal(price.clamp(1.0, 400.0) as i64)));
            cells[1].push(Some(Key::Ordinal(rng.sample::<f64, _>(quantities) as i64)));
            cells[2].push(Some(Key::Text(
                COUNTRIES[rng.sample::<f64, _>(countries) as usize - 1].into(),
            )));
        }
        let columns = [
            ("price", ColumnType::Int),
            ("quantity", ColumnType::Int),
            ("country", ColumnType::Text),
        ];
        Self::new(
            "orders".to_owned(),
            columns.map(|(name, kind)| Column::new(name, kind)).into(),
            cells,
        )
    }

    /// Takes from a file the columns with most to learn: numbers and times that repeat come first.
    pub fn read(path: &Path, rng: &mut impl Rng) -> Result<Self> {
        let file = CsvTable::infer(path)?;
        ensure!(file.rows > 0, "{} has no rows to run queries against", path.display());
        let kept = (MOST_ROWS as f64 / file.rows as f64).min(1.0);
        let columns = file.columns.clone();
        let mut cells = vec![Vec::new(); columns.len()];
        for row in file.values()?.filter(|row| row.is_err() || rng.random_bool(kept)) {
            cells.iter_mut().zip(row?).for_each(|(cells, value)| cells.push(Key::of(&value)));
        }
        let dullness = |(column, cells): &(Column, Vec<Cell>)| {
            let distinct = cells.iter().flatten().unique().count();
            (
                2 * distinct > cells.len(),
                column.kind == ColumnType::Text,
                distinct <= 4 * FEW_VALUES,
            )
        };
        let typed =
            columns.into_iter().zip(cells).filter(|(_, cells)| cells.iter().any(Option::is_some));
        let (columns, cells): (Vec<_>, Vec<_>) =
            typed.sorted_by_cached_key(dullness).take(MOST_COLUMNS).unzip();
        ensure!(!columns.is_empty(), "{} holds nothing but NULL", path.display());
        let stem = path.file_name().unwrap_or_default().to_string_lossy();
        let name: String = stem
            .chars()
            .take_while(|&c| c != '.')
            .filter(|c| c.is_alphanumeric() || *c == '_')
            .collect();
        Ok(Self::new(if name.is_empty() { "data".to_owned() } else { name }, columns, cells))
    }

    fn new(name: String, columns: Vec<Column>, cells: Vec<Vec<Cell>>) -> Self {
        let sorted = cells
            .iter()
            .map(|cells| cells.iter().flatten().cloned().sorted_unstable().collect_vec())
            .collect_vec();
        let distinct = sorted.iter().map(|keys| keys.iter().dedup().count()).collect();
        Self { name, columns, cells, sorted, distinct }
    }

    pub fn rows(&self) -> usize {
        self.cells[0].len()
    }

    pub fn profile(&self) -> proto::DeclareTableRequest {
        let columns = self.columns.iter().zip(&self.sorted).zip(&self.distinct).map(
            |((column, keys), &distinct)| {
                let value = |key: &Key| key.value(column.kind).into();
                let (low, high) = (keys.first().map(value), keys.last().map(value));
                proto::Column { distinct: Some(distinct as f64), low, high, ..column.into() }
            },
        );
        let (table, rows) = (self.name.clone(), self.rows() as f64);
        proto::DeclareTableRequest { table, rows, columns: columns.collect(), ..Default::default() }
    }

    /// The exact counts of the first column.
    pub fn true_histogram(&self) -> Histogram {
        let runs = self.sorted[0].iter().dedup_with_count();
        let common =
            runs.map(|(rows, key)| Common { key: key.clone(), rows: rows as f64 }).collect();
        let nulls = (self.rows() - self.sorted[0].len()) as f64;
        Cells { common, nulls, ..Cells::new(self.columns[0].kind) }.into()
    }

    /// A query whose constants come from a row, as an application's do.
    pub fn draw(&self, rng: &mut impl Rng) -> DemoQuery {
        let column = rng.random_range(0..self.columns.len());
        let (keys, kind) = (&self.sorted[column], self.columns[column].kind);
        let name = quote(&self.columns[column].name);
        let low = keys.choose(rng).cloned().unwrap_or(Key::End);
        let (text, range) = if self.distinct[column] <= FEW_VALUES
            || kind == ColumnType::Text
            || rng.random_bool(0.1)
        {
            (format!("{name} = {}", literal(&low.value(kind))), Interval::point(low))
        } else {
            let reach = (keys.len() as f64 * rng.random::<f64>().powi(3)) as usize;
            let high = &keys[(keys.partition_point(|key| *key < low) + reach).min(keys.len() - 1)];
            let text = format!(
                "{name} BETWEEN {} AND {}",
                literal(&low.value(kind)),
                literal(&high.value(kind))
            );
            (text, Interval { low, high: high.next() })
        };
        DemoQuery {
            sql: format!("SELECT * FROM {} WHERE {text}", quote(&self.name)),
            conditions: vec![(column, range)],
        }
    }

    pub fn count(&self, query: &DemoQuery) -> f64 {
        let (column, range) = &query.conditions[0];
        let below = |bound: &Key| self.sorted[*column].partition_point(|key| key < bound);
        (below(&range.high) - below(&range.low)) as f64
    }

    /// A query and its true count.
    pub fn query(&self, rng: &mut impl Rng) -> (String, f64) {
        let query = self.draw(rng);
        let rows = self.count(&query);
        (query.sql, rows)
    }
}

fn quote(name: &str) -> String {
    format!("\"{}\"", name.replace('"', "\"\""))
}

fn literal(value: &Value) -> String {
    match value {
        Value::Int(n) => n.to_string(),
        other => format!("'{}'", other.to_string().replace('\'', "''")),
    }
}
