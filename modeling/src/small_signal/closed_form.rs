//! Closed-form estimates, from which the fits start (Dambrine 1988; Nunes' thesis, 2.1).

use super::BiasPoint;
use super::circuit::{Extrinsic, Z0};
use super::sensitivity::{Circuit, Core, Element::*};
use crate::statistics::{largest, median, straight_line};
use rf::{Complex, Matrix2};
use std::f64::consts::TAU;

/// An estimate needs no more frequencies than this.
const SAMPLES: usize = 24;

/// A matrix at an angular frequency.
type Sample = (f64, Matrix2);

fn samples(point: &BiasPoint, convert: impl Fn(Matrix2, f64) -> Matrix2) -> Vec<Sample> {
    let sample =
        |row: usize| (TAU * point.frequencies[row], convert(point.s[row], point.frequencies[row]));
    point.spread_rows(SAMPLES).into_iter().map(sample).collect()
}

fn lower_third(samples: &[Sample]) -> &[Sample] {
    &samples[..samples.len().div_ceil(3)]
}

fn upper_half(samples: &[Sample]) -> &[Sample] {
    &samples[samples.len() / 2..]
}

fn typical(samples: &[Sample], quantity: impl Fn(f64, &Matrix2) -> f64) -> f64 {
    median(samples.iter().map(|(omega, matrix)| quantity(*omega, matrix)))
}

/// The conductance between drain and source at the low end of the band, or `None` if the
/// channel is pinched off: a capacitor from there on.
pub(super) fn channel_conductance(cold: &BiasPoint) -> Option<f64> {
    let y = samples(cold, |s, _| s.s_to_y(Z0));
    let conductance = median(cold.s.iter().take(3).map(|s| s.s_to_y(Z0).m22.re));
    let susceptance = largest(lower_third(&y).iter().map(|(_, y)| y.m22.im));
    (conductance > 0.2 * susceptance).then_some(conductance)
}

/// The extrinsic elements, if the pads hold `pad_share` of the pinched device's capacitance to
/// ground. No closed form parts a pad from the capacitor behind it, so the fit tries several.
pub(super) fn extrinsic(pinched: &[&BiasPoint], open: &[&BiasPoint], pad_share: f64) -> Extrinsic {
    let mut pads = Extrinsic::default();
    if let Some(point) = pinched.first() {
        let y = samples(point, |s, _| s.s_to_y(Z0));
        pads.cpg = pad_share * typical(lower_third(&y), |w, y| (y.m11 + y.m12).im / w).max(0.0);
        pads.cpd = pad_share * typical(lower_third(&y), |w, y| (y.m22 + y.m12).im / w).max(0.0);
    }
    let impedances = |points: &[&BiasPoint]| -> Vec<Vec<Sample>> {
        points.iter().map(|point| samples(point, |s, f| pads.de_embed(s, f).inverse())).collect()
    };
    let (z_pinched, z_open) = (impedances(pinched), impedances(open));
    let z_best = if open.is_empty() { &z_pinched } else { &z_open };
    let resistance = |states: &[Vec<Sample>], entry: usize| {
        let each = states.iter().map(|z| typical(upper_half(z), |_, z| z.entries()[entry].re));
        each.fold(f64::NAN, f64::min)
    };
    // ω Im Z = ω² L − 1/C holds with or without a capacitor in series.
    let inductance = |entry: usize| {
        median(z_best.iter().map(|z| {
            let line = upper_half(z).iter().map(|(w, z)| (w * w, w * z.entries()[entry].im));
            straight_line(&line.collect::<Vec<_>>()).1
        }))
    };
    let (r12, r22) = (resistance(z_best, 1), resistance(z_best, 3));
    let r11 = resistance(z_best, 0).min(without_diode(open, &z_open));
    // Pinch-off gives the fourth equation, Rs + Rd; without it, the channel gets half.
    let access = match (resistance(&z_pinched, 3), open.is_empty()) {
        (_, true) => r22,
        (sum, false) if sum.is_nan() => r22 / 2.0,
        (sum, false) => sum.max(0.1 * r22).min(0.9 * r22),
    };
    let channel = r22 - access;
    let rs = (r12 - channel / 2.0).min(access).max(0.0);
    let ls = inductance(1).max(0.0);
    let estimate = Extrinsic {
        rg: r11 - rs - channel / 3.0,
        rd: access - rs,
        rs,
        lg: inductance(0) - ls,
        ld: inductance(3) - ls,
        ls,
        ..pads
    };
    Extrinsic::from_values(estimate.values().map(|value| value.max(0.0)))
}

/// Re Z11 extrapolated to 1/Ig = 0; NaN without forward currents, or if they give no resistance.
fn without_diode(open: &[&BiasPoint], z_open: &[Vec<Sample>]) -> f64 {
    let forward = open.iter().zip(z_open).filter_map(|(point, z)| {
        point.ig.filter(|ig| *ig > 0.0).map(|ig| (ig.recip(), z[0].1.m11.re))
    });
    Some(straight_line(&forward.collect::<Vec<_>>()).0).filter(|r| *r > 0.0).unwrap_or(f64::NAN)
}

