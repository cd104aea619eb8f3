//! histune tells a query planner how many rows a query will return, and learns from the true counts.
//!
//! - [`Estimator`] is the estimator in the caller's own process.
//! - `Client` talks to a daemon, in the messages of `proto`. It needs the feature `client`.
//! - `Server` runs a daemon. It needs the feature `server`.

// A constant marked "Empirical: ±n %" has no source but trial. Halving or doubling it changes the
// error on held-back reports by n % at most, by the method in docs/accuracy.md.

// Some of the core serves only the daemon.
#![cfg_attr(not(feature = "cli"), allow(dead_code, unused_imports))]

mod error;
mod estimate;
mod estimator;
mod learn;
mod query;
mod stats;
mod types;

#[cfg(feature = "client")]
mod client;
#[cfg(feature = "client")]
mod wire;

// This serves the planner extension, and is not part of the crate's API.
#[cfg(feature = "client")]
#[doc(hidden)]
pub mod postgres;

#[cfg(feature = "server")]
mod display;
#[cfg(feature = "server")]
mod engine;
#[cfg(feature = "server")]
mod server;
#[cfg(feature = "server")]
mod store;
#[cfg(feature = "server")]
mod yielding;

// These two serve the binary and the benchmarks, and are not part of the crate's API.
#[cfg(feature = "cli")]
#[doc(hidden)]
pub mod cli;
#[cfg(feature = "cli")]
#[doc(hidden)]
pub mod files;
#[cfg(all(feature = "cli", any(test, fuzzing)))]
#[doc(hidden)]
pub mod fuzzing;

#[cfg(feature = "client")]
pub use client::{Client, ConnectOptions, Receipt};
pub use error::{Error, ErrorKind, Result};
pub use estimate::{Basis, Estimate, Method};
pub use estimator::Estimator;
pub use query::Query;
#[cfg(feature = "server")]
pub use server::{Config, Server, Tokens};
pub use stats::{
    ColumnGroup, ColumnProfile, ForeignKey, GroupKind, HistogramKind, Profile, Settings,
};
pub use types::{Column, ColumnType, Value};
#[cfg(feature = "client")]
pub use wire::proto;
