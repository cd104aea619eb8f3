//! One table of a query: its conditions as SQL, and how far it has changed since it was imported.

use std::collections::BTreeSet;

use histune::postgres::Imported;
use histune::postgres::freshness::Changes;
use pgrx::pg_sys::RestrictInfo;

use super::root::Root;
use super::writer::Writer;
use crate::server::catalog::{current_heap, is_analysed_since, is_partition_of};
use crate::server::lists::items;

pub struct Scan {
    pub place: usize,
    /// As `FROM` has it.
    pub table: String,
    pub conditions: Vec<String>,
    /// What PostgreSQL expects the other conditions to keep of the rows that pass those.
    pub unasked: f64,
    /// `None` if they cannot be known.
    pub changes: Option<Changes>,
    /// For a table that may have changed, no conditions and then those on each column, with the rows
    /// that PostgreSQL expects of them alone.
    pub marginals: Vec<(Vec<String>, f64)>,
}

struct Condition {
    clause: *mut RestrictInfo,
    columns: BTreeSet<String>,
    sql: Option<String>,
}

impl Scan {
    /// `None` if histune's estimate would say nothing of the rows that the scan reads.
    pub fn new(root: Root, writer: &Writer, place: usize, imported: &Imported) -> Option<Self> {
        let changes = changes(root, place, imported);
        if changes.is_some_and(|changes| changes.is_total()) {
            return None;
        }
        // A pseudo-constant condition keeps all rows or none, and may be guarded by another.
        let clauses = unsafe { items::<RestrictInfo>(root.relation(place).baserestrictinfo) };
        let conditions = clauses.filter(|clause| !clause.pseudoconstant).map(|clause| Condition {
            columns: root.columns(place, clause.clause.cast()),
            sql: writer.filter(clause),
            clause,
        });
        let (asked, others): (Vec<_>, Vec<_>) = conditions.partition(|it| it.sql.is_some());

        // PostgreSQL counts only the partitions that are left, so histune must be told what pruned them.
        let keys = root.partition_columns(place);
        let prunes = |condition: &Condition| !condition.columns.is_disjoint(&keys);
        if others.iter().any(prunes) {
            return None;
        }
        let marginal = |columns: &BTreeSet<String>| {
            let chosen = || asked.iter().filter(|it| it.columns == *columns || prunes(it));
            (chosen().flat_map(|it| it.sql.clone()).collect(), stock_rows(root, place, chosen()))
        };
        let whole_table = BTreeSet::new();
        let columns: BTreeSet<_> =
            asked.iter().map(|it| &it.columns).chain([&whole_table]).collect();
        let is_unchanged = changes.is_some_and(|changes| changes.is_none());
        let unasked = match others.is_empty() {
            true => 1.0,
            false => {
                stock_rows(root, place, asked.iter().chain(&others))
                    / stock_rows(root, place, asked.iter())
            }
        };
        Some(Self {
            place,
            table: format!("{} r{place}", imported.name),
            marginals: columns.into_iter().filter(|_| !is_unchanged).map(marginal).collect(),
            conditions: asked.into_iter().flat_map(|it| it.sql).collect(),
            unasked: Some(unasked).filter(|share| share.is_finite())?,
            changes,
        })
    }
}

fn stock_rows<'a>(
    root: Root,
    place: usize,
    conditions: impl Iterator<Item = &'a Condition>,
) -> f64 {
    root.stock_rows(place, conditions.map(|condition| condition.clause))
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
