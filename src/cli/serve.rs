//! `histune serve`.

use std::io::IsTerminal;
use std::path::PathBuf;

use anyhow::{Context, Result, ensure};
use futures_util::future::{join_all, select};
use tempfile::TempDir;
use tokio::sync::oneshot;
use tracing_subscriber::field::MakeExt;
use tracing_subscriber::filter::{EnvFilter, LevelFilter};
use tracing_subscriber::fmt::format::debug_fn;

use super::config_file;
use super::postgres::Upkeep;
use super::signal::stop_signal;
use crate::client::Client;
use crate::display::plain;
use crate::server::{Config, Server, Tokens};

/// Run the daemon
#[derive(clap::Args)]
#[command(after_help = "Example:\n  histune serve --data-dir /var/lib/histune")]
pub struct Serve {
    /// A TOML file of settings, which flags and the environment override
    #[arg(long, env = "HISTUNE_CONFIG", value_name = "FILE")]
    config: Option<PathBuf>,
    /// The directory of the store [default: histune-data]
    #[arg(long, env = "HISTUNE_DATA_DIR", value_name = "DIR")]
    data_dir: Option<PathBuf>,
    /// The host and port for gRPC [default: 127.0.0.1:7433]
    #[arg(long, env = "HISTUNE_LISTEN", value_name = "ADDR")]
    listen: Option<String>,
    /// The host and port for HTTP [default: 127.0.0.1:7434]
    #[arg(long, env = "HISTUNE_HTTP_LISTEN", value_name = "ADDR")]
    http_listen: Option<String>,
    /// A Unix socket on which to serve gRPC too
    #[arg(long, env = "HISTUNE_SOCKET", value_name = "PATH")]
    socket: Option<PathBuf>,
    /// The daemon's certificate chain, in PEM. With it, both ports speak TLS
    #[arg(long, env = "HISTUNE_TLS_CERT", value_name = "FILE")]
    tls_cert: Option<PathBuf>,
    /// Its private key, in PEM
    #[arg(long, env = "HISTUNE_TLS_KEY", value_name = "FILE")]
    tls_key: Option<PathBuf>,
    /// The authority that must have signed a gRPC client's certificate, in PEM
    #[arg(long, env = "HISTUNE_TLS_CLIENT_CA", value_name = "FILE")]
    tls_client_ca: Option<PathBuf>,
    /// Lines of read:TOKEN, feedback:TOKEN or admin:TOKEN. HISTUNE_TOKENS may hold them instead
    #[arg(long, env = "HISTUNE_TOKENS_FILE", value_name = "FILE")]
    tokens_file: Option<PathBuf>,
    /// Listen beyond loopback even without TLS and tokens
    #[arg(long)]
    allow_insecure: bool,
    /// Join the cluster on these NATS servers, parted by commas
    #[arg(long, env = "HISTUNE_NATS", hide_env_values = true, value_name = "URL")]
    nats: Option<String>,
    /// A NATS credentials file. A user and a password, or a token, go in the URL instead
    #[arg(long, env = "HISTUNE_NATS_CREDENTIALS", value_name = "FILE")]
    nats_credentials: Option<PathBuf>,
    /// The authority that must have signed NATS's certificate, in PEM
    #[arg(long, env = "HISTUNE_NATS_CA", value_name = "FILE")]
    nats_ca: Option<PathBuf>,
    /// A certificate chain to show to NATS, in PEM
    #[arg(long, env = "HISTUNE_NATS_CERT", value_name = "FILE")]
    nats_cert: Option<PathBuf>,
    /// Its private key, in PEM
    #[arg(long, env = "HISTUNE_NATS_KEY", value_name = "FILE")]
    nats_key: Option<PathBuf>,
    /// What the cluster calls this node [default: its address for gRPC]
    #[arg(long, env = "HISTUNE_NODE_NAME", value_name = "NAME")]
    node_name: Option<String>,
}

impl Serve {
    pub async fn run(self) -> Result<()> {
        let (file, databases) =
            self.config.as_deref().map(config_file::read).transpose()?.unwrap_or_default();
        let config = self.over(file)?;
        start_log().context("HISTUNE_LOG")?;
        let stop = stop_signal()?;
        #[cfg(unix)]
        allow_many_files();
        let (data_dir, tls) = (config.data_dir.clone(), config.tls_cert.is_some());
        let tokens = config.tokens_file.is_some() || config.tokens != Tokens::default();
        let is_half_guarded = config.tls_client_ca.is_some() && !tokens;
        let mut server = Server::bind(config).await?;
        tracing::info!(grpc = %server.address(), http = %server.http_address(), tls, tokens, ?data_dir, "serving");
        if is_half_guarded {
            tracing::warn!("without tokens, the pages and any Unix socket are open to all");
        }
        let (folder, upkeep) = match databases.is_empty() {
            true => None,
            false => Some(keep_up(&mut server, databases)?),
        }
        .unzip();
        server.serve(async { (stop.await, drop(upkeep)).0 }).await?;
        drop(folder);
        tracing::info!("stopped");
        Ok(())
    }

