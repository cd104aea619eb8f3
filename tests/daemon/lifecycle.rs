//! Starting, stopping, crashing, background work and metrics.

use futures_util::{StreamExt, stream};
use histune::proto;

use crate::harness::{ANY_PORTS, BLIND, Daemon, column, eventually, histune, refusal};

/// Reports on a table that has ten rows of each value below 1,000.
fn workload(reports: usize) -> String {
    let lines = (0..reports).map(|n| format!("SELECT * FROM t WHERE x < {n},{}\n", 10 * n));
    format!("query,rows\n{}", lines.collect::<String>())
}

fn busy() -> Daemon {
    let daemon = Daemon::start();
    daemon.write("t.csv", column("x", (0..8000).map(|n| n % 800)));
    daemon.write("more.csv", column("x", 800..860));
    daemon.write("w.csv", workload(60));
    daemon.run(&[
        "load",
        "t",
        "t.csv",
        "--sample-rows",
        "500",
        "--common-values",
        "0",
        "--buckets",
        "20",
    ]);
    daemon.run(&["feedback", "--file", "w.csv"]);
    daemon.run(&["tune"]);
    daemon.run(&["change", "t", "--insert", "more.csv"]);
    daemon.run(&["feedback", "--file", "w.csv"]);
    daemon
}

fn state(daemon: &Daemon) -> [String; 3] {
    let estimates = ["estimate", "--file", "w.csv", "--format", "json"];
    [
        daemon.run(&estimates),
        daemon.run(&["show", "t"]),
        daemon.run(&["status", "--format", "json"]),
    ]
}

#[test]
fn replay_after_a_crash_gives_the_same_version_and_answers() {
    let mut daemon = busy();
    let before = state(&daemon);
    daemon.crash();
    assert_eq!(state(&daemon), before);
}

#[tokio::test(flavor = "multi_thread")]
async fn sigterm_ends_open_streams_and_keeps_everything() {
    let mut daemon = busy();
    let before = state(&daemon);
    let idle = stream::pending::<proto::FeedbackRequest>();
    let mut open = daemon.client().await.stub().stream_feedback(idle).await.unwrap().into_inner();
    assert!(daemon.terminate().success());
    assert_eq!(open.next().await.unwrap().unwrap_err().message(), "the daemon is shutting down");
    daemon.restart();
    assert_eq!(state(&daemon), before);
}

