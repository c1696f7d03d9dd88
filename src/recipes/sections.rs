//! The sections that several kinds of recipe share.

use super::{HealthSection, Procedure};
use crate::analysis::{Driven, Method};
use crate::error::{Error, Result};
use crate::inputs::limits;
use crate::plan::Planner;
use crate::profiles::Source;
use crate::profiles::quantity::{Ampere, Dbm, Hertz, Quantity, Second, Volt, or_default};
use crate::profiles::sweep::Sweep;
use crate::pulse::Pulse;
use drivers::{SweepGate, SweepSetup};
use modeling::large_signal::Kind;
use modeling::small_signal::{Extrinsic, Options};
use serde::Deserialize;
use std::num::NonZeroU16;
use std::time::Duration;
use toml::Spanned;

const FREQUENCIES: std::ops::RangeInclusive<f64> = 1.0..=2e12;

pub fn settle(given: &Option<Quantity<Second>>, recipe: &Source) -> Result<Duration> {
    or_default(given, 0.05, 0.0..=3600.0, "settle", recipe).map(Duration::from_secs_f64)
}

/// An S-parameter sweep at each point, and the small-signal extraction at the end.
pub(super) fn s_parameter_procedure(
    settling: &Option<Quantity<Second>>,
    vna: &VnaSection,
    extract: &ExtractSection,
    health: &HealthSection,
    usual_model: Option<Kind>,
    planner: &Planner,
) -> Result<Procedure> {
    let sweep = vna.setup(planner)?;
    let method = extract.method(&sweep, usual_model, planner)?;
    let (settle, health) = (settle(settling, planner.recipe)?, health.checks(planner)?);
    Ok(Procedure { settle, sweep: Some(sweep), method, health, pulsing: None })
}

