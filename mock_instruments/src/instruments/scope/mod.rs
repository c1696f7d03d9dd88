//! An InfiniiVision or a Tektronix oscilloscope, with vgs, vds, ig and id on its four channels.

mod mso;

use super::Instrument;
use crate::device::OperatingPoint;
use crate::scpi::{self, Command, EXECUTION, Outcome, UNDEFINED_HEADER, reply, scientific};
use crate::world::World;
use rf::Complex;
use std::f64::consts::TAU;
use std::time::Instant;

/// Volts at each input for a volt or an ampere at the device.
const PROBES: [f64; 4] = [1.0, 1.0, 10.0, 1.0];
/// Of one sample, in divisions.
const NOISE: f64 = 0.01;
const CHANNELS: [&str; 4] = ["CHAN1", "CHAN2", "CHAN3", "CHAN4"];

pub(crate) struct Scope {
    is_mso: bool,
    /// Volts for each of the eight divisions, and the voltage in their middle.
    scales: [f64; 4],
    offsets: [f64; 4],
    couplings: [&'static str; 4],
    range: f64,
    position: f64,
    points: usize,
    acquisition: &'static str,
    count: usize,
    trigger: &'static str,
    sweep: &'static str,
    source: &'static str,
    format: &'static str,
    byte_order: &'static str,
    is_unsigned: bool,
    is_armed: bool,
    ends: Instant,
    codes: [Vec<i16>; 4],
}

impl Scope {
    pub(crate) fn new(is_mso: bool) -> Self {
        Self {
            is_mso,
            scales: [5.0; 4],
            offsets: [0.0; 4],
            couplings: ["DC"; 4],
            range: 1e-3,
            position: 0.0,
            points: 1000,
            acquisition: "NORM",
            count: 8,
            trigger: "CHAN1",
            sweep: "AUTO",
            source: "CHAN1",
            format: "BYTE",
            byte_order: "MSBF",
            is_unsigned: true,
            is_armed: false,
            ends: Instant::now(),
            codes: Default::default(),
        }
    }

    fn start(&self) -> f64 {
        self.position - self.range / 2.0
    }

    /// Acquires, if it is armed and a trigger comes. A single shot does not average.
    fn try_to_acquire(&mut self, world: &mut World, may_average: bool) {
        if self.is_armed && self.sweep == "AUTO" {
            return self.free_run(world);
        }
        let Some(period) =
            world.trigger_period().filter(|_| self.is_armed && self.trigger == "EXT")
        else {
            return;
        };
        // The device is solved at some samples only: densely at first, where a step has just been.
        let next = |sample: &usize| {
            (*sample + 1 < self.points)
                .then(|| (sample + 1 + (sample / 5).min(self.points / 20)).min(self.points - 1))
        };
        let observe = |world: &mut World, samples: &[usize]| {
            let instant =
                |sample: &usize| self.start() + self.range * *sample as f64 / self.points as f64;
            world.observe(&samples.iter().map(instant).collect::<Vec<_>>())
        };
        let mut solved: Vec<usize> = std::iter::successors(Some(0), next).collect();
        let mut seen = observe(world, &solved);
        // And at every sample round an edge, which must not be smeared.
        let is_edge = |pair: &[OperatingPoint]| {
            (pair[1].vgs - pair[0].vgs).abs() > 0.01 || (pair[1].vds - pair[0].vds).abs() > 0.1
        };
        let edges = solved.windows(2).zip(seen.windows(2)).filter(|(_, pair)| is_edge(pair));
        let between: Vec<usize> =
            edges.flat_map(|(samples, _)| samples[0] + 1..samples[1]).collect();
        if !between.is_empty() {
            solved.extend(between);
            solved.sort_unstable();
            seen = observe(world, &solved);
        }
        let averages =
            if may_average && self.acquisition == "AVER" { self.count as f64 } else { 1.0 };
        let noise = NOISE / if self.acquisition == "HRES" { 4.0 } else { averages.sqrt() };
        for (channel, codes) in self.codes.iter_mut().enumerate() {
            let value = |k: usize| {
                [seen[k].vgs, seen[k].vds, seen[k].ig, seen[k].id][channel] * PROBES[channel]
            };
            let code = |sample: usize| {
                let after = solved.partition_point(|known| *known < sample).max(1);
                let share = (sample - solved[after - 1]) as f64
                    / (solved[after] - solved[after - 1]) as f64;
                let divisions = (value(after - 1) * (1.0 - share) + value(after) * share
                    - self.offsets[channel])
                    / self.scales[channel];
                (world.metered(divisions, noise) * 8192.0).round() as i16
            };
            *codes = (0..self.points).map(code).collect();
        }
        self.ends = Instant::now() + world.time.real(period * averages);
        world.time.spend_meanwhile(period * averages);
        self.is_armed = false;
    }

    /// Without a trigger, the record starts at any phase.
    fn free_run(&mut self, world: &mut World) {
        let (start, at) = (1e-6 * world.complex_noise(1.0).re, world.point);
        let lines =
            world.response.as_ref().map(|response| response.lines.clone()).unwrap_or_default();
        let mut turns: Vec<_> = lines
            .iter()
            .map(|(hertz, _)| {
                [start, self.range / self.points as f64]
                    .map(|time| Complex::cis(TAU * hertz * time))
            })
            .collect();
        self.codes.iter_mut().for_each(Vec::clear);
        for _ in 0..self.points {
            for (channel, mean) in [at.vgs, at.vds, at.ig, at.id].into_iter().enumerate() {
                let mean = if self.couplings[channel] == "DC" { mean } else { 0.0 };
                let value = mean
                    + lines
                        .iter()
                        .zip(&turns)
                        .map(|((_, phasors), [turn, _])| (phasors[channel] * turn).re)
                        .sum::<f64>();
                let divisions =
                    (value * PROBES[channel] - self.offsets[channel]) / self.scales[channel];
                self.codes[channel].push((world.metered(divisions, NOISE) * 8192.0).round() as i16);
            }
            turns.iter_mut().for_each(|[turn, step]| *turn *= *step);
        }
        self.is_armed = false;
    }

