//! A model between two voltage sources: its DC state, and its response to small signals there.

use super::equations::{Branch, Controls, branches};
use super::{Model, Part};
use crate::newton::{Jacobian, Newton, System, continuation};
use crate::numbers::{Dual, Numeric};
use crate::small_signal::Extrinsic;
use nalgebra::{Matrix3, Vector3};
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
    /// The conductance of the gate-source diode.
    pub ggs: f64,
    /// The conductance of the gate-drain diode.
    pub ggd: f64,
}

/// The gate voltage that the channel feels, by vgs and by vds.
///
/// The delay is a second-order all-pass, which every simulator can build in every analysis. Its
/// phase is that of a true delay within (ω tau)⁵/720 radians.
pub(crate) fn drive_factors(omega: f64, tau: f64, dispersion: [f64; 3]) -> [Complex; 2] {
    let [by_gate, by_drain, fading] = dispersion;
    let denominator = Complex::new(1.0 - (omega * tau).powi(2) / 12.0, omega * tau / 2.0);
    let fast = Complex::new(0.0, omega * fading) / Complex::new(1.0, omega * fading);
    [denominator.conj() / denominator + by_gate * fast, by_drain * fast]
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

impl Linearized {
    /// The intrinsic admittance matrix, with the source as the common terminal.
    pub fn admittance(&self, frequency: f64) -> Matrix2 {
        let jw = Complex::new(0.0, TAU * frequency);
        let (ygs, ygd) = (self.ggs + jw * self.cgs, self.ggd + jw * self.cgd);
        let (gs_share, gd_share) = ((1.0 + ygs * self.rgs).inv(), (1.0 + ygd * self.rgd).inv());
        // The current of each gate branch, by the gate's and by the drain's voltage.
        let gs = (ygs * gs_share, jw * self.cgs_by_vds * gs_share);
        let gd = (ygd * gd_share, (jw * self.cgd_by_vds - ygd) * gd_share);
        let [ym, fed_back] =
            drive_factors(jw.im, self.tau, self.dispersion).map(|factor| factor * self.gm);
        let yds = self.gds + fed_back + jw * self.cds - ym * self.rgs * gs.1;
        Matrix2::new(gs.0 + gd.0, gs.1 + gd.1, ym * gs_share - gd.0, yds - gd.1)
    }
}

impl Model {
    /// Each branch with its derivatives, as [`seeded`] orders them.
    pub(crate) fn slopes(&self, inner: [f64; 3], drive: f64) -> [Branch<Dual<f64, 2>>; 3] {
        let parameters: Vec<_> = self.values.iter().map(|value| Dual::fixed(*value)).collect();
        branches(self.kind, &parameters, seeded(inner, drive))
    }

    /// The slopes at these voltages, which are those of [`OperatingPoint::inner`].
    pub fn linearized(&self, inner: [f64; 3]) -> Linearized {
        let [gs, gd, ds] = self.slopes(inner, inner[0]);
        let [rgs, rgd, tau] = self.array(Part::Delays);
        let ([cgs, cgs_by_vds], [cgd, cgd_by_vds]) = (gs.charge.slopes, gd.charge.slopes);
        let ([gm, gds], cds) = (ds.current.slopes, ds.charge.slopes[1]);
        let (ggs, ggd) = (gs.current.slopes[0], gd.current.slopes[0]);
        let dispersion = self.array(Part::Dispersion);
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
            ggs,
            ggd,
        }
    }

    /// The DC state at these terminal voltages; `None` if it cannot be found.
    pub fn operating_point(&self, vgs: f64, vds: f64) -> Option<OperatingPoint> {
        let mut newton = Newton::new(3);
        let mut solve = |share: f64, inner: &mut [f64]| {
            newton.solve(&mut Loops::new(self, share * vgs, share * vds), inner)
        };
        let mut inner = [vgs.min(0.5), (vgs - vds).min(0.5), vds];
        if !solve(1.0, &mut inner) {
            inner = [0.0; 3];
            continuation(&mut inner, solve).then_some(())?;
        }
        let [igs, igd, ids] = self.slopes(inner, inner[0]).map(|branch| branch.current.value);
        Some(OperatingPoint { ig: igs + igd, id: ids - igd, inner })
    }

    /// The S matrices at the terminals, in 50 Ω.
    pub fn s_parameters(&self, at: &OperatingPoint, frequencies: &[f64]) -> Vec<Matrix2> {
        let (extrinsic, slopes) = (self.extrinsic(), self.linearized(at.inner));
        frequencies.iter().map(|&f| extrinsic.embed(slopes.admittance(f), f)).collect()
    }
}

/// The three loop equations. They are linear in the inner voltages and in (igs, igd, ids).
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
    fn evaluate(&mut self, inner: &[f64], residual: &mut [f64], jacobian: Option<&mut Jacobian>) {
        let inner = Vector3::from_column_slice(inner);
        let [gs, gd, ds] = self.model.slopes(inner.into(), inner[0]).map(|branch| branch.current);
        let drops = self.by_current * Vector3::new(gs.value, gd.value, ds.value);
        residual.copy_from_slice((Self::BY_VOLTAGE * inner + drops - self.sources).as_slice());
        if let Some(jacobian) = jacobian {
            let (ggs, ggd, [gm, gds]) = (gs.slopes[0], gd.slopes[0], ds.slopes);
            let conductances = Matrix3::new(ggs, 0.0, 0.0, 0.0, ggd, 0.0, gm, 0.0, gds);
            jacobian.copy_from(&(Self::BY_VOLTAGE + self.by_current * conductances));
        }
    }
}
