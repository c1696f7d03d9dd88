//! A Keysight 33622A or a Tektronix AFG, with an amplifier from each channel to the gate and to the drain.

mod afg;

use super::Instrument;
use crate::pulses::{Piece, Waveform};
use crate::scpi::{
    Command, DATA_TYPE, ILLEGAL_VALUE, OUT_OF_RANGE, Outcome, SETTINGS_CONFLICT, UNDEFINED_HEADER,
};
use crate::signals::Wave;
use crate::world::{Drive, World};
use std::collections::HashMap;

const GAINS: [f64; 2] = [2.0, 20.0];
/// Behind the bias tees, a little is lost.
const TRUE_GAINS: [f64; 2] = [1.92, 19.4];
const OHMS: [f64; 2] = [10.0, 0.5];
const SETTLING: f64 = 100e-9;

/// Codes, each with the number of samples that it lasts.
type Runs = Vec<(i32, usize)>;

#[derive(Clone)]
struct Channel {
    is_on: bool,
    function: &'static str,
    amplitude: f64,
    offset: f64,
    load: f64,
    rate: f64,
    frequency: f64,
    memory: HashMap<String, Runs>,
    selected: Runs,
}

impl Default for Channel {
    fn default() -> Self {
        Self {
            is_on: false,
            function: "SIN",
            amplitude: 0.1,
            offset: 0.0,
            load: 50.0,
            rate: 40e3,
            frequency: 1e3,
            memory: HashMap::new(),
            selected: Vec::new(),
        }
    }
}

#[derive(Default)]
pub(crate) struct Generator {
    channels: [Channel; 2],
    /// Until they are told to, the channels do not start together.
    is_in_step: bool,
    has_no_sync: bool,
    sync_from_second: bool,
    was_on: bool,
    /// Whether it reaches the device through the bias tees, instead of driving it alone.
    is_ac_coupled: bool,
    is_afg: bool,
}

impl Channel {
    fn plays_waveform(&self) -> bool {
        self.function == "ARB" && !self.selected.is_empty()
    }

    /// (seconds, volts into 50 Ω) over one period; one level of no length if it is steady.
    fn levels(&self) -> Vec<(f64, f64)> {
        // It is 50 Ω itself, whatever load it is told to assume.
        let factor = if self.is_on { (self.load + 50.0) / self.load / 2.0 } else { 0.0 };
        if !self.plays_waveform() {
            return vec![(0.0, factor * self.offset)];
        }
        let level = |&(code, count): &(i32, usize)| {
            (
                count as f64 / self.rate,
                factor * (self.offset + self.amplitude / 2.0 * f64::from(code) / 32767.0),
            )
        };
        self.selected.iter().map(level).collect()
    }

    /// Behind an amplifier and a bias tee.
    fn wave(&self, gain: f64) -> Option<Wave> {
        let peak = gain * (self.load + 50.0) / self.load / 2.0 * self.amplitude / 2.0;
        if self.function == "SIN" {
            return self.is_on.then_some(Wave::Sine(self.frequency, peak));
        }
        let codes: Vec<f64> =
            self.selected.iter().flat_map(|(code, count)| vec![f64::from(*code); *count]).collect();
        let mean = codes.iter().sum::<f64>() / codes.len() as f64;
        let volts = codes
            .iter()
            .step_by(codes.len().div_ceil(128).max(1))
            .map(|code| peak * (code - mean) / 32767.0);
        (self.is_on && self.plays_waveform())
            .then(|| Wave::Samples(self.rate / codes.len() as f64, volts.collect()))
    }

    /// The highest voltage of either sign.
    fn room(&self) -> f64 {
        10.0 * self.load / (self.load + 50.0)
    }

    fn set_amplitude(&mut self, command: &Command) -> Outcome {
        let most = 2.0 * (self.room() - self.offset.abs());
        command.number(&mut self.amplitude, 1e-3, most)
    }

    fn set_offset(&mut self, command: &Command) -> Outcome {
        let most =
            self.room() - if self.function == "DC" { 0.0 } else { self.amplitude / 2.0 } + 1e-4;
        command.number(&mut self.offset, -most, most)
    }

    fn store(&mut self, command: &Command) -> Outcome {
        let (name, codes) = command.arguments.split_first().ok_or(DATA_TYPE)?;
        let run = |same: &[String]| {
            Some((same[0].parse().ok().filter(|code: &i32| code.abs() <= 32767)?, same.len()))
        };
        let runs = codes.chunk_by(|a, b| a == b).map(run).collect::<Option<Runs>>();
        let runs = runs.filter(|_| (32..=65_536).contains(&codes.len())).ok_or(OUT_OF_RANGE)?;
        if self.memory.contains_key(name) {
            return Err(SETTINGS_CONFLICT);
        }
        self.memory.insert(name.clone(), runs);
        Ok(None)
    }

