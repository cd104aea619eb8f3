//! Writes the tables and conditions of one level of a query as SQL, in EXPLAIN's own spelling.

use std::ffi::{CString, c_void};
use std::ptr::null_mut;

use histune::postgres::{column_type, table_name};
use pgrx::prelude::*;
use pgrx::{is_a, pg_sys::NodeTag};

use crate::lists::{cells, items, members, string};

/// A table of the query, which SQL calls `r` and its place in the range table.
pub struct Scan {
    pub place: usize,
    pub oid: pg_sys::Oid,
    name: String,
    pub conditions: Vec<String>,
    /// PostgreSQL's selectivity of the conditions that histune cannot be asked about.
    pub unasked: f64,
}

/// A condition on several tables. `None` if histune cannot be asked about it.
pub struct Link {
    pub places: Vec<usize>,
    pub sql: Option<String>,
}

pub struct Level {
    pub scans: Vec<Scan>,
    pub links: Vec<Link>,
}

impl Level {
    /// # Safety
    /// `root` is a planner's state, after the sizes of its base relations have been set.
    pub unsafe fn of(root: &mut pg_sys::PlannerInfo, wanted: impl Fn(pg_sys::Oid) -> bool) -> Self {
        unsafe {
            let places = members(root.all_baserels).into_iter();
            let places: Vec<_> = places
                .filter(|&place| is_table(root, place) && wanted(entry(root, place).relid))
                .collect();
            let Some(&last) = places.last() else {
                return Self { scans: Vec::new(), links: Vec::new() };
            };
            let writer = Writer::new(root, last);
            let scans = places.iter().map(|&place| writer.scan(place)).collect();
            Self { scans, links: if places.len() > 1 { writer.links(&places) } else { Vec::new() } }
        }
    }

    /// The inner join of some of its tables.
    pub fn sql(&self, scans: &[&Scan]) -> String {
        let is_held = |place: &usize| scans.iter().any(|scan| scan.place == *place);
        let links = self
            .links
            .iter()
            .filter(|link| link.places.iter().all(is_held))
            .flat_map(|link| &link.sql);
        let conditions = scans.iter().flat_map(|scan| &scan.conditions).chain(links);
        let conditions: Vec<_> =
            ["TRUE"].into_iter().chain(conditions.map(String::as_str)).collect();
        let tables: Vec<_> =
            scans.iter().map(|scan| format!("{} r{}", scan.name, scan.place)).collect();
        format!("SELECT * FROM {} WHERE {}", tables.join(", "), conditions.join(" AND "))
    }
}

/// # Safety
/// `place` is that of one of the root's relations.
pub unsafe fn relation<'a>(
    root: &pg_sys::PlannerInfo,
    place: usize,
) -> Option<&'a mut pg_sys::RelOptInfo> {
    unsafe { (*root.simple_rel_array.add(place)).as_mut() }
}

unsafe fn entry<'a>(root: &pg_sys::PlannerInfo, place: usize) -> &'a pg_sys::RangeTblEntry {
    unsafe { &**root.simple_rte_array.add(place) }
}

/// Whether a relation is all the rows of a user's table, under the names of its own columns.
unsafe fn is_table(root: &pg_sys::PlannerInfo, place: usize) -> bool {
    unsafe {
        let entry = entry(root, place);
        entry.rtekind == pg_sys::RTEKind::RTE_RELATION
            && u32::from(entry.relid) >= pg_sys::FirstNormalObjectId
            && entry.inh == (entry.relkind as u8 == pg_sys::RELKIND_PARTITIONED_TABLE)
            && entry.tablesample.is_null()
            && entry.alias.as_ref().is_none_or(|alias| alias.colnames.is_null())
            && relation(root, place).is_some_and(|rel| !pg_sys::is_dummy_rel(rel))
            && !pg_sys::isAnyTempNamespace(pg_sys::get_rel_namespace(entry.relid))
    }
}

struct Writer {
    root: *mut pg_sys::PlannerInfo,
    context: *mut pg_sys::List,
    /// The last place that the context names.
    last: usize,
}

impl Writer {
    unsafe fn new(root: &mut pg_sys::PlannerInfo, last: usize) -> Self {
        unsafe {
            // Partitions come later in the range table, and naming them all would be slow.
            let rtable =
                pg_sys::list_truncate(pg_sys::list_copy((*root.parse).rtable), last as i32);
            let names = (1..=last).fold(null_mut(), |names, place| {
                let name = CString::new(format!("r{place}")).unwrap_or_default();
                pg_sys::lappend(names, pg_sys::pstrdup(name.as_ptr()).cast())
            });
            let mut statement = pg_sys::PlannedStmt { rtable, ..Default::default() };
            Self {
                root,
                context: pg_sys::deparse_context_for_plan_tree(&mut statement, names),
                last,
            }
        }
    }

