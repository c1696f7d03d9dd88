//! The steps of a power sweep, and what lies between them.

use crate::simulate::{dbm, watts};
use rf::units::format;

/// A levelled drive falls this far short of its setting, in dB.
const SLACK: f64 = 0.05;

/// One step of a power sweep. NaN is what was not measured.
#[derive(Debug, Clone, Copy, PartialEq)]
#[non_exhaustive]
pub struct DriveLevel {
    /// The power available from the source.
    pub pavs_dbm: f64,
    /// The power that the input takes.
    pub pin_dbm: f64,
    /// The power that the load takes.
    pub pout_dbm: f64,
    /// The transducer gain.
    pub gain_db: f64,
    /// Of the drain, as a fraction.
    pub efficiency: f64,
    /// Against `pin_dbm`, or without it, `pavs_dbm`.
    pub pae: f64,
    /// The mean gate current.
    pub ig: f64,
    /// The mean drain current.
    pub id: f64,
    /// Of the output against the source's wave, in degrees.
    pub phase_deg: f64,
}

impl Default for DriveLevel {
    fn default() -> Self {
        Self::of_fields([f64::NAN; 9])
    }
}

impl DriveLevel {
    /// With the gain and the efficiencies that follow. Powers are in dBm, and the supplies' in watts.
    pub fn of_powers(pavs_dbm: f64, pin_dbm: f64, pout_dbm: f64, supplied: f64) -> Self {
        let input = watts(if pin_dbm.is_nan() { pavs_dbm } else { pin_dbm });
        let share = |output: f64| if supplied > 0.0 { output / supplied } else { f64::NAN };
        let (efficiency, pae) = (share(watts(pout_dbm)), share(watts(pout_dbm) - input));
        Self {
            pavs_dbm,
            pin_dbm,
            pout_dbm,
            gain_db: pout_dbm - pavs_dbm,
            efficiency,
            pae,
            ..Self::default()
        }
    }

    fn fields(&self) -> [f64; 9] {
        [
            self.pavs_dbm,
            self.pin_dbm,
            self.pout_dbm,
            self.gain_db,
            self.efficiency,
            self.pae,
            self.ig,
            self.id,
            self.phase_deg,
        ]
    }

    fn of_fields(
        [pavs_dbm, pin_dbm, pout_dbm, gain_db, efficiency, pae, ig, id, phase_deg]: [f64; 9],
    ) -> Self {
        Self { pavs_dbm, pin_dbm, pout_dbm, gain_db, efficiency, pae, ig, id, phase_deg }
    }

    /// In the order of [`super::QUANTITIES`].
    pub(super) fn figures(&self) -> [f64; 4] {
        [self.pout_dbm, self.gain_db, self.efficiency, self.pae]
    }

    pub(super) fn has_figure(&self) -> bool {
        self.figures().iter().any(|figure| figure.is_finite())
    }

    /// The available power, or else whatever stands for it.
    pub fn drive(&self) -> f64 {
        [self.pavs_dbm, self.pin_dbm, self.pout_dbm - self.gain_db]
            .into_iter()
            .find(|dbm| dbm.is_finite())
            .unwrap_or(f64::NAN)
    }

    pub(super) fn with_output_times(&self, factor: f64) -> Self {
        if factor == 1.0 {
            return *self;
        }
        let decibels = dbm(factor) - 30.0;
        let efficiency = match self.efficiency.is_nan() {
            true => self.pae / (1.0 - 10f64.powf(-self.gain_db / 10.0)),
            false => self.efficiency,
        };
        Self {
            pout_dbm: self.pout_dbm + decibels,
            gain_db: self.gain_db + decibels,
            efficiency: self.efficiency * factor,
            pae: self.pae + efficiency * (factor - 1.0),
            ..*self
        }
    }
}

/// What is the same at all loads that are compared.
#[derive(Debug, Clone, Copy, PartialEq)]
#[non_exhaustive]
pub enum At {
    /// The available power, in dBm.
    InputPower(f64),
    /// By how many dB the gain is below its highest at less drive.
    Compression(f64),
    /// In dBm.
    OutputPower(f64),
    /// The mean, in amperes.
    DrainCurrent(f64),
}

impl At {
    /// Where a sweep first gets there. Nothing is extrapolated.
    pub fn of(self, levels: &[DriveLevel]) -> Option<DriveLevel> {
        let mut highest = f64::NAN;
        let mut excess = |level: &DriveLevel| match self {
            Self::InputPower(dbm) => level.drive() - dbm,
            Self::OutputPower(dbm) => level.pout_dbm - dbm,
            Self::DrainCurrent(amperes) => level.id - amperes,
            Self::Compression(decibels) => {
                let gain = if level.gain_db.is_nan() {
                    level.pout_dbm - level.drive()
                } else {
                    level.gain_db
                };
                highest = highest.max(gain);
                highest - gain - decibels
            }
        };
        let known: Vec<(f64, &DriveLevel)> = levels
            .iter()
            .map(|level| (excess(level), level))
            .filter(|(excess, _)| !excess.is_nan())
            .collect();
        let between = known
            .windows(2)
            .find(|pair| pair[0].0 <= 0.0 && pair[1].0 >= 0.0 && pair[0].0 < pair[1].0)
            .map(|pair| {
                let (share, [before, after]) =
                    (pair[0].0 / (pair[0].0 - pair[1].0), [0, 1].map(|k| pair[k].1.fields()));
                DriveLevel::of_fields(std::array::from_fn(|k| {
                    before[k] + share * (after[k] - before[k])
                }))
            });
        let slack = if matches!(self, Self::InputPower(_)) { SLACK } else { 0.0 };
        between.or(known.iter().find(|(excess, _)| excess.abs() <= slack).map(|(_, level)| **level))
    }

    pub(super) fn is_passed_by(self, first: &DriveLevel) -> bool {
        match self {
            Self::InputPower(dbm) => first.drive() > dbm,
            Self::OutputPower(dbm) => first.pout_dbm > dbm,
            Self::DrainCurrent(amperes) => first.id > amperes,
            Self::Compression(_) => false,
        }
    }

    /// Its name among the parameters, its value and its unit.
    pub(super) fn parameter(self) -> (&'static str, f64, &'static str) {
        match self {
            Self::InputPower(dbm) => ("at_input_power", dbm, "dBm"),
            Self::Compression(decibels) => ("at_compression", decibels, "dB"),
            Self::OutputPower(dbm) => ("at_output_power", dbm, "dBm"),
            Self::DrainCurrent(amperes) => ("at_drain_current", amperes, "A"),
        }
    }
}

impl std::fmt::Display for At {
    fn fmt(&self, f: &mut std::fmt::Formatter) -> std::fmt::Result {
        match *self {
            Self::InputPower(dbm) => write!(f, "an input power of {}", format(dbm, "dBm")),
            Self::Compression(decibels) => write!(f, "{decibels} dB of compression"),
            Self::OutputPower(dbm) => write!(f, "an output power of {}", format(dbm, "dBm")),
            Self::DrainCurrent(amperes) => write!(f, "a drain current of {}", format(amperes, "A")),
        }
    }
}
