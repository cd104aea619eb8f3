//! Reads the files that users give: tables, workloads and profiles.

mod infer;
mod profile;
mod source;
mod table;
mod workload;

pub use profile::read_profile;
pub use source::{Source, decompressed};
pub use table::CsvTable;
pub use workload::{WorkloadQuery, read_workload};
