//! The daemon's configuration.

use std::net::SocketAddr;
use std::path::PathBuf;

use serde::Deserialize;

use super::Tokens;
use crate::engine;
use crate::error::{Error, Result};
use crate::stats::{MemoryBudget, Settings};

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
    /// A Unix socket on which gRPC is served too, without TLS.
    pub socket: Option<PathBuf>,
    /// The daemon's certificate chain, in PEM. With it, both ports speak TLS.
    pub tls_cert: Option<PathBuf>,
    /// Its private key, in PEM.
    pub tls_key: Option<PathBuf>,
    /// The authority that must have signed a gRPC client's certificate, in PEM.
    pub tls_client_ca: Option<PathBuf>,
    /// A file of [`Tokens`].
    pub tokens_file: Option<PathBuf>,
    /// Tokens to take if no file is named.
    #[serde(skip)]
    pub tokens: Tokens,
    /// Whether to listen beyond loopback even without TLS and tokens.
    pub allow_insecure: bool,
    /// The URLs of NATS servers, parted by commas. With them, the daemon joins a cluster.
    pub nats: Option<String>,
    /// A NATS credentials file. A user and a password, or a token, go in the URL instead.
    pub nats_credentials: Option<PathBuf>,
    /// The authority that must have signed NATS's certificate, in PEM.
    pub nats_ca: Option<PathBuf>,
    /// A certificate chain to show to NATS, in PEM.
    pub nats_cert: Option<PathBuf>,
    /// Its private key, in PEM.
    pub nats_key: Option<PathBuf>,
    /// How many NATS servers keep a new cluster's streams: by default three, unless there is just one.
    pub nats_replicas: Option<usize>,
    /// What the cluster calls this node: by default, its address for gRPC.
    pub node_name: Option<String>,
    /// The most tables that the daemon takes.
    pub max_tables: usize,
    /// The memory that all tables and the cache of joins share, in MiB. What the tables' own budgets leave
    /// of it holds small tables whole, and that cache.
    pub memory_mib: u32,
    /// The store is compacted once it is twice what it last came to, plus this many MiB.
    pub compaction_slack_mib: u32,
    /// The settings of a table that is declared or loaded without its own.
    pub tables: Settings,
}

impl Default for Config {
    fn default() -> Self {
        Self {
            data_dir: "histune-data".into(),
            listen: crate::wire::DEFAULT_ADDRESS.to_owned(),
            http_listen: "127.0.0.1:7434".to_owned(),
            socket: None,
            tls_cert: None,
            tls_key: None,
            tls_client_ca: None,
            tokens_file: None,
            tokens: Tokens::default(),
            allow_insecure: false,
            nats: None,
            nats_credentials: None,
            nats_ca: None,
            nats_cert: None,
            nats_key: None,
            nats_replicas: None,
            node_name: None,
            max_tables: 100_000,
            memory_mib: MemoryBudget::default().mib as u32,
            compaction_slack_mib: 64,
            tables: Settings::default(),
        }
    }
}

impl Config {
    pub(super) fn all_tokens(&self) -> Result<Tokens> {
        let Some(path) = &self.tokens_file else { return Ok(self.tokens.clone()) };
        let text = std::fs::read_to_string(path).map_err(|error| Error::invalid(error.to_string()));
        text.and_then(|text| text.trim_start_matches('\u{feff}').parse())
            .map_err(|error| error.at(path.display()))
    }

    pub(super) fn budget(&self) -> Result<MemoryBudget> {
        const LEAST_MIB: u32 = 16;
        match self.memory_mib {
            mib @ LEAST_MIB.. => Ok(MemoryBudget { mib: mib as usize }),
            mib => Err(Error::invalid(format!(
                "memory_mib must be {LEAST_MIB} or more, but it is {mib}"
            ))),
        }
    }

    pub(super) fn engine(&self, address: SocketAddr) -> Result<engine::EngineOptions> {
        if self.nats_cert.is_some() != self.nats_key.is_some() {
            return Err(Error::invalid("nats_cert and nats_key must be given together"));
        }
        let cluster = self.nats.clone().map(|urls| engine::ClusterOptions {
            urls,
            credentials: self.nats_credentials.clone(),
            ca: self.nats_ca.clone(),
            identity: self.nats_cert.clone().zip(self.nats_key.clone()),
            replicas: self.nats_replicas,
            node_name: self
                .node_name
                .clone()
                .filter(|name| !name.is_empty())
                .unwrap_or_else(|| address.to_string()),
        });
        Ok(engine::EngineOptions {
            data_dir: self.data_dir.clone(),
            max_tables: self.max_tables,
            compaction_slack_bytes: u64::from(self.compaction_slack_mib) << 20,
            budget: self.budget()?,
            cluster,
        })
    }
}
