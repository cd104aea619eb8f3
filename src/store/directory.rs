//! The data directory: its lock, its format version, and the syncing that sled leaves out.

use std::fs::{self, File, TryLockError};
use std::io::{self, Seek, Write};
use std::path::{Path, PathBuf};

use crate::query::{Error, ErrorKind, Result};

/// Rises whenever a stored type changes. It is in a plain file, since opening sled writes to it.
pub const FORMAT: u32 = 1;

const FORMAT_FILE: &str = "FORMAT";
/// How many commits sled has synced, kept outside it so that a store that has lost some can tell.
const COMMITS_FILE: &str = "COMMITS";
/// sled's files, a copy that is being made of them, and the old ones while the copy moves in.
const LIVE: &str = "sled";
const NEXT: &str = "sled.next";
const OLD: &str = "sled.old";

pub struct Directory {
    path: PathBuf,
    commits: File,
    /// Held open for its lock.
    _lock: File,
}

impl Directory {
    /// Creates the directory if need be, and locks it.
    pub fn open(path: &Path) -> Result<Self> {
        let failed = |error| failure(path, error);
        private().recursive(true).create(path).map_err(failed)?;
        let mut format = File::options()
            .read(true)
            .append(true)
            .create(true)
            .open(path.join(FORMAT_FILE))
            .map_err(failed)?;
        format.try_lock().map_err(|error| match error {
            TryLockError::WouldBlock => failure(path, "it is locked by another histune"),
            TryLockError::Error(error) => failed(error),
        })?;
        match io::read_to_string(&format).map_err(failed)?.trim() {
            "" if !path.join(LIVE).exists() => {
                writeln!(format, "{FORMAT}").and_then(|()| format.sync_all()).map_err(failed)?;
            }
            found if found == FORMAT.to_string() => {}
            found => {
                return Err(failure(
                    path,
                    format!("its format is {found:?}, and this histune reads {FORMAT}"),
                ));
            }
        }
        let mut options = File::options();
        let commits = options
            .read(true)
            .write(true)
            .create(true)
            .truncate(false)
            .open(path.join(COMMITS_FILE));
        let directory =
            Self { path: path.to_owned(), commits: commits.map_err(failed)?, _lock: format };
        directory.make_private().map_err(failed)?;
        Ok(directory)
    }

    /// A directory that is shared with other files keeps its mode. sled's own is private anyway.
    fn make_private(&self) -> io::Result<()> {
        let is_ours = |name: std::ffi::OsString| {
            [FORMAT_FILE, COMMITS_FILE, LIVE, NEXT, OLD].iter().any(|own| name == *own)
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
        let [live, next, old] = [LIVE, NEXT, OLD].map(|name| self.path.join(name));
        self.attempt(|| {
            if old.exists() && !live.exists() {
                fs::rename(&next, &live)?;
                sync_entries(&self.path)?;
            }
            [next, old].iter().filter(|path| path.exists()).try_for_each(fs::remove_dir_all)?;
            private().recursive(true).create(&live)
        })?;
        Ok(live)
    }

    /// An empty folder in which to build the next store.
    pub fn next(&self) -> Result<PathBuf> {
        self.live()?;
        self.attempt(|| private().create(self.path.join(NEXT))).map(|()| self.path.join(NEXT))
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

    /// On Linux, sled's own flush does not reach the disk.
    pub fn sync_data(&self) -> Result<()> {
        self.attempt(|| {
            File::options().write(true).open(self.path.join(LIVE).join("db"))?.sync_all()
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
