//! Writes a condition as SQL, in EXPLAIN's own spelling, if it means to histune what it means here.

use std::ffi::{CString, c_char, c_void};

use histune::postgres::SessionClock;
use histune::postgres::source::Collation;
use pgrx::pg_sys::{Node, NodeTag, Oid};
use pgrx::prelude::*;

use super::access::may_read_column;
use super::source::{Source, Sources};
use crate::planner::root::Root;
use crate::server::catalog::{collation, column_id, column_name, is_relabelled_since, is_users};
use crate::server::clock::is_in_utc;
use crate::server::lists::{cells, list_of};
use crate::server::text::{in_default_style, string};

/// A longer condition would take the daemon more time to read than a deadline allows.
const LONGEST: usize = 256 << 10;

pub struct Writer {
    root: Root,
    sources: Sources,
    context: *mut pg_sys::List,
    /// Whether histune reads times in the zone that the session does.
    shares_zone: bool,
}

/// An entry of a range table that has so many columns, and nothing else.
fn blank_entry(columns: usize) -> *mut pg_sys::RangeTblEntry {
    // SAFETY: the nodes are allocated with the plan.
    unsafe {
        let names = (1..=columns).map(|at| pg_sys::makeString(c_string(format!("c{at}"))));
        let mut blank = PgBox::<pg_sys::RangeTblEntry>::alloc_node(NodeTag::T_RangeTblEntry);
        (blank.rtekind, blank.eref) =
            (pg_sys::RTEKind::RTE_RESULT, pg_sys::makeAlias(c"".as_ptr(), list_of(names)));
        blank.into_pg()
    }
}

fn c_string(text: String) -> *mut c_char {
    // SAFETY: it copies a C string.
    unsafe { pg_sys::pstrdup(CString::new(text).unwrap_or_default().as_ptr()) }
}

impl Writer {
    pub fn new(root: Root, sources: Sources, clock: &SessionClock) -> Self {
        let (places, blank) =
            (1..=sources.keys().next_back().copied().unwrap_or(0), blank_entry(0));
        let entry = |place| match sources.get(&place) {
            Some(Source::Table(_)) => std::ptr::from_ref(root.entry(place)).cast_mut(),
            Some(Source::Subquery(subquery)) => blank_entry(subquery.columns.len()),
            // Naming the columns of every other entry would be slow.
            None => blank,
        };
        let mut statement = pg_sys::PlannedStmt {
            rtable: list_of(places.clone().map(entry)),
            ..Default::default()
        };
        let names = list_of(places.map(|place| c_string(format!("r{place}"))));
        // SAFETY: the context keeps only the lists.
        let context = unsafe { pg_sys::deparse_context_for_plan_tree(&mut statement, names) };
        Self { root, sources, context, shares_zone: clock.zone.is_some() || is_in_utc() }
    }

    /// From now on, it writes nothing that reads a relation at any other place.
    pub fn keep(&mut self, is_kept: impl Fn(usize) -> bool) {
        self.sources.retain(|&place, _| is_kept(place));
    }

    /// A condition on one table, which is not pseudo-constant, as an operand of AND.
    pub fn filter(&self, clause: &pg_sys::RestrictInfo) -> Option<String> {
        // SAFETY: only a copy is changed.
        unsafe {
            let copy = pg_sys::copyObjectImpl(clause.clause.cast()).cast();
            self.fold(copy);
            let sql = self.deparse(copy)?;
            // An operator binds more tightly than AND, and parentheses are slow to parse.
            let bare = sql.strip_prefix('(').and_then(|it| it.strip_suffix(')'));
            let bare = bare.filter(|_| (*copy).type_ == NodeTag::T_OpExpr).map(String::from);
            Some(bare.unwrap_or(sql))
        }
    }

    /// Any other expression of the planner's. Nothing in it is evaluated.
    pub fn expression(&self, expression: *mut pg_sys::Expr) -> Option<String> {
        // SAFETY: only a copy is changed.
        unsafe { self.deparse(pg_sys::copyObjectImpl(expression.cast()).cast()) }
    }

    /// Puts its value in place of an operand such as `now() - interval '1 day'`. That could raise an
    /// error, so it is done only where PostgreSQL's own estimate has just done the same.
    unsafe fn fold(&self, node: *mut Node) {
        const FOLDING_ESTIMATORS: [u32; 8] = [
            pg_sys::F_EQSEL,
            pg_sys::F_NEQSEL,
            pg_sys::F_SCALARLTSEL,
            pg_sys::F_SCALARLESEL,
            pg_sys::F_SCALARGTSEL,
            pg_sys::F_SCALARGESEL,
            pg_sys::F_LIKESEL,
            pg_sys::F_ICLIKESEL,
        ];
        unsafe {
            let folds =
                |operator| FOLDING_ESTIMATORS.contains(&pg_sys::get_oprrest(operator).into());
            let operands = match (*node).type_ {
                NodeTag::T_BoolExpr => {
                    let terms = cells((*node.cast::<pg_sys::BoolExpr>()).args);
                    return terms.iter().for_each(|term| self.fold(term.ptr_value.cast()));
                }
                NodeTag::T_OpExpr if folds((*node.cast::<pg_sys::OpExpr>()).opno) => {
                    (*node.cast::<pg_sys::OpExpr>()).args
                }
                NodeTag::T_ScalarArrayOpExpr => (*node.cast::<pg_sys::ScalarArrayOpExpr>()).args,
                _ => return,
            };
            let reads_column =
                |operand: &pg_sys::ListCell| pg_sys::contain_var_clause(operand.ptr_value.cast());
            let constant = match cells(operands) {
                [left, right] if reads_column(left) && !reads_column(right) => right,
                [left, right] if reads_column(right) && !reads_column(left) => left,
                _ => return,
            };
            constant.ptr_value =
                pg_sys::estimate_expression_value(self.root.as_ptr(), constant.ptr_value.cast())
                    .cast();
        }
    }

