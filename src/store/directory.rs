//! The data directory: its lock, its format version, and the syncing that sled leaves out.

use std::fs::{self, File, TryLockError};
use std::io::{self, Seek, Write};
use std::path::{Path, PathBuf};

use super::format::FORMAT;
use crate::error::{Error, ErrorKind, Result};

/// The format is in a plain file, since opening sled writes to it.
const FORMAT_FILE: &str = "FORMAT";
/// How many commits sled has synced, kept outside it so that a store that has lost some can tell.
const COMMITS_FILE: &str = "COMMITS";
/// sled's files, a copy that is being made of them, and the old ones while the copy moves in.
const LIVE: &str = "sled";
const NEXT: &str = "sled.next";
const OLD: &str = "sled.old";
/// A copy in today's format. It counts from the moment at which [`FORMAT_FILE`] names that format.
const UPGRADED: &str = "sled.upgraded";

pub struct Directory {
    path: PathBuf,
    commits: File,
    format: u32,
    /// Held open for its lock, too.
    format_file: File,
}

impl Directory {
    /// Creates the directory if need be, and locks it.
    pub fn open(path: &Path) -> Result<Self> {
        let failed = |error| failure(path, error);
        let open = |name| {
            let mut options = File::options();
            options.read(true).write(true).create(true).truncate(false).open(path.join(name))
        };
        private().recursive(true).create(path).map_err(failed)?;
        let mut format_file = open(FORMAT_FILE).map_err(failed)?;
        format_file.try_lock().map_err(|error| match error {
            TryLockError::WouldBlock => failure(path, "it is locked by another histune"),
            TryLockError::Error(error) => failed(error),
        })?;
        let format = match io::read_to_string(&format_file).map_err(failed)?.trim() {
            "" if !path.join(LIVE).exists() => write_format(&mut format_file).map_err(failed)?,
            found => found.parse().ok().filter(|n| (1..=FORMAT).contains(n)).ok_or_else(|| {
                failure(
                    path,
                    format!("its format is {found:?}, and this histune reads up to {FORMAT}"),
                )
            })?,
        };
        let commits = open(COMMITS_FILE).map_err(failed)?;
        let directory = Self { path: path.to_owned(), commits, format, format_file };
        directory.make_private().map_err(failed)?;
        Ok(directory)
    }

    pub fn format(&self) -> u32 {
        self.format
    }

    /// A directory that is shared with other files keeps its mode. sled's own is private anyway.
    fn make_private(&self) -> io::Result<()> {
        let is_ours = |name: std::ffi::OsString| {
            [FORMAT_FILE, COMMITS_FILE, LIVE, NEXT, OLD, UPGRADED].iter().any(|own| name == *own)
        };
        #[cfg(unix)]
        if self.path.read_dir()?.flatten().all(|entry| is_ours(entry.file_name())) {
            // It may belong to another user, who has let this one in.
            fs::set_permissions(&self.path, std::os::unix::fs::PermissionsExt::from_mode(0o700))
                .ok();
        }
        Ok(())
    }

    /// Where sled's files are, once any swap that a crash cut short has been finished or undone.
    pub fn live(&self) -> Result<PathBuf> {
        let [live, next, old, upgraded] =
            [LIVE, NEXT, OLD, UPGRADED].map(|name| self.path.join(name));
        let remove = |path: &PathBuf| if path.exists() { fs::remove_dir_all(path) } else { Ok(()) };
        self.attempt(|| {
            if upgraded.exists() && self.format == FORMAT {
                remove(&live)?;
                fs::rename(&upgraded, &live)?;
                sync_entries(&self.path)?;
            }
            if old.exists() && !live.exists() {
                fs::rename(&next, &live)?;
                sync_entries(&self.path)?;
            }
            [next, old, upgraded].iter().try_for_each(remove)?;
            private().recursive(true).create(&live)
        })?;
        Ok(live)
    }

    /// An empty folder in which to build a copy in today's format.
    pub fn begin_upgrade(&self) -> Result<PathBuf> {
        self.empty_folder(UPGRADED)
    }

    /// Commits to that copy, by the write of one digit. [`Self::live`] then puts it in place.
    pub fn commit_upgrade(&mut self) -> Result<()> {
        self.sync_whole(&self.path.join(UPGRADED))?;
        self.format =
            write_format(&mut self.format_file).map_err(|error| failure(&self.path, error))?;
        Ok(())
    }

    /// An empty folder in which to build the next store.
    pub fn next(&self) -> Result<PathBuf> {
        self.empty_folder(NEXT)
    }

    fn empty_folder(&self, name: &str) -> Result<PathBuf> {
        self.live()?;
        self.attempt(|| private().create(self.path.join(name))).map(|()| self.path.join(name))
    }

    pub fn scratch(&self) -> Result<File> {
        self.attempt(|| tempfile::tempfile_in(&self.path))
    }

    /// Commits to the next store. [`Self::live`] then puts it in place.
    pub fn swap(&self) -> Result<()> {
        self.sync_whole(&self.path.join(NEXT))?;
        self.attempt(|| fs::rename(self.path.join(LIVE), self.path.join(OLD)))
    }

    /// Makes all the files of a store survive a power cut.
    pub fn sync_whole(&self, store: &Path) -> Result<()> {
        self.attempt(|| {
            let blobs = store.join("blobs");
            for entry in store.read_dir()?.chain(blobs.read_dir().into_iter().flatten()) {
                sync_entries(&entry?.path())?;
            }
            [store, &self.path, &self.path.join("..")].into_iter().try_for_each(sync_entries)
        })
    }

    /// It is not synced, so it may be too low after a power cut, but never too high.
    pub fn note_commits(&mut self, commits: u64) {
        self.commits
            .rewind()
            .and_then(|()| self.commits.write_all(format!("{commits:020}\n").as_bytes()))
            .ok();
    }

    pub fn noted_commits(&mut self) -> u64 {
        let text = self.commits.rewind().and_then(|()| io::read_to_string(&self.commits));
        text.ok().and_then(|text| text.trim().parse().ok()).unwrap_or(0)
    }

    fn attempt<T>(&self, work: impl FnOnce() -> io::Result<T>) -> Result<T> {
        work().map_err(|error| failure(&self.path, error))
    }
}

fn write_format(file: &mut File) -> io::Result<u32> {
    file.rewind()?;
    file.write_all(format!("{FORMAT}\n").as_bytes())?;
    file.sync_all().map(|()| FORMAT)
}

fn private() -> fs::DirBuilder {
    let mut builder = fs::DirBuilder::new();
    #[cfg(unix)]
    std::os::unix::fs::DirBuilderExt::mode(&mut builder, 0o700);
    builder
}

/// Only Unix can open a directory, and only if it may be read.
fn sync_entries(path: &Path) -> io::Result<()> {
    File::open(path).map_or(Ok(()), |file| file.sync_all())
}

fn failure(path: &Path, cause: impl std::fmt::Display) -> Error {
    Error::new(
        ErrorKind::Unavailable,
        format!("cannot use the data directory {}: {cause}", path.display()),
    )
}