    /// The flags and the environment, over the `file`.
    fn over(self, file: Config) -> Result<Config> {
        let tokens =
            std::env::var_os("HISTUNE_TOKENS").map(|text| text.to_string_lossy().parse::<Tokens>());
        Ok(Config {
            socket: self.socket.or(file.socket),
            tls_cert: self.tls_cert.or(file.tls_cert),
            tls_key: self.tls_key.or(file.tls_key),
            tls_client_ca: self.tls_client_ca.or(file.tls_client_ca),
            tokens_file: self.tokens_file.or(file.tokens_file.filter(|_| tokens.is_none())),
            tokens: tokens.transpose().context("HISTUNE_TOKENS")?.unwrap_or_default(),
            allow_insecure: self.allow_insecure || file.allow_insecure,
            nats: self.nats.or(file.nats),
            nats_credentials: self.nats_credentials.or(file.nats_credentials),
            nats_ca: self.nats_ca.or(file.nats_ca),
            nats_cert: self.nats_cert.or(file.nats_cert),
            nats_key: self.nats_key.or(file.nats_key),
            node_name: self.node_name.or(file.node_name),
            data_dir: self.data_dir.unwrap_or(file.data_dir),
            listen: self.listen.unwrap_or(file.listen),
            http_listen: self.http_listen.unwrap_or(file.http_listen),
            ..file
        })
    }
}

/// Keeps up with each database, until the sender that it returns is dropped. That is done through a socket of its
/// own, which needs neither a token nor a certificate, in a folder that only this user can enter.
fn keep_up(server: &mut Server, databases: Vec<Upkeep>) -> Result<(TempDir, oneshot::Sender<()>)> {
    let mut folder = tempfile::Builder::new();
    #[cfg(unix)]
    folder.permissions(std::os::unix::fs::PermissionsExt::from_mode(0o700));
    let folder =
        folder.prefix("histune").tempdir().context("cannot make a folder for the sync's socket")?;
    let (socket, (running, stopped)) = (folder.path().join("socket"), oneshot::channel());
    server.listen_unguarded(&socket)?;
    // Reading rows and logs takes long enough to hold up a thread that answers calls.
    let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build()?;
    let outages = server.outages.clone();
    let work = async move || {
        let Ok(client) = Client::connect(&format!("unix:{}", socket.display()))
            .await
            .inspect_err(|error| tracing::error!(%error, "cannot keep up with PostgreSQL"))
        else {
            return;
        };
        let runs = (1..).zip(databases).map(|(place, it)| it.run(place, client.clone(), &outages));
        join_all(runs).await;
    };
    let until_stopped = move || drop(runtime.block_on(select(Box::pin(work()), stopped)));
    std::thread::Builder::new().name("histune-upkeep".into()).spawn(until_stopped)?;
    Ok((folder, running))
}

fn start_log() -> Result<()> {
    let filter = std::env::var("HISTUNE_LOG").ok().filter(|filter| !filter.is_empty());
    let filter = filter.as_deref().unwrap_or("warn,histune=info");
    // Any other bare word would be taken for a module's name, and silence the rest.
    for word in filter.split(',').filter(|word| !word.contains('=')) {
        let known = word.parse::<LevelFilter>().is_ok();
        ensure!(known, "{word:?} is not one of off, error, warn, info, debug and trace");
    }
    // These libraries log what they parse, store and send, which holds values of the data.
    let filter = format!("{filter},sqlparser=off,sled=off,async_nats=off,tokio_postgres=off");
    // Names are users' text, so they may neither end a line nor turn it round.
    let fields = debug_fn(|out, field, value| match (field.name(), plain(&format!("{value:?}"))) {
        ("message", text) => out.write_str(&text),
        (name, text) => write!(out, "{name}={text}"),
    });
    tracing_subscriber::fmt()
        .with_env_filter(EnvFilter::try_new(filter)?)
        .fmt_fields(fields.delimited(" "))
        .with_writer(std::io::stderr)
        .with_ansi(std::io::stderr().is_terminal())
        .with_target(false)
        .init();
    // A panic's message could quote one too.
    std::panic::set_hook(Box::new(|panic| {
        tracing::error!(at = panic.location().map(ToString::to_string), "panicked")
    }));
    Ok(())
}

/// The usual soft limit of 1,024 is there for `select`, and would bound the front ends.
#[cfg(unix)]
fn allow_many_files() {
    use rustix::process::{Resource::Nofile, Rlimit, getrlimit, setrlimit};
    let maximum = getrlimit(Nofile).maximum;
    setrlimit(Nofile, Rlimit { current: maximum, maximum }).ok();
}
