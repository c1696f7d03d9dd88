//! The way of one RF tone: amplifier, coupler, source tuner, fixture, device, fixture, load tuner, attenuator.

use crate::device::OperatingPoint;
use crate::signals::Response;
use modeling::circuit::Circuit;
use modeling::large_signal::Model;
use modeling::simulate::{dbm, one_tone, watts};
use rf::tuner::Position;
use rf::{Complex, Matrix2};
use std::f64::consts::TAU;

const HARMONICS: usize = 8;
/// In metres.
const CARRIAGE_STEP: f64 = 12.7e-6;
const LIGHT: f64 = 299_792_458.0;

/// The make of a simulated tuner, and how it is operated.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Default)]
#[non_exhaustive]
pub enum TunerKind {
    /// A Focus CCMT, whose probes are withdrawn at 0.
    #[default]
    Focus,
    /// A Maury XT, whose probes are withdrawn at 5000.
    MauryXt,
    /// The same under MTune 3.
    MauryMtune,
}

impl TunerKind {
    /// The most steps of each axis.
    pub fn travel(self) -> Position {
        if self == Self::Focus { [14800, 8655, 8780] } else { [9400, 5000, 5000] }
    }

    /// With the probes out of the line.
    pub fn withdrawn(self) -> Position {
        if self == Self::Focus { [0; 3] } else { [100, 5000, 5000] }
    }

    /// The true S-parameters: a lossy line between two imperfect connectors, with a lossy capacitor where the carriage is.
    pub fn s_parameters(self, position: Position, frequency: f64) -> Matrix2 {
        let susceptance = |probe: usize| {
            let share = f64::from(position[probe]) / f64::from(self.travel()[probe]);
            let gap = if self == Self::Focus { 1.0 - share } else { share };
            6.0 * (frequency / 3e9).sqrt() * (1.0 - gap).powi(2) / (1.0 + 9.0 * gap)
        };
        let probes = shunt(Complex::new(0.02, 1.0) * (susceptance(1) + 0.4 * susceptance(2)));
        let [near, far] = [position[0], self.travel()[0] - position[0]]
            .map(|steps| 0.04 + CARRIAGE_STEP * f64::from(steps));
        let line = |metres: f64| line(metres / LIGHT, 1.1 * metres, frequency);
        [line(far), probes, line(near), shunt(Complex::new(0.0, -0.03))]
            .into_iter()
            .fold(shunt(Complex::new(0.0, 0.04)), Matrix2::cascaded)
    }
}

fn shunt(admittance: Complex) -> Matrix2 {
    let (reflected, passed) = (-admittance / (2.0 + admittance), 2.0 / (2.0 + admittance));
    Matrix2::new(reflected, passed, passed, reflected)
}

/// Of [`Wiring::Line`].
pub(crate) fn standard_line(metres: f64, frequency: f64) -> Matrix2 {
    line(metres * 5f64.sqrt() / LIGHT, 30.0 * metres, frequency)
}

/// With `decibels` of loss at 2 GHz.
fn line(delay: f64, decibels: f64, frequency: f64) -> Matrix2 {
    Matrix2::THRU
        * Complex::from_polar(
            10f64.powf(-decibels * (frequency / 2e9).sqrt() / 20.0),
            -TAU * frequency * delay,
        )
}

/// What is known of one side of the device, as an operator would have measured it.
#[derive(Debug, Clone, Copy)]
#[non_exhaustive]
pub struct Fixture {
    /// The reflection behind the tuner.
    pub termination: Complex,
    /// What a diplexer in the fixture shows the device at the second harmonic, and at all above.
    pub harmonics: [Complex; 2],
    is_load: bool,
}

impl Fixture {
    /// Before the gate.
    pub const SOURCE: Self = Self {
        termination: Complex::new(-0.02, 0.03),
        harmonics: [Complex::new(-0.3, 0.2), Complex::new(0.1, 0.1)],
        is_load: false,
    };
    /// Behind the drain.
    pub const LOAD: Self = Self {
        termination: Complex::new(0.04, -0.02),
        harmonics: [Complex::new(-0.85, -0.1), Complex::new(0.2, -0.3)],
        is_load: true,
    };

    /// The probe, the bias tee and the couplers, with port 1 toward the RF source.
    pub fn s_parameters(self, frequency: f64) -> Matrix2 {
        let outward = shunt(Complex::new(0.0, 0.03 * frequency / 1e9)).cascaded(line(
            if self.is_load { 310e-12 } else { 270e-12 },
            0.25,
            frequency,
        ));
        if self.is_load { outward } else { outward.flipped() }
    }
}

/// The losses that a power calibration finds, in dB.
#[derive(Debug, Clone, Copy)]
#[non_exhaustive]
pub struct Losses {
    /// From the RF source's setting to the power available at the source tuner, while the amplifier is linear.
    pub gain: f64,
    /// From that power to the input meter.
    pub coupling: f64,
    /// From behind the load tuner to the output meter.
    pub attenuation: f64,
    /// By how much the VNA's receivers read low.
    pub receivers: f64,
}

