//! Fixed-size algebra for two-ports.

use crate::Complex;
use std::ops::{Add, Mul, Sub};

const ONE: Complex = Complex::ONE;

/// A complex 2×2 matrix: S, Y, Z or ABCD parameters at one frequency.
///
/// The entries have names so that S21 and S12 cannot swap unnoticed. Singular input gives
/// entries that are not finite.
#[derive(Debug, Clone, Copy, PartialEq, Default)]
pub struct Matrix2 {
    /// Row 1, column 1.
    pub m11: Complex,
    /// Row 1, column 2: reverse transmission.
    pub m12: Complex,
    /// Row 2, column 1: forward transmission.
    pub m21: Complex,
    /// Row 2, column 2.
    pub m22: Complex,
}

impl Matrix2 {
    /// The identity matrix.
    pub const IDENTITY: Self = Self::diagonal(ONE, ONE);

    /// Takes the entries row by row.
    pub const fn new(m11: Complex, m12: Complex, m21: Complex, m22: Complex) -> Self {
        Self { m11, m12, m21, m22 }
    }

    /// A matrix with zeros off the diagonal.
    pub const fn diagonal(m11: Complex, m22: Complex) -> Self {
        Self::new(m11, Complex::ZERO, Complex::ZERO, m22)
    }

    /// The entries row by row: 11, 12, 21, 22.
    pub const fn entries(self) -> [Complex; 4] {
        [self.m11, self.m12, self.m21, self.m22]
    }

    /// Whether every entry is a finite number.
    pub fn is_finite(self) -> bool {
        self.entries().iter().all(|entry| entry.is_finite())
    }

    /// The determinant.
    #[inline]
    pub fn determinant(self) -> Complex {
        self.m11 * self.m22 - self.m12 * self.m21
    }

    /// The inverse, which also turns Y into Z and back.
    #[inline]
    pub fn inverse(self) -> Self {
        Self::new(self.m22, -self.m12, -self.m21, self.m11) * self.determinant().inv()
    }

    /// The same two-port with its ports exchanged.
    pub const fn flipped(self) -> Self {
        Self::new(self.m22, self.m21, self.m12, self.m11)
    }

    /// S to Y, for a real reference impedance on both ports.
    #[inline]
    pub fn s_to_y(self, z0: f64) -> Self {
        self.cayley() * z0.recip()
    }

    /// Y to S, for a real reference impedance on both ports.
    #[inline]
    pub fn y_to_s(self, z0: f64) -> Self {
        (self * z0).cayley()
    }

    /// S to Z, for a real reference impedance on both ports.
    #[inline]
    pub fn s_to_z(self, z0: f64) -> Self {
        (self * -1.0).cayley() * z0
    }

    /// Z to S, for a real reference impedance on both ports.
    #[inline]
    pub fn z_to_s(self, z0: f64) -> Self {
        (self * z0.recip()).cayley() * -1.0
    }

    /// S to ABCD, whose products are cascades. Needs S21 ≠ 0.
    pub fn s_to_abcd(self, z0: f64) -> Self {
        let Self { m11, m12, m21, m22 } = self;
        let loop_gain = m12 * m21;
        Self::new(
            (ONE + m11) * (ONE - m22) + loop_gain,
            ((ONE + m11) * (ONE + m22) - loop_gain) * z0,
            ((ONE - m11) * (ONE - m22) - loop_gain) / z0,
            (ONE - m11) * (ONE + m22) + loop_gain,
        ) * (m21 * 2.0).inv()
    }

    /// ABCD to S.
    pub fn abcd_to_s(self, z0: f64) -> Self {
        let (a, b, c, d) = (self.m11, self.m12 / z0, self.m21 * z0, self.m22);
        Self::new(a + b - c - d, self.determinant() * 2.0, ONE * 2.0, b + d - a - c)
            * (a + b + c + d).inv()
    }

    /// The S matrix of a matched line of no length.
    pub const THRU: Self = Self::new(Complex::ZERO, ONE, ONE, Complex::ZERO);

