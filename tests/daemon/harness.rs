//! Starts the built daemon on loopback, and runs the command line against it.

use std::io::{BufRead, BufReader, Read, Write};
use std::net::TcpStream;
use std::path::Path;
use std::process::{Child, Command, ExitStatus, Output, Stdio};
use std::sync::{Arc, Mutex};

use histune::Client;
use rcgen::{BasicConstraints, CertificateParams, CertifiedIssuer, IsCa, KeyPair};
use tempfile::TempDir;

pub struct Daemon {
    pub folder: TempDir,
    pub process: Child,
    pub address: String,
    pub http: String,
    /// Further arguments of `serve`, `NAME=value` for its environment, or a `ulimit` to run before it.
    pub options: Vec<String>,
    log: Arc<Mutex<String>>,
}

const HISTUNE: &str = env!("CARGO_BIN_EXE_histune");

/// The program, in `folder` and with none of the caller's settings.
pub fn histune(folder: &Path) -> Command {
    isolated(HISTUNE, folder)
}

fn isolated(program: &str, folder: &Path) -> Command {
    let mut command = Command::new(program);
    for (name, _) in std::env::vars().filter(|(name, _)| name.starts_with("HISTUNE_")) {
        command.env_remove(name);
    }
    command.current_dir(folder);
    command
}

pub const ANY_PORTS: [&str; 4] = ["--listen", "127.0.0.1:0", "--http-listen", "127.0.0.1:0"];

fn spawn(
    folder: &Path,
    address: &str,
    options: &[String],
    log: &Arc<Mutex<String>>,
) -> (Child, String, String) {
    let (limits, options): (Vec<_>, Vec<_>) =
        options.iter().partition(|it| it.starts_with("ulimit "));
    let mut command = histune(folder);
    if let [limit] = limits[..] {
        command = isolated("sh", folder);
        command.args(["-c", &format!("{limit} && exec \"$0\" \"$@\""), HISTUNE]);
    }
    command.args(["serve", "--listen", address, "--http-listen", "127.0.0.1:0"]);
    for option in options {
        match option.split_once('=').filter(|_| option.starts_with("HISTUNE_")) {
            Some((name, value)) => command.env(name, value),
            None => command.arg(option),
        };
    }
    let mut process = command.stderr(Stdio::piped()).spawn().unwrap();
    let (lines, kept) = (BufReader::new(process.stderr.take().unwrap()).lines(), log.clone());
    let mut lines = lines
        .map_while(Result::ok)
        .inspect(move |line| *kept.lock().unwrap() += &format!("{line}\n"));
    let line = lines
        .find(|line| line.contains(" serving "))
        .unwrap_or_else(|| panic!("{}", log.lock().unwrap()));
    let field = |name| line.split(' ').find_map(|word| word.strip_prefix(name)).unwrap().to_owned();
    std::thread::spawn(move || lines.for_each(drop));
    (process, field("grpc="), field("http="))
}

impl Daemon {
    pub fn start() -> Self {
        Self::start_in(tempfile::tempdir().unwrap(), &[])
    }

    pub fn start_in(folder: TempDir, options: &[&str]) -> Self {
        let (options, log) =
            (options.iter().map(ToString::to_string).collect::<Vec<_>>(), Arc::default());
        let (process, address, http) = spawn(folder.path(), "127.0.0.1:0", &options, &log);
        Self { folder, process, address, http, options, log }
    }

    /// Starts it with these lines in its config file.
    pub fn configured(config: &str) -> Self {
        let folder = tempfile::tempdir().unwrap();
        std::fs::write(folder.path().join("histune.toml"), config).unwrap();
        Self::start_in(folder, &["--config", "histune.toml"])
    }

    pub fn kill(&mut self) {
        self.process.kill().unwrap();
        self.process.wait().unwrap();
    }

    /// `kill -9`, and a new daemon on the same store and gRPC port.
    pub fn crash(&mut self) {
        self.kill();
        self.restart();
    }

