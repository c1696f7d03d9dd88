//! The gate's current: its diodes, and for a network also its reverse leakage.

use super::shape::{SAME_VOLTAGE, Shape};
use super::surface::{Trial, Unknowns};
use super::{FitError, IvPoint, Limit};
use crate::fitting::search::{Guess, Search, Sum};
use crate::fitting::uncertainty::Estimates;
use crate::large_signal::{Kind, Model, Part};
use crate::small_signal::{BiasPoint, Intrinsic};
use crate::statistics::{largest, median, scattered, straight_line};
use std::f64::consts::TAU;

/// Less than this is taken for noise or leakage.
const LEAST_AMPERES: f64 = 1e-6;
const MOST_POINTS: usize = 24;
/// About the `nVt` of a Schottky gate.
const USUAL_VOLTS: f64 = 0.05;

/// Whether the gate conducts enough to matter beside its capacitance.
pub(super) fn hides_the_gate(bias: &BiasPoint, elements: &Intrinsic) -> bool {
    let susceptance = TAU * bias.band().1 * (elements.cgs + elements.cgd);
    bias.ig
        .is_some_and(|ig| ig > LEAST_AMPERES && ig / USUAL_VOLTS > (0.01 * susceptance).min(1e-3))
}

/// Sets the gate current of a model that has its resistors and its channel. `None` if the data
/// shows no diode and the user has not given one.
pub(super) fn fit(
    model: &mut Model,
    points: &[IvPoint],
    shape: &Shape,
    limits: &[Limit],
) -> Option<Estimates> {
    let known = points.iter().filter(|point| point.ig.is_finite() && point.vds > -0.01);
    let points: Vec<&IvPoint> = known.collect();
    fit_leakage(model, &points, limits);
    // Leakage dominates at the foot of the curve, and the top is what limits a driven gate.
    let least = LEAST_AMPERES.max(0.01 * largest(points.iter().map(|point| point.ig)));
    let curve = forward_curve(&points, least);
    let (intercept, slope) = straight_line(&curve);
    let shows_diode = curve.len() >= 2 && slope > 1.0;
    let (saturation, volts) =
        if shows_diode { (intercept.exp() / 2.0, slope.recip()) } else { (1e-12, USUAL_VOLTS) };
    let guesses = [Guess::positive(saturation, 1e-25, 1e-3), Guess::positive(volts, 0.003, 1.0)];
    let mut search = Search::new(model.kind(), Part::Diodes, &guesses, limits);
    if !shows_diode && !search.0.iter().all(|unknown| unknown.is_fixed()) {
        return None;
    }
    // Decades of saturation current are ordinary, so it is not drawn to its guess.
    search.0[0].is_drawn = false;

    // Under a drain bias the current is less. That it is next to nothing is information too.
    let onset = curve.first().map_or(f64::INFINITY, |(vgs, _)| vgs - SAME_VOLTAGE);
    let (cold, hot): (Vec<&IvPoint>, Vec<_>) = points
        .iter()
        .filter(|point| point.vgs >= onset)
        .partition(|point| point.vds < SAME_VOLTAGE);
    let (flowing, held_back): (Vec<&IvPoint>, Vec<_>) =
        hot.iter().partition(|point| point.ig > 0.3 * least);
    let mut access = Search(Vec::new());
    if !hot.is_empty() || limits.iter().any(|limit| limit.name.ends_with("access")) {
        let onset = shape.knee_or_guess().recip();
        let guesses = [
            Guess::linear(0.0, 0.3, -1.0, 20.0),
            Guess::positive(onset, onset / 10.0, onset * 10.0),
        ];
        access = Search::new(model.kind(), Part::Gate, &guesses, limits);
    }
    let taken: Vec<&IvPoint> = [cold, flowing, held_back]
        .iter()
        .flat_map(|group| scattered(group.len(), MOST_POINTS).map(|k| group[k]))
        .collect();

    let is_first = !model.has(Part::Diodes);
    let unknowns = Unknowns::new(model.kind(), Search::joined([&search, &access]));
    if is_first {
        *model = unknowns.trial(model, &unknowns.search.guesses()).model;
    }
    // The resistors make the current implicit, and three parameters are cheap to difference.
    let add = |trial: &Trial, sum: &mut Sum| {
        let misses = |values: &[f64]| -> Vec<f64> {
            let model = unknowns.trial(&trial.model, values).model;
            let miss = |point: &&IvPoint| {
                let at = model.at_ambient(point.celsius).operating_point(point.vgs, point.vds)?;
                Some((at.ig / least).asinh() - (point.ig / least).asinh())
            };
            taken.iter().map(|point| miss(point).unwrap_or(f64::NAN)).collect()
        };
        let values = unknowns.values_in(&trial.model);
        sum.add_differenced(&values, &unknowns.search.steps(&values), misses);
    };
    unknowns.descend(model, 100, &add);
    // `Vaccess` and `Kaccess` only draw one curve together, and say little by themselves.
    Some(unknowns.estimates(model, &add).only(|parameter| !parameter.name.ends_with("access")))
}