    fn channel(&self) -> usize {
        CHANNELS.iter().position(|name| *name == self.source).unwrap_or(0)
    }

    fn data(&self) -> Outcome {
        let codes = Some(&self.codes[self.channel()])
            .filter(|codes| !codes.is_empty() && self.format == "WORD")
            .ok_or(EXECUTION)?;
        let encode = |code: &i16| {
            let word = *code as u16 ^ if self.is_unsigned { 0x8000 } else { 0 };
            if self.byte_order == "LSBF" { word.to_le_bytes() } else { word.to_be_bytes() }
        };
        scpi::block(&codes.iter().flat_map(encode).collect::<Vec<u8>>())
    }

    fn preamble(&self) -> Outcome {
        let (channel, middle) = (self.channel(), if self.is_unsigned { 32_768 } else { 0 });
        let [x_step, y_step, y_origin] =
            [self.range / self.points as f64, self.scales[channel] / 8192.0, self.offsets[channel]]
                .map(scientific);
        let (format, points) = (u8::from(self.format == "WORD"), self.points);
        reply(format!(
            "+{format},+0,+{points},+1,{x_step},{:+.14E},+0,{y_step},{y_origin},+{middle}",
            self.start()
        ))
    }

    fn set_channel(&mut self, command: &Command) -> Outcome {
        for channel in 0..4 {
            let is = |name: &str| command.is(&format!("CHANnel{}:{name}", channel + 1));
            return match command {
                c if is("SCALe") => c.number(&mut self.scales[channel], 1e-4, 100.0),
                c if is("OFFSet") => c.number(&mut self.offsets[channel], -500.0, 500.0),
                c if is("DISPlay") => c.switch(&mut true),
                c if is("COUPling") => c.keyword(&mut self.couplings[channel], &["DC", "AC"]),
                _ => continue,
            };
        }
        Err(UNDEFINED_HEADER)
    }
}

impl Instrument for Scope {
    fn identity(&self) -> &'static str {
        if self.is_mso {
            "TEKTRONIX,MSO44,SIMULATED,CF:91.1CT FV:1.44.3"
        } else {
            "KEYSIGHT TECHNOLOGIES,DSO-X 3034T,SIMULATED,07.50.2021102830"
        }
    }

    fn reset(&mut self) {
        *self = Self::new(self.is_mso);
    }

    fn execute(&mut self, command: &Command, world: &mut World) -> Outcome {
        match command {
            c if self.is_mso => self.as_mso(c, world),
            c if c.is("WAVeform:SOURce") => c.keyword(&mut self.source, &CHANNELS),
            c if c.asks("WAVeform:PREamble") => self.preamble(),
            c if c.asks("WAVeform:DATA") => self.data(),
            c if c.asks("OPERegister:CONDition") => {
                self.try_to_acquire(world, false);
                reply(if self.is_armed || Instant::now() < self.ends { "+8" } else { "+0" })
            }
            c if c.orders("SINGle") || c.orders("DIGitize") => {
                self.is_armed = true;
                self.try_to_acquire(world, c.orders("DIGitize"));
                Ok(None)
            }
            c if c.is("TIMebase:RANGe") => c.number(&mut self.range, 2e-8, 500.0),
            c if c.is("TIMebase:POSition") => c.number(&mut self.position, -500.0, 500.0),
            c if c.is("ACQuire:TYPE") => {
                c.keyword(&mut self.acquisition, &["NORMal", "AVERage", "HRESolution"])
            }
            c if c.is("ACQuire:COUNt") => c.count(&mut self.count, 65_536),
            c if c.is("TRIGger:[EDGE]:SOURce") => {
                c.keyword(&mut self.trigger, &["EXTernal", "CHAN1"])
            }
            c if c.is("TRIGger:[EDGE]:LEVel") => c.number(&mut 0.0, -8.0, 8.0),
            c if c.is("TRIGger:[EDGE]:SLOPe") => c.only("POSitive"),
            c if c.is("TRIGger:SWEep") => c.keyword(&mut self.sweep, &["NORMal", "AUTO"]),
            c if c.is("WAVeform:FORMat") => c.keyword(&mut self.format, &["WORD", "BYTE"]),
            c if c.is("WAVeform:BYTeorder") => {
                c.keyword(&mut self.byte_order, &["LSBFirst", "MSBFirst"])
            }
            c if c.is("WAVeform:UNSigned") => c.switch(&mut self.is_unsigned),
            c if c.is("WAVeform:POINts:MODE") => {
                c.keyword(&mut "NORM", &["NORMal", "MAXimum", "RAW"])
            }
            c if c.is("WAVeform:POINts") => {
                c.count(&mut self.points, 62_500).inspect(|_| self.points = self.points.max(100))
            }
            c => self.set_channel(c),
        }
    }

    fn drive(&mut self, _: &mut World) {}
}
