//! Estimates of joins.
//!
//! `outer` brings outer, semi and anti joins down to inner joins and the share of rows that find a
//! match. An inner join is a `graph`, and its size is a `product` of factors: from per-key counts
//! (`keyed`) where there are any, and else from histograms or profiles (`summary`).

mod corrected;
mod graph;
mod inner;
mod keyed;
mod outer;
mod pass_rates;
mod product;
mod residual;
mod summary;
mod views;

pub use corrected::with_feedback;
pub use graph::{Graph, classes, equated};
pub use outer::{cardinality, cardinality_of_parts, loose_graph};
pub use views::{by_views, define_view};
