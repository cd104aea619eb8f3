//! Damage, failing disks, panics, and clients that misbehave.

use std::io::{Read, Write};
use std::process::Stdio;

use futures_util::{StreamExt, stream};
use histune::{ErrorKind, proto};

use crate::harness::{
    Daemon, QUERY, damage, histune, pair_report, pairs, refusal, with_tables,
    writes_stop_and_resume,
};

#[tokio::test]
async fn a_damaged_checkpoint_gives_way_to_the_one_before_and_loses_no_report() {
    let mut daemon = with_tables(Daemon::start());
    daemon.run(&["feedback", QUERY, "299"]);
    daemon.run(&["tune"]);
    daemon.run(&["feedback", "SELECT * FROM t WHERE x < 9", "91"]);
    daemon.kill();
    damage(daemon.folder.path(), "t", b'm', 1);
    daemon.restart();
    assert!(
        daemon.log().contains("passed over a checkpoint table=t version=2.0"),
        "{}",
        daemon.log()
    );
    assert_eq!(daemon.metric("histune_damaged_records_total"), 1.0);
    for _ in 0..2 {
        let table = daemon.client().await.table("t", vec![]).await.unwrap();
        assert_eq!(
            (table.feedback_count, table.version.unwrap().to_string()),
            (2, "3.0".to_owned())
        );
        assert!(daemon.run(&["estimate", QUERY]).starts_with("299 rows"));
        daemon.crash();
    }

    // A damaged journal entry is lost alone.
    daemon.run(&["feedback", QUERY, "298"]);
    daemon.run(&["feedback", QUERY, "297"]);
    daemon.kill();
    damage(daemon.folder.path(), "t", b'j', 1);
    daemon.restart();
    assert!(daemon.run(&["estimate", QUERY]).starts_with("298 rows"));
}

#[test]
fn a_table_with_no_whole_checkpoint_is_named_and_the_others_are_served() {
    let mut daemon = with_tables(Daemon::start());
    daemon.kill();
    damage(daemon.folder.path(), "t", b'p', usize::MAX);
    daemon.restart();
    assert!(daemon.log().contains("cannot serve the table; load, import or drop it table=t"));
    assert!(refusal(daemon.attempt(&["estimate", QUERY])).contains("table t is damaged"));
    assert!(daemon.run(&["status"]).starts_with("t is damaged"));
    daemon.run(&["estimate", "SELECT * FROM u"]);
    daemon.run(&["load", "t", "t.csv"]);
    daemon.crash();
    assert!(daemon.run(&["estimate", "SELECT * FROM t"]).starts_with("10,000 rows"));
    assert_eq!(daemon.metric("histune_damaged_tables"), 0.0);
}

#[cfg(target_os = "linux")]
#[test]
fn a_failing_disk_refuses_writes_until_it_mends() {
    use rustix::process::{Pid, Resource, Rlimit, prlimit};
    writes_stop_and_resume(Daemon::start(), "File too large", |daemon, full| {
        let limit = Rlimit { current: full.then_some(4096), maximum: None };
        prlimit(Some(Pid::from_child(&daemon.process)), Resource::Fsize, limit).unwrap();
    });
}

#[cfg(debug_assertions)]
#[test]
fn a_panic_in_background_work_is_counted_and_contained() {
    let daemon =
        with_tables(Daemon::start_in(tempfile::tempdir().unwrap(), &["HISTUNE_TEST_PANIC=t"]));
    daemon.run(&["feedback", QUERY, "299"]);
    daemon.run(&["feedback", "SELECT * FROM u WHERE x < 5", "49"]);
    assert!(refusal(daemon.attempt(&["tune", "t"])).contains("a fault of its own"));
    assert_eq!(daemon.metric("histune_panics_total"), 1.0);
    crate::harness::eventually(|| daemon.log().contains("panicked at=\"src/engine/tuner.rs"));
    assert!(daemon.run(&["tune", "u"]).starts_with("tuned u"));
    daemon.run(&["feedback", QUERY, "298"]);
    assert!(daemon.run(&["estimate", QUERY]).starts_with("298 rows"));
}

