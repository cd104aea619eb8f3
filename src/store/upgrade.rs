//! Brings a store of format 1 up to date, record by record.
//!
//! The copy is written beside the old store, read back and proven. Only then does it take the old
//! one's place, so a kill or a full disk at any moment leaves one of the two whole.

use std::collections::{HashMap, HashSet};
use std::iter::Peekable;
use std::path::Path;

use itertools::{Either, Itertools};
use xxhash_rust::xxh3::xxh3_128;

use super::checkpoint::{Checkpoint, Manifest};
use super::chunks::{chunks, read_chunks};
use super::directory::Directory;
use super::disk::{Pair, build, open_sled};
use super::format::{FORMAT, Stored, checked, damaged, seal_message, unseal, v1, v2};
use super::journal::JournalEntry;
use super::keys;
use crate::error::{Error, ErrorKind, Result};

/// Upgrades the store in a directory, unless it is of today's format.
pub fn in_place(directory: &mut Directory) -> Result<()> {
    let format = directory.format();
    if format == FORMAT {
        return Ok(());
    }
    tracing::info!(from = format, to = FORMAT, "upgrading the store");
    let (old, new) = (directory.live()?, directory.begin_upgrade()?);
    if let Err(cause) = copy_and_prove(&old, &new) {
        // This gives back the room that the copy took.
        directory.live().ok();
        let message = format!("cannot upgrade the store, so it stays in format {format}: {cause}");
        return Err(Error::new(ErrorKind::Unavailable, message));
    }
    directory.commit_upgrade()
}

/// The pairs of a store of any format, in today's. They must come in the order of their keys.
pub fn upgraded(
    format: u32,
    pairs: impl Iterator<Item = Result<Pair>>,
) -> impl Iterator<Item = Result<Pair>> {
    if format == FORMAT {
        return Either::Left(pairs);
    }
    let mut converter = Converter::default();
    let records = joined(pairs).map(move |record| converter.convert(record?));
    Either::Right(records.flatten_ok().map_ok(RawRecord::into_pairs).flatten_ok())
}

fn copy_and_prove(old: &Path, new: &Path) -> Result<()> {
    let (mut converter, mut written) = (Converter::default(), Vec::new());
    let old = open_sled(old)?;
    let records = joined(pairs_of(&old)).map(|record| converter.convert(record?)).flatten_ok();
    let records = records.map_ok(|record| {
        written.extend(record.fingerprint());
        record.into_pairs()
    });
    build(new, records.flatten_ok())?;

    // Opened afresh, the copy must hold those very bytes, and give every table and journal entry.
    let (new, mut found) = (open_sled(new)?, Vec::new());
    for record in joined(pairs_of(&new)) {
        let record = record?;
        found.extend(record.fingerprint());
        if !converter.damaged.contains(&record.key) {
            prove(&new, &record, &converter.whole_parts)?;
        }
    }
    if found == written { Ok(()) } else { Err(damaged("the copy differs from what was written")) }
}

fn prove(
    db: &sled::Db,
    RawRecord { key, bytes }: &RawRecord,
    whole_parts: &HashSet<Vec<u8>>,
) -> Result<()> {
    match tag(key) {
        keys::JOURNALS => unseal::<JournalEntry>(bytes).map(drop),
        keys::MANIFESTS => {
            let (table, manifest) = (keys::table_of(key)?, unseal::<Manifest>(bytes)?);
            if manifest.parts.iter().all(|&name| whole_parts.contains(&keys::part(&table, name))) {
                let read = |name| read_chunks(db, &keys::part(&table, name));
                Checkpoint::stored(&table, manifest).assemble(read)?;
            }
            Ok(())
        }
        _ => Ok(()),
    }
}

fn pairs_of(db: &sled::Db) -> impl Iterator<Item = Result<Pair>> {
    db.iter().map(|pair| Ok(pair?))
}

fn tag(key: &[u8]) -> &[u8] {
    &key[..key.len().min(1)]
}

fn is_chunked(key: &[u8]) -> bool {
    matches!(tag(key), keys::JOURNALS | keys::PARTS)
}

/// A stored value, with its chunks joined.
struct RawRecord {
    key: Vec<u8>,
    bytes: Vec<u8>,
}

impl RawRecord {
    fn into_pairs(self) -> Vec<Pair> {
        match is_chunked(&self.key) {
            true => chunks(&self.key, &self.bytes)
                .map(|(key, chunk)| (key.into(), chunk.into()))
                .collect(),
            false => vec![(self.key.into(), self.bytes.into())],
        }
    }

    /// `None` for the one record that a new store writes for itself.
    fn fingerprint(&self) -> Option<[u128; 2]> {
        (self.key != keys::COMPACTED_BYTES).then(|| [xxh3_128(&self.key), xxh3_128(&self.bytes)])
    }
}

fn joined(pairs: impl Iterator<Item = Result<Pair>>) -> impl Iterator<Item = Result<RawRecord>> {
    fn join(first: Pair, rest: &mut Peekable<impl Iterator<Item = Result<Pair>>>) -> RawRecord {
        let (key, mut bytes) = (first.0, first.1.to_vec());
        if !is_chunked(&key) {
            return RawRecord { key: key.to_vec(), bytes };
        }
        let key = keys::without_chunk(&key);
        while let Some(Ok((_, chunk))) = rest
            .next_if(|next| next.as_ref().is_ok_and(|(next, _)| keys::without_chunk(next) == key))
        {
            bytes.extend_from_slice(&chunk);
        }
        RawRecord { key: key.to_vec(), bytes }
    }
    pairs.peekable().batching(|pairs| Some(pairs.next()?.map(|first| join(first, pairs))))
}

/// Converts records in the order of their keys, in which manifests come before their parts.
#[derive(Default)]
struct Converter {
    /// For the key of each part, its name and its place in a manifest.
    parts: HashMap<Vec<u8>, (u128, usize)>,
    whole_parts: HashSet<Vec<u8>>,
    /// The keys of the other records that fail their checksums.
    damaged: HashSet<Vec<u8>>,
}

impl Converter {
    /// A damaged record goes over as it is, so that recovery finds it and names it. A part that is
    /// damaged, or that no manifest has, is left out.
    fn convert(&mut self, RawRecord { key, bytes }: RawRecord) -> Result<Option<RawRecord>> {
        let bytes = match (tag(&key), checked(&bytes)) {
            // In format 1 a part's name is its only checksum.
            (keys::PARTS, _) => match self.parts.get(&key) {
                Some(&(name, place)) if xxh3_128(&bytes) == name => {
                    self.whole_parts.insert(key.clone());
                    seal_message(&v1::part(place, &bytes)?)
                }
                _ => return Ok(None),
            },
            (_, Err(_)) => {
                self.damaged.insert(key.clone());
                bytes
            }
            (keys::MANIFESTS, Ok(body)) => seal_message(&self.manifest(&key, body)?),
            (keys::JOURNALS, Ok(body)) => seal_message(&v1::journal_entry(body)?),
            (keys::LOG_POSITION, Ok(body)) => seal_message(&v1::log_position(body)?),
            (_, Ok(body)) => seal_message(&v1::counter(body)?),
        };
        Ok(Some(RawRecord { key, bytes }))
    }

    fn manifest(&mut self, key: &[u8], body: &[u8]) -> Result<v2::Manifest> {
        let (table, manifest) = (keys::table_of(key)?, v1::manifest(body)?);
        for (place, name) in Vec::<u128>::restore(manifest.parts.clone())?.into_iter().enumerate() {
            self.parts.insert(keys::part(&table, name), (name, place));
        }
        Ok(manifest)
    }
}