    pub fn signal(&self, name: &str) {
        let sent = Command::new("sh")
            .arg("-c")
            .arg(format!("kill -{name} {}", self.process.id()))
            .status();
        assert!(sent.unwrap().success());
    }

    pub fn terminate(&mut self) -> ExitStatus {
        self.signal("TERM");
        self.process.wait().unwrap()
    }

    pub fn restart(&mut self) {
        (self.process, self.address, self.http) =
            spawn(self.folder.path(), &self.address, &self.options, &self.log);
    }

    pub fn log(&self) -> String {
        self.log.lock().unwrap().clone()
    }

    pub fn write(&self, name: &str, contents: impl AsRef<[u8]>) {
        std::fs::write(self.folder.path().join(name), contents).unwrap();
    }

    pub fn attempt(&self, arguments: &[&str]) -> Output {
        histune(self.folder.path())
            .env("HISTUNE_SERVER", &self.address)
            .args(arguments)
            .output()
            .unwrap()
    }

    #[track_caller]
    pub fn run(&self, arguments: &[&str]) -> String {
        let output = self.attempt(arguments);
        assert!(
            output.status.success(),
            "{arguments:?}: {}",
            String::from_utf8_lossy(&output.stderr)
        );
        String::from_utf8(output.stdout).unwrap()
    }

    #[track_caller]
    pub fn json(&self, arguments: &[&str]) -> serde_json::Value {
        serde_json::from_str(&self.run(&[arguments, &["--format", "json"]].concat())).unwrap()
    }

    pub async fn client(&self) -> Client {
        Client::connect(&self.address).await.unwrap()
    }

    pub fn metrics(&self) -> String {
        get(&self.http, "/metrics", "")
    }

    /// The value of one series, written as the exporter writes it.
    #[track_caller]
    pub fn metric(&self, series: &str) -> f64 {
        let metrics = self.metrics();
        let value = metrics.lines().find_map(|line| line.strip_prefix(series)?.strip_prefix(' '));
        value.unwrap_or_else(|| panic!("no {series} in\n{metrics}")).parse().unwrap()
    }

    /// The memory that the process holds, on Linux.
    pub fn resident_mib(&self) -> f64 {
        let status =
            std::fs::read_to_string(format!("/proc/{}/status", self.process.id())).unwrap();
        let line = status.lines().find_map(|line| line.strip_prefix("VmRSS:")).unwrap();
        line.trim_end_matches("kB").trim().parse::<f64>().unwrap() / 1024.0
    }
}

impl Drop for Daemon {
    fn drop(&mut self) {
        self.process.kill().ok();
        self.process.wait().ok();
        if std::thread::panicking() {
            eprintln!("{}", self.log());
        }
    }
}

/// Another process, which ends with its test.
#[allow(dead_code, reason = "only the tests against other programs start any")]
pub struct Running(pub Child);

impl Drop for Running {
    fn drop(&mut self) {
        self.0.kill().ok();
        self.0.wait().ok();
    }
}

/// The whole response to a GET. Each of the `headers` ends in CRLF, and they come before the usual Host.
pub fn get(address: &str, path: &str, headers: &str) -> String {
    let (mut socket, mut response) = (TcpStream::connect(address).unwrap(), Vec::new());
    socket
        .write_all(format!("GET {path} HTTP/1.0\r\n{headers}Host: {address}\r\n\r\n").as_bytes())
        .unwrap();
    socket.read_to_end(&mut response).ok();
    String::from_utf8_lossy(&response).into_owned()
}

/// Waits for something that happens in the background.
#[track_caller]
pub fn eventually(mut holds: impl FnMut() -> bool) {
    let mut tries = 0..1200;
    while !holds() {
        assert!(tries.next().is_some(), "it did not happen within a minute");
        std::thread::sleep(std::time::Duration::from_millis(50));
    }
}

/// The message of a command that must fail.
#[track_caller]
pub fn refusal(output: Output) -> String {
    assert_eq!(output.status.code(), Some(1));
    String::from_utf8(output.stderr).unwrap()
}

