//! `iv`: the current alone, from I/V curves.

use super::current::CurrentFit;
use super::regions::{self, Judged};
use super::shape::Shape;
use super::surface::Trial;
use super::{FitError, IvPoint, ModelFit, Options, diodes, heat, verdict};
use crate::Extraction;
use crate::dc_iv::DcPoint;
use crate::fitting::search::{Found, Search, Sum};
use crate::fitting::uncertainty::Estimates;
use crate::large_signal::{Coverage, Kind, Model, Part};
use crate::two_tone::TaylorPoint;

/// The pull on a network's weights settles what the data leaves open, but not with less than this.
const FEWEST_FOR_NETWORK: usize = 40;

/// Fits the drain current, and the gate diodes if the data shows them. An unknown current is NaN.
///
/// The voltages are taken as they are, less the drops on any resistors that `options` fixes.
pub fn fit_iv(points: &[DcPoint], options: &Options) -> Result<ModelFit, FitError> {
    fit_iv_with_ambient(&IvPoint::all_of(points), options)
}

/// As [`fit_iv`]. From several ambient temperatures, the model also gets its self-heating.
pub fn fit_iv_with_ambient(points: &[IvPoint], options: &Options) -> Result<ModelFit, FitError> {
    options.check()?;
    let (mut result, mut model) = (Extraction::new("iv"), Model::neutral(options.kind));
    let held = hold_the_rest(&mut model, options)?;
    // Noise explains a wrong sign or shape, and so comes before them. A lack of points comes first of all.
    let signal = verdict::require_signal(points, "iv", options.kind.parameters_of(Part::Current));
    let usable = match verdict::usable(points, &mut result.warnings) {
        Ok(usable) => usable,
        Err(error) => return signal.and(Err(error)),
    };
    let parameters = options.kind.parameters_of(Part::Current).iter();
    let is_fixed = |name| options.limit(name).is_some_and(|limit| limit.fixed_value().is_some());
    let free = parameters.filter(|parameter| !is_fixed(parameter.name)).count();
    if points.is_empty() {
        return Err(FitError::TooFew(
            "no input has a drain current; Touchstone files need it in their bias table".into(),
        ));
    }
    let (count, kind) = (verdict::distinct(&usable), options.kind.name());
    let (needed, needs) = match options.kind {
        Kind::Neural => (FEWEST_FOR_NETWORK, format!("{kind} needs")),
        _ => (2 * free, format!("the {free} free parameters of {kind} need")),
    };
    if count < needed {
        let left_out: String = result.warnings.iter().map(|why| format!("; {why}")).collect();
        return Err(FitError::TooFew(format!(
            "{count} biases have a current at a vds above zero, and {needs} {needed}{left_out}"
        )));
    }
    let shape = match Shape::of(&usable) {
        Err(too_few @ FitError::TooFew(_)) => return Err(too_few),
        shape => signal.and(shape)?,
    };
    verdict::check_drops(&usable, &model)?;

    let ((mut model, fit, found, mut estimates), judged) = rayon::join(
        || fit_current(&model, &usable, &shape, options),
        || judge(&model, &usable, &shape, options),
    );
    let assumed = heat::finish(&mut model, options);
    let diodes = diodes::fit(&mut model, points, &shape, &options.limits);
    diodes::check_limits_were_used(&diodes, &options.limits)?;
    model.coverage = Coverage { celsius: model.coverage.celsius, ..verdict::coverage(points, &[]) };

    verdict::compare_currents(points, &model, &shape, options.remedy(), &mut result);
    regions::report(&judged, &shape, options.remedy(), &mut result);
    TaylorPoint::compare(&options.taylor, &model, &mut result);
    verdict::warn_of_reach(&usable, &shape, &fit, &model, &mut estimates, &mut result.warnings);
    verdict::warn_of_convergence(options.kind, &found, &mut result.warnings);
    result.warnings.extend(assumed);
    estimates.report(&mut result);
    diodes.iter().for_each(|estimates| estimates.report(&mut result));
    for (name, value, unit) in held {
        result.set_parameter(name, value, unit, f64::NAN);
    }
    Ok(ModelFit { result, model, s_errors: Vec::new() })
}

fn fit_current<'a>(
    shell: &Model,
    points: &[IvPoint],
    shape: &'a Shape,
    options: &Options,
) -> (Model, CurrentFit<'a>, Found, Estimates) {
    let mut shell = shell.clone();
    let heat = match heat::shows_in_curves(points, options) {
        true => heat::start(&mut shell, points, shape, options),
        false => Search(Vec::new()),
    };
    let fit = CurrentFit::new(&shell, shape, points, &[], &heat, options);
    let (mut model, mut found) = fit.solve();
    let add = |trial: &Trial, sum: &mut Sum| {
        fit.add(trial, sum);
        options.add_taylor(trial, fit.currents.points.len(), sum);
    };
    if !options.taylor.is_empty() {
        found = fit.unknowns.descend(&mut model, 100, &add);
    }
    let estimates = fit.unknowns.estimates(&model, &add);
    (model, fit, found, estimates)
}

/// The points that a second fit has not seen, with what its model says of them.
fn judge(shell: &Model, points: &[IvPoint], shape: &Shape, options: &Options) -> Vec<Judged> {
    let (seen, unseen) = regions::split(points);
    let model = fit_current(shell, &seen, shape, options).0;
    unseen.into_iter().map(|point| Judged::new(point, &model, f64::NAN)).collect()
}

/// Sets what the user has fixed of the parts that I/V curves cannot show.
fn hold_the_rest(
    model: &mut Model,
    options: &Options,
) -> Result<Vec<(&'static str, f64, &'static str)>, FitError> {
    let mut held = Vec::new();
    for part in [Part::Charges, Part::Delays, Part::Dispersion, Part::Parasitics] {
        for parameter in options.kind.parameters_of(part) {
            let Some(limit) = options.limit(parameter.name) else { continue };
            let stands_alone = matches!(part, Part::Delays | Part::Parasitics);
            let value = limit.fixed_value().filter(|_| stands_alone).ok_or_else(|| {
                let remedy = if stands_alone { ", or fix it" } else { "" };
                FitError::Invalid(format!(
                    "I/V curves say nothing of {}: fit a whole model{remedy}",
                    limit.name
                ))
            })?;
            model.set(parameter.name, value).map_err(|cause| FitError::Invalid(cause.0))?;
            held.push((parameter.name, value, parameter.unit));
        }
    }
    Ok(held)
}
