//! A plan: a finite list of points, checked against the limits and timed before any output is on.

use crate::analysis::Method;
use crate::error::{Error, Result};
use crate::health::Health;
use crate::profiles::Source;
use crate::profiles::bench::{Bench, SourceProfile};
use crate::profiles::device::Device;
use crate::profiles::quantity::{Dbm, Quantity};
use crate::profiles::sweep::Step;
use drivers::SweepSetup;
use rf::units::format;
use serde::{Deserialize, Serialize};
use std::collections::BTreeMap;
use std::ops::Range;
use std::time::Duration;

const MOST_POINTS: usize = 1_000_000;

/// What the gate source holds.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Gate {
    Voltage(f64),
    /// A forward current, with the drain at 0 V.
    Current(f64),
    /// Whatever voltage gives this drain current.
    DrainCurrent(f64),
}

#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
pub struct Bias {
    pub gate: Gate,
    pub vds: f64,
}

impl std::fmt::Display for Bias {
    fn fmt(&self, f: &mut std::fmt::Formatter) -> std::fmt::Result {
        match self.gate {
            Gate::Voltage(vgs) => write!(f, "vgs = {vgs} V, vds = {} V", self.vds),
            Gate::Current(ig) => write!(f, "ig = {}, vds = {} V", format(ig, "A"), self.vds),
            Gate::DrainCurrent(id) => write!(f, "id = {}, vds = {} V", format(id, "A"), self.vds),
        }
    }
}

pub struct Plan {
    /// The kind of recipe, such as "cold-fet".
    pub kind: &'static str,
    pub recipe: Source,
    pub device: Device,
    pub points: Vec<Bias>,
    pub settle: Duration,
    /// The S-parameter sweep at each point, if any.
    pub sweep: Option<SweepSetup>,
    /// What to extract when the measurement has ended.
    pub method: Method,
    pub health: Health,
}

/// What the earlier steps of a campaign have found on this device.
#[derive(Debug, Clone, Default, Serialize)]
pub struct Inherited {
    /// The gate voltage from which a recipe's `vgs_offset` counts.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub vgs: Option<f64>,
    /// By name, in SI units.
    pub extrinsics: BTreeMap<String, f64>,
}

impl Plan {
    /// About how long the run takes on real instruments, if no point is skipped.
    pub fn duration(&self, bench: &Bench) -> Duration {
        /// A reading of both sources, and the commands round it.
        const READING: f64 = 0.09;
        /// Setting a level, and checking for an error.
        const STEP: f64 = 0.008;
        /// Switching RF, and fetching four traces.
        const VNA_OVERHEAD: f64 = 0.03;
        /// Where a Schottky gate usually conducts.
        const FORWARD_VGS: f64 = 1.0;
        let ramp = |source: &SourceProfile, from: f64, to: f64| {
            let per_step = if to > from { STEP + READING } else { STEP };
            (to - from).abs() / source.ramp.rate
                + per_step * source.ramp.levels(from, to).count() as f64
        };
        let sweep = self.sweep.as_ref().map_or(0.0, |sweep| {
            VNA_OVERHEAD
                + READING
                + 2.0 * sweep.points as f64 * f64::from(sweep.averages) / sweep.if_bandwidth
        });
        let (mut vgs, mut vds) = (self.device.pinch_off, 0.0);
        let mut seconds = 2.0 * ramp(&bench.gate, vgs.abs(), 0.0);
        let checks = || self.health.biases().map(|bias| (bias, 0.0));
        let points = self.points.iter().map(|bias| (*bias, sweep));
        for (bias, sweep) in checks().chain(points).chain(checks()) {
            if (vds == 0.0 && bias.vds > 0.0) || matches!(bias.gate, Gate::DrainCurrent(_)) {
                seconds += ramp(&bench.gate, vgs, self.device.pinch_off) + READING;
                vgs = self.device.pinch_off;
            }
            let next_vgs = match bias.gate {
                Gate::Voltage(vgs) => vgs,
                Gate::Current(_) => FORWARD_VGS,
                Gate::DrainCurrent(_) => (self.device.pinch_off + self.device.vgs_max) / 2.0,
            };
            seconds += ramp(&bench.gate, vgs, next_vgs) + ramp(&bench.drain, vds, bias.vds);
            seconds += self.settle.as_secs_f64() + READING + sweep;
            (vgs, vds) = (next_vgs, bias.vds);
        }
        Duration::from_secs_f64(seconds)
    }
}

/// Gathers a recipe's points, and refuses each one that the device or the bench cannot take.
pub struct Planner<'a> {
    pub recipe: &'a Source,
    pub bench: &'a Bench,
    pub device: &'a Device,
    pub inherited: &'a Inherited,
    pub points: Vec<Bias>,
}

