//! Tests that need other programs: NATS, Prometheus, Chromium, strace, and root's right to mount. They
//! run only when asked: `cargo test --test services`.

mod browser;
mod cluster;
mod disk;
#[path = "../daemon/fixtures.rs"]
mod fixtures;
#[allow(dead_code)]
#[path = "../daemon/harness.rs"]
mod harness;
mod nats;
mod nats_limits;
mod prometheus;
mod upgrade;

use std::process::Command;

#[track_caller]
fn output(command: &mut Command) -> String {
    let output = command.output().unwrap_or_else(|error| panic!("{command:?}: {error}"));
    let [said, complaint] =
        [output.stdout, output.stderr].map(|text| String::from_utf8_lossy(&text).into_owned());
    assert!(output.status.success(), "{command:?}: {said}{complaint}");
    said
}

/// A file system of its own, which a test can fill.
struct SmallDisk(tempfile::TempDir);

impl SmallDisk {
    const BYTES: usize = 24 << 20;

    fn mount() -> Self {
        let (disk, size) = (Self(tempfile::tempdir().unwrap()), format!("size={}", Self::BYTES));
        output(
            Command::new("mount").args(["-t", "tmpfs", "-o", &size, "tmpfs"]).arg(disk.0.path()),
        );
        disk
    }
}

impl Drop for SmallDisk {
    fn drop(&mut self) {
        Command::new("umount").arg("--lazy").arg(self.0.path()).status().ok();
    }
}
