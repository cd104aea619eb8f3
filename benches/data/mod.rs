//! The tables and workloads of the benchmarks: read from a folder, or else generated.

mod files;

use std::collections::BTreeSet;
use std::path::Path;

use anyhow::{Context, Result};
pub use files::Files;
use histune::files::{TableFile, WorkloadQuery, read_workload};
use histune::{Column, ColumnProfile, ColumnType, Profile, Query, Value};
use rand::{RngExt, SeedableRng};
use rand_distr::Zipf;

#[derive(Clone)]
pub struct Table {
    pub name: String,
    pub columns: Vec<Column>,
    pub rows: Vec<Vec<Value>>,
}

/// Queries with their true counts. Only the training half is ever fed back.
pub struct Workload {
    pub name: String,
    pub tables: Vec<Table>,
    pub training: Vec<(Query, f64)>,
    pub test: Vec<(Query, f64)>,
}

impl Table {
    pub fn read(name: &str, path: &Path) -> Result<Self> {
        let file = TableFile::infer(path)?;
        Ok(Self {
            name: name.to_owned(),
            columns: file.columns.clone(),
            rows: file.values()?.collect::<Result<_>>()?,
        })
    }

    /// The row count, each column's distinct count, and the range of each that is not text.
    pub fn profile(&self) -> Profile {
        let columns = self.columns.iter().enumerate().map(|(at, column)| {
            let values: BTreeSet<_> =
                self.rows.iter().map(|row| &row[at]).filter(|v| **v != Value::Null).collect();
            let mut profile = ColumnProfile::new(column.clone());
            profile.distinct = Some(values.len() as f64);
            if column.kind() != ColumnType::Text {
                (profile.low, profile.high) =
                    (values.first().copied().cloned(), values.last().copied().cloned());
            }
            profile
        });
        Profile::new(&self.name, self.rows.len() as f64, columns.collect())
    }
}

/// Reads each workload of a folder that is `wanted`.
pub fn read(folder: &Path, wanted: impl Fn(&str) -> bool) -> Result<Vec<Workload>> {
    let read = |name: String| {
        let files = Files::find(folder, &name)?;
        let tables = files.tables.iter().map(|(table, path)| Table::read(table, path));
        let [training, test] = [&files.training, &files.test].map(|half| {
            let parse = |q: WorkloadQuery| Ok((q.sql.parse().context(q.place)?, q.rows));
            read_workload(half, true, &Default::default())?
                .into_iter()
                .map(parse)
                .collect::<Result<_>>()
        });
        Ok(Workload {
            name,
            tables: tables.collect::<Result<_>>()?,
            training: training?,
            test: test?,
        })
    };
    Files::workloads(folder)?.into_iter().filter(|name| wanted(name)).map(read).collect()
}

/// A table of skewed columns that all follow one hidden cause, and ranges over one to four of them.
pub fn generate() -> Result<Workload> {
    const COLUMNS: usize = 6;
    let rng = &mut rand_pcg::Pcg64Mcg::seed_from_u64(1);
    let (causes, noise) = (Zipf::new(40.0, 0.8)?, Zipf::new(300.0, 1.1)?);
    let rows: Vec<[i64; COLUMNS]> = (0..100_000)
        .map(|_| {
            let cause = rng.sample::<f64, _>(causes) as i64;
            std::array::from_fn(|at| {
                cause * (2 * at as i64 + 1) % 41 * 25 + rng.sample::<f64, _>(noise) as i64
            })
        })
        .collect();
    let mut query = || {
        let (row, count) = (rows[rng.random_range(0..rows.len())], rng.random_range(1..=4));
        let columns = rand::seq::index::sample(rng, COLUMNS, count).into_iter();
        let ranges: Vec<_> = columns
            .map(|at| (at, row[at] - rng.random_range(0..80), row[at] + rng.random_range(0..80)))
            .collect();
        let count = rows
            .iter()
            .filter(|row| ranges.iter().all(|&(at, low, high)| (low..=high).contains(&row[at])))
            .count();
        let conditions: Vec<_> = ranges
            .iter()
            .map(|(at, low, high)| format!("c{at} BETWEEN {low} AND {high}"))
            .collect();
        Ok((format!("SELECT * FROM t WHERE {}", conditions.join(" AND ")).parse()?, count as f64))
    };
    let [training, test] =
        [5000, 1000].map(|count| (0..count).map(|_| query()).collect::<Result<_>>());
    let table = Table {
        name: "t".to_owned(),
        columns: (0..COLUMNS).map(|at| Column::new(format!("c{at}"), ColumnType::Int)).collect(),
        rows: rows.iter().map(|row| row.map(Value::Int).into()).collect(),
    };
    Ok(Workload {
        name: "generated".to_owned(),
        tables: vec![table],
        training: training?,
        test: test?,
    })
}
