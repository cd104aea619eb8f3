//! Keeps what has been worked out about join keys, for all tables together and within a bound.
//!
//! Making any of it takes a hundred times as long as using it. No answer depends on what is here.

use std::any::{Any, TypeId};
use std::convert::Infallible;
use std::sync::{Arc, Weak};

use quick_cache::sync::{Cache, DefaultLifecycle};
use quick_cache::{OptionsBuilder, Weighter};
use smallvec::SmallVec;

use super::alignment::Alignment;
use super::bins::Bins;
use super::index::{JoinKey, KeyIndex, PartnerRuns};
use super::link::Link;
use super::pairs::Pairs;
use crate::stats::budget::MemoryBudget;
use crate::stats::sample::Sample;

/// What an entry is, and of which keys.
type Name = (TypeId, SmallVec<[(usize, u64); 3]>);

#[derive(Clone)]
struct Entry {
    value: Arc<dyn Any + Send + Sync>,
    bytes: usize,
    /// These keep the samples' addresses from being used again. A sample that is changed moves, and its
    /// key counts and histograms change only along with it.
    samples: Arc<[Weak<Sample>]>,
}

#[derive(Clone)]
struct ByBytes;

impl Weighter<Name, Entry> for ByBytes {
    fn weight(&self, _: &Name, entry: &Entry) -> u64 {
        /// About what the smallest entry takes, with its name and its vectors' headers.
        const OVERHEAD: usize = 1024;
        (OVERHEAD + entry.bytes) as u64
    }
}

#[derive(Debug)]
pub struct JoinCache(Cache<Name, Entry, ByBytes>);

impl Default for JoinCache {
    fn default() -> Self {
        let bytes = MemoryBudget::default().for_cache(0);
        /// A join of two default samples makes entries of about this size.
        const USUAL_BYTES: usize = 256 << 10;
        // In several shards, no entry could be larger than one of them.
        let options = OptionsBuilder::new()
            .shards(1)
            .estimated_items_capacity(bytes.div_ceil(USUAL_BYTES))
            .weight_capacity(bytes as u64)
            .build()
            .expect("both capacities are given");
        Self(Cache::with_options(options, ByBytes, Default::default(), DefaultLifecycle::default()))
    }
}

impl JoinCache {
    pub fn index(&self, key: &JoinKey) -> Arc<KeyIndex> {
        self.get(std::slice::from_ref(key), KeyIndex::bytes, || KeyIndex::new(key))
    }

    pub fn link(&self, referring: &JoinKey, referenced: &JoinKey) -> Arc<Link> {
        let make = || Link::new(referring, &self.index(referring), &self.index(referenced));
        self.get([referring, referenced], Link::bytes, make)
    }

    pub fn partner_runs(&self, from: &JoinKey, to: &JoinKey) -> Arc<PartnerRuns> {
        self.get([from, to], PartnerRuns::bytes, || self.index(to).partners_of(&self.index(from)))
    }

    pub fn alignment(&self, keys: &[JoinKey]) -> Arc<Alignment> {
        self.get(keys, Alignment::bytes, || Alignment::new(keys, &self.indexes(keys)))
    }

    pub fn bins(&self, keys: &[JoinKey]) -> Arc<Bins> {
        self.get(keys, Bins::bytes, || {
            let alignment = self.alignment(keys);
            match alignment.len() < Bins::FEWEST_KEYS && keys.iter().any(JoinKey::is_estimated) {
                true => Bins::pooled(&alignment, keys, &self.indexes(keys)),
                false => Bins::new(&alignment, keys, &alignment.weights),
            }
        })
    }

    fn indexes(&self, keys: &[JoinKey]) -> Vec<Arc<KeyIndex>> {
        keys.iter().map(|key| self.index(key)).collect()
    }

    pub fn pairs(&self, keys: [&JoinKey; 2]) -> Arc<Pairs> {
        let make = || Pairs::new(keys, [&self.index(keys[0]), &self.index(keys[1])]);
        self.get(keys, Pairs::bytes, make)
    }

    /// Callers that want the same thing at once wait for one of them to make it.
    fn get<'k, T: Any + Send + Sync>(
        &self,
        keys: impl IntoIterator<Item = &'k JoinKey> + Copy,
        bytes: fn(&T) -> usize,
        make: impl FnOnce() -> T,
    ) -> Arc<T> {
        let name = (TypeId::of::<T>(), keys.into_iter().map(JoinKey::identity).collect());
        let Ok(entry) = self.0.get_or_insert_with(&name, || {
            let samples = keys.into_iter().map(|key| Arc::downgrade(key.sample())).collect();
            let value = make();
            Ok::<_, Infallible>(Entry { bytes: bytes(&value), value: Arc::new(value), samples })
        });
        entry.value.downcast().expect("an entry is named after its type")
    }

    /// Drops what was made from samples that are gone, and then enough else to fit in `bytes`.
    pub fn trim_to(&self, bytes: usize) {
        self.0.retain(|_, entry| entry.samples.iter().all(|sample| sample.strong_count() > 0));
        self.0.set_capacity(bytes as u64);
    }

    pub fn bytes(&self) -> usize {
        self.0.weight() as usize
    }

    pub fn capacity(&self) -> usize {
        self.0.capacity() as usize
    }
}
