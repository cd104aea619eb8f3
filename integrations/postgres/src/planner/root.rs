//! The planner's state for one level of a query. A relation is known by its place in the range table.

use std::collections::BTreeSet;
use std::ffi::CStr;
use std::ptr::null_mut;

use histune::postgres::level::Set;
use pgrx::pg_sys::{self, PlannerInfo, RTEKind, RangeTblEntry, RelOptInfo, RestrictInfo};

use crate::server::catalog::is_users;
use crate::server::lists::{cells, items, list_of, members};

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

    pub fn query<'a>(self) -> &'a pg_sys::Query {
        unsafe { &*self.info().parse }
    }

    /// Those of the relations that it joins.
    pub fn places(self) -> Vec<usize> {
        unsafe { members(self.info().all_baserels) }
    }

    /// Those and the branches of their UNION ALLs, or else the sides of its set operation.
    pub fn inputs(self) -> Vec<usize> {
        if !self.query().setOperations.is_null() {
            let is_built =
                |&place: &usize| unsafe { !(*self.info().simple_rel_array.add(place)).is_null() };
            return (1..self.info().simple_rel_array_size as usize).filter(is_built).collect();
        }
        let (mut inputs, mut at) = (self.places(), 0);
        while let Some(&place) = inputs.get(at) {
            inputs.extend(if self.is_union(place) { self.children(place) } else { Vec::new() });
            at += 1;
        }
        inputs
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
        entry.rtekind == RTEKind::RTE_RELATION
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

    /// Whether a relation is a UNION ALL whose branches the planner has made relations of this level.
    pub fn is_union(self, place: usize) -> bool {
        self.entry(place).rtekind == RTEKind::RTE_SUBQUERY && self.entry(place).inh
    }

    /// The level that gives a relation's rows, if it is a subquery that reads no other relation of this one.
    pub fn subroot(self, place: usize) -> Option<Self> {
        let (entry, relation) = (self.entry(place), self.relation(place));
        let below = match entry.rtekind {
            _ if !relation.lateral_relids.is_null() => return None,
            RTEKind::RTE_CTE if !entry.self_reference => self.named_subroot(entry)?,
            _ => relation.subroot,
        };
        (!below.is_null()).then_some(Self(below))
    }

    fn named_subroot(self, entry: &RangeTblEntry) -> Option<*mut PlannerInfo> {
        // SAFETY: the level that defines it has planned it, and has a number for each of its definitions.
        unsafe {
            let owner = (0..entry.ctelevelsup)
                .try_fold(self.info(), |level, _| level.parent_root.as_ref())?;
            let mut definitions = items::<pg_sys::CommonTableExpr>((*owner.parse).cteList);
            let at = definitions
                .position(|it| CStr::from_ptr(it.ctename) == CStr::from_ptr(entry.ctename))?;
            let number = usize::try_from(cells(owner.cte_plan_ids).get(at)?.int_value).ok()?;
            Some(cells((*owner.glob).subroots).get(number.checked_sub(1)?)?.ptr_value.cast())
        }
    }

    /// A table's own partitions, or the branches of a UNION ALL, that have not been pruned.
    pub fn children(self, place: usize) -> Vec<usize> {
        if !self.entry(place).inh {
            return Vec::new();
        }
        // SAFETY: the array has a place for each child.
        unsafe {
            let links = items::<pg_sys::AppendRelInfo>(self.info().append_rel_list);
            let all = links
                .filter(|it| it.parent_relid as usize == place)
                .map(|it| it.child_relid as usize);
            let relation = |child: usize| *self.info().simple_rel_array.add(child);
            all.filter(|&child| {
                !relation(child).is_null() && !pg_sys::is_dummy_rel(relation(child))
            })
            .collect()
        }
    }

    pub fn link_to_parent<'a>(self, child: usize) -> &'a pg_sys::AppendRelInfo {
        unsafe { &**self.info().append_rel_array.add(child) }
    }

    /// The relations that hold the rows that a table's scan reads.
    pub fn leaves(self, place: usize) -> Vec<usize> {
        match self.entry(place).inh {
            true => self.children(place).into_iter().flat_map(|part| self.leaves(part)).collect(),
            false => vec![place],
        }
    }

    /// The columns by which a table and its partitions are partitioned.
    pub fn partition_columns(self, place: usize) -> BTreeSet<i16> {
        let table = self.relation(place);
        let keys =
            unsafe { table.part_scheme.as_ref() }.map_or(0, |scheme| scheme.partnatts as usize);
        let own = (0..keys)
            .flat_map(|at| self.columns(place, unsafe { *table.partexprs.add(at) }.cast()));
        own.chain(self.children(place).into_iter().flat_map(|part| self.partition_columns(part)))
            .collect()
    }

    /// The numbers of a relation's columns that one of the planner's expressions reads.
    pub fn columns(self, place: usize, expression: *mut pg_sys::Node) -> BTreeSet<i16> {
        let mut set = null_mut();
        let offset_numbers = unsafe {
            pg_sys::pull_varattnos(expression, place as u32, &mut set);
            members(set)
        };
        let number = |at: usize| (at as i32 + pg_sys::FirstLowInvalidHeapAttributeNumber) as i16;
        offset_numbers.into_iter().map(number).collect()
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
        self.children(place).into_iter().map(in_partition).sum()
    }
}

/// A level's relations, each of which has a bit in a [`Set`].
#[derive(Clone)]
pub struct Places(Vec<usize>);

impl Places {
    /// `None` if there are too many.
    pub fn new(root: Root) -> Option<Self> {
        Some(Self(root.places())).filter(|places| places.0.len() <= Set::BITS as usize)
    }

    pub fn all(&self) -> impl Iterator<Item = usize> {
        self.0.iter().copied()
    }

    pub fn at(&self, bit: usize) -> usize {
        self.0[bit]
    }

    /// It is empty for any other place, such as that of an outer join.
    pub fn one(&self, place: usize) -> Set {
        self.0.binary_search(&place).map_or(0, |bit| 1 << bit)
    }

    pub fn set(&self, relids: pg_sys::Relids) -> Set {
        unsafe { members(relids) }.into_iter().fold(0, |set, place| set | self.one(place))
    }
}

/// The members of a class, without the copies that were made for partitions.
pub fn sides<'a>(
    class: &pg_sys::EquivalenceClass,
) -> impl Iterator<Item = &'a pg_sys::EquivalenceMember> + use<'a> {
    let all = unsafe { items::<pg_sys::EquivalenceMember>(class.ec_members) };
    all.map(|side| &*side).filter(|side| !side.em_is_child)
}
