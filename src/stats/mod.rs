//! What histune knows about a table, one summary to a module.

mod bucket;
mod catalog;
mod equi_depth;
mod histogram;
mod key_counts;
mod log;
mod profile;
mod receipts;
mod record;
mod sample;
mod scan;
mod self_tuning;
mod settings;
mod size;
mod table;
mod tally;

pub use bucket::{Bucket, Cells, Common};
pub use catalog::Catalog;
pub use equi_depth::EquiDepth;
pub use histogram::Histogram;
pub use log::{Entry, Log, Report};
pub use profile::{ColumnProfile, Outline, Profile};
pub use receipts::{BatchId, Receipts};
pub use record::{Lead, RunningError};
pub use sample::Sample;
pub use scan::{Counts, Loader, Scan};
pub use self_tuning::SelfTuning;
pub use settings::{Settings, Share};
pub use size::Size;
pub use table::{Table, TunedColumn, Version, Work};
