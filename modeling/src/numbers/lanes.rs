//! Several numbers at once, in a form that compiles to vector instructions.
//!
//! The library's exp and ln take one number at a time, so these are summed here from their series.

use super::{Numeric, Real, operator};
use std::f64::consts::{FRAC_1_SQRT_2, LN_2, LOG2_E};
use std::ops::{Add, Div, Mul, Neg, Sub};

pub(crate) const WIDTH: usize = 8;

/// Adding this rounds a small number to an integer, which then stands in the low bits.
const ROUNDER: f64 = 1.5 * (1u64 << 52) as f64;

#[derive(Debug, Clone, Copy)]
#[repr(align(64))]
pub(crate) struct Lanes(pub(crate) [f64; WIDTH]);

impl Lanes {
    pub(crate) const ZERO: Self = Self([0.0; WIDTH]);

    #[inline(always)]
    pub(crate) fn splat(value: f64) -> Self {
        Self([value; WIDTH])
    }

    #[inline(always)]
    pub(crate) fn sum(self) -> f64 {
        self.0.iter().sum()
    }

    /// Written out: as a loop, thousands of inlined copies take the compiler minutes to unroll.
    #[inline(always)]
    fn zip(self, other: Self, combine: impl Fn(f64, f64) -> f64) -> Self {
        macro_rules! lanes {
            ($($lane:literal)*) => { Self([$(combine(self.0[$lane], other.0[$lane])),*]) };
        }
        lanes!(0 1 2 3 4 5 6 7)
    }

    #[inline(always)]
    fn map(self, change: impl Fn(f64) -> f64) -> Self {
        self.zip(self, |x, _| change(x))
    }

    #[inline(always)]
    fn positive_part(self) -> Self {
        self.map(|x| if x < 0.0 { 0.0 } else { x })
    }

    /// Lowest power first. The even and the odd powers are summed side by side, for speed.
    #[inline(always)]
    fn polynomial<const PAIRS: usize>(self, coefficients: [[f64; 2]; PAIRS]) -> Self {
        let square = self * self;
        let [mut even, mut odd] = coefficients[PAIRS - 1].map(Self::splat);
        for pair in coefficients[..PAIRS - 1].iter().rev() {
            (even, odd) = (even * square + pair[0], odd * square + pair[1]);
        }
        even + odd * self
    }
}

operator!(Add::add(a: Lanes, b: Lanes) => a.zip(b, |x, y| x + y));
operator!(Sub::sub(a: Lanes, b: Lanes) => a.zip(b, |x, y| x - y));
operator!(Mul::mul(a: Lanes, b: Lanes) => a.zip(b, |x, y| x * y));
operator!(Div::div(a: Lanes, b: Lanes) => a.zip(b, |x, y| x / y));
operator!(Add::add(a: Lanes, b: f64) => a + Lanes::splat(b));
operator!(Mul::mul(a: Lanes, b: f64) => a * Lanes::splat(b));

impl Neg for Lanes {
    type Output = Self;
    #[inline(always)]
    fn neg(self) -> Self {
        Self::ZERO - self
    }
}

impl Real for Lanes {
    /// The argument stops at ±230, so that products of two results stay normal numbers, which
    /// processors handle a hundred times faster than subnormal ones.
    #[inline(always)]
    fn exp(self) -> Self {
        const SERIES: [[f64; 2]; 7] = {
            let (mut series, mut power) = ([[1.0; 2]; 7], 2);
            while power < 14 {
                let before = series[(power - 1) / 2][(power - 1) % 2];
                series[power / 2][power % 2] = before / power as f64;
                power += 1;
            }
            series
        };
        let x = self.map(|x| x.clamp(-230.0, 230.0));
        let rounded = x * LOG2_E + ROUNDER;
        let rest = x - (rounded + -ROUNDER) * LN_2;
        rest.polynomial(SERIES)
            * rounded.map(|n| f64::from_bits(n.to_bits().wrapping_add(1023) << 52))
    }

    /// For positive, normal numbers.
    #[inline(always)]
    fn ln(self) -> Self {
        const SERIES: [[f64; 2]; 5] = {
            let (mut series, mut term) = ([[0.0; 2]; 5], 0);
            while term < 10 {
                series[term / 2][term % 2] = 2.0 / (2 * term + 1) as f64;
                term += 1;
            }
            series
        };
        const FRACTION: u64 = (1 << 52) - 1;
        // Splits x into 2ⁿ times a number between √½ and √2.
        let shifted = |x: f64| x.to_bits().wrapping_add(1f64.to_bits() - FRAC_1_SQRT_2.to_bits());
        let power = self.map(|x| f64::from_bits(ROUNDER.to_bits() | shifted(x) >> 52));
        let rest = self.map(|x| f64::from_bits((shifted(x) & FRACTION) + FRAC_1_SQRT_2.to_bits()));
        let ratio = (rest + -1.0) / (rest + 1.0);
        (power + -(ROUNDER + 1023.0)) * LN_2 + ratio * (ratio * ratio).polynomial(SERIES)
    }

    #[inline(always)]
    fn sqrt(self) -> Self {
        self.map(f64::sqrt)
    }

    #[inline(always)]
    fn tanh(self) -> Self {
        let small = (self.map(f64::abs) * -2.0).exp();
        ((-small + 1.0) / (small + 1.0)).zip(self, f64::copysign)
    }

    #[inline(always)]
    fn softplus(self) -> Self {
        self.softplus_with_slope().0
    }

    #[inline(always)]
    fn exp_then_line(self) -> Self {
        self.exp_then_line_with_slope().0
    }
}

impl Numeric for Lanes {
    #[inline(always)]
    fn constant(value: f64) -> Self {
        Self::splat(value)
    }

    #[inline(always)]
    fn softplus_with_slope(self) -> (Self, Self) {
        let small = (-self.map(f64::abs)).exp();
        let slope = self.zip(small, |x, small| if x > 0.0 { 1.0 } else { small }) / (small + 1.0);
        (self.positive_part() + (small + 1.0).ln(), slope)
    }

    #[inline(always)]
    fn exp_then_line_with_slope(self) -> (Self, Self) {
        let slope = (self - self.positive_part()).exp();
        (slope + self.positive_part(), slope)
    }
}

#[cfg(test)]
mod tests {
    use super::{Lanes, Numeric, Real};

    fn functions<T: Numeric>(x: T) -> [T; 7] {
        let ((softplus, logistic), (line, slope)) =
            (x.softplus_with_slope(), x.exp_then_line_with_slope());
        [x.exp(), (x * x + 1e-30).ln(), x.tanh(), softplus, logistic, line, slope]
    }

    #[test]
    fn the_series_agree_with_the_library() {
        for x in (-2000..=2000).map(|step| (f64::from(step) / 350.0).powi(3)) {
            for (found, wanted) in functions(Lanes::splat(x)).into_iter().zip(functions(x)) {
                let miss = (found.0[3] - wanted).abs();
                assert!(miss <= 1e-15 + 1e-13 * wanted.abs(), "at {x}: {found:?} is not {wanted}");
            }
        }
        assert!(Lanes::splat(f64::NAN).tanh().0[0].is_nan());
    }
}
