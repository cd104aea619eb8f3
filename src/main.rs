//! The `histune` command.

fn main() -> std::process::ExitCode {
    histune::cli::main()
}
