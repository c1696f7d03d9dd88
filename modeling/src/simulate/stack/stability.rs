//! The damping that makes a stack stable between any passive terminations.

use crate::circuit::{Circuit, Lumped, Node};
use crate::extraction::{Extraction, TableBuilder};
use crate::small_signal::Z0;
use rf::{Complex, Matrix2};
use std::f64::consts::TAU;

/// A shunt resistor's capacitor has an ohm of reactance this far below the fundamental.
const BLOCKING: f64 = 100.0;
/// The reactance of each half of the tank, at the fundamental.
const TANK_OHMS: f64 = 50.0;

/// In ohms; zero is none.
#[derive(Clone, Copy, Default)]
pub(super) struct Damping {
    pub(super) upper_gate: f64,
    input_series: f64,
    /// In farads, across that resistor, so that it costs less at the fundamental.
    bypass: f64,
    /// Each behind a capacitor that keeps the bias off it.
    input_shunt: f64,
    output_shunt: f64,
    /// Also at the output, behind a tank that keeps the fundamental off it.
    trapped_shunt: f64,
}

/// From a hundredth of the fundamental to where no gain is left, and the fundamental itself.
pub(super) fn band(frequency: f64, transit: f64) -> Vec<f64> {
    let ratio = 100.0 * (2.0 * transit / frequency).max(3.0);
    let mut all = Vec::from_iter(
        (0..=100).map(|step| frequency / 100.0 * ratio.powf(f64::from(step) / 100.0)),
    );
    // Close to it, a tank lets go.
    all.extend([0.98, 1.0, 1.02].map(|share| share * frequency));
    all.sort_by(f64::total_cmp);
    all.dedup();
    all
}

/// Edwards and Sinsky's μ, which is above 1 for a two-port that no termination can make oscillate.
fn mu(s: Matrix2) -> f64 {
    (1.0 - s.m11.norm_sqr())
        / ((s.m22 - s.determinant() * s.m11.conj()).norm() + (s.m12 * s.m21).norm())
}

pub(super) fn least_mu(all: impl Iterator<Item = Matrix2>) -> f64 {
    all.map(mu).fold(f64::INFINITY, f64::min)
}

impl Damping {
    fn block(frequency: f64) -> f64 {
        BLOCKING / (TAU * frequency)
    }

    pub(super) fn add_to(
        self,
        circuit: &mut Circuit,
        [input, gate, output]: [Node; 3],
        frequency: f64,
    ) {
        circuit.lumped.push(([input, gate], Lumped::Resistor(self.input_series)));
        circuit
            .lumped
            .extend((self.bypass > 0.0).then_some(([input, gate], Lumped::Capacitor(self.bypass))));
        for (node, ohms, name) in
            [(input, self.input_shunt, "input_shunt"), (output, self.output_shunt, "output_shunt")]
                .into_iter()
                .filter(|own| own.1 > 0.0)
        {
            let between = circuit.node(name);
            circuit.lumped.extend([
                ([node, between], Lumped::Resistor(ohms)),
                ([between, Node::GROUND], Lumped::Capacitor(Self::block(frequency))),
            ]);
        }
        if self.trapped_shunt > 0.0 {
            let ([top, foot], omega) =
                (["tank_top", "tank_foot"].map(|name| circuit.node(name)), TAU * frequency);
            circuit.lumped.extend([
                ([output, top], Lumped::Resistor(self.trapped_shunt)),
                ([top, foot], Lumped::Inductor(TANK_OHMS / omega)),
                ([top, foot], Lumped::Capacitor((TANK_OHMS * omega).recip())),
                ([foot, Node::GROUND], Lumped::Capacitor(Self::block(frequency))),
            ]);
        }
    }

    /// With the resistors that lie outside the stack.
    fn around(self, s: Matrix2, hertz: f64, frequency: f64) -> Matrix2 {
        let (one, zero) = (Complex::ONE, Complex::ZERO);
        let blocked =
            |ohms: f64| Complex::new(ohms, -(TAU * hertz * Self::block(frequency)).recip());
        let plain = |ohms: f64| if ohms > 0.0 { blocked(ohms).inv() } else { zero };
        let tank = Complex::new(0.0, hertz / frequency - frequency / hertz) / TANK_OHMS;
        let trapped = if self.trapped_shunt > 0.0 {
            tank / (1.0 + tank * blocked(self.trapped_shunt))
        } else {
            zero
        };
        let series =
            self.input_series / Complex::new(1.0, TAU * hertz * self.input_series * self.bypass);
        (Matrix2::new(one, zero, plain(self.input_shunt), one)
            * Matrix2::new(one, series, zero, one))
        .abcd_to_s(Z0)
        .cascaded(s)
        .cascaded(Matrix2::new(one, zero, plain(self.output_shunt) + trapped, one).abcd_to_s(Z0))
    }

