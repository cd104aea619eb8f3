//! Ranges of keys, and the sets of values that a predicate admits in one column.

use serde::{Deserialize, Serialize};
use smallvec::SmallVec;
use smol_str::SmolStr;

use super::key::Key;
use super::value::ColumnType;

/// The keys from `low` up to, but not including, `high`.
#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub struct Interval {
    pub low: Key,
    pub high: Key,
}

impl Interval {
    pub const ALL: Self = Self { low: Key::START, high: Key::End };

    pub fn point(key: Key) -> Self {
        Self { high: key.next(), low: key }
    }

    pub fn is_empty(&self) -> bool {
        self.low >= self.high
    }

    pub fn is_point(&self) -> bool {
        match (&self.low, &self.high) {
            (Key::Text(low), Key::Text(high)) => high.strip_suffix('\0') == Some(low),
            (Key::Ordinal(_), Key::Ordinal(_) | Key::End) => self.width() == 1,
            _ => false,
        }
    }

    /// Where it lies among items that ascend by `key`.
    #[inline]
    pub fn among<T>(&self, items: &[T], key: impl Fn(&T) -> &Key) -> std::ops::Range<usize> {
        let below = |items: &[T], end: &Key| match end {
            Key::Ordinal(i64::MIN) => 0,
            Key::End => items.len(),
            // Numbers compare without a branch, once the kind of key is out of the way.
            Key::Ordinal(end) => {
                items.partition_point(|item| matches!(key(item), Key::Ordinal(own) if own < end))
            }
            Key::Text(_) => items.partition_point(|item| key(item) < end),
        };
        let start = below(items, &self.low);
        // A single value ends at once.
        let near = items.len().min(start + 2);
        match below(&items[start..near], &self.high) {
            2 => start..near + below(&items[near..], &self.high),
            held => start..start + held,
        }
    }

    /// How many keys the interval holds, for a discrete type.
    pub fn width(&self) -> i128 {
        self.high.ordinal() - self.low.ordinal()
    }

    /// How many values of type `kind` it has room for.
    pub fn room(&self, kind: ColumnType) -> f64 {
        match self.is_point() {
            true => 1.0,
            false if kind.is_discrete() => self.width() as f64,
            false => f64::INFINITY,
        }
    }

    /// The least interval that holds both.
    #[must_use]
    pub fn hull(self, other: Self) -> Self {
        Self { low: self.low.min(other.low), high: self.high.max(other.high) }
    }

    pub fn intersect(&self, other: &Self) -> Self {
        Self {
            low: (&self.low).max(&other.low).clone(),
            high: (&self.high).min(&other.high).clone(),
        }
    }
}

impl ColumnType {
    /// Every key that a column of this type can hold.
    pub(crate) fn domain(self) -> Interval {
        let (low, high) = match self {
            Self::Int | Self::Date | Self::Timestamp => (Key::START, Key::End),
            Self::Float => (Key::float(f64::NEG_INFINITY), Key::float(f64::NAN).next()),
            Self::Text => (Key::Text(SmolStr::default()), Key::End),
            Self::Bool => (Key::Ordinal(0), Key::Ordinal(2)),
            Self::Unknown => (Key::End, Key::End),
        };
        Interval { low, high }
    }
}

/// Some of a column's values, and perhaps NULL.
///
/// The form is canonical: intervals ascend and do not touch, and one that reaches an end of its
/// type's domain is written as reaching [`Key::START`] or [`Key::End`]. Equal sets are thus equal
/// as data, and set operations need not know the type.
#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub struct ValueSet {
    intervals: Intervals,
    null: bool,
}

/// Most sets have one, which then needs no allocation.
type Intervals = SmallVec<[Interval; 1]>;

impl ValueSet {
    pub const EMPTY: Self = Self { intervals: SmallVec::new_const(), null: false };
    pub const NULL: Self = Self { intervals: SmallVec::new_const(), null: true };

    pub fn not_null() -> Self {
        Self::NULL.complement()
    }

    /// The values of type `kind` that lie in any of `intervals`.
    pub fn of(kind: ColumnType, intervals: impl IntoIterator<Item = Interval>) -> Self {
        let domain = kind.domain();
        let canonical = intervals.into_iter().filter_map(|interval| {
            let Interval { low, high } = interval.intersect(&domain);
            (low < high).then(|| Interval {
                low: if low == domain.low { Key::START } else { low },
                high: if high == domain.high { Key::End } else { high },
            })
        });
        Self { intervals: coalesce(canonical.collect()), null: false }
    }

