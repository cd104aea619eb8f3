//! The `histune` command.

/// Parsing SQL and protobuf is mostly allocation, and this does that in half the time.
#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

fn main() -> std::process::ExitCode {
    histune::cli::main()
}