    pub(super) fn at_upper_gates(ohms: f64) -> Self {
        Self { upper_gate: ohms, ..Self::default() }
    }

    /// The resistors to go round a stack that has `all` over the band. The output's costs power, so it comes last.
    /// Among the input's, those that leave the most gain win; failing all, the most stable.
    pub(super) fn completed(
        self,
        band: &[f64],
        all: &[Matrix2],
        frequency: f64,
        at_work: Matrix2,
    ) -> Self {
        let bypassed = |ohms: f64| {
            [0.0, 1.0, 3.0, 10.0].map(|quality| (ohms, quality / (TAU * frequency * ohms.max(1.0))))
        };
        let series =
            [0.0, 1.0, 2.0, 3.0, 5.0, 10.0, 15.0, 20.0, 30.0, 50.0, 100.0, 200.0].map(bypassed);
        let mut fallback = (f64::MIN, self);
        let outputs = [0.0, 3e3, 1e3, 500.0, 300.0, 100.0]
            .map(|plain| [0.0, 100.0, 20.0].map(|trapped| (plain, trapped)));
        for &(output_shunt, trapped_shunt) in outputs.as_flattened() {
            let mut best = (0.0, None);
            for &(input_series, bypass) in series.as_flattened() {
                for input_shunt in [0.0, 1e3, 500.0, 200.0, 100.0, 50.0, 20.0, 10.0] {
                    let trial = Self {
                        input_series,
                        bypass,
                        input_shunt,
                        output_shunt,
                        trapped_shunt,
                        ..self
                    };
                    let margin = least_mu(
                        all.iter().zip(band).map(|(s, hertz)| trial.around(*s, *hertz, frequency)),
                    );
                    let s = trial.around(at_work, frequency, frequency);
                    let gain = (s.m21 / s.m12).norm()
                        / (s.stability_factor() + (s.stability_factor().powi(2) - 1.0).sqrt());
                    best = if margin > 1.0 && gain > best.0 { (gain, Some(trial)) } else { best };
                    fallback = if margin > fallback.0 { (margin, trial) } else { fallback };
                }
            }
            if let Some(found) = best.1 {
                return found;
            }
        }
        fallback.1
    }

    pub(super) fn report(
        self,
        band: &[f64],
        bare: &[Matrix2],
        damped: &[Matrix2],
        frequency: f64,
        result: &mut Extraction,
    ) {
        let rows = Vec::from_iter(0..band.len());
        let mut table = TableBuilder::new(&rows);
        table.column("frequency", "Hz", |at| band[*at]);
        for (suffix, all) in [("_bare", bare), ("", damped)] {
            table.column(&format!("K{suffix}"), "", |at| all[*at].stability_factor());
            table.column(&format!("mu{suffix}"), "", |at| mu(all[*at]));
            result.metrics.insert(format!("mu{suffix}_min"), least_mu(all.iter().copied()));
        }
        result.tables.insert("stability".into(), table.table);
        let resistors = [
            ("R_upper_gate", self.upper_gate),
            ("R_input_series", self.input_series),
            ("R_input_shunt", self.input_shunt),
            ("R_output_shunt", self.output_shunt),
            ("R_output_trapped", self.trapped_shunt),
        ];
        resistors
            .into_iter()
            .filter(|(_, ohms)| *ohms > 0.0)
            .for_each(|(name, ohms)| result.set_parameter(name, ohms, "ohm", f64::NAN));
        if self.bypass > 0.0 {
            result.set_parameter("C_input_bypass", self.bypass, "F", f64::NAN);
        }
        if self.input_shunt + self.output_shunt + self.trapped_shunt > 0.0 {
            result.set_parameter("C_block", Self::block(frequency), "F", f64::NAN);
        }
        if result.metrics["mu_min"] <= 1.0 {
            result.warnings.insert(
                0,
                "no resistors were found that make the stack stable at every frequency".into(),
            );
        }
    }
}
