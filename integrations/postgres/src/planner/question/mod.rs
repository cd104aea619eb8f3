//! One level of a query as SQL for the daemon.
//!
//! | file | job |
//! |---|---|
//! | `lookup`, `access` | whether it can pay to ask, and whether the user may know the answer |
//! | `source`, `writer` | what a relation reads, and an expression on such relations |
//! | `scan`, `joins`, `output` | a relation's conditions, those between relations, and what is made of their rows |
//! | `level` | all of those together, with each subquery as a named one |

mod access;
mod joins;
mod level;
mod lookup;
mod output;
mod scan;
mod source;
mod writer;

pub use joins::LinkOrigins;
pub use level::{Level, Question, askable_tables};
pub use lookup::is_lookup;
pub use scan::{Probe, Scan};
pub use source::Tables;
