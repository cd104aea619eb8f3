//! The latest reports of a log, unpacked, so that each query can be compared with all of them.

use std::collections::VecDeque;
use std::sync::Arc;

use super::outline::{Kinship, Outline};
use crate::query::Predicate;

/// How many there are. A query passes over one on unrelated columns in about a nanosecond.
const LATEST: usize = 256;

/// A predicate with more bytes than this when packed, or with more levels of AND and OR, is left out. That
/// bounds the memory, and the work of a comparison.
const LARGEST: (usize, usize) = (1024, 3);

/// A predicate takes up to about this many times as much memory as when it is packed.
const UNPACKING: usize = 4;

#[derive(Debug, Clone, Default)]
pub struct Latest {
    /// The oldest first.
    slots: Arc<VecDeque<Slot>>,
    bytes: usize,
}

#[derive(Debug, Clone)]
struct Slot {
    /// The report's key in its log.
    place: u64,
    outline: Outline,
    /// `None` if it is left out.
    predicate: Option<Arc<Predicate>>,
    bytes: usize,
}

impl Latest {
    pub fn push(&mut self, place: u64, predicate: &Predicate, packed_bytes: usize) {
        let is_kept = packed_bytes <= LARGEST.0
            && predicate.depth() <= LARGEST.1
            && !predicate.terms().iter().any(|term| term.expr.varies());
        let predicate = is_kept.then(|| Arc::new(predicate.clone()));
        let outline = predicate.as_deref().map(Outline::of).unwrap_or_default();
        let unpacked = if is_kept { UNPACKING * packed_bytes } else { 0 };
        let bytes = size_of::<Slot>() + outline.heap_bytes() + unpacked;
        if self.slots.len() == LATEST {
            self.remove(self.slots[0].place);
        }
        Arc::make_mut(&mut self.slots).push_back(Slot { place, outline, predicate, bytes });
        self.bytes += bytes;
    }

    pub fn remove(&mut self, place: u64) {
        if let Ok(at) = self.slots.binary_search_by_key(&place, |slot| slot.place) {
            self.bytes -= Arc::make_mut(&mut self.slots).remove(at).map_or(0, |slot| slot.bytes);
        }
    }

    /// The places and the predicates of those that may be akin to a predicate, the latest first.
    pub fn akin_to(
        &self,
        predicate: &Predicate,
    ) -> impl Iterator<Item = (u64, &Predicate, Kinship)> + use<'_> {
        let own = (!self.slots.is_empty()).then(|| Outline::of(predicate));
        self.slots.iter().rev().filter_map(move |slot| {
            let kinship = slot.outline.kinship(own.as_ref()?)?;
            Some((slot.place, slot.predicate.as_deref()?, kinship))
        })
    }

    pub fn places(&self) -> impl Iterator<Item = u64> {
        self.slots.iter().map(|slot| slot.place)
    }

    pub fn bytes(&self) -> usize {
        self.bytes
    }
}
