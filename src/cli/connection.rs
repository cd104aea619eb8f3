//! The flags that say which daemon to talk to, and as whom.

use std::path::{Path, PathBuf};

use anyhow::{Context, Result, bail};
use clap::parser::ValueSource;
use clap::{Arg, ArgMatches, Args};

use crate::client::{Client, ConnectOptions, Transport};
use crate::wire::DEFAULT_ADDRESS;

#[derive(Args)]
#[command(next_help_heading = "Reaching the daemon")]
pub struct ConnectFlags {
    /// The daemon to talk to: host:port, a URL, or unix:PATH
    #[arg(long, global = true, env = "HISTUNE_SERVER", default_value = DEFAULT_ADDRESS, value_name = "ADDR")]
    server: String,
    /// A file that holds a token. HISTUNE_TOKEN may hold the token itself
    #[arg(long, global = true, env = "HISTUNE_TOKEN_FILE", value_name = "FILE")]
    token_file: Option<PathBuf>,
    /// The authority that signed the daemon's certificate, in PEM
    #[arg(long, global = true, env = "HISTUNE_SERVER_CA", value_name = "FILE")]
    server_ca: Option<PathBuf>,
    /// This client's certificate chain, in PEM
    #[arg(
        long,
        global = true,
        env = "HISTUNE_CLIENT_CERT",
        value_name = "FILE",
        requires = "client_key"
    )]
    client_cert: Option<PathBuf>,
    /// Its private key, in PEM
    #[arg(
        long,
        global = true,
        env = "HISTUNE_CLIENT_KEY",
        value_name = "FILE",
        requires = "client_cert"
    )]
    client_key: Option<PathBuf>,
}

impl ConnectFlags {
    fn flags() -> Vec<Arg> {
        Self::augment_args(clap::Command::new("")).get_arguments().cloned().collect()
    }

    /// Leaves these flags out of a command's help.
    pub fn hide(command: clap::Command) -> clap::Command {
        command.args(Self::flags().into_iter().map(|flag| flag.hide(true)))
    }

    /// For a command that calls no daemon. `serve --token-file` must not seem to have guarded one.
    pub fn refuse(matches: &ArgMatches, name: &str) -> Result<()> {
        let is_given = |flag: &Arg| {
            matches.value_source(flag.get_id().as_str()) == Some(ValueSource::CommandLine)
        };
        if let Some(flag) = Self::flags().into_iter().find(is_given) {
            let flag = flag.get_long().unwrap_or_default();
            bail!("--{flag} is for commands that call a daemon; see `histune {name} --help`");
        }
        Ok(())
    }

    pub async fn client(&self) -> Result<Client> {
        Ok(Client::connect_with(&self.server, &self.options()?).await?)
    }

    pub async fn transport(&self) -> Result<Transport> {
        Ok(self.options()?.open(&self.server).await?)
    }

    fn options(&self) -> Result<ConnectOptions> {
        let read = |path: &Path| {
            std::fs::read(path).with_context(|| format!("cannot read {}", path.display()))
        };
        let [token, ca, chain, key] =
            [&self.token_file, &self.server_ca, &self.client_cert, &self.client_key]
                .map(|path| path.as_deref().map(read).transpose());
        let token = token?
            .map(|bytes| encoding_rs::UTF_8.decode(&bytes).0.into_owned())
            .or_else(|| std::env::var("HISTUNE_TOKEN").ok());
        let token = token.map(|token| token.trim().to_owned()).filter(|token| !token.is_empty());
        Ok(ConnectOptions { token, ca: ca?, identity: chain?.zip(key?) })
    }
}
