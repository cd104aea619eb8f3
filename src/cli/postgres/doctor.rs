//! `histune postgres doctor`.

use std::path::PathBuf;

use anyhow::{Result, ensure};
use itertools::Itertools;
use serde_json::json;

use super::import::{Target, check_names};
use crate::cli::output::Format;
use crate::client::Client;
use crate::display::{counted, plain};
use crate::postgres::doctor::{Finding, Level, examine};

/// Say what is wrong with a set-up, and how to mend it. It fails if it finds a problem
#[derive(clap::Args)]
#[command(after_help = "Example:\n  histune postgres doctor shop --log /var/log/postgresql")]
pub struct Doctor {
    #[command(flatten)]
    target: Target,
    /// The server's log or its folder, to check that it can be read and holds plans
    #[arg(long, value_name = "PATH")]
    log: Option<PathBuf>,
    #[arg(from_global)]
    format: Format,
}

impl Doctor {
    pub async fn run(self, client: Result<Client>) -> Result<()> {
        check_names(&self.target.tables)?;
        let findings =
            examine(client, &self.target.dsn, &self.target.tables, self.log.as_deref()).await;
        self.format
            .print(&findings.iter().map(to_text).join("\n"), json!({ "findings": findings }))?;
        let problems = findings.iter().filter(|it| it.level == Level::Problem).count();
        ensure!(problems == 0, "found {}", counted(problems as f64, "problem"));
        Ok(())
    }
}

fn to_text(Finding { level, subject, finding, remedy }: &Finding) -> String {
    let level = match level {
        Level::Ok => "ok",
        Level::Note => "note",
        Level::Problem => "PROBLEM",
    };
    let remedy =
        remedy.iter().map(|remedy| format!("\n{:20}remedy: {}", "", plain(remedy))).join("");
    format!("{level:9}{subject:11}{}{remedy}", plain(finding))
}