impl Planner<'_> {
    /// A drain sweep at each gate voltage.
    pub fn add_grid(&mut self, gate_voltages: &[Step], drain_voltages: &[Step]) -> Result<()> {
        self.check_count(gate_voltages, drain_voltages)?;
        self.check_voltages(gate_voltages, drain_voltages)?;
        for (vgs, _) in gate_voltages {
            self.points.extend(
                drain_voltages.iter().map(|(vds, _)| Bias { gate: Gate::Voltage(*vgs), vds: *vds }),
            );
        }
        Ok(())
    }

    /// A drain sweep at each drain current, for which the gate voltage is sought.
    pub fn add_drain_currents(&mut self, currents: &[Step], drain_voltages: &[Step]) -> Result<()> {
        self.check_count(currents, drain_voltages)?;
        self.check_voltages(&[], drain_voltages)?;
        for (id, span) in currents {
            self.check_limit("id", *id, "A", span, ("id_max", self.device.id_max), true)?;
            for (vds, _) in drain_voltages {
                let refuse = |why: String| Err(self.recipe.error(span.clone(), why));
                if *id <= 0.0 || *vds == 0.0 {
                    return refuse("to seek a drain current, id and vds must be above zero".into());
                }
                if *id > self.bench.drain.most_current(*vds) {
                    return refuse(format!("the drain source cannot deliver {}", format(*id, "A")));
                }
                self.check_limit(
                    "id × vds",
                    id * vds,
                    "W",
                    span,
                    ("power_max", self.device.power_max),
                    true,
                )?;
                self.points.push(Bias { gate: Gate::DrainCurrent(*id), vds: *vds });
            }
        }
        Ok(())
    }

    fn check_count(&self, outer: &[Step], inner: &[Step]) -> Result<()> {
        let count = self.points.len().saturating_add(outer.len().saturating_mul(inner.len()));
        match count <= MOST_POINTS {
            true => Ok(()),
            false => Err(Error::input(format!(
                "{} has {count} points, and {MOST_POINTS} is the most",
                self.recipe.name
            ))),
        }
    }

    pub fn check_voltages(&self, gate: &[Step], drain: &[Step]) -> Result<()> {
        let Device { vgs_min, vgs_max, vds_max, .. } = *self.device;
        self.check_sweep(
            "vgs",
            gate,
            ("vgs_min", vgs_min),
            ("vgs_max", vgs_max),
            &self.bench.gate,
        )?;
        if let Some((_, span)) = drain.iter().find(|(vds, _)| *vds < 0.0) {
            return Err(self.recipe.error(span.clone(), "vds cannot be negative"));
        }
        self.check_sweep("vds", drain, ("", 0.0), ("vds_max", vds_max), &self.bench.drain)
    }

    /// A point at vds = 0 for each forward gate current.
    pub fn add_gate_currents(&mut self, currents: &[Step]) -> Result<()> {
        for (ig, span) in currents {
            if *ig <= 0.0 {
                return Err(self.recipe.error(span.clone(), "a gate current must be above zero"));
            }
            self.check_limit("ig", *ig, "A", span, ("ig_max", self.device.ig_max), true)?;
            if *ig > self.bench.gate.most_current(self.device.vgs_max) {
                return Err(self.recipe.error(
                    span.clone(),
                    format!("the gate source cannot deliver {}", format(*ig, "A")),
                ));
            }
            self.points.push(Bias { gate: Gate::Current(*ig), vds: 0.0 });
        }
        Ok(())
    }

    pub fn check_rf_power(&self, power: &Quantity<Dbm>) -> Result<f64> {
        self.check_limit(
            "power",
            power.value,
            "dBm",
            &power.span,
            ("rf_power_max", self.device.rf_power_max),
            true,
        )?;
        Ok(power.value)
    }

    /// Checks the extremes, so that the message names how far the sweep really goes.
    fn check_sweep(
        &self,
        name: &str,
        steps: &[Step],
        lower: (&str, f64),
        upper: (&str, f64),
        source: &SourceProfile,
    ) -> Result<()> {
        let by_value = |a: &&Step, b: &&Step| a.0.total_cmp(&b.0);
        let extremes = [
            (steps.iter().min_by(by_value), lower, false),
            (steps.iter().max_by(by_value), upper, true),
        ];
        for (step, limit, is_upper) in extremes {
            let Some((volts, span)) = step else { continue };
            self.check_limit(name, *volts, "V", span, limit, is_upper)?;
            source
                .check_reach(*volts)
                .map_err(|error| error.at(self.recipe.place(span.clone())))?;
        }
        Ok(())
    }

    fn check_limit(
        &self,
        name: &str,
        value: f64,
        unit: &str,
        span: &Range<usize>,
        (key, limit): (&str, f64),
        is_upper: bool,
    ) -> Result<()> {
        let (inside, side, towards, away) = match is_upper {
            true => (value <= limit, "above", "lower", "raise"),
            false => (value >= limit, "below", "raise", "lower"),
        };
        if inside {
            return Ok(());
        }
        let message = format!(
            "{name} = {} is {side} this device's limit of {}",
            format(value, unit),
            format(limit, unit)
        );
        let help = format!("{towards} it, or {away} `{key}` in {}", self.device.source.name);
        Err(self.recipe.error(span.clone(), message).help(help))
    }
}
