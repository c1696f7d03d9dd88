//! A network at other frequencies than its own.

use crate::{Complex, Network, NetworkError, Parameter};

/// In radians, from one frequency to the next.
const MOST_TURN: f64 = 1.6;
/// A smaller entry may pass through zero, where it has no phase.
const SIZEABLE: f64 = 0.3;

/// Whether two frequencies differ by no more than files round them.
pub fn is_same_frequency(a: f64, b: f64) -> bool {
    (a - b).abs() <= 1.0 + 1e-9 * a.abs()
}

/// In size and phase where it can, which suits a line.
fn between(from: Complex, to: Complex, share: f64) -> Option<Complex> {
    let ratio = to / from;
    match ratio.arg().abs() <= MOST_TURN {
        true if (0.5..=2.0).contains(&ratio.norm()) => Some(from * ratio.powf(share)),
        false if from.norm().min(to.norm()) > SIZEABLE => None,
        _ => Some(from + (to - from) * share),
    }
}

impl Network {
    /// The network in `z0` ohms at these frequencies. Nothing is extrapolated.
    pub fn interpolated(&self, frequencies: &[f64], z0: f64) -> Result<Self, NetworkError> {
        let (own, known, size) = (self.renormalized(z0)?, self.frequencies(), self.ports().pow(2));
        let (matrix, mut values) = (|index: usize| &own.s()[index * size..][..size], Vec::new());
        for &hertz in frequencies {
            let next = known.partition_point(|own| *own < hertz && !is_same_frequency(hertz, *own));
            match (next.checked_sub(1), known.get(next)) {
                (_, Some(own)) if is_same_frequency(hertz, *own) => values.extend(matrix(next)),
                (Some(last), Some(own)) => {
                    let share = (hertz - known[last]) / (own - known[last]);
                    for (from, to) in matrix(last).iter().zip(matrix(next)) {
                        values.push(
                            between(*from, *to, share).ok_or(NetworkError::TooCoarse(hertz))?,
                        );
                    }
                }
                _ => return Err(NetworkError::OutOfBand(hertz)),
            }
        }
        Self::new(Parameter::S, self.ports(), frequencies.into(), values, own.reference().clone())
    }
}
