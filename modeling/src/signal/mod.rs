//! Whether data holds a signal, or only noise on an offset.
//!
//! A signal is a change along a sweep that stands out from the sweep's own scatter. No fixed
//! current enters the test, so clean microamperes are a signal, and noisy milliamperes are none.

mod currents;
mod trend;
mod undetermined;

pub(crate) use currents::{CurrentSignal, NO_CURRENT};
pub(crate) use trend::{Trend, ranges_without_glitches};
pub use undetermined::NoSignal;

/// What the test has found.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Signal {
    /// The data changes by clearly more than it scatters.
    #[default]
    Present,
    /// The data cannot tell: it has too few points, or only a steady level that may be an offset.
    Uncertain,
    /// The data is noise, and gives no figure.
    Absent,
}
