//! A model between two voltage sources: its DC state, and its response to small signals there.

use super::equations::{Branch, Controls, apply_memory, branches, current, gate_currents};
use super::{Memory, Model, Part};
use crate::newton::{Jacobian, Newton, System, continuation};
use crate::numbers::{Dual, Numeric};
use crate::small_signal::Extrinsic;
use nalgebra::{Matrix3, Matrix3x4, Matrix4, Vector3};
use rf::{Complex, Matrix2};
use std::f64::consts::TAU;

/// A DC state, with the source grounded.
#[derive(Debug, Clone, Copy, PartialEq, Default)]
#[non_exhaustive]
pub struct OperatingPoint {
    /// The current into the gate.
    pub ig: f64,
    /// The current into the drain.
    pub id: f64,
    /// The voltages across the gate-source charge, the gate-drain charge and the channel.
    pub inner: [f64; 3],
    /// Where the traps and the temperature have settled.
    pub memory: Memory,
}

/// The slopes of a model at one point, in SI units.
#[derive(Debug, Clone, Copy, PartialEq, Default)]
#[non_exhaustive]
pub struct Linearized {
    /// The gate-source charge, by the voltage across it.
    pub cgs: f64,
    /// The same charge, by vds.
    pub cgs_by_vds: f64,
    /// The gate-drain charge, by the voltage across it.
    pub cgd: f64,
    /// The same charge, by vds.
    pub cgd_by_vds: f64,
    /// The drain-source charge, by vds.
    pub cds: f64,
    /// The current, by the gate voltage that the channel feels.
    pub gm: f64,
    /// The current, by vds.
    pub gds: f64,
    /// The resistor behind the gate-source charge.
    pub rgs: f64,
    /// The resistor behind the gate-drain charge.
    pub rgd: f64,
    /// The delay.
    pub tau: f64,
    /// `disp_gg`, `disp_gd` and `tau_disp`.
    pub dispersion: [f64; 3],
    /// What the corrections add to the current's slopes for fast signals, by vgs and by vds.
    pub correction: [f64; 2],
    /// The conductance of the gate-source diode.
    pub ggs: f64,
    /// The conductance of the gate-drain diode.
    pub ggd: f64,
    /// The current of the gate-source diode, by vds.
    pub ggs_by_vds: f64,
}

/// The gate voltage that the channel feels, by vgs and by vds.
///
/// The delay is a second-order all-pass, which every simulator can build in every analysis. Its
/// phase is that of a true delay within (ω tau)⁵/720 radians.
pub(crate) fn drive_factors(omega: f64, tau: f64, dispersion: [f64; 3]) -> [Complex; 2] {
    let [by_gate, by_drain, fading] = dispersion;
    let denominator = Complex::new(1.0 - (omega * tau).powi(2) / 12.0, omega * tau / 2.0);
    let fast = high_pass(omega, fading);
    [denominator.conj() / denominator + by_gate * fast, by_drain * fast]
}

pub(crate) fn high_pass(omega: f64, fading: f64) -> Complex {
    Complex::new(0.0, omega * fading) / Complex::new(1.0, omega * fading)
}

/// Voltages that carry derivatives: by a branch's own gate voltage, and by vds.
#[inline(always)]
pub(crate) fn seeded<T: Numeric>([vgs, vgd, vds]: [T; 3], drive: T) -> Controls<Dual<T, 2>> {
    Controls {
        vgs: Dual::variable(vgs, 0),
        vgd: Dual::variable(vgd, 0),
        vds: Dual::variable(vds, 1),
        drive: Dual::variable(drive, 0),
    }
}

fn seeded_controls([vgs, vgd, vds]: [f64; 3], drive: f64) -> Controls<Dual<f64, 4>> {
    let [vgs, vgd, drive] = [vgs, vgd, drive].map(|volts| Dual::variable(volts, 0));
    Controls { vgs, vgd, vds: Dual::variable(vds, 1), drive }
}