    fn execute(&mut self, command: &Command, number: usize) -> Outcome {
        let is = |path: &str| command.is(&format!("SOURce{number}:{path}"));
        match command {
            c if c.is(&format!("OUTPut{number}:[STATe]")) => c.switch(&mut self.is_on),
            c if c.is(&format!("OUTPut{number}:LOAD")) => c.number(&mut self.load, 1.0, 1e4),
            c if is("VOLTage") => self.set_amplitude(c),
            c if is("VOLTage:OFFSet") => self.set_offset(c),
            c if is("FREQuency") => c.number(&mut self.frequency, 1e-6, 120e6),
            c if is("FUNCtion") => c.keyword(&mut self.function, &["SINusoid", "ARBitrary", "DC"]),
            c if is("FUNCtion:ARBitrary:SRATe") => c.number(&mut self.rate, 1e-6, 250e6),
            c if is("FUNCtion:ARBitrary:FILTer") => {
                c.choice(0, &["NORMal", "STEP", "OFF"]).map(|_| None)
            }
            c if is("FUNCtion:ARBitrary") => {
                self.selected = self.memory.get(c.argument(0)?).ok_or(ILLEGAL_VALUE)?.clone();
                Ok(None)
            }
            c if is("DATA:ARBitrary:DAC") => self.store(c),
            _ if is("DATA:VOLatile:CLEar") => {
                (self.memory, self.selected) = Default::default();
                Ok(None)
            }
            c if is("VOLTage:UNIT") => c.only("VPP"),
            c if is("BURSt:STATe") => c.only_off(),
            _ => Err(UNDEFINED_HEADER),
        }
    }
}

impl Generator {
    pub(crate) fn new(is_ac_coupled: bool, is_afg: bool) -> Self {
        Self { is_ac_coupled, is_afg, ..Self::default() }
    }

    /// Both channels over the longer of their periods.
    fn waveform(&self) -> Waveform {
        let mut levels = self.channels.each_ref().map(Channel::levels);
        if !self.is_in_step {
            levels[1].rotate_right(1);
        }
        let length =
            |levels: &Vec<(f64, f64)>| levels.iter().map(|(seconds, _)| seconds).sum::<f64>();
        let period = Some(length(&levels[0]).max(length(&levels[1])))
            .filter(|seconds| *seconds > 0.0)
            .unwrap_or(1e-3);
        let ends = |levels: &Vec<(f64, f64)>| {
            levels
                .iter()
                .scan(0.0, |end, (seconds, _)| {
                    *end += seconds;
                    Some(*end)
                })
                .collect::<Vec<f64>>()
        };
        let ends = levels.each_ref().map(ends);
        let mut corners: Vec<f64> = [0.0, period].into_iter().chain(ends.concat()).collect();
        corners.sort_by(f64::total_cmp);
        corners.dedup_by(|next, kept| *next - *kept < 1e-9);
        let piece = |pair: &[f64]| {
            let volts = |k: usize| {
                levels[k][ends[k]
                    .partition_point(|end| *end < (pair[0] + pair[1]) / 2.0)
                    .min(levels[k].len() - 1)]
                .1
            };
            Piece::steady([0, 1].map(|k| GAINS[k] * volts(k)), pair[1] - pair[0])
        };
        let outputs_on = self.channels.each_ref().map(|channel| channel.is_on);
        Waveform {
            pieces: corners.windows(2).map(piece).collect(),
            outputs_on,
            ohms: OHMS,
            settling: SETTLING,
        }
    }
}

impl Instrument for Generator {
    fn identity(&self) -> &'static str {
        if self.is_afg {
            "TEKTRONIX,AFG31252,SIMULATED,SCPI:99.0 FV:1.5.2"
        } else {
            "Agilent Technologies,33622A,SIMULATED,A.02.03-3.15-03-64-02"
        }
    }

    fn reset(&mut self) {
        *self = Self { was_on: self.was_on, ..Self::new(self.is_ac_coupled, self.is_afg) };
    }

    fn execute(&mut self, command: &Command, _: &mut World) -> Outcome {
        let of_either = |path: &str| {
            [1, 2].iter().any(|number| command.orders(&format!("SOURce{number}:{path}")))
        };
        match command {
            c if self.is_afg => return self.as_afg(c),
            c if c.orders("OUTPut:SYNC") => {
                self.has_no_sync = matches!(c.choice(0, &["0", "OFF", "1", "ON"])?, "0" | "OFF")
            }
            c if c.orders("OUTPut:SYNC:SOURce") => {
                self.sync_from_second = c.choice(0, &["CH1", "CH2"])? == "CH2"
            }
            _ if of_either("FUNCtion:ARBitrary:SYNChronize") => self.is_in_step = true,
            c => {
                self.is_in_step &=
                    !(of_either("FUNCtion:ARBitrary") || of_either("FUNCtion:ARBitrary:SRATe"));
                return match self.channels[0].execute(c, 1) {
                    Err(UNDEFINED_HEADER) => self.channels[1].execute(c, 2),
                    outcome => outcome,
                };
            }
        }
        Ok(None)
    }

    fn drive(&mut self, world: &mut World) {
        let is_on = self.channels.iter().any(|channel| channel.is_on);
        let was_on = std::mem::replace(&mut self.was_on, is_on);
        // A shared generator reaches a device with DC bias through the bias tees.
        if world.shares_generator() && !was_on {
            self.is_ac_coupled = world.gate != Drive::OFF;
        }
        if self.is_ac_coupled {
            world.stimulus.waves = [0, 1].map(|k| self.channels[k].wave(TRUE_GAINS[k]));
            if let (false, Some(Wave::Samples(_, volts))) =
                (self.is_in_step, &mut world.stimulus.waves[1])
            {
                let third = volts.len() / 3;
                volts.rotate_right(third);
            }
            return world.settle();
        }
        let has_trigger =
            !self.has_no_sync && self.channels[usize::from(self.sync_from_second)].plays_waveform();
        // While it is off, it must leave the PMU's pulses alone.
        if was_on || is_on {
            world.play_forever(is_on.then(|| self.waveform()), has_trigger);
        }
    }
}
