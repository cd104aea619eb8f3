//! PostgreSQL's own data and functions, in the forms that the rest of the extension uses.

pub mod catalog;
pub mod clock;
pub mod errors;
pub mod lists;
pub mod plans;
pub mod text;
pub mod values;
pub mod version;

use std::time::{SystemTime, UNIX_EPOCH};

/// In seconds since 1970.
pub fn now() -> f64 {
    SystemTime::now().duration_since(UNIX_EPOCH).unwrap_or_default().as_secs_f64()
}
