//! A number with derivatives by all the parameters of one part of a model.

use super::{Dual, Numeric, Real};
use std::ops::{Add, Deref, Div, Mul, Neg, Sub};

/// Its arithmetic is never inlined: unrolled sixteen times into every equation, it would double
/// the time that this crate takes to build, and run no faster.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Gradient(pub(crate) Dual<f64, 16>);

impl Gradient {
    pub(crate) fn variable(value: f64, index: usize) -> Self {
        Self(Dual::variable(value, index))
    }
}

impl Deref for Gradient {
    type Target = Dual<f64, 16>;
    fn deref(&self) -> &Self::Target {
        &self.0
    }
}

macro_rules! forward {
    ($($name:ident::$method:ident($($other:ident: $right:ty => $inner:expr)?);)*) => {$(
        impl $name$(<$right>)? for Gradient {
            type Output = Self;
            #[inline(never)]
            fn $method(self $(, $other: $right)?) -> Self {
                Self(self.0.$method($($inner)?))
            }
        }
    )*};
    ($($function:ident),*) => {$(
        #[inline(never)]
        fn $function(self) -> Self {
            Self(self.0.$function())
        }
    )*};
}

forward! {
    Add::add(other: Self => other.0);
    Sub::sub(other: Self => other.0);
    Mul::mul(other: Self => other.0);
    Div::div(other: Self => other.0);
    Add::add(other: f64 => other);
    Mul::mul(other: f64 => other);
    Neg::neg();
}

impl Real for Gradient {
    forward!(exp, ln, sqrt, tanh, softplus, exp_then_line);
}

impl Numeric for Gradient {
    fn constant(value: f64) -> Self {
        Self(Dual::fixed(value))
    }

    #[inline(never)]
    fn softplus_with_slope(self) -> (Self, Self) {
        let (value, slope) = self.0.softplus_with_slope();
        (Self(value), Self(slope))
    }

    #[inline(never)]
    fn exp_then_line_with_slope(self) -> (Self, Self) {
        let (value, slope) = self.0.exp_then_line_with_slope();
        (Self(value), Self(slope))
    }
}
