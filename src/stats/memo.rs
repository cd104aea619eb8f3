//! Keeps a few small results from one call for the next.

use std::any::Any;
use std::sync::{Arc, Weak};

use quick_cache::sync::Cache;

use super::table::Table;

/// That is enough for the statements that are being planned at one time. Each result takes about a kilobyte.
const MOST_RESULTS: usize = 256;

/// The addresses of a result's tables, and a digest of all else that it depends on.
type Name = (Vec<usize>, u64);

/// A result, and what keeps its tables' addresses from being used again. A table that is changed moves.
type Entry = (Arc<dyn Any + Send + Sync>, Arc<[Weak<Table>]>);

#[derive(Debug)]
pub struct Memo(Cache<Name, Entry>);

impl Default for Memo {
    fn default() -> Self {
        Self(Cache::new(MOST_RESULTS))
    }
}

fn name(tables: &[&Arc<Table>], id: u64) -> Name {
    (tables.iter().map(|table| Arc::as_ptr(table).addr()).collect(), id)
}

impl Memo {
    pub fn get<T: Any + Clone>(&self, tables: &[&Arc<Table>], id: u64) -> Option<T> {
        self.0.get(&name(tables, id))?.0.downcast_ref().cloned()
    }

    pub fn insert(&self, tables: &[&Arc<Table>], id: u64, result: impl Any + Send + Sync) {
        let held = tables.iter().map(|table| Arc::downgrade(table)).collect();
        self.0.insert(name(tables, id), (Arc::new(result), held));
    }
}
