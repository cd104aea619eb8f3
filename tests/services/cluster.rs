//! Several daemons on real NATS servers, and what they survive.

use std::process::Command;
use std::sync::Mutex;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::SeqCst};
use std::time::{Duration, Instant};

use histune::{Client, ErrorKind, proto};
use itertools::Itertools;
use serde_json::Value;
use tokio::time::{sleep, timeout};

use crate::harness::{
    ANY_PORTS, BLIND, Daemon, QUERY, certificates, eventually, histune, pair_report, pairs,
    refusal, with_tables,
};
use crate::nats::Nats;

const REPORTS: u64 = 20;
const TRIMMED: &str = "compaction_slack_mib = 0";

/// What must be the same on every node: each table's version and counts, and an answer.
fn state(node: &Daemon) -> Value {
    let status = node.json(&["status"]);
    let tables = status["tables"].as_array().unwrap().iter();
    let tables = tables.map(|table| {
        ["name", "version", "rows", "feedback_count", "q_error"].map(|key| table[key].clone())
    });
    serde_json::json!([tables.collect_vec(), node.json(&["estimate", QUERY])])
}

fn agree(nodes: &[Daemon]) {
    eventually(|| nodes.iter().map(state).all_equal());
}

fn owner(seen_by: &Daemon) -> String {
    seen_by.json(&["status"])["tables"][0]["owner"].as_str().unwrap_or_default().to_owned()
}

/// A front end. It asks every live node for estimates, and retries each batch of feedback until
/// one of them acknowledges it.
#[derive(Default)]
struct FrontEnd {
    live: Mutex<Vec<String>>,
    acknowledged: AtomicU64,
    done: AtomicBool,
}

impl FrontEnd {
    fn uses<'a>(&self, nodes: impl IntoIterator<Item = &'a Daemon>) {
        *self.live.lock().unwrap() = nodes.into_iter().map(|node| node.address.clone()).collect();
    }

    /// Waits for some more batches to go through.
    fn goes_on(&self) {
        let enough = self.acknowledged.load(SeqCst) + 30;
        eventually(|| self.acknowledged.load(SeqCst) >= enough);
    }

    async fn each_node(&self, work: impl AsyncFn(&str) -> bool) {
        for turn in 0.. {
            let address = self.live.lock().map(|live| live[turn % live.len()].clone()).unwrap();
            if work(&address).await && self.done.load(SeqCst) {
                return;
            }
            sleep(Duration::from_millis(20)).await;
        }
    }

    #[tokio::main(flavor = "current_thread")]
    async fn run(&self) {
        let report = async |address: &str| {
            let sequence = self.acknowledged.load(SeqCst);
            let batch = proto::FeedbackRequest {
                reports: (0..REPORTS).map(|n| pair_report("t", sequence * REPORTS + n)).collect(),
                id: Some(proto::BatchId { client: "test".into(), sequence, in_order: false }),
                ..Default::default()
            };
            let send =
                async { Client::connect(address).await?.feedback_batches(vec![batch]).await };
            let Ok(Ok(taken)) = timeout(Duration::from_secs(2), send).await else { return false };
            assert_eq!(u64::from(taken[0].accepted + taken[0].duplicates), REPORTS, "{taken:?}");
            self.acknowledged.fetch_add(1, SeqCst);
            true
        };
        let estimate = async |address: &str| {
            let answer = async { Client::connect(address).await?.estimate(QUERY).await }.await;
            assert!(
                answer.is_ok() || !self.live.lock().unwrap().iter().any(|live| live == address),
                "{answer:?}"
            );
            true
        };
        tokio::join!(self.each_node(report), self.each_node(estimate));
    }
}

