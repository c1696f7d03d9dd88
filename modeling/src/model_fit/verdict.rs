//! What both fits say of their data before they start, and of their current when they end.

use super::current::CurrentFit;
use super::regions::CONDUCTING;
use super::shape::{SAME_VOLTAGE, Shape, levels};
use super::surface::inner_voltages;
use super::{FitError, IvPoint};
use crate::extraction::{Extraction, TableBuilder};
use crate::fitting::search::Found;
use crate::fitting::uncertainty::Estimates;
use crate::large_signal::{Coverage, Kind, Model, Parameter, Part};
use crate::signal::{CurrentSignal, NO_CURRENT, NoSignal, Signal};
use crate::small_signal::BiasPoint;
use crate::statistics::{extent, largest, median, rms};
use crate::wording::list;
use rayon::prelude::*;
use rf::units::format;

/// Above this RMS error, as a share of the peak, the equations do not describe the current.
const POOR_FIT: f64 = 0.03;

pub(crate) fn bias_name(vgs: f64, vds: f64) -> String {
    format!("({}, {})", format(vgs, "V"), format(vds, "V"))
}

/// Refuses a current that is only noise, on behalf of a `method` that would fit `parameters`.
pub(crate) fn require_signal(
    points: &[IvPoint],
    method: &'static str,
    parameters: impl IntoIterator<Item = &'static Parameter>,
) -> Result<(), FitError> {
    if CurrentSignal::of(&Vec::from_iter(points.iter().map(|point| point.dc))).any == Signal::Absent
    {
        return Err(NoSignal::error(method, parameters, NO_CURRENT));
    }
    Ok(())
}

/// The points that say something of the current. At vds = 0 it is zero in any case.
pub(crate) fn usable(
    points: &[IvPoint],
    warnings: &mut Vec<String>,
) -> Result<Vec<IvPoint>, FitError> {
    if let Some(index) = points.iter().position(|point| !(point.vgs + point.vds).is_finite()) {
        let need = "a large-signal model needs vgs and vds at every point";
        return Err(FitError::Implausible(format!(
            "a voltage of point {} is NaN or missing: {need}",
            index + 1
        )));
    }
    check_signs(points)?;
    let mut leave_out = |test: fn(&IvPoint) -> bool, why: &str| {
        let names: Vec<_> =
            points.iter().filter(|p| test(p)).map(|p| bias_name(p.vgs, p.vds)).collect();
        if !names.is_empty() {
            let (count, all) = (names.len(), points.len());
            warnings.push(format!(
                "{count} of {all} points are left out, as {why}: (vgs, vds) = {}",
                list(&names)
            ));
        }
    };
    leave_out(|point| !point.id.is_finite(), "their drain current is NaN or missing");
    leave_out(|point| point.vds < -SAME_VOLTAGE, "the equations do not hold for a negative vds");
    Ok(points.iter().copied().filter(is_usable).collect())
}

pub(super) fn is_usable(point: &IvPoint) -> bool {
    point.id.is_finite() && point.vds > SAME_VOLTAGE
}

fn check_signs(points: &[IvPoint]) -> Result<(), FitError> {
    let peak = largest(points.iter().map(|point| point.id.abs()));
    // With its sign, so that noise does not count.
    let at_zero =
        median(points.iter().filter(|point| point.vds.abs() <= SAME_VOLTAGE).map(|point| point.id))
            .abs();
    let widest = largest(points.iter().map(|point| point.vgs.abs()));
    let why = if 3 * points.iter().filter(|point| point.vds < -SAME_VOLTAGE).count()
        > 2 * points.len()
    {
        "most drain voltages are negative: gate and drain are swapped, or the FET is p-channel, which no model here is".into()
    } else if at_zero > 0.2 * peak && points.iter().any(|point| point.vgs != points[0].vgs) {
        "current flows at vds = 0: are gate and drain swapped?".into()
    } else if widest > 200.0 {
        format!("the gate voltages seem to be in mV: they reach {widest} V")
    } else if let Some(point) = points.iter().find(|point| point.ig > peak.max(0.5)) {
        format!("the gate current seems to be in mA: it reaches {}", format(point.ig, "A"))
    } else {
        return Ok(());
    };
    Err(FitError::Implausible(why))
}

