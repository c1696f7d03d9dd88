//! What is recorded of a run. The serde names are part of the journal's format.

use super::driven::{Line, PowerReading, ToneReading, Tuning};
use crate::health::{Action, Baseline};
use crate::plan::Bias;
use crate::safety::Overload;
use rf::Matrix2;
use serde::{Deserialize, Serialize};
use std::collections::BTreeMap;

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
#[expect(clippy::large_enum_variant, reason = "nearly every record is a point")]
pub enum Record {
    Start(Box<Header>),
    Point(Point),
    Note { time: f64, message: String },
    Lesson(Lesson),
    End { time: f64, status: Status },
}

/// What a run has learnt of its device, and must still know after a break.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Lesson {
    Baseline(Baseline),
    Overload(Bias, Overload),
    /// The check after the last point has given the device up.
    Verdict(Action, String),
}

/// What is known before the first point.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
pub struct Header {
    pub id: String,
    pub program_version: String,
    /// RFC 3339, in UTC. Every other time is in seconds from here.
    pub started: String,
    pub kind: String,
    pub sample: String,
    /// The operator's.
    #[serde(default, skip_serializing_if = "String::is_empty")]
    pub notes: String,
    pub device: String,
    pub planned: usize,
    /// The texts of the recipe, bench and device profiles.
    pub profiles: BTreeMap<String, String>,
    /// Each instrument's answer to `*IDN?`.
    pub instruments: BTreeMap<String, String>,
    /// Empty if there are no S-parameters.
    pub frequencies: Vec<f64>,
    /// `None` for uncorrected S-parameters.
    pub calibration: Option<String>,
    pub reference_plane: String,
    /// What fetbench's own calibration and de-embedding have applied.
    #[serde(default, skip_serializing_if = "BTreeMap::is_empty")]
    pub correction: crate::correction::Traces,
    /// To the gate and to the drain. Their drops are out of the measured voltages already.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub cable_ohms: Option<[f64; 2]>,
    /// The id of the campaign that this run is a step of.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub campaign: Option<String>,
    /// The place on the wafer, such as "(3, -1)".
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub site: Option<String>,
    /// The chuck's set point, in kelvin.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub temperature: Option<f64>,
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Point {
    /// Its place in the plan, from 0.
    pub index: usize,
    pub time: f64,
    pub bias: Bias,
    /// `None` if the point was skipped.
    pub reading: Option<Reading>,
    /// The chuck's, in kelvin, where one was set.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub temperature: Option<f64>,
    pub flags: Vec<Flag>,
    /// Seconds from the start of a pulse or of a load line's period, and what was measured then.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub waveform: Vec<(f64, Reading)>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub tones: Option<ToneReading>,
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub spectrum: Vec<Line>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub tuning: Option<Tuning>,
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub powers: Vec<PowerReading>,
    /// Stored as binary beside the JSON; empty if there was no sweep.
    #[serde(skip)]
    pub s: Vec<Matrix2>,
    /// As the VNA gave them, if `s` is corrected. They follow it in the binary part.
    #[serde(skip)]
    pub raw_s: Vec<Matrix2>,
}

impl Point {
    /// With nothing else measured.
    pub fn new(index: usize, time: f64, bias: Bias, reading: Option<Reading>) -> Self {
        let (temperature, flags, waveform, tones, spectrum, tuning, powers, s) = Default::default();
        Self {
            index,
            time,
            bias,
            reading,
            temperature,
            flags,
            waveform,
            tones,
            spectrum,
            tuning,
            powers,
            s,
            raw_s: Vec::new(),
        }
    }