/// Takes the owner of `t` out of the front end's use, strikes it, and waits for another to take over.
fn depose(nodes: &mut [Daemon], front_end: &FrontEnd, strike: fn(&mut Daemon)) -> usize {
    eventually(|| {
        nodes.iter().all(|node| node.metric("histune_cluster_nodes") == nodes.len() as f64)
    });
    let at = nodes.iter().position(|node| node.address == owner(&nodes[0])).unwrap();
    front_end.uses(nodes.iter().filter(|node| node.address != nodes[at].address));
    strike(&mut nodes[at]);
    let (struck, other) = (Instant::now(), &nodes[(at + 1) % nodes.len()]);
    eventually(|| ![&nodes[at].address, ""].contains(&owner(other).as_str()));
    println!("another owner took over after {:?}", struck.elapsed());
    front_end.goes_on();
    other.run(&["tune", "t"]);
    at
}

#[test]
fn nothing_is_lost_or_counted_twice_as_nodes_and_servers_come_and_go() {
    let mut nats = Nats::start(3, "");
    let (mut nodes, front_end) =
        (Vec::from(nats.nodes::<3>(TRIMMED)), std::sync::Arc::new(FrontEnd::default()));
    nodes[0].write("t.csv", pairs(10_000));
    nodes[0].run(&["load", "t", "t.csv"]);
    front_end.uses(&nodes);
    let running = std::thread::spawn({
        let front_end = front_end.clone();
        move || front_end.run()
    });
    front_end.goes_on();

    let killed = depose(&mut nodes, &front_end, Daemon::kill);
    nodes[killed].restart();
    let paused = depose(&mut nodes, &front_end, |node| node.signal("STOP"));
    nodes[paused].signal("CONT");
    front_end.uses(&nodes);
    front_end.goes_on();

    let runtime = tokio::runtime::Runtime::new().unwrap();
    let log = runtime.block_on(nats.stream("HISTUNE_LOG"));
    assert!(log.state.first_sequence > 1 && log.config.num_replicas == 3);
    nats.kill(log.cluster.unwrap().leader.unwrap()[1..].parse().unwrap());
    front_end.goes_on();

    nodes.push(nats.join(TRIMMED));
    eventually(|| nodes[3].attempt(&["estimate", QUERY]).status.success());
    assert!(nodes[3].log().contains("started again"));
    front_end.uses(&nodes);
    front_end.goes_on();
    front_end.done.store(true, SeqCst);
    running.join().unwrap();

    nodes[3].run(&["tune"]);
    agree(&nodes);
    let reports = REPORTS * front_end.acknowledged.load(SeqCst);
    assert_eq!(nodes[0].json(&["status"])["tables"][0]["feedback_count"], reports);
    assert!(nodes.iter().all(|node| !node.log().contains("missed a version")));
}

#[tokio::test]
async fn any_node_takes_any_call() {
    let nats = Nats::start(1, "");
    let nodes = nats.nodes::<3>("");
    let [a, b, c] = &nodes;
    // Its statistics are several times what a NATS message holds.
    a.write(
        "t.csv",
        (0..40_000).fold("x,y,z\n".to_owned(), |text, n| {
            text + &format!("{},{},{n:080}\n", n % 1000, n % 1000 / 10)
        }),
    );
    a.run(&["load", "t", "t.csv"]);
    assert!(nats.stream("HISTUNE_LOG").await.state.bytes > 2 << 20);
    b.run(&["estimate", QUERY]);
    c.write("more.csv", "x,y,z\n1,2,a\n");
    c.run(&["change", "t", "--insert", "more.csv"]);
    assert!(refusal(c.attempt(&["estimate", "SELECT * FROM v"])).contains("no table \"v\""));

    let reports = (0..300).map(|n| pair_report("t", n)).collect();
    let batch = proto::FeedbackRequest {
        reports,
        id: Some(a.client().await.next_batch_id()),
        ..Default::default()
    };
    for (node, accepted) in [(a, 300), (b, 0)] {
        assert_eq!(
            node.client().await.feedback_batches(vec![batch.clone()]).await.unwrap()[0].accepted,
            accepted
        );
    }
    for node in &nodes {
        node.run(&["feedback", &format!("{QUERY} AND x <> 7"), "1160"]);
        let tuned = node.client().await.tune(None).await.unwrap();
        assert_eq!(
            tuned[0].version,
            node.client().await.table("t", Vec::new()).await.unwrap().version
        );
        assert_eq!(tuned[0].version.unwrap().position, 0);
    }
    b.run(&["freeze", "t"]);
    c.run(&["rollback", "t", "1"]);
    agree(&nodes);
    assert!(nodes.iter().map(|node| node.json(&["history", "t"])).all_equal());

    for n in 0..40 {
        a.write("p.json", BLIND.replace("\"t\"", &format!("\"t{n}\"")));
        a.run(&["declare", "p.json"]);
        b.run(&["feedback", &format!("SELECT * FROM t{n} WHERE x < 5"), "9"]);
    }
    c.run(&["drop", "t0"]);
    c.run(&["tune", "t"]);
    assert_eq!(c.client().await.tune(None).await.unwrap().len(), 39);
    let owned = c
        .client()
        .await
        .cluster()
        .await
        .unwrap()
        .unwrap()
        .nodes
        .iter()
        .map(|node| node.tables)
        .collect_vec();
    assert!(owned.iter().sum::<u64>() == 40 && !owned.contains(&0), "{owned:?}");
    assert_eq!(
        nodes.iter().map(|node| node.metric("histune_owned{table=\"t\"}")).sum::<f64>(),
        1.0
    );
    agree(&nodes);
}

