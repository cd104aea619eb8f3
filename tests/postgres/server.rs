//! A PostgreSQL server of its own, on loopback and in a temporary folder.

use std::io::{BufRead, BufReader, Write};
use std::net::TcpListener;
use std::path::{Path, PathBuf};
use std::process::{Child, ChildStdout, Command, Output, Stdio};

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

/// What `pg_config` says, or the one that `PG_CONFIG` names.
pub fn config(option: &str) -> String {
    let program = std::env::var("PG_CONFIG").unwrap_or_else(|_| "pg_config".to_owned());
    let said = Command::new(program).arg(option).output().expect("PostgreSQL is installed");
    succeeded(said).trim().to_owned()
}

pub fn version() -> u32 {
    let said = config("--version");
    said.split(|c: char| !c.is_ascii_digit()).find_map(|number| number.parse().ok()).unwrap()
}

/// conda-forge builds version 16 without ICU, which the tests of collations need.
pub fn lacks_icu() -> bool {
    version() == 16 && !config("--configure").contains("--with-icu")
}

pub fn free_port() -> u16 {
    TcpListener::bind("127.0.0.1:0").unwrap().local_addr().unwrap().port()
}

pub fn is_root() -> bool {
    succeeded(Command::new("id").arg("-u").output().unwrap()).trim() == "0"
}

/// One of PostgreSQL's programs, with none of the caller's settings.
fn program(name: &str) -> Command {
    let path = Path::new(&config("--bindir")).join(name);
    // The server refuses to run as root.
    let mut command = Command::new(&path);
    if matches!(name, "initdb" | "pg_ctl") && is_root() {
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
        let port = free_port();
        let server = Self { folder: tempfile::tempdir().unwrap(), port };
        succeeded(Command::new("chmod").arg("777").arg(server.folder.path()).output().unwrap());
        let options =
            ["--username=postgres", "--auth=trust", "--no-sync", "--no-locale", "--encoding=UTF8"];
        succeeded(program("initdb").args(options).arg(server.path("")).output().unwrap());
        server.configure(&format!(
            "listen_addresses = '127.0.0.1'\nport = {port}\nunix_socket_directories = ''\nautovacuum = off\nfsync = off\njit = off\ntimezone = UTC\n{settings}"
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

    /// Copies the extension from the folder that `HISTUNE_EXTENSION` names, or else from where
    /// `integrations/postgres/install` builds it, and gives its path.
    pub fn copy_extension(&self) -> String {
        let built = match std::env::var_os("HISTUNE_EXTENSION") {
            Some(folder) => Path::new(&folder).join("histune.so"),
            None => Path::new(env!("CARGO_MANIFEST_DIR"))
                .join("integrations/postgres/target/release/libhistune_postgres.so"),
        };
        self.write("histune.so", std::fs::read(built).expect("the extension has been built"));
        self.path("histune.so").display().to_string()
    }

    /// Restarts the server with the extension, and declares its functions.
    pub fn load_extension(&self, daemon: &str) {
        let library = self.copy_extension();
        self.configure(&format!(
            "shared_preload_libraries = '{library}'\nhistune.server = '{daemon}'"
        ));
        self.control("restart");
        let script = include_str!("../../integrations/postgres/sql/histune--1.sql");
        self.run(&script.replace("MODULE_PATHNAME", &library));
    }

    /// Stops the server with no checkpoint, and starts it again.
    pub fn crash(&self) {
        succeeded(self.stop_at_once().unwrap());
        self.control("start");
    }

    fn stop_at_once(&self) -> std::io::Result<Output> {
        program("pg_ctl").args(["stop", "--mode=immediate", "-D"]).arg(self.path("")).output()
    }

    pub fn log(&self) -> String {
        String::from_utf8_lossy(&std::fs::read(self.path("server.log")).unwrap()).into_owned()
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
        self.dsn_of("postgres")
    }

    pub fn dsn_of(&self, database: &str) -> String {
        format!("postgresql://postgres@127.0.0.1:{}/{database}", self.port)
    }

    /// psql or pgbench, set to connect to this server.
    pub fn client(&self, name: &str) -> Command {
        let mut command = program(name);
        command.envs([
            ("PGHOST", "127.0.0.1"),
            ("PGUSER", "postgres"),
            ("PGCLIENTENCODING", "UTF8"),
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

    /// What a script writes to standard error.
    pub fn complaints(&self, script: &str) -> String {
        String::from_utf8(self.attempt(script).stderr).unwrap()
    }

    pub fn session(&self) -> Session {
        let mut psql = self.client("psql");
        psql.args(["-X", "--quiet", "--no-align", "--tuples-only", "--set=ON_ERROR_STOP=on"]);
        let mut process = psql.stdin(Stdio::piped()).stdout(Stdio::piped()).spawn().unwrap();
        Session { answers: BufReader::new(process.stdout.take().unwrap()), process }
    }
}

/// A session that stays open from one script to the next.
pub struct Session {
    process: Child,
    answers: BufReader<ChildStdout>,
}

impl Session {
    /// Starts a script, and does not wait for it.
    pub fn send(&mut self, script: &str) {
        writeln!(self.process.stdin.as_ref().unwrap(), "{script};").unwrap();
    }

    #[track_caller]
    pub fn run(&mut self, script: &str) -> String {
        self.send(&format!("{script};\n\\echo done\n"));
        let mut said = String::new();
        while !said.ends_with("done\n") {
            assert!(self.answers.read_line(&mut said).unwrap() > 0, "{script} failed");
        }
        said.trim_end_matches("done\n").trim().to_owned()
    }
}

impl Drop for Session {
    fn drop(&mut self) {
        self.process.kill().ok();
        self.process.wait().ok();
    }
}

impl Drop for Postgres {
    fn drop(&mut self) {
        self.stop_at_once().ok();
    }
}
