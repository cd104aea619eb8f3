//! A node lives within the limits that NATS is given, or says which one it cannot.

use async_nats::jetstream::stream::Config;
use serde_json::Value;

use crate::harness::{BLIND, QUERY, eventually, refusal, with_tables};
use crate::nats::Nats;

#[tokio::test]
async fn a_pull_is_bounded_in_bytes_and_by_the_servers_batch() {
    let nats = Nats::limited("max_request_batch: 10", "");
    let client = async_nats::connect(nats.urls()).await.unwrap();
    let mut pulls = client.subscribe("$JS.API.CONSUMER.MSG.NEXT.>").await.unwrap();
    client.flush().await.unwrap();
    let _node = nats.join("");
    let pull = futures_util::StreamExt::next(&mut pulls).await.unwrap();
    let pull: Value = serde_json::from_slice(&pull.payload).unwrap();
    assert_eq!((&pull["batch"], &pull["max_bytes"]), (&10.into(), &(4 << 20).into()));
}

#[test]
fn small_messages_and_small_batches_are_enough() {
    let nats = Nats::limited("max_request_batch: 10", "max_payload: 8192");
    let [node] = nats.nodes("compaction_slack_mib = 0").map(with_tables);
    node.run(&["feedback", QUERY, "299"]);
    eventually(|| node.log().contains("stored a snapshot"));
    let new = nats.join("");
    eventually(|| new.attempt(&["estimate", QUERY]).stdout.starts_with(b"299 rows"));
}

#[test]
fn a_lasting_refusal_is_named_to_the_writer() {
    let account = "accounts { A { users: [{user: a}], jetstream { max_bytes_required: true } } }\nno_auth_user: a";
    for (server, node, named) in [
        (account, "", "max_bytes_required"),
        ("max_payload: 1000", "", "max_payload is 1000"),
        ("", "nats_replicas = 3", "nats_replicas"),
    ] {
        let nats = Nats::start(1, server);
        let node = nats.join(node);
        node.write("t.json", BLIND);
        eventually(|| {
            node.log().lines().any(|line| line.contains("ERROR") && line.contains(named))
        });
        let refused = refusal(node.attempt(&["declare", "t.json"]));
        assert!(refused.contains(named), "{refused}");
    }
}

#[tokio::test]
async fn a_write_that_a_stream_refuses_is_not_called_passing() {
    let nats = Nats::start(1, "");
    let narrow = Config {
        name: "HISTUNE_LOG".into(),
        subjects: vec!["histune.log".into()],
        max_message_size: 2000,
        ..Config::default()
    };
    nats.jetstream().await.create_stream(narrow).await.unwrap();
    let [node] = nats.nodes("");
    node.write("t.csv", crate::harness::pairs(10_000));
    let refused = refusal(node.attempt(&["load", "t", "t.csv"]));
    assert!(refused.contains("NATS is set up to refuse this"), "{refused}");
}

#[tokio::test]
async fn a_node_leaves_no_consumer_behind() {
    let nats = Nats::start(1, "");
    let [mut node] = nats.nodes("");
    // No heartbeat reaches the log now, so the node starts again.
    let mut moved = nats.stream("HISTUNE_LOG").await.config;
    moved.subjects = vec!["elsewhere".into()];
    nats.jetstream().await.update_stream(moved).await.unwrap();
    eventually(|| node.log().contains("the log has gone quiet"));
    assert!(node.terminate().success());
    assert_eq!(nats.stream("HISTUNE_LOG").await.state.consumer_count, 0);
}
