//! What the catalogs and the counters now say of a table, to compare with what an import recorded.
//!
//! Every function here needs a transaction under way, as there is in the planner and the executor.

use std::collections::HashSet;

use histune::postgres::TablePath;
use histune::postgres::freshness::CurrentHeap;
use histune::postgres::source::{Collation, ColumnId, Counters, Heap, TableId};
use pgrx::pg_sys::{self, Datum, Oid, SysCacheIdentifier};
use pgrx::{PgRelation, direct_function_call};

use super::lists::cells;
use super::text::{Overridden, string};
use super::version;

pub fn is_users(object: Oid) -> bool {
    u32::from(object) >= pg_sys::FirstNormalObjectId
}

pub fn table_path(table: Oid) -> TablePath {
    // SAFETY: each gives a C string, or null for an object that is gone.
    unsafe {
        TablePath {
            database: Some(string(pg_sys::get_database_name(pg_sys::MyDatabaseId))),
            schema: string(pg_sys::get_namespace_name(pg_sys::get_rel_namespace(table))),
            table: string(pg_sys::get_rel_name(table)),
        }
    }
}

pub fn table_id(table: Oid) -> TableId {
    // SAFETY: both are set before a backend runs any query.
    let (system, database) = unsafe { (pg_sys::GetSystemIdentifier(), pg_sys::MyDatabaseId) };
    TableId { system: Some(system as i64), database: database.into(), oid: table.into() }
}

pub fn column_name(table: Oid, number: i16) -> String {
    // SAFETY: it gives a C string or null.
    unsafe { string(pg_sys::get_attname(table, number, true)) }
}

pub fn column_id(number: i16, kind: Oid, collation: Oid) -> ColumnId {
    // SAFETY: the type is a column's.
    let (base, is_enum) = unsafe {
        let base = pg_sys::getBaseType(kind);
        (base, is_users(base) && pg_sys::type_is_enum(base))
    };
    let order = if is_enum { Collation::OtherOrder } else { self::collation(collation) };
    ColumnId(number, base.into(), order)
}

pub fn collation(collation: Oid) -> Collation {
    if collation == pg_sys::InvalidOid {
        return Collation::Same;
    }
    // SAFETY: the strings have the lengths that are given.
    unsafe {
        let order = pg_sys::varstr_cmp(c"B".as_ptr(), 1, c"a".as_ptr(), 1, collation);
        let encoding = string(pg_sys::GetDatabaseEncodingName());
        Collation::of_text(pg_sys::get_collation_isdeterministic(collation), order < 0, &encoding)
    }
}

/// The heap of a table that the planner has locked, and expects to have so many rows.
pub fn current_heap(table: Oid, rows: f64) -> CurrentHeap {
    // SAFETY: the table is locked, and each function takes an OID and returns a count.
    unsafe {
        // Unless the user holds a snapshot of all counts, the transaction must not keep these.
        let mut has_snapshot = false;
        pg_sys::pgstat_get_stat_snapshot_timestamp(&mut has_snapshot);
        let none = pg_sys::PgStat_FetchConsistency::PGSTAT_FETCH_CONSISTENCY_NONE as i32;
        let _uncached = (!has_snapshot)
            .then(|| Overridden::new(&raw mut pg_sys::pgstat_fetch_consistency, none));
        let counts =
            pg_sys::pgstat_fetch_stat_tabentry(table).as_ref().copied().unwrap_or_default();
        // This backend's latest writes are not among them yet.
        let with_own = |count: i64, own: unsafe fn(pg_sys::FunctionCallInfo) -> Datum| {
            (count + direct_function_call::<i64>(own, &[Some(table.into())]).unwrap_or(0)) as u64
        };
        let counters = Counters {
            inserted: with_own(counts.tuples_inserted, pg_sys::pg_stat_get_xact_tuples_inserted),
            updated: with_own(counts.tuples_updated, pg_sys::pg_stat_get_xact_tuples_updated),
            deleted: with_own(counts.tuples_deleted, pg_sys::pg_stat_get_xact_tuples_deleted),
        };
        let relation = PgRelation::with_lock(table, pg_sys::NoLock as i32);
        let (file, main) =
            ((*relation.rd_rel).relfilenode.into(), pg_sys::ForkNumber::MAIN_FORKNUM);
        // A foreign table has no file.
        let pages = if file == 0 {
            0
        } else {
            pg_sys::RelationGetNumberOfBlocksInFork(relation.as_ptr(), main)
        };
        CurrentHeap {
            heap: Heap { oid: table.into(), file, pages, rows: Some(rows as u64), counters },
            has_counted_analysis: version::analyses(&counts) > 0,
        }
    }
}

