//! `pulsed-iv` and `double-pulse`: a grid of pulses from each quiescent point, or after each preset.

use super::Procedure;
use super::health::PulsedHealthSection;
use super::pulse_sections::{PulseSection, Voltages, procedure};
use super::sections::{ColdSection, ExtractSection, VnaSection};
use crate::analysis::Pulsed;
use crate::error::Result;
use crate::plan::{Planner, Pulsing};
use crate::profiles::quantity::{Quantity, Second, Volt, or_default};
use crate::profiles::sweep::Sweep;
use crate::pulse::{Preset, Pulse, Timeline, doubts};
use modeling::model_fit;
use modeling::small_signal::Options;
use serde::Deserialize;
use serde::de::IgnoredAny;
use std::time::Duration;
use toml::Spanned;

/// Each preset goes through the whole sweep of `vds`, even if it takes none of its values.
const MOST_PRESETS: usize = 100;

/// The two kinds differ in a few keys, which each checks for itself.
#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct Curves {
    #[serde(rename = "recipe")]
    _kind: IgnoredAny,
    settle: Option<Quantity<Second>>,
    quiescent: Option<Spanned<Vec<Voltages>>>,
    presets: Option<Sweep<Volt>>,
    beyond_preset: Option<Spanned<bool>>,
    pulse: Spanned<PulseSection>,
    sweep: Grid,
    vna: Option<Spanned<VnaSection>>,
    cold: Option<Spanned<ColdSection>>,
    #[serde(default)]
    extract: ExtractSection,
    #[serde(default)]
    health: PulsedHealthSection,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Grid {
    vgs: Sweep<Volt>,
    vds: Sweep<Volt>,
}

pub fn pulsed_iv(planner: &mut Planner) -> Result<Procedure> {
    let (file, recipe) = (planner.recipe.parse::<Curves>()?, planner.recipe);
    file.pulse.get_ref().refuse_preset(planner)?;
    if file.vna.is_some() {
        file.extract.refuse_model(planner)?;
    }
    let of_presets = file.presets.as_ref().map(|presets| presets.steps(recipe)).transpose()?;
    if let Some(span) = of_presets
        .map(|mut steps| steps.swap_remove(0).1)
        .or(file.beyond_preset.as_ref().map(Spanned::span))
    {
        return Err(recipe.error(span, "only `double-pulse` has presets"));
    }
    let rests = file.rests(planner)?;
    if rests.is_empty() {
        return Err(recipe.error(0..0, "this recipe has no `quiescent` points").help(
            "such as quiescent = [{ vgs = 0, vds = 0 }, { vgs = \"-5 V\", vds = \"28 V\" }]",
        ));
    }
    let pulse = file.begin(planner)?;
    let (vgs, vds) = (file.sweep.vgs.steps(recipe)?, file.sweep.vds.steps(recipe)?);
    rests
        .into_iter()
        .try_for_each(|rest| planner.add_grid(&vgs, &vds, Some(Pulse { rest, ..pulse })))?;
    file.finish(pulse, planner, |band| Pulsed::Lag { band })
}

pub fn double_pulse(planner: &mut Planner) -> Result<Procedure> {
    let (file, recipe) = (planner.recipe.parse::<Curves>()?, planner.recipe);
    let lacks = |key: &str, span| recipe.error(span, format!("a double pulse needs `{key}`"));
    let mut presets = file.presets.as_ref().ok_or_else(|| lacks("presets", 0..0))?.steps(recipe)?;
    if let Some((_, span)) = presets.get(MOST_PRESETS) {
        let message =
            format!("there are {} presets, and {MOST_PRESETS} is the most", presets.len());
        return Err(recipe.error(span.clone(), message));
    }
    planner.check_pulsed_voltages(&[], &presets)?;
    // Traps fill faster than they empty.
    presets.sort_by(|a, b| a.0.total_cmp(&b.0));
    presets.dedup_by_key(|(volts, _)| *volts);
    let mut pulse = file.begin(planner)?;
    let width = pulse.preset.ok_or_else(|| lacks("preset_width", file.pulse.span()))?.width;
    match (&file.rests(planner)?[..], &file.quiescent) {
        ([rest], _) if rest[1] <= presets[0].0 => pulse.rest = *rest,
        (_, Some(given)) => {
            return Err(recipe.error(
                given.span(),
                "a double pulse has one quiescent point, at or below its lowest preset",
            ));
        }
        _ => {}
    }
    let (vgs, all) = (file.sweep.vgs.steps(recipe)?, file.sweep.vds.steps(recipe)?);
    let goes_beyond = file.beyond_preset.as_ref().is_none_or(|given| *given.get_ref());
    planner.check_pulsed_voltages(&vgs, &all)?;
    for (preset, _) in presets {
        let vds: Vec<_> =
            all.iter().filter(|(vds, _)| goes_beyond || *vds <= preset).cloned().collect();
        planner.add_grid(
            &vgs,
            &vds,
            Some(Pulse { preset: Some(Preset { vds: preset, width }), ..pulse }),
        )?;
    }
    if planner.points.is_empty() {
        return Err(recipe.error(all[0].1.clone(), "no `vds` is at or below a preset"));
    }
    let mut fit = model_fit::Options::default();
    fit.kind = file.extract.kind(recipe)?;
    file.finish(pulse, planner, |band| Pulsed::IsoDynamic { band, fit })
}

impl Curves {
    fn rests(&self, planner: &Planner) -> Result<Vec<[f64; 2]>> {
        self.quiescent
            .iter()
            .flat_map(Spanned::get_ref)
            .map(|point| point.checked(planner))
            .collect()
    }

    /// Adds the cold states. They have the timing of all other points, for the VNA's sake.
    fn begin(&self, planner: &mut Planner) -> Result<Pulse> {
        let pulse = self.pulse.get_ref().pulse(planner)?;
        match (&self.vna, &self.cold) {
            (Some(_), Some(cold)) => cold.get_ref().add_to(planner, Some(pulse))?,
            (Some(vna), None) if planner.inherited.extrinsics.is_empty() => {
                let help =
                    "add [cold], or in a campaign let this step's `uses` name a cold-fet step";
                return Err(planner
                    .recipe
                    .error(vna.span(), "S-parameters need [cold] states")
                    .help(help));
            }
            (None, Some(cold)) => {
                return Err(planner.recipe.error(cold.span(), "[cold] states need a [vna]"));
            }
            _ => {}
        }
        Ok(pulse)
    }

    fn finish(
        &self,
        pulse: Pulse,
        planner: &Planner,
        method: impl FnOnce(Options) -> Pulsed,
    ) -> Result<Procedure> {
        let settle = or_default(&self.settle, 0.5, 0.0..=3600.0, "settle", planner.recipe)?;
        let gate = Timeline::new(pulse, planner.pulser()?.edge).sweep_gate();
        let sweep =
            self.vna.as_ref().map(|vna| vna.get_ref().gated_setup(gate, planner)).transpose()?;
        let band = sweep.as_ref().map(|sweep| self.extract.band(sweep, planner)).transpose()?;
        let pulsing = Pulsing {
            averages: self.pulse.get_ref().averages(),
            doubts: doubts::of_pulse(&pulse, settle, planner.device),
        };
        Ok(Procedure {
            sweep,
            ..procedure(
                Duration::from_secs_f64(settle),
                pulsing,
                method(band.unwrap_or_default()),
                &self.health,
            )
        })
    }
}
