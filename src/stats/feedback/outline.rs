//! A predicate in a few numbers, which show at a glance that most others have nothing to do with it.

use std::sync::Arc;

use itertools::{EitherOrBoth, Itertools};

use super::join_model::structure_of;
use crate::query::Predicate;
use crate::types::{Key, ValueSet};

#[derive(Debug, Clone, Default)]
pub struct Outline {
    /// Tells one shape of join from another. It is 0 on a table.
    structure: u64,
    /// Its columns, as a bit for each place modulo 64.
    read: u64,
    /// Those on which every row that passes must lie in a set.
    restricted: u64,
    /// Of those sets, ascending by column.
    hulls: Arc<[Hull]>,
}

/// The ends of a set, as numbers that keep the order of its values but may tie. NULL is the least.
#[derive(Debug, Clone, Copy)]
struct Hull {
    column: usize,
    low: i64,
    high: i64,
}

/// What the outlines leave possible. Only the predicates can show that it is so.
#[derive(Debug, Clone, Copy)]
pub struct Kinship {
    pub may_be_inside: bool,
    pub may_be_around: bool,
}

impl Outline {
    pub fn of(predicate: &Predicate) -> Self {
        let bit = |column: usize| 1 << (column % 64);
        let mut read = 0;
        predicate.each_leaf(&mut |leaf| {
            if let Predicate::Within(column, _) = leaf {
                read |= bit(*column);
            }
        });
        let hull = |part: &Predicate| match part {
            Predicate::Within(column, set) => Some(Hull::of(*column, set)),
            _ => None,
        };
        let hulls: Arc<[_]> = predicate.conjuncts().iter().filter_map(hull).collect();
        Self {
            structure: structure_of(predicate).fold(0, |all, key| all ^ key.digest()),
            read,
            restricted: hulls.iter().fold(0, |all, it| all | bit(it.column)),
            hulls,
        }
    }

    /// How this one stands to `other`. `None` if they are of different joins, have no row in common, or each
    /// restricts a column that the other does not read.
    #[inline]
    pub fn kinship(&self, other: &Self) -> Option<Kinship> {
        let mut may_be_inside = other.restricted & !self.read == 0;
        let mut may_be_around = self.restricted & !other.read == 0;
        if self.structure != other.structure || !(may_be_inside || may_be_around) {
            return None;
        }
        for pair in self.hulls.iter().merge_join_by(&*other.hulls, |a, b| a.column.cmp(&b.column)) {
            let EitherOrBoth::Both(own, other) = pair else { continue };
            if own.high < other.low || other.high < own.low {
                return None;
            }
            may_be_inside &= other.low <= own.low && own.high <= other.high;
            may_be_around &= own.low <= other.low && other.high <= own.high;
        }
        Some(Kinship { may_be_inside, may_be_around })
    }

    pub fn heap_bytes(&self) -> usize {
        size_of_val(&*self.hulls)
    }
}

impl Hull {
    fn of(column: usize, set: &ValueSet) -> Self {
        let first = set.intervals().first().filter(|_| !set.has_null());
        let low = first.map_or(i64::MIN, |first| rank(&first.low));
        Self { column, low, high: set.intervals().last().map_or(i64::MIN, |last| rank(&last.high)) }
    }
}

/// Text goes by its first eight bytes.
fn rank(key: &Key) -> i64 {
    match key {
        Key::Ordinal(ordinal) => *ordinal,
        Key::Text(text) => {
            let byte = |at| text.as_bytes().get(at).copied().unwrap_or(0);
            i64::MIN.wrapping_add_unsigned(u64::from_be_bytes(std::array::from_fn(byte)))
        }
        Key::End => i64::MAX,
    }
}

#[cfg(test)]
mod tests {
    use rand::{RngExt, SeedableRng};
    use rand_pcg::Pcg64Mcg;

    use super::*;
    use crate::types::{ColumnType, Interval};

    /// On few values, so that many are akin. Two of its columns share a bit, and the third is text that ties.
    fn predicate(rng: &mut Pcg64Mcg, depth: u32) -> Predicate {
        if depth > 0 {
            let parts =
                (0..rng.random_range(1..4)).map(|_| predicate(rng, depth - 1)).collect_vec();
            return if rng.random_bool(0.8) {
                Predicate::all(parts)
            } else {
                Predicate::any(parts)
            };
        }
        let column = [0, 64, 1][rng.random_range(0..3)];
        let (kind, key): (_, fn(i64) -> Key) = match column {
            1 => (ColumnType::Text, |n| Key::Text(format!("{:08}{n}", n / 3).into())),
            _ => (ColumnType::Int, Key::Ordinal),
        };
        let low = rng.random_range(0..5);
        let set = ValueSet::of(
            kind,
            [Interval { low: key(low), high: key(low + rng.random_range(1..5)) }],
        );
        Predicate::within(column, if rng.random_bool(0.2) { set.complement() } else { set })
    }

    #[test]
    fn no_containment_is_ruled_out() {
        let (rng, mut contained) = (&mut Pcg64Mcg::seed_from_u64(1), 0);
        for depth in (0..30_000).map(|round| round % 3) {
            let [outer, inner] = [(); 2].map(|()| predicate(rng, depth));
            if outer.contains(&inner) && inner != Predicate::FALSE {
                let (around, inside) = (Outline::of(&outer), Outline::of(&inner));
                assert!(
                    around.kinship(&inside).is_some_and(|it| it.may_be_around),
                    "{outer:?} {inner:?}"
                );
                assert!(
                    inside.kinship(&around).is_some_and(|it| it.may_be_inside),
                    "{outer:?} {inner:?}"
                );
                contained += 1;
            }
        }
        assert!(contained > 1000, "{contained}");
    }
}
