//! A Keysight N9020B, an R&S FSW or a Siglent SSA. It sees the drain's current through a probe, and the RF output through a coupler.

use super::Instrument;
use crate::scpi::{Command, Outcome, UNDEFINED_HEADER, reply};
use crate::world::World;
use crate::{Flaw, Model};
use rf::Complex;
use std::time::Instant;

/// Peak volts in 50 Ω for each ampere, which nothing tells a client.
const PROBE_OHMS: f64 = 0.83;
const COUPLER_DB: f64 = -40.0;
/// Without attenuation, in dBm: the noise in 1 Hz, and the second- and third-order intercepts.
const NOISE: f64 = -160.0;
const INTERCEPTS: [f64; 2] = [45.0, 15.0];
/// Of AC coupling, in Hz.
const CORNER: f64 = 5e6;

pub(crate) struct Analyzer {
    centre: f64,
    span: f64,
    bandwidth: f64,
    attenuation: f64,
    points: usize,
    coupling: &'static str,
    trace: Vec<f64>,
    ends: Instant,
    /// `None` is the N9020B.
    model: Option<Model>,
}

fn root_milliwatts(dbm: f64) -> f64 {
    10f64.powf(dbm / 20.0)
}

impl Analyzer {
    pub(crate) fn new(model: Option<Model>) -> Self {
        // The SSA has neither setting.
        let (points, coupling) = if model == Some(Model::Ssa) { (751, "DC") } else { (1001, "AC") };
        Self {
            centre: 1.8e9,
            span: 3.6e9,
            bandwidth: 3e6,
            attenuation: 10.0,
            points,
            coupling,
            trace: Vec::new(),
            ends: Instant::now(),
            model,
        }
    }

    fn sweep_time(&self) -> f64 {
        1e-3 + 2.0 / self.bandwidth
    }

    /// Each line at the input, whose square is in milliwatts.
    fn input(&self, world: &World) -> Vec<(f64, Complex)> {
        let Some(response) = &world.response else { return Vec::new() };
        let coupled =
            |hertz: f64| if self.coupling == "AC" { hertz / hertz.hypot(CORNER) } else { 1.0 };
        let slow = response.lines.iter().map(|(hertz, phasors)| {
            (*hertz, phasors[3] * PROBE_OHMS * 10f64.sqrt() * coupled(*hertz))
        });
        slow.chain(
            response
                .output
                .iter()
                .map(|(hertz, dbm)| (*hertz, root_milliwatts(dbm + COUPLER_DB).into())),
        )
        .collect()
    }

    /// What its own mixer makes of the two strongest lines, as if that were at the input too.
    fn distortion(&self, input: &[(f64, Complex)], world: &World) -> Vec<(f64, Complex)> {
        let mut strongest = input.to_vec();
        strongest.sort_by(|a, b| b.1.norm().total_cmp(&a.1.norm()));
        let headroom = if world.has(Flaw::OverdrivenAnalyzer) {
            0.3 * self.attenuation - 65.0
        } else {
            self.attenuation
        };
        let [second, third] = INTERCEPTS.map(|dbm| root_milliwatts(dbm + headroom).recip());
        let signed: Vec<_> = strongest
            .iter()
            .take(2)
            .flat_map(|&(hertz, size)| [(hertz, size), (-hertz, size.conj())])
            .collect();
        let times = |lines: &[(f64, Complex)], factor: f64| {
            Vec::from_iter(
                lines
                    .iter()
                    .flat_map(|a| signed.iter().map(move |b| (a.0 + b.0, a.1 * b.1 * factor))),
            )
        };
        [times(&signed, second), times(&times(&signed, third), -third / 3.0)].concat()
    }

    fn sweep(&mut self, world: &mut World) {
        let mut lines = self.input(world);
        lines.extend(self.distortion(&lines, world));
        lines.retain(|(hertz, _)| (hertz - self.centre).abs() < self.span);
        let noise = root_milliwatts(NOISE + self.attenuation) * self.bandwidth.sqrt();
        let gain = 1.0 + world.complex_noise(0.002).re;
        let reading = |point: usize| {
            let hertz =
                self.centre + self.span * (point as f64 / (self.points - 1).max(1) as f64 - 0.5);
            let signal: Complex = lines
                .iter()
                .map(|(own, size)| size * (-1.386 * ((own - hertz) / self.bandwidth).powi(2)).exp())
                .sum();
            // The detector averages a few readings.
            10.0 * ((0..8)
                .map(|_| (gain * signal + world.complex_noise(noise)).norm_sqr())
                .sum::<f64>()
                / 8.0)
                .log10()
        };
        self.trace = (0..self.points).map(reading).collect();
        let seconds = self.sweep_time();
        self.ends = Instant::now() + world.time.real(seconds);
        world.time.spend_meanwhile(seconds);
    }
}

