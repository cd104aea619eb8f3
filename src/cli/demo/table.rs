//! The demo's stand-in for a database: rows in memory, and queries that it can count.

use std::ops::Range;
use std::path::Path;

use anyhow::{Result, ensure};
use itertools::Itertools;
use rand::seq::index;
use rand::{Rng, RngExt};
use rand_distr::{LogNormal, Normal, Zipf};

use crate::files::CsvTable;
use crate::query::{Cell, Column, ColumnType, Key, Value};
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
    /// Each column's values, ascending and without NULL.
    sorted: Vec<Vec<Key>>,
    /// For each column and row, where the row's value first stands in `sorted`. NULL is past the end.
    ranks: Vec<Vec<u32>>,
    distinct: Vec<usize>,
}

pub struct DemoQuery {
    pub sql: String,
    /// Columns, and the ranks that pass in each.
    conditions: Vec<(usize, Range<u32>)>,
}

impl DemoTable {
    /// Orders whose prices have two peaks. Dear things are bought in small numbers, and elsewhere.
    pub fn generate(rng: &mut impl Rng) -> Self {
        const COUNTRIES: [&str; 10] = ["US", "DE", "GB", "FR", "JP", "BR", "IN", "CA", "AU", "NO"];
        const VALID: &str = "the parameters are in range";
        let (cheap, dear) =
            (LogNormal::<f64>::new(3.6, 0.6).expect(VALID), Normal::new(290.0, 30.0).expect(VALID));
        let (quantities, countries) =
            (Zipf::new(200.0, 1.4).expect(VALID), Zipf::new(10.0, 1.2).expect(VALID));
        let mut cells = vec![Vec::new(); 3];
        for _ in 0..GENERATED_ROWS {
            let is_dear = rng.random_bool(0.3);
            let price = if is_dear { rng.sample(dear) } else { rng.sample(cheap) };
            let quantity = rng.sample::<f64, _>(quantities).powf(if is_dear { 0.3 } else { 1.0 });
            let country = (rng.sample::<f64, _>(countries) as usize + if is_dear { 3 } else { 9 })
                % COUNTRIES.len();
            cells[0].push(Some(Key::Ordinal(price.clamp(1.0, 400.0) as i64)));
            cells[1].push(Some(Key::Ordinal(quantity as i64)));
            cells[2].push(Some(Key::Text(COUNTRIES[country].into())));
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
        let rank = |keys: &[Key], cell: &Cell| {
            cell.as_ref()
                .map_or(keys.len() as u32, |own| keys.partition_point(|key| key < own) as u32)
        };
        let ranks = cells
            .iter()
            .zip(&sorted)
            .map(|(cells, keys)| cells.iter().map(|cell| rank(keys, cell)).collect());
        Self { name, columns, ranks: ranks.collect(), sorted, distinct }
    }

    pub fn rows(&self) -> usize {
        self.ranks[0].len()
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

    /// A query on one column or two, whose constants come from a row, as an application's do.
    pub fn draw(&self, rng: &mut impl Rng) -> DemoQuery {
        let (row, count) =
            (rng.random_range(0..self.rows()), rng.random_range(1..=self.columns.len().min(2)));
        let columns = index::sample(rng, self.columns.len(), count).into_iter().sorted();
        let (texts, conditions): (Vec<_>, Vec<_>) =
            columns.map(|column| self.condition(column, row, rng)).unzip();
        DemoQuery {
            sql: format!("SELECT * FROM {} WHERE {}", quote(&self.name), texts.join(" AND ")),
            conditions,
        }
    }

    fn condition(
        &self,
        column: usize,
        row: usize,
        rng: &mut impl Rng,
    ) -> (String, (usize, Range<u32>)) {
        let (keys, kind) = (&self.sorted[column], self.columns[column].kind);
        let (name, first) = (quote(&self.columns[column].name), self.ranks[column][row]);
        let Some(low) = keys.get(first as usize) else {
            return (format!("{name} IS NULL"), (column, first..first + 1));
        };
        let by_equality =
            self.distinct[column] <= FEW_VALUES || kind == ColumnType::Text || rng.random_bool(0.1);
        let reach = if by_equality {
            0
        } else {
            (keys.len() as f64 * rng.random::<f64>().powi(2)) as usize
        };
        let high = &keys[(first as usize + reach).min(keys.len() - 1)];
        let text = match [low, high].map(|key| literal(&key.value(kind))) {
            [low, high] if low == high => format!("{name} = {low}"),
            [low, high] => format!("{name} BETWEEN {low} AND {high}"),
        };
        (text, (column, first..keys.partition_point(|key| key <= high) as u32))
    }

    pub fn count(&self, query: &DemoQuery) -> f64 {
        let mut passing = vec![true; self.rows()];
        for (column, range) in &query.conditions {
            passing
                .iter_mut()
                .zip(&self.ranks[*column])
                .for_each(|(passes, rank)| *passes &= range.contains(rank));
        }
        passing.into_iter().filter(|&passes| passes).count() as f64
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
