//! Where the fit of each family's current starts.

use super::networks;
use super::shape::Shape;
use crate::fitting::search::Guess;
use crate::large_signal::Kind;

/// Each bit of `variant` chooses between two readings of the shape.
pub(super) fn guesses(kind: Kind, shape: &Shape, variant: usize) -> Vec<Guess> {
    let either =
        |bit: usize, usual: f64, other: f64| if variant >> bit & 1 == 0 { usual } else { other };
    let (span, knee, vds) = (shape.span(), shape.knee_or_guess(), shape.vds_max);
    let gate =
        |value: f64| Guess::linear(value, 0.3 * span, value - 3.0 * span, value + 3.0 * span);
    let shift = |value: f64| Guess::linear(value * span, 0.2 * span, -3.0 * span, 3.0 * span);
    let scale = Guess::positive(1.0, 1e-12, 1e9);
    let slope = Guess::linear(0.0, 0.3 / vds, -0.9 / vds, 20.0 / vds);
    match kind {
        Kind::FagerPedro => {
            let (plin, psat) = (either(0, 1.2, 1.8), either(1, 1.0, 0.2));
            vec![
                scale,
                gate(shape.threshold),
                shift(-0.05),
                Guess::positive(either(2, 1.0, 5.0) / vds, 0.02 / vds, 200.0 / vds),
                Guess::positive(0.05 * span, 0.002 * span, 2.0 * span),
                Guess::linear(either(3, 1.3, 0.7) * span, 0.5 * span, 0.0, 10.0 * span),
                Guess::positive(0.3 * span, 0.01 * span, 10.0 * span),
                Guess::positive((0.4 * span).powf(plin), 1e-4, 1e4),
                Guess::linear(plin, 0.5, 0.0, 3.0),
                Guess::positive((0.7 * span).powf(psat) / knee, 1e-4, 1e4),
                Guess::linear(psat, 0.5, -1.0, 2.0),
                slope,
            ]
        }
        Kind::Angelov => {
            let centre = shape.vgs_at(either(0, 0.5, 0.85));
            let steepness = 1.3 / (centre - shape.threshold);
            let term = |power: i32, value: f64| {
                let size = steepness.powi(power);
                Guess::linear(value * size, 0.3 * size, -100.0 * size, 100.0 * size)
            };
            let sharpness = |share: f64| Guess::linear(share / knee, 0.5 / knee, 0.0, 100.0 / knee);
            vec![
                scale,
                gate(centre),
                shift(either(1, 0.05, -0.1)),
                Guess::positive(0.8 * steepness, 0.01 * steepness, 100.0 * steepness),
                term(2, 0.0),
                term(3, either(2, 0.05, 0.3)),
                sharpness(either(3, 0.4, 0.9)),
                sharpness(either(3, 0.3, 0.05)),
                slope,
            ]
        }
        Kind::Neural => networks::current_guesses(shape),
        Kind::SimulatedHemt => unreachable!("`Options::check` refuses it"),
    }
}
