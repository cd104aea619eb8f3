//! One relation of a level: its conditions as SQL, and how far its tables have changed since they were imported.

use std::collections::BTreeSet;

use histune::postgres::Imported;
use histune::postgres::freshness::{Changes, Freshness};
use histune::postgres::level::{FromItem, Set};
use pgrx::pg_sys::{IndexOptInfo, RestrictInfo};

use super::source::{Grounds, Source};
use super::writer::Writer;
use crate::planner::root::Root;
use crate::server::catalog::{current_heap, is_analysed_since, is_partition_of};
use crate::server::lists::items;

pub struct Scan {
    pub place: usize,
    pub source: Source,
    pub conditions: Vec<String>,
    /// What PostgreSQL expects the other conditions to keep of the rows that pass those.
    pub unasked: f64,
    pub grounds: Grounds,
    /// Those of a table, if they can be known.
    pub changes: Option<Changes>,
    /// For a table that may have changed, no conditions and then those on each column.
    pub marginals: Vec<Probe>,
    /// The conditions that each index could search by, the fewest first.
    pub searches: Vec<Probe>,
}

/// Some of a table's conditions, and the rows that PostgreSQL expects of them alone.
pub struct Probe {
    pub clauses: Vec<*mut RestrictInfo>,
    pub conditions: Vec<String>,
    pub stock_rows: f64,
}

struct Condition {
    clause: *mut RestrictInfo,
    columns: BTreeSet<i16>,
    sql: Option<String>,
}

impl Scan {
    /// `None` if histune's estimate would say nothing of the rows that the scan reads.
    pub fn new(root: Root, writer: &Writer, place: usize, source: &Source) -> Option<Self> {
        let (changes, grounds) = match source {
            Source::Subquery(subquery) => (None, subquery.grounds.clone()),
            Source::Table(table) => {
                let changes = changes(root, place, table);
                (
                    changes,
                    Grounds {
                        checkpoints: vec![table.checkpoint],
                        freshness: Freshness::of_scan(changes, &[]),
                    },
                )
            }
        };
        if changes.is_some_and(|changes| changes.is_total()) {
            return None;
        }
        // Each branch of a UNION ALL has been given a copy of its conditions. A pseudo-constant
        // condition keeps all rows or none, and may be guarded by another.
        let clauses = unsafe { items::<RestrictInfo>(root.relation(place).baserestrictinfo) };
        let clauses = clauses.filter(|clause| !clause.pseudoconstant && !root.is_union(place));
        let conditions = clauses.map(|clause| Condition {
            columns: root.columns(place, clause.clause.cast()),
            sql: writer.filter(clause),
            clause,
        });
        let (asked, others): (Vec<_>, Vec<_>) = conditions.partition(|it| it.sql.is_some());
        let stock_rows = |all: &mut dyn Iterator<Item = &Condition>| {
            root.stock_rows(place, all.map(|it| it.clause))
        };
        let unasked = match others.is_empty() {
            true => 1.0,
            false => stock_rows(&mut asked.iter().chain(&others)) / stock_rows(&mut asked.iter()),
        };
        let mut scan = Self {
            place,
            source: source.clone(),
            conditions: asked.iter().flat_map(|it| it.sql.clone()).collect(),
            unasked: Some(unasked).filter(|share| share.is_finite())?,
            grounds,
            changes,
            marginals: Vec::new(),
            searches: Vec::new(),
        };
        if let Source::Table(_) = source {
            // PostgreSQL counts only the partitions that are left, so histune must be told what pruned them.
            let keys = root.partition_columns(place);
            let prunes = |condition: &Condition| !condition.columns.is_disjoint(&keys);
            if others.iter().any(prunes) {
                return None;
            }
            if !changes.is_some_and(|changes| changes.is_none()) {
                let whole_table = BTreeSet::new();
                let columns: BTreeSet<_> =
                    asked.iter().map(|it| &it.columns).chain([&whole_table]).collect();
                let marginal = |columns| {
                    Probe::new(
                        root,
                        place,
                        asked.iter().filter(|it| &it.columns == columns || prunes(it)),
                    )
                };
                scan.marginals = columns.into_iter().map(marginal).collect();
            }
            scan.searches = searches(root, place, &asked);
        }
        Some(scan)
    }

