//! fetbench runs an RF transistor bench, and extracts models from what it measures.

mod analysis;
mod commands;
mod drift;
mod engine;
mod error;
mod inputs;
mod plan;
mod profiles;
mod recipes;
mod report;
mod safety;
mod storage;
mod terminal;
mod wording;

use clap::Parser;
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
}

fn main() -> ExitCode {
    let cli = Cli::parse();
    let level = if cli.verbose { tracing::Level::TRACE } else { tracing::Level::WARN };
    tracing_subscriber::fmt()
        .with_max_level(level)
        .with_target(false)
        .with_writer(std::io::stderr)
        .log_internal_errors(false)
        .init();
    match cli.command.execute() {
        Ok(()) => ExitCode::SUCCESS,
        Err(error) => {
            terminal::remark(&error);
            ExitCode::from(error.exit_code())
        }
    }
}
