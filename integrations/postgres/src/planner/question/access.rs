//! An estimate tells about rows, so histune is asked only about those that the user may read.
//!
//! That is the current user's own right, and never that of a view's owner.

use pgrx::pg_sys::{self, AclResult::ACLCHECK_OK, Oid};

const SELECT: pg_sys::AclMode = pg_sys::ACL_SELECT as pg_sys::AclMode;

/// Whether the user may read every row of a table, in one column at least.
pub fn may_read_rows(entry: &pg_sys::RangeTblEntry) -> bool {
    // SAFETY: these only read the catalogs.
    unsafe {
        let (table, user, any) =
            (entry.relid, pg_sys::GetUserId(), pg_sys::AclMaskHow::ACLMASK_ANY);
        let policies = pg_sys::check_enable_rls(table, pg_sys::InvalidOid, true);
        entry.securityQuals.is_null()
            && policies != pg_sys::CheckEnableRlsResult::RLS_ENABLED as i32
            && (may_read_table(table)
                || pg_sys::pg_attribute_aclcheck_all(table, user, SELECT, any) == ACLCHECK_OK)
    }
}

pub fn may_read_column(table: Oid, column: i16) -> bool {
    // SAFETY: this only reads the catalogs.
    may_read_table(table)
        || unsafe { pg_sys::pg_attribute_aclcheck(table, column, pg_sys::GetUserId(), SELECT) }
            == ACLCHECK_OK
}

fn may_read_table(table: Oid) -> bool {
    // SAFETY: this only reads the catalogs.
    unsafe { pg_sys::pg_class_aclcheck(table, pg_sys::GetUserId(), SELECT) == ACLCHECK_OK }
}
