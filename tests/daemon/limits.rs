//! Each stated limit: what lies within it is answered, and the refusal of the rest names it.

use std::io::Write;
use std::net::TcpStream;

use futures_util::stream::{StreamExt, pending};
use histune::{ErrorKind, proto};
use itertools::Itertools;
use tokio_util::sync::CancellationToken;

use crate::harness::{
    BLIND, Daemon, QUERY, column, eventually, pair_report, pairs, refusal, with_tables,
};

#[tokio::test]
async fn queries_are_answered_up_to_each_limit() {
    let daemon = Daemon::start();
    daemon.write("t.csv", pairs(2000));
    daemon.run(&["load", "t", "t.csv"]);
    let client = daemon.client().await;
    let chain = |count: usize, joint: &str, term: fn(usize) -> String| {
        format!("SELECT * FROM t WHERE {}", (0..count).map(term).join(joint))
    };
    type Growing<'a> = &'a dyn Fn(usize) -> String;
    let cases: [(usize, &str, Growing); 6] = [
        (1 << 20, "1048576", &|bytes| format!("SELECT * FROM t{}", " ".repeat(bytes - 15))),
        (25_000, "50000", &|pairs| chain(pairs, " OR ", |n| format!("x={n} AND y={}", n / 10))),
        (100_000, "100000", &|values| {
            format!("SELECT * FROM t WHERE x IN ({})", (0..values).format(","))
        }),
        (500, "1000", &|terms| chain(terms, " OR ", |n| format!("x % 1000 = {n}"))),
        (64, "64 tables", &|tables| {
            format!("SELECT * FROM {}", (0..tables).map(|n| format!("t t{n}")).format(", "))
        }),
        (98, "100 levels", &|levels| {
            format!("SELECT * FROM t WHERE x = {}", vec!["1"; levels].join("+"))
        }),
    ];
    for (most, named, query) in cases {
        client.estimate(query(most)).await.unwrap();
        let refused = client.estimate(query(most + 1)).await.unwrap_err().to_string();
        assert!(refused.contains(&format!("limit of {named}")), "{refused}");
    }

    let batch =
        |items| proto::BatchEstimateRequest { requests: vec!["SELECT * FROM t".into(); items] };
    client.stub().batch_estimate(batch(10_000)).await.unwrap();
    assert!(
        client
            .stub()
            .batch_estimate(batch(10_001))
            .await
            .unwrap_err()
            .message()
            .contains("limit of 10000")
    );
    let refused = client.estimate(" ".repeat(5 << 20)).await.unwrap_err();
    assert!(
        refused.kind() == ErrorKind::Invalid && refused.to_string().contains("4194304"),
        "{refused}"
    );
}

#[test]
fn tables_and_files_are_refused_past_each_limit() {
    let daemon = Daemon::configured("max_tables = 1");
    let mut bomb = flate2::write::GzEncoder::new(Vec::new(), flate2::Compression::fast());
    bomb.write_all(b"x\n\"").and_then(|()| bomb.write_all(&vec![b'\n'; 32 << 20])).unwrap();
    daemon.write("t.json", BLIND);
    daemon.run(&["declare", "t.json"]);
    for (table, file, named) in [
        ("t", bomb.finish().unwrap(), "limit of 3145728 bytes"),
        (
            "t",
            format!("x\n{}\n", "a".repeat(65_537)).into(),
            "line 2, column \"x\": a value of 65537 bytes is past the limit of 65536",
        ),
        ("t", (0..1601).map(|n| format!("c{n}")).join(",").into(), "1 to 1600 columns"),
        ("u", b"x\n1\n".into(), "limit of 1 tables"),
    ] {
        daemon.write("t.csv", file);
        let refused = refusal(daemon.attempt(&["load", table, "t.csv"]));
        assert!(refused.contains(named), "{refused}");
    }
}

#[tokio::test]
async fn names_that_differ_in_case_count_apart_and_profiles_are_bounded() {
    let daemon = Daemon::configured("max_tables = 2");
    daemon.write("t.csv", format!("{}\n", (0..1600).map(|n| format!("c{n}")).join(",")));
    ["\"ab\"", "\"AB\"", "\"AB\""]
        .iter()
        .for_each(|name| drop(daemon.run(&["load", name, "t.csv"])));
    assert!(refusal(daemon.attempt(&["load", "\"Ab\"", "t.csv"])).contains("limit of 2 tables"));

    let request = proto::EstimateRequest { profile: true, .."SELECT * FROM ab".into() };
    let batch = proto::BatchEstimateRequest { requests: vec![request; 313] };
    let refused = daemon.client().await.stub().batch_estimate(batch).await.unwrap_err();
    assert!(refused.message().contains("limit of 500000 columns"), "{refused}");
}

