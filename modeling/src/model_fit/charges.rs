//! The charges, fitted to the capacitances of the equivalent circuit at each bias.

use super::shape::Shape;
use super::surface::{Sites, Surface, Unknowns};
use super::{IvPoint, Options, networks};
use crate::fitting::field::Wanted;
use crate::fitting::search::{Guess, Search, Sum};
use crate::large_signal::{Kind, Model, Part};
use crate::statistics::{extent, largest, median};

/// A capacitance that is off by more than this share of its usual size counts for less.
const CORNER: f64 = 0.3;

/// A bias, and its Cgs, Cgd and Cds.
pub(super) type Target = (IvPoint, [f64; 3]);

/// Gives `model` charges from which to fit the S-parameters, and returns their unknowns.
pub(super) fn start(
    model: &mut Model,
    targets: &[Target],
    shape: &Shape,
    options: &Options,
) -> Search {
    let kind = options.kind;
    let search =
        Search::new(kind, Part::Charges, &guesses(kind, shape, targets, 0), &options.limits);
    model.set_part(Part::Charges, &search.guesses());
    if kind == Kind::Neural {
        return search;
    }
    let start =
        |variant| guesses(kind, shape, targets, variant).iter().map(|guess| guess.value).collect();
    let (sizes, unknowns) = (sizes(targets), Unknowns::new(kind, search));
    let sites = Sites::new(&Vec::from_iter(targets.iter().map(|(point, _)| *point)), model);
    let surfaces = Surface::apparent_charges(kind);
    let residuals = |values: &[f64], sum: &mut Sum| {
        let trial = unknowns.trial(model, values);
        for (k, surface) in surfaces.iter().enumerate() {
            sum.add_field(&surface.slopes(&trial, &sites)[1], CORNER, |point, _| {
                Some(Wanted { value: targets[point].1[k], size: sizes[k] })
            });
        }
    };
    let found = unknowns.search.best_of(&(0..8).map(start).collect::<Vec<_>>(), &residuals);
    model.set_part(Part::Charges, &found.values);
    unknowns.search
}

/// The usual size of each capacitance. The floors stand in for one that was fitted as zero.
fn sizes(targets: &[Target]) -> [f64; 3] {
    let medians = [0, 1, 2].map(|k| median(targets.iter().map(|(_, measured)| measured[k])));
    medians.map(|own| own.max(0.01 * largest(medians)).max(1e-18))
}

/// Heights stay positive, so no capacitance goes negative, however far outside the data.
fn guesses(kind: Kind, shape: &Shape, targets: &[Target], variant: usize) -> Vec<Guess> {
    let either =
        |bit: usize, usual: f64, other: f64| if variant >> bit & 1 == 0 { usual } else { other };
    let sizes = sizes(targets);
    let range =
        |k: usize| extent(targets.iter().map(|(_, measured)| measured[k])).unwrap_or_default();
    let farads = |k: usize, value: f64| {
        Guess::linear(value, 0.5 * sizes[k], 0.0, 30.0 * sizes[k].max(range(k).1))
    };
    let rise = |k: usize| (range(k).1 - range(k).0).max(0.1 * sizes[k]);
    let (span, vds, threshold) = (shape.span(), shape.vds_max, shape.threshold);
    // A steepness keeps its sign, and is neither a straight line nor a jump within `width`.
    let steepness = |value: f64, width: f64| {
        let (least, most) = (0.1 * value.signum() / width, 30.0 * value.signum() / width);
        Guess::linear(value / width, 2.0 / width, least.min(most), least.max(most))
    };
    let centre = |value: f64, width: f64| {
        Guess::linear(value, 0.5 * width, value - 3.0 * width, value + 3.0 * width)
    };
    let offset = |value: f64| Guess::linear(value, 1.0 + value.abs() / 2.0, -100.0, 100.0);
    match kind {
        Kind::FagerPedro => vec![
            farads(0, 0.7 * range(0).0),
            farads(0, rise(0)),
            steepness(4.0, span),
            centre(threshold - either(0, 0.1, -0.1) * span, span),
            farads(0, 0.4 * rise(0)),
            steepness(1.5, span),
            centre(threshold + either(1, 1.0, 0.4) * span, span),
            farads(1, 0.9 * range(1).0),
            farads(1, 2.0 * rise(1)),
            steepness(-either(2, 3.0, 1.5), vds),
            centre(0.1 * vds, vds),
            farads(2, 0.9 * range(2).0),
            farads(2, 2.0 * rise(2)),
            steepness(-either(2, 1.0, 4.0), vds),
            centre(0.0, vds),
        ],
        Kind::Angelov => {
            let (turn_on, fall) = (either(0, 3.0, 1.2), either(1, 3.0, 1.2));
            vec![
                farads(0, 0.7 * range(0).0),
                farads(0, 0.4 * rise(0)),
                offset(-turn_on * threshold / span),
                steepness(turn_on, span),
                offset(either(2, 0.5, 0.0)),
                Guess::linear(0.3 / vds, 1.0 / vds, -30.0 / vds, 30.0 / vds),
                farads(1, 0.9 * range(1).0),
                farads(1, 0.7 * rise(1)),
                offset(0.3),
                steepness(fall, vds),
                offset(either(2, 0.5, 0.0)),
                Guess::linear(0.3 / vds, 1.0 / vds, -30.0 / vds, 30.0 / vds),
                farads(2, sizes[2]),
            ]
        }
        Kind::Neural => networks::charge_guesses(shape, sizes),
        Kind::SimulatedHemt => unreachable!("`Options::check` refuses it"),
    }
}
