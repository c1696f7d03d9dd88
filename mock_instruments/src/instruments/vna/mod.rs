//! A network analyzer with one channel and two ports, and what its dialects have in common.

mod ena;
mod gate;
mod pna;
mod test_set;
mod znb;

use super::Instrument;
use crate::Model;
use crate::rf_path::Losses;
use crate::scpi::{
    self, Command, EXECUTION, ILLEGAL_VALUE, Outcome, SETTINGS_CONFLICT, ScpiError, reply,
    scientific,
};
use crate::world::World;
use gate::Gate;
use rf::{Complex, Matrix2};
use std::time::Instant;

const LOWEST: f64 = 10e6;
const HIGHEST: f64 = 50e9;
/// The one stored calibration, which is perfect within its band.
const CAL_SET: &str = "ProbeTips";
const CALIBRATED: std::ops::RangeInclusive<f64> = 50e6..=40e9;
/// In the order of [`Matrix2::entries`]; then the waves of another source's tone; then the switch terms.
const PARAMETERS: [&str; 10] =
    ["S11", "S12", "S21", "S22", "a1,1", "b1/a1,1", "a2/a1,1", "b2/a1,1", "a2/b2,1", "a1/b1,2"];

pub(crate) struct Vna {
    /// `None` is a PNA-X.
    model: Option<Model>,
    /// How `FDATA` shows a trace.
    display: &'static str,
    rf_on: bool,
    sweep_type: &'static str,
    start: f64,
    stop: f64,
    points: usize,
    bandwidth: f64,
    power: [f64; 2],
    power_coupled: bool,
    port_mode: [&'static str; 2],
    averaging: bool,
    average_mode: &'static str,
    average_count: usize,
    group_count: usize,
    trigger_source: &'static str,
    trigger_mode: &'static str,
    sweep_mode: &'static str,
    sweep_ends: Instant,
    cal_set_active: bool,
    corrected: bool,
    // These four are kept and reported, but change nothing here.
    power_slope: bool,
    system_impedance: f64,
    port_extensions: bool,
    fixturing: bool,
    /// Names, and which S-parameter each measures.
    measurements: Vec<(String, usize)>,
    selected: Option<String>,
    binary_bits: Option<u8>,
    byte_order: &'static str,
    data: Vec<Matrix2>,
    waves: [Complex; 4],
    gate: Gate,
    /// The sweep has begun, but no pulse comes.
    is_waiting: bool,
}

impl Default for Vna {
    /// The preset: RF on, sweeping, and uncorrected.
    fn default() -> Self {
        Self {
            model: None,
            display: "MLOG",
            rf_on: true,
            sweep_type: "LIN",
            start: LOWEST,
            stop: HIGHEST,
            points: 201,
            bandwidth: 100e3,
            power: [-5.0; 2],
            power_coupled: true,
            port_mode: ["AUTO"; 2],
            averaging: false,
            average_mode: "SWE",
            average_count: 1,
            group_count: 1,
            trigger_source: "IMM",
            trigger_mode: "CHAN",
            sweep_mode: "CONT",
            sweep_ends: Instant::now(),
            cal_set_active: false,
            corrected: false,
            power_slope: false,
            system_impedance: 50.0,
            port_extensions: false,
            fixturing: false,
            measurements: vec![("CH1_S11_1".into(), 0)],
            selected: None,
            binary_bits: None,
            byte_order: "NORM",
            data: Vec::new(),
            waves: Default::default(),
            gate: Gate::default(),
            is_waiting: false,
        }
    }
}

impl Vna {
    /// As an operator leaves it after calibrating.
    pub(crate) fn calibrated(model: Option<Model>) -> Self {
        let (start, stop) = CALIBRATED.into_inner();
        Self {
            rf_on: false,
            start,
            stop,
            cal_set_active: true,
            corrected: true,
            ..Self::preset(model)
        }
    }

    fn preset(model: Option<Model>) -> Self {
        Self {
            model,
            byte_order: if model == Some(Model::Znb) { "SWAP" } else { "NORM" },
            ..Self::default()
        }
    }

    fn frequencies(&self) -> Vec<f64> {
        let at = |point: usize| {
            let part = point as f64 / (self.points - 1).max(1) as f64;
            match self.sweep_type {
                "LOG" => self.start * (self.stop / self.start).powf(part),
                _ => self.start + (self.stop - self.start) * part,
            }
        };
        (0..self.points).map(at).collect()
    }

    fn readings_per_point(&self) -> f64 {
        if self.averaging && (self.average_mode == "POIN" || self.model.is_some()) {
            self.average_count as f64
        } else {
            1.0
        }
    }

    /// The time of a sweep in one direction.
    fn sweep_time(&self) -> f64 {
        self.points as f64 * (self.readings_per_point() / self.bandwidth + 20e-6)
    }