/// Tells whether a table is a partition, at any depth, of one that the planner has locked.
pub fn is_partition_of(parent: Oid) -> impl Fn(Oid) -> bool {
    unsafe extern "C-unwind" {
        fn get_partition_ancestors(table: Oid) -> *mut pg_sys::List;
    }
    // SAFETY: the descriptor is read while its table is open.
    let children: HashSet<Oid> = unsafe {
        let parent = PgRelation::with_lock(parent, pg_sys::NoLock as i32);
        let partitions = &*pg_sys::RelationGetPartitionDesc(parent.as_ptr(), true);
        (0..partitions.nparts as usize).map(|at| *partitions.oids.add(at)).collect()
    };
    // SAFETY: it only reads a catalog, where a table that is gone has no row.
    let ancestors = |table| unsafe {
        cells(pg_sys::ffi::pg_guard_ffi_boundary(|| get_partition_ancestors(table)))
    };
    move |table| {
        children.contains(&table)
            || ancestors(table).iter().any(|it| unsafe { it.oid_value } == parent)
    }
}

pub fn is_partial_index(index: Oid) -> bool {
    let predicate = pg_sys::Anum_pg_index_indpred as i32;
    // SAFETY: the row is one of `pg_index`.
    let is_partial = |row| unsafe { !pg_sys::heap_attisnull(row, predicate, std::ptr::null_mut()) };
    of_index(index, is_partial).unwrap_or(false)
}

/// How many columns the key of an index has, if it is unique.
pub fn unique_key_length(index: Oid) -> Option<i16> {
    of_index(index, |row| {
        // SAFETY: the row is one of `pg_index`.
        let index = unsafe { &*pg_sys::heap_tuple_get_struct::<pg_sys::FormData_pg_index>(row) };
        index.indisunique.then_some(index.indnkeyatts)
    })?
}

/// Reads an index's row of the catalog, unless it is gone.
fn of_index<T>(index: Oid, read: impl FnOnce(pg_sys::HeapTuple) -> T) -> Option<T> {
    // SAFETY: the row is read only while it is held.
    unsafe {
        let row = pg_sys::SearchSysCache1(SysCacheIdentifier::INDEXRELID as i32, index.into());
        let found = (!row.is_null()).then(|| read(row))?;
        pg_sys::ReleaseSysCache(row);
        Some(found)
    }
}

/// Whether the transaction `xid`, or a later one, has analysed a table.
pub fn is_analysed_since(table: Oid, xid: u32) -> bool {
    any_row(SysCacheIdentifier::STATRELATTINH, table, |row| is_written_since(row, xid))
}

/// Whether the transaction `xid`, or a later one, has added or renamed a label of an enum.
pub fn is_relabelled_since(kind: Oid, xid: u32) -> bool {
    is_users(kind)
        && any_row(SysCacheIdentifier::ENUMTYPOIDNAME, kind, |row| is_written_since(row, xid))
}

fn is_written_since(row: pg_sys::HeapTuple, xid: u32) -> bool {
    // SAFETY: the row is held in a cache.
    let (written, next) = unsafe {
        let written = u32::from(pg_sys::htup::HeapTupleHeaderGetXmin((*row).t_data));
        (written, pg_sys::ReadNextFullTransactionId().value as u32)
    };
    // Transaction ids wrap around.
    written.wrapping_sub(xid) < next.wrapping_sub(xid)
}

/// Tests the rows of a catalog whose first key is this OID.
fn any_row(
    cache: SysCacheIdentifier::Type,
    key: Oid,
    test: impl Fn(pg_sys::HeapTuple) -> bool,
) -> bool {
    // SAFETY: the rows are read only while their list is held.
    unsafe {
        let list = pg_sys::SearchSysCacheList(cache as i32, 1, key.into(), 0.into(), 0.into());
        let rows = (*list).members.as_slice((*list).n_members as usize);
        let found = rows.iter().any(|&row| test(&raw mut (*row).tuple));
        pg_sys::ReleaseCatCacheList(list);
        found
    }
}
