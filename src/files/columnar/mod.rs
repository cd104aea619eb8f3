//! Parquet and Arrow IPC, which both give batches of typed arrays.

mod arrays;
mod ipc;
mod pandas;
mod parquet;
mod records;
mod supervisor;

pub use records::{Columnar, ColumnarRecords};
