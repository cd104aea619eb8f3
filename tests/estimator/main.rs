//! Tests of the embedded estimator, through its public API.

mod by_hand;
mod corners;
mod groups;
mod join_forms;
mod joins;
mod layout;
mod memory;
mod nesting;
mod promises;
