//! Keeps what has been worked out about join keys, for all tables together and within a bound.
//!
//! Making any of it takes a hundred times as long as using it. No answer depends on what is here.

use std::any::Any;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::sync::{Arc, Weak};

use quick_cache::sync::{Cache, DefaultLifecycle};
use quick_cache::{OptionsBuilder, Weighter};
use smallvec::{SmallVec, smallvec};

use super::alignment::Alignment;
use super::bins::Bins;
use super::index::{JoinKey, KeyIndex, PartnerRuns};
use super::link::Link;
use super::linked::LinkedColumn;
use super::pairs::Pairs;
use crate::query::Expr;
use crate::stats::budget::MemoryBudget;
use crate::stats::sample::Sample;
use crate::stats::table::Table;
use crate::types::{Schema, TableName};

/// What an entry is, and of which keys.
type Name = (&'static str, SmallVec<[(usize, u64); 3]>);

fn name<'k>(kind: &'static str, keys: impl IntoIterator<Item = &'k JoinKey>) -> Name {
    (kind, keys.into_iter().map(JoinKey::identity).collect())
}

#[derive(Clone)]
struct Entry {
    value: Arc<dyn Any + Send + Sync>,
    bytes: usize,
    recipe: Arc<Recipe>,
}

type Make<T> = fn(&JoinCache, &[JoinKey]) -> T;
type Remake = dyn Fn(&JoinCache, &[JoinKey]) + Send + Sync;

/// How an entry is made again from later versions of its tables.
struct Recipe {
    keys: Vec<Ingredient>,
    make: Box<Remake>,
    /// Whether it has been asked for since it was last renewed.
    is_used: AtomicBool,
}

