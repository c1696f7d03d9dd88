//! The S-parameters of a linearized model, with their exact derivatives by its elements.
//!
//! Each element changes one branch, and so changes S by a column times a row: what each port
//! sees of a current in that branch, and what the branch sees from each port.

use crate::least_squares::Quadratic;
use crate::numbers::Lanes;
use crate::small_signal::Extrinsic;
use crate::small_signal::shell::Shell;
use crate::small_signal::wide::{Wide, WideMatrix};
use multiversion::multiversion;

/// The slopes of the three charges and of the current, as in `Linearized`; Rgs, Rgd and tau;
/// `disp_gg` and `disp_gd`; and then the extrinsic elements.
pub(super) const ELEMENTS: usize = 20;
/// Those ahead of the extrinsic ones.
pub(super) const INTRINSIC: usize = 12;

/// What the fit of the S-parameters does not change.
#[derive(Clone, Copy)]
pub(super) struct Held {
    pub(super) ggs: f64,
    pub(super) ggs_by_vds: f64,
    pub(super) ggd: f64,
    pub(super) tau_disp: f64,
}

/// Measured S-parameters at several frequencies.
pub(super) struct Chunk {
    pub(super) omega: Lanes,
    pub(super) s: WideMatrix,
    /// The squared weight of each S-parameter; zero for padding.
    pub(super) weights: [Lanes; 4],
}

/// The normal equations of one bias, in the first `count` elements.
#[multiversion(targets("x86_64+avx512f", "x86_64+avx2"))]
pub(super) fn normal_equations(
    chunks: &[Chunk],
    elements: &[f64; ELEMENTS],
    held: &Held,
    count: usize,
) -> Quadratic {
    // The residual comes first.
    let mut columns = [WideMatrix::ZERO; ELEMENTS + 1];
    let mut sums = [Lanes::ZERO; (ELEMENTS + 1) * (ELEMENTS + 2) / 2];
    for chunk in chunks {
        columns[0] = respond(elements, held, chunk.omega, &mut columns[1..]) - chunk.s;
        let mut sum = 0;
        for row in 0..=count {
            let ([a, b, c, d], [wa, wb, wc, wd]) = (&columns[row].0, chunk.weights);
            let [a, b, c, d] = [*a * wa, *b * wb, *c * wc, *d * wd];
            for WideMatrix([e, f, g, h]) in &columns[..=row] {
                sums[sum] = sums[sum] + ((a.dot(*e) + b.dot(*f)) + (c.dot(*g) + d.dot(*h)));
                sum += 1;
            }
        }
    }
    Quadratic::of_triangle(sums.into_iter().map(Lanes::sum), count)
}

/// Returns S, and writes dS by each element.
#[inline(always)]
fn respond(
    elements: &[f64; ELEMENTS],
    held: &Held,
    omega: Lanes,
    d: &mut [WideMatrix],
) -> WideMatrix {
    let &[cgs, cgs_by_vds, cgd, cgd_by_vds, cds, gm, gds, rgs, rgd, tau, gg, gd, outer @ ..] =
        elements;
    let (ygs, ygd) =
        (Wide::immittance(held.ggs, cgs, omega), Wide::immittance(held.ggd, cgd, omega));
    let gs_by_vds = Wide::immittance(held.ggs_by_vds, cgs_by_vds, omega);
    let gd_by_vds = Wide::immittance(0.0, cgd_by_vds, omega);
    let (gs_share, gd_share) =
        ((Wide::ONE + ygs * rgs).inverse(), (Wide::ONE + ygd * rgd).inverse());

    // The all-pass of `drive_factors`, and how fast its angle turns with tau.
    let half = omega * (0.5 * tau);
    let below = Wide { re: -(half * half * (1.0 / 3.0)) + 1.0, im: half };
    let delay = Wide { re: below.re, im: -half } * below.inverse();
    let turn = omega * (half * half * (1.0 / 3.0) + 1.0) / below.dot(below);
    let fast = Wide::ONE - Wide::immittance(1.0, held.tau_disp, omega).inverse();
    let (by_gate, by_drain) = (delay + fast * gg, fast * gd);
    let (ym, yds) = (by_gate * gm, by_drain * gm + Wide::immittance(gds, cds, omega));

    // The current of each gate branch, by the gate's and by the drain's voltage.
    let gs = [ygs * gs_share, gs_by_vds * gs_share];
    let gd = [ygd * gd_share, (gd_by_vds - ygd) * gd_share];
    let y21 = ym * gs_share - gd[0];
    let y = WideMatrix([gs[0] + gd[0], gs[1] + gd[1], y21, yds - ym * gs[1] * rgs - gd[1]]);
    let shell = Shell::around(y, &Extrinsic::from_values(outer), omega);
    shell.extrinsic_derivatives(omega, &mut d[INTRINSIC..]);

    let [g1, g2, d1, d2] = shell.core_voltages.0;
    let (gate, drain) = (Pair(g1, g2), Pair(d1, d2));
    let (igs, igd) = (gate.by(gs[0]).plus(drain.by(gs[1])), gate.by(gd[0]).plus(drain.by(gd[1])));
    let across_gs = gate.minus(igs.by(Wide::ONE * rgs));
    let across_gd = gate.minus(drain).minus(igd.by(Wide::ONE * rgd));

    let [from_g1, from_d1, from_g2, from_d2] = shell.current_response().0;
    let (from_gate, from_drain) = (Pair(from_g1, from_g2), Pair(from_d1, from_d2));
    let from_gs = from_gate.minus(from_drain.by(ym * rgs)).by(gs_share);
    let from_gd = from_gate.minus(from_drain).by(gd_share);

    let (through_gate, through_drain) = (from_drain.times(across_gs), from_drain.times(drain));
    d[0] = from_gs.times(across_gs).times_j(omega);
    d[1] = from_gs.times(drain).times_j(omega);
    d[2] = from_gd.times(across_gd).times_j(omega);
    d[3] = from_gd.times(drain).times_j(omega);
    d[4] = through_drain.times_j(omega);
    d[5] = through_gate * by_gate + through_drain * by_drain;
    d[6] = through_drain;
    d[7] = from_gs.by(ygs).plus(from_drain.by(ym)).times(igs) * -1.0;
    d[8] = from_gd.by(ygd).times(igd) * -1.0;
    d[9] = through_gate * delay.times_j(turn * -gm);
    d[10] = through_gate * (fast * gm);
    d[11] = through_drain * (fast * gm);
    shell.s()
}

