//! `resistor`: a resistor from drain to source, in short pulses, at DC, and while it warms up.

use super::Procedure;
use super::health::PulsedHealthSection;
use super::pulse_sections::{PulseSection, procedure, step};
use crate::analysis::Pulsed;
use crate::error::Result;
use crate::plan::{Planner, Pulsing};
use crate::profiles::quantity::{Quantity, Second, Volt, or_default};
use crate::profiles::sweep::Sweep;
use crate::pulse::{Pulse, doubts};
use serde::Deserialize;
use serde::de::IgnoredAny;
use std::time::Duration;

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct Resistor {
    #[serde(rename = "recipe")]
    _kind: IgnoredAny,
    settle: Option<Quantity<Second>>,
    pulse: PulseSection,
    pulsed: Curve,
    dc: Option<Curve>,
    transient: Option<Transient>,
    #[serde(default)]
    health: PulsedHealthSection,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Curve {
    v: Sweep<Volt>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Transient {
    v: Sweep<Volt>,
    duration: Quantity<Second>,
}

pub fn plan(planner: &mut Planner) -> Result<Procedure> {
    let (file, recipe) = (planner.recipe.parse::<Resistor>()?, planner.recipe);
    file.pulse.refuse_preset(planner)?;
    let (pulse, gate) = (Pulse { rest: [0.0; 2], ..file.pulse.pulse(planner)? }, [(0.0, 0..0)]);
    let (settle, thermal) = (
        or_default(&file.settle, 0.05, 0.0..=3600.0, "settle", recipe)?,
        planner.device.time_constants.thermal,
    );
    let mut doubts = doubts::of_pulse(&pulse, settle, planner.device);
    planner.add_grid(&gate, &file.pulsed.v.steps(recipe)?, Some(pulse))?;
    // DC is a pulse to where it rests anyway.
    for volts in file.dc.iter().map(|dc| dc.v.steps(recipe)).collect::<Result<Vec<_>>>()?.concat() {
        planner.add_grid(
            &gate,
            std::slice::from_ref(&volts),
            Some(Pulse { rest: [0.0, volts.0], ..pulse }),
        )?;
    }
    doubts.extend(file.dc.as_ref().and_then(|_| doubts::of_settling(settle, thermal?)));
    if let Some(Transient { v, duration }) = &file.transient {
        let like = step([0.0; 2], duration, planner)?;
        planner.add_grid(&gate, &v.steps(recipe)?, Some(like))?;
        doubts.extend(doubts::of_step(&like, thermal.into_iter()));
    }
    let pulsing = Pulsing { averages: file.pulse.averages(), doubts };
    Ok(procedure(
        Duration::from_secs_f64(settle),
        pulsing,
        Pulsed::Resistor { limits: Vec::new() },
        &file.health,
    ))
}