#[tokio::test]
async fn a_node_answers_and_restarts_without_nats() {
    let mut nats = Nats::start(1, "");
    let [mut node] = nats.nodes("").map(with_tables);
    node.run(&["feedback", &format!("{QUERY} AND x <> 7"), "290"]);
    let before = state(&node);
    nats.kill(0);
    for _ in 0..2 {
        assert_eq!(state(&node), before);
        let client = node.client().await;
        let refused = [
            client.feedback(vec![pair_report("t", 1)]).await.unwrap_err(),
            client.tune(None).await.unwrap_err(),
            client.estimate("SELECT * FROM v").await.unwrap_err(),
        ];
        assert!(refused.iter().all(|error| error.kind() == ErrorKind::Unavailable), "{refused:?}");
        assert!(node.run(&["status"]).contains("not following"));
        node.crash();
    }
    nats.restart(0);
    eventually(|| node.metric("histune_cluster_following") == 1.0);
    node.run(&["feedback", QUERY, "300"]);
    assert_eq!(node.metric("histune_feedback_total{table=\"t\"}"), 2.0);

    // Another cluster's log is not followed, and costs the node nothing.
    let (other, before) = (Nats::start(1, ""), state(&node));
    node.options.extend(["--nats".to_owned(), other.urls()]);
    node.crash();
    eventually(|| node.log().contains("another log"));
    assert_eq!(state(&node), before);
    assert!(refusal(node.attempt(&["feedback", QUERY, "1"])).contains("another log"));
}

#[tokio::test]
async fn a_strangers_message_is_passed_over_and_a_lost_end_is_noticed() {
    let mut nats = Nats::start(1, "");
    let [mut node] = nats.nodes("").map(with_tables);
    let stranger = async_nats::connect(nats.urls()).await.unwrap();
    stranger.request("histune.log", "hello there, whoever is listening".into()).await.unwrap();
    node.run(&["feedback", QUERY, "300"]);

    // NATS goes back to an earlier copy of its files, and another node writes on from there.
    let folder = nats.folder.path().to_owned();
    let shell = |line| {
        assert!(
            Command::new("sh").args(["-c", line]).current_dir(&folder).status().unwrap().success()
        )
    };
    nats.kill(0);
    shell("cp -r n0 earlier");
    nats.restart(0);
    eventually(|| node.attempt(&["feedback", QUERY, "301"]).status.success());
    let end = nats.stream("HISTUNE_LOG").await.state.last_sequence;
    node.kill();
    nats.kill(0);
    shell("rm -r n0 && mv earlier n0");
    nats.restart(0);
    let other = nats.join("");
    while nats.stream("HISTUNE_LOG").await.state.last_sequence <= end {
        other.attempt(&["feedback", QUERY, "302"]);
    }
    node.restart();
    assert!(refusal(node.attempt(&["drop", "u"])).contains("lost the end"));

    // Nor does a snapshot take the place of what only this node has.
    drop(other);
    let trimmer = nats.join(TRIMMED);
    trimmer.write("more.csv", pairs(1000));
    while nats.stream("HISTUNE_LOG").await.state.first_sequence <= end {
        // A trim can stop short at the other node's lease, and the next waits for the log to grow.
        trimmer.attempt(&["load", "more", "more.csv"]);
        sleep(Duration::from_millis(100)).await;
    }
    node.crash();
    assert!(refusal(node.attempt(&["drop", "u"])).contains("lost the end"));
    assert!(node.run(&["estimate", QUERY]).starts_with("301 rows"));
}

