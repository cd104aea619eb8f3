//! Hands a statement that has run to the thread that reports it.

use std::collections::{BTreeMap, HashMap};
use std::ptr::null_mut;

use histune::postgres::Reading;
use histune::postgres::auto::Unreported;
use histune::postgres::statement::TELLING_BYTES;
use pgrx::pg_sys::{self, CmdType, QueryDesc};
use pgrx::{PgRelation, PgTupleDesc};

use super::trial::statement_text;
use crate::link::{self, CountedPlan, Executed, ExecutedTable};
use crate::server::catalog::{column_id, is_partial_index, is_users, table_id, table_path};
use crate::server::clock::session_clock;
use crate::server::errors::attempt;
use crate::server::lists::{cells, items};
use crate::server::plans::entry;
use crate::server::text::{decode, in_default_style, string};
use crate::settings::{self, Mode};
use crate::shared::Key;
use crate::verdicts;

/// Whether a query reads a user's table, and calls every column by its own name.
///
/// # Safety
/// The query has a plan.
pub unsafe fn can_teach(query: &QueryDesc) -> bool {
    let plan = unsafe { &*query.plannedstmt };
    let entries = || unsafe { items::<pg_sys::RangeTblEntry>(plan.rtable) }.zip(1..);
    let tables = || entries().filter(|(entry, _)| entry.rtekind == pg_sys::RTEKind::RTE_RELATION);
    // The planner gives a partition an alias with its parent's names.
    let partitions = unsafe { partition_parents(plan) };
    query.operation == CmdType::CMD_SELECT
        && tables().any(|(table, _)| is_users(table.relid))
        && tables().all(|(table, place)| {
            partitions.contains_key(&place)
                || unsafe { table.alias.as_ref() }.is_none_or(|alias| alias.colnames.is_null())
        })
}

/// For each partition's place in the range table, that of its parent.
unsafe fn partition_parents(plan: &pg_sys::PlannedStmt) -> HashMap<u32, u32> {
    let is_partitioned =
        |place| unsafe { entry(plan, place) }.relkind as u8 == pg_sys::RELKIND_PARTITIONED_TABLE;
    let links = unsafe { items::<pg_sys::AppendRelInfo>(plan.appendRelations) };
    links
        .filter(|link| is_partitioned(link.parent_relid))
        .map(|link| (link.child_relid, link.parent_relid))
        .collect()
}

/// Reports a run that has cost so many `milliseconds`, and its counts if there is a `reading` of them.
///
/// # Safety
/// The query has stopped, and has not been ended.
pub unsafe fn report(
    query: *mut QueryDesc,
    key: Key,
    milliseconds: f64,
    reading: Option<Reading>,
    own_estimates: bool,
) {
    unsafe {
        if !pg_sys::IsTransactionState()
            || pg_sys::IsInParallelMode()
            || !open_tables(&*query).any(|(_, table)| is_users((*table).rd_id))
        {
            return;
        }
        // What this transaction has written may yet be rolled back.
        let is_written = |(_, table)| {
            pg_sys::CheckRelationLockedByMe(table, pg_sys::RowExclusiveLock as i32, true)
        };
        let reading =
            reading.filter(|_| can_teach(&*query) && !open_tables(&*query).any(is_written));
        let counted = |reading| {
            let json = explain(query);
            let parameters =
                if json.contains('$') { parameters((*query).params) } else { Vec::new() };
            let (clock, subquery_columns) =
                (session_clock(), subquery_columns(&*(*query).plannedstmt));
            CountedPlan { json, reading, parameters, clock, subquery_columns, own_estimates }
        };
        let write_out = || {
            // Whatever this allocates goes with the query.
            pg_sys::MemoryContextSwitchTo((*(*query).estate).es_query_cxt);
            let mut text = decode(statement_text(&*query));
            text.truncate(text.floor_char_boundary(TELLING_BYTES));
            let (plan, tables) = (reading.map(counted), tables(&*query));
            let (runs, verdict) = take_runs(key, milliseconds);
            Executed { query_id: key.query_id, text, runs, verdict, tables, plan }
        };
        // That fails if something that the plan names has been dropped meanwhile.
        link::report(|| attempt(|| in_default_style(write_out)));
    }
}

/// All of a statement's runs since its last report, and its verdict. Without one, there is only the latest run.
fn take_runs(key: Key, milliseconds: f64) -> (Unreported, String) {
    let mut taken = (Unreported { runs: 1, cost: milliseconds, saved: 0.0 }, String::new());
    if settings::mode() == Mode::Auto && verdicts::get(key).is_some() {
        verdicts::update(key, None, |statement| {
            taken = (std::mem::take(&mut statement.unreported), statement.standing());
            false
        });
    }
    taken
}

