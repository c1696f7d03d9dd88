//! `trap-step` and `thermal-step`: the current in time after a step.

use super::Procedure;
use super::health::PulsedHealthSection;
use super::pulse_sections::{procedure, step};
use crate::analysis::Pulsed;
use crate::error::Result;
use crate::plan::{Planner, Pulsing};
use crate::profiles::quantity::{Quantity, Second, Volt};
use crate::profiles::sweep::{Step, Sweep};
use crate::pulse::{Pulse, doubts};
use serde::Deserialize;
use serde::de::IgnoredAny;
use std::time::Duration;

/// Smaller steps of the gate and the drain, in volts, are not told from a source's droop.
const LEAST_STEP: [f64; 2] = [0.1, 1.0];

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct TrapStep {
    #[serde(rename = "recipe")]
    _kind: IgnoredAny,
    duration: Quantity<Second>,
    drain: Option<DrainSteps>,
    gate: Option<GateSteps>,
    #[serde(default)]
    health: PulsedHealthSection,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct DrainSteps {
    vgs: Sweep<Volt>,
    low: Quantity<Volt>,
    high: Quantity<Volt>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct GateSteps {
    vds: Sweep<Volt>,
    low: Quantity<Volt>,
    high: Quantity<Volt>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct ThermalStep {
    #[serde(rename = "recipe")]
    _kind: IgnoredAny,
    duration: Quantity<Second>,
    vgs: Sweep<Volt>,
    vds: Sweep<Volt>,
    #[serde(default)]
    health: PulsedHealthSection,
}

fn add_step(from: [&Step; 2], to: [&Step; 2], like: Pulse, planner: &mut Planner) -> Result<()> {
    let rest = Pulse { rest: from.map(|(volts, _)| *volts), ..like };
    let [from, to] = [from, to].map(|voltages| voltages.map(std::slice::from_ref));
    planner.check_pulsed_voltages(from[0], from[1])?;
    planner.add_grid(to[0], to[1], Some(rest))
}

pub fn trap_step(planner: &mut Planner) -> Result<Procedure> {
    let (file, recipe) = (planner.recipe.parse::<TrapStep>()?, planner.recipe);
    let like = step([0.0; 2], &file.duration, planner)?;
    let of_drain = file.drain.iter().map(|steps| (1, &steps.vgs, &steps.low, &steps.high));
    let of_gate = file.gate.iter().map(|steps| (0, &steps.vds, &steps.low, &steps.high));
    for (terminal, held, low, high) in of_drain.chain(of_gate) {
        high.within(low.value + 0.999 * LEAST_STEP[terminal]..=f64::INFINITY, "high", recipe)?;
        let (low, high) = (low.step(), high.step());
        for held in held.steps(recipe)? {
            let [low, high] = [&low, &high]
                .map(|moved| if terminal == 0 { [moved, &held] } else { [&held, moved] });
            add_step(low, high, like, planner)?;
            add_step(high, low, like, planner)?;
        }
    }
    if planner.points.is_empty() {
        return Err(recipe.error(0..0, "this recipe steps neither the [drain] nor the [gate]"));
    }
    let constants = planner
        .device
        .time_constants
        .traps
        .iter()
        .flat_map(|(capture, emission)| [*capture, *emission]);
    let pulsing = Pulsing { averages: 1, doubts: doubts::of_step(&like, constants) };
    Ok(procedure(
        Duration::ZERO,
        pulsing,
        Pulsed::TrapStep { into: planner.inherited.model.clone() },
        &file.health,
    ))
}

/// The drain stands still, so the traps do too.
pub fn thermal_step(planner: &mut Planner) -> Result<Procedure> {
    let (file, recipe) = (planner.recipe.parse::<ThermalStep>()?, planner.recipe);
    let (like, closed) =
        (step([0.0; 2], &file.duration, planner)?, (planner.device.pinch_off, 0..0));
    for vds in file.vds.steps(recipe)? {
        for vgs in file.vgs.steps(recipe)? {
            if vgs.0 < closed.0 + LEAST_STEP[0] || vds.0 == 0.0 {
                return Err(recipe.error(
                    vgs.1,
                    "nothing heats unless vgs is above `pinch_off`, and vds above zero",
                ));
            }
            add_step([&closed, &vds], [&vgs, &vds], like, planner)?;
        }
    }
    let pulsing = Pulsing {
        averages: 1,
        doubts: doubts::of_step(&like, planner.device.time_constants.thermal.into_iter()),
    };
    Ok(procedure(
        Duration::ZERO,
        pulsing,
        Pulsed::Thermal { into: planner.inherited.model.clone(), by_kelvin: None },
        &file.health,
    ))
}