#[tokio::test]
async fn too_many_streams_are_refused_and_a_deadline_ends_a_call() {
    let daemon = Daemon::start();
    let (mut open, hang_up) = (Vec::new(), CancellationToken::new());
    for _ in 0..4096 / 128 {
        let client = daemon.client().await;
        for _ in 0..128 {
            let silent = pending().take_until(hang_up.clone().cancelled_owned());
            open.push(client.stub().stream_estimates(silent).await.unwrap());
        }
    }
    let client = daemon.client().await;
    let refused = client.estimate_all(Vec::new()).await.unwrap_err();
    assert!(
        refused.kind() == ErrorKind::Exhausted && refused.to_string().contains("4096 open streams")
    );

    hang_up.cancel();
    while client.estimate_all(Vec::new()).await.is_err() {}
    let mut request = tonic::Request::new(pending());
    request.metadata_mut().insert("grpc-timeout", "50m".parse().unwrap());
    assert!(client.stub().load_table(request).await.unwrap_err().message().contains("Timeout"));
    eventually(|| daemon.metrics().contains(r#"method="LoadTable",reason="CANCELLED"} 1"#));
}

#[tokio::test]
async fn connections_leave_files_for_the_store_and_the_pages() {
    let start = |limit| with_tables(Daemon::start_in(tempfile::tempdir().unwrap(), &[limit]));
    let crowd = |daemon: &Daemon| [(); 130].map(|()| TcpStream::connect(&daemon.address).unwrap());

    let daemon = start("ulimit -n 128");
    let (client, silent) = (daemon.client().await, crowd(&daemon));
    eventually(|| daemon.log().contains("connections must wait"));
    assert_eq!(client.feedback(vec![pair_report("t", 1)]).await.unwrap().accepted, 1);
    assert_eq!(daemon.metric("histune_store_failing"), 0.0);
    drop(silent);
    daemon.run(&["estimate", QUERY]);

    // A soft limit is raised.
    let daemon = start("ulimit -Sn 128");
    let _silent = crowd(&daemon);
    daemon.run(&["estimate", QUERY]);
    assert!(!daemon.log().contains("connections must wait"));
}

#[test]
fn joins_are_made_ready_after_a_load_and_a_start_within_the_memory_budget() {
    let mut daemon = Daemon::configured("memory_mib = 64");
    daemon.write("users.csv", column("id", 0..5000));
    daemon.write("orders.csv", column("user_id", (0..20_000).map(|n| n * n % 5000)));
    daemon.run(&["load", "users", "users.csv"]);
    daemon.run(&["load", "orders", "orders.csv"]);
    for _ in 0..2 {
        // An index of each table, and the link between them, take 4 bytes for each row or more.
        eventually(|| daemon.metric("histune_join_cache_bytes") > 3.0 * 4.0 * 20_000.0);
        assert_eq!(daemon.metric("histune_shared_memory_limit_bytes"), f64::from(64 << 20));
        assert_eq!(daemon.metric("histune_join_cache_limit_bytes"), f64::from(16 << 20));
        daemon.terminate();
        daemon.restart();
    }
}

#[tokio::test]
async fn a_join_that_cannot_afford_the_best_method_says_so() {
    let daemon = with_tables(Daemon::start());
    let joins = (1..14).map(|n| format!("FULL JOIN t t{n} ON t{n}.x = t0.x + {n}")).join(" ");
    let read = (0..14).map(|n| format!("t{n}.y")).join(", ");
    let client = daemon.client().await;
    let costly = format!("SELECT * FROM t t0 {joins} WHERE coalesce({read}) > 5");
    assert!(client.estimate(costly).await.unwrap().degraded);
    assert!(!client.estimate("SELECT * FROM t FULL JOIN u ON t.x = u.x").await.unwrap().degraded);
    assert_eq!(daemon.metric("histune_degraded_estimates_total"), 1.0);
}
