//! The command line: a module for each command.

mod bench;
mod calibrate;
mod check;
mod convert;
mod demo;
mod design;
mod export;
pub mod extract;
mod generate;
mod init;
mod load_modulation;
mod output;
mod queue;
mod repair;
mod report;
mod run;
mod runs;
mod safe;
mod serve;
pub mod sim;
mod simulate;
mod subject;

use crate::error::{Error, Result};
use crate::logging;
use crate::order::{self, Order};
use crate::profiles::Source;
use crate::profiles::bench::Bench;
use crate::settings::Settings;
use output::Output;
use std::path::{Path, PathBuf};
use tokio::runtime::Runtime;
use tracing::level_filters::LevelFilter;

#[derive(clap::Subcommand)]
pub enum Command {
    /// Model a simulated transistor from its measurements, and check the model by load-pull
    Demo(demo::Arguments),
    /// Write the built-in profiles out for editing
    Init(init::Arguments),
    /// Serve simulated instruments on loopback ports until stopped
    Sim(sim::Arguments),
    /// Check a recipe against the limits, and count and time its points; touches no instrument
    Check(Job),
    /// Measure a recipe or a campaign, store the data, and extract its model
    Run(run::Arguments),
    /// Continue a run or a campaign at the first point that is not on disk
    Resume(run::Resume),
    /// List the runs in a data folder
    Runs(runs::Arguments),
    /// Write the HDF5 files of stored runs anew from their journals, keeping their results
    Repair(repair::Arguments),
    /// Take every output down: RF, then the drain, then the gate
    Safe(safe::Arguments),
    /// Try a bench's instruments, or replay a run's traffic
    #[command(subcommand)]
    Bench(bench::Arguments),
    /// Calibrate the VNA, cables, tuners or powers, or correct and de-embed files
    #[command(subcommand)]
    Calibrate(Box<calibrate::Arguments>),
    /// Turn Touchstone, MDIF, CITI and .mdm files, and runs, into each other
    Convert(convert::Arguments),
    /// Extract a model from a run or from your own files
    #[command(subcommand)]
    Extract(Box<extract::Arguments>),
    /// Extract from a run again as its recipe says, finished or not, and draw the report
    Report(report::Arguments),
    /// Predict with a model, or with a circuit of several
    #[command(subcommand)]
    Simulate(Box<simulate::Arguments>),
    /// Write a model as Verilog-A or SPICE, or its S-parameters as Touchstone or MDIF
    Export(Box<export::Arguments>),
    /// Own the bench, and work off a queue of jobs that is served over HTTP
    Serve(Box<serve::Arguments>),
    #[command(flatten)]
    ToDaemon(queue::Request),
    /// Write man pages or shell completions
    #[command(subcommand)]
    Generate(generate::Arguments),
    /// Started by a run, to take its outputs down if it dies
    #[command(hide = true)]
    Guard,
}

impl Command {
    pub fn execute(self, config: Option<&Path>, verbose: bool) -> Result<()> {
        let level = |usual| if verbose { LevelFilter::TRACE } else { usual };
        if let Self::Serve(arguments) = self {
            let settings = Settings::load(config, &arguments.settings)?;
            logging::start(level(settings.log_level()?.unwrap_or(LevelFilter::INFO)));
            return runtime()?.block_on(serve::execute(*arguments, settings));
        }
        logging::start(level(LevelFilter::WARN));
        // Only on demand: a slip in the settings must not stand in the way of `safe`.
        let settings =
            |folder: &DataFolder| Settings::load(config, &Settings::with_data(folder.data.clone()));
        match self {
            Self::Demo(given) => {
                runtime()?.block_on(demo::execute(&given, &settings(&given.folder)?))
            }
            Self::Init(given) => init::execute(given),
            Self::Generate(given) => generate::execute(given),
            Self::Sim(given) => runtime()?.block_on(sim::execute(given)),
            Self::Check(job) => check::execute(job),
            Self::Run(given) => runtime()?.block_on(run::start(&given, &settings(&given.folder)?)),
            Self::Resume(given) => {
                runtime()?.block_on(run::resume(&given, &settings(&given.folder)?))
            }
            Self::Guard => runtime()?.block_on(safe::guard()),
            Self::Runs(given) => runs::execute(&given, settings(&given.folder)?.data()),
            Self::Repair(given) => repair::execute(&given, settings(&given.folder)?.data()),
            Self::Safe(given) => runtime()?.block_on(safe::execute(given)),
            Self::Bench(bench::Arguments::Test(given)) => runtime()?.block_on(bench::test(&given)),
            Self::Bench(bench::Arguments::Replay(given)) => {
                runtime()?.block_on(bench::replay(&given, settings(&given.folder)?.data()))
            }
            Self::Calibrate(given) => {
                calibrate::execute(&given, settings(&DataFolder { data: None })?.data())
            }
            Self::Convert(given) => convert::execute(&given, settings(&given.folder)?.data()),
            Self::Extract(given) => {
                let settings = settings(given.folder())?;
                extract::execute(*given, settings.data())
            }
            Self::Report(given) => report::execute(&given, settings(&given.folder)?.data()),
            Self::Simulate(given) => simulate::execute(&given, settings(given.folder())?.data()),
            Self::Export(given) => export::execute(&given, settings(&given.subject.folder)?.data()),
            Self::ToDaemon(request) => {
                queue::execute(request, &settings(&DataFolder { data: None })?)
            }
            Self::Serve(_) => unreachable!("it has returned above"),
        }
    }
}

pub fn runtime() -> Result<Runtime> {
    let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build();
    runtime.map_err(|cause| Error::failure(format!("cannot start: {cause}")))
}

/// A recipe on a bench.
#[derive(clap::Args)]
pub struct Job {
    /// A recipe or campaign file, or the name of a built-in, such as small-signal; `init` writes them all
    recipe: PathBuf,
    /// The bench profile
    #[arg(long, value_name = "FILE")]
    bench: PathBuf,
    /// The device's limits, instead of those that the bench names
    #[arg(long, value_name = "FILE")]
    device: Option<PathBuf>,
}

impl Job {
    fn order(&self, label: &Label) -> Result<(Bench, Order)> {
        let recipe = Source::find(&self.recipe, Path::new(""), "recipes")?;
        let bench = Bench::load(&self.bench)?;
        let device = bench.device(self.device.as_deref())?.source;
        let beside = self.recipe.parent().unwrap_or(Path::new(""));
        let steps =
            order::steps_of(&recipe, |name| Source::find(Path::new(name), beside, "recipes"))?;
        Ok((
            bench,
            Order {
                recipe,
                device,
                steps,
                sample: label.sample.clone(),
                notes: label.notes.clone(),
            },
        ))
    }
}

/// What is kept with the data.
#[derive(clap::Args, Default)]
pub struct Label {
    /// The sample's name, kept with the data
    #[arg(long, value_name = "TEXT", default_value = "", hide_default_value = true)]
    sample: String,
    /// Notes, kept with the data
    #[arg(long, value_name = "TEXT", default_value = "", hide_default_value = true)]
    notes: String,
}

#[derive(clap::Args)]
pub struct DataFolder {
    /// The folder that holds the runs [default: fetbench-data]
    #[arg(long, value_name = "DIR")]
    data: Option<PathBuf>,
}
