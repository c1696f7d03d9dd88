//! The command line: a module for each command.

mod check;
mod demo;
mod extract;
mod init;
mod resume;
mod run;
mod runs;
mod safe;
mod sim;

use crate::error::{Error, Result};
use crate::plan::Plan;
use crate::profiles::Source;
use crate::profiles::bench::Bench;
use std::path::{Path, PathBuf};

#[derive(clap::Subcommand)]
pub enum Command {
    /// Characterize a simulated transistor, and write its report
    Demo(demo::Arguments),
    /// Write the built-in profiles out for editing
    Init(init::Arguments),
    /// Serve simulated instruments on loopback ports until stopped
    Sim(sim::Arguments),
    /// Check a recipe against the limits, and count and time its points; touches no instrument
    Check(Job),
    /// Measure a recipe, store the data, and extract its model
    Run(run::Arguments),
    /// Continue a run at the first point that is not in its journal
    Resume(resume::Arguments),
    /// List the runs in a data folder
    Runs(runs::Arguments),
    /// Take every output down: RF, then the drain, then the gate
    Safe(safe::Arguments),
    /// Extract a model from a run or from your own files
    #[command(subcommand)]
    Extract(extract::Arguments),
    /// Started by a run, to take its outputs down if it dies
    #[command(hide = true)]
    Guard,
}

impl Command {
    pub fn execute(self) -> Result<()> {
        match self {
            Self::Demo(arguments) => block_on(demo::execute(arguments)),
            Self::Init(arguments) => init::execute(arguments),
            Self::Sim(arguments) => block_on(sim::execute(arguments)),
            Self::Check(job) => check::execute(job),
            Self::Run(arguments) => block_on(run::execute(arguments)),
            Self::Resume(arguments) => block_on(resume::execute(arguments)),
            Self::Guard => block_on(safe::guard()),
            Self::Runs(arguments) => runs::execute(arguments),
            Self::Safe(arguments) => block_on(safe::execute(arguments)),
            Self::Extract(arguments) => extract::execute(arguments),
        }
    }
}

fn block_on(command: impl Future<Output = Result<()>>) -> Result<()> {
    let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build();
    runtime.map_err(|cause| Error::failure(format!("cannot start: {cause}")))?.block_on(command)
}

/// A recipe on a bench.
#[derive(clap::Args)]
pub struct Job {
    /// A recipe file, or a built-in: cold-fet, dc-iv, small-signal
    recipe: PathBuf,
    /// The bench profile
    #[arg(long, value_name = "FILE")]
    bench: PathBuf,
    /// The device's limits, instead of those that the bench names
    #[arg(long, value_name = "FILE")]
    device: Option<PathBuf>,
}

impl Job {
    fn plan(&self) -> Result<(Bench, Plan)> {
        let recipe = Source::find(&self.recipe, Path::new(""), "recipes")?;
        let bench = Bench::load(&self.bench)?;
        let plan = crate::recipes::plan(recipe, &bench, bench.device(self.device.as_deref())?)?;
        Ok((bench, plan))
    }
}

#[derive(clap::Args)]
struct DataFolder {
    /// The folder that holds the runs
    #[arg(long, value_name = "DIR", default_value = "fetbench-data")]
    data: PathBuf,
}
