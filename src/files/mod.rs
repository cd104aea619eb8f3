//! Reads the files that users give: tables, workloads and profiles.
//!
//! A `source` gives a file's bytes. `rows` tells its format, whose reader gives `records`: `delimited`,
//! `json` or `columnar`. `text` works out what their fields mean, and `table` makes values of them.

mod columnar;
mod compression;
mod delimited;
mod json;
mod options;
mod profile;
mod records;
mod rows;
mod source;
mod table;
mod text;
mod workload;

pub use compression::decompressed;
pub use options::{FileOptions, TableOptions};
pub use profile::read_profile;
pub use source::Source;
pub use table::TableFile;
pub use workload::{WorkloadQuery, read_workload};
