//! A PostgreSQL server of its own, on loopback and in a temporary folder.

use std::io::Write;
use std::net::TcpListener;
use std::path::{Path, PathBuf};
use std::process::{Command, Output, Stdio};

use tempfile::TempDir;

pub struct Postgres {
    folder: TempDir,
    pub port: u16,
}

#[track_caller]
pub fn succeeded(output: Output) -> String {
    assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
    String::from_utf8(output.stdout).unwrap()
}

/// One of PostgreSQL's programs, with none of the caller's settings.
fn program(name: &str) -> Command {
    let found =
        Command::new("pg_config").arg("--bindir").output().expect("PostgreSQL is installed");
    let path = Path::new(succeeded(found).trim()).join(name);
    // The server refuses to run as root.
    let as_root = succeeded(Command::new("id").arg("-u").output().unwrap()).trim() == "0";
    let mut command = Command::new(&path);
    if as_root && matches!(name, "initdb" | "pg_ctl") {
        command = Command::new("runuser");
        command.args(["-u", "postgres", "--"]).arg(path);
    }
    for (name, _) in std::env::vars().filter(|(name, _)| name.starts_with("PG")) {
        command.env_remove(name);
    }
    command.current_dir("/");
    command
}

impl Postgres {
    pub fn start(settings: &str) -> Self {
        let port = TcpListener::bind("127.0.0.1:0").unwrap().local_addr().unwrap().port();
        let server = Self { folder: tempfile::tempdir().unwrap(), port };
        succeeded(Command::new("chmod").arg("777").arg(server.folder.path()).output().unwrap());
        let options =
            ["--username=postgres", "--auth=trust", "--no-sync", "--no-locale", "--encoding=UTF8"];
        succeeded(program("initdb").args(options).arg(server.path("")).output().unwrap());
        server.configure(&format!(
            "listen_addresses = '127.0.0.1'\nport = {port}\nunix_socket_directories = ''\nautovacuum = off\n{settings}"
        ));
        server.control("start");
        server
    }

    /// A path in the data directory.
    pub fn path(&self, name: &str) -> PathBuf {
        self.folder.path().join("data").join(name)
    }

    /// Puts a file in the data directory that only the server can read.
    pub fn write(&self, name: &str, contents: impl AsRef<[u8]>) {
        std::fs::write(self.path(name), contents).unwrap();
        for tool in ["chown", "chmod"] {
            let like = format!("--reference={}", self.path("PG_VERSION").display());
            succeeded(Command::new(tool).arg(like).arg(self.path(name)).output().unwrap());
        }
    }

    pub fn configure(&self, settings: &str) {
        let mut file =
            std::fs::File::options().append(true).open(self.path("postgresql.conf")).unwrap();
        writeln!(file, "{settings}").unwrap();
    }

    /// Restarts the server with the extension that `integrations/postgres/install` has built.
    pub fn load_extension(&self, daemon: &str) {
        let built = Path::new(env!("CARGO_MANIFEST_DIR"))
            .join("integrations/postgres/target/release/libhistune_postgres.so");
        self.write("histune.so", std::fs::read(built).expect("the extension has been built"));
        let library = self.path("histune.so");
        self.configure(&format!(
            "shared_preload_libraries = '{}'\nhistune.server = '{daemon}'",
            library.display()
        ));
        self.control("restart");
    }

    pub fn control(&self, action: &str) {
        let mut command = program("pg_ctl");
        command
            .args([action, "--wait", "-D"])
            .arg(self.path(""))
            .arg("-l")
            .arg(self.path("server.log"));
        succeeded(command.output().unwrap());
    }

    pub fn dsn(&self) -> String {
        format!("postgresql://postgres@127.0.0.1:{}/postgres", self.port)
    }

    /// psql or pgbench, set to connect to this server.
    pub fn client(&self, name: &str) -> Command {
        let mut command = program(name);
        command.envs([
            ("PGHOST", "127.0.0.1"),
            ("PGUSER", "postgres"),
            ("PGPORT", &self.port.to_string()),
        ]);
        command
    }

    /// Runs a script in one session, which goes on after errors.
    pub fn attempt(&self, script: &str) -> Output {
        let mut file = tempfile::NamedTempFile::new().unwrap();
        file.write_all(script.as_bytes()).unwrap();
        let mut psql = self.client("psql");
        psql.args(["-X", "--quiet", "--no-align", "--tuples-only", "--file"]).arg(file.path());
        psql.stdin(Stdio::null()).output().unwrap()
    }

    #[track_caller]
    pub fn run(&self, script: &str) -> String {
        succeeded(self.attempt(&format!("\\set ON_ERROR_STOP on\n{script}")))
    }
}

impl Drop for Postgres {
    fn drop(&mut self) {
        program("pg_ctl").args(["stop", "--mode=immediate", "-D"]).arg(self.path("")).output().ok();
    }
}
