//! Reads a log, or a folder of logs, as it grows and is rotated.
//!
//! A file is known by its first bytes, and a plan by its file and its place among the plans there.
//! So a plan has the same id whenever and under whatever name it is read, and counts once.

use std::collections::HashMap;
use std::fs::File;
use std::io::{BufRead, BufReader, Read, Seek};
use std::path::{Path, PathBuf};
use std::time::{Duration, SystemTime};

use anyhow::{Context, Result};
use itertools::Itertools;
use xxhash_rust::xxh3::{Xxh3, xxh3_64_with_seed};

use super::split::{LONGEST, LogFormat, Logged, Splitter};
use crate::files::decompressed;
use crate::wire::proto;

/// A file that has been replaced or truncated differs within this many bytes: they hold a time.
const HEAD_BYTES: u64 = 128;
/// A file in a folder is closed once it has been still for this long, unless it is the newest.
const STILL: Duration = Duration::from_secs(60);
/// The plans that are remembered, to know them in another format. Past that, some count twice.
const MOST_REMEMBERED: usize = 1 << 20;

/// A plan, as it was found in a file.
pub struct LogEntry {
    pub id: proto::BatchId,
    pub logged: Logged,
    /// A time at which the file did not hold it yet, if one is known.
    pub written_after: Option<SystemTime>,
}

/// Whether a log, or a folder of them, has any plan.
pub fn holds_a_plan(path: &Path) -> Result<bool> {
    let mut tail = Tail::new(path);
    tail.refresh()?;
    let found = tail.next_plan()?.is_some();
    tail.faults.pop().filter(|_| !found).map_or(Ok(found), Err)
}

pub struct Tail {
    path: PathBuf,
    /// In the order of [`Tail::list`].
    readers: Vec<LogReader>,
    /// When the files were last listed.
    listed: Option<SystemTime>,
    /// A server can log each plan in several formats. This is the one in which each was first read.
    formats: HashMap<u64, Option<LogFormat>>,
    /// The files of a folder that were passed over, for the caller to take and tell.
    pub faults: Vec<anyhow::Error>,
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
    /// When its end was last reached, or else when it was made.
    read_up_to: Option<SystemTime>,
    /// It is to be read to its end, and then closed.
    retired: bool,
}

impl Tail {
    pub fn new(path: &Path) -> Self {
        Self {
            path: path.to_owned(),
            readers: Vec::new(),
            listed: None,
            formats: HashMap::new(),
            faults: Vec::new(),
        }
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
                Err(error) => {
                    self.fail(&path, error)?;
                    continue;
                }
                Ok(opened) => opened,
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

    /// One bad file does not hide the rest of its folder.
    fn fail(&mut self, path: &Path, error: std::io::Error) -> Result<()> {
        let error = anyhow::Error::new(error).context(format!("cannot read {}", path.display()));
        if path == self.path {
            return Err(error);
        }
        self.faults.push(error);
        Ok(())
    }

    /// The files that may have grown. Those in JSON and CSV say most, so they come first, and of
    /// each format the oldest.
    fn list(&self, since: Option<SystemTime>) -> std::io::Result<Vec<PathBuf>> {
        if !self.path.metadata()?.is_dir() {
            return Ok(vec![self.path.clone()]);
        }
        let files = self.path.read_dir()?.flatten().filter_map(|entry| {
            let written =
                entry.path().metadata().ok().filter(|file| file.is_file())?.modified().ok()?;
            let name = entry.file_name().to_string_lossy().into_owned();
            Some(([".json", ".csv"].map(|ending| !name.contains(ending)), written, entry.path()))
        });
        let files = files.sorted().collect_vec();
        let newest = files.iter().map(|(_, written, _)| *written).max();
        let is_live = |written: SystemTime| {
            Some(written) == newest || since.is_none_or(|since| written + STILL > since)
        };
        Ok(files.into_iter().filter(|file| is_live(file.1)).map(|(.., path)| path).collect())
    }

    /// The next plan that has been written, and has not been read in another format.
    pub fn next_plan(&mut self) -> Result<Option<LogEntry>> {
        let mut at = 0;
        while let Some(reader) = self.readers.get_mut(at) {
            match reader.next_entry() {
                Ok(None) => at += 1,
                Ok(Some(entry)) => {
                    let format = reader.splitter.format;
                    if self.first_format_of(&entry.logged, format) == format {
                        return Ok(Some(entry));
                    }
                }
                Err(error) => {
                    let path = self.readers.remove(at).path;
                    self.fail(&path, error)?;
                }
            }
        }
        self.readers.retain(|reader| !reader.retired);
        Ok(None)
    }

    fn first_format_of(&mut self, logged: &Logged, format: Option<LogFormat>) -> Option<LogFormat> {
        if self.formats.len() >= MOST_REMEMBERED {
            self.formats.clear();
        }
        let digest =
            xxh3_64_with_seed(logged.plan.trim().as_bytes(), logged.milliseconds.to_bits());
        *self.formats.entry(digest).or_insert(format)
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
            read_up_to: file.metadata()?.created().ok(),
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

    fn next_entry(&mut self) -> std::io::Result<Option<LogEntry>> {
        let began = SystemTime::now();
        let Some(logged) = self.next_plan()? else {
            self.read_up_to = Some(began);
            return Ok(None);
        };
        self.plans += 1;
        let client = format!("postgres-log-{:032x}", self.identity.digest128());
        let id = proto::BatchId { client, sequence: self.plans, in_order: true };
        Ok(Some(LogEntry { id, logged, written_after: self.read_up_to }))
    }

    fn next_plan(&mut self) -> std::io::Result<Option<Logged>> {
        loop {
            let read = (&mut self.lines).take(LONGEST as u64).read_until(b'\n', &mut self.line)?;
            if !self.line.ends_with(b"\n") {
                self.splitter.pass_over(self.line.get(LONGEST..).unwrap_or_default());
                self.line.truncate(LONGEST);
                if read > 0 {
                    continue;
                }
                return Ok(self.line.is_empty().then(|| self.splitter.flush()).flatten());
            }
            let plan = self.splitter.line(&String::from_utf8_lossy(&self.line));
            // The line after a plain log's plan may or may not have been there when it was read.
            if self.plans == 0 && (plan.is_none() || self.splitter.format != Some(LogFormat::Plain))
            {
                self.identity.update(&self.line);
            }
            self.line.clear();
            if plan.is_some() {
                return Ok(plan);
            }
        }
    }
}
