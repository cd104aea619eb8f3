//! Each table's checkpoints and journal, in sled.
//!
//! A table is its latest checkpoint plus the journal entries after it. Every method that writes
//! returns only once the data is synced.

mod checkpoint;
mod directory;
mod keys;

use std::collections::BTreeSet;
use std::path::Path;

use itertools::Itertools;
use serde::Serialize;
use serde::de::DeserializeOwned;
use xxhash_rust::xxh3::xxh3_128;

pub use checkpoint::{Cause, Checkpoint, Manifest};
use directory::Directory;

use crate::query::{Error, ErrorKind, Result, TableName};
use crate::stats::{Table, Version};

/// sled puts a larger page in a file of its own, which it does not sync.
const CHUNK_BYTES: usize = 4096;

/// The store is read only at start-up and to catch up, so sled needs little cache.
const CACHE_BYTES: u64 = 8 << 20;

pub struct Store {
    db: sled::Db,
    directory: Directory,
}

/// A journal entry, ready to be written.
pub struct Record {
    key: Vec<u8>,
    bytes: Vec<u8>,
}

impl Record {
    pub fn new(table: &TableName, sequence: u64, entry: &impl Serialize) -> Self {
        Self { key: keys::journal_entry(table, sequence), bytes: seal(entry) }
    }

    pub fn len(&self) -> usize {
        self.bytes.len()
    }
}

impl Store {
    pub fn open(path: &Path) -> Result<Self> {
        let directory = Directory::open(path)?;
        let db = sled::Config::new().path(directory.sled()).cache_capacity(CACHE_BYTES).open()?;
        directory.sync_entries()?;
        let store = Self { db, directory };
        store.sweep()?;
        Ok(store)
    }

    pub fn tables(&self) -> Result<Vec<TableName>> {
        let names = self.db.scan_prefix(keys::MANIFESTS).keys().map(|key| keys::table_of(&key?));
        names.process_results(|names| names.dedup().collect())
    }

    /// A table's checkpoints, oldest first.
    pub fn history(&self, table: &TableName) -> Result<Vec<Manifest>> {
        self.db.scan_prefix(keys::manifests(table)).values().map(|bytes| unseal(&bytes?)).collect()
    }

    pub fn read(&self, table: &TableName, manifest: &Manifest) -> Result<Table> {
        manifest.assemble(|digest| {
            let chunks = self.db.scan_prefix(keys::part(table, digest)).values();
            let bytes = chunks.process_results(|chunks| chunks.collect_vec().concat())?;
            if xxh3_128(&bytes) == digest {
                Ok(bytes)
            } else {
                Err(damaged("a checksum does not match"))
            }
        })
    }

    /// Calls `visit` on each journal entry after `sequence`, in order.
    pub fn replay<E: DeserializeOwned>(
        &self,
        table: &TableName,
        sequence: u64,
        mut visit: impl FnMut(E) -> Result<()>,
    ) -> Result<()> {
        let after = keys::journal_entry(table, sequence + 1)..keys::journal_entry(table, u64::MAX);
        self.db.range(after).process_results(|chunks| {
            let entries = chunks.chunk_by(|(key, _)| keys::without_chunk(key).to_vec());
            entries.into_iter().try_for_each(|(_, chunks)| {
                visit(unseal(&chunks.map(|(_, bytes)| bytes).collect_vec().concat())?)
            })
        })?
    }

    /// Writes all of the records, or none.
    pub fn append(&self, records: &[Record]) -> Result<()> {
        let mut batch = sled::Batch::default();
        for (key, chunk) in records.iter().flat_map(|record| chunks(&record.key, &record.bytes)) {
            batch.insert(key, chunk);
        }
        self.commit(batch)
    }

    /// Writes the parts that are new and then the manifest, and drops what it makes needless.
    pub fn save(&self, checkpoint: &Checkpoint) -> Result<()> {
        let Checkpoint { table, manifest, .. } = checkpoint;
        let mut history = self.history(table)?;
        for (digest, bytes) in checkpoint.parts() {
            if !history.iter().any(|old| old.parts.contains(&digest)) {
                for (key, chunk) in chunks(&keys::part(table, digest), bytes) {
                    self.db.insert(key, chunk)?;
                }
            }
        }
        let mut batch = sled::Batch::default();
        batch.insert(keys::manifest(table, manifest.version), seal(manifest));
        history.push(manifest.clone());
        while let Some(at) = checkpoint::dispensable(&history) {
            batch.remove(keys::manifest(table, history.remove(at).version));
        }
        let done = keys::journal_entry(table, 0)..keys::journal_entry(table, manifest.sequence + 1);
        self.db.range(done).keys().try_for_each(|key| key.map(|key| batch.remove(key)))?;
        self.commit(batch)?;
        self.drop_parts(table, &history)
    }

