//! An upgrade that is killed or runs out of room, and the upgrade of a cluster.

use std::io::{BufRead, BufReader};
use std::os::unix::process::CommandExt;
use std::process::{Command, Stdio};

use itertools::Itertools;
use rustix::process::{Pid, Signal, kill_process_group};

use crate::SmallDisk;
use crate::fixtures::{self, Format};
use crate::harness::{ANY_PORTS, Daemon, QUERY, eventually, histune, refusal, with_tables};
use crate::nats::Nats;

/// Starts a daemon that is killed as one of its threads enters the `nth` of some calls to the
/// kernel. Returns whether that came before it served.
fn is_killed_at(folder: &std::path::Path, calls: &str, nth: usize) -> bool {
    let mut strace = Command::new("strace")
        .args(["-f", "-o", "/dev/null", "-e", &format!("trace={calls}"), "-e"])
        .arg(format!("inject={calls}:signal=KILL:when={nth}"))
        .args([env!("CARGO_BIN_EXE_histune"), "serve"])
        .args(ANY_PORTS)
        .current_dir(folder)
        .stderr(Stdio::piped())
        .process_group(0)
        .spawn()
        .unwrap();
    let mut said = BufReader::new(strace.stderr.take().unwrap()).lines().map_while(Result::ok);
    let has_served = said.any(|line| line.contains(" serving "));
    kill_process_group(Pid::from_child(&strace), Signal::KILL).ok();
    strace.wait().unwrap();
    // The pipe closes once the daemon itself is gone, and its lock with it.
    said.for_each(drop);
    !has_served
}

#[test]
fn a_kill_at_any_step_of_an_upgrade_loses_nothing() {
    let (first, mut formats_left) = (Format::first(), Vec::new());
    for calls in ["fsync", "/^rename", "/^unlink", "/^mkdir", "pwrite64"] {
        for nth in 1.. {
            let folder = tempfile::tempdir().unwrap();
            first.unpack("store", folder.path());
            if !is_killed_at(folder.path(), calls, nth) {
                break;
            }
            formats_left.push(std::fs::read(folder.path().join("histune-data/FORMAT")).unwrap());
            first.check(&Daemon::start_in(folder, &[]));
        }
    }
    assert_eq!(formats_left.iter().unique().count(), 2, "the kills fell on one side of the commit");
}

#[test]
fn an_upgrade_on_a_full_disk_loses_nothing() {
    let (first, disk) = (Format::first(), SmallDisk::mount());
    first.unpack("store", disk.0.path());
    let (data, ballast) = (disk.0.path().join("histune-data"), disk.0.path().join("ballast"));
    std::fs::write(&ballast, vec![1; SmallDisk::BYTES]).unwrap_err();
    let ballast = std::fs::File::options().write(true).open(ballast).unwrap();
    for freed in [0, 8 << 10, 64 << 10] {
        ballast.set_len(ballast.metadata().unwrap().len() - freed).unwrap();
        let said = refusal(histune(disk.0.path()).arg("serve").args(ANY_PORTS).output().unwrap());
        assert!(said.contains("stays in format 1") && said.contains("No space left"), "{said}");
        assert!(!data.join("sled.upgraded").exists());
    }
    ballast.set_len(0).unwrap();
    let options = ["--data-dir", data.to_str().unwrap()];
    first.check(&Daemon::start_in(tempfile::tempdir().unwrap(), &options));
}

#[test]
fn the_clusters_of_every_format_go_on() {
    for format in fixtures::formats() {
        let (mut nats, folder) = (Nats::start(1, ""), tempfile::tempdir().unwrap());
        nats.kill(0);
        format.unpack("node", folder.path());
        let old = Daemon::start_in(folder, &["--nats", &nats.urls()]);
        format.check(&old);

        // An empty node has only the snapshot, and the log after it.
        format.unpack("nats", &nats.folder.path().join("n0"));
        nats.restart(0);
        let nodes = [old, nats.join("")];
        eventually(|| nodes.iter().all(|node| node.metric("histune_cluster_following") == 1.0));
        assert!(nodes[1].log().contains("started again"));
        format.check(&nodes[1]);
        nodes.iter().for_each(|node| format.check_retry(node));
        // A new version of each table takes in what either node had in its journal.
        nodes[1].run(&["tune"]);
        nodes[0].run(&["tune"]);
        nodes.iter().for_each(|node| format.check(node));
        nodes[0].run(&["rollback", "orders", "1"]);
        eventually(|| nodes.iter().map(|node| node.json(&["history", "orders"])).all_equal());
    }
}

/// This is what a node that has yet to be upgraded does, once another has been.
#[tokio::test]
async fn a_node_stops_at_a_later_format_and_goes_on_estimating() {
    let nats = Nats::start(1, "");
    let [node] = nats.nodes("").map(with_tables);
    node.run(&["feedback", QUERY, "299"]);
    let checksum = xxhash_rust::xxh3::xxh3_128(b"").to_le_bytes();
    let later = [&999_u32.to_le_bytes()[..], &checksum].concat();
    let other = async_nats::connect(nats.urls()).await.unwrap();
    other.request("histune.log", later.into()).await.unwrap();
    eventually(|| node.metric("histune_cluster_following") == 0.0);
    assert!(refusal(node.attempt(&["feedback", QUERY, "298"])).contains("its format is 999"));
    assert!(node.run(&["estimate", QUERY]).starts_with("299 rows"));
}
