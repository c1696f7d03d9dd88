//! Transistor equations, fitting and model extraction. Nothing here does I/O.

pub mod dc_iv;
mod extraction;
pub mod large_signal;
mod least_squares;
pub mod small_signal;
mod statistics;

pub use extraction::{Column, Estimate, Extraction, Table, row_count};
