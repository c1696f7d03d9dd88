//! `fetbench demo`

use super::run::Presentation;
use super::{DataFolder, sim};
use crate::error::Result;
use crate::notify::Notifier;
use crate::order::Order;
use crate::profiles::Source;
use crate::settings::Settings;
use crate::terminal::remark;

#[derive(clap::Args)]
pub struct Arguments {
    #[command(flatten)]
    pub folder: DataFolder,
    #[command(flatten)]
    presentation: Presentation,
}

pub async fn execute(arguments: &Arguments, settings: &Settings) -> Result<()> {
    let (_simulator, bench) = sim::Simulation::default().start_bench()?;
    // Built-ins by name, so that no file in the working folder changes the demo.
    let order = Order {
        recipe: Source::built_in("recipes", "small-signal")?,
        device: Source::built_in("devices", sim::DEFAULT_DEVICE)?,
        steps: Default::default(),
        sample: "simulated".into(),
    };
    if arguments.presentation.shows_bar() {
        remark("Measuring a simulated GaN HEMT.");
    }
    arguments.presentation.start(&bench, &order, settings.data(), &Notifier::default()).await
}
