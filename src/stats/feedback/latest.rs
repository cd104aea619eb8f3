//! The latest reports of a log, unpacked, so that each query can be compared with all of them.

use std::collections::VecDeque;
use std::sync::Arc;

use super::outline::{Kinship, Outline};
use crate::query::Predicate;

/// How many there are. Every estimate and every report looks at the outline of each.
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

/// One of them, and how it stands to a query.
#[derive(Debug, Clone)]
pub struct Akin {
    pub(super) place: u64,
    pub predicate: Arc<Predicate>,
    pub is_inside: bool,
    pub is_around: bool,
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

    /// Those that contain a predicate, lie inside it or may be near it, the latest first.
    pub fn akin_to(&self, asked: &Predicate) -> Vec<Akin> {
        if self.slots.is_empty() {
            return Vec::new();
        }
        let outline = Outline::of(asked);
        let akin = |slot: &Slot| {
            let Kinship { may_be_inside, may_be_around } = slot.outline.kinship(&outline)?;
            let predicate = slot.predicate.clone()?;
            let is_inside = may_be_inside && asked.contains(&predicate);
            let is_around = may_be_around && predicate.contains(asked);
            Some(Akin { place: slot.place, predicate, is_inside, is_around })
        };
        self.slots.iter().rev().filter_map(akin).collect()
    }

    pub fn places(&self) -> impl Iterator<Item = u64> {
        self.slots.iter().map(|slot| slot.place)
    }

    pub fn bytes(&self) -> usize {
        self.bytes
    }
}
