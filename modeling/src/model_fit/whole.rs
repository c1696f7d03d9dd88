//! `model`: a whole model from multi-bias S-parameters and currents, and how far it can be trusted.

use super::regions::{self, Judged};
use super::shape::Shape;
use super::stages::{self, Staged};
use super::{FitError, IvPoint, ModelFit, Options, diodes, heat, joint, verdict};
use crate::dc_iv::DcPoint;
use crate::extraction::{Extraction, TableBuilder};
use crate::large_signal::{Coverage, Kind, Linearized, Model, Part};
use crate::signal::{NoSignal, Signal};
use crate::small_signal::{self, BiasPoint, Extrinsic, Fit, FittedBias};
use crate::statistics::{largest, median};
use crate::two_tone::TaylorPoint;
use rayon::prelude::*;
use rf::units::format;

const FEWEST_BIASES: usize = 6;
/// Above this median `s_error`, the equations do not describe the device.
const POOR_FIT: f64 = 0.05;
/// Nor do they above this one, if each bias's own circuit does several times better.
const DOUBTFUL_FIT: f64 = 0.02;
/// A FET's peak current is between this many volts times its peak gm.
const DRIVES: (f64, f64) = (0.01, 60.0);

/// Fits every part. `curves` are further DC points, such as I/V curves through the knee.
///
/// `circuits`, which were extracted with `band`, give the extrinsic elements and the start. A
/// second model, made from 70 % of the hot biases and of the curves, is judged on the rest.
pub fn fit_model(
    circuits: &Fit,
    curves: &[DcPoint],
    band: &small_signal::Options,
    options: &Options,
) -> Result<ModelFit, FitError> {
    fit_model_with_ambient(circuits, &IvPoint::all_of(curves), band, options)
}

/// As [`fit_model`]. From several ambient temperatures, the model follows the ambient too.
pub fn fit_model_with_ambient(
    circuits: &Fit,
    curves: &[IvPoint],
    band: &small_signal::Options,
    options: &Options,
) -> Result<ModelFit, FitError> {
    options.check()?;
    let measured: Vec<&BiasPoint> = circuits.biases.iter().map(|bias| &bias.measured).collect();
    let own: Vec<IvPoint> = measured.iter().map(|bias| IvPoint::of(bias)).collect();
    let key = |point: &IvPoint| [point.vgs, point.vds, point.id].map(f64::to_bits);
    let repeated: std::collections::HashSet<_> = own.iter().map(key).collect();
    let curves: Vec<IvPoint> =
        curves.iter().filter(|point| !repeated.contains(&key(point))).copied().collect();
    // A cold state needs no drain current.
    let listed =
        own.iter().zip(&measured).filter(|(point, bias)| point.id.is_finite() || !bias.is_cold());
    let points: Vec<IvPoint> =
        listed.map(|(point, _)| *point).chain(curves.iter().copied()).collect();

    let fitted_parts =
        [Part::Current, Part::Charges, Part::Delays, Part::Dispersion, Part::Parasitics];
    let parameters = fitted_parts.into_iter().flat_map(|part| options.kind.parameters_of(part));
    if circuits.result.signal == Signal::Absent {
        return Err(NoSignal::error("model", parameters, small_signal::NO_TRANSMISSION));
    }
    verdict::require_signal(&points, "model", parameters)?;

    let mut result = Extraction::new("model");
    let usable = verdict::usable(&points, &mut result.warnings)?;
    check_amounts(circuits, &usable)?;
    let shape = Shape::of(&usable)?;
    let (staged, (held_out, judged)) = rayon::join(
        || stages::fit(circuits, &curves, &band.given, &shape, options),
        || judge(circuits, &curves, band, options).unwrap_or_default(),
    );
    let Staged { mut model, current, found, mut estimates, diodes } = staged;
    diodes::check_limits_were_used(&diodes, &options.limits)?;
    let assumed = heat::finish(&mut model, options);
    let celsius = model.coverage.celsius;
    model.coverage = Coverage { celsius, ..verdict::coverage(&points, &measured) };
    let s_errors: Vec<f64> = measured.par_iter().map(|bias| joint::s_error(&model, bias)).collect();

    compare_biases(circuits, &s_errors, &held_out, &model, &mut result);
    warn_of_poor_fit(options, &mut result);
    warn_of_negative_output_resistance(&mut result);
    verdict::compare_currents(&points, &model, &shape, options.remedy(), &mut result);
    regions::report(&judged, &shape, options.remedy(), &mut result);
    TaylorPoint::compare(&options.taylor, &model, &mut result);
    verdict::warn_of_reach(&usable, &shape, &current, &model, &mut estimates, &mut result.warnings);
    verdict::warn_of_convergence(options.kind, &found, &mut result.warnings);
    result.warnings.extend(assumed);
    if let Some(share) = model.get("disp_gg").filter(|share| share.abs() > 0.2) {
        result.warnings.push(format!("gm at RF is {:.0} % of the DC curves' slope: check the currents' scale and the calibration", 100.0 * (1.0 + share)));
    }
    estimates.report(&mut result);
    match diodes {
        Some(estimates) => estimates.report(&mut result),
        None => result.warnings.push(
            "the data has no forward gate current, so the model has no gate diodes; if the gate is not insulated, fix Isat and nVt".into(),
        ),
    }
    report_extrinsic(circuits, options, &mut result);
    Ok(ModelFit { result, model, s_errors })
}

