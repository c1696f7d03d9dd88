//! `iv`: the current alone, from I/V curves.

use super::current::{CurrentFit, Target};
use super::shape::Shape;
use super::{FitError, ModelFit, Options, diodes, verdict};
use crate::Extraction;
use crate::dc_iv::DcPoint;
use crate::fitting::search::Sum;
use crate::fitting::uncertainty::Estimates;
use crate::large_signal::{Model, Part};
use crate::two_tone::TaylorPoint;

/// Fits the drain current, and the gate diodes if the data shows them. An unknown current is NaN.
///
/// The voltages are taken as they are, less the drops on any resistors that `options` fixes.
pub fn fit_iv(points: &[DcPoint], options: &Options) -> Result<ModelFit, FitError> {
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
    if count < 2 * free {
        let left_out: String = result.warnings.iter().map(|why| format!("; {why}")).collect();
        return Err(FitError::TooFew(format!(
            "{count} biases have a current at a vds above zero, and the {free} free parameters of {kind} need {}{left_out}",
            2 * free
        )));
    }
    let shape = match Shape::of(&usable) {
        Err(too_few @ FitError::TooFew(_)) => return Err(too_few),
        shape => signal.and(shape)?,
    };
    verdict::check_drops(&usable, &model)?;

    let targets = usable.iter().map(|point| Target::new(point, &model)).collect();
    let fit = CurrentFit::new(options, &shape, targets);
    let (mut found, shell) = (fit.solve(), model.clone());
    let residuals = |values: &[f64], sum: &mut Sum| {
        fit.add(&fit.targets, values, sum);
        options.add_taylor(&shell, values, fit.search.steps(values), fit.targets.len(), sum);
    };
    if !options.taylor.is_empty() {
        found = fit.search.descend(&found.values, 100, &residuals);
    }
    model.set_part(Part::Current, &found.values);
    let diodes = diodes::fit(&mut model, points, &options.limits);
    diodes::check_limits_were_used(&diodes, &options.limits)?;
    model.coverage = verdict::coverage(points, &[]);

    verdict::compare_currents(points, &model, &shape, &mut result);
    TaylorPoint::compare(&options.taylor, &model, &mut result);
    let mut estimates = Estimates::new(&fit.search, &found.values, &residuals);
    verdict::warn_of_reach(&usable, &shape, &fit, &model, &mut estimates, &mut result.warnings);
    verdict::warn_of_convergence(&found, &mut result.warnings);
    estimates.report(&mut result);
    diodes.iter().for_each(|estimates| estimates.report(&mut result));
    for (name, value, unit) in held {
        result.set_parameter(name, value, unit, f64::NAN);
    }
    Ok(ModelFit { result, model, s_errors: Vec::new() })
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
