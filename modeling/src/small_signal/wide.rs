//! Complex numbers and 2×2 matrices, for several frequencies at once.

use crate::numbers::{Lanes, WIDTH, operator};
use std::ops::{Add, Mul, Sub};

/// One complex number for each of `WIDTH` frequencies.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Wide {
    pub(crate) re: Lanes,
    pub(crate) im: Lanes,
}

impl Wide {
    pub(crate) const ZERO: Self = Self { re: Lanes::ZERO, im: Lanes::ZERO };
    pub(crate) const ONE: Self = Self { re: Lanes([1.0; WIDTH]), im: Lanes::ZERO };

    pub(crate) fn set_lane(&mut self, lane: usize, value: rf::Complex) {
        (self.re.0[lane], self.im.0[lane]) = (value.re, value.im);
    }

    pub(crate) fn lane(&self, lane: usize) -> rf::Complex {
        rf::Complex::new(self.re.0[lane], self.im.0[lane])
    }

    /// `real` + jω `reactive`: the impedance of R and L, or the admittance of G and C.
    #[inline(always)]
    pub(crate) fn immittance(real: f64, reactive: f64, omega: Lanes) -> Self {
        Self { re: Lanes::splat(real), im: omega * reactive }
    }

    /// exp(j `angle`), to rounding for angles within ±π. The library's sine takes one number
    /// at a time, so this sums the series for an eighth of the angle and squares three times.
    #[inline(always)]
    pub(crate) fn rotation(angle: Lanes) -> Self {
        let (eighth, one) = (angle * 0.125, Lanes::splat(1.0));
        let (square, mut cos, mut sin) = (eighth * eighth, one, one);
        for term in [12.0, 10.0, 8.0, 6.0, 4.0, 2.0] {
            cos = one - square * (1.0 / (term * (term - 1.0))) * cos;
            sin = one - square * (1.0 / (term * (term + 1.0))) * sin;
        }
        let mut sum = Self { re: cos, im: sin * eighth };
        for _ in 0..3 {
            sum = sum * sum;
        }
        sum
    }

    #[inline(always)]
    pub(crate) fn times_j(self, factor: Lanes) -> Self {
        Self { re: -(self.im * factor), im: self.re * factor }
    }

    #[inline(always)]
    pub(crate) fn inverse(self) -> Self {
        let scale = Lanes::splat(1.0) / self.dot(self);
        Self { re: self.re * scale, im: -(self.im * scale) }
    }

    /// The scalar product, of the two as pairs of real numbers.
    #[inline(always)]
    pub(crate) fn dot(self, other: Self) -> Lanes {
        self.re * other.re + self.im * other.im
    }
}

operator!(Add::add(a: Wide, b: Wide) => Wide { re: a.re + b.re, im: a.im + b.im });
operator!(Sub::sub(a: Wide, b: Wide) => Wide { re: a.re - b.re, im: a.im - b.im });
operator!(Mul::mul(a: Wide, b: Lanes) => Wide { re: a.re * b, im: a.im * b });
operator!(Mul::mul(a: Wide, b: f64) => a * Lanes::splat(b));
operator!(Mul::mul(a: Wide, b: Wide) => Wide {
    re: a.re * b.re - a.im * b.im,
    im: a.re * b.im + a.im * b.re,
});

/// A 2×2 matrix, row by row, for each of `WIDTH` frequencies.
#[derive(Debug, Clone, Copy)]
pub(crate) struct WideMatrix(pub(crate) [Wide; 4]);

impl WideMatrix {
    pub(crate) const ZERO: Self = Self([Wide::ZERO; 4]);
    pub(crate) const IDENTITY: Self = Self([Wide::ONE, Wide::ZERO, Wide::ZERO, Wide::ONE]);

    /// A column times a row.
    #[inline(always)]
    pub(crate) fn outer([top, bottom]: [Wide; 2], [left, right]: [Wide; 2]) -> Self {
        Self([top * left, top * right, bottom * left, bottom * right])
    }

    #[inline(always)]
    pub(crate) fn inverse(self) -> Self {
        let [a, b, c, d] = self.0;
        Self([d, Wide::ZERO - b, Wide::ZERO - c, a]) * (a * d - b * c).inverse()
    }

    #[inline(always)]
    pub(crate) fn times_j(self, factor: Lanes) -> Self {
        self.zip(
            self,
            #[inline(always)]
            |entry, _| entry.times_j(factor),
        )
    }

    #[inline(always)]
    pub(crate) fn zip(self, other: Self, combine: impl Fn(Wide, Wide) -> Wide) -> Self {
        let ([a, b, c, d], [e, f, g, h]) = (self.0, other.0);
        Self([combine(a, e), combine(b, f), combine(c, g), combine(d, h)])
    }
}

operator!(Add::add(a: WideMatrix, b: WideMatrix) => a.zip(b, Wide::add));
operator!(Sub::sub(a: WideMatrix, b: WideMatrix) => a.zip(b, Wide::sub));
operator!(Mul::mul(m: WideMatrix, k: Wide) => {
    let [a, b, c, d] = m.0;
    WideMatrix([a * k, b * k, c * k, d * k])
});
operator!(Mul::mul(m: WideMatrix, k: f64) => {
    let [a, b, c, d] = m.0;
    WideMatrix([a * k, b * k, c * k, d * k])
});
operator!(Mul::mul(left: WideMatrix, right: WideMatrix) => {
    let ([a, b, c, d], [e, f, g, h]) = (left.0, right.0);
    WideMatrix([a * e + b * g, a * f + b * h, c * e + d * g, c * f + d * h])
});