/// The small-signal extraction, within the limits of `options` on the extrinsic elements. One
/// that ends outside its bounds is held at the nearer.
pub fn equivalent_circuits(
    sweeps: Vec<BiasPoint>,
    band: &small_signal::Options,
    options: &Options,
) -> Result<Fit, FitError> {
    options.check()?;
    let limits = Extrinsic::ELEMENTS.map(|(name, _)| options.limit(name));
    let mut band = band.clone();
    for (given, limit) in band.given.iter_mut().zip(limits) {
        *given = limit.and_then(|limit| limit.fixed_value()).or(*given);
    }
    if limits.iter().flatten().all(|limit| limit.fixed_value().is_some()) {
        return Ok(small_signal::extract(sweeps, &band)?);
    }
    loop {
        let fit = small_signal::extract(sweeps.clone(), &band)?;
        let values = fit.extrinsic.values();
        let stray = (0..values.len()).find_map(|k| {
            Some((k, limits[k]?.admit(values[k])))
                .filter(|(_, admitted)| *admitted != values[k] && band.given[k] != Some(*admitted))
        });
        match stray {
            Some((k, admitted)) => band.given[k] = Some(admitted),
            None => return Ok(fit),
        }
    }
}

fn hot(circuits: &Fit) -> impl Iterator<Item = &FittedBias> {
    circuits.biases.iter().filter(|bias| !bias.measured.is_cold())
}

fn check_amounts(circuits: &Fit, usable: &[IvPoint]) -> Result<(), FitError> {
    let all = hot(circuits).count();
    let with_current =
        hot(circuits).filter(|bias| IvPoint::of(&bias.measured).id.is_finite()).count();
    if with_current < FEWEST_BIASES {
        let lack = match all - with_current {
            0 => String::new(),
            count => format!("; at {count} more the current is NaN or missing"),
        };
        return Err(FitError::TooFew(format!(
            "a model needs S-parameters and the drain current at {FEWEST_BIASES} biases with vds above zero, and the data has {with_current}{lack}"
        )));
    }
    let peak = largest(usable.iter().map(|point| point.id));
    let gm = largest(hot(circuits).filter_map(|bias| Some(bias.intrinsic()?.gm)));
    if !(DRIVES.0 * gm..=DRIVES.1 * gm).contains(&peak) {
        let fault = if peak > gm { "seem to be in mA" } else { "are too small for their unit" };
        let (peak, gm) = (format(peak, "A"), format(gm, "S"));
        return Err(FitError::Implausible(format!(
            "the drain currents {fault}: they reach {peak}, while the S-parameters give a gm of up to {gm}"
        )));
    }
    let mut model = Model::neutral(Default::default());
    model.set_part(Part::Parasitics, &circuits.extrinsic.values());
    verdict::check_drops(usable, &model)
}

