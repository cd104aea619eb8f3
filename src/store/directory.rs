//! The data directory: its lock, its format version, and the syncing that sled leaves out.

use std::fs::{self, File, TryLockError};
use std::io::{self, Write};
use std::path::{Path, PathBuf};

use crate::query::{Error, ErrorKind, Result};

/// Rises whenever a stored type changes. It is in a plain file, since opening sled writes to it.
const FORMAT: u32 = 1;

pub struct Directory {
    path: PathBuf,
    /// Held open for its lock.
    _lock: File,
}

impl Directory {
    /// Creates the directory if need be, and locks it.
    pub fn open(path: &Path) -> Result<Self> {
        let failed = |error| failure(path, error);
        let mut builder = fs::DirBuilder::new();
        #[cfg(unix)]
        std::os::unix::fs::DirBuilderExt::mode(&mut builder, 0o700);
        builder.recursive(true).create(path).map_err(failed)?;
        let mut options = File::options();
        let mut format = options
            .read(true)
            .append(true)
            .create(true)
            .open(path.join("FORMAT"))
            .map_err(failed)?;
        format.try_lock().map_err(|error| match error {
            TryLockError::WouldBlock => failure(path, "it is locked by another histune"),
            TryLockError::Error(error) => failed(error),
        })?;
        match io::read_to_string(&format).map_err(failed)?.trim() {
            "" if !path.join("sled").exists() => {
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
        Ok(Self { path: path.to_owned(), _lock: format })
    }

    pub fn sled(&self) -> PathBuf {
        self.path.join("sled")
    }

    /// Makes the files that opening created survive a power cut.
    pub fn sync_entries(&self) -> Result<()> {
        let paths =
            [self.sled().join("conf"), self.sled(), self.path.clone(), self.path.join("..")];
        // Only Unix can open a directory, and only if it may be read.
        paths
            .iter()
            .filter_map(|path| File::open(path).ok())
            .try_for_each(|file| self.sync(Ok(file)))
    }

    /// On Linux, sled's own flush does not reach the disk.
    pub fn sync_data(&self) -> Result<()> {
        self.sync(File::options().write(true).open(self.sled().join("db")))
    }

    fn sync(&self, file: io::Result<File>) -> Result<()> {
        file.and_then(|file| file.sync_all()).map_err(|error| failure(&self.path, error))
    }
}

fn failure(path: &Path, cause: impl std::fmt::Display) -> Error {
    Error::new(
        ErrorKind::Unavailable,
        format!("cannot use the data directory {}: {cause}", path.display()),
    )
}
