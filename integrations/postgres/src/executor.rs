//! Counts the rows of each node as a query runs, and hands the plan over when it ends.

use std::cell::RefCell;
use std::collections::BTreeSet;
use std::ptr::null_mut;

use histune::postgres::Reading;
use pgrx::pg_sys::{CmdType, QueryDesc, ScanDirection};
use pgrx::prelude::*;

use crate::chain;
use crate::link::{self, Executed};
use crate::lists::{cells, items, string};
use crate::settings;

/// The queries that are followed at once. One that fails never ends, and is forgotten in its turn.
const MOST_RUNNING: usize = 64;

thread_local! {
    /// How far each running query has been read, the latest last.
    static RUNNING: RefCell<Vec<(*mut QueryDesc, Reading)>> = const { RefCell::new(Vec::new()) };
}

static mut NEXT_START: pg_sys::ExecutorStart_hook_type = None;
static mut NEXT_RUN: pg_sys::ExecutorRun_hook_type = None;
static mut NEXT_END: pg_sys::ExecutorEnd_hook_type = None;

/// # Safety
/// It is called once, from `_PG_init`.
pub unsafe fn install() {
    unsafe {
        NEXT_START = pg_sys::ExecutorStart_hook;
        pg_sys::ExecutorStart_hook = Some(start);
        NEXT_RUN = pg_sys::ExecutorRun_hook;
        pg_sys::ExecutorRun_hook = Some(run);
        NEXT_END = pg_sys::ExecutorEnd_hook;
        pg_sys::ExecutorEnd_hook = Some(end);
    }
}

fn forget(query: *mut QueryDesc) -> Option<Reading> {
    RUNNING.with_borrow_mut(|running| {
        Some(running.remove(running.iter().rposition(|(known, _)| *known == query)?).1)
    })
}

fn remember(query: *mut QueryDesc, reading: Reading) {
    RUNNING.with_borrow_mut(|running| {
        running.drain(..running.len().saturating_sub(MOST_RUNNING));
        running.push((query, reading));
    });
}

/// Whether a query reads a user's table, and calls every column by its own name.
unsafe fn can_teach(query: &QueryDesc) -> bool {
    let entries = || unsafe { items::<pg_sys::RangeTblEntry>((*query.plannedstmt).rtable) };
    let tables = || entries().filter(|entry| entry.rtekind == pg_sys::RTEKind::RTE_RELATION);
    query.operation == CmdType::CMD_SELECT
        && tables().any(|table| u32::from(table.relid) >= pg_sys::FirstNormalObjectId)
        && tables().all(|table| {
            unsafe { table.alias.as_ref() }.is_none_or(|alias| alias.colnames.is_null())
        })
}

unsafe extern "C-unwind" fn start(query: *mut QueryDesc, flags: i32) {
    forget(query);
    unsafe {
        let runs = flags & pg_sys::EXEC_FLAG_EXPLAIN_ONLY as i32 == 0;
        let is_leader = pg_sys::ParallelWorkerNumber < 0;
        if settings::learns() && runs && is_leader && !link::is_behind() && can_teach(&*query) {
            (*query).instrument_options |= pg_sys::InstrumentOption::INSTRUMENT_ROWS as i32;
            remember(query, Reading::Part);
        }
        NEXT_START.unwrap_or(chain::standard_ExecutorStart)(query, flags);
    }
}

unsafe extern "C-unwind" fn run(
    query: *mut QueryDesc,
    direction: ScanDirection::Type,
    count: u64,
    once: bool,
) {
    // A run that fails leaves it forgotten.
    let before = forget(query);
    unsafe {
        NEXT_RUN.unwrap_or(chain::standard_ExecutorRun)(query, direction, count, once);
        // A cursor that was rewound has ended a loop, and the counts are then means over loops.
        let rewound =
            || (*(*query).planstate).instrument.as_ref().is_none_or(|counts| counts.nloops > 0.0);
        let ended = count == 0 || (*(*query).estate).es_processed < count;
        match (before, direction) {
            (None, _) => {}
            (Some(before), ScanDirection::NoMovementScanDirection) => remember(query, before),
            (Some(Reading::Repeated), _) | (_, ScanDirection::BackwardScanDirection) => {
                remember(query, Reading::Repeated)
            }
            _ => remember(query, if ended && !rewound() { Reading::Whole } else { Reading::Part }),
        }
    }
}

unsafe extern "C-unwind" fn end(query: *mut QueryDesc) {
    unsafe {
        if let Some(reading) = forget(query) {
            pg_sys::panic::pgrx_extern_c_guard(|| report(query, reading));
        }
        NEXT_END.unwrap_or(chain::standard_ExecutorEnd)(query);
    }
}

unsafe fn report(query: *mut QueryDesc, reading: Reading) {
    unsafe {
        // What this transaction has written may yet be rolled back.
        let is_written =
            |table| pg_sys::CheckRelationLockedByMe(table, pg_sys::RowExclusiveLock as i32, true);
        if !pg_sys::IsTransactionState() || open_tables(&*query).any(is_written) {
            return;
        }
        // Whatever this allocates goes with the query.
        let outer = pg_sys::MemoryContextSwitchTo((*(*query).estate).es_query_cxt);
        let json = explain(query);
        link::report(Executed {
            parameters: if json.contains('$') { parameters((*query).params) } else { Vec::new() },
            partial_indexes: if json.contains("\"Index Name\"") {
                partial_indexes(&*query)
            } else {
                BTreeSet::new()
            },
            own_estimates: !settings::estimates(),
            reading,
            json,
        });
        pg_sys::MemoryContextSwitchTo(outer);
    }
}

unsafe fn open_tables(query: &QueryDesc) -> impl Iterator<Item = pg_sys::Relation> {
    let state = unsafe { &*query.estate };
    let tables =
        (0..state.es_range_table_size as usize).map(|at| unsafe { *state.es_relations.add(at) });
    tables.filter(|table| !table.is_null())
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
            (given.ptype != pg_sys::InvalidOid).then(|| {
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

/// The names of the partial indexes on the tables that the query has opened.
unsafe fn partial_indexes(query: &QueryDesc) -> BTreeSet<String> {
    unsafe {
        let lists = open_tables(query).map(|table| pg_sys::RelationGetIndexList(table));
        let partial =
            lists.flat_map(|list| cells(list).iter().map(|cell| cell.oid_value)).filter(|&index| {
                let row = pg_sys::SearchSysCache1(
                    pg_sys::SysCacheIdentifier::INDEXRELID as i32,
                    index.into(),
                );
                let is_partial = !row.is_null()
                    && !pg_sys::heap_attisnull(
                        row,
                        pg_sys::Anum_pg_index_indpred as i32,
                        null_mut(),
                    );
                if !row.is_null() {
                    pg_sys::ReleaseSysCache(row);
                }
                is_partial
            });
        partial.map(|index| string(pg_sys::get_rel_name(index))).collect()
    }
}
