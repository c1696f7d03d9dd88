//! S-parameters of the whole circuit, with their exact derivatives.
//!
//! By Tellegen's theorem, changing one branch changes S by the product of what the branch sees
//! from each port and what each port sees from the branch. One 2×2 inversion therefore gives
//! every derivative.

use super::circuit::{Extrinsic, Intrinsic};
use super::shell::Shell;
use super::wide::{Wide, WideMatrix};
use crate::numbers::Lanes;
use multiversion::multiversion;
use std::ops::{Index, IndexMut};

/// An element of a [`Circuit`]. The extrinsic ones come first, then those of a hot device.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Element {
    Rg,
    Rd,
    Rs,
    Lg,
    Ld,
    Ls,
    Cpg,
    Cpd,
    Cgs,
    Cgd,
    Cds,
    Rgs,
    Rgd,
    Gm,
    Gds,
    Tau,
    /// The conductances of the gate diodes, beside Cgs and Cgd.
    Ggs,
    Ggd,
    /// The distributed channel: its resistance, and the gate's capacitance and conductance.
    Rc,
    Cg,
    Gg,
}
use Element::*;

const ELEMENT_COUNT: usize = Gg as usize + 1;
pub(super) const EXTRINSIC: [Element; 8] = [Rg, Rd, Rs, Lg, Ld, Ls, Cpg, Cpd];
pub(super) const INTRINSIC: [Element; 8] = [Cgs, Cgd, Cds, Rgs, Rgd, Gm, Gds, Tau];

/// What lies inside the extrinsic elements.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Core {
    /// The π network of [`Intrinsic`], with gate diodes.
    Lumped,
    /// Dambrine's open channel at vds = 0.
    Distributed,
}

/// The circuit at one bias.
#[derive(Debug, Clone, Copy)]
pub(super) struct Circuit {
    pub(super) core: Core,
    values: [f64; ELEMENT_COUNT],
}

/// dS by each element. Only the entries of the circuit's own elements are written.
pub(super) type Derivatives = [WideMatrix; ELEMENT_COUNT];
pub(super) const NO_DERIVATIVES: Derivatives = [WideMatrix::ZERO; ELEMENT_COUNT];

impl Index<Element> for Circuit {
    type Output = f64;
    #[inline(always)]
    fn index(&self, element: Element) -> &f64 {
        &self.values[element as usize]
    }
}

impl IndexMut<Element> for Circuit {
    fn index_mut(&mut self, element: Element) -> &mut f64 {
        &mut self.values[element as usize]
    }
}

impl Circuit {
    pub(super) fn new(core: Core, extrinsic: &Extrinsic, inner: &[(Element, f64)]) -> Self {
        let mut circuit = Self { core, values: [0.0; ELEMENT_COUNT] };
        let outer = EXTRINSIC.into_iter().zip(extrinsic.values());
        for (element, value) in outer.chain(inner.iter().copied()) {
            circuit[element] = value;
        }
        circuit
    }

    #[inline(always)]
    pub(super) fn extrinsic(&self) -> Extrinsic {
        Extrinsic::from_values(EXTRINSIC.map(|element| self[element]))
    }

    pub(super) fn intrinsic(&self) -> Intrinsic {
        Intrinsic::from_values(INTRINSIC.map(|element| self[element]))
    }

    #[inline(always)]
    fn lumped(&self, omega: Lanes, by: By, d: &mut Derivatives) -> Shell {
        let junction_gs = Wide::immittance(self[Ggs], self[Cgs], omega);
        let junction_gd = Wide::immittance(self[Ggd], self[Cgd], omega);
        let divider_gs = (Wide::ONE + junction_gs * self[Rgs]).inverse();
        let divider_gd = (Wide::ONE + junction_gd * self[Rgd]).inverse();
        let (ygs, ygd) = (junction_gs * divider_gs, junction_gd * divider_gd);
        let per_gm = Wide::rotation(omega * -self[Tau]) * divider_gs;
        let ym = per_gm * self[Gm];
        let yds = Wide::immittance(self[Gds], self[Cds], omega);
        let y = WideMatrix([ygs + ygd, Wide::ZERO - ygd, ym - ygd, yds + ygd]);
        let shell = Shell::around(y, &self.extrinsic(), omega);
        if by == By::Nothing {
            return shell;
        }

        let [g1, g2, d1, d2] = shell.core_voltages.0;
        let [from_g1, from_d1, from_g2, from_d2] = shell.current_response().0;
        let gate_source = WideMatrix::outer([from_g1, from_g2], [g1, g2]);
        let transfer = WideMatrix::outer([from_d1, from_d2], [g1, g2]);
        let gate_drain =
            WideMatrix::outer([from_g1 - from_d1, from_g2 - from_d2], [g1 - d1, g2 - d2]);
        let by_ym = transfer * ym;

        d[Ggs as usize] = (gate_source * divider_gs - by_ym * self[Rgs]) * divider_gs;
        d[Cgs as usize] = d[Ggs as usize].times_j(omega);
        d[Rgs as usize] = (gate_source * ygs + by_ym) * (Wide::ZERO - ygs);
        d[Ggd as usize] = gate_drain * (divider_gd * divider_gd);
        d[Cgd as usize] = d[Ggd as usize].times_j(omega);
        d[Rgd as usize] = gate_drain * (Wide::ZERO - ygd * ygd);
        d[Gds as usize] = WideMatrix::outer([from_d1, from_d2], [d1, d2]);
        d[Cds as usize] = d[Gds as usize].times_j(omega);
        d[Gm as usize] = transfer * per_gm;
        d[Tau as usize] = by_ym.times_j(-omega);
        shell
    }