    fn sweep(&mut self, world: &mut World) {
        let noise = [0, 1].map(|port| {
            let level = 10f64.powf((self.power[port] + 15.0) / 20.0);
            1e-4 + 4e-4 * (self.bandwidth / 1e3 / self.readings_per_point()).sqrt() / level
        });
        let tone = world.tone().filter(|tone| (tone.frequency - self.start).abs() < self.bandwidth);
        // In the root of milliwatts, and with any phase.
        if self.measurements.iter().any(|(_, parameter)| (4..8).contains(parameter)) {
            let scale = Complex::from_polar(
                10f64.powf((30.0 - Losses::at(self.start).receivers) / 20.0),
                world.complex_noise(1.0).arg(),
            );
            let [a1, b1, a2, b2] = tone.unwrap_or_default().waves.map(|wave| {
                wave * scale * (1.0 + world.complex_noise(2e-4)) + world.complex_noise(1e-4)
            });
            self.waves = [a1, b1 / a1, a2 / a1, b2 / a1];
        }
        let seen = self.gate.look(world, self.bandwidth);
        self.is_waiting = seen.is_none();
        let Some((points, period)) = seen else { return };
        let measure = |frequency: f64| {
            let each = points
                .iter()
                .map(|at| world.s_parameters(at, frequency) * (points.len() as f64).recip());
            let mut s = each.fold(Matrix2::default(), |sum, s| sum + s);
            if !self.corrected {
                s = test_set::raw(s, frequency);
            }
            let [s11, s12, s21, s22] =
                [(s.m11, 0), (s.m12, 1), (s.m21, 0), (s.m22, 1)].map(|(value, source)| {
                    match self.rf_on && self.port_mode[source] != "OFF" {
                        true => value + world.complex_noise(noise[source]),
                        // Without a source, the ratio is of noise to noise.
                        false => world.complex_noise(1.0),
                    }
                });
            Matrix2::new(s11, s12, s21, s22)
        };
        self.data = self.frequencies().into_iter().map(measure).collect();
        self.sweep_ends = Instant::now()
            + world.time.real(
                2.0 * (self.sweep_time() + self.points as f64 * self.readings_per_point() * period),
            );
    }

    fn numbers(&self, values: &[f64]) -> Outcome {
        let Some(bits) = self.binary_bits else {
            return reply(
                values.iter().map(|value| scientific(*value)).collect::<Vec<_>>().join(","),
            );
        };
        let encode = |value: &f64| {
            let mut bytes = if bits == 64 {
                value.to_be_bytes().to_vec()
            } else {
                (*value as f32).to_be_bytes().to_vec()
            };
            if self.byte_order == "SWAP" {
                bytes.reverse();
            }
            bytes
        };
        scpi::block(&values.iter().flat_map(encode).collect::<Vec<u8>>())
    }

    fn selected_parameter(&self) -> Result<usize, ScpiError> {
        let selected =
            self.measurements.iter().find(|(name, _)| Some(name) == self.selected.as_ref());
        selected.map(|(_, parameter)| *parameter).ok_or(EXECUTION)
    }

    fn place_of(&self, name: &str) -> Result<usize, ScpiError> {
        self.measurements
            .iter()
            .position(|(known, _)| known.eq_ignore_ascii_case(name))
            .ok_or(ILLEGAL_VALUE)
    }

    /// A place among [`PARAMETERS`].
    fn parameter(word: &str) -> Result<usize, ScpiError> {
        PARAMETERS.iter().position(|known| *known == word).ok_or(ILLEGAL_VALUE)
    }

    fn select(&mut self, name: &str) -> Outcome {
        self.selected = Some(self.measurements[self.place_of(name)?].0.clone());
        Ok(None)
    }

    /// A sweep that has not ended reads as zeros.
    fn trace(&mut self, parameter: usize, form: &str, world: &mut World) -> Outcome {
        if self.sweep_mode == "CONT" {
            self.sweep(world);
        } else if self.is_busy() {
            return self.numbers(&vec![0.0; 2 * self.points]);
        }
        self.data.resize(self.points, Matrix2::default());
        let value = |(s, hertz): (&Matrix2, f64)| match parameter.checked_sub(8) {
            Some(direction) => test_set::switch_terms(hertz)[direction],
            None => [s.entries(), self.waves].as_flattened()[parameter],
        };
        let shown = |s: Complex| match (form, self.display) {
            ("FDAT" | "FDATA", "MLOG") => vec![20.0 * s.norm().log10()],
            ("FDAT" | "FDATA", "MLIN") => vec![s.norm()],
            ("FDAT" | "FDATA", "PHAS") => vec![s.arg().to_degrees()],
            _ => vec![s.re, s.im],
        };
        self.numbers(&Vec::from_iter(
            self.data.iter().zip(self.frequencies()).map(value).flat_map(shown),
        ))
    }

