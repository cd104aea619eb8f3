//! `histune postgres`: a stock server's tables and plans.

mod follow;
mod import;

use anyhow::Result;

use crate::client::Client;

/// Load a PostgreSQL database's tables, and learn from its log
#[derive(clap::Subcommand)]
pub enum Postgres {
    Import(import::ImportTables),
    Follow(follow::Follow),
}

impl Postgres {
    pub async fn run(self, client: &Client) -> Result<()> {
        match self {
            Self::Import(command) => command.run(client).await,
            Self::Follow(command) => command.run(client).await,
        }
    }
}