    /// PostgreSQL puts each operator in parentheses, so the text can stand anywhere.
    unsafe fn deparse(&self, copy: *mut Node) -> Option<String> {
        unsafe {
            // Among such functions are those that compare a date with a `timestamptz`.
            let is_beyond = is_beyond(copy, std::ptr::from_ref(self).cast_mut().cast())
                || (!self.shares_zone && pg_sys::contain_mutable_functions(copy));
            let write = || string(pg_sys::deparse_expression(copy, self.context, true, false));
            let sql = (!is_beyond).then(|| in_default_style(write))?;
            Some(sql).filter(|it| it.len() <= LONGEST && !it.contains(char::REPLACEMENT_CHARACTER))
        }
    }

    /// Whether histune has this very column, and the user may know about it.
    fn knows(&self, column: &pg_sys::Var) -> bool {
        let (place, number) = (column.varno as usize, column.varattno);
        match self.sources.get(&place).filter(|_| column.varlevelsup == 0 && number > 0) {
            None => false,
            Some(Source::Subquery(subquery)) => {
                subquery.columns.get(number as usize - 1) == Some(&true)
            }
            Some(Source::Table(imported)) => {
                let (table, id) = (
                    self.root.entry(place).relid,
                    column_id(number, column.vartype, column.varcollid),
                );
                let is_relabelled = imported
                    .source
                    .as_ref()
                    .is_some_and(|it| is_relabelled_since(id.1.into(), it.next_xid));
                imported.holds(&column_name(table, number), &id)
                    && id.2 != Collation::OtherEquality
                    && !is_relabelled
                    && may_read_column(table, number)
            }
        }
    }
}

/// Whether histune cannot be asked about an expression. On the way, each column forgets the join or
/// the view that the query named it through, so that it is written with its table.
#[pg_guard]
unsafe extern "C-unwind" fn is_beyond(node: *mut Node, writer: *mut c_void) -> bool {
    unsafe {
        let Some(tag) = node.as_ref().map(|node| node.type_) else { return false };
        let is_understood = match tag {
            NodeTag::T_Var => {
                let column = &mut *node.cast::<pg_sys::Var>();
                column.varnosyn = 0;
                (*writer.cast::<Writer>()).knows(column)
            }
            // Not every pseudo-type can be printed.
            NodeTag::T_Const => {
                pg_sys::get_typtype((*node.cast::<pg_sys::Const>()).consttype) as u8
                    != pg_sys::TYPTYPE_PSEUDO
            }
            NodeTag::T_OpExpr | NodeTag::T_DistinctExpr | NodeTag::T_NullIfExpr => {
                let operation = &*node.cast::<pg_sys::OpExpr>();
                compares_alike(operation.opno, operation.inputcollid)
            }
            NodeTag::T_ScalarArrayOpExpr => {
                let operation = &*node.cast::<pg_sys::ScalarArrayOpExpr>();
                compares_alike(operation.opno, operation.inputcollid)
            }
            NodeTag::T_RowCompareExpr => {
                let rows = &*node.cast::<pg_sys::RowCompareExpr>();
                let mut fields = cells(rows.opnos).iter().zip(cells(rows.inputcollids));
                fields.all(|(operator, collation)| {
                    compares_alike(operator.oid_value, collation.oid_value)
                })
            }
            NodeTag::T_Aggref => {
                let aggregate = &*node.cast::<pg_sys::Aggref>();
                aggregate.agglevelsup == 0 && !is_users(aggregate.aggfnoid)
            }
            NodeTag::T_List
            | NodeTag::T_TargetEntry
            | NodeTag::T_SortGroupClause
            | NodeTag::T_SQLValueFunction
            | NodeTag::T_SubscriptingRef
            | NodeTag::T_BoolExpr
            | NodeTag::T_NullTest
            | NodeTag::T_BooleanTest
            | NodeTag::T_FuncExpr
            | NodeTag::T_RelabelType
            | NodeTag::T_CoerceViaIO
            | NodeTag::T_ArrayCoerceExpr
            | NodeTag::T_ArrayExpr
            | NodeTag::T_CaseExpr
            | NodeTag::T_CaseTestExpr
            | NodeTag::T_CoalesceExpr
            | NodeTag::T_MinMaxExpr => true,
            _ => false,
        };
        !is_understood || pg_sys::expression_tree_walker(node, Some(is_beyond), writer)
    }
}

/// Whether an operator gives histune's answer, which knows no collation and no enum's order.
unsafe fn compares_alike(operator: Oid, input_collation: Oid) -> bool {
    unsafe {
        let (mut left, mut right) = (pg_sys::InvalidOid, pg_sys::InvalidOid);
        pg_sys::op_input_types(operator, &mut left, &mut right);
        let order = if left == pg_sys::ANYENUMOID {
            Collation::OtherOrder
        } else {
            collation(input_collation)
        };
        let is_ordering =
            || matches!(&*string(pg_sys::get_opname(operator)), "<" | "<=" | ">" | ">=");
        !is_users(operator)
            && (order == Collation::Same || (order == Collation::OtherOrder && !is_ordering()))
    }
}
