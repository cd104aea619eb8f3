//! The daemon's configuration.

use std::path::PathBuf;

use serde::Deserialize;

use crate::stats::Settings;

/// How a daemon is set up. `config/histune.toml` gives the same keys, with their defaults.
#[derive(Debug, Clone, PartialEq, Eq, Deserialize)]
#[serde(default, deny_unknown_fields)]
#[non_exhaustive]
pub struct Config {
    /// The directory of the store, which is created if need be.
    pub data_dir: PathBuf,
    /// The host and port for gRPC. Port 0 takes any that is free.
    pub listen: String,
    /// The host and port for HTTP.
    pub http_listen: String,
    /// The settings of a table that is declared or loaded without its own.
    pub tables: Settings,
}

impl Default for Config {
    fn default() -> Self {
        Self {
            data_dir: "histune-data".into(),
            listen: crate::client::DEFAULT_ADDRESS.to_owned(),
            http_listen: "127.0.0.1:7434".to_owned(),
            tables: Settings::default(),
        }
    }
}
