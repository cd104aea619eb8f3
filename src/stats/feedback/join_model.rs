//! Inner joins seen as selections on one wide table, and a model of that table.
//!
//! The wide table has the columns of all tables, and one more that says which join a row is of. So a join's
//! filters are a `Predicate`, and the log, the mixture and the logic of one table serve joins too.

use crate::query::Predicate;
use crate::stats::histogram::Histogram;
use crate::stats::joint::{BinnedConjunct, Mixture};
use crate::types::{Interval, Key, ValueSet};

/// A column of the wide table.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct JoinColumn {
    /// The [`Self::table_bits`] of its table's digest.
    pub table: usize,
    /// Which of the join's inputs of that table it is of.
    pub occurrence: usize,
    /// Its number in its table's lineage.
    pub number: usize,
}

impl JoinColumn {
    /// The place of the column that holds the digests of a join's shape and of each of its edges. It is past
    /// the columns of any one table, and before the others of the wide one.
    const STRUCTURE: usize = (1 << Self::TABLE_SHIFT) - 1;

    const NUMBER_BITS: u32 = 20;
    const OCCURRENCE_BITS: u32 = 6;
    const TABLE_SHIFT: u32 = Self::NUMBER_BITS + Self::OCCURRENCE_BITS;

    /// As much of a digest as fits. It is never 0, so that no column has the place of the structure.
    pub fn table_bits(digest: u64) -> usize {
        (digest as usize >> Self::TABLE_SHIFT).max(1)
    }

    pub fn place(self) -> usize {
        let number = self.number % (1 << Self::NUMBER_BITS);
        self.table << Self::TABLE_SHIFT | self.occurrence << Self::NUMBER_BITS | number
    }

    pub fn at(place: usize) -> Self {
        Self {
            table: place >> Self::TABLE_SHIFT,
            occurrence: (place >> Self::NUMBER_BITS) % (1 << Self::OCCURRENCE_BITS),
            number: place % (1 << Self::NUMBER_BITS),
        }
    }
}

/// The condition that picks out the join with these digests of its shape and its edges.
pub fn with_structure(digests: impl IntoIterator<Item = u64>) -> Predicate {
    // Even keys never touch, so each stays a point of its own.
    let point = |digest: u64| Interval::point(Key::Ordinal(digest.cast_signed() >> 2 << 1));
    Predicate::Within(
        JoinColumn::STRUCTURE,
        ValueSet::of_canonical(digests.into_iter().map(point).collect()),
    )
}

/// What [`with_structure`] was given for a join, as keys.
pub fn structure_of(join: &Predicate) -> impl Iterator<Item = &Key> {
    join.set_on(JoinColumn::STRUCTURE).into_iter().flat_map(ValueSet::points)
}

/// The places of the columns that a join's filters restrict to sets of values, with those sets.
pub fn sets_of(join: &Predicate) -> impl Iterator<Item = (usize, &ValueSet)> {
    join.conjuncts().iter().filter_map(|part| match part {
        Predicate::Within(place, set) if *place != JoinColumn::STRUCTURE => Some((*place, set)),
        _ => None,
    })
}

/// A mixture over the filtered columns of several tables. Its components are kinds of joined row, such as those
/// of busy users, and each edge and shape multiplies each kind by a factor f of its own:
///
/// ```text
/// rows = the join's rows without its sets · Σₖ wₖ · Π over its shape and edges of fₖ · Πⱼ pₖⱼ(Sⱼ)
/// ```
///
/// So what one shape teaches of a column or of an edge serves every other that has it.
#[derive(Debug, Clone, PartialEq)]
pub struct JoinModel {
    /// The place of each of the mixture's columns, ascending.
    pub columns: Vec<usize>,
    /// The shape or the edge of each of the mixture's factors, ascending.
    pub structure: Vec<Key>,
    pub mixture: Mixture,
    /// The power of e within which it had nine in ten of the reports that were held back from it.
    pub log_error_bound: f64,
}

impl JoinModel {
    /// A join in terms of bins, for a mixture whose selectivity is then its rows. `fine` gives the histogram of the
    /// column at a place.
    pub fn binned<H: AsRef<Histogram>>(
        &self,
        join: &Predicate,
        unfiltered_rows: f64,
        fine: impl Fn(usize) -> Option<H>,
    ) -> Option<BinnedConjunct> {
        let (mut factor, mut covers) = (unfiltered_rows, Vec::new());
        for (place, set) in sets_of(join) {
            let fine = fine(place)?;
            match self.columns.binary_search(&place) {
                Ok(at) => {
                    covers.push((at, self.mixture.marginals(at).axis.cover(set, fine.as_ref())))
                }
                Err(_) => factor *= fine.as_ref().selectivity(set).get(),
            }
        }
        let known = structure_of(join).filter_map(|key| self.structure.binary_search(key).ok());
        Some(BinnedConjunct { factor: factor as f32, covers, multipliers: known.collect() })
    }

    /// How many of a join's shape, edges and columns it knows, and how many there are.
    pub fn knowledge_of(&self, join: &Predicate) -> (usize, usize) {
        let structure = structure_of(join).map(|key| self.structure.binary_search(key).is_ok());
        let columns = sets_of(join).map(|(place, _)| self.columns.binary_search(&place).is_ok());
        structure
            .chain(columns)
            .fold((0, 0), |(known, all), is_known| (known + usize::from(is_known), all + 1))
    }

    pub fn bytes(&self) -> usize {
        size_of_val(&self.columns[..]) + size_of_val(&self.structure[..]) + self.mixture.bytes()
    }
}
