//! What a level makes of its joined rows: its groups and its select list.
//!
//! A limit, a window and a condition that cannot be written are left out. The level above takes only shares
//! of the result's rows, so those count as PostgreSQL has sized them.

use pgrx::is_a;
use pgrx::pg_sys::{self, NodeTag, Query, SortGroupClause, TargetEntry};

use super::writer::Writer;
use crate::server::lists::{cells, items};

/// A select list with the columns `c1`, `c2` and so on, and whether each is known.
pub fn select_list(
    writer: &Writer,
    values: impl Iterator<Item = *mut pg_sys::Expr>,
) -> (String, Vec<bool>) {
    let values: Vec<_> = values.map(|value| writer.expression(value)).collect();
    let named = values
        .iter()
        .zip(1..)
        .map(|(value, at)| format!("{} AS c{at}", value.as_deref().unwrap_or("NULL")));
    (named.collect::<Vec<_>>().join(", "), values.iter().map(Option::is_some).collect())
}

pub fn selected(query: &Query) -> impl Iterator<Item = *mut pg_sys::Expr> + use<> {
    unsafe { items::<TargetEntry>(query.targetList) }.filter(|it| !it.resjunk).map(|it| it.expr)
}

/// Each of these is SQL that ends in a space, or is empty.
pub struct Operators {
    pub distinct: String,
    pub group_by: String,
    pub having: String,
    /// Whether the first of those to act can make more than one group.
    pub has_keys: bool,
    pub has_whole_having: bool,
}

impl Operators {
    /// `None` if some key cannot be written.
    pub fn new(query: &Query, writer: &Writer) -> Option<Self> {
        // A constant splits no group, and SQL would take a number for a place in the select list.
        let keys = |references: &mut dyn Iterator<Item = u32>| {
            let values = references
                .map(|it| unsafe { (*pg_sys::get_sortgroupref_tle(it, query.targetList)).expr });
            let varying = values.filter(|&value| !unsafe { is_a(value.cast(), NodeTag::T_Const) });
            Some(
                varying
                    .map(|value| writer.expression(value))
                    .collect::<Option<Vec<_>>>()?
                    .join(", "),
            )
        };
        let of_clause = |clause| {
            keys(&mut unsafe { items::<SortGroupClause>(clause) }.map(|it| it.tleSortGroupRef))
        };
        // The planner has expanded grouping sets into lists of numbers.
        let of_set = |set: &pg_sys::ListCell| unsafe {
            Some(format!(
                "({})",
                keys(&mut cells(set.ptr_value.cast()).iter().map(|it| it.int_value as u32))?
            ))
        };
        let having = unsafe { items::<pg_sys::Expr>(query.havingQual.cast()) };
        let having: Vec<_> = having.map(|condition| writer.expression(condition)).collect();
        let group_by = match unsafe { &*cells(query.groupingSets) } {
            [] if query.groupClause.is_null() && !query.hasAggs && having.is_empty() => {
                String::new()
            }
            [] => match of_clause(query.groupClause)? {
                keys if keys.is_empty() => "GROUP BY () ".to_owned(),
                keys => format!("GROUP BY {keys} "),
            },
            sets => format!(
                "GROUP BY GROUPING SETS ({}) ",
                sets.iter().map(of_set).collect::<Option<Vec<_>>>()?.join(", ")
            ),
        };
        let clause = |words: &str, body: String, end: &str| {
            if body.is_empty() { body } else { format!("{words}{body}{end}") }
        };
        let distinct = clause("DISTINCT ON (", of_clause(query.distinctClause)?, ") ");
        Some(Self {
            has_keys: if group_by.is_empty() {
                !distinct.is_empty()
            } else {
                !query.groupClause.is_null()
            },
            distinct,
            group_by,
            has_whole_having: having.iter().all(Option::is_some),
            having: clause(
                "HAVING ",
                having.into_iter().flatten().collect::<Vec<_>>().join(" AND "),
                " ",
            ),
        })
    }
}
