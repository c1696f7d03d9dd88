//! The gate diodes, fitted to the logarithm of forward gate current.

use super::shape::levels;
use super::{FitError, Limit};
use crate::dc_iv::DcPoint;
use crate::fitting::search::{Guess, Search, Sum};
use crate::fitting::uncertainty::Estimates;
use crate::large_signal::{Model, Part};
use crate::statistics::{largest, spread, straight_line};

/// Less than this is taken for noise or leakage.
const LEAST_AMPERES: f64 = 1e-6;
const MOST_POINTS: usize = 40;

/// Sets the diodes of a model that has its resistors and its channel. `None` if the data shows
/// no diode and the user has not given one.
pub(super) fn fit(model: &mut Model, points: &[DcPoint], limits: &[Limit]) -> Option<Estimates> {
    // Leakage dominates at the foot of the curve, and the top is what limits a driven gate.
    let least = LEAST_AMPERES.max(0.01 * largest(points.iter().map(|point| point.ig)));
    let forward: Vec<&DcPoint> = points
        .iter()
        .filter(|point| point.vgs > 0.1 && point.vds > -0.01 && point.ig > least)
        .collect();
    let forward: Vec<&DcPoint> = spread(forward.len(), MOST_POINTS).map(|k| forward[k]).collect();
    let (intercept, slope) =
        straight_line(&forward.iter().map(|point| (point.vgs, point.ig.ln())).collect::<Vec<_>>());
    let shows_diode = levels(forward.iter().map(|point| point.vgs)) >= 2 && slope > 1.0;
    let (saturation, volts) =
        if shows_diode { (intercept.exp() / 2.0, slope.recip()) } else { (1e-12, 0.05) };
    let guesses = [Guess::positive(saturation, 1e-25, 1e-3), Guess::positive(volts, 0.003, 1.0)];
    let mut search = Search::new(model.kind(), Part::Diodes, &guesses, limits);
    if !shows_diode && !search.0.iter().all(|unknown| unknown.is_fixed()) {
        return None;
    }
    // Decades of saturation current are ordinary, so it is not drawn to its guess.
    search.0[0].is_drawn = false;

    let misses = |values: &[f64]| -> Vec<f64> {
        let mut trial = model.clone();
        trial.set_part(Part::Diodes, values);
        let miss = |point: &&DcPoint| {
            Some((trial.operating_point(point.vgs, point.vds)?.ig / point.ig).max(1e-9).ln())
        };
        forward.iter().map(|point| miss(point).unwrap_or(f64::NAN)).collect()
    };
    // The resistors make the current implicit, and two parameters are cheap to difference.
    let residuals =
        |values: &[f64], sum: &mut Sum| sum.add_differenced(values, &search.steps(values), misses);
    let found = search.descend(&search.guesses(), 100, &residuals);
    let estimates = Estimates::new(&search, &found.values, &residuals);
    model.set_part(Part::Diodes, &found.values);
    Some(estimates)
}

/// A limit on a diode that was left out must not pass in silence.
pub(super) fn check_limits_were_used(
    found: &Option<Estimates>,
    limits: &[Limit],
) -> Result<(), FitError> {
    match found.is_none() && limits.iter().any(|limit| ["Isat", "nVt"].contains(&&limit.name[..])) {
        true => Err(FitError::Invalid(
            "the data has no forward gate current: fix both Isat and nVt, or neither".into(),
        )),
        false => Ok(()),
    }
}
