//! What an engine is started with.

use std::path::PathBuf;

use super::cluster::ClusterOptions;
use crate::stats::MemoryBudget;

pub struct EngineOptions {
    pub data_dir: PathBuf,
    pub max_tables: usize,
    pub compaction_slack_bytes: u64,
    pub budget: MemoryBudget,
    pub cluster: Option<ClusterOptions>,
}
