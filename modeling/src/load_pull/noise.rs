//! Whether the output follows the drive or the load, or is only a meter's noise.

use super::{LoadSweep, QUANTITIES};
use crate::signal::{Signal, Trend, ranges_without_glitches};
use nalgebra::{DMatrix, DVector};

pub(super) const NO_OUTPUT: &str = "the output is only noise, and follows neither the drive nor the load: check the contacts, the bias and the RF path";

/// With fewer loads, a quadratic surface follows noise too well to tell.
const FEWEST_LOADS: usize = 20;
/// Of 1, x, y, x², xy and y².
const SURFACE_TERMS: usize = 6;
/// Fisher's F: the variance that each term explains, over the variance that is left. It is near 1 for noise.
const LEAST_VARIANCE_RATIO: f64 = 6.0;

pub(super) fn signal_of(sweeps: &[LoadSweep]) -> Signal {
    let outputs: Vec<Vec<f64>> = sweeps
        .iter()
        .map(|sweep| sweep.levels.iter().map(|level| level.pout_dbm).collect())
        .collect();
    let by_drive = Trend::of(&outputs).signal();
    if by_drive == Signal::Present {
        return by_drive;
    }
    let by_load =
        Vec::from_iter((0..QUANTITIES.len()).map(|quantity| over_loads(sweeps, quantity)));
    if by_load.contains(&Signal::Present) {
        Signal::Present
    } else if by_load.contains(&Signal::Absent) {
        Signal::Absent
    } else {
        by_drive
    }
}

/// Loads have no order, so the scatter is taken about a quadratic surface over their reflections.
fn over_loads(sweeps: &[LoadSweep], quantity: usize) -> Signal {
    let (loads, values): (Vec<_>, Vec<f64>) = sweeps
        .iter()
        .filter_map(|sweep| Some((sweep.load, sweep.levels.last()?.figures()[quantity])))
        .filter(|(_, value)| value.is_finite())
        .unzip();
    if loads.len() < FEWEST_LOADS {
        return Signal::Uncertain;
    }
    let basis = DMatrix::from_fn(loads.len(), SURFACE_TERMS, |row, term| {
        let rf::Complex { re: x, im: y } = loads[row];
        [1.0, x, y, x * x, x * y, y * y][term]
    });
    let [_, range] = ranges_without_glitches(values.clone());
    let values = DVector::from_vec(values).map(|value| value.clamp(*range.start(), *range.end()));
    let centred = values.add_scalar(-values.mean());
    // Loads on one ring or one line leave some terms open, which the SVD allows.
    let Ok(factors) = basis.clone().svd(true, true).solve(&centred, 1e-9) else {
        return Signal::Uncertain;
    };
    let surface = basis * factors;
    let explained = surface.norm_squared() / (SURFACE_TERMS - 1) as f64;
    let left = (centred - surface).norm_squared() / (loads.len() - SURFACE_TERMS) as f64;
    if explained > LEAST_VARIANCE_RATIO * left { Signal::Present } else { Signal::Absent }
}
