//! The tables and workloads of the benchmarks: read from a folder, or else generated.

use std::collections::BTreeSet;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result};
use histune::files::{CsvTable, read_workload};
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
        let file = CsvTable::infer(path)?;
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

/// The files of a folder, by their names without `.csv` or `.csv.gz`.
fn csv_files(folder: &Path) -> Result<BTreeSet<(String, PathBuf)>> {
    let entries = folder.read_dir().with_context(|| format!("cannot read {}", folder.display()))?;
    let named = entries.flatten().filter_map(|entry| {
        let name = entry.file_name().into_string().ok()?;
        Some((name.trim_end_matches(".gz").strip_suffix(".csv")?.to_owned(), entry.path()))
    });
    Ok(named.collect())
}

/// Reads `workloads/NAME.train.csv` and `workloads/NAME.test.csv` for each name that is `wanted`,
/// with the tables in `data` that their queries mention.
pub fn read(folder: &Path, wanted: impl Fn(&str) -> bool) -> Result<Vec<Workload>> {
    let (tables, halves) =
        (csv_files(&folder.join("data"))?, csv_files(&folder.join("workloads"))?);
    let mut workloads = Vec::new();
    for (name, path) in
        halves.iter().filter_map(|(name, path)| Some((name.strip_suffix(".test")?, path)))
    {
        if !wanted(name) {
            continue;
        }
        let training = halves.iter().find(|(other, _)| other.strip_suffix(".train") == Some(name));
        let training = read_workload(
            &training.with_context(|| format!("{name} has no training half"))?.1,
            true,
        )?;
        let test = read_workload(path, true)?;
        let words = training
            .iter()
            .chain(&test)
            .flat_map(|q| q.sql.split(|c: char| !c.is_alphanumeric() && c != '_'));
        let words: BTreeSet<_> = words.map(str::to_lowercase).collect();
        let used = tables.iter().filter(|(table, _)| words.contains(&table.to_lowercase()));
        let tables = used.map(|(table, path)| Table::read(table, path)).collect::<Result<_>>()?;
        let [training, test] = [training, test].map(|half| {
            half.into_iter()
                .map(|q| Ok((q.sql.parse().context(q.place)?, q.rows)))
                .collect::<Result<_>>()
        });
        workloads.push(Workload {
            name: name.to_owned(),
            tables,
            training: training?,
            test: test?,
        });
    }
    Ok(workloads)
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
