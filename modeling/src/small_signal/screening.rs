//! Checks the input before it is fitted, and leaves out what cannot be right.

use super::{BiasPoint, ExtractionError, Options, Z0, closed_form, transmission};
use crate::statistics::median;
use crate::wording::list;
use rf::units::format;
use std::collections::BTreeMap;

/// Eight elements need a margin over eight real numbers a frequency.
pub(super) const FEWEST_FREQUENCIES: usize = 5;

/// Instruments mark a missing value with a huge one, such as 9.91e37.
const NO_READING: f64 = 1e9;

/// A cold FET is passive; calibration errors explain a gain up to this.
const COLD_GAIN_LIMIT: f64 = 1.05;
/// A biased FET can reflect a little more than it receives.
const HOT_REFLECTION_LIMIT: f64 = 1.15;

/// Returns the biases and frequencies that are fit for use, and says what it left out.
pub(super) fn screen(
    mut points: Vec<BiasPoint>,
    options: &Options,
    warnings: &mut Vec<String>,
) -> Result<Vec<BiasPoint>, ExtractionError> {
    let invalid =
        |point: &BiasPoint, why: &str| ExtractionError::Invalid(format!("{}: {why}", point.label));
    for point in &mut points {
        if point.frequencies.len() != point.s.len() {
            return Err(invalid(point, "it has not one S matrix for each frequency"));
        }
        let has_current = point.vgs.is_nan() && point.id.is_some_and(f64::is_finite);
        if !((point.vgs.is_finite() || has_current) && point.vds.is_finite()) {
            return Err(invalid(point, "its bias is not a number"));
        }
        if !point.frequencies.is_sorted() {
            return Err(invalid(point, "its frequencies do not rise"));
        }
        if options.swap_ports {
            point.s.iter_mut().for_each(|s| *s = s.flipped());
        }
    }
    leave_out(&mut points, warnings, "vds is negative", |point| {
        point.vds < 0.0 && !point.is_cold()
    });
    let (lowest, highest) = (options.fmin.unwrap_or(0.0), options.fmax.unwrap_or(f64::INFINITY));
    // A limit typed as "5 GHz" must include a point that was stored as 5.0000000001 GHz.
    let band = lowest * (1.0 - 1e-9)..=highest * (1.0 + 1e-9);
    let mut holed = Vec::new();
    for point in &mut points {
        point.retain(|frequency, _| frequency > 0.0 && band.contains(&frequency));
        if point.s.len() < FEWEST_FREQUENCIES {
            return Err(ExtractionError::TooFewFrequencies {
                label: point.label.clone(),
                count: point.s.len(),
            });
        }
        if point.retain(|_, s| s.entries().iter().all(|s| s.l1_norm() < NO_READING)) > 0 {
            holed.push(point.label.clone());
        }
    }
    if !holed.is_empty() {
        warnings.push(format!(
            "frequencies whose S-parameters are not numbers are left out of {}",
            list(&holed)
        ));
    }
    drop_active_frequencies(&mut points, warnings);
    leave_out(&mut points, warnings, "too few usable frequencies remain", |point| {
        point.s.len() < FEWEST_FREQUENCIES
    });
    leave_out(
        &mut points,
        warnings,
        "an S-parameter is zero throughout, as if never measured",
        |point| (0..4).any(|k| point.s.iter().all(|s| s.entries()[k].norm_sqr() == 0.0)),
    );
    if points.is_empty() {
        return Err(ExtractionError::NoData(warnings.join("; ")));
    }
    // Noise has no direction.
    if !transmission::shows_a_device(&points) {
        return Ok(points);
    }
    leave_out(
        &mut points,
        warnings,
        "S21 and S12 are only noise, as if the contact was lost",
        transmission::is_open_circuit,
    );
    ground_floating_drains(&mut points, warnings);
    check_direction(&mut points, warnings)?;
    warn_of_oddities(&points, warnings);
    Ok(points)
}

/// The band that most biases have.
pub(super) fn usual_band(points: &[BiasPoint]) -> (f64, f64) {
    (
        median(points.iter().map(|point| point.band().0)),
        median(points.iter().map(|point| point.band().1)),
    )
}

/// An open channel that carries no current has no voltage across it, whatever a meter has read
/// on a drain that was left floating. Its S-parameters are then reciprocal too.
fn ground_floating_drains(points: &mut [BiasPoint], warnings: &mut Vec<String>) {
    let is_floating = |point: &&mut BiasPoint| {
        let (Some(id), false) = (point.id, point.is_cold()) else { return false };
        let imbalance = median(point.s.iter().map(|s| (s.m21 / s.m12 - 1.0).norm_sqr())).sqrt();
        let ohmic = |siemens: f64| siemens > 0.1 / Z0 && id.abs() < 0.01 * siemens * point.vds;
        imbalance < 0.25 && closed_form::channel_conductance(point).is_some_and(ohmic)
    };
    let mut labels = Vec::new();
    for point in points.iter_mut().filter(is_floating) {
        point.vds = 0.0;
        labels.push(point.label.clone());
    }
    if !labels.is_empty() {
        warnings.push(format!(
            "taken as cold states with a floating drain, because the channel is open and carries no current: {}",
            list(&labels)
        ));
    }
}