/// A profile of 10,000 rows, whose column `x` runs from 0 to 999.
pub const BLIND: &str = r#"{"name": "t", "rows": 10000, "columns": [{"name": "x", "type": "int", "low": 0, "high": 999}]}"#;

/// CSV of one column.
pub fn column(name: &str, values: impl Iterator<Item = i64>) -> String {
    values.fold(format!("{name}\n"), |text, n| text + &n.to_string() + "\n")
}

/// CSV of two columns, `x` and `y`, of which the second follows the first.
pub fn pairs(rows: i64) -> String {
    (0..rows)
        .fold("x,y\n".to_owned(), |text, n| text + &format!("{},{}\n", n % 1000, n % 1000 / 10))
}

/// A query on a table of [`pairs`] that has 10,000 rows, and its count. Few are alike.
pub fn pair_report(table: &str, n: u64) -> histune::proto::Report {
    let (low, high) = (n * 7919 % 900, n / 900 % 100 + 1);
    let sql =
        format!("SELECT * FROM {table} WHERE x >= {low} AND y < {high} AND x <> {}", 1000 + n);
    histune::proto::Report::new(sql, 10.0 * (10 * high).saturating_sub(low) as f64)
}

pub const QUERY: &str = "SELECT * FROM t WHERE x < 50 AND y < 3";

/// Loads tables `t` and `u` of [`pairs`].
pub fn with_tables(daemon: Daemon) -> Daemon {
    daemon.write("t.csv", pairs(10_000));
    daemon.run(&["load", "t", "t.csv"]);
    daemon.run(&["load", "u", "t.csv"]);
    daemon
}

/// Has a daemon's disk refuse writes and then take them again, by way of `set_full`.
pub fn writes_stop_and_resume(mut daemon: Daemon, cause: &str, set_full: impl Fn(&Daemon, bool)) {
    daemon = with_tables(daemon);
    let report = |daemon: &Daemon, n: u32| {
        daemon.attempt(&["feedback", &format!("{QUERY} AND x <> {n}"), "290"])
    };
    set_full(&daemon, true);
    // The file may have some room left in it.
    let taken = (0..500).position(|n| !report(&daemon, n).status.success()).unwrap();
    for refused in [report(&daemon, 900), daemon.attempt(&["load", "v", "t.csv"])].map(refusal) {
        assert!(refused.contains(cause), "{refused}");
    }
    assert!(daemon.run(&["estimate", "SELECT * FROM u"]).starts_with("10,000 rows"));
    eventually(|| daemon.metric("histune_store_failing") == 1.0);

    set_full(&daemon, false);
    assert!(report(&daemon, 901).status.success(), "{}", daemon.log());
    eventually(|| daemon.metric("histune_store_failing") == 0.0);
    for _ in 0..2 {
        assert_eq!(daemon.metric("histune_feedback_total{table=\"t\"}"), taken as f64 + 1.0);
        daemon.crash();
    }
}

/// A new authority's certificate, and a certificate and a key that it has signed for localhost.
pub fn certificates() -> [String; 3] {
    let mut authority = CertificateParams::default();
    authority.is_ca = IsCa::Ca(BasicConstraints::Unconstrained);
    let authority = CertifiedIssuer::self_signed(authority, KeyPair::generate().unwrap()).unwrap();
    let (key, own) =
        (KeyPair::generate().unwrap(), CertificateParams::new(["127.0.0.1".to_owned()]).unwrap());
    [authority.pem(), own.signed_by(&key, &authority).unwrap().pem(), key.serialize_pem()]
}

/// Flips a bit in each value of a table under a tag, from the last so many.
pub fn damage(folder: &Path, table: &str, tag: u8, last: usize) {
    let db = sled::open(folder.join("histune-data/sled")).unwrap();
    for (key, value) in db
        .scan_prefix([&[tag, 1, table.len() as u8], table.as_bytes()].concat())
        .rev()
        .take(last)
        .map(Result::unwrap)
        .collect::<Vec<_>>()
    {
        db.insert(key, [&[value[0] ^ 1], &value[1..]].concat()).unwrap();
    }
    db.flush().unwrap();
}