#[test]
fn a_single_nodes_tables_move_in_by_export_and_import() {
    let (nats, mut single) = (Nats::start(1, ""), with_tables(Daemon::start()));
    single.run(&["feedback", &format!("{QUERY} AND x <> 7"), "290"]);
    single.run(&["export", "all"]);
    let [a, mut b] = nats.nodes("");
    a.run(&["import", single.folder.path().join("all").to_str().unwrap()]);
    assert!(b.run(&["export", "again"]).starts_with("exported 2 tables"));
    assert_eq!(b.json(&["estimate", QUERY])["rows"], single.json(&["estimate", QUERY])["rows"]);
    assert_eq!(b.metric("histune_feedback_total{table=\"t\"}"), 1.0);

    // Neither kind of store is taken for the other.
    for (node, options) in [(&mut single, &["--nats", &nats.urls()][..]), (&mut b, &[])] {
        assert!(node.terminate().success());
        let served =
            histune(node.folder.path()).arg("serve").args(ANY_PORTS).args(options).output();
        assert!(refusal(served.unwrap()).contains("export and import"));
    }
}

#[tokio::test]
async fn the_log_is_kept_whole_while_nats_has_no_room_for_a_snapshot() {
    use async_nats::jetstream::stream::{Config, DiscardPolicy};
    let nats = Nats::start(1, "");
    let cramped = Config {
        name: "HISTUNE_SNAPSHOTS".into(),
        subjects: vec!["histune.snapshot.*".into()],
        max_bytes: 100,
        discard: DiscardPolicy::New,
        ..Config::default()
    };
    nats.jetstream().await.create_stream(cramped).await.unwrap();

    let [node] = nats.nodes(TRIMMED).map(with_tables);
    eventually(|| node.log().contains("cannot store a snapshot"));
    node.run(&["feedback", QUERY, "299"]);
    assert_eq!(nats.stream("HISTUNE_LOG").await.state.first_sequence, 1);
    let new = nats.join("");
    eventually(|| new.attempt(&["estimate", QUERY]).stdout.starts_with(b"299 rows"));
}

#[test]
fn nats_is_reached_with_a_password_over_mutual_tls() {
    let keys = tempfile::tempdir().unwrap();
    let [ca, cert, key] = ["ca", "cert", "key"].map(|name| keys.path().join(name));
    [&ca, &cert, &key]
        .into_iter()
        .zip(certificates())
        .for_each(|(path, pem)| std::fs::write(path, pem).unwrap());
    let tls =
        format!("tls {{ ca_file: {ca:?}, cert_file: {cert:?}, key_file: {key:?}, verify: true }}");
    let nats = Nats::start(1, &format!("{tls}\nauthorization {{ user: me, password: \"hu/sh\" }}"));
    let [right, wrong] = ["hu%2Fsh", "hush"].map(|password| {
        let url = format!("nats://me:{password}@127.0.0.1:{}", nats.ports[0]);
        Daemon::configured(&format!(
            "nats = {url:?}\nnats_ca = {ca:?}\nnats_cert = {cert:?}\nnats_key = {key:?}"
        ))
    });
    eventually(|| right.metric("histune_cluster_nodes") == 1.0);
    eventually(|| wrong.log().to_lowercase().contains("authorization violation"));
    assert!(
        !["hush", "hu%2F", "hu/sh"]
            .iter()
            .any(|secret| (right.log() + &wrong.log()).contains(secret))
    );
}