    fn can_correct(&self) -> bool {
        self.cal_set_active && CALIBRATED.contains(&self.start) && CALIBRATED.contains(&self.stop)
    }

    fn port_power(&mut self, command: &Command, port: usize) -> Outcome {
        let outcome = command.number(&mut self.power[port], -90.0, 13.0);
        if self.power_coupled {
            self.power = [self.power[port]; 2];
        }
        outcome
    }

    fn data_format(&mut self, command: &Command) -> Outcome {
        if command.is_query {
            return reply(self.binary_bits.map_or("ASC,+0".into(), |bits| format!("REAL,+{bits}")));
        }
        self.binary_bits = match (command.choice(0, &["ASCii", "REAL"])?, command.argument(1)) {
            ("ASC", _) => None,
            (_, Ok("64")) => Some(64),
            (_, Ok("32") | Err(_)) => Some(32),
            _ => return Err(ILLEGAL_VALUE),
        };
        Ok(None)
    }
}

impl Instrument for Vna {
    fn identity(&self) -> &'static str {
        match self.model {
            Some(Model::Znb) => "Rohde-Schwarz,ZNB40-2Port,SIMULATED,2.86",
            Some(Model::Ena) => "Agilent Technologies,E5071C,SIMULATED,B.13.30",
            Some(_) => "CMT, S5243, SIMULATED, 22.1.3/1",
            None => "Keysight Technologies,N5245B,SIMULATED,A.13.95.09",
        }
    }

    fn reset(&mut self) {
        *self = Self::preset(self.model);
    }

    fn execute(&mut self, command: &Command, world: &mut World) -> Outcome {
        match command {
            c if c.is("OUTPut1:[STATe]") => c.switch(&mut self.rf_on),
            c if c.is("SENSe1:SWEep:TYPE") => {
                c.keyword(&mut self.sweep_type, &["LINear", "LOGarithmic"])
            }
            c if c.is("SENSe1:SWEep:POINts") => c.count(&mut self.points, 100_001),
            c if c.asks("SENSe1:SWEep:TIME") => reply(scientific(self.sweep_time())),
            c if c.is("SENSe1:FREQuency:STARt") => c
                .number(&mut self.start, LOWEST, HIGHEST)
                .inspect(|_| self.stop = self.stop.max(self.start)),
            c if c.is("SENSe1:FREQuency:STOP") => c
                .number(&mut self.stop, LOWEST, HIGHEST)
                .inspect(|_| self.start = self.start.min(self.stop)),
            c if c.asks("SENSe1:FREQuency:CENTer") => {
                reply(scientific((self.start + self.stop) / 2.0))
            }
            c if c.asks("SENSe1:FREQuency:SPAN") => reply(scientific(self.stop - self.start)),
            c if c.is("SENSe1:BWIDth:[RESolution]") || c.is("SENSe1:BANDwidth:[RESolution]") => {
                // QCoDeS reads a ZNB's as a whole number.
                if c.is_query && matches!(self.model, Some(Model::Znb)) {
                    return reply(self.bandwidth.to_string());
                }
                c.number(&mut self.bandwidth, 1.0, 15e6)
            }
            c if c.is("SENSe1:AVERage:[STATe]") => c.switch(&mut self.averaging),
            c if c.is("SENSe1:AVERage:COUNt") => c.count(&mut self.average_count, 65_536),
            c if c.orders("SENSe1:AVERage:CLEar") => Ok(None),
            c if c.is("SOURce1:POWer1:[LEVel]:[IMMediate]:[AMPLitude]") => self.port_power(c, 0),
            c if c.is("SENSe1:CORRection:[STATe]") => {
                let outcome = c.switch(&mut self.corrected);
                if self.corrected && !self.can_correct() { Err(SETTINGS_CONFLICT) } else { outcome }
            }
            c if c.is("CALCulate1:FORMat") => c.keyword(
                &mut self.display,
                &["MLOGarithmic", "MLINear", "PHASe", "POLar", "COMPlex"],
            ),
            c if c.is("FORMat:BORDer") => c.keyword(&mut self.byte_order, &["NORMal", "SWAPped"]),
            c => match self.model {
                Some(Model::Znb) => self.as_znb(c, world),
                Some(_) => self.as_ena(c, world),
                None => self.as_pna(c, world),
            },
        }
    }

    fn is_busy(&self) -> bool {
        Instant::now() < self.sweep_ends
    }

    fn drive(&mut self, world: &mut World) {
        self.corrected &= self.can_correct();
        world.rf_on = self.rf_on;
        world.vna_dbm = self.power[0].max(self.power[1]);
        world.settle();
    }

    fn wait(&self, world: &mut World) {
        world.time.busy_until = world.time.busy_until.max(self.sweep_ends);
    }
}
