//! Transistor equations, fitting, circuit simulation and model export. Nothing here does I/O.

pub mod circuit;
pub mod dc_iv;
pub mod dispersion;
pub mod export;
mod extraction;
mod fitting;
pub mod large_signal;
pub mod layout;
mod least_squares;
pub mod load_pull;
pub mod model_fit;
mod newton;
mod numbers;
pub mod pulsed;
pub mod resistor;
pub mod signal;
mod simplex;
pub mod simulate;
pub mod small_signal;
mod statistics;
pub mod two_tone;
mod wording;

pub use extraction::{Column, Estimate, Extraction, Table, row_count};
