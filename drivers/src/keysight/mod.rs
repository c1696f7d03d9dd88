//! Keysight (formerly Agilent) instruments.

pub(crate) mod b2900;
pub(crate) mod generator;
pub(crate) mod generator_pulser;
mod infiniivision;
pub(crate) mod mxg;
pub(crate) mod n6700;
pub(crate) mod pna;
mod settings;
pub(crate) mod x_series;
