//! `histune export` and `histune import`.
//!
//! A file is a line that names it, and then each table as its length and the daemon's own bytes. A
//! length of zero ends it, so that one that was cut short is known.

use std::fs::File;
use std::io::{BufReader, IsTerminal, Read, Write};
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, bail, ensure};
use itertools::Itertools;
use tempfile::NamedTempFile;

use super::output::{Format, complain};
use super::progress;
use crate::client::Client;
use crate::display::{bytes, counted};
use crate::files::Source;
use crate::stats::Settings;
use crate::store::is_packed;
use crate::types::TableRef;
use crate::wire::proto;

const MAGIC: &[u8] = b"histune export\n";

/// Write tables' whole state to a file: their samples, and all that they have learnt
#[derive(clap::Args)]
#[command(
    after_help = "The file holds real rows.\n\nExample:\n  histune export backup.histune orders"
)]
pub struct Export {
    /// The file to write, or - for standard output
    file: PathBuf,
    /// The tables [default: all]
    tables: Vec<String>,
    #[arg(from_global)]
    format: Format,
}

impl Export {
    pub async fn run(mut self, client: &Client) -> Result<()> {
        let (mut tables, mut damaged) = (std::mem::take(&mut self.tables), Vec::new());
        if tables.is_empty() {
            let listing = client.listing().await?;
            let quoted = |table: &proto::Table| TableRef::parse(&table.name).exactly();
            (tables, damaged) =
                (listing.tables.iter().map(quoted).collect(), listing.damaged_tables);
        }
        if client.cluster().await?.is_some_and(|cluster| !cluster.following) {
            ensure!(
                !tables.is_empty(),
                "this node has no tables, and is not following its cluster"
            );
            complain("this node is not following its cluster, so its tables may be out of date");
        }
        let unwritable = || format!("cannot write {}", self.file.display());
        let mut target = Target::open(&self.file).with_context(unwritable)?;
        let lack = match &damaged[..] {
            [] => tables.is_empty().then(|| "the daemon has no tables".to_owned()),
            names => Some(format!("damaged, and so left out: {}", names.join(", "))),
        };
        // The older export may be the only copy of what this one lacks.
        if let Some(lack) = &lack
            && self.file.metadata().is_ok_and(|old| old.is_file() && old.len() > 0)
        {
            bail!("{} was not replaced; {lack}", self.file.display());
        }
        let (mut size, is_stream) = (0, matches!(target, Target::Stream(_)));
        let mut write = |bytes: &[u8]| {
            size += bytes.len() as u64;
            target.write(bytes).with_context(unwritable)
        };
        write(MAGIC)?;
        for table in
            progress::bar("export", Some(tables.len() as u64), "tables").wrap_iter(tables.iter())
        {
            let state = client.export(table).await?;
            write(&(state.len() as u64).to_le_bytes()).and_then(|()| write(&state))?;
        }
        write(&0_u64.to_le_bytes())?;
        target.finish().with_context(unwritable)?;
        // A stream may be standard output itself.
        if !is_stream {
            let (count, file) = (counted(tables.len() as f64, "table"), self.file.display());
            let names = tables.iter().map(|name| TableRef::parse(name).to_string()).collect_vec();
            let text = format!("exported {count} to {file}: {}", bytes(size));
            self.format.print(&text, serde_json::json!({ "tables": names, "bytes": size }))?;
        }
        lack.filter(|_| !damaged.is_empty()).map_or(Ok(()), |lack| bail!(lack))
    }
}

enum Target {
    /// It is private to its user, and takes the place of an older export only once it is whole.
    File(NamedTempFile, PathBuf),
    /// A pipe or a device.
    Stream(Box<dyn Write>),
}

impl Target {
    fn open(path: &Path) -> Result<Self> {
        if path == "-" {
            ensure!(!std::io::stdout().is_terminal(), "an export is not for a terminal");
            return Ok(Self::Stream(Box::new(std::io::stdout())));
        }
        match path.metadata() {
            Ok(old) if !old.is_file() => {
                return Ok(Self::Stream(Box::new(File::options().write(true).open(path)?)));
            }
            Ok(old) if old.len() > 0 => {
                ensure!(has_magic(File::open(path)?), "it exists, and is not an export")
            }
            _ => {}
        }
        let path = path.canonicalize().or_else(|_| std::path::absolute(path))?;
        Ok(Self::File(NamedTempFile::new_in(path.parent().unwrap_or(&path))?, path))
    }

    fn write(&mut self, bytes: &[u8]) -> std::io::Result<()> {
        match self {
            Self::File(file, _) => file.write_all(bytes),
            Self::Stream(stream) => stream.write_all(bytes),
        }
    }

    fn finish(self) -> std::io::Result<()> {
        match self {
            Self::File(file, path) => {
                file.as_file().sync_all().and_then(|()| Ok(file.persist(path).map(drop)?))
            }
            Self::Stream(mut stream) => stream.flush(),
        }
    }
}

fn has_magic(mut file: impl Read) -> bool {
    let mut magic = [0; MAGIC.len()];
    file.read_exact(&mut magic).is_ok() && magic == MAGIC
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
        // A file that is cut short or damaged changes nothing.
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
    let mut file = BufReader::new(source.open()?);
    ensure!(has_magic(&mut file), "{source} is not an export of histune");
    let mut next = move || {
        let (mut length, mut state) = ([0; 8], Vec::new());
        file.read_exact(&mut length)?;
        let length = u64::from_le_bytes(length);
        ensure!(length <= (Settings::MOST_MIB as u64) << 20, "a table is longer than any can be");
        ensure!(
            file.by_ref().take(length).read_to_end(&mut state)? as u64 == length,
            "it ends too soon"
        );
        ensure!(length > 0 || file.read(&mut [0])? == 0, "it goes on past its end");
        ensure!(length == 0 || is_packed(&state), "a checksum does not match");
        Ok((length > 0).then_some(state))
    };
    Ok(std::iter::from_fn(move || {
        next().with_context(|| format!("{source} is cut short or damaged")).transpose()
    }))
}