    pub fn skipped(index: usize, time: f64, bias: Bias, why: Flag) -> Self {
        Self { flags: vec![why], ..Self::new(index, time, bias, None) }
    }
}

/// The state as the sources measured it: steady, or late in a pulse.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
pub struct Reading {
    pub vgs: f64,
    pub vds: f64,
    pub ig: f64,
    pub id: f64,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Flag {
    PowerLimit,
    DrainCurrentLimit,
    GateCurrentLimit,
    GateCurrentNotReached,
    Breakdown,
    DrainCurrentNotReached,
    Oscillation,
    PulseEnergyLimit,
    QuiescentLimit,
    VoltageNotReached,
    AnalyzerOverdriven,
    AnalyzerNoValue,
    MissingTone,
    ResonatorLeak,
    DriveTooHigh,
    UnstableLoad,
    LoadOutOfReach,
    SearchEnded,
    LoadMismatch,
    EndedByGateCurrent,
    EndedByDrainCurrent,
    EndedByDissipation,
    EndedByPeakVoltage,
}

impl Flag {
    pub fn meaning(self) -> &'static str {
        match self {
            Self::PowerLimit => "above the power limit",
            Self::DrainCurrentLimit => "above the drain current limit",
            Self::GateCurrentLimit => "above the gate current limit",
            Self::GateCurrentNotReached => "at vgs_max, short of the gate current asked for",
            Self::Breakdown => "in breakdown",
            Self::DrainCurrentNotReached => "off the drain current asked for",
            Self::Oscillation => "with signs of oscillation, and are left out",
            Self::PulseEnergyLimit => "above the energy limit of a pulse",
            Self::QuiescentLimit => "resting at a bias beyond the limits for DC",
            Self::VoltageNotReached => "off the voltages asked for",
            Self::AnalyzerOverdriven => "with a line that an overdriven analyzer has made",
            Self::AnalyzerNoValue => "with a line for which the analyzer gave 9.91E37",
            Self::MissingTone => "with a tone missing",
            Self::ResonatorLeak => "with the resonator failing to short the gate's tone",
            Self::DriveTooHigh => "with lines that rise faster or slower than their order",
            Self::UnstableLoad => "unstable, by the S-parameters",
            Self::LoadOutOfReach => "beyond the tuner's reach",
            Self::SearchEnded => "not needed by the search",
            Self::LoadMismatch => "at a load that the VNA and the tuner's calibration disagree on",
            Self::EndedByGateCurrent => "until the gate current ended their sweep",
            Self::EndedByDrainCurrent => "until the drain current limit ended their sweep",
            Self::EndedByDissipation => "until `power_max` ended their sweep",
            Self::EndedByPeakVoltage => "until `vds_peak_max` ended their sweep",
        }
    }
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize, utoipa::ToSchema)]
#[serde(rename_all = "snake_case")]
pub enum Status {
    Running,
    /// Every planned point was measured or skipped.
    Complete,
    /// Stopped by the operator.
    Aborted,
    Failed,
    /// The journal has no end: the program was killed, or the power was cut.
    Interrupted,
}

impl std::fmt::Display for Status {
    fn fmt(&self, f: &mut std::fmt::Formatter) -> std::fmt::Result {
        f.pad(&name_of(self))
    }
}

/// The stored name of a flag or a status.
pub fn name_of(variant: &impl Serialize) -> String {
    serde_json::to_value(variant)
        .ok()
        .and_then(|name| name.as_str().map(str::to_owned))
        .unwrap_or_default()
}

/// The inverse of [`name_of`].
pub fn from_name<T: serde::de::DeserializeOwned>(name: &str) -> Result<T, String> {
    serde_json::from_value(name.into()).map_err(|cause| cause.to_string())
}

/// A whole run, from its journal or its HDF5 file.
#[derive(Debug, Clone, PartialEq)]
pub struct Run {
    pub header: Header,
    pub status: Status,
    pub points: Vec<Point>,
    /// Times and messages.
    pub log: Vec<(f64, String)>,
    /// Only the journal has these.
    pub lessons: Vec<Lesson>,
}

impl Run {
    /// With nothing measured, and no end.
    pub fn new(header: Header) -> Self {
        let (points, log, lessons) = Default::default();
        Self { header, status: Status::Interrupted, points, log, lessons }
    }
}

