//! A cluster beside a single node: the rate of feedback, the lag, and what each table costs.
//!
//! It starts three NATS servers and three daemons on loopback, so it needs `nats-server`.

#[allow(dead_code)]
#[path = "../tests/daemon/harness.rs"]
mod harness;
#[allow(dead_code)]
#[path = "../tests/services/nats.rs"]
mod nats;

use std::time::{Duration, Instant};

use futures_util::future::join_all;
use harness::{Daemon, pair_report, pairs};
use itertools::Itertools;
use nats::Nats;

const REPORTS: u64 = 100_000;
const SINGLES: u64 = 300;

/// The processor time that a process has taken, on Linux.
fn busy(node: &Daemon) -> Duration {
    let stat = std::fs::read_to_string(format!("/proc/{}/stat", node.process.id())).unwrap();
    let ticks = stat.rsplit(')').next().unwrap().split(' ').skip(12).take(2);
    Duration::from_millis(10 * ticks.map(|ticks| ticks.parse::<u64>().unwrap()).sum::<u64>())
}

async fn measure(name: &str, nodes: &[Daemon]) {
    nodes[0].write("t.csv", pairs(10_000));
    nodes[0].run(&["load", "t", "t.csv"]);
    let clients = join_all(nodes.iter().map(Daemon::client)).await;
    let seen_everywhere = async |reports| {
        for client in &clients {
            while client.table("t", Vec::new()).await.unwrap().feedback_count < reports {}
        }
    };

    let (mut acknowledged, mut seen) = (Vec::new(), Vec::new());
    for n in 0..SINGLES {
        let began = Instant::now();
        clients[0].feedback(vec![pair_report("t", n)]).await.unwrap();
        acknowledged.push(began.elapsed());
        seen_everywhere(n + 1).await;
        seen.push(began.elapsed());
    }
    let [acknowledged, seen] = [acknowledged, seen].map(|mut times| {
        times.sort();
        format!("{:.1?} / {:.1?}", times[times.len() / 2], times[times.len() * 99 / 100])
    });

    let reports = (0..REPORTS).map(|n| pair_report("t", SINGLES + n)).collect();
    let (began, before) = (Instant::now(), nodes.iter().map(busy).collect_vec());
    clients[0].feedback(reports).await.unwrap();
    let streamed = began.elapsed();
    seen_everywhere(SINGLES + REPORTS).await;
    let lag = began.elapsed() - streamed;
    let work =
        nodes.iter().zip(before).map(|(node, before)| (busy(node) - before) / REPORTS as u32);
    let owner = clients[0].table("t", Vec::new()).await.unwrap().owner;
    println!("{name}");
    println!("  one report acknowledged, p50 / p99: {acknowledged}; seen on every node: {seen}");
    println!(
        "  streamed: {:.0} reports a second, and seen on every node {lag:.1?} after the last",
        REPORTS as f64 / streamed.as_secs_f64()
    );
    println!(
        "  processor time for each: {:.1?} (node 0 takes them; the owner is {:?})",
        work.format(", "),
        nodes.iter().position(|node| node.address == owner)
    );
}

#[tokio::main]
async fn main() {
    measure("one node on sled", &[Daemon::start()]).await;
    let nats = Nats::start(3, "");
    measure("three nodes on three NATS servers", &nats.nodes::<3>("compaction_slack_mib = 4000"))
        .await;
    let log = nats.stream("HISTUNE_LOG").await.state;
    println!(
        "  the log: {} bytes a report, with the owner's versions",
        log.bytes / (SINGLES + REPORTS)
    );
}
