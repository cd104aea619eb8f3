//! Expressions reach the daemon from the planner and from the log, with their session's time and zone.

use crate::harness::eventually;
use crate::planning::{assert_better, assert_no_worse, reports, start};
use crate::server::Postgres;
use crate::{AUTO_EXPLAIN, LOGGED};

const EVENTS: &str = "
    CREATE TABLE events AS SELECT n AS id, n / 100 AS batch,
        jsonb_build_object('kind', 'k' || n % 4, 'text', repeat('x', n % 3 * 400)) AS body, ARRAY[n % 5, n % 5 + 1] AS tags,
        timestamptz '2025-01-01 00:00+00' + n * interval '1 minute' AS at, timestamp '2025-01-01' + n * interval '1 minute' AS local,
        now() - n * interval '1 hour' + interval '30 minutes' AS recent
    FROM generate_series(1, 20000) n; ANALYZE";

#[test]
fn the_planner_gains_from_expressions_in_any_zone() {
    let (server, daemon) = start(EVENTS, &[]);
    let tokyo = "SET timezone = 'Asia/Tokyo'";
    let from = |condition: &str| format!("SELECT * FROM events WHERE {condition}");
    for condition in [
        "body ->> 'kind' = 'k1'",
        "body['kind'] = '\"k1\"'",
        "tags[1] = 2",
        "tags @> '{2}' AND tags && '{3}' AND 2 = ANY (tags) AND tags <@ '{2,3}'",
        "date_trunc('day', at) = '2025-01-01'",
        "date_trunc('day', local) = '2025-01-01'",
        "at::date = '2025-01-01'",
        "extract(dow FROM at AT TIME ZONE 'America/Lima') = 2",
        "(batch, id) > (199, 19990) AND batch % 2 = 1",
        "date_trunc('year', recent) = date_trunc('year', now() - interval '1 year')",
        "recent::date BETWEEN current_date - 60 AND current_date - 11",
        "CASE WHEN id % 2 = 0 THEN batch END IS NULL",
    ] {
        assert_better(&server, tokyo, &from(condition));
    }
    assert_no_worse(&server, tokyo, &from("body @? '$.kind' AND id < 900"));

    server.run(&format!("{tokyo}; SET histune.mode = learn; SELECT count(*) FROM events WHERE at::date = '2025-01-01'"));
    eventually(|| reports(&daemon, "events") > 0.0);
    let same =
        daemon.json(&["estimate", &from("at >= '2024-12-31 15:00' AND at < '2025-01-01 15:00'")]);
    assert_eq!((same["rows"].as_f64(), same["basis"].as_str()), (Some(899.0), Some("observed")));
}

#[test]
fn a_log_teaches_expressions_unless_they_depend_on_a_zone_that_it_does_not_show() {
    let (server, daemon) = (Postgres::start(AUTO_EXPLAIN), crate::harness::Daemon::start());
    server.run(EVENTS);
    daemon.run(&["postgres", "import", &server.dsn()]);
    let taught = [
        "body ->> 'kind' = 'k1'",
        "date_trunc('day', local) = '2025-01-02'",
        "(at AT TIME ZONE 'Asia/Tokyo')::date = '2025-01-02'",
        "recent > now() - interval '10 hours'",
    ];
    let zoned = [
        "date_trunc('day', at) = '2025-01-02'",
        "extract(hour FROM at) = 3",
        "local > current_date",
    ];
    let queries =
        taught.iter().chain(&zoned).map(|it| format!("SELECT count(*) FROM events WHERE {it};"));
    server.run(&format!("{LOGGED} SET timezone = 'America/Lima'; {}", String::from_iter(queries)));
    let totals =
        daemon.json(&["postgres", "follow", "--once", server.path("server.log").to_str().unwrap()]);
    assert_eq!(totals["exact"], taught.len(), "{totals}");
    assert_eq!(
        totals["skipped"]["depends on the time zone of its session"],
        zoned.len(),
        "{totals}"
    );
    for condition in &taught[..3] {
        assert_eq!(
            daemon.json(&["estimate", &format!("SELECT * FROM events WHERE {condition}")])["basis"],
            "observed"
        );
    }
}
