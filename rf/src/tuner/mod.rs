//! The calibration of a slide-screw tuner: its S-parameters over the positions of its motors.

mod files;
mod table;

use crate::Matrix2;
pub use files::{parse, write};
pub use table::Table;

/// In steps: the carriage, the low-band probe and the high-band probe.
pub type Position = [i32; 3];

/// What was measured at one frequency.
#[derive(Debug, Clone, PartialEq)]
pub struct Band {
    /// In Hz.
    pub frequency: f64,
    /// Each position with its S-parameters in 50 Ω. The first has the probes withdrawn.
    pub points: Vec<(Position, Matrix2)>,
}
