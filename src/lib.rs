//! fetbench runs an RF transistor bench, and extracts models from what it measures.
//!
//! This library is the program's inside, and no interface: use `rf`, `modeling` and `drivers`.

// A campaign's future nests all the way down to a driver's confirmed query.
#![recursion_limit = "256"]

mod analysis;
#[doc(hidden)]
pub mod benchmark;
mod campaign;
mod commands;
mod conversion;
mod correction;
mod daemon;
mod drift;
mod drive;
mod engine;
mod error;
mod exports;
mod health;
mod http_client;
mod inputs;
mod logging;
mod model_file;
mod notify;
mod order;
mod plan;
mod platform;
mod preview;
mod profiles;
mod pull;
mod pulse;
mod recipes;
mod replay;
mod report;
mod runner;
mod safety;
mod settings;
mod storage;
mod terminal;
mod wording;

use clap::Parser;
#[doc(hidden)]
pub use commands::sim::for_tests as simulated;
use std::process::ExitCode;

/// Runs an RF transistor bench, and extracts models from what it measures.
#[derive(Parser)]
#[command(version, after_help = "New here? Try `fetbench demo`.")]
struct Cli {
    #[command(subcommand)]
    command: commands::Command,

    /// Log every command and reply to standard error
    #[arg(long, short, global = true)]
    verbose: bool,

    /// The settings file; by default fetbench.toml, if there is one
    #[arg(long, global = true, value_name = "FILE")]
    config: Option<std::path::PathBuf>,
}

/// Carries out the command line.
pub fn main() -> ExitCode {
    let cli = Cli::parse();
    match cli.command.execute(cli.config.as_deref(), cli.verbose) {
        Ok(()) => ExitCode::SUCCESS,
        Err(error) => {
            terminal::remark(&error);
            ExitCode::from(error.exit_code())
        }
    }
}
