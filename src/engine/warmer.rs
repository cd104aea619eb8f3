//! Makes what estimates will need of a new or a changed table before any asks, and keeps the cache of
//! joins within its share of the memory budget.

use std::collections::HashMap;
use std::sync::{Arc, Weak};
use std::time::{Duration, Instant};

use super::handle::Engine;
use super::threads::in_background;
use crate::estimate::prepare;
use crate::stats::{Catalog, MemoryBudget, Sample, Table};

const TICK: Duration = Duration::from_millis(200);

/// After its work it rests this many times as long, so that a table that keeps changing fills no core.
const REST: u32 = 4;

/// The samples that have been prepared, by their addresses.
type Prepared = HashMap<usize, Weak<Sample>>;

/// Runs until it is aborted.
pub async fn run(engine: Engine, budget: MemoryBudget) {
    engine.snapshot().join_cache().set_capacity(budget.for_cache(0));
    let (mut seen, mut prepared) = (Weak::new(), Prepared::new());
    loop {
        let (catalog, began) = (engine.snapshot(), Instant::now());
        if !seen.ptr_eq(&Arc::downgrade(&catalog)) {
            seen = Arc::downgrade(&catalog);
            let warmed = in_background(move || Ok(warm(&catalog, &prepared, budget))).await;
            prepared = warmed.unwrap_or_default();
        } else {
            drop(catalog);
        }
        tokio::time::sleep(TICK.max(began.elapsed() * REST)).await;
    }
}

fn warm(catalog: &Catalog, before: &Prepared, budget: MemoryBudget) -> Prepared {
    fn sample(table: &Table) -> Option<(usize, Weak<Sample>)> {
        let sample = &table.loaded.as_ref()?.sample;
        Some((Arc::as_ptr(sample).addr(), Arc::downgrade(sample)))
    }
    let prepared: Prepared = catalog.iter().filter_map(|table| sample(table)).collect();
    let is_fresh = |address: &usize| !before.contains_key(address);
    if prepared.len() != before.len() || prepared.keys().any(is_fresh) {
        catalog.join_cache().set_capacity(budget.for_cache(catalog.bytes()));
        prepare(catalog, |table| sample(table).is_some_and(|(address, _)| is_fresh(&address)));
    }
    prepared
}