/// Fits a second model to a part of the data. Returns the `s_error` of each bias that it has not
/// seen, with NaN for the others, and all the unseen points.
fn judge(
    circuits: &Fit,
    curves: &[IvPoint],
    band: &small_signal::Options,
    options: &Options,
) -> Option<(Vec<f64>, Vec<Judged>)> {
    let biases = || circuits.biases.iter().map(|bias| &bias.measured).enumerate();
    let is_seen =
        |(index, bias): &(usize, &BiasPoint)| bias.is_cold() || !regions::is_held_out(*index);
    // Screening has turned the ports round already.
    let band = small_signal::Options { swap_ports: false, ..band.clone() };
    let seen: Vec<BiasPoint> = biases().filter(is_seen).map(|(_, bias)| bias.clone()).collect();
    let (curves, unseen) = regions::split(curves);
    let points: Vec<IvPoint> = seen.iter().map(IvPoint::of).chain(curves.iter().copied()).collect();
    let usable = verdict::usable(&points, &mut Vec::new()).ok()?;
    let seen = equivalent_circuits(seen, &band, options).ok()?;
    check_amounts(&seen, &usable).ok()?;
    let model = stages::fit(&seen, &curves, &band.given, &Shape::of(&usable).ok()?, options).model;

    let error = |entry: (usize, &BiasPoint)| match is_seen(&entry) {
        true => f64::NAN,
        false => joint::s_error(&model, entry.1),
    };
    let errors: Vec<f64> = biases().map(error).collect();
    let of_biases = biases().filter(|entry| !is_seen(entry));
    let of_biases = of_biases.map(|(index, bias)| (IvPoint::of(bias), errors[index]));
    let of_curves = unseen.into_iter().filter(verdict::is_usable).map(|point| (point, f64::NAN));
    let judged = of_biases.chain(of_curves).map(|(point, error)| Judged::new(point, &model, error));
    let judged = judged.collect();
    Some((errors, judged))
}

/// Adds the table `biases`, and the errors of the S-parameters.
fn compare_biases(
    circuits: &Fit,
    s_errors: &[f64],
    held_out: &[f64],
    model: &Model,
    result: &mut Extraction,
) {
    let rows: Vec<usize> = (0..hot(circuits).count()).collect();
    let biases = &circuits.biases;
    let slopes = |row: usize| {
        let BiasPoint { vgs, vds, celsius, .. } = biases[row].measured;
        let model = model.at_ambient(celsius);
        let at = model.operating_point(vgs, vds)?;
        let Linearized { cgs, cgs_by_vds, cgd, cgd_by_vds, cds, gm, gds, dispersion, .. } =
            model.linearized(&at);
        // As an equivalent circuit without transcapacitances would find them.
        let shared = cgs_by_vds + cgd_by_vds;
        let [cgs, cgd, cds] = [cgs + shared, cgd - shared, cds + cgs_by_vds];
        Some([cgs, cgd, cds, gm * (1.0 + dispersion[0]), gds + gm * dispersion[1]])
    };
    let slopes: Vec<[f64; 5]> =
        rows.iter().map(|row| slopes(*row).unwrap_or([f64::NAN; 5])).collect();
    let mut table = TableBuilder::new(&rows);
    table.column("vgs", "V", |row| biases[*row].measured.vgs);
    table.column("vds", "V", |row| biases[*row].measured.vds);
    for (k, name) in ["Cgs", "Cgd", "Cds", "gm", "gds"].into_iter().enumerate() {
        let measured = &circuits.result.tables["intrinsic"][name];
        table.column(name, measured.unit, |row| measured.values[*row]);
        table.column(&format!("{name}_model"), measured.unit, |row| slopes[*row][k]);
    }
    table.column("s_error", "", |row| s_errors[*row]);
    table.column("s_error_held_out", "", |row| held_out.get(*row).copied().unwrap_or(f64::NAN));
    result.tables.insert("biases".into(), table.table);

    let (hot, cold) = s_errors.split_at(rows.len());
    let errors = <[f64]>::to_vec;
    let (usual, floor) = (median(errors(hot)), circuits.result.metrics["s_error_median"]);
    result.set_metrics([
        ("s_error_median", usual),
        ("s_error_max", largest(errors(hot))),
        ("s_error_median_held_out", median(held_out.iter().copied())),
        ("s_error_median_small_signal", floor),
        ("cold_s_error_max", largest(errors(cold))),
        ("hot_biases", hot.len() as f64),
    ]);
}

