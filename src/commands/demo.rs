//! `fetbench demo`

use super::run::{Presentation, measure_and_extract};
use super::{DataFolder, sim};
use crate::error::Result;
use crate::profiles::Source;
use crate::profiles::bench::Bench;
use crate::terminal::remark;
use std::path::Path;

#[derive(clap::Args)]
pub struct Arguments {
    #[command(flatten)]
    folder: DataFolder,
    #[command(flatten)]
    presentation: Presentation,
}

pub async fn execute(arguments: Arguments) -> Result<()> {
    let simulator = sim::start(sim::DEFAULT_DEVICE, None, None)?;
    let text = sim::bench_profile(&simulator, sim::DEFAULT_DEVICE);
    let bench = Bench::new(Source { name: "the simulated bench".into(), text }, Path::new(""))?;
    // Built-ins by name, so that no file in the working folder changes the demo.
    let recipe = Source::built_in("recipes", "small-signal")?;
    let device =
        crate::profiles::device::Device::new(Source::built_in("devices", sim::DEFAULT_DEVICE)?)?;
    let plan = crate::recipes::plan(recipe, &bench, device)?;
    if arguments.presentation.shows_bar() {
        remark(format_args!(
            "Measuring a simulated {} at {} biases.",
            plan.device.name,
            plan.points.len()
        ));
    }
    measure_and_extract(&bench, &plan, &arguments.folder.data, "simulated", &arguments.presentation)
        .await
}
