//! What an equation can be evaluated in: plain numbers, several at once, with derivatives, or
//! (in `export`) as text for a circuit simulator.

mod dual;
mod gradient;
mod lanes;
mod tape;

pub(crate) use dual::Dual;
pub(crate) use gradient::Gradient;
pub(crate) use lanes::{Lanes, WIDTH};
use std::ops::{Add, Div, Mul, Neg, Sub};
pub(crate) use tape::{Program, Tape, Traced};

/// The arithmetic of device equations. It has no comparison, so an equation cannot branch.
pub(crate) trait Real:
    Copy
    + Add<Output = Self>
    + Sub<Output = Self>
    + Mul<Output = Self>
    + Div<Output = Self>
    + Neg<Output = Self>
    + Add<f64, Output = Self>
    + Mul<f64, Output = Self>
{
    fn exp(self) -> Self;
    fn ln(self) -> Self;
    fn sqrt(self) -> Self;
    fn tanh(self) -> Self;
    /// ln(1 + eˣ), without overflow.
    fn softplus(self) -> Self;
    /// eˣ up to x = 0, and its tangent beyond.
    fn exp_then_line(self) -> Self;

    /// What an exported model calls this value.
    #[inline(always)]
    fn named(self, _name: &'static str) -> Self {
        self
    }

    /// As [`Self::named`], for a costly value that many others use.
    #[inline(always)]
    fn shared(self, name: &'static str) -> Self {
        self.named(name)
    }

    /// Puts `prefix` before all later names, for an equation that is evaluated more than once.
    #[inline(always)]
    fn prefix_names(self, _prefix: &'static str) {}
}

/// A [`Real`] that has a value, and so can carry derivatives.
pub(crate) trait Numeric: Real {
    fn constant(value: f64) -> Self;
    fn softplus_with_slope(self) -> (Self, Self);
    fn exp_then_line_with_slope(self) -> (Self, Self);
}

impl Real for f64 {
    fn exp(self) -> Self {
        self.exp()
    }

    fn ln(self) -> Self {
        self.ln()
    }

    fn sqrt(self) -> Self {
        self.sqrt()
    }

    fn tanh(self) -> Self {
        self.tanh()
    }

    fn softplus(self) -> Self {
        self.softplus_with_slope().0
    }

    fn exp_then_line(self) -> Self {
        self.exp_then_line_with_slope().0
    }
}

impl Numeric for f64 {
    fn constant(value: f64) -> Self {
        value
    }

    fn softplus_with_slope(self) -> (Self, Self) {
        let small = (-self.abs()).exp();
        (self.max(0.0) + small.ln_1p(), if self > 0.0 { 1.0 } else { small } / (1.0 + small))
    }

    fn exp_then_line_with_slope(self) -> (Self, Self) {
        if self > 0.0 { (1.0 + self, 1.0) } else { (self.exp(), self.exp()) }
    }
}

/// Implements an operator in one line.
macro_rules! operator {
    ($name:ident::$method:ident($a:ident: $left:ty, $b:ident: $right:ty) => $body:expr) => {
        impl $name<$right> for $left {
            type Output = $left;
            #[inline(always)]
            fn $method(self, $b: $right) -> $left {
                let $a = self;
                $body
            }
        }
    };
}
pub(crate) use operator;
