//! The latest reports of a log, unpacked, so that each query can be compared with all of them.

use std::collections::VecDeque;
use std::sync::Arc;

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
    columns: ColumnBits,
    /// `None` if it is left out.
    predicate: Option<Arc<Predicate>>,
    bytes: usize,
}

/// The columns of a predicate, as a bit for each place modulo 64.
#[derive(Debug, Clone, Copy, Default)]
struct ColumnBits {
    read: u64,
    /// Those on which every row that passes must lie in a set.
    restricted: u64,
}

impl ColumnBits {
    fn of(predicate: &Predicate) -> Self {
        let bit = |part: &Predicate| match part {
            Predicate::Within(column, _) => 1 << (column % 64),
            _ => 0,
        };
        let mut read = 0;
        predicate.each_leaf(&mut |leaf| read |= bit(leaf));
        Self { read, restricted: predicate.conjuncts().iter().fold(0, |all, it| all | bit(it)) }
    }

    fn may_contain(self, other: Self) -> bool {
        self.restricted & !other.read == 0
    }
}

impl Latest {
    pub fn push(&mut self, place: u64, predicate: &Predicate, packed_bytes: usize) {
        let is_kept = packed_bytes <= LARGEST.0
            && predicate.depth() <= LARGEST.1
            && !predicate.terms().iter().any(|term| term.expr.varies());
        let bytes = size_of::<Slot>() + if is_kept { UNPACKING * packed_bytes } else { 0 };
        let (columns, predicate) =
            (ColumnBits::of(predicate), is_kept.then(|| Arc::new(predicate.clone())));
        if self.slots.len() == LATEST {
            self.remove(self.slots[0].place);
        }
        Arc::make_mut(&mut self.slots).push_back(Slot { place, columns, predicate, bytes });
        self.bytes += bytes;
    }

    pub fn remove(&mut self, place: u64) {
        if let Ok(at) = self.slots.binary_search_by_key(&place, |slot| slot.place) {
            self.bytes -= Arc::make_mut(&mut self.slots).remove(at).map_or(0, |slot| slot.bytes);
        }
    }

    /// The places and the predicates of those whose columns let them contain a predicate or lie inside it, the
    /// latest first.
    pub fn akin_to(
        &self,
        predicate: &Predicate,
    ) -> impl Iterator<Item = (u64, &Predicate)> + use<'_> {
        let own =
            if self.slots.is_empty() { ColumnBits::default() } else { ColumnBits::of(predicate) };
        let is_akin =
            move |slot: &&Slot| slot.columns.may_contain(own) || own.may_contain(slot.columns);
        let akin = self.slots.iter().rev().filter(is_akin);
        akin.filter_map(|slot| Some((slot.place, slot.predicate.as_deref()?)))
    }

    pub fn places(&self) -> impl Iterator<Item = u64> {
        self.slots.iter().map(|slot| slot.place)
    }

    pub fn bytes(&self) -> usize {
        self.bytes
    }
}