#[cfg(test)]
pub mod tests {
    use super::*;
    use crate::drive::{Class, Drive};
    use crate::plan::Gate;
    use crate::pulse::{Preset, Pulse};
    use crate::storage::LineState;

    /// A run with one point of each sort.
    pub fn sample_run() -> Run {
        let s = Matrix2::new(0.1.into(), 0.12.into(), rf::Complex::new(-2.1, 0.3), 0.2.into());
        let reading = Some(Reading { vgs: 1.0 / 3.0, vds: 1e-4, ig: 5e-3, id: -2e-3 });
        let hot = Bias::steady(Gate::Voltage(-1.5), 28.0);
        let cold = Bias::steady(Gate::Current(0.01), 0.0);
        let preset = Some(Preset { vds: 45.0, width: 4e-4 });
        let pulse = Some(Pulse { preset, ..Pulse::single([-5.0, 1.0], 2e-6, 5e-4) });
        let drive = Some(Drive::LoadLine {
            class: Class::InverseF,
            frequency: 2e6,
            vgs_peak: 0.0,
            vds_min: 5.0,
        });
        let line = Line {
            frequency: 4e6,
            state: LineState::Measured,
            level_dbm: Some(-50.0),
            noise_dbm: Some(-120.0),
            bandwidth: 10.0,
            attenuation: 0.0,
            z_re: None,
            z_im: None,
        };
        let header = Header {
            id: "run".into(),
            sample: "Wafer 7 – µ".into(),
            notes: "two\nlines".into(),
            planned: 4,
            profiles: [("recipe".into(), "a\nb".into())].into(),
            instruments: [("gate".into(), "Maker,Model".into())].into(),
            frequencies: vec![1e9, 2e9],
            calibration: Some("Tips".into()),
            correction: [("open_s11".into(), vec![[1.0, -0.1], [0.9, -0.2]])].into(),
            cable_ohms: Some([0.0, 0.3]),
            campaign: Some("night".into()),
            site: Some("(3, -1)".into()),
            temperature: Some(358.15),
            ..Header::default()
        };
        let points = vec![
            Point {
                temperature: Some(358.1),
                flags: vec![Flag::GateCurrentNotReached],
                s: vec![s; 2],
                raw_s: vec![s * 0.5; 2],
                ..Point::new(0, 0.1, cold, reading)
            },
            Point {
                s: vec![s * 2.0, s],
                raw_s: vec![s * 0.25; 2],
                waveform: [-1e-6, 1e-6].into_iter().zip(reading.into_iter().cycle()).collect(),
                tones: Some(ToneReading { vg_peak: 0.04, vd_peak: 0.2, vd_leak: 1e-3, gm: 0.1 }),
                spectrum: vec![line, Line { state: LineState::NoValue, level_dbm: None, ..line }],
                ..Point::new(
                    1,
                    0.2,
                    Bias { gate: Gate::DrainCurrent(0.1), pulse, drive, ..hot },
                    reading,
                )
            },
            Point::skipped(2, 0.3, hot, Flag::PowerLimit),
            Point {
                tuning: Some(Tuning {
                    load_re: -0.3,
                    load_carriage: 1200.0,
                    source_carriage: Some(100.0),
                    ..Tuning::default()
                }),
                powers: vec![
                    PowerReading { pout_dbm: Some(30.0), ..PowerReading::default() },
                    PowerReading { pin_dbm: Some(9.0), ..PowerReading::default() },
                ],
                ..Point::new(
                    3,
                    0.4,
                    Bias {
                        drive: Some(Drive::LoadSearch { frequency: 2e9, compression_db: None }),
                        ..hot
                    },
                    reading,
                )
            },
        ];
        Run {
            status: Status::Complete,
            points,
            log: vec![(0.3, "a note".into())],
            ..Run::new(header)
        }
    }
}
