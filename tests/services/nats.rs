//! Starts real NATS servers on loopback, and daemons that join them.

use std::net::{TcpListener, TcpStream};
use std::process::{Child, Command};

use itertools::Itertools;
use tempfile::TempDir;

use crate::harness::{Daemon, eventually};

pub struct Nats {
    pub folder: TempDir,
    pub ports: Vec<u16>,
    processes: Vec<Child>,
}

pub fn free_port() -> u16 {
    TcpListener::bind("127.0.0.1:0").unwrap().local_addr().unwrap().port()
}

impl Nats {
    /// Each server's config file also gets the lines of `config`.
    pub fn start(servers: usize, config: &str) -> Self {
        Self::start_with(servers, "", config)
    }

    /// One server, with these `limits` of JetStream's.
    pub fn limited(limits: &str, config: &str) -> Self {
        Self::start_with(1, limits, config)
    }

    fn start_with(servers: usize, limits: &str, config: &str) -> Self {
        let all = std::iter::repeat_with(free_port).unique().take(2 * servers).collect_vec();
        let (folder, (ports, peers)) = (tempfile::tempdir().unwrap(), all.split_at(servers));
        let routes = peers.iter().map(|port| format!("nats://127.0.0.1:{port}")).join(",");
        for (at, (port, peer)) in ports.iter().zip(peers).enumerate() {
            let mut text = format!(
                "server_name: n{at}\nlisten: 127.0.0.1:{port}\njetstream {{ store_dir: n{at}, limits {{ {limits} }} }}\n{config}\n"
            );
            if servers > 1 {
                text += &format!(
                    "cluster {{ name: test, listen: 127.0.0.1:{peer}, routes: [{routes}] }}\n"
                );
            }
            std::fs::write(folder.path().join(format!("n{at}.conf")), text).unwrap();
        }
        let mut nats = Self { folder, ports: ports.into(), processes: Vec::new() };
        nats.processes = (0..servers).map(|at| nats.spawn(at)).collect();
        nats
    }

    fn spawn(&self, at: usize) -> Child {
        let mut command = Command::new("nats-server");
        command.args(["-c", &format!("n{at}.conf"), "-l", "log"]).current_dir(&self.folder);
        let process = command.spawn().expect("nats-server is installed");
        eventually(|| TcpStream::connect(("127.0.0.1", self.ports[at])).is_ok());
        process
    }

    pub fn urls(&self) -> String {
        self.ports.iter().map(|port| format!("nats://127.0.0.1:{port}")).join(",")
    }

    pub fn kill(&mut self, at: usize) {
        self.processes[at].kill().ok();
        self.processes[at].wait().ok();
    }

    pub fn restart(&mut self, at: usize) {
        self.processes[at] = self.spawn(at);
    }

    /// A daemon with an empty store, which may have yet to catch up.
    pub fn join(&self, config: &str) -> Daemon {
        Daemon::configured(&format!("nats = {:?}\n{config}", self.urls()))
    }

    /// Daemons that have each seen all of their leases.
    pub fn nodes<const N: usize>(&self, config: &str) -> [Daemon; N] {
        let nodes = [(); N].map(|()| self.join(config));
        eventually(|| nodes.iter().all(|node| node.metric("histune_cluster_nodes") == N as f64));
        nodes
    }

    pub async fn jetstream(&self) -> async_nats::jetstream::Context {
        let address = format!("127.0.0.1:{}", self.ports[0]);
        async_nats::jetstream::new(async_nats::connect(address).await.unwrap())
    }

    pub async fn stream(&self, name: &str) -> async_nats::jetstream::stream::Info {
        self.jetstream().await.get_stream(name).await.unwrap().cached_info().clone()
    }
}

impl Drop for Nats {
    fn drop(&mut self) {
        (0..self.processes.len()).for_each(|at| self.kill(at));
        if std::thread::panicking() {
            eprintln!(
                "{}",
                std::fs::read_to_string(self.folder.path().join("log")).unwrap_or_default()
            );
        }
    }
}
