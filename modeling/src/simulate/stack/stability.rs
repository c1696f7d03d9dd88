//! The resistors that make a stack stable between any passive terminations.

use crate::circuit::{Circuit, CircuitError, Lumped, Node};
use crate::extraction::{Extraction, TableBuilder};
use crate::small_signal::Z0;
use rf::{Complex, Matrix2};
use std::f64::consts::TAU;

/// A shunt resistor's capacitor has an ohm of reactance this far below the fundamental.
const BLOCKING: f64 = 100.0;

/// In ohms; zero is none.
#[derive(Clone, Copy, Default)]
pub(super) struct Damping {
    pub(super) upper_gate: f64,
    input_series: f64,
    /// Each behind a capacitor that keeps the bias off it.
    input_shunt: f64,
    output_shunt: f64,
}

/// From a hundredth of the fundamental to where no gain is left.
pub(super) fn band(frequency: f64, transit: f64) -> Vec<f64> {
    let ratio = 100.0 * (2.0 * transit / frequency).max(3.0);
    (0..=100).map(|step| frequency / 100.0 * ratio.powf(f64::from(step) / 100.0)).collect()
}

/// Edwards and Sinsky's μ, which is above 1 for a two-port that no termination can make oscillate.
fn mu(s: Matrix2) -> f64 {
    (1.0 - s.m11.norm_sqr())
        / ((s.m22 - s.determinant() * s.m11.conj()).norm() + (s.m12 * s.m21).norm())
}

fn least_mu(all: impl Iterator<Item = Matrix2>) -> f64 {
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
    }

    /// With the resistors that lie outside the stack.
    fn around(self, s: Matrix2, hertz: f64, frequency: f64) -> Matrix2 {
        let (one, zero) = (Complex::ONE, Complex::ZERO);
        let shunt = |ohms: f64| {
            Matrix2::new(
                one,
                zero,
                if ohms > 0.0 {
                    Complex::new(ohms, -(TAU * hertz * Self::block(frequency)).recip()).inv()
                } else {
                    zero
                },
                one,
            )
        };
        (shunt(self.input_shunt) * Matrix2::new(one, self.input_series.into(), zero, one))
            .abcd_to_s(Z0)
            .cascaded(s)
            .cascaded(shunt(self.output_shunt).abcd_to_s(Z0))
    }

    /// What costs output power comes last. Among the input's resistors, those that leave the most gain win; failing all, the most stable.
    pub(super) fn least(
        band: &[f64],
        frequency: f64,
        has_upper: bool,
        scattering: impl Fn(Self, &[f64]) -> Result<Vec<Matrix2>, CircuitError>,
    ) -> Result<Self, CircuitError> {
        let uppers = &[0.0, 1.0, 2.0, 3.0, 5.0, 7.0, 10.0, 15.0, 20.0, 30.0, 50.0]
            [..if has_upper { 11 } else { 1 }];
        let inner = |&upper_gate: &f64| {
            let own = Self { upper_gate, ..Self::default() };
            Ok((own, scattering(own, band)?, scattering(own, &[frequency])?[0]))
        };
        let (inners, mut fallback): (Vec<_>, _) = (
            uppers.iter().map(inner).collect::<Result<_, CircuitError>>()?,
            (f64::MIN, Self::default()),
        );
        for (output_shunt, (own, all, at_work)) in [0.0, 1e4, 3e3, 1e3, 300.0, 100.0]
            .into_iter()
            .flat_map(|ohms| inners.iter().map(move |inner| (ohms, inner)))
        {
            let mut best = (0.0, None);
            for (input_series, input_shunt) in
                [0.0, 1.0, 2.0, 3.0, 5.0, 7.0, 10.0, 15.0, 20.0, 30.0, 50.0].into_iter().flat_map(
                    |series| {
                        [0.0, 1e3, 500.0, 200.0, 100.0, 50.0, 20.0, 10.0]
                            .map(|shunt| (series, shunt))
                    },
                )
            {
                let trial = Self { input_series, input_shunt, output_shunt, ..*own };
                let (margin, s) = (
                    least_mu(
                        all.iter().zip(band).map(|(s, hertz)| trial.around(*s, *hertz, frequency)),
                    ),
                    trial.around(*at_work, frequency, frequency),
                );
                let gain = (s.m21 / s.m12).norm()
                    / (s.stability_factor() + (s.stability_factor().powi(2) - 1.0).sqrt());
                best = if margin > 1.0 && gain > best.0 { (gain, Some(trial)) } else { best };
                fallback = if margin > fallback.0 { (margin, trial) } else { fallback };
            }
            if let Some(found) = best.1 {
                return Ok(found);
            }
        }
        Ok(fallback.1)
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
        ];
        resistors
            .into_iter()
            .filter(|(_, ohms)| *ohms > 0.0)
            .for_each(|(name, ohms)| result.set_parameter(name, ohms, "ohm", f64::NAN));
        if self.input_shunt + self.output_shunt > 0.0 {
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
