//! What joins are estimated from: each value's row count, and the rows of several tables by their keys.
//!
//! Only `counts` is stored. The rest is worked out from those and the samples, and kept in the `cache`.
//!
//! | file | holds |
//! |---|---|
//! | `index` | one table's sampled rows, by key |
//! | `link` | each sampled row's one partner in a table that is held whole |
//! | `linked` | a column of those partners, indexed for the rows that refer to them |
//! | `alignment` | the keys that several tables share, with their degrees in each |
//! | `bins` | those keys pooled into some hundreds of bins |
//! | `pairs` | sampled rows of two tables that join |
//! | `references` | the columns that probably refer to a key |

mod alignment;
mod bins;
mod cache;
mod counts;
mod index;
mod link;
mod linked;
mod pairs;
mod references;

pub use alignment::Alignment;
pub use bins::{BinnedSide, Bins};
pub use cache::JoinCache;
pub use counts::KeyCounts;
pub use index::{JoinKey, KeyIndex, PartnerRuns};
pub use link::Link;
pub use references::{Reference, likely_references};
