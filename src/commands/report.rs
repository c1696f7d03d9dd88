//! `fetbench report`

use super::{DataFolder, Output};
use crate::error::{Error, Result};
use crate::inputs::Measurements;
use crate::order::Work;
use crate::profiles::bench::Bench;
use crate::runner;
use crate::storage::RunFolder;
use std::path::{Path, PathBuf};

#[derive(clap::Args)]
#[command(mut_arg("out", |out| out.required(true)))]
pub struct Arguments {
    /// The run's folder, or its id as `fetbench runs` lists it
    run: PathBuf,
    #[command(flatten)]
    pub folder: DataFolder,
    #[command(flatten)]
    output: Output,
}

pub fn execute(arguments: &Arguments, data: &Path) -> Result<()> {
    const OTHER_WAY: &str = "`fetbench extract` takes the method and its options from you instead";
    arguments.output.check()?;
    let run = RunFolder::find(&arguments.run, data)?.read(true)?;
    if run.header.campaign.is_some() {
        let why = "is a step of a campaign, and may rest on the results of earlier ones";
        return Err(Error::input(format!("{} {why}", run.header.id)).help(OTHER_WAY));
    }
    let (order, bench) = runner::stored_with(&run.header);
    let work = Bench::new(bench, Path::new("")).and_then(|bench| order.plan(&bench));
    let Work::Run(plan) = work.map_err(|error| error.help(OTHER_WAY))? else {
        return Err(Error::input("the recipe stored with the run is a campaign").help(OTHER_WAY));
    };
    let mut measurements = Measurements::default();
    measurements.add_run(run);
    arguments.output.give(&plan.method.run(measurements)?, &[])
}