/// How many different biases there are.
pub(crate) fn distinct(points: &[IvPoint]) -> usize {
    let place =
        |point: &IvPoint| [point.vgs, point.vds].map(|volts| (volts / SAME_VOLTAGE).round() as i64);
    points.iter().map(place).collect::<std::collections::HashSet<_>>().len()
}

/// The access resistors cannot drop more than the whole drain voltage.
pub(crate) fn check_drops(points: &[IvPoint], model: &Model) -> Result<(), FitError> {
    let is_impossible =
        |point: &&IvPoint| inner_voltages(point, model)[2] < -0.5 * point.vds - 0.05;
    points.iter().find(is_impossible).map_or(Ok(()), |point| {
        let (id, bias) = (format(point.id, "A"), bias_name(point.vgs, point.vds));
        Err(FitError::Implausible(format!(
            "at (vgs, vds) = {bias}, Rd and Rs would drop more than vds at {id}: the currents are in mA, or the resistors are too large"
        )))
    })
}

pub(crate) fn coverage(points: &[IvPoint], biases: &[&BiasPoint]) -> Coverage {
    let measured =
        || points.iter().filter(|point| point.id.is_finite() && point.vds >= -SAME_VOLTAGE);
    // Cold states alone say nothing of the current at their gate voltages, nor of the knee.
    let hot = || measured().filter(|point| point.vds > SAME_VOLTAGE);
    Coverage {
        vgs: extent(hot().map(|point| point.vgs)),
        vds: extent(
            if biases.is_empty() { measured().collect::<Vec<_>>() } else { hot().collect() }
                .iter()
                .map(|point| point.vds),
        ),
        frequency: extent(biases.iter().flat_map(|bias| <[f64; 2]>::from(bias.band()))),
        celsius: None,
    }
}

/// Adds the table `fit`, and the current's errors.
pub(crate) fn compare_currents(
    points: &[IvPoint],
    model: &Model,
    shape: &Shape,
    remedy: &str,
    result: &mut Extraction,
) {
    let solve = |point: &IvPoint| {
        let at = model
            .at_ambient(point.celsius)
            .operating_point(point.vgs, point.vds)
            .filter(|_| point.vds >= -SAME_VOLTAGE);
        (*point, at.map_or((f64::NAN, f64::NAN), |at| (at.id, at.ig)))
    };
    let rows: Vec<_> = points.par_iter().map(solve).collect();
    let mut table = TableBuilder::new(&rows);
    table.column("vgs", "V", |(point, _)| point.vgs);
    table.column("vds", "V", |(point, _)| point.vds);
    if model.coverage.celsius.is_some() {
        table.column("temperature", "degC", |(point, _)| point.celsius.unwrap_or(model.ambient()));
    }
    table.column("id", "A", |(point, _)| point.id);
    table.column("id_model", "A", |(_, (id, _))| *id);
    table.column("ig", "A", |(point, _)| point.ig);
    table.column(
        "ig_model",
        "A",
        |(_, (_, ig))| if model.has(Part::Diodes) { *ig } else { f64::NAN },
    );
    result.tables.insert("fit".into(), table.table);

    let unsolved =
        rows.iter().filter(|(point, (id, _))| id.is_nan() && point.vds >= -SAME_VOLTAGE).count();
    if unsolved > 0 {
        result.warnings.insert(0, format!("the model has no DC solution at {unsolved} of the points, which its errors leave out"));
    }
    let misses = || rows.iter().map(|(point, (id, _))| (id - point.id).abs() / shape.peak);
    let (error, worst) = (rms(misses()), largest(misses()));
    result.set_metrics([
        ("id_error", error),
        ("id_error_max", worst),
        ("id_peak", shape.peak),
        ("points", misses().filter(|miss| miss.is_finite()).count() as f64),
    ]);
    let farthest = misses().position(|miss| miss == worst).map(|row| rows[row].0);
    let place = farthest.map_or_else(String::new, |point| bias_name(point.vgs, point.vds));
    let is_outlier = worst > 10.0 * error.max(0.005);
    if error > POOR_FIT && !is_outlier {
        result.warnings.insert(0, format!(
            "poor fit: the current is off by {:.1} % of its peak, RMS, and most at (vgs, vds) = {place}; {remedy}",
            100.0 * error
        ));
    } else if is_outlier {
        result.warnings.push(format!(
            "the current at (vgs, vds) = {place} is off by {:.0} % of the peak: is that a bad point?",
            100.0 * worst
        ));
    }
}