fn warn_of_poor_fit(options: &Options, result: &mut Extraction) {
    let [usual, floor] =
        ["s_error_median", "s_error_median_small_signal"].map(|name| result.metrics[name]);
    let is_rigid = options.kind != Kind::Neural && usual > DOUBTFUL_FIT.max(2.5 * floor);
    if usual > POOR_FIT || usual.is_nan() || is_rigid {
        let remedy = if floor > usual * 0.7 { "try a lower fmax" } else { options.remedy() };
        result.warnings.insert(0, format!(
            "poor fit: the median s_error is {:.1} %, where each bias's own circuit has {:.1} %; {remedy}",
            100.0 * usual, 100.0 * floor
        ));
    }
}

/// Such a model can oscillate in a simulator where the device does not.
fn warn_of_negative_output_resistance(result: &mut Extraction) {
    let column = |name: &str| &result.tables["biases"][name].values;
    let (measured, modelled) = (column("gds"), column("gds_model"));
    // In pinch-off, both are zero but for noise.
    let least = 0.05 * median(measured.iter().copied());
    let wrong: Vec<usize> =
        (0..measured.len()).filter(|k| modelled[*k] < -least && measured[*k] > 0.0).collect();
    if let Some(&worst) = wrong.iter().min_by(|a, b| modelled[**a].total_cmp(&modelled[**b])) {
        let warning = format!(
            "the model has a negative output resistance that the data lacks, at {} of {} biases: {} at (vgs, vds) = {}; it may oscillate there",
            wrong.len(),
            measured.len(),
            format(modelled[worst].recip(), "ohm"),
            verdict::bias_name(column("vgs")[worst], column("vds")[worst])
        );
        result.warnings.push(warning);
    }
}

/// The values that the model has held, with the errors and the doubts of their own extraction.
fn report_extrinsic(circuits: &Fit, options: &Options, result: &mut Extraction) {
    for ((name, unit), value) in Extrinsic::ELEMENTS.into_iter().zip(circuits.extrinsic.values()) {
        if result.parameters.contains_key(name) {
            continue;
        }
        result.set_parameter(name, value, unit.symbol(), circuits.result.parameters[name].stderr);
        let bounds = options.limit(name).filter(|limit| limit.fixed_value().is_none());
        if bounds.is_some_and(|limit| [limit.lower, limit.upper].contains(&Some(value))) {
            result.warnings.push(format!("{name} is at a bound"));
        }
    }
    // Single elements at single biases are no concern of the model.
    let doubts = circuits.result.warnings.iter().filter(|warning| {
        !small_signal::Intrinsic::ELEMENTS
            .iter()
            .any(|(name, _)| warning.starts_with(&format!("{name} is ")))
    });
    result.warnings.extend(doubts.map(|warning| format!("small-signal: {warning}")));
}