#[test]
fn st_histograms_are_restructured_unasked() {
    let daemon = Daemon::start();
    daemon.write("t.json", BLIND);
    daemon.write("w.csv", workload(300));
    daemon.run(&["declare", "t.json"]);
    daemon.run(&["feedback", "--file", "w.csv"]);
    eventually(|| daemon.metric(r#"histune_bucket_merges_total{table="t"}"#) > 0.0);
    assert!(daemon.metric(r#"histune_bucket_splits_total{table="t"}"#) > 0.0);
}

#[test]
fn equi_depth_histograms_split_merge_and_rebuild_unasked() {
    let daemon = Daemon::start();
    daemon.write("t.csv", column("x", (0..2000).map(|n| n * 100)));
    daemon.write("some.csv", column("x", 1..300));
    daemon.write("many.csv", column("x", 50_000..70_000));
    daemon.run(&["load", "t", "t.csv", "--common-values", "0", "--buckets", "20"]);
    let [splits, merges, rebuilds] = ["bucket_splits", "bucket_merges", "rebuilds"]
        .map(|name| format!(r#"histune_{name}_total{{table="t"}}"#));
    daemon.run(&["change", "t", "--insert", "some.csv"]);
    eventually(|| daemon.metric(&splits) > 0.0);
    assert_eq!([&splits, &merges, &rebuilds].map(|series| daemon.metric(series)), [1.0, 1.0, 0.0]);
    daemon.run(&["change", "t", "--insert", "many.csv"]);
    eventually(|| daemon.metric(&rebuilds) > 0.0);
}

#[cfg(target_os = "linux")]
#[test]
fn the_writer_has_the_daemons_own_priority() {
    let daemon = busy();
    let process = std::path::PathBuf::from(format!("/proc/{}", daemon.process.id()));
    let stat = |task: std::path::PathBuf| std::fs::read_to_string(task.join("stat")).ok();
    let niceness = |stat: String| stat.split(' ').nth(18).unwrap().to_owned();
    let mut threads =
        process.join("task").read_dir().unwrap().filter_map(|it| stat(it.ok()?.path()));
    let writer = threads.find(|stat| stat.contains("(histune-writer)")).unwrap();
    assert_eq!(niceness(writer), niceness(stat(process).unwrap()));
}

#[test]
fn metrics_follow_the_calls() {
    let daemon = busy();
    daemon.run(&["estimate", "SELECT * FROM t"]);
    refusal(daemon.attempt(&["estimate", "SELECT * FROM nowhere"]));
    for (series, expected) in [
        (r#"histune_requests_total{method="Estimate"}"#, 2.0),
        (r#"histune_request_duration_seconds_count{method="Estimate"}"#, 2.0),
        (r#"histune_errors_total{method="Estimate",reason="NOT_FOUND"}"#, 1.0),
        (r#"histune_estimates_total{table="t",basis="observed"}"#, 1.0),
        (r#"histune_feedback_total{table="t"}"#, 120.0),
        (r#"histune_feedback_q_error_bucket{table="t",le="2"}"#, 120.0),
        (r#"histune_sample_rows{table="t"}"#, 500.0),
        ("histune_write_queue_depth", 0.0),
    ] {
        assert_eq!(daemon.metric(series), expected, "{series}");
    }
    // The writer measures the store between commands, at most ten times a second.
    crate::harness::eventually(|| {
        daemon.attempt(&["drop", "absent"]);
        daemon.metric("histune_disk_bytes") > 0.0
    });
    assert!(daemon.metric(r#"histune_memory_bytes{table="t"}"#) > 0.0);
    daemon.run(&["drop", "t"]);
    assert!(!daemon.metrics().contains("histune_memory_bytes{"));
}

#[test]
fn a_table_name_stays_one_label() {
    let daemon = Daemon::start();
    daemon.write("t.csv", column("x", 0..3));
    daemon.run(&["load", r"a\n} 1", "t.csv"]);
    assert_eq!(daemon.metric(r#"histune_table_rows{table="a\\n} 1"}"#), 3.0);
}

#[test]
fn a_second_daemon_is_refused_the_store_and_the_port() {
    let daemon = Daemon::start();
    let locked = refusal(daemon.attempt(&[&["serve"], &ANY_PORTS[..]].concat()));
    assert_eq!(
        locked,
        "error: cannot use the data directory histune-data: it is locked by another histune\n"
    );
    let taken =
        refusal(daemon.attempt(&["serve", "--data-dir", "other", "--listen", &daemon.address]));
    assert!(taken.starts_with(&format!(
        "error: cannot listen on {}: Address already in use",
        daemon.address
    )));
    assert!(!daemon.folder.path().join("other").exists());
}

#[test]
fn a_store_of_another_format_is_refused_untouched() {
    let folder = tempfile::tempdir().unwrap();
    std::fs::write(folder.path().join("FORMAT"), "999\n").unwrap();
    let output = histune(folder.path()).args(["serve", "--data-dir", "."]).args(ANY_PORTS).output();
    assert!(refusal(output.unwrap()).contains(r#"its format is "999""#));
    assert_eq!(folder.path().read_dir().unwrap().count(), 1);
}

#[test]
fn with_no_daemon_a_command_says_how_to_start_one() {
    let mut daemon = Daemon::start();
    daemon.terminate();
    let message = refusal(daemon.attempt(&["status"]));
    assert!(message.contains(&daemon.address) && message.contains("`histune serve`"), "{message}");
}

#[test]
fn the_sample_config_gives_the_defaults() {
    let sample: histune::Config =
        toml::from_str(include_str!("../../config/histune.toml")).unwrap();
    assert_eq!(sample, histune::Config::default());
}

#[test]
fn flags_override_the_environment_and_that_the_file() {
    let daemon = Daemon::start();
    daemon.write("c.toml", "listen = 'file'");
    let serve = |environment: &[(&str, &str)], flags: &[&str]| {
        let mut command = histune(daemon.folder.path());
        command.args(["serve", "--config", "c.toml"]).args(flags).envs(environment.iter().copied());
        refusal(command.output().unwrap())
    };
    let environment = [("HISTUNE_LISTEN", "environment")];
    assert!(serve(&[], &[]).contains("listen on file"));
    assert!(serve(&environment, &[]).contains("listen on environment"));
    assert!(serve(&environment, &["--listen", "flag"]).contains("listen on flag"));
    daemon.write("c.toml", "[tables]\nsample_row = 5");
    let message = serve(&[], &[]);
    assert!(
        message.contains("line 2") && message.contains("unknown field `sample_row`"),
        "{message}"
    );
}

#[test]
fn the_demo_shows_the_error_falling() {
    let folder = tempfile::tempdir().unwrap();
    std::fs::write(folder.path().join("own.csv"), column("n", (0..5000).map(|n| n * n / 9000)))
        .unwrap();
    for arguments in [&["demo"][..], &["demo", "own.csv"]] {
        let output = histune(folder.path()).args(arguments).output().unwrap();
        let text = String::from_utf8(output.stdout).unwrap();
        let stages = text.lines().skip_while(|line| !line.starts_with("reports")).skip(1);
        let medians = stages.map_while(|line| line.split_whitespace().nth(1)?.parse().ok());
        let medians: Vec<f64> = medians.collect();
        assert!(medians[0] > 1.3 && medians[medians.len() - 1] < 1.1, "{text}");
    }
}

#[test]
fn drift_shows_in_the_status_and_the_metrics_until_a_reload() {
    let daemon = Daemon::start();
    daemon.write("t.csv", column("x", (0..20_000).map(|n| n % 1000)));
    daemon.write("w.csv", workload(100));
    let drifted = || {
        let status = daemon.json(&["status"]);
        (
            status["tables"][0]["needs_reload"] == true,
            daemon.metric(r#"histune_needs_reload{table="t"}"#),
        )
    };
    daemon.run(&["load", "t", "t.csv"]);
    daemon.run(&["feedback", "--file", "w.csv"]);
    assert_eq!(drifted(), (true, 1.0));
    assert!(daemon.run(&["status"]).contains("drifted; a reload would help"));
    daemon.run(&["load", "t", "t.csv"]);
    assert_eq!(drifted(), (false, 0.0));
}

#[test]
fn the_history_is_bounded_and_keeps_the_start() {
    let daemon = Daemon::start();
    daemon.write("t.json", BLIND);
    daemon.run(&["declare", "t.json"]);
    for rows in 0..15 {
        daemon.run(&["feedback", "SELECT * FROM t WHERE x < 5", &rows.to_string()]);
        daemon.run(&["tune"]);
    }
    let history = daemon.json(&["history", "t"]);
    let versions = history["versions"].as_array().unwrap();
    assert_eq!(
        (versions.len(), &versions[0]["cause"], &versions[11]["version"]),
        (12, &"declared".into(), &"16.0".into())
    );
    daemon.run(&["rollback", "t", "1"]);
    assert!(daemon.run(&["estimate", "SELECT * FROM t WHERE x < 5"]).starts_with("50 rows"));
}
