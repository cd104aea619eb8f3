//! Starts the built daemon on loopback, and runs the command line against it.

use std::io::{BufRead, BufReader, Read, Write};
use std::net::TcpStream;
use std::path::Path;
use std::process::{Child, Command, ExitStatus, Output, Stdio};

use histune::Client;
use tempfile::TempDir;

pub struct Daemon {
    pub folder: TempDir,
    process: Child,
    pub address: String,
    http: String,
}

/// The program, in `folder` and with none of the caller's settings.
pub fn histune(folder: &Path) -> Command {
    let mut command = Command::new(env!("CARGO_BIN_EXE_histune"));
    for (name, _) in std::env::vars().filter(|(name, _)| name.starts_with("HISTUNE_")) {
        command.env_remove(name);
    }
    command.current_dir(folder);
    command
}

pub const ANY_PORTS: [&str; 4] = ["--listen", "127.0.0.1:0", "--http-listen", "127.0.0.1:0"];

fn spawn(folder: &Path, ports: [&str; 4]) -> (Child, String, String) {
    let mut process =
        histune(folder).arg("serve").args(ports).stderr(Stdio::piped()).spawn().unwrap();
    let mut log = BufReader::new(process.stderr.take().unwrap()).lines().map_while(Result::ok);
    let line = log.next().unwrap();
    let field =
        |name| line.split(' ').find_map(|word| word.strip_prefix(name)).expect(&line).to_owned();
    std::thread::spawn(move || log.for_each(drop));
    (process, field("grpc="), field("http="))
}

impl Daemon {
    pub fn start() -> Self {
        let folder = tempfile::tempdir().unwrap();
        let (process, address, http) = spawn(folder.path(), ANY_PORTS);
        Self { folder, process, address, http }
    }

    /// `kill -9`, and a new daemon on the same store and gRPC port.
    pub fn crash(&mut self) {
        self.process.kill().unwrap();
        self.process.wait().unwrap();
        self.restart();
    }

    pub fn terminate(&mut self) -> ExitStatus {
        let sent =
            Command::new("sh").arg("-c").arg(format!("kill -TERM {}", self.process.id())).status();
        assert!(sent.unwrap().success());
        self.process.wait().unwrap()
    }

    pub fn restart(&mut self) {
        let ports = ["--listen", &self.address, "--http-listen", "127.0.0.1:0"];
        (self.process, self.address, self.http) = spawn(self.folder.path(), ports);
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

    pub async fn client(&self) -> Client {
        Client::connect(&self.address).await.unwrap()
    }

    pub fn metrics(&self) -> String {
        let mut socket = TcpStream::connect(&self.http).unwrap();
        write!(socket, "GET /metrics HTTP/1.0\r\nHost: {}\r\n\r\n", self.http).unwrap();
        let mut response = String::new();
        socket.read_to_string(&mut response).unwrap();
        response
    }

    /// The value of one series, written as the exporter writes it.
    #[track_caller]
    pub fn metric(&self, series: &str) -> f64 {
        let metrics = self.metrics();
        let value = metrics.lines().find_map(|line| line.strip_prefix(series)?.strip_prefix(' '));
        value.unwrap_or_else(|| panic!("no {series} in\n{metrics}")).parse().unwrap()
    }
}

impl Drop for Daemon {
    fn drop(&mut self) {
        self.process.kill().ok();
        self.process.wait().ok();
    }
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
