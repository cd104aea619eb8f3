//! Estimates of joins.
//!
//! | files | job |
//! |---|---|
//! | `conjunction`, `graph`, `signature` | an inner join in canonical form, bound once for all its sub-plans |
//! | `inner`, `product` | its size, as a product of factors |
//! | `forest`, `junction` | the keys that can be priced from counts and samples |
//! | `messages`, `passing`, `pass_rates` | the size of each tree of such keys |
//! | `residual`, `walk`, `row_test` | the other conditions between tables, tested on rows that join |
//! | `star` | a sample of the joined rows, for counting groups |
//! | `summary` | keys that have only histograms or profiles |
//! | `outer`, `frame` | outer, semi and anti joins, in terms of inner ones |
//! | `partners`, `matched` | which rows find a match: one by one, or else in all |
//! | `views`, `corrected` | what statistical views and feedback add |
//! | `selection`, `reported` | an inner join as one predicate, and what the reports on other joins say of it |
//! | `prepare` | what is made before any call needs it |

mod conjunction;
mod corrected;
mod forest;
mod frame;
mod graph;
mod inner;
mod junction;
mod matched;
mod messages;
mod outer;
mod partners;
mod pass_rates;
mod passing;
mod prepare;
mod product;
mod reported;
mod residual;
mod row_test;
mod selection;
mod signature;
mod star;
mod summary;
#[cfg(test)]
mod tests;
mod views;
mod walk;

pub use conjunction::{Conjunction, classes, equated, graph_of, loose_graph};
pub use corrected::{log_error_bound, with_feedback};
pub use graph::Graph;
pub use inner::{inner_join, inner_join_as};
pub use outer::{cardinality, cardinality_of_parts, has_few_inputs};
pub use prepare::prepare;
pub use reported::{revision_of, unfiltered_rows};
pub use selection::Selection;
pub use star::{StarSample, star_samples};
pub use views::{by_views, define_view};