impl Linearized {
    /// The intrinsic admittance matrix, with the source as the common terminal.
    pub fn admittance(&self, frequency: f64) -> Matrix2 {
        let jw = Complex::new(0.0, TAU * frequency);
        let (ygs, ygd) = (self.ggs + jw * self.cgs, self.ggd + jw * self.cgd);
        let (gs_share, gd_share) = ((1.0 + ygs * self.rgs).inv(), (1.0 + ygd * self.rgd).inv());
        // The current of each gate branch, by the gate's and by the drain's voltage.
        let gs = (ygs * gs_share, (self.ggs_by_vds + jw * self.cgs_by_vds) * gs_share);
        let gd = (ygd * gd_share, (jw * self.cgd_by_vds - ygd) * gd_share);
        let (factors, fast) =
            (drive_factors(jw.im, self.tau, self.dispersion), high_pass(jw.im, self.dispersion[2]));
        let [ym, fed_back] = [0, 1].map(|k| factors[k] * self.gm + fast * self.correction[k]);
        let yds = self.gds + fed_back + jw * self.cds - ym * self.rgs * gs.1;
        Matrix2::new(gs.0 + gd.0, gs.1 + gd.1, ym * gs_share - gd.0, yds - gd.1)
    }
}

impl Model {
    /// Each branch with its derivatives: by its own gate voltage, by vds, by the trap state and
    /// by the rise in temperature, which are the two of `slow`.
    pub(crate) fn slopes(
        &self,
        inner: [f64; 3],
        drive: f64,
        slow: [f64; 2],
    ) -> [Branch<Dual<f64, 4>>; 3] {
        branches(self.kind, &self.seeded_parameters(slow), seeded_controls(inner, drive))
    }

    /// The currents of [`Self::slopes`] at DC, without the cost of the charges.
    fn dc_slopes(&self, inner: [f64; 3], rise: f64) -> [Dual<f64, 4>; 3] {
        let parameters = self.seeded_parameters([inner[2], rise]);
        let at = seeded_controls(inner, inner[0]);
        let [igs, igd] = gate_currents(self.kind, &parameters, at);
        [
            igs,
            igd,
            current(self.kind, &parameters[self.kind.range_of(Part::Current)], at.vgs, at.vds),
        ]
    }

    fn seeded_parameters(&self, [trap_state, rise]: [f64; 2]) -> Vec<Dual<f64, 4>> {
        let mut parameters: Vec<_> = self.values.iter().map(|value| Dual::fixed(*value)).collect();
        let [trap_state, rise] = [Dual::variable(trap_state, 2), Dual::variable(rise, 3)];
        apply_memory(self.kind, &mut parameters, trap_state, rise);
        parameters
    }

    /// The slopes at a point, for signals that are too fast for traps and heat.
    pub fn linearized(&self, at: &OperatingPoint) -> Linearized {
        let [gs, gd, ds] =
            self.slopes(at.inner, at.inner[0], [self.trap_state(&at.memory), at.memory.rise]);
        let [rgs, rgd, tau] = self.array(Part::Delays);
        let ([cgs, cgs_by_vds, ..], [cgd, cgd_by_vds, ..]) = (gs.charge.slopes, gd.charge.slopes);
        let ([gm, gds, ..], cds) = (ds.current.slopes, ds.charge.slopes[1]);
        let ([ggs, ggs_by_vds, ..], ggd) = (gs.current.slopes, gd.current.slopes[0]);
        let (dispersion, [by_gate, by_drain, by_watt]) =
            (self.array(Part::Dispersion), self.array(Part::Corrections));
        let (ids, vds) = (ds.current.value, at.inner[2]);
        let correction = [
            gds * by_gate + by_watt * ids * vds * gm,
            gds * by_drain + by_watt * ids * (ids + vds * gds),
        ];
        Linearized {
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
        }
    }

