//! Tests of the embedded estimator, through its public API.

mod joins;
mod layout;
mod memory;
mod promises;