struct Ingredient {
    schema: Arc<Schema>,
    parts: SmallVec<[Expr<usize>; 2]>,
    /// This keeps the sample's address from being used again. A sample that is changed moves, and its key
    /// counts and histograms change only along with it.
    sample: Weak<Sample>,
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
        self.get("index", [key], KeyIndex::bytes, |_, keys| KeyIndex::new(&keys[0]))
    }

    pub fn link(&self, referring: &JoinKey, referenced: &JoinKey) -> Arc<Link> {
        self.get("link", [referring, referenced], Link::bytes, |cache, keys| {
            Link::new([&keys[0], &keys[1]], &cache.index(&keys[0]), &cache.index(&keys[1]))
        })
    }

    /// A column of a link's partners, if it is at hand or `is_wanted`.
    pub fn linked_column(
        &self,
        [referring, referenced]: [&JoinKey; 2],
        column: usize,
        is_wanted: impl FnOnce() -> bool,
    ) -> Option<Arc<LinkedColumn>> {
        const KIND: &str = "linked column";
        let column =
            JoinKey { table: referenced.table.clone(), parts: smallvec![Expr::Column(column)] };
        let keys = [referring, referenced, &column];
        (self.0.contains_key(&name(KIND, keys)) || is_wanted()).then(|| {
            self.get(KIND, keys, LinkedColumn::bytes, |cache, keys| {
                let column = keys[2].sample().column(keys[2].column().unwrap_or_default());
                LinkedColumn::new(&cache.link(&keys[0], &keys[1]), keys[0].sample().len(), column)
            })
        })
    }

    pub fn partner_runs(&self, from: &JoinKey, to: &JoinKey) -> Arc<PartnerRuns> {
        self.get("partner runs", [from, to], PartnerRuns::bytes, |cache, keys| {
            cache.index(&keys[1]).partners_of(&cache.index(&keys[0]))
        })
    }

    pub fn alignment(&self, keys: &[JoinKey]) -> Arc<Alignment> {
        self.get("alignment", keys, Alignment::bytes, |cache, keys| {
            Alignment::new(keys, &cache.indexes(keys), Alignment::ENOUGH_UNSAMPLED)
        })
    }

    /// With every key that is counted, as a filter on the key needs.
    pub fn full_alignment(&self, keys: &[JoinKey]) -> Arc<Alignment> {
        self.get("full alignment", keys, Alignment::bytes, |cache, keys| {
            Alignment::new(keys, &cache.indexes(keys), usize::MAX)
        })
    }

    pub fn bins(&self, keys: &[JoinKey]) -> Arc<Bins> {
        self.get("bins", keys, Bins::bytes, |cache, keys| {
            let alignment = cache.alignment(keys);
            match alignment.len() < Bins::FEWEST_KEYS && keys.iter().any(JoinKey::is_estimated) {
                true => Bins::pooled(&alignment, keys, &cache.indexes(keys)),
                false => Bins::new(&alignment, keys, &alignment.weights),
            }
        })
    }

    fn indexes(&self, keys: &[JoinKey]) -> Vec<Arc<KeyIndex>> {
        keys.iter().map(|key| self.index(key)).collect()
    }

    pub fn pairs(&self, keys: [&JoinKey; 2]) -> Arc<Pairs> {
        self.get("pairs", keys, Pairs::bytes, |cache, keys| {
            Pairs::new([&keys[0], &keys[1]], [&cache.index(&keys[0]), &cache.index(&keys[1])])
        })
    }

    fn get<'k, T: Any + Send + Sync>(
        &self,
        kind: &'static str,
        keys: impl IntoIterator<Item = &'k JoinKey> + Copy,
        bytes: fn(&T) -> usize,
        make: Make<T>,
    ) -> Arc<T> {
        let entry = self.entry(kind, keys, bytes, make);
        entry.recipe.is_used.store(true, Relaxed);
        entry.value.downcast().expect("each kind of entry has one type")
    }

    /// Callers that want the same thing at once each make it, so none waits for a thread of low priority.
    fn entry<'k, T: Any + Send + Sync>(
        &self,
        kind: &'static str,
        keys: impl IntoIterator<Item = &'k JoinKey> + Copy,
        bytes: fn(&T) -> usize,
        make: Make<T>,
    ) -> Entry {
        let name = name(kind, keys);
        if let Some(entry) = self.0.get(&name) {
            return entry;
        }
        let keys: Vec<_> = keys.into_iter().cloned().collect();
        let value = make(self, &keys);
        let ingredient = |key: JoinKey| Ingredient {
            schema: key.table.schema.clone(),
            sample: Arc::downgrade(key.sample()),
            parts: key.parts,
        };
        let recipe = Arc::new(Recipe {
            keys: keys.into_iter().map(ingredient).collect(),
            make: Box::new(move |cache, keys| drop(cache.entry(kind, keys, bytes, make))),
            is_used: false.into(),
        });
        let entry = Entry { bytes: bytes(&value), value: Arc::new(value), recipe };
        self.0.insert(name, entry.clone());
        entry
    }

    /// Drops what was made from samples that are no longer `current`. What was in use is made again.
    pub fn renew<'t>(&self, current: impl Fn(&TableName) -> Option<&'t Arc<Table>>) {
        let latest = |key: &Ingredient| {
            let table = current(&key.schema.name)?;
            let is_alike = table.sample_rows() > 0 && table.schema.columns == key.schema.columns;
            is_alike.then(|| JoinKey { table: table.clone(), parts: key.parts.clone() })
        };
        let is_current = |key: &Ingredient| {
            latest(key).is_some_and(|latest| Arc::as_ptr(latest.sample()) == key.sample.as_ptr())
        };
        let stale = self.0.iter().filter(|(_, entry)| !entry.recipe.keys.iter().all(is_current));
        let (names, recipes): (Vec<_>, Vec<_>) =
            stale.map(|(name, entry)| (name, entry.recipe)).unzip();
        names.iter().for_each(|name| drop(self.0.remove(name)));
        for recipe in recipes.iter().filter(|recipe| recipe.is_used.load(Relaxed)) {
            if let Some(keys) = recipe.keys.iter().map(latest).collect::<Option<Vec<_>>>() {
                (recipe.make)(self, &keys);
            }
        }
    }

    pub fn set_capacity(&self, bytes: usize) {
        self.0.set_capacity(bytes as u64);
    }

    pub fn bytes(&self) -> usize {
        self.0.weight() as usize
    }

    pub fn capacity(&self) -> usize {
        self.0.capacity() as usize
    }
}