/// The logarithm of the largest current at each gate voltage where it is above `least`. The
/// largest is that at the lowest vds, which holds it back least.
fn forward_curve(points: &[&IvPoint], least: f64) -> Vec<(f64, f64)> {
    let mut forward: Vec<&IvPoint> =
        points.iter().copied().filter(|point| point.vgs > 0.1 && point.ig > least).collect();
    forward.sort_by(|a, b| a.vgs.total_cmp(&b.vgs));
    let mut curve: Vec<(f64, f64)> = Vec::new();
    for level in forward.chunk_by(|a, b| b.vgs - a.vgs <= SAME_VOLTAGE) {
        let most = largest(level.iter().map(|point| point.ig)).ln();
        // A lab leaves out the points that would pass its limit, which are those at low vds.
        if curve.last().is_none_or(|(_, before)| most > *before) {
            curve.push((level[0].vgs, most));
        }
    }
    curve
}

/// Sets the two terms of a network's leakage, from the points at which both diodes are reversed.
/// The other families have them only if the user fixes them.
fn fit_leakage(model: &mut Model, points: &[&IvPoint], limits: &[Limit]) {
    let rows: Vec<[f64; 3]> = points
        .iter()
        .filter(|point| point.vgs < 0.0 && point.ig < LEAST_AMPERES)
        .map(|point| {
            let (vgs, vgd) = (point.vgs, point.vgs - point.vds);
            [vgs + vgd, vgs.powi(3) + vgd.powi(3), point.ig]
        })
        .collect();
    let usual = -median(rows.iter().map(|[.., ig]| *ig));
    let flows = rows.iter().filter(|[.., ig]| *ig < 0.0).count() * 5 > rows.len() * 4;
    let is_fitted = model.kind() == Kind::Neural && rows.len() >= 6 && flows;
    let guesses = [0, 1].map(|term| match usual / -median(rows.iter().map(|row| row[term])) {
        size if is_fitted => Guess::linear(size / 2.0, size, 0.0, 100.0 * size),
        _ => Guess::held(0.0),
    });
    let parameters = &model.kind().parameters_of(Part::Gate)[2..];
    let unknowns = Unknowns::new(model.kind(), Search::of(parameters, &guesses, limits));
    let add = |trial: &Trial, sum: &mut Sum| {
        let terms = &trial.model.part(Part::Gate)[2..];
        for [linear, cubic, ig] in rows.iter().filter(|_| is_fitted) {
            let size = usual + ig.abs();
            sum.add(
                (terms[0] * linear + terms[1] * cubic - ig) / size,
                &[linear / size, cubic / size],
            );
            sum.end_group();
        }
    };
    unknowns.descend(model, 30, &add);
}

/// A limit on a diode that was left out must not pass in silence.
pub(super) fn check_limits_were_used(
    found: &Option<Estimates>,
    limits: &[Limit],
) -> Result<(), FitError> {
    let names = ["Isat", "nVt", "Vaccess", "Kaccess"];
    match found.is_none() && limits.iter().any(|limit| names.contains(&&limit.name[..])) {
        true => Err(FitError::Invalid(
            "the data has no forward gate current: fix both Isat and nVt, or neither".into(),
        )),
        false => Ok(()),
    }
}
