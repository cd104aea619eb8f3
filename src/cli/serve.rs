//! `histune serve`.

use std::io::IsTerminal;
use std::path::PathBuf;

use anyhow::{Context, Result};
use tracing_subscriber::EnvFilter;

use crate::files::Source;
use crate::server::{Config, Server};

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
}

impl Serve {
    pub async fn run(self) -> Result<()> {
        let config = self.config()?;
        let filter =
            std::env::var("HISTUNE_LOG").unwrap_or_else(|_| "warn,histune=info".to_owned());
        tracing_subscriber::fmt()
            .with_env_filter(EnvFilter::try_new(filter).context("HISTUNE_LOG")?)
            .with_writer(std::io::stderr)
            .with_ansi(std::io::stderr().is_terminal())
            .with_target(false)
            .init();
        let stop = stop_signal()?;
        let data_dir = config.data_dir.clone();
        let server = Server::bind(config).await?;
        tracing::info!(grpc = %server.address(), http = %server.http_address(), ?data_dir, "serving");
        server.serve(stop).await?;
        tracing::info!("stopped, with every table checkpointed");
        Ok(())
    }

    fn config(self) -> Result<Config> {
        let file = match &self.config {
            Some(path) => toml::from_str(&Source::new(path)?.text()?)
                .with_context(|| path.display().to_string())?,
            None => Config::default(),
        };
        Ok(Config {
            data_dir: self.data_dir.unwrap_or(file.data_dir),
            listen: self.listen.unwrap_or(file.listen),
            http_listen: self.http_listen.unwrap_or(file.http_listen),
            ..file
        })
    }
}

#[cfg(unix)]
pub fn stop_signal() -> Result<impl Future<Output = ()>> {
    use tokio::signal::unix::{SignalKind, signal};
    let (mut terminate, mut interrupt) =
        (signal(SignalKind::terminate())?, signal(SignalKind::interrupt())?);
    Ok(async move {
        tokio::select! {
            _ = terminate.recv() => {}
            _ = interrupt.recv() => {}
        }
    })
}

#[cfg(not(unix))]
pub fn stop_signal() -> Result<impl Future<Output = ()>> {
    Ok(async { drop(tokio::signal::ctrl_c().await) })
}
