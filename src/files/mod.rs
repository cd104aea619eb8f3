//! Reads the files that users give: tables, workloads and profiles.

mod ambiguities;
mod layout;
mod lookout;
mod options;
mod profile;
mod records;
mod source;
mod spelling;
mod table;
mod time;
mod workload;

pub use options::CsvOptions;
pub use profile::read_profile;
pub use source::{Source, decompressed};
pub use table::CsvTable;
pub use workload::{WorkloadQuery, read_workload};
