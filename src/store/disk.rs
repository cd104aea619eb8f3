//! sled as a durable map: synced commits, reopening after a failure, and compaction.

use std::fs::File;
use std::path::Path;
use std::time::Duration;

use super::directory::Directory;
use super::format::{Counter, damaged, seal, unseal};
use super::keys;
use crate::error::{Error, ErrorKind, Result};

/// No estimate reads the store, so sled needs little cache.
const CACHE_BYTES: u64 = 8 << 20;

pub struct Disk {
    /// After an error sled fails until it is opened again, so it is closed at once.
    sled: Result<Sled>,
    directory: Directory,
    commits: u64,
}

pub type Pair = (sled::IVec, sled::IVec);

pub fn open_sled(path: &Path) -> Result<sled::Db> {
    // The threads of a handle that was just dropped may hold its lock for a moment longer.
    let mut tries = 0..40;
    loop {
        match sled::Config::new().path(path).cache_capacity(CACHE_BYTES).open() {
            Err(sled::Error::Io(error))
                if error.kind() == std::io::ErrorKind::Other && tries.next().is_some() =>
            {
                std::thread::sleep(Duration::from_millis(25));
            }
            opened => return Ok(opened?),
        }
    }
}

/// sled, and a descriptor of its file.
struct Sled {
    db: sled::Db,
    /// It is opened before sled writes anything. A later one could miss that a write has failed.
    file: File,
}

impl Sled {
    fn open(path: &Path) -> Result<Self> {
        let file = File::options().create(true).append(true).open(path.join("db"));
        Ok(Self { file: file.map_err(sled::Error::Io)?, db: open_sled(path)? })
    }

    /// On Linux, sled's own flush does not reach the disk.
    fn sync(&self) -> Result<()> {
        self.db.flush()?;
        Ok(self.file.sync_all().map_err(sled::Error::Io)?)
    }
}

/// Writes a new store of these pairs, and closes it.
pub fn build(path: &Path, pairs: impl Iterator<Item = Result<Pair>>) -> Result<()> {
    let sled @ Sled { db, .. } = &Sled::open(path)?;
    for pair in pairs {
        let (key, value) = pair?;
        db.insert(key, value)?;
    }
    db.flush()?;
    db.insert(keys::COMPACTED_BYTES, seal(&Counter { value: db.size_on_disk()? }))?;
    sled.sync()
}

fn closed() -> Result<Sled> {
    Err(Error::new(ErrorKind::Unavailable, "the store is closed"))
}

impl Disk {
    pub fn new(directory: Directory) -> Self {
        Self { sled: closed(), directory, commits: 0 }
    }

    /// Opens sled, and returns how many commits it has lost to damage.
    pub fn open(&mut self) -> Result<u64> {
        self.sled = closed();
        let live = self.directory.live()?;
        let synced = |sled| self.directory.sync_whole(&live).map(|()| sled);
        self.sled = Sled::open(&live).and_then(synced);
        self.commits = self.number(keys::COMMITS)?;
        let lost = self.directory.noted_commits().saturating_sub(self.commits);
        self.directory.note_commits(self.commits);
        Ok(lost)
    }

    pub fn db(&self) -> Result<&sled::Db> {
        self.sled.as_ref().map(|sled| &sled.db).map_err(Error::clone)
    }

    /// One of the store's own counters. If it is missing or damaged, it is 0.
    pub fn number(&self, key: &[u8]) -> Result<u64> {
        let sealed = self.db()?.get(key).ok().flatten();
        Ok(sealed.and_then(|bytes| unseal(&bytes).ok()).map_or(0, |Counter { value }| value))
    }

    /// Closes sled if `work` fails for the disk's sake.
    pub fn write<T>(&mut self, work: impl FnOnce(&sled::Db) -> Result<T>) -> Result<T> {
        self.attempt(|sled| work(&sled.db))
    }

    fn attempt<T>(&mut self, work: impl FnOnce(&Sled) -> Result<T>) -> Result<T> {
        work(self.sled.as_ref().map_err(Error::clone)?).inspect_err(|error| {
            self.sled = Err(Error::new(ErrorKind::Unavailable, error.to_string()))
        })
    }

    /// Applies all of a batch or none, and returns once it and all earlier writes are synced.
    pub fn commit(&mut self, mut batch: sled::Batch) -> Result<()> {
        batch.insert(keys::COMMITS, seal(&Counter { value: self.commits + 1 }));
        self.write(|db| Ok(db.apply_batch(batch)?))?;
        self.attempt(Sled::sync)?;
        self.commits += 1;
        self.directory.note_commits(self.commits);
        Ok(())
    }

    /// A private file with no name, on the same disk.
    pub fn scratch(&self) -> Result<File> {
        self.directory.scratch()
    }

    pub fn bytes(&self) -> Result<u64> {
        Ok(self.db()?.size_on_disk()?)
    }

    /// Whether the files have doubled since they were last compacted, and grown by `slack` too.
    pub fn is_bloated(&self, slack: u64) -> Result<bool> {
        Ok(self.bytes()? > 2 * self.number(keys::COMPACTED_BYTES)? + slack)
    }

    /// sled's file only grows, so what is live is copied to a new one.
    pub fn compact(&mut self) -> Result<()> {
        self.replace(self.db()?.iter().map(|pair| Ok(pair?)))
    }

    /// Puts a store of just these pairs in place of this one. A failure before that changes nothing.
    pub fn replace(&mut self, pairs: impl Iterator<Item = Result<Pair>>) -> Result<()> {
        let commits = (keys::COMMITS.into(), seal(&Counter { value: self.commits }).into());
        if let Err(error) = build(&self.directory.next()?, pairs.chain([Ok(commits)])) {
            // This gives back the room that the copy took.
            return self.directory.live().and(Err(error));
        }
        self.sled = closed();
        self.directory.swap().and_then(|()| self.open()).map(drop)
    }
}

#[doc(hidden)]
impl From<sled::Error> for Error {
    fn from(error: sled::Error) -> Self {
        match error {
            sled::Error::Io(cause) => {
                Self::new(ErrorKind::Unavailable, format!("the store failed: {cause}"))
            }
            other => damaged(other),
        }
    }
}
