//! Gives the planner histune's sizes, and those that the statement's last run showed.
//!
//! Each hook runs after paths have been costed. So the first call for a level of a query fetches all
//! of its sizes, and paths that exist already are rescaled or made again.
//!
//! | file | job |
//! |---|---|
//! | `state` | what is known in one call of the planner, and of each of its levels |
//! | `scans`, `indexes`, `loops` | a relation's rows, those that an index finds, and those for each outer row |
//! | `joins`, `groups` | the rows of each |
//! | `columns` | the distinct values of a subquery's columns |
//! | `hooks` | calls those at the right moments |

mod columns;
mod groups;
mod hooks;
mod indexes;
mod joins;
mod loops;
mod scans;
mod state;

pub use hooks::{during, install};
pub use state::{Approach, Asking};