impl Losses {
    /// At this frequency.
    pub fn at(frequency: f64) -> Self {
        let root = (frequency / 2e9).sqrt();
        Self {
            gain: 20.0,
            coupling: 29.6 + 0.7 * root,
            attenuation: 39.7 + 0.9 * root,
            receivers: 0.35,
        }
    }
}

/// What a simulated operator has connected.
#[derive(Debug, Clone, Copy, PartialEq, Default)]
pub(crate) enum Wiring {
    #[default]
    Device,
    /// A thru in the device's place.
    Thru,
    /// The output meter's sensor, without its attenuator, in the source tuner's place.
    Sensor,
    /// The VNA on the source tuner (0) or the load tuner (1) alone.
    Tuner(usize),
    /// A standard with this reflection on each probe.
    Reflect(f64),
    /// A line of 50 Ω and an effective permittivity of 5, so many metres longer than the thru.
    Line(f64),
}

#[derive(Debug, Clone, Copy, PartialEq, Default)]
pub(crate) struct RfPath {
    /// The source's, and the load's.
    pub(crate) tuners: [(TunerKind, Position); 2],
    pub(crate) wiring: Wiring,
}

/// One tone, in the root of watts.
#[derive(Debug, Clone, Copy, Default)]
pub(crate) struct Tone {
    pub(crate) frequency: f64,
    /// a1, b1, a2 and b2 at the device.
    pub(crate) waves: [Complex; 4],
    /// In watts, at the device.
    pub(crate) available: f64,
    /// The watts at the input meter and at the output meter.
    pub(crate) at_meters: [f64; 2],
}

/// In watts, where a linear amplifier would give `level` dBm. This one saturates at 10 W.
fn amplified(level: f64) -> f64 {
    watts(level) / (1.0 + watts(level) / 10.0)
}

impl RfPath {
    /// What the device sees on that side, and the share of the power that passes.
    fn side(&self, side: usize, frequency: f64) -> (Complex, f64) {
        let ((kind, position), fixture) =
            (self.tuners[side], [Fixture::SOURCE, Fixture::LOAD][side]);
        let (tuner, own) =
            (kind.s_parameters(position, frequency), fixture.s_parameters(frequency));
        let outward =
            if fixture.is_load { own.cascaded(tuner) } else { tuner.cascaded(own).flipped() };
        (outward.input_reflection(fixture.termination), outward.power_gain(fixture.termination))
    }

    /// The watts that are available at the gate, from a `level` as in [`Self::respond`].
    pub(crate) fn available(&self, frequency: f64, level: f64) -> f64 {
        amplified(level) * self.side(0, frequency).1
    }

    /// `level` is what a linear amplifier would give, in dBm.
    pub(crate) fn respond(
        &self,
        fet: Option<&Model>,
        [vgs, vds]: [f64; 2],
        (frequency, level): (f64, f64),
    ) -> Option<Response> {
        let (losses, offered) = (Losses::at(frequency), amplified(level));
        let [(source, reaching), (load, leaving)] = [0, 1].map(|side| self.side(side, frequency));
        let available = offered * reaching;
        let mut response = Response::default();
        let waves = match (self.wiring, fet) {
            (Wiring::Device, Some(model)) => {
                let mut circuit = Circuit::common_source(model.clone(), vgs, vds);
                circuit.ports[0].reflections = [&[source], &Fixture::SOURCE.harmonics[..]].concat();
                circuit.ports[1].reflections = [&[load], &Fixture::LOAD.harmonics[..]].concat();
                let state =
                    one_tone(&circuit, frequency, HARMONICS, dbm(available).max(-99.0)).ok()??;
                let (period, [ig, id]) =
                    (&state.channels[0], [0, 1].map(|k| state.supply_currents[k]));
                let extreme = |k: usize, pick: fn(f64, f64) -> f64| {
                    period.iter().map(|at| at[k]).fold(0.0, pick)
                };
                let taken: f64 =
                    state.waves.iter().flatten().map(|(a, b)| a.norm_sqr() - b.norm_sqr()).sum();
                (response.means, response.stress) = (
                    [ig, id],
                    (
                        OperatingPoint::at(extreme(0, f64::min), extreme(1, f64::max), ig, id),
                        vds * id + taken,
                    ),
                );
                response.highest_vgs = extreme(0, f64::max);
                let [(a1, b1), (a2, b2)] = [0, 1].map(|port| state.waves[0][port]);
                [a1, b1, a2, b2]
            }
            (Wiring::Device, None) => return None,
            (Wiring::Thru, _) => {
                let forward =
                    (available * (1.0 - source.norm_sqr())).sqrt() / (1.0 - source * load);
                [forward, forward * load, forward * load, forward]
            }
            _ => [Complex::ZERO; 4],
        };
        let delivered = waves[3].norm_sqr() - waves[2].norm_sqr();
        let output = if self.wiring == Wiring::Sensor {
            offered
        } else {
            delivered * leaving * watts(30.0 - losses.attenuation)
        };
        response.output = vec![(frequency, dbm(delivered).max(-200.0))];
        response.tone = Some(Tone {
            frequency,
            waves,
            available,
            at_meters: [offered * watts(30.0 - losses.coupling), output],
        });
        Some(response)
    }
}
