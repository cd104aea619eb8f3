//! The session's time and zone.

use histune::postgres::SessionClock;
use pgrx::pg_sys;

use super::text::string;

/// PostgreSQL counts time from 2000, which is this many microseconds after 1970.
const EPOCH: i64 = 946_684_800_000_000;

pub fn session_clock() -> SessionClock {
    // SAFETY: a session always has a zone, and both only read variables.
    unsafe {
        let zone = if is_in_utc() {
            "UTC".to_owned()
        } else {
            string(pg_sys::pg_get_timezone_name(pg_sys::session_timezone))
        };
        SessionClock::new(pg_sys::GetCurrentTransactionStartTimestamp() + EPOCH, zone)
    }
}

pub fn is_in_utc() -> bool {
    let mut offset = 0;
    // SAFETY: a session always has a zone.
    unsafe { pg_sys::pg_get_timezone_offset(pg_sys::session_timezone, &mut offset) && offset == 0 }
}
