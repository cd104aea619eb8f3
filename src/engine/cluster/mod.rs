//! Several nodes that keep the same store, by carrying out the same mutations in the same sequence.
//!
//! A JetStream stream gives the sequence. Every node appends its mutations there and follows it, so
//! there is no consensus here. Leases are messages in that log too, which is what fences them: each
//! node can tell for itself whether a version came from the owner at that point.

mod failure;
mod follower;
mod log;
mod machine;
mod members;
mod message;
mod node;
mod position;
mod reader;
mod snapshot;
mod stored;
mod tuning;

pub use follower::run;
pub use log::ClusterOptions;
pub use node::Cluster;
pub use tuning::tune;
