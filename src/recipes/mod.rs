//! Recipes: each kind turns its profile into a plan. A new kind is a module and a line in `KINDS`.

mod cold_fet;
mod dc_iv;
mod sections;
mod small_signal;

use crate::analysis::Method;
use crate::error::{Result, unknown_name};
use crate::plan::{Plan, Planner};
use crate::profiles::Source;
use crate::profiles::bench::Bench;
use crate::profiles::device::Device;
use drivers::SweepSetup;
use serde::Deserialize;
use std::time::Duration;
use toml::Spanned;

/// Adds a recipe's points to the planner, and returns what holds for all of them.
type Recipe = fn(&mut Planner) -> Result<Procedure>;

const KINDS: &[(&str, Recipe)] =
    &[("cold-fet", cold_fet::plan), ("dc-iv", dc_iv::plan), ("small-signal", small_signal::plan)];

struct Procedure {
    settle: Duration,
    sweep: Option<SweepSetup>,
    method: Method,
}

pub fn plan(recipe: Source, bench: &Bench, device: Device) -> Result<Plan> {
    #[derive(Deserialize)]
    struct Head {
        recipe: Option<Spanned<String>>,
    }
    let names: Vec<&str> = KINDS.iter().map(|(name, _)| *name).collect();
    let named = recipe.parse::<Head>()?.recipe.ok_or_else(|| {
        let help = format!(
            "begin it with `recipe = \"KIND\"`, where KIND is one of: {}",
            names.join(", ")
        );
        recipe.error(0..0, "this file does not say which kind of recipe it is").help(help)
    })?;
    let &(kind, add_points) =
        (KINDS.iter().find(|(name, _)| name == named.get_ref())).ok_or_else(|| {
            unknown_name("kind of recipe", named.get_ref(), &names).at(recipe.place(named.span()))
        })?;

    let mut planner = Planner { recipe: &recipe, bench, device: &device, points: Vec::new() };
    let Procedure { settle, sweep, method } = add_points(&mut planner)?;
    let points = planner.points;
    bench.gate.check_reach(device.pinch_off).map_err(|error| {
        error
            .at(bench.gate.link.place.clone())
            .help(format!("that is `pinch_off` in {}", device.source.name))
    })?;
    Ok(Plan { kind, recipe, device, points, settle, sweep, method })
}
