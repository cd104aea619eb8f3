//! `histune postgres`: a stock server's tables and plans.

mod advise;
mod doctor;
mod follow;
mod import;
mod sync;
mod upkeep;

use anyhow::Result;
pub use upkeep::Upkeep;

use crate::client::Client;

/// Keep up with a PostgreSQL database's tables, learn from its log, and advise its planner
#[derive(clap::Subcommand)]
pub enum Postgres {
    Import(import::ImportTables),
    Sync(sync::SyncTables),
    Follow(follow::Follow),
    Advise(advise::Advise),
    Doctor(doctor::Doctor),
}

impl Postgres {
    pub async fn run(self, client: Result<Client>) -> Result<()> {
        match self {
            Self::Import(command) => command.run(&client?).await,
            Self::Sync(command) => command.run(&client?).await,
            Self::Follow(command) => command.run(&client?).await,
            Self::Advise(command) => command.run(&client?).await,
            Self::Doctor(command) => command.run(client).await,
        }
    }
}
