//! What `tests/fixtures/write` stored in each format. Every later release must open all of it.

use std::path::{Path, PathBuf};
use std::process::Command;

use histune::files::read_workload;
use serde_json::Value;

use crate::harness::Daemon;

pub struct Format(PathBuf);

pub fn formats() -> Vec<Format> {
    let all = Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/fixtures").read_dir().unwrap();
    let folders = all
        .map(Result::unwrap)
        .filter(|it| it.file_name().to_string_lossy().starts_with("format-"));
    let formats: Vec<_> = folders.map(|folder| Format(folder.path())).collect();
    assert!(!formats.is_empty());
    formats
}

impl Format {
    /// The store that the first release wrote, with models that matter.
    pub fn first() -> Self {
        formats().into_iter().find(|format| format.0.ends_with("format-1-models")).unwrap()
    }

    pub fn file(&self, name: &str) -> PathBuf {
        self.0.join(name)
    }

    pub fn unpack(&self, name: &str, folder: &Path) {
        let archive = self.file(&format!("{name}.tar.gz"));
        let unpacked = Command::new("tar").arg("-xzf").arg(archive).current_dir(folder).status();
        assert!(unpacked.unwrap().success());
    }

    /// The daemon must remember what was reported, and have kept its models and its state.
    pub fn check(&self, daemon: &Daemon) {
        for (truth, answer) in self.ask(daemon, "answers.csv") {
            assert!((answer["rows"].as_f64().unwrap() - truth).abs() < 0.5, "{truth}: {answer}");
        }
        // The first fixtures have no such queries. Later releases may estimate them otherwise, but
        // without the models they are off by twice or more.
        if self.file("unreported.csv").exists() {
            for (truth, answer) in self.ask(daemon, "unreported.csv") {
                let ratio = answer["rows"].as_f64().unwrap() / truth;
                assert!((1.0 / 1.4..1.4).contains(&ratio), "{truth}: {answer}");
                assert_ne!(answer["basis"], "observed");
            }
        }
        if let Ok(stored) = std::fs::read(self.file("statements.json")) {
            let summary =
                |all: &Value| ["text", "runs"].map(|key| all["statements"][0][key].clone());
            let stored = summary(&serde_json::from_slice(&stored).unwrap());
            assert_eq!(summary(&daemon.json(&["statements"])), stored);
        }
        assert_eq!(daemon.metric("histune_frozen{table=\"customers\"}"), 1.0);
        assert!(!daemon.log().contains("ERROR"));
    }

    /// A batch that was taken before the fixture was stored must not count again.
    pub fn check_retry(&self, daemon: &Daemon) {
        if self.file("plan.log").exists() {
            let log = self.file("plan.log");
            let totals = daemon.json(&["postgres", "follow", "--once", log.to_str().unwrap()]);
            assert_eq!(totals["skipped"]["counted before"], 1, "{totals}");
        }
    }

    /// The count of each query of a file, and the daemon's answer.
    fn ask(&self, daemon: &Daemon, file: &str) -> Vec<(f64, Value)> {
        let queries = read_workload(&self.file(file), true, &Default::default()).unwrap();
        queries.iter().map(|query| (query.rows, daemon.json(&["estimate", &query.sql]))).collect()
    }
}
