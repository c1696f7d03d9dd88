//! What the heat does to the current, as unknowns of a fit.
//!
//! DC curves run through the temperatures that their points settle at, while gm and gds at RF
//! hold at one. The gap between the two shows what a watt does. Only data at several ambient
//! temperatures shows what a kelvin does, and with that the thermal resistance.

use super::shape::Shape;
use super::{IvPoint, Options};
use crate::fitting::search::{Guess, Search};
use crate::large_signal::{Model, Part, ROOM_TEMPERATURE};
use crate::statistics::{extent, largest};
use rf::units::format;

/// In kelvin, at the highest dissipation of the data, unless the thermal resistance is known.
const ASSUMED_RISE: f64 = 100.0;
/// In seconds. It merely lies between an RF period and a DC reading.
const ASSUMED_TIME: f64 = 1e-5;
/// Ambient temperatures within this many kelvin are taken as one.
const SAME_TEMPERATURE: f64 = 10.0;

/// The range of the points' ambient temperatures, if there are several.
pub(super) fn temperatures(points: &[IvPoint]) -> Option<(f64, f64)> {
    let range = extent(points.iter().filter_map(|point| point.celsius));
    range.filter(|(lowest, highest)| highest - lowest > SAME_TEMPERATURE)
}

/// Whether a fit of I/V curves alone can have heat, which they cannot tell from an output slope.
pub(super) fn shows_in_curves(points: &[IvPoint], options: &Options) -> bool {
    temperatures(points).is_some() || options.limit("Rth").is_some()
}

/// Gives `model` its temperatures, and returns the unknowns. There are none with `Rth` fixed at 0.
pub(super) fn start(
    model: &mut Model,
    points: &[IvPoint],
    shape: &Shape,
    options: &Options,
) -> Search {
    let limit = options.limit("Rth");
    model.coverage.celsius = temperatures(points);
    if limit.is_some_and(|limit| limit.upper == Some(0.0)) && model.coverage.celsius.is_none() {
        return Search(Vec::new());
    }
    let distance = |celsius: &f64| (celsius - ROOM_TEMPERATURE).abs();
    let known = points.iter().filter_map(|point| point.celsius);
    let nominal = known.min_by(|a, b| distance(a).total_cmp(&distance(b)));
    let nominal = nominal.unwrap_or(ROOM_TEMPERATURE);
    model.set_part(Part::Temperature, &[0.0, 0.0, 0.0, nominal, nominal]);

    let watts = largest(points.iter().map(|point| point.vds * point.id));
    let rth = limit.map_or(ASSUMED_RISE / watts, |limit| limit.admit(ASSUMED_RISE / watts));
    let (resistance, kelvin) = match model.coverage.celsius {
        Some(_) => (Guess::positive(rth, rth / 1e3, rth * 30.0), ASSUMED_RISE),
        None => (Guess::held(rth), rth * watts),
    };
    let per_kelvin =
        |scale: f64, most: f64| Guess::linear(0.0, scale / kelvin, -most / kelvin, most / kelvin);
    let span = shape.span();
    let guesses =
        [resistance, per_kelvin(0.1, 0.8), per_kelvin(0.02 * span, span), per_kelvin(0.15, 0.8)];
    let parameters = options.kind.parameters_of(Part::Heat)[..1].iter();
    let parameters = parameters.chain(options.kind.parameters_of(Part::Temperature));
    // A bound on a resistance that is held only moves the assumption.
    let is_used = |name: &str| name != "Rth" || model.coverage.celsius.is_some();
    let limits = options.limits.iter().filter(|limit| is_used(&limit.name));
    Search::of(parameters, &guesses, &Vec::from_iter(limits.cloned()))
}

/// Whether heat must stay in the model even if the fit is as good without it.
pub(super) fn is_wanted(model: &Model, options: &Options) -> bool {
    let parts = [Part::Heat, Part::Temperature].map(|part| options.kind.parameters_of(part));
    let is_limited = parts.concat().iter().any(|parameter| options.limit(parameter.name).is_some());
    is_limited || model.coverage.celsius.is_some()
}

/// Sets the heat capacity, and says what is only assumed.
pub(super) fn finish(model: &mut Model, options: &Options) -> Option<String> {
    let [rth, ..] = model.array::<3>(Part::Heat);
    if rth == 0.0 {
        return None;
    }
    let given = |name| options.limit(name)?.fixed_value();
    let cth =
        options.limit("Cth").map_or(ASSUMED_TIME / rth, |limit| limit.admit(ASSUMED_TIME / rth));
    model.set_part(Part::Heat, &[rth, cth, 0.0]);
    let resistance = (given("Rth").is_none() && model.coverage.celsius.is_none())
        .then(|| format!("Rth = {}", format(rth, "K/W")));
    let time = given("Cth")
        .is_none()
        .then(|| format!("a thermal time constant of {}", format(rth * cth, "s")));
    let assumed: Vec<String> = resistance.into_iter().chain(time).collect();
    (!assumed.is_empty()).then(|| format!(
        "the self-heating assumes {}: steady currents and powers do not depend on that, but temperatures and envelopes do; `extract thermal --into` measures it",
        assumed.join(" and ")
    ))
}
