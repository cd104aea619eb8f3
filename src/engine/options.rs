//! What an engine is started with.

use std::path::PathBuf;

use super::cluster::ClusterOptions;

pub struct EngineOptions {
    pub data_dir: PathBuf,
    pub max_tables: usize,
    pub compaction_slack_bytes: u64,
    pub cluster: Option<ClusterOptions>,
}