    /// The set whose [`Self::intervals`] these are.
    pub fn of_canonical(intervals: Vec<Interval>) -> Self {
        Self { intervals: coalesce(intervals.into()), null: false }
    }

    pub fn intervals(&self) -> &[Interval] {
        &self.intervals
    }

    /// The intervals with their true ends in a column of type `kind`.
    pub fn ranges(&self, kind: ColumnType) -> impl Iterator<Item = Interval> {
        let domain = kind.domain();
        self.intervals.iter().map(move |interval| interval.intersect(&domain))
    }

    /// The values that it names singly.
    pub fn points(&self) -> impl Iterator<Item = &Key> {
        self.intervals.iter().filter(|interval| interval.is_point()).map(|interval| &interval.low)
    }

    pub fn has_null(&self) -> bool {
        self.null
    }

    pub fn is_empty(&self) -> bool {
        self.intervals.is_empty() && !self.null
    }

    pub fn is_full(&self) -> bool {
        self.null && self.intervals[..] == [Interval::ALL]
    }

    pub fn contains(&self, cell: Option<&Key>) -> bool {
        cell.map_or(self.null, |key| {
            let at = self.intervals.partition_point(|interval| interval.high <= *key);
            self.intervals.get(at).is_some_and(|interval| interval.low <= *key)
        })
    }

    /// The kind of condition that gives such a set, with a `?` for its constants.
    pub fn form(&self, kind: ColumnType) -> &'static str {
        match self.intervals() {
            [] => "IS NULL",
            [only] if *only == Interval::ALL => "IS NOT NULL",
            [_] if self.ranges(kind).all(|range| range.is_point()) => "= ?",
            [Interval { low: Key::START, .. }] => "< ?",
            [Interval { high: Key::End, .. }] => ">= ?",
            [_] => "BETWEEN ? AND ?",
            [Interval { low: Key::START, .. }, .., Interval { high: Key::End, .. }] => "NOT IN (?)",
            _ => "IN (?)",
        }
    }

    #[must_use]
    pub fn with_null(self, null: bool) -> Self {
        Self { null, ..self }
    }

    #[must_use]
    pub fn complement(&self) -> Self {
        let lows = [&Key::START].into_iter().chain(self.intervals.iter().map(|i| &i.high));
        let highs = self.intervals.iter().map(|i| &i.low).chain([&Key::End]);
        let gaps = lows.zip(highs).filter(|(low, high)| low < high);
        Self {
            intervals: gaps.map(|(l, h)| Interval { low: l.clone(), high: h.clone() }).collect(),
            null: !self.null,
        }
    }

    pub fn union(sets: impl IntoIterator<Item = Self>) -> Self {
        let mut all = Self::EMPTY;
        for set in sets {
            all.intervals.extend(set.intervals);
            all.null |= set.null;
        }
        Self { intervals: coalesce(all.intervals), null: all.null }
    }

    /// Whether every value of `other` is in this set, NULL too.
    pub fn includes(&self, other: &Self) -> bool {
        let holds = |piece: &Interval| {
            let at = self.intervals.partition_point(|own| own.high < piece.high);
            self.intervals.get(at).is_some_and(|own| own.low <= piece.low)
        };
        (self.null || !other.null) && other.intervals.iter().all(holds)
    }

    pub fn overlaps(&self, other: &Self) -> bool {
        (self.null && other.null) || self.meetings(other).next().is_some()
    }

    #[must_use]
    pub fn intersect(&self, other: &Self) -> Self {
        let intervals = self.meetings(other).map(|(a, b)| a.intersect(b)).collect();
        Self { intervals, null: self.null && other.null }
    }

    /// The pairs of an interval of each set that overlap, ascending.
    fn meetings<'a>(
        &'a self,
        other: &'a Self,
    ) -> impl Iterator<Item = (&'a Interval, &'a Interval)> {
        self.intervals.iter().flat_map(|own| {
            let first = other.intervals.partition_point(|piece| piece.high <= own.low);
            let met = other.intervals[first..].iter().take_while(|piece| piece.low < own.high);
            met.map(move |piece| (own, piece))
        })
    }

    pub fn intersection<'a>(sets: impl IntoIterator<Item = &'a Self>) -> Self {
        Self::union(sets.into_iter().map(Self::complement)).complement()
    }
}

fn coalesce(mut intervals: Intervals) -> Intervals {
    if intervals.len() < 2 {
        return intervals;
    }
    intervals.sort_unstable();
    intervals.dedup_by(|next, last| {
        let touches = next.low <= last.high;
        if touches && next.high > last.high {
            std::mem::swap(&mut next.high, &mut last.high);
        }
        touches
    });
    intervals.shrink_to_fit();
    intervals
}
