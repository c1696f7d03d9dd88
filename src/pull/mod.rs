//! What a load-pull holds for all its points, and which load each point gets.

mod path;
mod power_calibration;

use crate::drive::Drive;
use crate::storage::{Flag, Point, PowerReading, Tuning};
use modeling::load_pull::{At, DriveLevel, Search, is_stable};
pub use path::{Setting, TunedSide};
pub use power_calibration::PowerCalibration;
use rf::{Complex, Matrix2};

pub const UNCHECKED: &str = "no S-parameters were at hand, so no load was checked for stability";

#[derive(Clone)]
pub struct Pull {
    pub frequency: f64,
    /// With the setting that it keeps.
    pub source: Option<(TunedSide, Setting)>,
    pub load: TunedSide,
    pub calibration: PowerCalibration,
    /// Available at the gate, in dBm, rising.
    pub powers: Vec<f64>,
    /// At this gate current, of either sign, a sweep ends.
    pub gate_current: f64,
    /// For a vector measurement: with any cal set of the VNA.
    pub receivers: Option<Option<String>>,
    /// The device's S-parameters, unless the first point measures them.
    pub s: Option<Matrix2>,
    pub search: Option<Search>,
    pub doubts: Vec<String>,
}

impl PowerReading {
    pub fn level(&self) -> DriveLevel {
        let [pin, pout, phase] =
            [self.pin_dbm, self.pout_dbm, self.phase_deg].map(|value| value.unwrap_or(f64::NAN));
        let mut level = DriveLevel::of_powers(
            self.pavs_dbm,
            pin,
            pout,
            self.vds * self.id + self.vgs * self.ig,
        );
        (level.ig, level.id, level.phase_deg) = (self.ig, self.id, phase);
        // The waves show that the input takes nothing, or gives power back.
        if self.input_re.is_some() && self.pin_dbm.is_none() {
            level.pae = level.efficiency;
        }
        level
    }
}

impl Pull {
    pub fn source_reflection(&self) -> Complex {
        self.source.as_ref().map_or(Complex::ZERO, |(_, setting)| setting.reflection)
    }

    pub fn tuning(&self, load: Setting) -> Tuning {
        let source = self.source.as_ref().map(|(_, setting)| setting);
        let [load_carriage, load_low_probe, load_high_probe] =
            load.destination.position.map(f64::from);
        let [source_carriage, source_low_probe, source_high_probe] =
            [0, 1, 2].map(|axis| source.map(|own| f64::from(own.destination.position[axis])));
        Tuning {
            load_re: load.reflection.re,
            load_im: load.reflection.im,
            load_gain_db: load.gain_db,
            load_carriage,
            load_low_probe,
            load_high_probe,
            source_re: self.source_reflection().re,
            source_im: self.source_reflection().im,
            source_gain_db: source.map_or(0.0, |own| own.gain_db),
            source_carriage,
            source_low_probe,
            source_high_probe,
        }
    }

    /// The load tuner's setting for a point that follows `earlier`, or why the point is left out.
    pub fn aim(&self, drive: Drive, earlier: &[Point]) -> Result<Setting, Flag> {
        let s = measured_s(earlier).or(self.s);
        let is_safe =
            |load: Complex| s.is_none_or(|s| is_stable(s, self.source_reflection(), load));
        let wanted = match drive {
            Drive::Load { gamma_re, gamma_im, .. } => Some(Complex::new(gamma_re, gamma_im)),
            _ => {
                let tried: Vec<_> = earlier
                    .iter()
                    .filter_map(|point| Some((point.tuning?.load(), outcome(point, drive))))
                    .collect();
                let is_allowed = |load| {
                    is_safe(load)
                        && self
                            .load
                            .setting(load)
                            .is_some_and(|setting| is_safe(setting.reflection))
                };
                self.search.and_then(|search| search.next(&tried, is_allowed))
            }
        };
        let setting =
            self.load.setting(wanted.ok_or(Flag::SearchEnded)?).ok_or(Flag::LoadOutOfReach)?;
        if is_safe(setting.reflection) { Ok(setting) } else { Err(Flag::UnstableLoad) }
    }
}

pub fn measured_s(points: &[Point]) -> Option<Matrix2> {
    points.iter().find_map(|point| point.s.first().copied())
}

/// What a search compares. A sweep that a limit has cut short counts as far as it came.
fn outcome(point: &Point, drive: Drive) -> DriveLevel {
    let levels: Vec<DriveLevel> = point.powers.iter().map(PowerReading::level).collect();
    drive
        .compression()
        .and_then(|decibels| At::Compression(decibels).of(&levels))
        .or(levels.last().copied())
        .unwrap_or_default()
}
