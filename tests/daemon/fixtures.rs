//! What `tests/fixtures/write` stored in each format. Every later release must open all of it.

use std::path::{Path, PathBuf};
use std::process::Command;

use histune::files::read_workload;

use crate::harness::Daemon;

pub struct Format(PathBuf);

pub fn formats() -> Vec<Format> {
    let all = Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/fixtures").read_dir().unwrap();
    let folders = all.map(|entry| entry.unwrap().path()).filter(|path| path.is_dir());
    let formats: Vec<_> = folders.map(Format).collect();
    assert!(!formats.is_empty());
    formats
}

impl Format {
    pub fn file(&self, name: &str) -> PathBuf {
        self.0.join(name)
    }

    pub fn unpack(&self, name: &str, folder: &Path) {
        let archive = self.file(&format!("{name}.tar.gz"));
        let unpacked = Command::new("tar").arg("-xzf").arg(archive).current_dir(folder).status();
        assert!(unpacked.unwrap().success());
    }

    /// The daemon must give the answers that were stored.
    pub fn check(&self, daemon: &Daemon) {
        for query in read_workload(&self.file("answers.csv"), true, &Default::default()).unwrap() {
            let answer = daemon.json(&["estimate", &query.sql]);
            let rows = answer["rows"].as_f64().unwrap();
            assert!((rows - query.rows).abs() < 0.5, "{}: {answer}", query.sql);
        }
        assert!(!daemon.log().contains("ERROR"));
    }
}
