//! Whether a record of a step, and each exponential that was fitted to it, stands out from its noise.

use super::Record;
use super::exponentials::{Decay, Term};
use crate::signal::Signal;
use crate::statistics::rms;

/// The noise at an instant is judged from the samples up to so many places before and after it.
const NEIGHBOURS: usize = 5;
/// An exponential must reach this many standard errors.
const SIGNIFICANT_TERM: f64 = 7.0;
/// A steady current must be this many times the noise.
const CLEAR_LEVEL: f64 = 5.0;

/// Whether every term of `decay` stands out from the noise at the instants where that term acts.
///
/// The first samples after a step are averaged over the shortest times, and so are the noisiest.
/// Against the noise of the whole record, two or three of them can pass for a fast trap.
pub(super) fn are_terms_significant(samples: &[(f64, f64)], decay: &Decay) -> bool {
    let misses = Vec::from_iter(samples.iter().map(|(time, current)| current - decay.at(*time)));
    // Differences leave out whatever slow shape the terms have missed.
    let steps = Vec::from_iter(misses.windows(2).map(|pair| (pair[1] - pair[0]) / 2f64.sqrt()));
    let noise = Vec::from_iter((0..samples.len()).map(|index| {
        let near = index.saturating_sub(NEIGHBOURS)..(index + NEIGHBOURS).min(steps.len());
        rms(steps[near].iter().copied())
    }));
    decay.terms.iter().all(|term| standard_errors_of(term, samples, &noise) > SIGNIFICANT_TERM)
}

/// The amplitude over its standard error, in a fit of this term alone to samples with that `noise`.
fn standard_errors_of(term: &Term, samples: &[(f64, f64)], noise: &[f64]) -> f64 {
    let shape = Vec::from_iter(samples.iter().map(|(time, _)| (-time / term.tau).exp()));
    // The settled current takes up the mean.
    let mean = shape.iter().sum::<f64>() / shape.len() as f64;
    let mut energy = 0.0;
    let mut variance = 0.0;
    for (value, noise) in shape.iter().zip(noise) {
        energy += (value - mean).powi(2);
        variance += ((value - mean) * noise).powi(2);
    }
    term.amplitude.abs() * energy / variance.sqrt()
}

/// Whether no current flows before the step, nor once it has settled. A transient between the two
/// is then the charging of the cables, and no trap.
pub(super) fn is_open_circuit(record: &Record, samples: &[(f64, f64)], decay: &Decay) -> bool {
    let last_current = decay.at(samples[samples.len() - 1].0);
    [record.level(false).id, last_current]
        .iter()
        .all(|current| current.abs() <= CLEAR_LEVEL * decay.noise)
}

pub(super) fn signal_of(record: &Record, decay: &Decay) -> Signal {
    let level = decay.settled.abs().max(record.level(false).id.abs());
    if !decay.terms.is_empty() {
        Signal::Present
    } else if level > CLEAR_LEVEL * decay.noise {
        // A device without traps looks like this, and so does a meter's offset.
        Signal::Uncertain
    } else {
        Signal::Absent
    }
}
