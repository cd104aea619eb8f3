//! One daemon, as a backend knows it.

use std::time::Duration;

use histune::postgres::{Directory, TablePath};
use histune::{Client, ConnectOptions};
use tokio::sync::OnceCell;

use crate::settings::Target;

pub struct Daemon {
    pub(super) target: Target,
    pub directory: Directory,
    /// Once made, it reconnects by itself.
    client: OnceCell<Client>,
}

impl Daemon {
    pub(super) fn new(target: Target) -> Self {
        Self { target, directory: Directory::default(), client: OnceCell::new() }
    }

    pub async fn client(&self) -> histune::Result<&Client> {
        let mut options = ConnectOptions::default();
        options.token.clone_from(&self.target.token);
        self.client.get_or_try_init(|| Client::connect_with(&self.target.address, &options)).await
    }

    /// Has the directory know each of these tables, as it was at most `age` ago.
    pub async fn look_up(&self, paths: Vec<TablePath>, age: Duration) -> histune::Result<()> {
        self.directory.refresh(self.client().await?, paths, age).await
    }
}
