//! One die under the probes: a device, its flaws, and what has been done to it.

use crate::device::{Device, OperatingPoint};
use crate::signals::{Response, Stimulus};
use modeling::large_signal::Memory;
use rf::Matrix2;

/// A destroyed device is a resistor from each terminal to the source.
const DEAD_GATE_OHMS: f64 = 5.0;
const DEAD_DRAIN_OHMS: f64 = 0.5;

const BAD_CONTACT_OHMS: f64 = 20.0;
const LEAK_OHMS: f64 = 2e3;
/// The drain-to-gate voltage at which an avalanche carries 1 mA. It grows e-fold with each volt.
const BREAKDOWN_VOLTS: f64 = 40.0;
const SHIFT_PER_JOULE: f64 = 5e-3;
const MOST_SHIFT: f64 = 0.5;
/// What the gate rectifies of an oscillation, and how much the drain current then wanders.
const RECTIFIED_AMPERES: f64 = 4e-4;
const JITTER: f64 = 0.05;

/// What is wrong with a die.
#[derive(Debug, Clone, Copy, PartialEq, Eq, serde::Deserialize)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum Flaw {
    /// Both terminals are shorted to the source.
    Dead,
    /// The drain probe adds 20 Ω.
    BadContact,
    /// 2 kΩ lie between gate and source.
    LeakyGate,
    /// The threshold rises by 5 mV for each joule dissipated, up to 0.5 V.
    Degrading,
    /// Above 5 V and 50 mA the gate rectifies, and the drain current wanders by 5 %.
    Oscillating,
    /// The gate-drain junction breaks down near 40 V.
    Breakdown,
    /// The cables of the gate's low-frequency tone and of the second RF tone are off.
    MissingTone,
    /// The drain's resonator is 20 % too low.
    DetunedResonator,
    /// The analyzer distorts ahead of its attenuator, as a saturated preamplifier does.
    OverdrivenAnalyzer,
    /// The load tuner's carriage sticks half-way through its fourth move.
    StalledMotor,
    /// It meets a limit switch there instead.
    LimitSwitch,
}

pub(crate) struct Specimen {
    as_made: Device,
    /// At the present temperature and wear.
    device: Device,
    flaws: Vec<Flaw>,
    pub(crate) destroyed: bool,
    joules: f64,
    /// The temperature and the threshold shift that `device` stands for.
    condition: (f64, f64),
}

impl Specimen {
    pub(crate) fn new(device: Device, flaws: Vec<Flaw>) -> Self {
        let ohms = if flaws.contains(&Flaw::BadContact) { BAD_CONTACT_OHMS } else { 0.0 };
        let device = device.with_drain_contact(ohms);
        Self {
            as_made: device.clone(),
            device,
            destroyed: flaws.contains(&Flaw::Dead),
            flaws,
            joules: 0.0,
            condition: (Device::NOMINAL_KELVIN, 0.0),
        }
    }

    pub(crate) fn has(&self, flaw: Flaw) -> bool {
        self.flaws.contains(&flaw)
    }

    /// Takes in heat and wear. Returns whether they have changed the device noticeably.
    pub(crate) fn age(&mut self, kelvin: f64, joules: f64) -> bool {
        self.joules += joules.max(0.0);
        let rate = if self.has(Flaw::Degrading) { SHIFT_PER_JOULE } else { 0.0 };
        let shift = (rate * self.joules).min(MOST_SHIFT);
        let changed = (kelvin - self.condition.0).abs() > 0.02 || shift - self.condition.1 > 2e-4;
        if changed {
            self.condition = (kelvin, shift);
            self.device = self.as_made.clone().heated_and_shifted(kelvin, shift);
        }
        changed
    }

    pub(crate) fn operating_point(&self, vgs: f64, vds: f64) -> OperatingPoint {
        if self.destroyed {
            return OperatingPoint::at(vgs, vds, vgs / DEAD_GATE_OHMS, vds / DEAD_DRAIN_OHMS);
        }
        self.with_flaws(self.device.operating_point(vgs, vds))
    }

    /// At this moment, behind a pulser. The flaws' own currents drop nothing across it.
    pub(crate) fn respond(
        &self,
        memory: &Memory,
        volts: [f64; 2],
        ohms: [f64; 2],
    ) -> OperatingPoint {
        if self.destroyed {
            let share = |k: usize, own: f64| volts[k] * own / (own + ohms[k]);
            return self.operating_point(share(0, DEAD_GATE_OHMS), share(1, DEAD_DRAIN_OHMS));
        }
        self.with_flaws(self.device.respond(memory, volts, ohms))
    }

    pub(crate) fn relax(&self, memory: &mut Memory, at: &OperatingPoint, seconds: f64) -> [f64; 4] {
        self.device.relax(memory, at, seconds)
    }

    pub(crate) fn pulse_damage(
        &self,
        at: &OperatingPoint,
        memory: &Memory,
        seconds: f64,
    ) -> Option<String> {
        self.device.pulse_damage(at, memory, seconds).filter(|_| !self.destroyed)
    }

    /// At these DC voltages; `None` if nothing drives a living FET.
    pub(crate) fn respond_to(&self, stimulus: &Stimulus, bias: [f64; 2]) -> Option<Response> {
        let mut arriving = stimulus.clone();
        if self.has(Flaw::MissingTone) {
            arriving.waves[0] = None;
            arriving.tones[1] = None;
        }
        arriving.respond(
            self.device.model().filter(|_| !self.destroyed),
            bias,
            self.has(Flaw::DetunedResonator),
        )
    }

    pub(crate) fn driven_damage(&self, response: &Response) -> Option<String> {
        let (lowest, watts) = response.stress;
        let mut highest = lowest;
        highest.vgs = response.highest_vgs;
        self.device.overstress(&lowest, watts).or_else(|| self.device.overstress(&highest, watts))
    }

    fn with_flaws(&self, mut point: OperatingPoint) -> OperatingPoint {
        let OperatingPoint { vgs, vds, .. } = point;
        if self.has(Flaw::LeakyGate) {
            point.ig += vgs / LEAK_OHMS;
        }
        if self.has(Flaw::Breakdown) {
            let avalanche = 1e-3 * (vds - vgs - BREAKDOWN_VOLTS).exp();
            (point.ig, point.id) = (point.ig - avalanche, point.id + avalanche);
        }
        if self.oscillates(&point) {
            point.ig += RECTIFIED_AMPERES;
        }
        point
    }

    fn oscillates(&self, at: &OperatingPoint) -> bool {
        self.has(Flaw::Oscillating) && at.vds > 5.0 && at.id > 0.05
    }

    /// The RMS by which the drain current wanders from reading to reading.
    pub(crate) fn jitter(&self, at: &OperatingPoint) -> f64 {
        if self.oscillates(at) { JITTER * at.id } else { 0.0 }
    }

    /// Why the die does not survive `at`, if it does not.
    pub(crate) fn damage(&self, at: &OperatingPoint) -> Option<String> {
        self.device.damage(at).filter(|_| !self.destroyed)
    }

    pub(crate) fn s_parameters(&self, at: &OperatingPoint, frequency: f64) -> Matrix2 {
        if self.destroyed {
            return Matrix2::diagonal(DEAD_GATE_OHMS.into(), DEAD_DRAIN_OHMS.into()).z_to_s(50.0);
        }
        let s = self.device.s_parameters(at, frequency);
        let leak = Matrix2::diagonal(LEAK_OHMS.recip().into(), 0.0.into());
        if self.has(Flaw::LeakyGate) { (s.s_to_y(50.0) + leak).y_to_s(50.0) } else { s }
    }
}
