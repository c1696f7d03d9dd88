//! Whether anything passes between the ports. Lifted probes still reflect, so only S21 and S12 tell.

use super::BiasPoint;
use crate::signal::{Signal, Trend};
use crate::statistics::{rms, spread};
use rf::{Complex, Matrix2};

pub(crate) const NO_TRANSMISSION: &str =
    "S21 and S12 are only noise, so no device lies between the ports: check the contacts";

/// So many biases stand for all.
const MOST_JUDGED: usize = 16;
/// An open channel nearly shorts the drain, so one bias in so many is enough.
const BIASES_PER_SIGNAL: usize = 8;
/// A steady |S21| above this, which is -20 dB, is neither crosstalk nor an offset.
const CLEAR_TRANSMISSION: f64 = 0.1;
/// In standard errors of the mean.
const SIGNIFICANT_MEAN: f64 = 4.0;

/// Whether the biases as a whole show a device.
pub(crate) fn shows_a_device(points: &[BiasPoint]) -> bool {
    let needed = points.len().min(MOST_JUDGED).div_ceil(BIASES_PER_SIGNAL);
    let transmitting =
        spread(points.len(), MOST_JUDGED).filter(|index| transmits(&points[*index].s));
    transmitting.take(needed).count() == needed
}

/// Whether this bias has nothing but noise round zero, as when the contact was lost.
pub(super) fn is_open_circuit(point: &BiasPoint) -> bool {
    let S21Level { mean, deviation } = S21Level::of(&point.s);
    mean * (point.s.len() as f64).sqrt() < SIGNIFICANT_MEAN * deviation && !transmits(&point.s)
}

/// Whether S21 and S12 of one sweep over frequency hold a signal.
pub(crate) fn transmits(sweep: &[Matrix2]) -> bool {
    let traces = |part: fn(Complex) -> f64| {
        vec![
            Vec::from_iter(sweep.iter().map(|s| part(s.m21))),
            Vec::from_iter(sweep.iter().map(|s| part(s.m12))),
        ]
    };
    let changes = |curves: Vec<Vec<f64>>| Trend::of(&curves).signal() == Signal::Present;
    let S21Level { mean, deviation } = S21Level::of(sweep);
    // A narrow band shows no change. Behind long cables, only the magnitudes are smooth.
    (mean > CLEAR_TRANSMISSION && mean > SIGNIFICANT_MEAN * deviation)
        || changes([traces(|s| s.re), traces(|s| s.im)].concat())
        || changes(traces(|s| s.norm()))
}

/// The magnitude of S21's mean over the band, and the RMS distance from that mean.
struct S21Level {
    mean: f64,
    deviation: f64,
}

impl S21Level {
    fn of(sweep: &[Matrix2]) -> Self {
        let mean = sweep.iter().map(|s| s.m21).sum::<Complex>() / sweep.len() as f64;
        let distances = sweep.iter().map(|s| (s.m21 - mean).norm_sqr().sqrt());
        Self { mean: mean.norm(), deviation: rms(distances) }
    }
}
