//! The last check of a voltage before it is sent to a source.

use crate::error::{Error, Result};
use crate::profiles::device::Device;
use drivers::{Train, Wave};
use rf::units::format;
use serde::{Deserialize, Serialize};
use std::ops::RangeInclusive;

/// A pulser may put the drain this far below zero, to cancel what a forward gate current puts there.
pub(super) const LOWEST_PULSED_DRAIN_VOLTS: f64 = -1.0;
/// Rounding may put the last step of a ramp this far beyond a limit.
const ROUNDING_VOLTS: f64 = 1e-9;

/// The part of a device's limits that a ramp-down needs. It is stored with the bench's state.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
pub struct VoltageLimits {
    pub pinch_off: f64,
    pub vgs_min: f64,
    pub vgs_max: f64,
    pub vds_max: f64,
}

impl VoltageLimits {
    pub fn of(device: &Device) -> Self {
        let Device { pinch_off, vgs_min, vgs_max, vds_max, .. } = *device;
        Self { pinch_off, vgs_min, vgs_max, vds_max }
    }

    pub(super) fn gate(&self) -> RangeInclusive<f64> {
        self.vgs_min..=self.vgs_max
    }

    pub(super) fn drain(&self) -> RangeInclusive<f64> {
        0.0..=self.vds_max
    }
}

/// Fails unless `volts` lie in `allowed`. `what` names the level, such as "a pulse at the gate".
pub(super) fn check_level(what: &str, volts: f64, allowed: &RangeInclusive<f64>) -> Result<()> {
    if (allowed.start() - ROUNDING_VOLTS..=allowed.end() + ROUNDING_VOLTS).contains(&volts) {
        return Ok(());
    }
    let [level, lowest, highest] =
        [volts, *allowed.start(), *allowed.end()].map(|volts| format(volts, "V"));
    Err(Error::failure(format!(
        "{what} of {level} was not sent: the device's limits are {lowest} to {highest}"
    )))
}

/// Checks each level of a pulser's train.
pub(super) fn check_train(device: &Device, train: &Train) -> Result<()> {
    let gate = VoltageLimits::of(device).gate();
    let drain = LOWEST_PULSED_DRAIN_VOLTS..=device.vds_max;
    check_level("a pulse at the gate", train.closed_gate, &gate)?;
    for level in &train.levels {
        check_level("a pulse at the gate", level.volts[0], &gate)?;
        check_level("a pulse at the drain", level.volts[1], &drain)?;
    }
    Ok(())
}

/// Checks the peaks of a function generator's waves, behind amplifiers of these `gains` and on top of a DC `bias`.
pub(super) fn check_waves(
    device: &Device,
    bias: [f64; 2],
    gains: [f64; 2],
    waves: &[Wave; 2],
) -> Result<()> {
    let terminals = [
        ("a waveform's peak at the gate", VoltageLimits::of(device).gate()),
        ("a waveform's peak at the drain", 0.0..=device.vds_peak_max),
    ];
    for (terminal, (what, allowed)) in terminals.iter().enumerate() {
        let samples = match &waves[terminal] {
            Wave::Sine { volts, .. } => &[-volts, *volts][..],
            Wave::Samples { volts, .. } => volts,
            _ => return Err(Error::failure("this kind of waveform cannot be checked")),
        };
        for volts in samples {
            check_level(what, bias[terminal] + gains[terminal] * volts, allowed)?;
        }
    }
    Ok(())
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::profiles::Source;
    use drivers::Level;
    use std::path::Path;

    /// Its gate bears -10 V to 1.5 V, and its drain 55 V.
    fn device() -> Device {
        let source = Source::find(Path::new("gan-3mm"), Path::new(""), "devices").unwrap();
        Device { vgs_max: 1.5, vds_peak_max: 70.0, ..Device::new(source).unwrap() }
    }

    #[test]
    fn a_wave_is_judged_by_its_peaks_behind_the_amplifier_and_on_its_bias() {
        let passes = |(bias, gate_volts, drain_volts): ([f64; 2], f64, [f64; 2])| {
            let waves = [
                Wave::Sine { frequency: 1e6, volts: gate_volts },
                Wave::Samples { frequency: 1e6, volts: drain_volts.into() },
            ];
            check_waves(&device(), bias, [2.0, -20.0], &waves).is_ok()
        };
        assert!(passes(([-2.0, 30.0], 1.75, [-2.0, 1.5])));
        let beyond = [
            ([-2.0, 30.0], 1.8, [0.0, 0.0]),
            ([-9.0, 30.0], 0.6, [0.0, 0.0]),
            ([-2.0, 30.0], 0.0, [-2.1, 0.0]),
            ([-2.0, 30.0], 0.0, [0.0, 1.6]),
        ];
        assert_eq!(beyond.map(passes), [false; 4]);
    }

    #[test]
    fn every_level_of_a_train_is_judged() {
        let passes = |volts: [f64; 2]| {
            let mut train = Train::default();
            train.levels = [[0.0; 2], volts].map(|volts| Level { volts, seconds: 1e-6 }).into();
            check_train(&device(), &train).is_ok()
        };
        assert!(passes([-10.0, 55.0]));
        assert_eq!([[-10.1, 0.0], [1.6, 0.0], [0.0, 55.1], [0.0, -1.1]].map(passes), [false; 4]);
    }

    #[test]
    fn a_level_beyond_either_limit_or_without_a_value_is_refused() {
        let passes = |volts| check_level("a level", volts, &(-10.0..=1.5)).is_ok();
        assert_eq!([-10.0, 1.5].map(passes), [true; 2]);
        assert_eq!([-10.001, 1.501, f64::NAN].map(passes), [false; 3]);
    }
}