/// Sums over frequency that trust each admittance as far as the VNA could see it.
struct Trusted(Vec<(f64, Matrix2, f64)>);

impl Trusted {
    fn new(point: &BiasPoint, extrinsic: &Extrinsic) -> Self {
        let weigh = |(omega, y): Sample| {
            let mismatch = (1.0 + Z0 * y.m11).norm_sqr() * (1.0 + Z0 * y.m22).norm_sqr();
            y.is_finite().then(|| (omega, y, mismatch.recip()))
        };
        Self(
            samples(point, |s, f| extrinsic.de_embed(s, f)).into_iter().filter_map(weigh).collect(),
        )
    }

    /// The k that best gives y = k x, where `pair` returns (x, y).
    fn ratio(&self, pair: impl Fn(f64, &Matrix2) -> (f64, f64)) -> f64 {
        let (mut xy, mut xx) = (0.0, 0.0);
        for (omega, y, weight) in &self.0 {
            let (x, y) = pair(*omega, y);
            (xy, xx) = (xy + weight * x * y, xx + weight * x * x);
        }
        (xy / xx).max(0.0)
    }

    /// (G, C) of a branch that has the two in parallel.
    fn parallel(&self, branch: impl Fn(&Matrix2) -> Complex) -> (f64, f64) {
        (self.ratio(|_, y| (1.0, branch(y).re)), self.ratio(|omega, y| (omega, branch(y).im)))
    }

    /// (R, C) of a branch that has the two in series: Y (1 + jωRC) = jωC.
    fn series(&self, branch: impl Fn(&Matrix2) -> Complex) -> (f64, f64) {
        let delay = self.ratio(|omega, y| (omega * branch(y).im, branch(y).re));
        let capacitance =
            self.ratio(|omega, y| (omega, branch(y).im + omega * delay * branch(y).re));
        (if capacitance > 0.0 { delay / capacitance } else { 0.0 }, capacitance)
    }
}

pub(super) fn hot(point: &BiasPoint, extrinsic: &Extrinsic) -> Circuit {
    let y = Trusted::new(point, extrinsic);
    let (rgs, cgs) = y.series(|y| y.m11 + y.m12);
    let (rgd, cgd) = y.series(|y| -y.m12);
    let (gds, cds) = y.parallel(|y| y.m22 + y.m12);
    let delayed = |omega: f64, y: &Matrix2| (y.m21 - y.m12) * Complex::new(1.0, omega * rgs * cgs);
    let gm = y.ratio(|omega, y| (1.0, delayed(omega, y).norm_sqr().sqrt()));
    let tau = y.ratio(|omega, y| (omega, -delayed(omega, y).arg()));
    let inner = [
        (Cgs, cgs),
        (Cgd, cgd),
        (Cds, cds),
        (Rgs, rgs),
        (Rgd, rgd),
        (Gm, gm),
        (Gds, gds),
        (Tau, tau),
    ];
    Circuit::new(Core::Lumped, extrinsic, &inner)
}

pub(super) fn pinched(point: &BiasPoint, extrinsic: &Extrinsic) -> Circuit {
    let y = Trusted::new(point, extrinsic);
    let capacitance = |branch: fn(&Matrix2) -> Complex| y.parallel(branch).1;
    let inner = [
        (Cgs, capacitance(|y| y.m11 + y.m12)),
        (Cgd, capacitance(|y| -y.m12)),
        (Cds, capacitance(|y| y.m22 + y.m12)),
    ];
    Circuit::new(Core::Lumped, extrinsic, &inner)
}

pub(super) fn open(point: &BiasPoint, extrinsic: &Extrinsic, core: Core) -> Circuit {
    let z = samples(point, |s, f| extrinsic.de_embed(s, f).inverse());
    let z = lower_third(&z);
    let channel = typical(z, |_, z| z.m22.re).max(0.05 * (extrinsic.rs + extrinsic.rd));
    let gate = |z: &Matrix2| (z.m11 - z.m22 / 3.0).inv();
    let conductance = gate(&z[0].1).re.max(0.0);
    // Behind a well-conducting diode the capacitance hardly shows; it must not start at zero.
    let least = 0.01 * conductance / z[z.len() - 1].0;
    let capacitance = typical(z, |omega, z| gate(z).im / omega).max(least);
    let (c, g) = (capacitance / 2.0, conductance / 2.0);
    let inner = match core {
        Core::Distributed => vec![(Rc, channel), (Cg, capacitance), (Gg, conductance)],
        Core::Lumped => vec![(Gds, channel.recip()), (Cgs, c), (Cgd, c), (Ggs, g), (Ggd, g)],
    };
    Circuit::new(core, extrinsic, &inner)
}