#[tokio::test]
async fn a_refit_never_undoes_a_drop_a_reload_or_a_rollback() {
    let daemon = with_tables(Daemon::start());
    daemon.write("few.csv", pairs(700));
    let client = daemon.client().await;
    for (command, rows) in [
        (&["rollback", "t", "1"][..], Some(10_000.0)),
        (&["load", "t", "few.csv"], Some(700.0)),
        (&["drop", "t"], None),
    ] {
        let mut reports: Vec<_> = (0..1500).map(|n| pair_report("t", n)).collect();
        reports.push(proto::Report::new(QUERY, 77.0));
        // A stream of feedback is open throughout.
        let (sender, mut batches) = tokio::sync::mpsc::unbounded_channel();
        let batches = stream::poll_fn(move |context| batches.poll_recv(context));
        let mut acknowledgements =
            client.stub().stream_feedback(batches).await.unwrap().into_inner();
        sender.send(proto::FeedbackRequest { reports, ..Default::default() }).unwrap();
        acknowledgements.next().await.unwrap().unwrap();

        let refit = tokio::spawn({
            let client = client.clone();
            async move { client.tune(None).await }
        });
        tokio::time::sleep(std::time::Duration::from_millis(20)).await;
        daemon.run(command);
        refit.await.unwrap().unwrap();
        assert_eq!(client.table("t", vec![]).await.ok().map(|table| table.rows), rows);
        assert!(client.estimate(QUERY).await.ok().is_none_or(|estimate| estimate.rows != 77.0));

        sender
            .send(proto::FeedbackRequest {
                reports: vec![pair_report("t", 0)],
                ..Default::default()
            })
            .unwrap();
        let answer = acknowledgements.next().await.unwrap().unwrap();
        assert_eq!(
            (answer.accepted, answer.rejections.len()),
            if rows.is_some() { (1, 0) } else { (0, 1) }
        );
    }
}

#[tokio::test]
async fn clients_that_stall_vanish_or_never_read_hold_up_nobody() {
    let mut daemon = with_tables(Daemon::start());
    let (client, other) = (daemon.client().await, daemon.client().await);
    let batch = proto::BatchEstimateRequest { requests: vec![QUERY.into(); 200] };
    let _unread = client.stub().stream_estimates(stream::repeat(batch)).await.unwrap();
    let _silent = std::net::TcpStream::connect(&daemon.address).unwrap();

    // Stalled loads take every place for one, until their client goes.
    let load = |client: &histune::Client, stalls: usize| {
        let columns = vec![(&histune::Column::new("x", histune::ColumnType::Int)).into()];
        let (client, start) = (
            client.clone(),
            proto::load_table_request::Start { table: "t".into(), columns, ..Default::default() },
        );
        async move { client.load::<histune::Error>(start, stream::pending().take(stalls)).await }
    };
    let stalling = daemon.client().await;
    let (refused, _, stalled) =
        futures_util::future::select_all((0..17).map(|_| Box::pin(load(&stalling, 1)))).await;
    assert_eq!(refused.unwrap_err().kind(), ErrorKind::Exhausted);
    assert_eq!(other.feedback(vec![proto::Report::new(QUERY, 299.0)]).await.unwrap().accepted, 1);
    assert_eq!(other.estimate(QUERY).await.unwrap().rows, 299.0);
    drop((stalled, stalling));
    assert_eq!(other.table("t", vec![]).await.unwrap().rows, 10_000.0);
    assert!(tokio::task::spawn_blocking(move || daemon.terminate().success()).await.unwrap());
}