    /// Forgets a table whose latest version was `last`.
    pub fn remove(&self, table: &TableName, last: Version) -> Result<()> {
        let mut batch = sled::Batch::default();
        batch.insert(
            keys::FIRST_CHECKPOINT,
            seal(&self.first_checkpoint()?.max(last.checkpoint + 1)),
        );
        for prefix in [keys::manifests(table), keys::journal(table)] {
            self.db
                .scan_prefix(prefix)
                .keys()
                .try_for_each(|key| key.map(|key| batch.remove(key)))?;
        }
        self.commit(batch)?;
        self.drop_parts(table, &[])
    }

    /// The checkpoint number of a new table: above those of all dropped ones, so that a version
    /// never stands for two states of one name.
    pub fn first_checkpoint(&self) -> Result<u64> {
        self.db.get(keys::FIRST_CHECKPOINT)?.map_or(Ok(1), |bytes| unseal(&bytes))
    }

    pub fn disk_bytes(&self) -> Result<u64> {
        Ok(self.db.size_on_disk()?)
    }

    fn commit(&self, batch: sled::Batch) -> Result<()> {
        self.db.apply_batch(batch)?;
        self.db.flush()?;
        self.directory.sync_data()
    }

    /// Drops the parts that none of the `kept` checkpoints has.
    fn drop_parts(&self, table: &TableName, kept: &[Manifest]) -> Result<()> {
        let kept: BTreeSet<_> =
            kept.iter().flat_map(|m| &m.parts).map(|&d| keys::part(table, d)).collect();
        let prefix = keys::parts(table);
        let mut from = prefix.clone();
        while let Some((key, _)) =
            self.db.get_gt(&from)?.filter(|(key, _)| key.starts_with(&prefix))
        {
            let part = keys::without_chunk(&key);
            if !kept.contains(part) {
                self.db
                    .scan_prefix(part)
                    .keys()
                    .try_for_each(|key| self.db.remove(key?).map(drop))?;
            }
            from = keys::chunk(part, u32::MAX);
        }
        Ok(())
    }

    /// Drops the parts that a crash left without a manifest.
    fn sweep(&self) -> Result<()> {
        let mut from = keys::PARTS.to_vec();
        while let Some((key, _)) =
            self.db.get_gt(&from)?.filter(|(key, _)| key.starts_with(keys::PARTS))
        {
            let table = keys::table_of(&key)?;
            self.drop_parts(&table, &self.history(&table)?)?;
            from = keys::chunk(&keys::part(&table, u128::MAX), u32::MAX);
        }
        Ok(())
    }
}

fn chunks<'a>(key: &'a [u8], bytes: &'a [u8]) -> impl Iterator<Item = (Vec<u8>, &'a [u8])> {
    (0..).zip(bytes.chunks(CHUNK_BYTES)).map(|(index, chunk)| (keys::chunk(key, index), chunk))
}

fn encode(value: &impl Serialize) -> Vec<u8> {
    postcard::to_stdvec(value).expect("what is stored is plain data")
}

fn decode<T: DeserializeOwned>(bytes: &[u8]) -> Result<T> {
    postcard::from_bytes(bytes).map_err(damaged)
}

/// Encodes a value, followed by its checksum.
fn seal(value: &impl Serialize) -> Vec<u8> {
    let mut bytes = encode(value);
    bytes.extend(xxh3_128(&bytes).to_le_bytes());
    bytes
}

fn unseal<T: DeserializeOwned>(bytes: &[u8]) -> Result<T> {
    match bytes.split_last_chunk() {
        Some((body, sum)) if xxh3_128(body).to_le_bytes() == *sum => decode(body),
        _ => Err(damaged("a checksum does not match")),
    }
}

fn damaged(cause: impl std::fmt::Display) -> Error {
    Error::new(ErrorKind::Internal, format!("the store is damaged: {cause}"))
}

impl From<sled::Error> for Error {
    fn from(error: sled::Error) -> Self {
        Self::new(ErrorKind::Unavailable, format!("the store failed: {error}"))
    }
}