/// Says where the model has no data to stand on.
pub(crate) fn warn_of_reach(
    points: &[IvPoint],
    shape: &Shape,
    fit: &CurrentFit,
    model: &Model,
    estimates: &mut Estimates,
    warnings: &mut Vec<String>,
) {
    let clipped: Vec<_> = points.iter().filter(|point| point.id > 0.999 * shape.peak).collect();
    if clipped.len() >= 6 && levels(clipped.iter().map(|point| point.vgs)) >= 2 {
        let (count, peak) = (clipped.len(), format(shape.peak, "A"));
        warnings.insert(0, format!("{count} points have the same current of {peak}: if that is a source's limit, remove them"));
    }
    let value = |name| model.get(name).unwrap_or(f64::NAN);
    let drive = |point: &IvPoint| {
        let [vgs, _, vds] = inner_voltages(point, model);
        vgs - value("VT0") - value("gamma") * (value("alphaT") * vds).tanh()
    };
    if value("VK") > 0.95 * largest(fit.currents.points.iter().map(drive)) {
        estimates.declare_open("VK");
    }
    let reversal = -model.get("lambda").or(model.get("Lambda")).map_or(f64::NAN, f64::recip);
    if (0.0..5.0 * shape.vds_max).contains(&reversal) {
        warnings.push(format!(
            "the modelled current falls with vds, as heat makes it do, and would reverse at {}",
            format(reversal, "V")
        ));
    }
    if shape.knee.is_none() {
        let lowest = format(-largest(points.iter().map(|point| -point.vds)), "V");
        warnings.push(format!(
            "the data has no knee region (its lowest vds above zero is {lowest}), so saturated power and efficiency are guesses; add I/V curves from vds = 0 up"
        ));
    }
    let conducts = points.iter().any(|point| point.vgs > 0.0 && point.ig > CONDUCTING * shape.peak);
    if shape.ends_steeply() && !conducts {
        warnings.push(format!(
            "the data does not reach the open channel (the current still rises steeply at vgs = {}), so saturated power is a guess; add I/V curves and biases through the knee at higher vgs, until the current levels off or the gate conducts",
            format(shape.vgs.1, "V")
        ));
    }
    if !shape.reaches_pinch_off() {
        warnings
            .push("the data does not reach pinch-off, so the threshold is an extrapolation".into());
    }
    if levels(points.iter().map(|point| point.vds)) < 3 {
        warnings.push(
            "the data has fewer than 3 drain voltages, so the model holds at those only".into(),
        );
    }
    if let Some(vgs) = fit.fences.stray_gate_voltage(model) {
        warnings.push(format!(
            "beyond the data the modelled current turns round, by vgs = {}: do not drive the gate so far",
            format(vgs, "V")
        ));
    }
}

/// A network's fit is cut off on purpose: the held-out points say how good it is.
pub(crate) fn warn_of_convergence(kind: Kind, found: &Found, warnings: &mut Vec<String>) {
    if !found.converged && kind != Kind::Neural {
        warnings.push("the fit did not converge, so a slightly better one may exist".into());
    }
}