/// Otherwise the daemon would hang up on a command that a slow pipe feeds.
#[test]
fn a_command_answers_pings_while_it_waits_for_its_input() {
    const EMPTY_SETTINGS: &[u8] = b"\0\0\0\x04\0\0\0\0\0";
    let ping = |flags: u8| [b"\0\0\x08\x06", &[flags][..], b"\0\0\0\0", b"anybody?"].concat();
    let mock = std::net::TcpListener::bind("127.0.0.1:0").unwrap();
    let folder = tempfile::tempdir().unwrap();
    let mut load = histune(folder.path())
        .args(["load", "t", "-", "--server", &mock.local_addr().unwrap().to_string()])
        .stdin(Stdio::piped())
        .spawn()
        .unwrap();
    let (mut socket, _) = mock.accept().unwrap();
    // This is more than a pipe holds, so the command is reading by the end of it.
    load.stdin.as_ref().unwrap().write_all(pairs(100_000).as_bytes()).unwrap();
    socket.write_all(&[EMPTY_SETTINGS, &ping(0)].concat()).unwrap();

    socket.set_read_timeout(Some(std::time::Duration::from_secs(60))).unwrap();
    let (mut heard, mut byte) = (Vec::new(), [0]);
    while !heard.ends_with(&ping(1)) && socket.read_exact(&mut byte).is_ok() {
        heard.extend(byte);
    }
    load.kill().unwrap();
    load.wait().unwrap();
    assert!(heard.ends_with(&ping(1)));
}

fn same_answers(one: &Daemon, other: &Daemon) {
    for sql in [
        QUERY,
        "SELECT * FROM t WHERE x > 333 AND y < 50",
        "SELECT * FROM t JOIN u USING (x) WHERE t.y < 5",
    ] {
        let [ours, theirs] = [one, other].map(|daemon| {
            daemon.run(&["estimate", sql]).split("; version").next().unwrap().to_owned()
        });
        assert_eq!(ours, theirs);
    }
}

#[tokio::test]
async fn an_export_moves_all_that_was_learnt() {
    let (from, mut to) = (with_tables(Daemon::start()), Daemon::start());
    from.client().await.feedback((0..150).map(|n| pair_report("t", n)).collect()).await.unwrap();
    from.run(&["feedback", "SELECT * FROM t JOIN u USING (x) WHERE t.y < 5", "4321"]);
    let file = to.folder.path().join("all.histune");
    from.run(&["export", file.to_str().unwrap()]);
    let whole = std::fs::read(file).unwrap();
    to.write("short.histune", &whole[..whole.len() - 8]);
    assert!(refusal(to.attempt(&["import", "short.histune"])).contains("cut short"));
    to.write("twice.histune", whole.repeat(2));
    assert!(refusal(to.attempt(&["import", "twice.histune"])).contains("past its end"));
    assert!(refusal(to.attempt(&["export", "all.histune"])).contains("was not replaced"));
    let at = whole.len() - 99;
    to.write("flipped.histune", [&whole[..at], &[!whole[at]], &whole[at + 1..]].concat());
    assert!(refusal(to.attempt(&["import", "flipped.histune"])).contains("checksum"));
    assert!(to.run(&["status"]).starts_with("no tables"));

    to.run(&["import", "all.histune"]);
    to.crash();
    same_answers(&from, &to);
    assert_eq!(to.metric("histune_feedback_total{table=\"t\"}"), 151.0);
}

/// Run it with `cargo test --release --test daemon five_million -- --ignored --nocapture`.
#[tokio::test]
#[ignore = "it takes minutes"]
async fn five_million_reports_level_off() {
    let daemon = with_tables(Daemon::start());
    let (client, began, mut sizes) = (daemon.client().await, std::time::Instant::now(), Vec::new());
    for tenth in 0..10 {
        let mut most = [0.0_f64; 2];
        for first in (tenth * 500_000..(tenth + 1) * 500_000).step_by(25_000) {
            client
                .feedback((first..first + 25_000).map(|n| pair_report("t", n)).collect())
                .await
                .unwrap();
            most = [
                most[0].max(daemon.resident_mib()),
                most[1].max(daemon.metric("histune_disk_bytes") / f64::from(1 << 20)),
            ];
        }
        println!(
            "{} reports in {:.0?}: at most {:.0} MiB resident and {:.0} MiB on disk",
            (tenth + 1) * 500_000,
            began.elapsed(),
            most[0],
            most[1]
        );
        sizes.push(most);
    }
    for at in [0, 1] {
        let [early, late] = [&sizes[..5], &sizes[5..]]
            .map(|half| half.iter().map(|size| size[at]).fold(0.0, f64::max));
        assert!(late < 1.3 * early, "{late} after {early}");
    }
}
