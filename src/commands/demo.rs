//! `fetbench demo`

use super::run::Presentation;
use super::{DataFolder, sim};
use crate::analysis::{REPORT_FILE, RESULT_FILE};
use crate::error::Result;
use crate::model_file::MODEL_FILE;
use crate::notify::Notifier;
use crate::order::{self, Order};
use crate::profiles::Source;
use crate::runner::Ending;
use crate::settings::Settings;
use crate::terminal::{aligned, remark};
use crate::wording;

/// No fitted family shares its equations, so the demo's figure is an honest one.
const DEVICE: &str = "gan-hemt";

#[derive(clap::Args)]
pub struct Arguments {
    #[command(flatten)]
    pub folder: DataFolder,
    #[command(flatten)]
    presentation: Presentation,
}

pub async fn execute(arguments: &Arguments, settings: &Settings) -> Result<()> {
    let (_simulator, bench) =
        sim::Simulation::on_this_thread(DEVICE).start_bench(settings.data())?;
    // Built-ins by name, so that no file in the working folder changes the demo.
    let recipe = Source::built_in("recipes", "neural-chain")?;
    let steps = order::steps_of(&recipe, |name| Source::built_in("recipes", name))?;
    let order = Order {
        recipe,
        device: Source::built_in("devices", DEVICE)?,
        steps,
        sample: "simulated".into(),
        notes: String::new(),
    };
    let mut presentation = arguments.presentation.clone();
    presentation.digest = Some(digest);
    if presentation.shows_bar() {
        remark(
            "Fitting a neural model to cold and pulsed measurements of a simulated GaN HEMT, and then checking it by load-pull.",
        );
    }
    presentation.start(&bench, &order, settings.data(), &Notifier::default()).await
}

/// The campaign's own report has every parameter.
fn digest(ending: &Ending) -> Option<String> {
    let [model, check] = ["00004-heat", "00005-check"]
        .map(|step| ending.kept_in.with_file_name(format!("{}-{step}", ending.id)));
    let result: serde_json::Value =
        serde_json::from_slice(&std::fs::read(check.join(RESULT_FILE)).ok()?).ok()?;
    let optima = &result["tables"]["optima"];
    let row = |row: usize| {
        let quantity = optima["quantity"][row].as_str()?;
        let [measured, modelled] = ["value", "value_model"].map(|name| {
            optima[name][row].as_f64().map(|value| wording::quantity_value(quantity, value))
        });
        Some(vec![format!("best {quantity}"), measured?, modelled?])
    };
    let rows: Vec<_> = [["", "measured", "modelled"].map(String::from).to_vec()]
        .into_iter()
        .chain((0..).map_while(row))
        .collect();
    let [loads, power, efficiency, at_any_drive] =
        ["compared_loads", "pout_error_max_db", "efficiency_error_max", "sweep_pout_error_max_db"]
            .map(|name| result["metrics"][name].as_f64());
    let places = [("model", model.join(MODEL_FILE)), ("contours", check.join(REPORT_FILE))]
        .map(|(name, path)| vec![name.into(), path.display().to_string()]);
    Some(format!(
        "{}\n\nAt the {} loads inside the 2 dB contour, the model is within {:.2} dB and {:.1} points of efficiency.\nThat is in compression; at any drive, it is within {:.2} dB.\n\n{}",
        aligned(&rows, false),
        loads?,
        power?,
        100.0 * efficiency?,
        at_any_drive?,
        aligned(&places, false)
    ))
}