    #[inline(always)]
    fn distributed(&self, omega: Lanes, d: &mut Derivatives) -> Shell {
        let gate = Wide::immittance(self[Gg], self[Cg], omega).inverse();
        let per_ohm =
            WideMatrix([Wide::ONE * (1.0 / 3.0), Wide::ONE * 0.5, Wide::ONE * 0.5, Wide::ONE]);
        let mut z = per_ohm * self[Rc];
        z.0[0] = z.0[0] + gate;
        let shell = Shell::around(z.inverse(), &self.extrinsic(), omega);

        let (response, currents) = (shell.voltage_response(), shell.core_currents);
        let gate_lead =
            WideMatrix::outer([response.0[0], response.0[2]], [currents.0[0], currents.0[1]]);
        d[Rc as usize] = response * per_ohm * currents;
        d[Gg as usize] = gate_lead * (Wide::ZERO - gate * gate);
        d[Cg as usize] = d[Gg as usize].times_j(omega);
        shell
    }
}

/// The elements by which S is to be differentiated.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum By {
    Nothing,
    Core,
    All,
}

/// Returns S, and writes its derivatives.
#[multiversion(targets("x86_64+avx512f", "x86_64+avx2"))]
pub(super) fn evaluate(
    circuit: &Circuit,
    omega: &Lanes,
    by: By,
    d: &mut Derivatives,
) -> WideMatrix {
    let shell = match circuit.core {
        Core::Lumped => circuit.lumped(*omega, by, d),
        Core::Distributed => circuit.distributed(*omega, d),
    };
    if by == By::All {
        shell.extrinsic_derivatives(*omega, d);
    }
    shell.s()
}

#[cfg(test)]
mod tests {
    use super::*;
    use std::f64::consts::TAU;

    const FREQUENCY: f64 = 30e9;
    const OUTER: [f64; 8] = [1.3, 0.9, 0.4, 54e-12, 60e-12, 5e-12, 27e-15, 69e-15];
    const HOT: [f64; 8] = [0.7e-12, 0.1e-12, 0.2e-12, 1.5, 4.0, 0.1, 0.004, 15e-12];

    fn solve(circuit: &Circuit) -> ([rf::Complex; 4], Derivatives) {
        let mut derivatives = NO_DERIVATIVES;
        let s = evaluate(circuit, &Lanes::splat(TAU * FREQUENCY), By::All, &mut derivatives);
        (s.0.map(|entry| entry.lane(0)), derivatives)
    }

    #[test]
    fn the_vector_form_equals_the_public_equations() {
        let inner: Vec<_> = INTRINSIC.into_iter().zip(HOT).collect();
        let circuit = Circuit::new(Core::Lumped, &Extrinsic::from_values(OUTER), &inner);
        let wanted =
            circuit.extrinsic().embed(circuit.intrinsic().admittance(FREQUENCY), FREQUENCY);
        for (found, wanted) in solve(&circuit).0.iter().zip(wanted.entries()) {
            assert!((found - wanted).norm() < 1e-13, "{found} is not {wanted}");
        }
    }

    #[test]
    fn every_derivative_matches_a_central_difference() {
        let lumped = INTRINSIC.into_iter().zip(HOT).chain([(Ggs, 0.02), (Ggd, 0.01)]).collect();
        let distributed = vec![(Rc, 3.0), (Cg, 1e-12), (Gg, 0.1)];
        for (core, inner) in [(Core::Lumped, lumped), (Core::Distributed, distributed)] {
            let circuit = Circuit::new(core, &Extrinsic::from_values(OUTER), &inner);
            for element in EXTRINSIC.into_iter().chain(inner.iter().map(|(element, _)| *element)) {
                let step = circuit[element] * 1e-5;
                let moved = |by: f64| {
                    let mut moved = circuit;
                    moved[element] += by;
                    solve(&moved).0
                };
                for entry in 0..4 {
                    let difference = (moved(step)[entry] - moved(-step)[entry]) / (2.0 * step);
                    let exact = solve(&circuit).1[element as usize].0[entry].lane(0);
                    assert!((exact - difference).norm() < 1e-6 * exact.norm(), "{element:?}");
                }
            }
        }
    }
}
