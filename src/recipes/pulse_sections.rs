//! What the pulsed recipes share.

use super::Procedure;
use super::health::PulsedHealthSection;
use crate::analysis::{Method, Pulsed};
use crate::error::Result;
use crate::plan::{Planner, Pulsing};
use crate::profiles::quantity::{Quantity, Second, Volt};
use crate::pulse::{Preset, Pulse, Timeline};
use rf::units::format;
use serde::Deserialize;
use std::num::NonZeroU16;
use std::time::Duration;

/// So that rounding does not refuse a limit itself.
const ALMOST: f64 = 1.0 - 1e-9;
const USUAL_AVERAGES: u32 = 16;
/// In seconds.
const LONGEST_STEP: f64 = 300.0;

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Voltages {
    pub vgs: Quantity<Volt>,
    pub vds: Quantity<Volt>,
}

impl Voltages {
    pub fn checked(&self, planner: &Planner) -> Result<[f64; 2]> {
        planner.check_pulsed_voltages(&[self.vgs.step()], &[self.vds.step()])?;
        Ok([self.vgs.value, self.vds.value])
    }
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub struct PulseSection {
    width: Quantity<Second>,
    period: Quantity<Second>,
    pub preset_width: Option<Quantity<Second>>,
    averages: Option<NonZeroU16>,
}

/// A pulse has a window to measure in from this many edges on.
const FEWEST_EDGES: f64 = 3.0;

impl PulseSection {
    /// From pinch-off and 0 V, and with `preset_width`, with a preset of 0 V.
    pub fn pulse(&self, planner: &Planner) -> Result<Pulse> {
        let (recipe, edge) = (planner.recipe, planner.pulser()?.edge);
        let for_edge = |error: crate::error::Error| {
            error.help(format!("the pulser's `edge` is {}", format(edge, "s")))
        };
        let width = self
            .width
            .within(ALMOST * FEWEST_EDGES * edge..=10.0, "width", recipe)
            .map_err(for_edge)?;
        if ((width / edge).round() * edge / width - 1.0).abs() > 0.005 {
            return Err(for_edge(
                recipe.error(self.width.span.clone(), "`width` must be a whole number of edges"),
            ));
        }
        let preset = self
            .preset_width
            .as_ref()
            .map(|given| given.within(width..=10.0, "preset_width", recipe));
        let mut pulse = Pulse::single([planner.device.pinch_off, 0.0], width, self.period.value);
        pulse.preset = preset.transpose()?.map(|width| Preset { vds: 0.0, width });
        self.period.within(0.0..=100.0, "period", recipe)?;
        self.period.within(
            ALMOST * Timeline::new(pulse, edge).shortest_period()..=100.0,
            "period",
            recipe,
        )?;
        check_playable(pulse, self.averages(), &self.period, planner)
    }

    pub fn averages(&self) -> u32 {
        self.averages.map_or(USUAL_AVERAGES, |count| count.get().into())
    }

    pub fn refuse_preset(&self, planner: &Planner) -> Result<()> {
        let refusal = |given: &Quantity<Second>| {
            planner.recipe.error(given.span.clone(), "only `double-pulse` has presets")
        };
        self.preset_width.as_ref().map_or(Ok(()), |given| Err(refusal(given)))
    }
}

/// A step that lasts for `duration`, after as long a rest.
pub fn step(rest: [f64; 2], duration: &Quantity<Second>, planner: &Planner) -> Result<Pulse> {
    let width = duration.within(
        200.0 * planner.pulser()?.edge..=LONGEST_STEP,
        "duration",
        planner.recipe,
    )?;
    check_playable(
        Pulse { is_recorded: true, ..Pulse::single(rest, width, 2.0 * width) },
        1,
        duration,
        planner,
    )
}

fn check_playable(
    pulse: Pulse,
    averages: u32,
    blamed: &Quantity<Second>,
    planner: &Planner,
) -> Result<Pulse> {
    let pulser = planner.pulser()?;
    let mut train = Timeline::new(pulse, pulser.edge).train(Default::default());
    train.averages = averages;
    match (pulser.driver.objection)(&train) {
        Some(why) => Err(planner.recipe.error(
            blamed.span.clone(),
            format!("the pulser ({}) cannot play this: {why}", pulser.driver.name),
        )),
        None => Ok(pulse),
    }
}

/// Without S-parameters.
pub(super) fn procedure(
    settle: Duration,
    pulsing: Pulsing,
    method: Pulsed,
    health: &PulsedHealthSection,
) -> Procedure {
    Procedure {
        settle,
        sweep: None,
        method: Method::Pulsed(Box::new(method)),
        health: health.checks(),
        pulsing: Some(pulsing),
    }
}
