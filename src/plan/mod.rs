//! A plan: a finite list of points, checked against the limits and timed before any output is on.

mod duration;
mod planner;

pub use planner::Planner;

use crate::analysis::{Base, Method};
use crate::correction::{Stage, Traces};
use crate::drive::Drive;
use crate::health::Health;
use crate::profiles::Source;
use crate::profiles::device::Device;
use crate::pull::Pull;
use crate::pulse::Pulse;
use drivers::SweepSetup;
use rf::units::format;
use serde::{Deserialize, Serialize};
use std::collections::BTreeMap;
use std::time::Duration;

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
    /// Without one, the DC sources hold the bias.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub pulse: Option<Pulse>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub drive: Option<Drive>,
}

impl Bias {
    pub fn steady(gate: Gate, vds: f64) -> Self {
        Self { gate, vds, pulse: None, drive: None }
    }
}

impl std::fmt::Display for Bias {
    fn fmt(&self, f: &mut std::fmt::Formatter) -> std::fmt::Result {
        match self.gate {
            Gate::Voltage(vgs) => write!(f, "vgs = {vgs} V, vds = {} V", self.vds),
            Gate::Current(ig) => write!(f, "ig = {}, vds = {} V", format(ig, "A"), self.vds),
            Gate::DrainCurrent(id) => write!(f, "id = {}, vds = {} V", format(id, "A"), self.vds),
        }?;
        self.pulse.map_or(Ok(()), |pulse| write!(f, " {pulse}"))?;
        self.drive.map_or(Ok(()), |drive| write!(f, " {drive}"))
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
    /// What is done to those S-parameters, in order.
    pub correction: Vec<Stage>,
    /// What to extract when the measurement has ended.
    pub method: Method,
    pub health: Health,
    /// For points that are pulsed, which all are or none.
    pub pulsing: Option<Pulsing>,
    /// For points that have a load.
    pub pull: Option<Box<Pull>>,
}

impl Plan {
    pub fn correction_data(&self) -> Traces {
        let frequencies = self.sweep.as_ref().map(SweepSetup::frequencies).unwrap_or_default();
        // Planning has tried each stage at these frequencies.
        self.correction.iter().flat_map(|stage| stage.traces(&frequencies)).flatten().collect()
    }

    /// What is wrong with its timing, or goes unchecked.
    pub fn doubts(&self) -> &[String] {
        let of_loads = self.pull.as_ref().map_or(&[][..], |pull| &pull.doubts);
        self.pulsing.as_ref().map_or(of_loads, |pulsing| &pulsing.doubts)
    }
}

pub struct Pulsing {
    /// Over how many pulses a reading is averaged.
    pub averages: u32,
    pub doubts: Vec<String>,
}

/// What the earlier steps of a campaign have found on this device.
#[derive(Debug, Clone, Default, Serialize)]
pub struct Inherited {
    /// The gate voltage from which a recipe's `vgs_offset` counts.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub vgs: Option<f64>,
    /// By name, in SI units.
    pub extrinsics: BTreeMap<String, f64>,
    /// The on-resistance and the most current.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub knee: Option<(f64, f64)>,
    /// The model that a step is to add its time constants to, or to be compared with.
    #[serde(skip)]
    pub model: Base,
}
