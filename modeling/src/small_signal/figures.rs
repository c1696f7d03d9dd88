//! Figures of merit of the fitted circuit at its terminals.
//!
//! They come from the model, not from the measured points: those are too noisy at low
//! frequency, and rarely reach fmax.

use super::circuit::{Extrinsic, Intrinsic, Z0};
use rf::Matrix2;
use std::f64::consts::TAU;

#[derive(Clone, Copy)]
pub(super) struct Figures {
    pub(super) ft: f64,
    pub(super) fmax: f64,
    pub(super) k: f64,
}

impl Figures {
    /// fT and fmax are NaN unless the device `has_gain`.
    pub(super) fn of(
        outer: &Extrinsic,
        inner: &Intrinsic,
        has_gain: bool,
        k_frequency: f64,
    ) -> Self {
        let s = |frequency| outer.embed(inner.admittance(frequency), frequency);
        let k = s(k_frequency).stability_factor();
        if !has_gain {
            return Self { ft: f64::NAN, fmax: f64::NAN, k };
        }
        let y = |frequency| s(frequency).s_to_y(Z0);
        // Well below fT, |h21| falls by exactly 20 dB a decade: the usual extrapolation.
        let low = 1e-3 * inner.gm / (TAU * (inner.cgs + inner.cgd));
        let ft = low * (y(low).m21 / y(low).m11).norm();
        Self { ft, fmax: end_of_activity(low, y), k }
    }
}

/// The first frequency above `low` at which Mason's gain U falls to 1.
fn end_of_activity(low: f64, y: impl Fn(f64) -> Matrix2) -> f64 {
    // U − 1 without its denominator, which passes through zero where U has a pole.
    let active = |frequency: f64| {
        let y = y(frequency);
        (y.m21 - y.m12).norm_sqr() > 4.0 * (y.m11.re * y.m22.re - y.m12.re * y.m21.re)
    };
    const STEP: f64 = 1.5;
    let rising = std::iter::successors(Some(low), |frequency| Some(frequency * STEP));
    let Some(mut above) = rising.take(36).find(|&f| !active(f)).filter(|&f| f > low) else {
        return f64::NAN;
    };
    let mut below = above / STEP;
    for _ in 0..16 {
        let middle = (below * above).sqrt();
        if active(middle) { below = middle } else { above = middle }
    }
    (below * above).sqrt()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_unilateral_device_gives_the_textbook_figures() {
        let inner = Intrinsic { cgs: 1e-12, rgs: 2.0, gm: 0.2, gds: 0.005, ..Intrinsic::default() };
        let outer = Extrinsic { rg: 1.0, lg: 30e-12, ld: 40e-12, ..Extrinsic::default() };
        let figures = Figures::of(&outer, &inner, true, 1e9);
        let ft = 0.2 / (TAU * 1e-12);
        assert!((figures.ft / ft - 1.0).abs() < 1e-5);
        assert!((figures.fmax / (ft / (4.0 * 3.0 * 0.005f64).sqrt()) - 1.0).abs() < 1e-5);
    }
}
