//! `thermal`: the droop of the current after a step to high power.

use super::trap_step::Fitted;
use super::{Record, Step};
use crate::extraction::{Extraction, TableBuilder};
use crate::model_fit::FitError;
use crate::statistics::{median, straight_line};

/// One record's figures. Heat lowers the current and so the heat, which speeds the droop up.
struct Droop<'a> {
    fitted: &'a Fitted<'a>,
    /// The current as it would be at the chuck's temperature.
    cold: f64,
    /// The rise in dissipation, once it has settled.
    watts: f64,
    /// The share of `cold` that each watt takes away.
    per_watt: f64,
    tau: f64,
    tau_stderr: f64,
}

impl<'a> Droop<'a> {
    fn of(fitted: &'a Fitted<'a>) -> Option<Self> {
        let (term, settled) =
            (fitted.decay.terms.first().filter(|term| term.amplitude > 0.0)?, fitted.decay.settled);
        let (before, cold) = (fitted.record.level(false), settled + term.amplitude);
        let after: Vec<f64> = fitted.record.side(true).map(|(_, point)| point.vds).collect();
        let [early, late] = [&after[..after.len() / 4], &after[after.len() - 3..]]
            .map(|volts| median(volts.iter().copied()));
        let idle = Some(before.vds * before.id).filter(|watts| watts.is_finite()).unwrap_or(0.0);
        let (first_watts, watts) = (early * cold - idle, late * settled - idle);
        let [tau, tau_stderr] =
            [term.tau, term.tau_stderr].map(|seconds| seconds * first_watts / watts);
        Some(Self { fitted, cold, watts, per_watt: term.amplitude / cold / watts, tau, tau_stderr })
    }
}

/// Fits one pole to each step up in power. `Rth` needs the same step at several temperatures of
/// the chuck, or else `by_kelvin`: the share by which the current changes for each kelvin.
pub fn thermal(records: &[Record], by_kelvin: Option<f64>) -> Result<Extraction, FitError> {
    let heats = |record: &&Record| matches!(record.step(), Some(Step::Gate(true)) | None);
    let (records, lags) = without_gate_lag(records);
    let all = Fitted::all(&records.iter().filter(heats).collect::<Vec<_>>(), 1)?;
    let droops: Vec<Droop> = all.iter().filter_map(Droop::of).collect();
    let mut result = Extraction::new("thermal");
    let mut table = TableBuilder::new(&droops);
    table.column("record", "", |droop| droop.fitted.record.number as f64);
    table.column("temperature", "°C", |droop| droop.fitted.record.celsius.unwrap_or(f64::NAN));
    table.column("id_cold", "A", |droop| droop.cold);
    table.column("power", "W", |droop| droop.watts);
    table.column("droop_per_watt", "1/W", |droop| droop.per_watt);
    table.column("tau", "s", |droop| droop.tau);
    table.column("tau_stderr", "s", |droop| droop.tau_stderr);
    result.tables.insert("steps".into(), table.table);
    Fitted::report(&all, &mut result);
    result.warnings.extend(lags);

    let usual = |figure: fn(&Droop) -> f64| median(droops.iter().map(figure));
    let (tau, per_watt) = (usual(|droop| droop.tau), usual(|droop| droop.per_watt));
    let rth = -per_watt / by_kelvin.unwrap_or_else(|| measured_coefficient(&droops));
    result.set_parameter("tau_th", tau, "s", usual(|droop| droop.tau_stderr));
    result.set_parameter("droop_per_watt", per_watt, "1/W", f64::NAN);
    result.set_parameter("Rth", if rth > 0.0 { rth } else { f64::NAN }, "K/W", f64::NAN);
    result.set_parameter("Cth", if rth > 0.0 { tau / rth } else { f64::NAN }, "J/K", f64::NAN);
    if droops.is_empty() {
        result.warnings.insert(
            0,
            "no current droops, so there is no sign of heating: step to a higher power".into(),
        );
    } else if rth.is_nan() || rth <= 0.0 {
        result.warnings.push("Rth and Cth are undetermined: they need the same step at two temperatures, or the current's temperature coefficient".into());
    }
    Fitted::judge(&all, &mut result);
    Ok(result)
}

/// The records, each step up of the gate from its largest current on: gate lag makes the current
/// rise before the heat lowers it. With a warning for each that was cut.
pub(super) fn without_gate_lag(records: &[Record]) -> (Vec<Record>, Vec<String>) {
    let (mut records, mut warnings) = (records.to_vec(), Vec::new());
    for record in records.iter_mut().filter(|record| record.step() == Some(Step::Gate(true))) {
        let Some(end) = record.response().ok().and_then(|response| end_of_lag(&response)) else {
            continue;
        };
        record.samples.retain(|(time, _)| *time < 0.0 || *time >= end);
        warnings.push(format!(
            "the current of record {} rises until {}, as with gate lag, so its droop is fitted from there",
            record.number,
            rf::units::format(end, "s")
        ));
    }
    (records, warnings)
}

/// When a current that clearly rises and then clearly falls is at its largest.
fn end_of_lag(response: &[(f64, f64)]) -> Option<f64> {
    const WINDOW: usize = 5;
    const FEWEST_LEFT: usize = 12;
    let levels = response.windows(WINDOW).map(|near| median(near.iter().map(|(_, id)| *id)));
    let levels: Vec<f64> = levels.collect();
    let bends = response.windows(3).map(|near| (near[0].1 - 2.0 * near[1].1 + near[2].1).abs());
    let (top, peak) = levels.iter().enumerate().max_by(|a, b| a.1.total_cmp(b.1))?;
    let clear = (5.0 * median(bends)).max(0.005 * peak);
    let turns = peak - levels[0] > clear && peak - levels[levels.len() - 1] > clear;
    let first = top + WINDOW / 2;
    (turns && response.len() - first >= FEWEST_LEFT).then_some(response[first].0)
}

/// From the cold currents of the records that repeat the first one's step at other temperatures.
fn measured_coefficient(droops: &[Droop]) -> f64 {
    let Some(first) = droops.first().map(|droop| droop.fitted.record.level(true)) else {
        return f64::NAN;
    };
    let is_alike = |droop: &&Droop| {
        let level = droop.fitted.record.level(true);
        ((level.vgs - first.vgs).abs() < 0.02 || level.vgs.is_nan())
            && (level.vds / first.vds - 1.0).abs() < 0.05
    };
    let points: Vec<(f64, f64)> = droops
        .iter()
        .filter(is_alike)
        .filter_map(|droop| Some((droop.fitted.record.celsius?, droop.cold)))
        .collect();
    match crate::statistics::extent(points.iter().map(|(celsius, _)| *celsius)) {
        Some((low, high)) if high - low > 5.0 => {
            straight_line(&points).1 / median(points.iter().map(|(_, cold)| *cold))
        }
        _ => f64::NAN,
    }
}
