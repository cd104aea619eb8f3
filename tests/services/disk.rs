//! What the daemon asks of the kernel, and a disk that is really full.

use std::io::{BufRead, BufReader};
use std::process::{Command, Stdio};

use histune::proto;

use crate::SmallDisk;
use crate::harness::{BLIND, Daemon, Running, writes_stop_and_resume};

#[tokio::test]
async fn an_fsync_comes_before_each_acknowledgement() {
    let daemon = Daemon::start();
    daemon.write("t.json", BLIND);
    daemon.run(&["declare", "t.json"]);
    let (client, path) = (daemon.client().await, daemon.folder.path().join("trace"));
    let mut strace = Command::new("strace");
    strace
        .args([
            "-f",
            "-y",
            "-s",
            "9999",
            "-e",
            "trace=openat,pwrite64,fsync,write,writev,sendto",
            "-o",
        ])
        .arg(&path);
    let mut strace = Running(
        strace
            .args(["-p", &daemon.process.id().to_string()])
            .stderr(Stdio::piped())
            .spawn()
            .unwrap(),
    );
    let mut said = BufReader::new(strace.0.stderr.take().unwrap()).lines();
    assert!(said.next().unwrap().unwrap().contains("attached"));

    // A report's constant shows in the write to the store, and its batch's id in the acknowledgement.
    for n in 0..5 {
        let reports =
            vec![proto::Report::new(format!("SELECT * FROM t WHERE f(x, 'stored-{n}')"), 1.0)];
        let id = Some(proto::BatchId { client: format!("acknowledged-{n}"), ..Default::default() });
        client
            .stub()
            .feedback(proto::FeedbackRequest { reports, id, ..Default::default() })
            .await
            .unwrap();
    }
    crate::harness::eventually(|| {
        std::fs::read_to_string(&path).unwrap().contains("acknowledged-4")
    });
    let trace = std::fs::read_to_string(path).unwrap();
    for n in 0..5 {
        let between = &trace[trace.find(&format!("stored-{n}")).unwrap()
            ..trace.find(&format!("acknowledged-{n}")).unwrap()];
        let synced = |line: &str| {
            (line.contains("fsync(") && line.contains("sled/db>") || line.contains("fsync resumed"))
                && line.ends_with("= 0")
        };
        assert!(between.lines().any(synced), "{between}");
        // A descriptor that is opened after a write can miss that it failed.
        let reopens = |line: &str| line.contains("openat(") && line.contains("sled/db\"");
        assert!(!between.lines().any(reopens), "{between}");
    }
}

#[test]
fn a_full_disk_refuses_writes_until_there_is_room() {
    let disk = SmallDisk::mount();
    let (store, ballast) = (disk.0.path().join("store"), disk.0.path().join("ballast"));
    let daemon =
        Daemon::start_in(tempfile::tempdir().unwrap(), &["--data-dir", store.to_str().unwrap()]);
    writes_stop_and_resume(daemon, "No space left on device", |_, full| match full {
        true => drop(std::fs::write(&ballast, vec![1; SmallDisk::BYTES]).unwrap_err()),
        false => std::fs::remove_file(&ballast).unwrap(),
    });
}
