//! Makes what estimates will need of a new or a changed table before any asks, and keeps the cache of
//! joins within its share of the memory budget.

use std::collections::HashMap;
use std::sync::{Arc, Weak};
use std::time::{Duration, Instant};

use super::handle::Engine;
use super::threads::in_background;
use crate::stats::{Catalog, MemoryBudget, Sample};

const TICK: Duration = Duration::from_millis(200);

/// After its work it rests this many times as long, so that a table that keeps changing fills no core.
const REST: u32 = 4;

/// The samples that have been prepared, by their addresses.
type Prepared = HashMap<usize, Weak<Sample>>;

/// Runs until it is aborted.
pub async fn run(engine: Engine, budget: MemoryBudget) {
    engine.snapshot().join_cache().trim_to(budget.for_cache(0));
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
    let (mut prepared, mut fresh) = (Prepared::new(), Vec::new());
    for table in catalog.iter() {
        let Some(sample) = table.loaded.as_ref().map(|loaded| &loaded.sample) else { continue };
        let address = Arc::as_ptr(sample).addr();
        fresh.extend((!before.contains_key(&address)).then_some(table));
        prepared.insert(address, Arc::downgrade(sample));
    }
    if !fresh.is_empty() || prepared.len() != before.len() {
        catalog.join_cache().trim_to(budget.for_cache(catalog.bytes()));
        fresh.into_iter().for_each(|table| catalog.prepare(table));
    }
    prepared
}
