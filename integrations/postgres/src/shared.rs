//! The memory that all backends share, if the library is in `shared_preload_libraries`.
//!
//! No process of the extension's own looks after it, so there is none whose death could restart the server.

use std::cell::UnsafeCell;
use std::mem::MaybeUninit;
use std::sync::atomic::AtomicU64;

use histune::postgres::auto::{Pace, Statement};
use histune::postgres::last_run::LastRuns;
use pgrx::prelude::*;

/// The slow statements that are remembered, in all databases.
pub const STATEMENTS: usize = 4096;
/// The bytes that are kept of each one's text.
pub const TEXT_BYTES: usize = 400;
/// Statements whose ids collide share a pace.
const PACES: usize = 16_384;
const NAME: &std::ffi::CStr = c"histune";

/// What a backend keeps for itself if there is no shared memory. It starts as zeros.
pub struct Rates {
    pub paces: [Pace; PACES],
    /// When each kind of failure was last logged, in seconds since 1970.
    pub complained_of_planning: AtomicU64,
    pub complained_of_reports: AtomicU64,
    /// The plans that have been lost since then.
    pub undelivered: AtomicU64,
}

/// A statement is known by its database and its query id.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Key {
    pub database: u32,
    pub query_id: i64,
}

#[derive(Clone, Copy)]
pub struct Entry {
    pub key: Key,
    pub statement: Statement,
    /// UTF-8, padded with zeros.
    text: [u8; TEXT_BYTES],
}

/// It starts as zeros.
pub struct Memory {
    rates: Rates,
    last_runs: LastRuns,
    /// A digest of each entry's key, or zero where there is none. These can be read without the lock.
    pub digests: [AtomicU64; STATEMENTS],
    pub entries: [UnsafeCell<MaybeUninit<Entry>>; STATEMENTS],
    locks: *mut pg_sys::LWLockPadded,
}

#[derive(Clone, Copy)]
pub enum Lock {
    Entries,
    /// Held while an entry is copied to its file, so that the latest is written last.
    Files,
}

/// Releases a lock when it is dropped.
pub struct Held(*mut pg_sys::LWLock);

static OWN_RATES: Rates = Rates {
    paces: [const { Pace::new() }; PACES],
    complained_of_planning: AtomicU64::new(0),
    complained_of_reports: AtomicU64::new(0),
    undelivered: AtomicU64::new(0),
};
static OWN_LAST_RUNS: LastRuns = LastRuns::new();
static mut MEMORY: *mut Memory = std::ptr::null_mut();
static mut RESTORE: Option<fn(&Memory)> = None;
static mut NEXT_REQUEST: pg_sys::shmem_request_hook_type = None;
static mut NEXT_STARTUP: pg_sys::shmem_startup_hook_type = None;

/// `restore` is called at start-up and after each crash, before there is any backend.
///
/// # Safety
/// It is called once, from `_PG_init`.
pub unsafe fn install(restore: fn(&Memory)) {
    unsafe {
        if pg_sys::process_shared_preload_libraries_in_progress {
            RESTORE = Some(restore);
            (NEXT_REQUEST, NEXT_STARTUP) = (pg_sys::shmem_request_hook, pg_sys::shmem_startup_hook);
            pg_sys::shmem_request_hook = Some(request);
            pg_sys::shmem_startup_hook = Some(start);
        }
    }
}

pub fn is_preloaded() -> bool {
    // SAFETY: it is set only by `install`.
    unsafe { RESTORE }.is_some()
}

pub fn memory() -> Option<&'static Memory> {
    // SAFETY: it is set before any backend is forked, and stays mapped while that lives.
    unsafe { MEMORY.as_ref() }
}

pub fn rates() -> &'static Rates {
    memory().map_or(&OWN_RATES, |memory| &memory.rates)
}

pub fn last_runs() -> &'static LastRuns {
    memory().map_or(&OWN_LAST_RUNS, |memory| &memory.last_runs)
}

#[pg_guard]
unsafe extern "C-unwind" fn request() {
    unsafe {
        if let Some(next) = NEXT_REQUEST {
            pg_sys::ffi::pg_guard_ffi_boundary(|| next());
        }
        pg_sys::RequestAddinShmemSpace(size_of::<Memory>());
        pg_sys::RequestNamedLWLockTranche(NAME.as_ptr(), 2);
    }
}

#[pg_guard]
unsafe extern "C-unwind" fn start() {
    unsafe {
        if let Some(next) = NEXT_STARTUP {
            pg_sys::ffi::pg_guard_ffi_boundary(|| next());
        }
        MEMORY = pg_sys::ShmemInitStruct(NAME.as_ptr(), size_of::<Memory>(), &mut false).cast();
        MEMORY.write_bytes(0, 1);
        (*MEMORY).locks = pg_sys::GetNamedLWLockTranche(NAME.as_ptr());
        if let Some(restore) = RESTORE {
            restore(&*MEMORY);
        }
    }
}

impl Memory {
    /// Nothing that could raise an error may be done while it is held.
    pub fn lock(&self, lock: Lock) -> Held {
        // SAFETY: the tranche has a lock of each kind.
        unsafe {
            let lock = &raw mut (*self.locks.add(lock as usize)).lock;
            pg_sys::LWLockAcquire(lock, pg_sys::LWLockMode::LW_EXCLUSIVE);
            Held(lock)
        }
    }
}

impl Drop for Held {
    fn drop(&mut self) {
        // SAFETY: this backend holds it.
        unsafe { pg_sys::LWLockRelease(self.0) }
    }
}

impl Key {
    /// That of a statement of this backend's database.
    pub fn of(query_id: i64) -> Self {
        // SAFETY: it is set before a backend runs any query.
        Self { database: unsafe { pg_sys::MyDatabaseId }.into(), query_id }
    }

    /// Never zero.
    pub fn digest(self) -> u64 {
        xxhash_rust::xxh3::xxh3_64_with_seed(&self.query_id.to_le_bytes(), self.database.into())
            .max(1)
    }

    pub fn pace(self) -> &'static Pace {
        &rates().paces[self.digest() as usize % PACES]
    }
}

impl Entry {
    pub fn new(key: Key, statement: Statement, query: &str) -> Self {
        let (mut text, length) = ([0; TEXT_BYTES], query.floor_char_boundary(TEXT_BYTES));
        text[..length].copy_from_slice(&query.as_bytes()[..length]);
        Self { key, statement, text }
    }

    pub fn text(&self) -> String {
        String::from_utf8_lossy(&self.text).trim_end_matches('\0').to_owned()
    }
}
