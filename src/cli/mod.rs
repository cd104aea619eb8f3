//! The command line. Most commands are clients of a running daemon.

mod bench;
mod carried_over;
mod clock;
mod compare;
mod config_file;
mod connection;
mod control;
mod demo;
mod draw;
mod estimate;
mod feedback;
mod held;
mod load;
mod output;
mod plan;
mod postgres;
mod progress;
mod serve;
mod show;
mod signal;
mod statements;
mod status;
mod tables;
mod transfer;

use std::io::{ErrorKind, Write};
use std::process::ExitCode;

use anyhow::Result;
use clap::{ArgMatches, CommandFactory, FromArgMatches, Parser, Subcommand};
use tokio::runtime::{Builder, Runtime};

use connection::ConnectFlags;
use output::Format;

/// Estimates how many rows a query will return, and learns from the true counts.
#[derive(Parser)]
#[command(name = "histune", version, after_help = "Example:\n  histune demo")]
struct Arguments {
    #[command(subcommand)]
    command: Command,
    /// How to write results; jsonl is the same as json
    #[arg(long, global = true, value_enum, default_value = "text")]
    format: Format,
    #[command(flatten)]
    connection: ConnectFlags,
}

#[derive(Subcommand)]
enum Command {
    Serve(serve::Serve),
    Demo(demo::Demo),
    Compare(compare::Compare),
    Declare(tables::Declare),
    Load(load::Load),
    Change(tables::ChangeTable),
    Estimate(estimate::EstimateCommand),
    Plan(plan::PlanCommand),
    Feedback(feedback::FeedbackCommand),
    Tune(control::Tune),
    Status(status::Status),
    Statements(statements::Statements),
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
    Export(transfer::Export),
    Import(transfer::Import),
    #[command(subcommand, after_help = "Example:\n  histune postgres import shop")]
    Postgres(postgres::Postgres),
    Bench(bench::Bench),
    /// Write a script that completes histune's commands in a shell
    #[command(after_help = "Example:\n  source <(histune completions bash)")]
    Completions {
        /// The shell
        shell: clap_complete::Shell,
    },
}

/// The commands that call no daemon.
const LOCAL: [&str; 3] = ["serve", "demo", "compare"];

pub fn main() -> ExitCode {
    let hide = |all: clap::Command, name| all.mut_subcommand(name, ConnectFlags::hide);
    let matches = LOCAL.into_iter().fold(Arguments::command(), hide).get_matches();
    let arguments = Arguments::from_arg_matches(&matches).unwrap_or_else(|error| error.exit());
    let runtime = runtime(&arguments.command).map_err(anyhow::Error::from);
    match runtime.and_then(|runtime| runtime.block_on(run(arguments, &matches))) {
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

fn runtime(command: &Command) -> std::io::Result<Runtime> {
    match command {
        Command::Serve(_) | Command::Demo(_) => Runtime::new(),
        // A handover between threads would be timed as part of each call.
        Command::Bench(_) => Builder::new_current_thread().enable_all().build(),
        // The worker answers the daemon's pings while the command waits for a file or a pipe.
        _ => Builder::new_multi_thread().worker_threads(1).enable_all().build(),
    }
}

async fn run(Arguments { command, connection, .. }: Arguments, matches: &ArgMatches) -> Result<()> {
    if let Some(name) = matches.subcommand_name().filter(|name| LOCAL.contains(name)) {
        ConnectFlags::refuse(matches, name)?;
    }
    let client = connection.client();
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
        Command::Statements(command) => command.run(&client.await?).await,
        Command::Show(command) => command.run(&client.await?).await,
        Command::Freeze(command) => command.run(&client.await?, true).await,
        Command::Unfreeze(command) => command.run(&client.await?, false).await,
        Command::History(command) => command.run(&client.await?).await,
        Command::Rollback(command) => command.run(&client.await?).await,
        Command::Drop(command) => command.run(&client.await?).await,
        Command::Export(command) => command.run(&client.await?).await,
        Command::Import(command) => command.run(&client.await?).await,
        Command::Postgres(command) => command.run(client.await).await,
        Command::Bench(command) => command.run(&connection).await,
        Command::Completions { shell } => {
            let mut script = Vec::new();
            clap_complete::generate(shell, &mut Arguments::command(), "histune", &mut script);
            Ok(std::io::stdout().write_all(&script)?)
        }
    }
}
