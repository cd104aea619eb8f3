//! The dashboard, as headless Chromium builds it.

use std::process::Command;

use crate::harness::{Daemon, pair_report, pairs};
use crate::output;

fn page(daemon: &Daemon, path: &str) -> String {
    let mut chromium = Command::new("chromium");
    chromium.args([
        "--headless",
        "--disable-gpu",
        "--disable-quic",
        "--no-first-run",
        "--disable-background-networking",
        "--disable-component-update",
        "--disable-sync",
    ]);
    // It will not start as root with its sandbox.
    chromium.args(rustix::process::geteuid().is_root().then_some("--no-sandbox"));
    chromium.arg(format!("--user-data-dir={}", daemon.folder.path().join("browser").display()));
    output(chromium.arg("--dump-dom").arg(format!("http://{}{path}", daemon.http)))
}

#[tokio::test]
async fn the_pages_draw_everything_and_keep_users_text_as_text() {
    let daemon = Daemon::start();
    daemon.write("t.csv", pairs(10_000));
    daemon.write("odd.csv", "<img id=a>,n\n</text></svg><img id=b>,1\n");
    daemon.run(&["load", "t", "t.csv"]);
    daemon.run(&["load", "<img id=c>/?", "odd.csv"]);
    daemon.client().await.feedback((0..150).map(|n| pair_report("t", n)).collect()).await.unwrap();
    daemon.run(&["tune"]);

    let join = histune::proto::Report::new(
        "SELECT * FROM t a JOIN t b USING (x) WHERE a.y < 5",
        900_000.0,
    );
    let statement = histune::proto::Statement {
        text: "SELECT <img id=e>".into(),
        table: "t".into(),
        runs: 2,
        seconds: 3.0,
        ..Default::default()
    };
    let batch = histune::proto::FeedbackRequest {
        reports: vec![join],
        statements: vec![statement],
        ..Default::default()
    };
    daemon.client().await.feedback_batches(vec![batch]).await.unwrap();

    let links = |page: &str| {
        let all = page.split("href=\"").filter_map(|rest| rest.split('"').next());
        all.filter(|link| link.starts_with("/tables/")).map(String::from).collect::<Vec<_>>()
    };
    let list = page(&daemon, "/?sort=table");
    let tables = links(&list);
    assert_eq!(links(&page(&daemon, "/?search=IMG")), tables[..1]);
    assert_eq!(links(&page(&daemon, "/?sort=table&reverse=true"))[0], tables[1]);
    let odd = page(&daemon, &format!("{}?sql=%3C/textarea%3E%3Cimg%20id=d%3E", tables[0]));
    assert!(
        odd.contains("<h1>&lt;img id=c&gt;/?</h1>") && odd.contains("cannot parse the SQL"),
        "{odd}"
    );
    assert!(!odd.contains(">learnt"), "{odd}");

    let table = page(&daemon, &format!("{}?sql=SELECT+*+FROM+t+WHERE+x+%3C+5", tables[1]));
    assert_eq!((table.matches("<svg").count(), table.matches("<circle").count()), (4, 151));
    assert!(
        table.contains("<strong>50 rows</strong>")
            && table.contains("<td>tuned</td>")
            && table.contains("UTC, from"),
        "{table}"
    );
    let paged = page(&daemon, &format!("{}?from_shape=1", tables[1]));
    assert!(
        paged.contains("from_shape=0#list\">Previous") && paged.matches("<svg").count() == 4,
        "{paged}"
    );
    let joins = page(&daemon, "/joins");
    let join = page(&daemon, &links(&joins)[0]);
    assert!(join.contains("<dd class=\"bad\">poor") && join.contains("statistical view"), "{join}");
    let statements = page(&daemon, "/statements?search=%3Cimg");
    assert!(statements.contains("SELECT &lt;img id=e&gt;"), "{statements}");
    for page in [list, odd, table, joins, join, statements.replace("value=\"<img\"", "")] {
        assert!(
            !page.contains("<img") && !page.contains("<script") && !page.contains(" src="),
            "{page}"
        );
    }
}
