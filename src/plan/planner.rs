//! Checks each point of a recipe against the device's limits and the bench's reach.

use super::{Bias, Gate, Inherited};
use crate::drive::Drive;
use crate::error::{Error, Result};
use crate::profiles::Source;
use crate::profiles::bench::{Bench, DcProfiles};
use crate::profiles::device::Device;
use crate::profiles::pulser::PulserProfile;
use crate::profiles::quantity::{Dbm, Quantity};
use crate::profiles::sweep::Step;
use crate::pull::Pull;
use crate::pulse::Pulse;
use rf::units::format;
use std::ops::Range;

const MOST_POINTS: usize = 1_000_000;

/// Gathers a recipe's points, and refuses each one that the device or the bench cannot take.
pub struct Planner<'a> {
    pub recipe: &'a Source,
    pub bench: &'a Bench,
    pub device: &'a Device,
    pub inherited: &'a Inherited,
    pub points: Vec<Bias>,
    pub pull: Option<Box<Pull>>,
}

impl<'a> Planner<'a> {
    pub fn new(
        recipe: &'a Source,
        bench: &'a Bench,
        device: &'a Device,
        inherited: &'a Inherited,
    ) -> Self {
        Self { recipe, bench, device, inherited, points: Vec::new(), pull: None }
    }

    pub fn lacks(&self, what: &str) -> Error {
        Error::input(format!(
            "{} needs {what}, which {} lacks",
            self.recipe.name, self.bench.source.name
        ))
    }

    pub fn dc(&self) -> Result<&'a DcProfiles> {
        self.bench.dc.as_ref().ok_or_else(|| self.lacks("a [gate] and a [drain] source"))
    }

    pub fn pulser(&self) -> Result<&'a PulserProfile> {
        self.bench.pulser.as_ref().ok_or_else(|| self.lacks("a [pulser]"))
    }

    /// A drain sweep at each gate voltage.
    pub fn add_grid(
        &mut self,
        gate_voltages: &[Step],
        drain_voltages: &[Step],
        pulse: Option<Pulse>,
    ) -> Result<()> {
        self.check_count(gate_voltages, drain_voltages)?;
        match pulse {
            Some(_) => self.check_pulsed_voltages(gate_voltages, drain_voltages)?,
            None => self.check_voltages(gate_voltages, drain_voltages)?,
        }
        for (vgs, _) in gate_voltages {
            self.points.extend(
                drain_voltages
                    .iter()
                    .map(|(vds, _)| Bias { pulse, ..Bias::steady(Gate::Voltage(*vgs), *vds) }),
            );
        }
        Ok(())
    }

    /// A gate sweep at each drain voltage, under `drive`.
    pub fn add_driven(
        &mut self,
        gate_voltages: &[Step],
        drain_voltages: &[Step],
        drive: Drive,
    ) -> Result<()> {
        self.check_count(gate_voltages, drain_voltages)?;
        self.check_voltages(gate_voltages, drain_voltages)?;
        // Any current there would be taken for a fault.
        let closed = gate_voltages.iter().find(|(vgs, _)| *vgs <= self.device.pinch_off);
        if let Some((_, span)) = closed.or(drain_voltages.iter().find(|(vds, _)| *vds == 0.0)) {
            return Err(self.recipe.error(
                span.clone(),
                "under a drive, vgs must be above `pinch_off`, and vds above zero",
            ));
        }
        for (vds, _) in drain_voltages {
            self.points.extend(gate_voltages.iter().map(|(vgs, _)| Bias {
                drive: Some(drive),
                ..Bias::steady(Gate::Voltage(*vgs), *vds)
            }));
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
                if *id > self.dc()?.drain.most_current(*vds) {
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
                self.points.push(Bias::steady(Gate::DrainCurrent(*id), *vds));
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
        let dc = self.dc()?;
        self.check_both(gate, drain, &|terminal, volts| {
            [&dc.gate, &dc.drain][terminal].check_reach(volts)
        })
    }

    pub fn check_pulsed_voltages(&self, gate: &[Step], drain: &[Step]) -> Result<()> {
        let pulser = self.pulser()?;
        self.check_both(gate, drain, &|terminal, volts| pulser.check_reach(terminal, volts))
    }

    /// `reach` judges a voltage of the gate (0) or the drain (1).
    fn check_both(
        &self,
        gate: &[Step],
        drain: &[Step],
        reach: &dyn Fn(usize, f64) -> Result<()>,
    ) -> Result<()> {
        let Device { vgs_min, vgs_max, vds_max, .. } = *self.device;
        self.check_sweep("vgs", gate, ("vgs_min", vgs_min), ("vgs_max", vgs_max), |volts| {
            reach(0, volts)
        })?;
        if let Some((_, span)) = drain.iter().find(|(vds, _)| *vds < 0.0) {
            return Err(self.recipe.error(span.clone(), "vds cannot be negative"));
        }
        self.check_sweep("vds", drain, ("", 0.0), ("vds_max", vds_max), |volts| reach(1, volts))
    }

    /// A point at vds = 0 for each forward gate current.
    pub fn add_gate_currents(&mut self, currents: &[Step]) -> Result<()> {
        self.check_count(currents, &[(0.0, 0..0)])?;
        for (ig, span) in currents {
            if *ig <= 0.0 {
                return Err(self.recipe.error(span.clone(), "a gate current must be above zero"));
            }
            self.check_limit("ig", *ig, "A", span, ("ig_max", self.device.ig_max), true)?;
            if *ig > self.dc()?.gate.most_current(self.device.vgs_max) {
                return Err(self.recipe.error(
                    span.clone(),
                    format!("the gate source cannot deliver {}", format(*ig, "A")),
                ));
            }
            self.points.push(Bias::steady(Gate::Current(*ig), 0.0));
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
        reach: impl Fn(f64) -> Result<()>,
    ) -> Result<()> {
        let by_value = |a: &&Step, b: &&Step| a.0.total_cmp(&b.0);
        let extremes = [
            (steps.iter().min_by(by_value), lower, false),
            (steps.iter().max_by(by_value), upper, true),
        ];
        for (step, limit, is_upper) in extremes {
            let Some((volts, span)) = step else { continue };
            self.check_limit(name, *volts, "V", span, limit, is_upper)?;
            reach(*volts).map_err(|error| error.at(self.recipe.place(span.clone())))?;
        }
        Ok(())
    }

    /// `limit` is the key in the device profile, and its value.
    pub fn check_limit(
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
