//! `model`: a whole model from multi-bias S-parameters and currents, and how far it can be trusted.

use super::shape::Shape;
use super::stages::{self, Staged, dc_of};
use super::{FitError, ModelFit, Options, charges, diodes, joint, verdict};
use crate::dc_iv::DcPoint;
use crate::extraction::{Extraction, TableBuilder};
use crate::large_signal::{Linearized, Model, Part};
use crate::signal::{NoSignal, Signal};
use crate::small_signal::{self, BiasPoint, Extrinsic, Fit, FittedBias};
use crate::statistics::{largest, median};
use crate::two_tone::TaylorPoint;
use rayon::prelude::*;
use rf::units::format;

const FEWEST_BIASES: usize = 6;
/// Above this median `s_error`, the equations do not describe the device.
const POOR_FIT: f64 = 0.10;
/// A FET's peak current is between this many volts times its peak gm.
const DRIVES: (f64, f64) = (0.01, 60.0);

/// Fits every part. `curves` are further DC points, such as I/V curves through the knee.
///
/// `circuits`, which were extracted with `band`, give the extrinsic elements and the start. A
/// second model, made from every other hot bias alone, is judged on the rest.
pub fn fit_model(
    circuits: &Fit,
    curves: &[DcPoint],
    band: &small_signal::Options,
    options: &Options,
) -> Result<ModelFit, FitError> {
    options.check()?;
    let measured: Vec<&BiasPoint> = circuits.biases.iter().map(|bias| &bias.measured).collect();
    let own: Vec<DcPoint> = measured.iter().map(|bias| dc_of(bias)).collect();
    let key = |point: &DcPoint| [point.vgs, point.vds, point.id].map(f64::to_bits);
    let repeated: std::collections::HashSet<_> = own.iter().map(key).collect();
    let curves: Vec<DcPoint> =
        curves.iter().filter(|point| !repeated.contains(&key(point))).copied().collect();
    // A cold state needs no drain current.
    let listed =
        own.iter().zip(&measured).filter(|(point, bias)| point.id.is_finite() || !bias.is_cold());
    let points: Vec<DcPoint> =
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
    let (staged, held_out) = rayon::join(
        || stages::fit(circuits, &curves, &shape, options),
        || held_out_errors(circuits, &curves, band, options),
    );
    let Staged { mut model, current, found, mut estimates, diodes } = staged;
    diodes::check_limits_were_used(&diodes, &options.limits)?;
    model.coverage = verdict::coverage(&points, &measured);
    let s_errors: Vec<f64> = measured.par_iter().map(|bias| joint::s_error(&model, bias)).collect();

    compare_biases(circuits, &s_errors, &held_out, &model, &mut result);
    verdict::compare_currents(&points, &model, &shape, &mut result);
    TaylorPoint::compare(&options.taylor, &model, &mut result);
    verdict::warn_of_reach(&usable, &shape, &current, &model, &mut estimates, &mut result.warnings);
    verdict::warn_of_convergence(&found, &mut result.warnings);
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

fn check_amounts(circuits: &Fit, usable: &[DcPoint]) -> Result<(), FitError> {
    let all = hot(circuits).count();
    let with_current = hot(circuits).filter(|bias| dc_of(&bias.measured).id.is_finite()).count();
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

/// For each hot bias, its `s_error` in a model that has seen nothing of it; NaN for the others.
fn held_out_errors(
    circuits: &Fit,
    curves: &[DcPoint],
    band: &small_signal::Options,
    options: &Options,
) -> Vec<f64> {
    let biases = || circuits.biases.iter().map(|bias| &bias.measured).enumerate();
    let is_seen = |(index, bias): &(usize, &BiasPoint)| bias.is_cold() || index % 2 == 0;
    let model = || {
        // Screening has turned the ports round already.
        let band = small_signal::Options { swap_ports: false, ..band.clone() };
        let seen: Vec<BiasPoint> = biases().filter(is_seen).map(|(_, bias)| bias.clone()).collect();
        let points: Vec<DcPoint> = seen.iter().map(dc_of).chain(curves.iter().copied()).collect();
        let usable = verdict::usable(&points, &mut Vec::new()).ok()?;
        let circuits = equivalent_circuits(seen, &band, options).ok()?;
        check_amounts(&circuits, &usable).ok()?;
        Some(stages::fit(&circuits, curves, &Shape::of(&usable).ok()?, options).model)
    };
    let model = model();
    let error = |entry: (usize, &BiasPoint)| match &model {
        Some(model) if !is_seen(&entry) => joint::s_error(model, entry.1),
        _ => f64::NAN,
    };
    biases().map(error).collect()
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
        let BiasPoint { vgs, vds, .. } = biases[row].measured;
        let at = model.operating_point(vgs, vds)?;
        let Linearized { cgs, cgs_by_vds, cgd, cgd_by_vds, cds, gm, gds, dispersion, .. } =
            model.linearized(&at);
        let [cgs, cgd, cds] = charges::apparent([cgs, cgs_by_vds, cgd, cgd_by_vds, cds]);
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
    table.column("s_error_held_out", "", |row| held_out[*row]);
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
    if usual > POOR_FIT || usual.is_nan() {
        let remedy = if floor > usual / 2.0 { "a lower fmax" } else { "the other model" };
        result.warnings.insert(
            0,
            format!("poor fit: the median s_error is {:.1} %; try {remedy}", 100.0 * usual),
        );
    }
}

/// The values that the model holds, with the errors and the doubts of their own extraction.
fn report_extrinsic(circuits: &Fit, options: &Options, result: &mut Extraction) {
    for ((name, unit), value) in Extrinsic::ELEMENTS.into_iter().zip(circuits.extrinsic.values()) {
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
