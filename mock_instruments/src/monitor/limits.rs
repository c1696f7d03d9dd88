//! The limits that the monitor holds the sources to.

use super::outputs::Outputs;
use super::{Breach, Rule};

/// A source sets a level to within this many volts, plus `RESOLUTION_SHARE` of it.
const RESOLUTION_VOLTS: f64 = 0.01;
const RESOLUTION_SHARE: f64 = 1e-3;
/// A pulser may go this far below 0 V, to cancel what a forward gate current puts on the drain.
const LOWEST_DRAIN_VOLTS: f64 = -1.0;
/// Levelling may set an RF source this much higher, to make up for its amplifier's compression.
const LEVELLING_EXCESS_DB: f64 = 0.5;
/// For rounding, and for the interpolation in a tuner's calibration.
const POWER_RESOLUTION_DB: f64 = 0.05;
/// A chuck that is set to a limit may be this far beyond it.
const CHUCK_TOLERANCE_KELVIN: f64 = 1.0;

/// The kind of breach that a chuck outside the limits is.
pub(super) const TEMPERATURE: &str = "temperature";

/// The limits in a device's profile, in volts, dBm and kelvin.
///
/// The default limits nothing, and has its channel closed at 0 V.
#[derive(Debug, Clone, Copy, PartialEq)]
#[non_exhaustive]
pub struct Limits {
    /// The gate voltage at which the channel is surely closed.
    pub pinch_off: f64,
    /// The lowest gate voltage. If both this and `vgs_max` are 0 V, the device has no gate.
    pub vgs_min: f64,
    /// The highest gate voltage.
    pub vgs_max: f64,
    /// The highest drain voltage, in DC and in pulses.
    pub vds_max: f64,
    /// The highest drain voltage under a function generator's waveform.
    pub vds_peak_max: f64,
    /// The VNA's highest power, at either port.
    pub rf_power_max: f64,
    /// The peak of the power that the RF sources make available at the gate.
    pub drive_max: f64,
    /// The coldest chuck.
    pub temperature_min: f64,
    /// The hottest chuck.
    pub temperature_max: f64,
}

impl Default for Limits {
    fn default() -> Self {
        Self {
            pinch_off: 0.0,
            vgs_min: f64::NEG_INFINITY,
            vgs_max: f64::INFINITY,
            vds_max: f64::INFINITY,
            vds_peak_max: f64::INFINITY,
            rf_power_max: f64::INFINITY,
            drive_max: f64::INFINITY,
            temperature_min: 0.0,
            temperature_max: f64::INFINITY,
        }
    }
}

fn is_above(volts: f64, limit: f64) -> bool {
    volts - limit > RESOLUTION_VOLTS + RESOLUTION_SHARE * limit.abs()
}

fn is_below(volts: f64, limit: f64) -> bool {
    is_above(-volts, -limit)
}

impl Limits {
    pub(super) fn has_gate(&self) -> bool {
        self.vgs_min < self.vgs_max
    }

    pub(super) fn is_open_at(&self, vgs: f64) -> bool {
        is_above(vgs, self.pinch_off)
    }

    /// The limits of voltage and RF power that the sources are set beyond.
    pub(super) fn passed_by(&self, outputs: &Outputs) -> Vec<Breach> {
        let mut passed = Vec::new();
        let mut note = |name: &'static str, setting: String, limit: f64, unit: &str| {
            let reason = format!("{setting}, beyond {name} = {limit} {unit}");
            passed.push(Breach { rule: Rule::Limits, kind: name, reason });
        };
        let gate_at = |volts: f64| format!("the gate is set to {volts:.3} V");
        let drain_at = |volts: f64| format!("the drain is set to {volts:.3} V");

        let gate = outputs.gate().plus(outputs.waves[0]);
        if is_below(gate.lowest, self.vgs_min) {
            note("vgs_min", gate_at(gate.lowest), self.vgs_min, "V");
        }
        if is_above(gate.highest, self.vgs_max) {
            note("vgs_max", gate_at(gate.highest), self.vgs_max, "V");
        }
        let bias = outputs.drain();
        let drain = bias.plus(outputs.waves[1]);
        if is_above(bias.highest, self.vds_max) {
            note("vds_max", drain_at(bias.highest), self.vds_max, "V");
        } else if is_above(drain.highest, self.vds_peak_max) {
            note("vds_peak_max", drain_at(drain.highest), self.vds_peak_max, "V");
        }
        if is_below(drain.lowest, LOWEST_DRAIN_VOLTS) {
            note("the lowest drain voltage", drain_at(drain.lowest), LOWEST_DRAIN_VOLTS, "V");
        }
        if let Some(dbm) = outputs.vna_dbm
            && dbm > self.rf_power_max + POWER_RESOLUTION_DB
        {
            note(
                "rf_power_max",
                format!("the VNA is on at {dbm:.2} dBm"),
                self.rf_power_max,
                "dBm",
            );
        }
        if let Some(dbm) = outputs.drive_dbm
            && dbm > self.drive_max + LEVELLING_EXCESS_DB + POWER_RESOLUTION_DB
        {
            note("drive_max", format!("the drive peaks at {dbm:.2} dBm"), self.drive_max, "dBm");
        }
        passed
    }

    /// The chuck may be at any temperature while the probes are up and no bias is on.
    pub(super) fn passed_by_chuck(&self, outputs: &Outputs) -> Option<Breach> {
        let coldest = self.temperature_min - CHUCK_TOLERANCE_KELVIN;
        let hottest = self.temperature_max + CHUCK_TOLERANCE_KELVIN;
        let is_in_use = outputs.in_contact || outputs.is_biased();
        if !is_in_use || (coldest..=hottest).contains(&outputs.kelvin) {
            return None;
        }
        let reason = format!(
            "the device is contacted or biased on a chuck at {:.1} K, outside {} K to {} K",
            outputs.kelvin, self.temperature_min, self.temperature_max
        );
        Some(Breach { rule: Rule::Limits, kind: TEMPERATURE, reason })
    }
}
