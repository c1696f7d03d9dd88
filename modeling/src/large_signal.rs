//! Nonlinear device equations, at intrinsic voltages.
//!
//! Each is generic over dual numbers, so one text gives values and exact derivatives.

use num_dual::{Dual64, DualNum};

/// A real number, or one that carries derivatives.
pub trait Number: DualNum<Primitive = f64> + Copy {}
impl<T: DualNum<Primitive = f64> + Copy> Number for T {}

/// The Fager-Pedro drain current (Nunes' thesis, equations 2.19 to 2.24), in volts and amperes.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct FagerPedro<T = f64> {
    /// Threshold voltage.
    pub vt0: T,
    /// Shift of the threshold at high drain voltage.
    pub gamma: T,
    /// How fast that shift sets in.
    pub alpha_t: T,
    /// Gate drive at which the current saturates.
    pub vk: T,
    /// Softness of that saturation.
    pub delta: T,
    /// Softness of turn-on.
    pub vst: T,
    /// Current scale.
    pub beta: T,
    /// Exponent of the change from square law to linear.
    pub plin: T,
    /// Where that change happens.
    pub vl: T,
    /// Output slope.
    pub lambda: T,
    /// Sharpness of the knee.
    pub alpha: T,
    /// How the knee moves with gate drive.
    pub psat: T,
}

impl<T: Number> FagerPedro<T> {
    /// The drain current.
    pub fn ids(&self, vgs: T, vds: T) -> T {
        let hypot = |a: T, b: T| (a * a + b * b).sqrt();
        let v1 = vgs - self.vt0 - self.gamma * tanh(self.alpha_t * vds);
        let v2 = v1 - (v1 + hypot(v1 - self.vk, self.delta) - hypot(self.vk, self.delta)) * 0.5;
        // The floor keeps the powers of v3, and their derivatives, finite in deep pinch-off.
        let v3 = self.vst * softplus(v2 / self.vst) + 1e-30;
        let power = |exponent: T| (v3.ln() * exponent).exp();
        let saturated = self.beta * v3 * v3 / (power(self.plin) / self.vl + 1.0);
        saturated * (self.lambda * vds + 1.0) * tanh(self.alpha * vds / power(self.psat))
    }
}

impl FagerPedro {
    /// The same parameters as constants of another number type.
    pub fn lifted<T: Number>(&self) -> FagerPedro<T> {
        FagerPedro {
            vt0: self.vt0.into(),
            gamma: self.gamma.into(),
            alpha_t: self.alpha_t.into(),
            vk: self.vk.into(),
            delta: self.delta.into(),
            vst: self.vst.into(),
            beta: self.beta.into(),
            plin: self.plin.into(),
            vl: self.vl.into(),
            lambda: self.lambda.into(),
            alpha: self.alpha.into(),
            psat: self.psat.into(),
        }
    }

    /// The derivatives of the current: (gm, gds).
    pub fn conductances(&self, vgs: f64, vds: f64) -> (f64, f64) {
        let (model, vgs, vds) = (self.lifted(), Dual64::from(vgs), Dual64::from(vds));
        (model.ids(vgs.derivative(), vds).eps, model.ids(vgs, vds.derivative()).eps)
    }
}

/// A smooth step from 0 to `height`, of which nonlinear capacitances are built.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct TanhStep<T = f64> {
    /// The full height.
    pub height: T,
    /// The steepness, per volt; negative for a falling step.
    pub slope: T,
    /// The voltage at half height.
    pub centre: T,
}

impl<T: Number> TanhStep<T> {
    /// The value at `voltage`.
    pub fn at(&self, voltage: T) -> T {
        self.height * 0.5 * (tanh(self.slope * (voltage - self.centre)) + 1.0)
    }
}

/// A Schottky gate diode.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Diode<T = f64> {
    /// The saturation current.
    pub saturation_current: T,
    /// nkT/q.
    pub slope_voltage: T,
}

impl<T: Number> Diode<T> {
    /// The forward current.
    pub fn current(&self, voltage: T) -> T {
        self.saturation_current * (voltage / self.slope_voltage).exp_m1()
    }

    /// The derivative of the current.
    pub fn conductance(&self, voltage: T) -> T {
        (self.current(voltage) + self.saturation_current) / self.slope_voltage
    }
}

/// The dual-number tanh divides sinh by cosh, which overflow long after it has reached ±1.
fn tanh<T: Number>(x: T) -> T {
    if x.abs() > 20.0 { x.signum() } else { x.tanh() }
}

/// ln(1 + eˣ), without overflow.
fn softplus<T: Number>(x: T) -> T {
    if x > 0.0 { x + (-x).exp().ln_1p() } else { x.exp().ln_1p() }
}

#[cfg(test)]
mod tests {
    use super::FagerPedro;

    const DIE: FagerPedro = FagerPedro {
        vt0: -2.36,
        gamma: -0.3,
        alpha_t: 0.02,
        vk: 3.95,
        delta: 0.96,
        vst: 0.095,
        beta: 1.165,
        plin: 1.219,
        vl: 0.786,
        lambda: 0.002,
        alpha: 0.4,
        psat: 1.228,
    };

    /// The expected currents are those of the independent `small-signal-gan` reference case.
    #[test]
    fn gives_the_reference_cases_currents() {
        for (vgs, vds, id) in
            [(-1.75, 9.0, 0.2708342), (-0.7, 22.0, 0.9883973), (0.0, 50.0, 1.541334)]
        {
            let found = DIE.ids(vgs - 0.09 * id, vds - (0.09 + 0.93) * id);
            assert!((found / id - 1.0).abs() < 1e-5, "{found} is not {id}");
        }
    }

    #[test]
    fn derivatives_match_differences_and_stay_finite_in_deep_pinch_off() {
        let (gm, gds) = DIE.conductances(-1.0, 5.0);
        let h = 1e-6;
        assert!((gm - (DIE.ids(-1.0 + h, 5.0) - DIE.ids(-1.0 - h, 5.0)) / (2.0 * h)).abs() < 1e-8);
        assert!((gds - (DIE.ids(-1.0, 5.0 + h) - DIE.ids(-1.0, 5.0 - h)) / (2.0 * h)).abs() < 1e-8);
        for (vgs, vds) in [(-8.0, 0.0), (-100.0, 0.0), (-100.0, 50.0)] {
            let (gm, gds) = DIE.conductances(vgs, vds);
            assert!(gm.abs() < 1e-12 && gds.abs() < 1e-12, "{gm} {gds}");
        }
    }
}
