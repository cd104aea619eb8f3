//! Finds a workload's files in a folder: `data/TABLE.csv` and `workloads/NAME.{train,test}.csv`.

use std::collections::{BTreeMap, BTreeSet};
use std::path::{Path, PathBuf};

use anyhow::{Context, Result};
use histune::files::read_workload;

pub struct Files {
    pub training: PathBuf,
    pub test: PathBuf,
    /// The tables that its queries mention.
    pub tables: BTreeMap<String, PathBuf>,
}

impl Files {
    pub fn workloads(folder: &Path) -> Result<Vec<String>> {
        let halves = csv_files(&folder.join("workloads"))?.into_keys();
        Ok(halves.filter_map(|name| Some(name.strip_suffix(".test")?.to_owned())).collect())
    }

    pub fn find(folder: &Path, name: &str) -> Result<Self> {
        let mut halves = csv_files(&folder.join("workloads"))?;
        let mut half = |half| {
            halves
                .remove(&format!("{name}.{half}"))
                .with_context(|| format!("{name} has no {half} half"))
        };
        let (training, test) = (half("train")?, half("test")?);
        let queries = [
            read_workload(&training, false, &Default::default())?,
            read_workload(&test, false, &Default::default())?,
        ]
        .concat();
        let words =
            queries.iter().flat_map(|q| q.sql.split(|c: char| !c.is_alphanumeric() && c != '_'));
        let words: BTreeSet<_> = words.map(str::to_lowercase).collect();
        let mut tables = csv_files(&folder.join("data"))?;
        tables.retain(|table, _| words.contains(&table.to_lowercase()));
        Ok(Self { training, test, tables })
    }
}

/// The files of a folder, by their names without `.csv` or `.csv.gz`.
fn csv_files(folder: &Path) -> Result<BTreeMap<String, PathBuf>> {
    let entries = folder.canonicalize().and_then(|folder| folder.read_dir());
    let entries = entries.with_context(|| format!("cannot read {}", folder.display()))?;
    let named = entries.flatten().filter_map(|entry| {
        let name = entry.file_name().into_string().ok()?;
        Some((name.trim_end_matches(".gz").strip_suffix(".csv")?.to_owned(), entry.path()))
    });
    Ok(named.collect())
}