    /// The DC state at these terminal voltages; `None` if it cannot be found.
    pub fn operating_point(&self, vgs: f64, vds: f64) -> Option<OperatingPoint> {
        let mut newton = Newton::new(4);
        let mut solve = |share: f64, x: &mut [f64]| {
            newton.solve(&mut Loops::new(self, share * vgs, share * vds), x)
        };
        let mut x = [vgs.min(0.5), (vgs - vds).min(0.5), vds, 0.0];
        if !solve(1.0, &mut x) {
            x = [0.0; 4];
            continuation(&mut x, solve).then_some(())?;
        }
        let [inner @ .., rise] = x;
        let [igs, igd, ids] = self.dc_slopes(inner, rise).map(|current| current.value);
        Some(OperatingPoint {
            ig: igs + igd,
            id: ids - igd,
            inner,
            memory: Memory { cells: [inner[2]; 3], rise },
        })
    }

    /// The S matrices at the terminals, in 50 Ω.
    pub fn s_parameters(&self, at: &OperatingPoint, frequencies: &[f64]) -> Vec<Matrix2> {
        let (extrinsic, slopes) = (self.extrinsic(), self.linearized(at));
        frequencies.iter().map(|&f| extrinsic.embed(slopes.admittance(f), f)).collect()
    }
}

/// The three loop equations, which are linear in the inner voltages and in (igs, igd, ids), and
/// that of the rise in temperature. At DC the trap state is vds.
struct Loops<'a> {
    model: &'a Model,
    sources: Vector3<f64>,
    by_current: Matrix3<f64>,
}

impl<'a> Loops<'a> {
    const BY_VOLTAGE: Matrix3<f64> = Matrix3::new(1.0, 0.0, 0.0, 0.0, 0.0, 1.0, 1.0, -1.0, -1.0);

    fn new(model: &'a Model, vgs: f64, vds: f64) -> Self {
        let (Extrinsic { rg, rd, rs, .. }, [rgs, rgd, _]) =
            (model.extrinsic(), model.array(Part::Delays));
        let by_current = Matrix3::new(rg + rgs + rs, rg, rs, rs, -rd, rd + rs, rgs, -rgd, 0.0);
        Self { model, sources: Vector3::new(vgs, vds, 0.0), by_current }
    }
}

impl System for Loops<'_> {
    fn evaluate(&mut self, x: &[f64], residual: &mut [f64], jacobian: Option<&mut Jacobian>) {
        let (inner, rise, rth) =
            (Vector3::new(x[0], x[1], x[2]), x[3], self.model.part(Part::Heat)[0]);
        let [gs, gd, ds] = self.model.dc_slopes(inner.into(), rise);
        let drops = self.by_current * Vector3::new(gs.value, gd.value, ds.value);
        residual[..3].copy_from_slice((Self::BY_VOLTAGE * inner + drops - self.sources).as_slice());
        residual[3] = rise - rth * x[2] * ds.value;
        if let Some(jacobian) = jacobian {
            let (mut conductances, [gm, gds, by_traps, by_rise]) = (Matrix3x4::zeros(), ds.slopes);
            (conductances[(0, 0)], conductances[(1, 1)]) = (gs.slopes[0], gd.slopes[0]);
            conductances[(0, 2)] = gs.slopes[1];
            conductances.row_mut(2).copy_from_slice(&[gm, 0.0, gds + by_traps, by_rise]);
            let mut matrix = Matrix4::identity();
            matrix.fixed_rows_mut::<3>(0).copy_from(
                &(Self::BY_VOLTAGE.insert_column(3, 0.0) + self.by_current * conductances),
            );
            let heating = matrix.row(3) - conductances.row(2) * (rth * x[2]);
            matrix.set_row(3, &heating);
            matrix[(3, 2)] -= rth * ds.value;
            jacobian.copy_from(&matrix);
        }
    }
}
