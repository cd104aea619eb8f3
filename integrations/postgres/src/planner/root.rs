//! The planner's state for one level of a query. A relation is known by its place in the range table.

use std::collections::BTreeSet;
use std::ptr::null_mut;

use pgrx::pg_sys::{self, PlannerInfo, RangeTblEntry, RelOptInfo, RestrictInfo};

use crate::server::catalog::{column_name, is_users};
use crate::server::lists::{items, list_of, members};

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub struct Root(*mut PlannerInfo);

impl Root {
    /// # Safety
    /// The sizes of its base relations have been set, and it is used only during that planning.
    pub unsafe fn new(root: *mut PlannerInfo) -> Self {
        Self(root)
    }

    pub fn as_ptr(self) -> *mut PlannerInfo {
        self.0
    }

    pub fn info<'a>(self) -> &'a PlannerInfo {
        unsafe { &*self.0 }
    }

    pub fn places(self) -> Vec<usize> {
        unsafe { members(self.info().all_baserels) }
    }

    pub fn relation<'a>(self, place: usize) -> &'a mut RelOptInfo {
        unsafe { &mut *pg_sys::find_base_rel(self.0, place as i32) }
    }

    pub fn entry<'a>(self, place: usize) -> &'a RangeTblEntry {
        assert!(place < self.info().simple_rel_array_size as usize);
        unsafe { &**self.info().simple_rte_array.add(place) }
    }

    /// Whether a relation is all the rows of a user's table, under the names of its own columns.
    pub fn is_table(self, place: usize) -> bool {
        let entry = self.entry(place);
        entry.rtekind == pg_sys::RTEKind::RTE_RELATION
            && is_users(entry.relid)
            && entry.inh == (entry.relkind as u8 == pg_sys::RELKIND_PARTITIONED_TABLE)
            && entry.tablesample.is_null()
            && unsafe {
                entry.alias.as_ref().is_none_or(|alias| alias.colnames.is_null())
                    && !pg_sys::is_dummy_rel(self.relation(place))
                    && !pg_sys::isAnyTempNamespace(pg_sys::get_rel_namespace(entry.relid))
            }
    }

    /// The classes of expressions that the query's equalities make equal. Those of one member only sort.
    pub fn classes<'a>(self) -> impl Iterator<Item = &'a pg_sys::EquivalenceClass> {
        let classes = unsafe { items::<pg_sys::EquivalenceClass>(self.info().eq_classes) };
        classes
            .map(|class| &*class)
            .filter(|class| !class.ec_has_volatile && sides(class).count() > 1)
    }

    /// A table's own partitions that have not been pruned.
    pub fn partitions(self, place: usize) -> Vec<usize> {
        let table = self.relation(place);
        let count = if table.part_rels.is_null() { 0 } else { table.nparts.max(0) as usize };
        let all = (0..count).map(|at| unsafe { *table.part_rels.add(at) });
        let scanned = all.filter(|&part| unsafe { !part.is_null() && !pg_sys::is_dummy_rel(part) });
        scanned.map(|part| unsafe { (*part).relid } as usize).collect()
    }

    /// The relations that hold the rows that a table's scan reads.
    pub fn leaves(self, place: usize) -> Vec<usize> {
        match self.entry(place).inh {
            true => self.partitions(place).into_iter().flat_map(|part| self.leaves(part)).collect(),
            false => vec![place],
        }
    }

    /// The columns by which a table and its partitions are partitioned.
    pub fn partition_columns(self, place: usize) -> BTreeSet<String> {
        let table = self.relation(place);
        let keys =
            unsafe { table.part_scheme.as_ref() }.map_or(0, |scheme| scheme.partnatts as usize);
        let own = (0..keys)
            .flat_map(|at| self.columns(place, unsafe { *table.partexprs.add(at) }.cast()));
        own.chain(self.partitions(place).into_iter().flat_map(|part| self.partition_columns(part)))
            .collect()
    }

    /// The names of a table's columns that one of the planner's expressions reads.
    pub fn columns(self, place: usize, expression: *mut pg_sys::Node) -> BTreeSet<String> {
        let mut set = null_mut();
        let offset_numbers = unsafe {
            pg_sys::pull_varattnos(expression, place as u32, &mut set);
            members(set)
        };
        let number = |at: usize| (at as i32 + pg_sys::FirstLowInvalidHeapAttributeNumber) as i16;
        offset_numbers
            .into_iter()
            .map(|at| column_name(self.entry(place).relid, number(at)))
            .collect()
    }

    /// The rows that PostgreSQL would expect if a table had only these of its conditions.
    pub fn stock_rows(
        self,
        place: usize,
        clauses: impl IntoIterator<Item = *mut RestrictInfo>,
    ) -> f64 {
        self.rows_passing(place, list_of(clauses))
    }

    fn rows_passing(self, place: usize, clauses: *mut pg_sys::List) -> f64 {
        if !self.entry(place).inh {
            let inner = pg_sys::JoinType::JOIN_INNER;
            let share =
                unsafe { pg_sys::clauselist_selectivity(self.0, clauses, 0, inner, null_mut()) };
            return self.relation(place).tuples * share;
        }
        let in_partition = |part: usize| unsafe {
            let link = self.info().append_rel_array.add(part);
            self.rows_passing(
                part,
                pg_sys::adjust_appendrel_attrs(self.0, clauses.cast(), 1, link).cast(),
            )
        };
        self.partitions(place).into_iter().map(in_partition).sum()
    }
}

/// The members of a class, without the copies that were made for partitions.
pub fn sides<'a>(
    class: &pg_sys::EquivalenceClass,
) -> impl Iterator<Item = &'a pg_sys::EquivalenceMember> + use<'a> {
    let all = unsafe { items::<pg_sys::EquivalenceMember>(class.ec_members) };
    all.map(|side| &*side).filter(|side| !side.em_is_child)
}
