//! `histune export` and `histune import`.
//!
//! A file is a line that names it, and then each table as its length and the daemon's own bytes. A
//! length of zero ends it, so that one that was cut short is known.

use std::io::{BufReader, Read, Write};
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, ensure};

use super::output::Format;

use super::progress;
use crate::client::Client;
use crate::display::{bytes, counted};
use crate::files::Source;

const MAGIC: &[u8] = b"histune export\n";

/// Write tables' whole state to a file: their samples, and all that they have learnt
#[derive(clap::Args)]
#[command(
    after_help = "The file holds real rows.\n\nExample:\n  histune export backup.histune orders"
)]
pub struct Export {
    /// The file to write
    file: PathBuf,
    /// The tables [default: all]
    tables: Vec<String>,
    #[arg(from_global)]
    format: Format,
}

impl Export {
    pub async fn run(mut self, client: &Client) -> Result<()> {
        if self.tables.is_empty() {
            let quoted = |name: String| crate::query::TableRef::parse(&name).exactly();
            self.tables =
                client.tables().await?.into_iter().map(|table| quoted(table.name)).collect();
        }
        let unwritable = || format!("cannot write {}", self.file.display());
        // It is private to its user, and takes the place of an older file only once it is whole.
        let folder =
            self.file.parent().filter(|folder| *folder != Path::new("")).unwrap_or(Path::new("."));
        let mut file = tempfile::NamedTempFile::new_in(folder).with_context(unwritable)?;
        file.write_all(MAGIC).with_context(unwritable)?;
        for table in progress::bar("export", Some(self.tables.len() as u64), "tables")
            .wrap_iter(self.tables.iter())
        {
            let state = client.export(table).await?;
            file.write_all(&[&(state.len() as u64).to_le_bytes()[..], &state].concat())
                .with_context(unwritable)?;
        }
        file.write_all(&0_u64.to_le_bytes())
            .and_then(|()| file.as_file().sync_all())
            .with_context(unwritable)?;
        let size = file.persist(&self.file).with_context(unwritable)?.metadata()?.len();
        let text = format!(
            "exported {} to {}: {}",
            counted(self.tables.len() as f64, "table"),
            self.file.display(),
            bytes(size)
        );
        self.format.print(&text, serde_json::json!({ "tables": self.tables.len(), "bytes": size }))
    }
}

/// Read tables from an export, in place of any of the same names
#[derive(clap::Args)]
#[command(after_help = "Example:\n  histune import backup.histune")]
pub struct Import {
    /// A file that `export` wrote
    file: PathBuf,
    #[arg(from_global)]
    format: Format,
}

impl Import {
    pub async fn run(self, client: &Client) -> Result<()> {
        let source = Source::new(&self.file)?;
        // A file that was cut short changes nothing.
        let count = tables(&source)?.try_fold(0, |count, table| table.map(|_| count + 1))?;
        for state in progress::bar("import", Some(count), "tables").wrap_iter(tables(&source)?) {
            let table = client.import(&state?).await.with_context(|| source.to_string())?;
            let text = format!("imported {}: {}", table.name, counted(table.rows, "row"));
            self.format.print(&text, super::status::to_json(&table))?;
        }
        Ok(())
    }
}

fn tables(source: &Source) -> Result<impl Iterator<Item = Result<Vec<u8>>>> {
    let (mut file, mut magic) = (BufReader::new(source.open()?), [0; MAGIC.len()]);
    ensure!(
        file.read_exact(&mut magic).is_ok() && magic == MAGIC,
        "{source} is not an export of histune"
    );
    let mut next = move || {
        let (mut length, mut state) = ([0; 8], Vec::new());
        file.read_exact(&mut length)?;
        let length = u64::from_le_bytes(length);
        ensure!(
            file.by_ref().take(length).read_to_end(&mut state)? as u64 == length,
            "it ends too soon"
        );
        Ok((length > 0).then_some(state))
    };
    Ok(std::iter::from_fn(move || {
        next().with_context(|| format!("{source} is cut short or damaged")).transpose()
    }))
}
