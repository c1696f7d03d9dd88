//! `two-tone`: a low-frequency tone on each terminal, and the spectrum of the drain current.

use super::{HealthSection, Procedure, sections};
use crate::analysis::Driven;
use crate::drive::Drive;
use crate::error::Result;
use crate::plan::Planner;
use crate::profiles::quantity::{Hertz, Ohm, Quantity, Second, Volt, or_default};
use crate::profiles::sweep::{Step, Sweep};
use modeling::two_tone::{Options, PRODUCTS, collision, frequency_of};
use rf::units::format;
use serde::Deserialize;
use serde::de::IgnoredAny;

/// Nearer lines, in Hz, would show in each other's sweeps.
const GAP: f64 = 20e3;
/// Below this, AC coupling reads low.
const LOWEST_AC: f64 = 10e6;

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct TwoTone {
    #[serde(rename = "recipe")]
    _kind: IgnoredAny,
    settle: Option<Quantity<Second>>,
    f_gate: Option<Quantity<Hertz>>,
    f_drain: Option<Quantity<Hertz>>,
    vg_peak: Option<Quantity<Volt>>,
    vd_peak: Option<Quantity<Volt>>,
    bandwidth_min: Option<Quantity<Hertz>>,
    load: Option<Quantity<Ohm>>,
    sweep: Grid,
    #[serde(default)]
    health: HealthSection,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Grid {
    vgs: Sweep<Volt>,
    vds: Sweep<Volt>,
}

pub fn plan(planner: &mut Planner) -> Result<Procedure> {
    let (file, recipe) = (planner.recipe.parse::<TwoTone>()?, planner.recipe);
    let generator =
        planner.bench.generator.as_ref().ok_or_else(|| planner.lacks("a [generator]"))?;
    let analyzer = planner.bench.analyzer.as_ref().ok_or_else(|| planner.lacks("an [analyzer]"))?;
    let (f_gate, f_drain) = (
        or_default(&file.f_gate, 25e6, 1e5..=120e6, "f_gate", recipe)?,
        or_default(&file.f_drain, 4e6, 1e5..=120e6, "f_drain", recipe)?,
    );
    let refuse = |why: String| {
        recipe.error(
            file.f_drain.as_ref().or(file.f_gate.as_ref()).map_or(0..0, |given| given.span.clone()),
            why,
        )
    };
    if let Some(why) = collision([f_gate, f_drain], GAP) {
        return Err(refuse(why)
            .help("choose tones whose ratio is no simple fraction, such as 25 MHz and 4 MHz"));
    }
    if f_gate.max(f_drain) > 30.0 * f_gate.min(f_drain).min((f_gate - f_drain).abs()) {
        return Err(refuse("one record of an oscilloscope cannot hold both: the slower tone, and their difference, must be a thirtieth of the faster at least".into()));
    }
    for line in PRODUCTS.map(|product| frequency_of(product, [f_gate, f_drain])) {
        let (place, bench) = (format(line, "Hz"), &planner.bench.source.name);
        if generator.drain_impedance(line).is_none() {
            return Err(refuse(format!(
                "there is a line at {place}, beyond the `drain_impedance` of {bench}"
            )));
        }
        if line < LOWEST_AC && !analyzer.is_dc_coupled {
            return Err(refuse(format!("an AC-coupled analyzer reads the line at {place} low"))
                .help(format!(
                    "if no DC voltage can reach it, set `coupling = \"dc\"` in {bench}"
                )));
        }
    }
    let vg_peak = or_default(&file.vg_peak, 0.05, 1e-3..=generator.reach(0), "vg_peak", recipe)?;
    let vd_peak = or_default(&file.vd_peak, 0.25, 1e-3..=generator.reach(1), "vd_peak", recipe)?;
    let (vgs, vds) = (file.sweep.vgs.steps(recipe)?, file.sweep.vds.steps(recipe)?);
    let swung = |steps: &[Step], peak: f64| {
        Vec::from_iter(
            steps
                .iter()
                .flat_map(|(volts, span)| [-peak, peak].map(|swing| (volts + swing, span.clone()))),
        )
    };
    planner
        .check_voltages(&swung(&vgs, vg_peak), &swung(&vds, vd_peak))
        .map_err(|error| error.help("that is with the tone's peak"))?;
    let bandwidth_min = or_default(&file.bandwidth_min, 3.0, 1.0..=1e3, "bandwidth_min", recipe)?;
    planner.add_driven(
        &vgs,
        &vds,
        Drive::Tones { f_gate, f_drain, vg_peak, vd_peak, bandwidth_min },
    )?;
    let mut options = Options::default();
    options.load = or_default(&file.load, options.load, 1e-3..=1e6, "load", recipe)?;
    sections::driven_procedure(&file.settle, Driven::TwoTone(options), &file.health, planner)
}
