//! The command line. Every command but `serve`, `demo` and `compare` is a client of a running daemon.

mod compare;
mod control;
mod demo;
mod draw;
mod estimate;
mod feedback;
mod held;
mod output;
mod plan;
mod postgres;
mod progress;
mod serve;
mod show;
mod status;
mod tables;

use std::io::ErrorKind;
use std::process::ExitCode;

use anyhow::Result;
use clap::{Parser, Subcommand};

use crate::client::{Client, DEFAULT_ADDRESS};

/// Estimates how many rows a query will return, and learns from the true counts.
#[derive(Parser)]
#[command(name = "histune", version)]
struct Arguments {
    /// The daemon to talk to: host:port, or a URL
    #[arg(long, global = true, env = "HISTUNE_SERVER", default_value = DEFAULT_ADDRESS, value_name = "ADDR", display_order = 99)]
    server: String,
    #[command(subcommand)]
    command: Command,
}

#[derive(Subcommand)]
enum Command {
    Serve(serve::Serve),
    Demo(demo::Demo),
    Compare(compare::Compare),
    Declare(tables::Declare),
    Load(tables::Load),
    Change(tables::Change),
    Estimate(estimate::Estimate),
    Plan(plan::Plan),
    Feedback(feedback::Feedback),
    Tune(control::Tune),
    Status(status::Status),
    Show(show::Show),
    /// Stop a table's learning. It still scores feedback, and follows reported changes
    #[command(after_help = "Example:\n  histune freeze orders")]
    Freeze(control::Freeze),
    /// Let a frozen table learn again
    #[command(after_help = "Example:\n  histune unfreeze orders")]
    Unfreeze(control::Freeze),
    History(control::History),
    Rollback(control::Rollback),
    Drop(tables::DropTable),
    #[command(subcommand)]
    Postgres(postgres::Postgres),
}

pub fn main() -> ExitCode {
    let arguments = Arguments::parse();
    let runtime = tokio::runtime::Runtime::new().map_err(anyhow::Error::from);
    match runtime.and_then(|runtime| runtime.block_on(run(arguments))) {
        Ok(()) => ExitCode::SUCCESS,
        // Whoever was reading has what they wanted, as with `| head`.
        Err(error)
            if error
                .downcast_ref::<std::io::Error>()
                .is_some_and(|e| e.kind() == ErrorKind::BrokenPipe) =>
        {
            ExitCode::SUCCESS
        }
        Err(error) => {
            output::complain(&format!("error: {error:#}"));
            ExitCode::FAILURE
        }
    }
}

async fn run(Arguments { server, command }: Arguments) -> Result<()> {
    let client = Client::connect(&server);
    match command {
        Command::Serve(command) => command.run().await,
        Command::Demo(command) => command.run().await,
        Command::Compare(command) => command.run(),
        Command::Declare(command) => command.run(&client.await?).await,
        Command::Load(command) => command.run(&client.await?).await,
        Command::Change(command) => command.run(&client.await?).await,
        Command::Estimate(command) => command.run(&client.await?).await,
        Command::Plan(command) => command.run(&client.await?).await,
        Command::Feedback(command) => command.run(&client.await?).await,
        Command::Tune(command) => command.run(&client.await?).await,
        Command::Status(command) => command.run(&client.await?).await,
        Command::Show(command) => command.run(&client.await?).await,
        Command::Freeze(command) => command.run(&client.await?, true).await,
        Command::Unfreeze(command) => command.run(&client.await?, false).await,
        Command::History(command) => command.run(&client.await?).await,
        Command::Rollback(command) => command.run(&client.await?).await,
        Command::Postgres(command) => command.run(&client.await?).await,
        Command::Drop(command) => command.run(&client.await?).await,
    }
}