impl Instrument for Analyzer {
    fn identity(&self) -> &'static str {
        match self.model {
            Some(Model::Fsw) => "Rohde&Schwarz,FSW-26,SIMULATED,4.90",
            Some(_) => "Siglent Technologies,SSA3032X,SIMULATED,1.2.9.1",
            None => "Keysight Technologies,N9020B,SIMULATED,A.24.57",
        }
    }

    fn reset(&mut self) {
        *self = Self::new(self.model);
    }

    fn execute(&mut self, command: &Command, world: &mut World) -> Outcome {
        let one_of = |choices| command.choice(0, choices).map(|_| None);
        let (is_fsw, is_ssa) = (self.model == Some(Model::Fsw), self.model == Some(Model::Ssa));
        match command {
            c if c.asks("TRACe:[DATA]") => {
                c.choice(0, &[if is_ssa { "1" } else { "TRACE1" }])?;
                let levels: String = self.trace.iter().map(|dbm| format!("{dbm:.4},")).collect();
                reply(if is_ssa { &levels } else { levels.trim_end_matches(',') })
            }
            c if c.orders("INITiate:[IMMediate]") => {
                self.sweep(world);
                Ok(None)
            }
            c if c.is("FREQuency:CENTer") => c.number(&mut self.centre, 10.0, 26.5e9),
            c if c.is("FREQuency:SPAN") => c.number(&mut self.span, 10.0, 26.5e9),
            c if c.is("INITiate:CONTinuous") => c.only_off(),
            c if c.is("UNIT:POWer") => c.only("DBM"),
            c if c.is("FORMat") => c.only("ASCii"),
            c if is_ssa => match c {
                c if c.is("BWIDth:[RESolution]") => c.number(&mut self.bandwidth, 10.0, 1e6),
                c if c.is("POWer:ATTenuation") => c.number(&mut self.attenuation, 0.0, 51.0),
                // A client waits for this by its own clock.
                c if c.asks("SWEep:TIME") => {
                    reply(world.time.real(self.sweep_time()).as_secs_f64().to_string())
                }
                c if c.is("POWer:GAIN") => c.only_off(),
                c if c.is("TRACe1:MODE") => c.only("WRITe"),
                c if c.is("DETector:TRACe1") => c.only("AVERage"),
                _ => Err(UNDEFINED_HEADER),
            },
            c if c.is("BANDwidth:[RESolution]") => c.number(&mut self.bandwidth, 1.0, 8e6),
            c if c.is("SWEep:POINts") => c.count(&mut self.points, 40_001),
            c if c.is("INPut:COUPling") => c.keyword(&mut self.coupling, &["AC", "DC"]),
            c if c.orders("SWEep:TIME:AUTO") => one_of(&["ON", "1"]),
            c if is_fsw => match c {
                c if c.is("INPut:ATTenuation") => c.number(&mut self.attenuation, 0.0, 79.0),
                c if c.is("INPut:GAIN:STATe") => c.only_off(),
                c if c.is("DISPlay:TRACe1:MODE") => c.only("WRITe"),
                c if c.is("[SENSe]:WINDow1:DETector") => c.only("RMS"),
                c if c.orders("SWEep:COUNt") => one_of(&["0", "1"]),
                _ => Err(UNDEFINED_HEADER),
            },
            c if c.is("POWer:ATTenuation") => c.number(&mut self.attenuation, 0.0, 70.0),
            c if c.orders("CONFigure:SANalyzer") || c.orders("ABORt") => Ok(None),
            c if c.is("INSTrument:SELect") => c.only("SA"),
            c if c.is("POWer:GAIN:STATe") => c.only_off(),
            c if c.is("TRACe1:TYPE") => c.only("WRITe"),
            c if c.is("DETector:TRACe") => c.only("AVERage"),
            c if c.is("AVERage:TYPE") => c.only("RMS"),
            _ => Err(UNDEFINED_HEADER),
        }
    }

    fn is_busy(&self) -> bool {
        Instant::now() < self.ends
    }

    fn wait(&self, world: &mut World) {
        world.time.busy_until = world.time.busy_until.max(self.ends);
    }

    fn drive(&mut self, _: &mut World) {}
}
