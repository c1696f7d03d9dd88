//! Recipes: each kind turns its profile into a plan. A new kind is a module and a line in `KINDS`.

mod bias_search;
mod cold_fet;
mod common_gate;
mod dc_iv;
mod health;
mod load_line;
mod load_patterns;
mod load_pull;
mod pulse_sections;
mod pulsed_curves;
mod resistor;
mod sections;
mod small_signal;
mod steps;
mod tone_spacing;
mod two_tone;

pub use health::HealthSection;

use crate::analysis::Method;
use crate::error::{Result, unknown_name};
use crate::health::Health;
use crate::plan::{Inherited, Plan, Planner, Pulsing};
use crate::profiles::bench::Bench;
use crate::profiles::device::Device;
use crate::profiles::{Source, schema};
use drivers::SweepSetup;
use serde::Deserialize;
use std::time::Duration;
use toml::Spanned;

/// Adds a recipe's points to the planner, and returns what holds for all of them.
type Recipe = fn(&mut Planner) -> Result<Procedure>;

type Schema = fn() -> serde_json::Value;

const KINDS: &[(&str, Recipe, Schema)] = &[
    ("bias-search", bias_search::plan, schema::of::<bias_search::BiasSearch>),
    ("cold-fet", cold_fet::plan, schema::of::<cold_fet::ColdFet>),
    ("common-gate", common_gate::plan, schema::of::<common_gate::CommonGate>),
    ("dc-iv", dc_iv::plan, schema::of::<dc_iv::DcIv>),
    ("double-pulse", pulsed_curves::double_pulse, schema::of::<pulsed_curves::Curves>),
    ("load-line", load_line::plan, schema::of::<load_line::LoadLine>),
    ("load-pull", load_pull::load_pull, schema::of::<load_pull::LoadPullFile>),
    ("power-sweep", load_pull::power_sweep, schema::of::<load_pull::LoadPullFile>),
    ("pulsed-iv", pulsed_curves::pulsed_iv, schema::of::<pulsed_curves::Curves>),
    ("resistor", resistor::plan, schema::of::<resistor::Resistor>),
    ("small-signal", small_signal::plan, schema::of::<small_signal::SmallSignal>),
    ("thermal-step", steps::thermal_step, schema::of::<steps::ThermalStep>),
    ("tone-spacing", tone_spacing::plan, schema::of::<tone_spacing::ToneSpacing>),
    ("trap-step", steps::trap_step, schema::of::<steps::TrapStep>),
    ("two-tone", two_tone::plan, schema::of::<two_tone::TwoTone>),
];

struct Procedure {
    settle: Duration,
    sweep: Option<SweepSetup>,
    method: Method,
    health: Health,
    pulsing: Option<Pulsing>,
}

/// The kind of a recipe that strings others together, and has no plan of its own.
pub const CAMPAIGN: &str = "campaign";

fn kind_names() -> Vec<&'static str> {
    KINDS.iter().map(|(name, ..)| *name).chain([CAMPAIGN]).collect()
}

/// The JSON Schema of that kind of recipe.
pub fn schema_of(kind: &str) -> Option<serde_json::Value> {
    let own = KINDS.iter().find(|(name, ..)| *name == kind).map(|(.., schema)| schema());
    let mut schema = own.or_else(|| (kind == CAMPAIGN).then(crate::campaign::schema))?;
    schema["properties"]["recipe"] = serde_json::json!({"const": kind});
    Some(schema)
}

/// The JSON Schema of any recipe or campaign.
pub fn schema() -> serde_json::Value {
    let case = |kind: &&str| serde_json::json!({"if": {"properties": {"recipe": {"const": kind}}}, "then": schema_of(kind)});
    let cases = Vec::from_iter(kind_names().iter().map(case));
    serde_json::json!({"type": "object", "required": ["recipe"], "properties": {"recipe": {"enum": kind_names()}}, "allOf": cases})
}

/// The kind that a recipe says it is.
pub fn kind_of(recipe: &Source) -> Result<Spanned<String>> {
    #[derive(Deserialize)]
    struct Head {
        recipe: Option<Spanned<String>>,
    }
    recipe.parse::<Head>()?.recipe.ok_or_else(|| {
        let help = format!(
            "begin it with `recipe = \"KIND\"`, where KIND is one of: {}",
            kind_names().join(", ")
        );
        recipe.error(0..0, "this file does not say which kind of recipe it is").help(help)
    })
}

pub fn plan(recipe: Source, bench: &Bench, device: Device, inherited: &Inherited) -> Result<Plan> {
    let named = kind_of(&recipe)?;
    if named.get_ref() == CAMPAIGN {
        return Err(recipe.error(named.span(), "a campaign cannot be a step of another"));
    }
    let &(kind, add_points, _) = (KINDS.iter().find(|(name, ..)| name == named.get_ref()))
        .ok_or_else(|| {
            unknown_name("kind of recipe", named.get_ref(), &kind_names())
                .at(recipe.place(named.span()))
        })?;

    let mut planner = Planner::new(&recipe, bench, &device, inherited);
    let Procedure { settle, mut sweep, method, health, pulsing } = add_points(&mut planner)?;
    let (reach, link) = match pulsing {
        Some(_) => planner
            .pulser()
            .map(|pulser| (pulser.check_reach(0, device.pinch_off), &pulser.link))?,
        None => planner.dc().map(|dc| (dc.gate.check_reach(device.pinch_off), &dc.gate.link))?,
    };
    reach.map_err(|error| {
        error.at(link.place.clone()).help(format!("that is `pinch_off` in {}", device.source.name))
    })?;
    let Planner { points, pull, .. } = planner;
    let mut correction = Vec::new();
    if let (Some(sweep), Some(vna)) = (&mut sweep, &bench.vna) {
        correction = vna.correction.load(bench)?;
        correction.iter().try_for_each(|stage| stage.apply(&sweep.frequencies(), &mut []))?;
        sweep.is_raw = matches!(correction.first(), Some(crate::correction::Stage::Calibration(_)));
    }
    Ok(Plan {
        kind,
        recipe,
        device,
        points,
        settle,
        sweep,
        correction,
        method,
        health,
        pulsing,
        pull,
    })
}
