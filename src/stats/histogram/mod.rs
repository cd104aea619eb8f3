//! Histograms on one column.
//!
//! All of them are `Cells`: NULL, common values and buckets. `cumulative` answers from those. `loaded`
//! and `self_tuning` differ only in how they edit them, and `kinds` chooses a load's boundaries.

mod cells;
mod counts;
mod cumulative;
mod declared;
mod kinds;
mod loaded;
mod self_tuning;

pub use cells::{Bucket, Cells, CommonValue, Spread};
pub use counts::Counts;
pub use cumulative::Histogram;
pub use kinds::{HistogramKind, PSquare};
pub use loaded::LoadedHistogram;
pub use self_tuning::SelfTuning;