/// Signs of a wrong unit, a file cut short, or ports mixed up.
fn warn_of_oddities(points: &[BiasPoint], warnings: &mut Vec<String>) {
    let mut warn = |what: String, odd: &dyn Fn(&BiasPoint) -> bool| {
        let labels: Vec<String> =
            points.iter().filter(|point| odd(point)).map(|point| point.label.clone()).collect();
        warnings.extend((!labels.is_empty()).then(|| format!("{what}: {}", list(&labels))));
    };
    let top = usual_band(points).1;
    warn(format!("the band does not end near {}, as the others do", format(top, "Hz")), &|point| {
        !(0.8..1.25).contains(&(point.band().1 / top))
    });
    warn("the bias is too high for a FET, as if it were in millivolts".into(), &|point| {
        point.vgs.abs() > 50.0 || point.vds > 999.0
    });

    // Without gain, only the gate diode tells the ports apart: its resistance follows its current.
    let forward =
        points.iter().filter(|point| point.is_cold() && point.ig.is_some_and(|ig| ig > 1e-4));
    let by_current =
        |a: &&BiasPoint, b: &&BiasPoint| a.ig.unwrap_or(0.0).total_cmp(&b.ig.unwrap_or(0.0));
    if let (Some(least), Some(most)) =
        (forward.clone().min_by(by_current), forward.max_by(by_current))
    {
        let change = least.s[0].s_to_z(Z0) - most.s[0].s_to_z(Z0);
        if points.iter().all(BiasPoint::is_cold)
            && most.ig > least.ig.map(|ig| 2.0 * ig)
            && change.m22.re > 0.2 + 3.0 * change.m11.norm()
        {
            warnings.push("the ports look reversed: the resistance that follows the gate current is at port 2".into());
        }
    }
}

fn leave_out(
    points: &mut Vec<BiasPoint>,
    warnings: &mut Vec<String>,
    why: &str,
    bad: impl Fn(&BiasPoint) -> bool,
) {
    let labels: Vec<String> =
        points.extract_if(.., |point| bad(point)).map(|point| point.label).collect();
    if !labels.is_empty() {
        warnings.push(format!("left out because {why}: {}", list(&labels)));
    }
}

/// A frequency at which most biases show impossible gain is a fault of the calibration, and
/// spoils the others too. Cold states are the sharper test, where there are any.
fn drop_active_frequencies(points: &mut [BiasPoint], warnings: &mut Vec<String>) {
    let have_cold = points.iter().any(BiasPoint::is_cold);
    let mut votes: BTreeMap<u64, (usize, usize)> = BTreeMap::new();
    for point in points.iter().filter(|point| point.is_cold() == have_cold) {
        for (frequency, s) in point.frequencies.iter().zip(&point.s) {
            let impossible = match have_cold {
                true => s.largest_gain() > COLD_GAIN_LIMIT,
                false => s.m11.norm().max(s.m22.norm()) > HOT_REFLECTION_LIMIT,
            };
            let (against, all) = votes.entry(frequency.to_bits()).or_default();
            (*against, *all) = (*against + usize::from(impossible), *all + 1);
        }
    }
    let total = votes.len();
    votes.retain(|_, (against, all)| 2 * *against > *all);
    if votes.is_empty() {
        return;
    }
    let symptom =
        if have_cold { "the cold device is not passive" } else { "a reflection is far above 1" };
    if 2 * votes.len() > total {
        let count = votes.len();
        warnings.push(format!(
            "{symptom} at {count} of {total} frequencies: check the calibration, and that each bias belongs to its data"
        ));
        return;
    }
    let names: Vec<String> = votes.keys().map(|bits| format(f64::from_bits(*bits), "Hz")).collect();
    warnings.push(format!("left out of every bias because {symptom} there: {}", list(&names)));
    for point in points {
        point.retain(|frequency, _| !votes.contains_key(&frequency.to_bits()));
    }
}

fn check_direction(
    points: &mut Vec<BiasPoint>,
    warnings: &mut Vec<String>,
) -> Result<(), ExtractionError> {
    let forward = |point: &BiasPoint| {
        let low = &point.s[..point.s.len().div_ceil(4).min(16)];
        median(low.iter().map(|s| s.m21.norm_sqr() / s.m12.norm_sqr())).sqrt()
    };
    let reversed = |point: &BiasPoint| !point.is_cold() && forward(point) < 1.0 / 3.0;
    let backward = points.iter().filter(|point| reversed(point)).count();
    if backward > 0 && backward >= points.iter().filter(|point| forward(point) > 3.0).count() {
        return Err(ExtractionError::PortsReversed);
    }
    // Near pinch-off gm can cancel the feed-through, but never by this much.
    leave_out(points, warnings, "the ports look reversed", |point| {
        backward > 0 && forward(point) < 0.1
    });
    Ok(())
}
