//! Forward-mode differentiation. A `Dual` of `Dual`s gives mixed second derivatives.

use super::{Numeric, Real};
use std::ops::{Add, Div, Mul, Neg, Sub};

/// A value and its derivatives by `N` variables.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Dual<T, const N: usize> {
    pub(crate) value: T,
    pub(crate) slopes: [T; N],
}

impl<T: Numeric, const N: usize> Dual<T, N> {
    #[inline(always)]
    pub(crate) fn fixed(value: T) -> Self {
        Self { value, slopes: [T::constant(0.0); N] }
    }

    #[inline(always)]
    pub(crate) fn variable(value: T, index: usize) -> Self {
        let mut dual = Self::fixed(value);
        dual.slopes[index] = T::constant(1.0);
        dual
    }

    /// A function of `self` that has this `value` and `slope`.
    #[inline(always)]
    fn chain(mut self, value: T, slope: T) -> Self {
        for k in 0..N {
            self.slopes[k] = self.slopes[k] * slope;
        }
        Self { value, ..self }
    }
}

macro_rules! arithmetic {
    ($name:ident::$method:ident($a:ident, $b:ident: $right:ty) => $value:expr, |$k:ident| $slope:expr) => {
        impl<T: Numeric, const N: usize> $name<$right> for Dual<T, N> {
            type Output = Self;
            #[inline(always)]
            fn $method(self, $b: $right) -> Self {
                let ($a, mut slopes) = (self, self.slopes);
                for ($k, slope) in slopes.iter_mut().enumerate() {
                    *slope = $slope;
                }
                Self { value: $value, slopes }
            }
        }
    };
}

arithmetic!(Add::add(a, b: Self) => a.value + b.value, |k| a.slopes[k] + b.slopes[k]);
arithmetic!(Sub::sub(a, b: Self) => a.value - b.value, |k| a.slopes[k] - b.slopes[k]);
arithmetic!(Mul::mul(a, b: Self) => a.value * b.value, |k| a.slopes[k] * b.value + a.value * b.slopes[k]);
arithmetic!(Add::add(a, b: f64) => a.value + b, |k| a.slopes[k]);
arithmetic!(Mul::mul(a, b: f64) => a.value * b, |k| a.slopes[k] * b);

impl<T: Numeric, const N: usize> Div for Dual<T, N> {
    type Output = Self;
    #[inline(always)]
    fn div(mut self, divisor: Self) -> Self {
        let reciprocal = T::constant(1.0) / divisor.value;
        self.value = self.value * reciprocal;
        for k in 0..N {
            self.slopes[k] = (self.slopes[k] - self.value * divisor.slopes[k]) * reciprocal;
        }
        self
    }
}

impl<T: Numeric, const N: usize> Neg for Dual<T, N> {
    type Output = Self;
    #[inline(always)]
    fn neg(self) -> Self {
        self * -1.0
    }
}

impl<T: Numeric, const N: usize> Real for Dual<T, N> {
    #[inline(always)]
    fn exp(self) -> Self {
        let value = self.value.exp();
        self.chain(value, value)
    }

    #[inline(always)]
    fn ln(self) -> Self {
        self.chain(self.value.ln(), T::constant(1.0) / self.value)
    }

    #[inline(always)]
    fn sqrt(self) -> Self {
        let value = self.value.sqrt();
        self.chain(value, T::constant(0.5) / value)
    }

    #[inline(always)]
    fn tanh(self) -> Self {
        let value = self.value.tanh();
        self.chain(value, -(value * value) + 1.0)
    }

    #[inline(always)]
    fn softplus(self) -> Self {
        let (value, slope) = self.value.softplus_with_slope();
        self.chain(value, slope)
    }

    #[inline(always)]
    fn exp_then_line(self) -> Self {
        let (value, slope) = self.value.exp_then_line_with_slope();
        self.chain(value, slope)
    }
}

impl<T: Numeric, const N: usize> Numeric for Dual<T, N> {
    #[inline(always)]
    fn constant(value: f64) -> Self {
        Self::fixed(T::constant(value))
    }

    #[inline(always)]
    fn softplus_with_slope(self) -> (Self, Self) {
        let (value, slope) = self.value.softplus_with_slope();
        (self.chain(value, slope), self.chain(slope, slope - slope * slope))
    }

    /// The second derivative holds below the straight part, which no fit reaches.
    #[inline(always)]
    fn exp_then_line_with_slope(self) -> (Self, Self) {
        let (value, slope) = self.value.exp_then_line_with_slope();
        (self.chain(value, slope), self.chain(slope, slope))
    }
}

#[cfg(test)]
mod tests {
    use super::{Dual, Real};

    fn mixture<T: Real>(x: T, y: T) -> T {
        let logarithm = (x * x + y.exp()).sqrt().ln();
        logarithm * (x * y).tanh() / (x - y * 0.5).softplus() - (-x + -0.2).exp_then_line() * y
    }

    #[test]
    fn first_and_mixed_derivatives_match_differences() {
        let (x, y, h) = (0.7, -0.4, 1e-4);
        let at = |dx: f64, dy: f64| mixture(x + dx, y + dy);
        let outer = Dual::<Dual<f64, 1>, 1>::variable(Dual::fixed(x), 0);
        let found = mixture(outer, Dual::fixed(Dual::variable(y, 0)));
        for (exact, difference) in [
            (found.value.value, at(0.0, 0.0)),
            (found.slopes[0].value, (at(h, 0.0) - at(-h, 0.0)) / (2.0 * h)),
            (found.value.slopes[0], (at(0.0, h) - at(0.0, -h)) / (2.0 * h)),
            (
                found.slopes[0].slopes[0],
                (at(h, h) - at(h, -h) - at(-h, h) + at(-h, -h)) / (4.0 * h * h),
            ),
        ] {
            assert!((exact - difference).abs() < 1e-7, "{exact} is not {difference}");
        }
    }
}
