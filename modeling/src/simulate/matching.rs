//! The terminations that a designer would start from: a real load line, and a matched input.

use super::gate_voltage_for;
use crate::circuit::{CircuitError, reflection_of};
use crate::large_signal::{Linearized, Model};
use crate::layout::Biased;
use crate::load_pull::impedance_of;
use crate::small_signal::Z0;
use rf::{Complex, Matrix2};
use std::f64::consts::TAU;

/// A sharper match would make the input's resonance the only thing to see.
const MOST_QUALITY: f64 = 2.0;

/// A FET at one drain supply and one frequency, and in class AB.
pub(super) struct Matched {
    pub(super) biased: Biased,
    pub(super) slopes: Linearized,
    omega: f64,
    /// The gate voltage of the open channel.
    pub(super) open_vgs: f64,
    pub(super) most_current: f64,
    /// The resistance of class B's load line.
    pub(super) ohms: f64,
}

pub(super) fn source_for(input: Complex) -> Complex {
    let ohms = impedance_of(input);
    reflection_of(Complex::new(ohms.re.max(ohms.im.abs() / MOST_QUALITY), -ohms.im))
}

impl Matched {
    pub(super) fn new(model: &Model, vds: f64, frequency: f64) -> Result<Self, CircuitError> {
        super::power_sweep::check_drive(true, frequency)?;
        let refuse = |why: &str| CircuitError(format!("no load line can be drawn: {why}"));
        let open_vgs = model
            .coverage
            .vgs
            .ok_or_else(|| refuse("the model's [data] does not say how far vgs goes"))?
            .1;
        let knees = (1..100)
            .map(|step| vds * f64::from(step) / 100.0)
            .filter_map(|knee| Some((vds - knee, model.operating_point(open_vgs, knee)?.id)));
        let best = knees
            .max_by(|a, b| (a.0 * a.1).total_cmp(&(b.0 * b.1)))
            .filter(|(swing, amperes)| *swing > 0.0 && *amperes > 0.0);
        let (swing, most_current) = best.ok_or_else(|| refuse("no current flows at this vds"))?;
        let vgs = gate_voltage_for(model, 0.1 * most_current, vds)
            .ok_or_else(|| refuse("the channel does not close"))?;
        let biased = Biased::new(model.clone(), vgs, vds);
        Ok(Self {
            slopes: model.linearized(&biased.operating_point()?),
            biased,
            omega: TAU * frequency,
            open_vgs,
            most_current,
            ohms: 2.0 * swing / most_current,
        })
    }

    /// The two-port that undoes the output's reactances: port 1 goes on the drain, and port 2 is as the current source.
    pub(super) fn compensation(&self) -> Matrix2 {
        let (outer, jw) = (self.biased.model.extrinsic(), Complex::new(0.0, -self.omega));
        let (one, zero) = (Complex::ONE, Complex::ZERO);
        let shunt = |farads: f64| Matrix2::new(one, zero, jw * farads, one);
        (shunt(outer.cpd)
            * Matrix2::new(one, jw * (outer.ld + outer.ls), zero, one)
            * shunt(self.slopes.cds + self.slopes.cgd))
        .abcd_to_s(Z0)
    }

    /// What shorts the current source at that harmonic.
    pub(super) fn short(&self, harmonic: usize) -> Complex {
        let (outer, jw) =
            (self.biased.model.extrinsic(), Complex::new(0.0, self.omega * harmonic as f64));
        reflection_of(
            -jw * (outer.ld + outer.ls) / (1.0 + jw * jw * (outer.ld + outer.ls) * outer.cpd),
        )
    }

    /// At each harmonic, for a load line of so many ohms.
    pub(super) fn load(&self, ohms: Complex, harmonics: usize) -> Vec<Complex> {
        [self.compensation().input_reflection(reflection_of(ohms))]
            .into_iter()
            .chain((2..=harmonics).map(|k| self.short(k)))
            .collect()
    }

    /// At each harmonic, under class B's load.
    pub(super) fn source(&self, harmonics: usize) -> Vec<Complex> {
        let (outer, hertz) = (self.biased.model.extrinsic(), self.omega / TAU);
        let input = outer
            .embed(self.slopes.admittance(hertz), hertz)
            .input_reflection(self.load(self.ohms.into(), 1)[0]);
        let short = |k: usize| {
            reflection_of(Complex::new(0.0, -self.omega * k as f64 * (outer.lg + outer.ls)))
        };
        [source_for(input)].into_iter().chain((2..=harmonics).map(short)).collect()
    }

    /// The available power at which a gate swings by that many volts, with `source` before it.
    pub(super) fn drive_for(&self, volts: f64, source: Complex) -> f64 {
        let (outer, hertz, load) =
            (self.biased.model.extrinsic(), self.omega / TAU, self.load(self.ohms.into(), 1)[0]);
        let output = (self.slopes.gm * volts / (1.0 + self.slopes.gds * self.ohms)).powi(2)
            * self.ohms
            / 2.0;
        super::dbm(
            output
                / outer.embed(self.slopes.admittance(hertz), hertz).transducer_gain(source, load),
        )
    }
}