/// For points that have a drive.
pub(super) fn driven_procedure(
    settling: &Option<Quantity<Second>>,
    method: Driven,
    health: &HealthSection,
    planner: &Planner,
) -> Result<Procedure> {
    Ok(Procedure {
        settle: settle(settling, planner.recipe)?,
        sweep: None,
        method: Method::Driven(Box::new(method)),
        health: health.checks(planner)?,
        pulsing: None,
    })
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub struct VnaSection {
    start: Quantity<Hertz>,
    stop: Quantity<Hertz>,
    points: Spanned<usize>,
    power: Quantity<Dbm>,
    if_bandwidth: Option<Quantity<Hertz>>,
    averages: Option<NonZeroU16>,
    spacing: Option<Spacing>,
    #[serde(default)]
    allow_uncalibrated: bool,
}

#[derive(Deserialize, PartialEq)]
#[serde(rename_all = "snake_case")]
enum Spacing {
    Linear,
    Log,
}

impl VnaSection {
    /// One reading in each pulse, within `gate`.
    pub(super) fn gated_setup(&self, gate: SweepGate, planner: &Planner) -> Result<SweepSetup> {
        let (mut setup, least) = (self.setup(planner)?, gate.width.recip());
        setup.if_bandwidth = or_default(
            &self.if_bandwidth,
            least,
            0.999 * least..=1e8,
            "if_bandwidth",
            planner.recipe,
        )
        .map_err(|error| {
            error.help("a reading must fit into the pulse; without this key, it just does")
        })?;
        setup.gate = Some(gate);
        Ok(setup)
    }

    fn setup(&self, planner: &Planner) -> Result<SweepSetup> {
        let recipe = planner.recipe;
        let vna = planner.bench.vna.as_ref().ok_or_else(|| {
            Error::input(format!(
                "{} measures S-parameters, but {} has no [vna]",
                recipe.name, planner.bench.source.name
            ))
        })?;
        let start = self.start.within(FREQUENCIES, "start", recipe)?;
        let stop = self.stop.within(start + 1.0..=*FREQUENCIES.end(), "stop", recipe)?;
        if !(5..=100_001).contains(self.points.get_ref()) {
            return Err(recipe.error(self.points.span(), "`points` must be from 5 to 100001"));
        }
        let mut setup = SweepSetup::new(
            start,
            stop,
            *self.points.get_ref(),
            planner.check_rf_power(&self.power)?,
        );
        setup.if_bandwidth =
            or_default(&self.if_bandwidth, setup.if_bandwidth, 1.0..=1e8, "if_bandwidth", recipe)?;
        setup.averages = self.averages.map_or(1, |count| count.get().into());
        setup.logarithmic = self.spacing == Some(Spacing::Log);
        setup.allow_uncalibrated = self.allow_uncalibrated;
        setup.cal_set.clone_from(&vna.cal_set);
        Ok(setup)
    }
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub struct ColdSection {
    pinched_vgs: Sweep<Volt>,
    open_vgs: Option<Sweep<Volt>>,
    gate_currents: Option<Sweep<Ampere>>,
}

impl ColdSection {
    pub fn add_to(&self, planner: &mut Planner, pulse: Option<Pulse>) -> Result<()> {
        let recipe = planner.recipe;
        if let Some(currents) = self.gate_currents.as_ref().filter(|_| pulse.is_some()) {
            return Err(recipe
                .error(
                    currents.steps(recipe)?.swap_remove(0).1,
                    "a pulser cannot force a gate current",
                )
                .help("give `open_vgs`, a little above where the gate conducts"));
        }
        if self.open_vgs.is_none() && self.gate_currents.is_none() {
            let span = self.pinched_vgs.steps(recipe)?.swap_remove(0).1;
            return Err(recipe
                .error(span, "[cold] has no state with the channel open")
                .help("add `gate_currents` or `open_vgs`"));
        }
        for voltages in [Some(&self.pinched_vgs), self.open_vgs.as_ref()].into_iter().flatten() {
            planner.add_grid(&voltages.steps(recipe)?, &[(0.0, 0..0)], pulse)?;
        }
        self.gate_currents
            .iter()
            .try_for_each(|currents| planner.add_gate_currents(&currents.steps(recipe)?))
    }
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub struct GridSection {
    vgs: Option<Sweep<Volt>>,
    vgs_offset: Option<Sweep<Volt>>,
    id: Option<Sweep<Ampere>>,
    vds: Sweep<Volt>,
}

impl GridSection {
    pub fn add_to(&self, planner: &mut Planner) -> Result<()> {
        let (recipe, vds) = (planner.recipe, self.vds.steps(planner.recipe)?);
        match (&self.vgs, &self.vgs_offset, &self.id) {
            (Some(vgs), None, None) => planner.add_grid(&vgs.steps(recipe)?, &vds, None),
            (None, Some(offsets), None) => {
                let mut steps = offsets.steps(recipe)?;
                let found = planner.inherited.vgs.ok_or_else(|| {
                    let help = "in a campaign, let this step's `uses` name a bias-search step";
                    recipe
                        .error(steps[0].1.clone(), "`vgs_offset` has no gate voltage to count from")
                        .help(help)
                })?;
                // To the microvolt, as the source is set.
                steps.iter_mut().for_each(|(vgs, _)| *vgs = ((*vgs + found) * 1e6).round() / 1e6);
                planner.add_grid(&steps, &vds, None)
            }
            (None, None, Some(id)) => planner.add_drain_currents(&id.steps(recipe)?, &vds),
            _ => Err(recipe
                .error(vds[0].1.clone(), "beside `vds`, give one of `vgs`, `vgs_offset` and `id`")),
        }
    }
}

#[derive(Deserialize, Default)]
#[serde(deny_unknown_fields)]
pub struct ExtractSection {
    fmin: Option<Quantity<Hertz>>,
    fmax: Option<Quantity<Hertz>>,
    model: Option<Spanned<String>>,
}

impl ExtractSection {
    fn model(&self, usual: Option<Kind>, recipe: &Source) -> Result<Option<Kind>> {
        match &self.model {
            None => Ok(usual),
            Some(name) if name.get_ref() == "none" => Ok(None),
            Some(name) if usual.is_none() => {
                Err(recipe.error(name.span(), "cold states alone give no model"))
            }
            Some(name) => limits::kind(name.get_ref())
                .map(Some)
                .map_err(|error| error.at(recipe.place(name.span()))),
        }
    }

    fn method(
        &self,
        sweep: &SweepSetup,
        usual_model: Option<Kind>,
        planner: &Planner,
    ) -> Result<Method> {
        Ok(Method::SmallSignal {
            band: Box::new(self.band(sweep, planner)?),
            then: self.model(usual_model, planner.recipe)?,
        })
    }

    /// For a recipe that always gives a model.
    pub(super) fn kind(&self, recipe: &Source) -> Result<Kind> {
        let kind = |name: &Spanned<String>| {
            limits::kind(name.get_ref()).map_err(|error| error.at(recipe.place(name.span())))
        };
        self.model.as_ref().map_or(Ok(Kind::default()), kind)
    }

    /// For a recipe that has no choice of model.
    pub(super) fn refuse_model(&self, planner: &Planner) -> Result<()> {
        match &self.model {
            Some(name) => {
                Err(planner.recipe.error(name.span(), "this recipe has no choice of model"))
            }
            None => Ok(()),
        }
    }

    pub(super) fn band(&self, sweep: &SweepSetup, planner: &Planner) -> Result<Options> {
        let (mut options, recipe) = (Options::default(), planner.recipe);
        options.given =
            Extrinsic::ELEMENTS.map(|(name, _)| planner.inherited.extrinsics.get(name).copied());
        let fmin = or_default(&self.fmin, sweep.start, 0.0..=sweep.stop, "fmin", recipe)?;
        let fmax = or_default(
            &self.fmax,
            sweep.stop,
            fmin.max(sweep.start)..=*FREQUENCIES.end(),
            "fmax",
            recipe,
        )?;
        (options.fmin, options.fmax) =
            (self.fmin.as_ref().and(Some(fmin)), self.fmax.as_ref().and(Some(fmax)));
        Ok(options)
    }
}
