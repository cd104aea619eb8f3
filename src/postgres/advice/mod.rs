//! Advice for a stock server: the statistics that would mend its planner's errors.
//!
//! Nothing can be tried out, since the server is only read. So each candidate is built from histune's sample, and
//! the planner's arithmetic is redone with it on the scans that have been reported.
//!
//! | file | job |
//! |---|---|
//! | `clauses` | a scan's SQL into conditions, each on some columns or expressions |
//! | `workload` | the scans of a table, with the planner's estimates and the true counts |
//! | `forecast` | what the planner would expect with some statistics |
//! | `choice` | the few that gain most |
//! | `script` | their SQL |
//! | `tables` | all of that for each table |

mod choice;
mod clauses;
mod forecast;
mod script;
mod tables;
mod workload;

pub use script::script;
pub use tables::advise;