    /// Of S matrices: this one with `next` on its port 2.
    pub fn cascaded(self, next: Self) -> Self {
        let echoes = (ONE - self.m22 * next.m11).inv();
        Self::new(
            self.input_reflection(next.m11),
            self.m12 * next.m12 * echoes,
            self.m21 * next.m21 * echoes,
            next.flipped().input_reflection(self.m22),
        )
    }

    /// Of an S matrix: the reflection at port 1, with `load` on port 2.
    pub fn input_reflection(self, load: Complex) -> Complex {
        self.m11 + self.m12 * self.m21 * load / (ONE - self.m22 * load)
    }

    /// Of an S matrix: the load on port 2 that gives `input` at port 1.
    pub fn load_behind(self, input: Complex) -> Complex {
        (input - self.m11) / (self.m22 * input - self.determinant())
    }

    /// Of an S matrix: the share of the power into port 1 that `load` takes from port 2. If the
    /// two-port is reciprocal, it is also the available gain the other way.
    pub fn power_gain(self, load: Complex) -> f64 {
        self.m21.norm_sqr() * (1.0 - load.norm_sqr())
            / ((ONE - self.m22 * load).norm_sqr() * (1.0 - self.input_reflection(load).norm_sqr()))
    }

    /// Of an S matrix: the power that `load` takes, over what `source` has available.
    pub fn transducer_gain(self, source: Complex, load: Complex) -> f64 {
        let echoes = (ONE - self.m11 * source) * (ONE - self.m22 * load)
            - self.m12 * self.m21 * source * load;
        self.m21.norm_sqr() * (1.0 - source.norm_sqr()) * (1.0 - load.norm_sqr())
            / echoes.norm_sqr()
    }

    /// Rollett's stability factor K of an S matrix.
    pub fn stability_factor(self) -> f64 {
        (1.0 - self.m11.norm_sqr() - self.m22.norm_sqr() + self.determinant().norm_sqr())
            / (2.0 * (self.m12 * self.m21).norm())
    }

    /// The largest singular value. For an S matrix it is at most 1 if the two-port is passive.
    pub fn largest_gain(self) -> f64 {
        let half_sum = self.entries().iter().map(Complex::norm_sqr).sum::<f64>() / 2.0;
        let spread = (half_sum * half_sum - self.determinant().norm_sqr()).abs();
        (half_sum + spread.sqrt()).sqrt()
    }

    /// (1 − M)(1 + M)⁻¹, which is its own inverse.
    #[inline]
    fn cayley(self) -> Self {
        (Self::IDENTITY + self).inverse() * 2.0 - Self::IDENTITY
    }
}

impl Add for Matrix2 {
    type Output = Self;
    #[inline]
    fn add(self, o: Self) -> Self {
        Self::new(self.m11 + o.m11, self.m12 + o.m12, self.m21 + o.m21, self.m22 + o.m22)
    }
}

impl Sub for Matrix2 {
    type Output = Self;
    #[inline]
    fn sub(self, o: Self) -> Self {
        Self::new(self.m11 - o.m11, self.m12 - o.m12, self.m21 - o.m21, self.m22 - o.m22)
    }
}

impl Mul for Matrix2 {
    type Output = Self;
    #[inline]
    fn mul(self, o: Self) -> Self {
        Self::new(
            self.m11 * o.m11 + self.m12 * o.m21,
            self.m11 * o.m12 + self.m12 * o.m22,
            self.m21 * o.m11 + self.m22 * o.m21,
            self.m21 * o.m12 + self.m22 * o.m22,
        )
    }
}

impl Mul<Complex> for Matrix2 {
    type Output = Self;
    #[inline]
    fn mul(self, k: Complex) -> Self {
        Self::new(self.m11 * k, self.m12 * k, self.m21 * k, self.m22 * k)
    }
}

impl Mul<f64> for Matrix2 {
    type Output = Self;
    #[inline]
    fn mul(self, k: f64) -> Self {
        Self::new(self.m11 * k, self.m12 * k, self.m21 * k, self.m22 * k)
    }
}
