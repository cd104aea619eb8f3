//! Reads a log, or a folder of logs, as it grows and is rotated.
//!
//! A file is known by its first bytes, and a plan by its file and its place among the plans there.
//! So a plan has the same id whenever and under whatever name it is read, and counts once.

use std::fs::File;
use std::io::{BufRead, BufReader, Read, Seek};
use std::path::{Path, PathBuf};
use std::time::{Duration, SystemTime};

use anyhow::{Context, Result};
use itertools::Itertools;
use xxhash_rust::xxh3::Xxh3;

use super::split::{LONGEST, Logged, Splitter};
use crate::files::decompressed;
use crate::wire::proto;

/// A file that has been replaced or truncated differs within this many bytes: they hold a time.
const HEAD_BYTES: u64 = 128;
/// A file in a folder is closed once it has been still for this long, unless it is the newest.
const STILL: Duration = Duration::from_secs(60);

pub struct Tail {
    path: PathBuf,
    /// Oldest first.
    readers: Vec<LogReader>,
    /// When the files were last listed.
    listed: Option<SystemTime>,
}

struct LogReader {
    path: PathBuf,
    head: Vec<u8>,
    /// The handle that `lines` reads, to look at the file once it has lost its name.
    file: File,
    lines: BufReader<Box<dyn Read + Send>>,
    /// A line whose end has not been written yet.
    line: Vec<u8>,
    splitter: Splitter,
    /// Of everything up to the first plan.
    identity: Xxh3,
    plans: u64,
    /// It is to be read to its end, and then closed.
    retired: bool,
}

impl Tail {
    pub fn new(path: &Path) -> Self {
        Self { path: path.to_owned(), readers: Vec::new(), listed: None }
    }

    /// Notices new, replaced and truncated files.
    pub fn refresh(&mut self) -> Result<()> {
        let since = self.listed.replace(SystemTime::now());
        let paths = match self.list(since) {
            // A log has no name for a moment while it is rotated.
            Err(_) if since.is_some() => Vec::new(),
            paths => paths.with_context(|| format!("cannot read {}", self.path.display()))?,
        };
        self.readers.retain_mut(|reader| reader.is_intact().unwrap_or(false));
        self.readers.iter_mut().for_each(|reader| reader.retired = !paths.is_empty());
        for path in paths {
            let opened = match LogReader::open(&path) {
                Err(_) if since.is_some() && !path.exists() => continue,
                opened => opened.with_context(|| format!("cannot read {}", path.display()))?,
            };
            let same = |reader: &&mut LogReader| {
                reader.path == path && opened.head.starts_with(&reader.head)
            };
            match self.readers.iter_mut().find(same) {
                Some(reader) => (reader.head, reader.retired) = (opened.head, false),
                None if opened.head.is_empty() => {}
                None => self.readers.push(opened),
            }
        }
        Ok(())
    }

    /// The files that may have grown, oldest first. A server can log each plan in several formats,
    /// so only one of those in a folder is read.
    fn list(&self, since: Option<SystemTime>) -> std::io::Result<Vec<PathBuf>> {
        if !self.path.metadata()?.is_dir() {
            return Ok(vec![self.path.clone()]);
        }
        let files = self.path.read_dir()?.flatten().filter_map(|entry| {
            let written =
                entry.path().metadata().ok().filter(|file| file.is_file())?.modified().ok()?;
            let name = entry.file_name().to_string_lossy().into_owned();
            Some(([".json", ".csv"].map(|ending| name.contains(ending)), written, entry.path()))
        });
        let files = files.max_set_by_key(|(format, ..)| *format).into_iter().sorted().collect_vec();
        let newest = files.last().map(|(_, written, _)| *written);
        let is_live = |written: SystemTime| {
            Some(written) == newest || since.is_none_or(|since| written + STILL > since)
        };
        Ok(files.into_iter().filter(|file| is_live(file.1)).map(|(.., path)| path).collect())
    }

    /// The next plan that has been written, with its id.
    pub fn next_plan(&mut self) -> Result<Option<(proto::BatchId, Logged)>> {
        for reader in &mut self.readers {
            let plan = reader
                .next_plan()
                .with_context(|| format!("cannot read {}", reader.path.display()))?;
            if let Some(plan) = plan {
                reader.plans += 1;
                let client = format!("postgres-log-{:032x}", reader.identity.digest128());
                return Ok(Some((
                    proto::BatchId { client, sequence: reader.plans, in_order: true },
                    plan,
                )));
            }
        }
        self.readers.retain(|reader| !reader.retired);
        Ok(None)
    }
}

fn head(mut file: &File) -> std::io::Result<Vec<u8>> {
    let (position, mut head) = (file.stream_position()?, Vec::new());
    file.rewind()?;
    file.take(HEAD_BYTES).read_to_end(&mut head)?;
    file.seek(std::io::SeekFrom::Start(position))?;
    Ok(head)
}

impl LogReader {
    fn open(path: &Path) -> std::io::Result<Self> {
        let file = File::open(path)?;
        Ok(Self {
            path: path.to_owned(),
            head: head(&file)?,
            lines: BufReader::new(decompressed(file.try_clone()?)?),
            file,
            line: Vec::new(),
            splitter: Splitter::default(),
            identity: Xxh3::new(),
            plans: 0,
            retired: false,
        })
    }

    /// Whether the open file still has what was read of it.
    fn is_intact(&mut self) -> std::io::Result<bool> {
        Ok(self.file.metadata()?.len() >= self.file.stream_position()?
            && head(&self.file)?.starts_with(&self.head))
    }

    fn next_plan(&mut self) -> std::io::Result<Option<Logged>> {
        loop {
            let read = (&mut self.lines).take(LONGEST as u64).read_until(b'\n', &mut self.line)?;
            if !self.line.ends_with(b"\n") {
                self.line.truncate(LONGEST);
                if read > 0 {
                    continue;
                }
                return Ok(self.line.is_empty().then(|| self.splitter.flush()).flatten());
            }
            let plan = self.splitter.line(&String::from_utf8_lossy(&self.line));
            // The line after a plain log's plan may or may not have been there when it was read.
            if self.plans == 0 && (plan.is_none() || !self.splitter.is_plain()) {
                self.identity.update(&self.line);
            }
            self.line.clear();
            if plan.is_some() {
                return Ok(plan);
            }
        }
    }
}