/// A value for each port.
#[derive(Clone, Copy)]
struct Pair(Wide, Wide);

impl Pair {
    #[inline(always)]
    fn by(self, factor: Wide) -> Self {
        Self(self.0 * factor, self.1 * factor)
    }

    #[inline(always)]
    fn plus(self, other: Self) -> Self {
        Self(self.0 + other.0, self.1 + other.1)
    }

    #[inline(always)]
    fn minus(self, other: Self) -> Self {
        Self(self.0 - other.0, self.1 - other.1)
    }

    /// As a column, times a row.
    #[inline(always)]
    fn times(self, row: Self) -> WideMatrix {
        WideMatrix::outer([self.0, self.1], [row.0, row.1])
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::large_signal::Linearized;
    use std::f64::consts::TAU;

    const FREQUENCY: f64 = 20e9;
    const HELD: Held = Held { ggs: 0.01, ggs_by_vds: -0.002, ggd: 0.003, tau_disp: 2e-11 };
    const VALUES: [f64; ELEMENTS] = [
        0.7e-12, 0.05e-12, 0.1e-12, -0.02e-12, 0.2e-12, 0.1, 0.004, 1.5, 4.0, 6e-12, 0.05, 0.01,
        1.3, 0.9, 0.4, 54e-12, 60e-12, 5e-12, 27e-15, 69e-15,
    ];

    fn public(values: [f64; ELEMENTS]) -> [rf::Complex; 4] {
        let [cgs, cgs_by_vds, cgd, cgd_by_vds, cds, gm, gds, rgs, rgd, tau, gg, gd, outer @ ..] =
            values;
        let Held { ggs, ggs_by_vds, ggd, tau_disp } = HELD;
        let (dispersion, correction) = ([gg, gd, tau_disp], [0.0; 2]);
        let slopes = Linearized {
            cgs,
            cgs_by_vds,
            cgd,
            cgd_by_vds,
            cds,
            gm,
            gds,
            rgs,
            rgd,
            tau,
            dispersion,
            correction,
            ggs,
            ggd,
            ggs_by_vds,
        };
        Extrinsic::from_values(outer).embed(slopes.admittance(FREQUENCY), FREQUENCY).entries()
    }

    #[test]
    fn s_and_every_derivative_match_the_public_equations() {
        let mut derivatives = [WideMatrix::ZERO; ELEMENTS];
        let s = respond(&VALUES, &HELD, Lanes::splat(TAU * FREQUENCY), &mut derivatives);
        for entry in 0..4 {
            assert!((s.0[entry].lane(0) - public(VALUES)[entry]).norm() < 1e-13);
            for (element, derivative) in derivatives.iter().enumerate() {
                let moved = |share: f64| {
                    let mut values = VALUES;
                    values[element] *= 1.0 + share;
                    public(values)[entry]
                };
                let difference = (moved(1e-5) - moved(-1e-5)) / (2e-5 * VALUES[element]);
                let exact = derivative.0[entry].lane(0);
                assert!((exact - difference).norm() < 1e-6 * exact.norm(), "element {element}");
            }
        }
    }
}
