//! The files in `config/`, against a real Prometheus that scrapes a live daemon.

use std::process::{Command, Stdio};

use percent_encoding::{NON_ALPHANUMERIC, utf8_percent_encode};
use serde_json::Value;

use crate::harness::{Daemon, Running, eventually, get, pair_report, pairs};
use crate::nats::free_port;
use crate::output;

#[tokio::test]
async fn every_panel_has_data_and_promtool_passes() {
    let daemon = Daemon::start();
    daemon.write("t.csv", pairs(10_000));
    daemon.run(&["load", "t", "t.csv"]);
    let (client, folder) = (daemon.client().await, daemon.folder.path());
    let work = || {
        daemon.run(&["estimate", "SELECT * FROM t WHERE x < 5"]);
        daemon.run(&["feedback", "SELECT * FROM t WHERE x < 5", "50"]);
        daemon.run(&["tune"]);
        daemon.attempt(&["estimate", "SELECT * FROM nowhere"]);
    };
    client.feedback((0..100).map(|n| pair_report("t", n)).collect()).await.unwrap();
    work();

    daemon.write("metrics", daemon.metrics().split_once("\r\n\r\n").unwrap().1);
    output(
        Command::new("promtool")
            .args(["check", "metrics"])
            .stdin(std::fs::File::open(folder.join("metrics")).unwrap()),
    );
    output(Command::new("promtool").args(["check", "config", "config/prometheus.yml"]));
    output(Command::new("promtool").args(["test", "rules", "tests/services/alerts.yml"]));

    let config = std::fs::read_to_string("config/prometheus.yml").unwrap();
    daemon.write(
        "prometheus.yml",
        config.replace("127.0.0.1:7434", &daemon.http).replace("15s", "500ms"),
    );
    std::fs::copy("config/alerts.yml", folder.join("alerts.yml")).unwrap();
    let (address, mut prometheus) =
        (format!("127.0.0.1:{}", free_port()), Command::new("prometheus"));
    prometheus.args([
        "--config.file=prometheus.yml",
        "--storage.tsdb.path=tsdb",
        "--web.listen-address",
        &address,
    ]);
    let _running = Running(prometheus.current_dir(folder).stderr(Stdio::null()).spawn().unwrap());
    eventually(|| std::net::TcpStream::connect(&address).is_ok());

    let dashboard: Value =
        serde_json::from_str(&std::fs::read_to_string("config/grafana.json").unwrap()).unwrap();
    let targets = dashboard["panels"]
        .as_array()
        .unwrap()
        .iter()
        .flat_map(|panel| panel["targets"].as_array().unwrap());
    for query in targets.map(|target| {
        target["expr"].as_str().unwrap().replace("$__rate_interval", "1m").replace("$table", ".*")
    }) {
        println!("{query}");
        eventually(|| {
            work();
            let answer = get(
                &address,
                &format!("/api/v1/query?query={}", utf8_percent_encode(&query, NON_ALPHANUMERIC)),
                "",
            );
            let answer: Value =
                serde_json::from_str(answer.split_once("\r\n\r\n").unwrap().1).unwrap_or_default();
            answer["data"]["result"][0]["value"][1].as_str().is_some_and(|value| value != "NaN")
        });
    }
}
