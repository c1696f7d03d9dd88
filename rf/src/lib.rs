//! Linear RF networks: conversions, calibration, file formats and units.
//!
//! Readers take bytes and writers take a sink, so nothing here opens a file.

pub mod calibration;
pub mod citi;
pub mod dataset;
mod interpolation;
mod matrix2;
pub mod mdif;
pub mod mdm;
mod network;
mod option_line;
pub mod text;
pub mod touchstone;
pub mod tuner;
pub mod units;

pub use interpolation::is_same_frequency;
pub use matrix2::Matrix2;
pub use network::{Network, NetworkError, Parameter, Reference, Waves};

/// A double-precision complex number.
pub type Complex = num_complex::Complex64;
