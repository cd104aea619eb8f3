//! The running catalog: snapshots for readers, one writer, and background tuning.
//!
//! A reader loads the current catalog and computes, with no lock and no disk. Every change is a
//! mutation for the writer, which in a cluster goes by way of the log that all nodes follow.

mod cluster;
mod handle;
mod mutation;
mod options;
mod recovery;
mod threads;
mod tuner;
mod warmer;
mod workers;
mod writer;

pub use cluster::{Cluster, ClusterOptions};
pub use handle::Engine;
pub use mutation::{Applied, Write};
pub use options::EngineOptions;
pub use threads::{blocking, catch_panic};
pub use workers::{Workers, start};