/// Each with its place in the range table.
unsafe fn open_tables(query: &QueryDesc) -> impl Iterator<Item = (u32, pg_sys::Relation)> {
    let state = unsafe { &*query.estate };
    let tables = (0..state.es_range_table_size)
        .map(|at| (at + 1, unsafe { *state.es_relations.add(at as usize) }));
    tables.filter(|(_, table)| !table.is_null())
}

unsafe fn tables(query: &QueryDesc) -> Vec<ExecutedTable> {
    unsafe {
        let plan = &*query.plannedstmt;
        let parents = partition_parents(plan);
        let described = open_tables(query).filter(|&(_, table)| is_users((*table).rd_id)).map(
            |(place, scanned)| {
                let top = std::iter::successors(Some(place), |child| parents.get(child).copied())
                    .last()
                    .unwrap_or(place);
                describe(
                    &PgRelation::with_lock(entry(plan, top).relid, pg_sys::NoLock as i32),
                    &PgRelation::from_pg(scanned),
                )
            },
        );
        described.collect()
    }
}

/// `scanned` is the table itself, or one of its partitions.
unsafe fn describe(table: &PgRelation, scanned: &PgRelation) -> ExecutedTable {
    unsafe {
        let row = PgTupleDesc::from_relation(table);
        let columns = row.iter().filter(|column| !column.attisdropped).map(|column| {
            let id = column_id(column.attnum, column.atttypid, column.attcollation);
            (string(column.attname.data.as_ptr()), id)
        });
        let indexes =
            cells(pg_sys::RelationGetIndexList(scanned.as_ptr())).iter().map(|cell| cell.oid_value);
        let (partial, own) =
            (indexes.filter(|&index| is_partial_index(index)), table_path(scanned.oid()));
        ExecutedTable {
            scanned: (own.schema, own.table),
            path: table_path(table.oid()),
            id: table_id(table.oid()),
            columns: columns.collect(),
            partial_indexes: partial.map(|index| string(pg_sys::get_rel_name(index))).collect(),
        }
    }
}

unsafe fn subquery_columns(plan: &pg_sys::PlannedStmt) -> BTreeMap<String, Vec<String>> {
    let mut all = BTreeMap::new();
    // SAFETY: the lists hold those nodes.
    unsafe {
        for entry in items::<pg_sys::RangeTblEntry>(plan.rtable)
            .filter(|it| it.rtekind == pg_sys::RTEKind::RTE_CTE)
        {
            let names: Vec<_> = items::<pg_sys::String>((*entry.eref).colnames)
                .map(|name| string(name.sval))
                .collect();
            // Scans that give its columns different names leave none.
            let known = all.entry(string(entry.ctename)).or_insert_with(|| names.clone());
            if *known != names {
                known.clear();
            }
        }
    }
    all
}

unsafe fn explain(query: *mut QueryDesc) -> String {
    unsafe {
        let state = &mut *pg_sys::NewExplainState();
        (state.analyze, state.verbose, state.format) =
            (true, true, pg_sys::ExplainFormat::EXPLAIN_FORMAT_JSON);
        pg_sys::ExplainBeginOutput(state);
        pg_sys::ExplainPrintPlan(state, query);
        // What has been written is an opening bracket, and the members of an object.
        format!("{{{}}}", string((*state.str_).data).trim_start_matches('['))
    }
}

/// The values of a prepared statement's parameters as SQL, unless a function works them out lazily.
unsafe fn parameters(list: pg_sys::ParamListInfo) -> Vec<Option<String>> {
    unsafe {
        let Some(list) = list.as_ref().filter(|list| list.paramFetch.is_none()) else {
            return Vec::new();
        };
        let write = |given: &pg_sys::ParamExternData| {
            // Not every pseudo-type can be printed.
            let is_printable = given.ptype != pg_sys::InvalidOid
                && pg_sys::get_typtype(given.ptype) as u8 != pg_sys::TYPTYPE_PSEUDO;
            is_printable.then(|| {
                let (mut length, mut by_value) = (0, false);
                pg_sys::get_typlenbyval(given.ptype, &mut length, &mut by_value);
                let collation = pg_sys::get_typcollation(given.ptype);
                let value = pg_sys::makeConst(
                    given.ptype,
                    -1,
                    collation,
                    length.into(),
                    given.value,
                    given.isnull,
                    by_value,
                );
                string(pg_sys::deparse_expression(value.cast(), null_mut(), false, false))
            })
        };
        list.params.as_slice(list.numParams as usize).iter().map(write).collect()
    }
}