    unsafe fn scan(&self, place: usize) -> Scan {
        unsafe {
            let oid = entry(&*self.root, place).relid;
            let schema = string(pg_sys::get_namespace_name(pg_sys::get_rel_namespace(oid)));
            let (mut conditions, mut unasked) = (Vec::new(), null_mut());
            let clauses =
                relation(&*self.root, place).map_or(null_mut(), |rel| rel.baserestrictinfo);
            for clause in items::<pg_sys::RestrictInfo>(clauses) {
                match self.write(clause.clause).filter(|_| !clause.pseudoconstant) {
                    Some(sql) => conditions.push(sql),
                    None => unasked = pg_sys::lappend(unasked, (&raw mut *clause).cast()),
                }
            }
            let unasked = pg_sys::clauselist_selectivity(
                self.root,
                unasked,
                0,
                pg_sys::JoinType::JOIN_INNER,
                null_mut(),
            );
            Scan {
                place,
                oid,
                name: table_name(&schema, &string(pg_sys::get_rel_name(oid))),
                conditions,
                unasked,
            }
        }
    }

    /// The planner keeps equalities in classes, and any other join condition with each of its tables.
    unsafe fn links(&self, places: &[usize]) -> Vec<Link> {
        let mut links = Vec::new();
        unsafe {
            for class in items::<pg_sys::EquivalenceClass>((*self.root).eq_classes) {
                let sides = items::<pg_sys::EquivalenceMember>(class.ec_members)
                    .filter(|side| !side.em_is_child && !side.em_is_const);
                let sides: Vec<_> =
                    sides.map(|side| (members(side.em_relids), self.write(side.em_expr))).collect();
                for (at, (ours, left)) in
                    sides.iter().enumerate().filter(|_| !class.ec_has_volatile)
                {
                    for (theirs, right) in sides[..at].iter().filter(|(theirs, _)| theirs != ours) {
                        let sql = left
                            .as_ref()
                            .zip(right.as_ref())
                            .map(|(left, right)| format!("{left} = {right}"));
                        links.push(Link { places: [&ours[..], theirs].concat(), sql });
                    }
                }
            }
            for &place in places {
                let clauses = relation(&*self.root, place).map_or(null_mut(), |rel| rel.joininfo);
                for clause in items::<pg_sys::RestrictInfo>(clauses) {
                    let places = members(clause.required_relids);
                    // A condition that is held back for an outer join is no part of an inner one.
                    let plain = pg_sys::bms_equal(clause.required_relids, clause.clause_relids);
                    if places.first() == Some(&place) {
                        links.push(Link {
                            places,
                            sql: self.write(clause.clause).filter(|_| plain),
                        });
                    }
                }
            }
        }
        links
    }

    /// An expression as SQL, unless it has parameters, subplans, or columns that histune lacks.
    unsafe fn write(&self, expression: *mut pg_sys::Expr) -> Option<String> {
        unsafe {
            let copy = pg_sys::copyObjectImpl(expression.cast()).cast::<pg_sys::Node>();
            // As in PostgreSQL's own estimates, `now() - interval '1 day'` stands for its value.
            let operands = match (*copy).type_ {
                NodeTag::T_OpExpr => (*copy.cast::<pg_sys::OpExpr>()).args,
                NodeTag::T_ScalarArrayOpExpr => (*copy.cast::<pg_sys::ScalarArrayOpExpr>()).args,
                _ => null_mut(),
            };
            for operand in cells(operands)
                .iter_mut()
                .filter(|cell| !pg_sys::contain_var_clause(cell.ptr_value.cast()))
            {
                operand.ptr_value =
                    pg_sys::estimate_expression_value(self.root, operand.ptr_value.cast()).cast();
            }
            let mut last = self.last;
            (!is_beyond(copy, (&raw mut last).cast())).then(|| {
                format!("({})", string(pg_sys::deparse_expression(copy, self.context, true, false)))
            })
        }
    }
}

/// Whether histune cannot be asked about an expression. On the way, each column forgets the join or
/// the view that the query named it through, so that it is written with its table.
#[pg_guard]
unsafe extern "C-unwind" fn is_beyond(node: *mut pg_sys::Node, last_place: *mut c_void) -> bool {
    const UNKNOWN_VALUES: [NodeTag; 5] = [
        NodeTag::T_Param,
        NodeTag::T_SubPlan,
        NodeTag::T_AlternativeSubPlan,
        NodeTag::T_PlaceHolderVar,
        NodeTag::T_CurrentOfExpr,
    ];
    unsafe {
        if is_a(node, NodeTag::T_Var) {
            let column = &mut *node.cast::<pg_sys::Var>();
            column.varnosyn = 0;
            let base = pg_sys::getBaseType(column.vartype);
            let is_known = column_type(base.into()).is_some() || pg_sys::type_is_enum(base);
            return !is_known
                || column.varlevelsup > 0
                || column.varattno <= 0
                || column.varno as usize > *last_place.cast();
        }
        UNKNOWN_VALUES.iter().any(|&tag| is_a(node, tag))
            || pg_sys::expression_tree_walker(node, Some(is_beyond), last_place)
    }
}
