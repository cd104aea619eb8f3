//! Each verdict as a small JSON file, in the folder `histune` of the server's data directory.

use std::fs::{self, File};
use std::io::{self, Write};
use std::path::{Path, PathBuf};

use histune::postgres::auto::Statement;
use serde::{Deserialize, Serialize};

use crate::shared::{Entry, Key};

/// A server's processes run in its data directory.
const FOLDER: &str = "histune";

/// A new field needs a default, and none may change its name or its meaning.
#[derive(Serialize, Deserialize)]
struct Stored {
    database: u32,
    query_id: i64,
    query: String,
    statement: Statement,
}

fn path(key: Key) -> PathBuf {
    Path::new(FOLDER).join(format!("{}_{}.json", key.database, key.query_id))
}

/// Only one backend may call this at a time.
pub fn write(entry: &Entry) -> io::Result<()> {
    let Key { database, query_id } = entry.key;
    let stored = Stored { database, query_id, query: entry.text(), statement: entry.statement };
    fs::create_dir_all(FOLDER)?;
    let draft = Path::new(FOLDER).join("draft");
    let mut file = File::create(&draft)?;
    file.write_all(&serde_json::to_vec(&stored)?)?;
    // A verdict that a power cut loses is found again. An administrator's choice is not.
    let must_last = entry.statement.overruled.is_some();
    if must_last {
        file.sync_all()?;
    }
    fs::rename(draft, path(entry.key))?;
    if must_last { File::open(FOLDER)?.sync_all() } else { Ok(()) }
}

pub fn remove(key: Key) -> io::Result<()> {
    match fs::remove_file(path(key)) {
        Err(error) if error.kind() == io::ErrorKind::NotFound => Ok(()),
        outcome => outcome,
    }
}

/// Each file's entry, or its path and why it has none.
pub fn read_all() -> impl Iterator<Item = Result<Entry, (PathBuf, io::Error)>> {
    let paths = fs::read_dir(FOLDER).into_iter().flatten().flatten().map(|file| file.path());
    let verdicts = paths.filter(|path| path.extension().is_some_and(|ending| ending == "json"));
    verdicts.map(|path| read(&path).map_err(|error| (path, error)))
}

fn read(path: &Path) -> io::Result<Entry> {
    let Stored { database, query_id, query, statement } = serde_json::from_slice(&fs::read(path)?)?;
    Ok(Entry::new(Key { database, query_id }, statement, &query))
}