    pub fn is_subquery(&self) -> bool {
        matches!(self.source, Source::Subquery(_))
    }

    /// Those of its table's columns that the import measured, each with its place and its number.
    pub fn clustering(&self) -> impl Iterator<Item = ((usize, i16), f64)> {
        let source = match &self.source {
            Source::Table(table) => table.source.as_ref(),
            Source::Subquery(_) => None,
        };
        let factors = source.into_iter().flat_map(|source| &source.clustering);
        factors.map(|(&column, &factor)| ((self.place, column), factor.into()))
    }

    pub fn alias(&self) -> String {
        format!("r{}", self.place)
    }

    pub fn item(&self, set: Set) -> FromItem<'_> {
        FromItem {
            set,
            sql: format!("{} {}", self.source.name(), self.alias()),
            conditions: &self.conditions,
        }
    }
}

impl Probe {
    fn new<'a>(root: Root, place: usize, chosen: impl Iterator<Item = &'a Condition>) -> Self {
        let (clauses, conditions): (Vec<_>, _) =
            chosen.filter_map(|it| Some((it.clause, it.sql.clone()?))).unzip();
        Self { stock_rows: root.stock_rows(place, clauses.iter().copied()), clauses, conditions }
    }
}

/// An index is taken to search by all the conditions that read only its columns, if one reads its first.
fn searches(root: Root, place: usize, conditions: &[Condition]) -> Vec<Probe> {
    // SAFETY: the list holds indexes, each with a number for each column of its key.
    let indexes = unsafe { items::<IndexOptInfo>(root.relation(place).indexlist) };
    let searched = indexes.filter(|_| !root.entry(place).inh).filter_map(|index| {
        let key =
            unsafe { std::slice::from_raw_parts(index.indexkeys, index.nkeycolumns as usize) };
        let mut columns = root.columns(place, index.indexprs.cast());
        // The number 0 stands for an expression.
        let is_led_by = |it: &Condition| key[0] == 0 || it.columns.contains(&(key[0] as i16));
        columns.extend(key.iter().map(|&number| number as i16));
        let within: Vec<_> = (0..conditions.len())
            .filter(|&at| conditions[at].columns.is_subset(&columns))
            .collect();
        within.iter().any(|&at| is_led_by(&conditions[at])).then_some((within.len(), within))
    });
    let searched: BTreeSet<_> = searched.collect();
    searched
        .into_iter()
        .map(|(_, chosen)| Probe::new(root, place, chosen.into_iter().map(|at| &conditions[at])))
        .collect()
}

/// Those of the partitions that the scan reads, and of any that are gone.
fn changes(root: Root, place: usize, imported: &Imported) -> Option<Changes> {
    let source = imported.source.as_ref()?;
    let heaps = source.heaps.as_ref()?;
    let scanned = root.leaves(place).into_iter().map(|leaf| {
        let table = root.entry(leaf).relid;
        let then =
            heaps.binary_search_by_key(&table.into(), |heap| heap.oid).ok().map(|at| &heaps[at]);
        let current = current_heap(table, root.relation(leaf).tuples);
        Changes::of_heap(then, &current, || is_analysed_since(table, source.next_xid))
    });
    let is_left = root.entry(place).inh.then(|| is_partition_of(root.entry(place).relid));
    let lost = heaps.iter().filter(|heap| is_left.as_ref().is_some_and(|it| !it(heap.oid.into())));
    Some(scanned.chain(lost.map(Changes::of_lost_heap)).sum())
}
