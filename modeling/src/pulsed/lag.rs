//! `pulsed-iv`: how curves from several quiescent points differ.

use super::{PulsedPoint, circuits_of, proof};
use crate::extraction::{Extraction, TableBuilder};
use crate::model_fit::FitError;
use crate::model_fit::verdict::bias_name;
use crate::signal::{CurrentSignal, NO_CURRENT, Signal, Trend};
use crate::small_signal::{self, BiasPoint};
use crate::statistics::largest;

/// A curve whose peak is less than so many times its noise has no knee to compare.
const LEAST_PEAK_OVER_NOISE: f64 = 10.0;

/// The curves from one quiescent point, and the figures of the highest.
struct Family<'a> {
    quiescent: (f64, f64),
    points: Vec<&'a PulsedPoint>,
    /// (vds, id) at the gate voltage of comparison, from the origin up.
    top: Vec<(f64, f64)>,
}

impl Family<'_> {
    fn peak(&self) -> f64 {
        largest(self.top.iter().map(|(_, id)| *id))
    }

    /// A current that the gate does not move is a leak or an offset, and counts as none.
    fn signal(&self) -> Signal {
        let found =
            CurrentSignal::of(&Vec::from_iter(self.points.iter().map(|point| point.on_grid())));
        let is_faint = self.peak() > 0.0 && self.peak() < LEAST_PEAK_OVER_NOISE * found.noise;
        if is_faint || found.by_gate == Signal::Absent { Signal::Absent } else { found.any }
    }

    /// Where the current reaches this share of its peak.
    fn vds_at(&self, share: f64) -> f64 {
        let wanted = share * self.peak();
        let pair = self.top.windows(2).find(|pair| pair[1].1 >= wanted);
        pair.map_or(f64::NAN, |pair| {
            pair[0].0 + (pair[1].0 - pair[0].0) * (wanted - pair[0].1) / (pair[1].1 - pair[0].1)
        })
    }

    fn id_at(&self, vds: f64) -> f64 {
        let pair = self.top.windows(2).find(|pair| pair[1].0 >= vds);
        pair.map_or(f64::NAN, |pair| {
            pair[0].1 + (pair[1].1 - pair[0].1) * (vds - pair[0].0) / (pair[1].0 - pair[0].0)
        })
    }

    /// From the first point, if that is still in the linear region.
    fn on_resistance(&self) -> f64 {
        self.top
            .get(1)
            .filter(|(_, id)| (0.0..0.4 * self.peak()).contains(id))
            .map_or(f64::NAN, |(vds, id)| vds / id)
    }
}

/// Compares the curves at the highest gate voltage that all have.
///
/// The reference is the quiescent point nearest to (0, 0). Gate lag is the loss of current at its
/// knee when only the gate rests in pinch-off; drain lag is the further loss with the drain high.
/// With S-parameters, and extrinsic elements in `band` or `cold` states, the integrals of gm and gds
/// show how far each set is from iso-dynamic.
pub fn pulsed_iv(
    points: &[PulsedPoint],
    cold: &[BiasPoint],
    band: &small_signal::Options,
) -> Result<Extraction, FitError> {
    let mut families: Vec<Family> = Vec::new();
    for point in
        points.iter().filter(|point| point.measured.id.is_finite() && point.nominal.1 > 0.0)
    {
        match families.iter_mut().find(|family| family.quiescent == point.quiescent) {
            Some(family) => family.points.push(point),
            None => families.push(Family {
                quiescent: point.quiescent,
                points: vec![point],
                top: Vec::new(),
            }),
        }
    }
    let is_curve = |family: &Family, vgs: f64| {
        family.points.iter().filter(|point| point.nominal.0 == vgs).count() >= 3
    };
    let gates =
        families.first().into_iter().flat_map(|family| &family.points).map(|point| point.nominal.0);
    let vgs = largest(gates.filter(|vgs| families.iter().all(|family| is_curve(family, *vgs))));
    if vgs.is_nan() {
        return Err(FitError::TooFew(
            "no gate voltage has three drain voltages at every quiescent point".into(),
        ));
    }
    for family in &mut families {
        let top = family.points.iter().filter(|point| point.nominal.0 == vgs);
        family.top = [(0.0, 0.0)]
            .into_iter()
            .chain(top.map(|point| (point.measured.vds, point.measured.id)))
            .collect();
        family.top.sort_by(|a, b| a.0.total_cmp(&b.0));
    }
    // A limit may have cut one curve short, and its peak must not be compared with a whole one's.
    let reach = families
        .iter()
        .map(|family| largest(family.top.iter().map(|(vds, _)| *vds)))
        .fold(f64::INFINITY, f64::min);
    for family in &mut families {
        let end = (reach, family.id_at(reach));
        family.top.retain(|(vds, _)| *vds < reach);
        family.top.push(end);
    }
    let mut result = Extraction::new("pulsed-iv");
    result.signal = leave_out_noise(&mut families, &mut result.warnings);
    if families.iter().any(|family| family.peak() <= 0.0) {
        return Err(FitError::Implausible(
            "no current flows into the drain: is its sign reversed, or the device not contacted?"
                .into(),
        ));
    }
    if families.iter().any(|family| family.vds_at(0.8) > 0.6 * reach) {
        result.warnings.push(format!("the curves end at {}, before they saturate: the knees are too low, and the lags are those of the linear region", rf::units::format(reach, "V")));
    }
    compare(&families, &mut result);
    result.set_parameter("vgs_compared", vgs, "V", f64::NAN);

    let rows: Vec<_> = families
        .iter()
        .enumerate()
        .flat_map(|(set, family)| family.points.iter().map(move |point| (set, *point)))
        .collect();
    let mut table = TableBuilder::new(&rows);
    table.column("set", "", |(set, _)| *set as f64);
    table.column("vgs", "V", |(_, point)| point.nominal.0);
    table.column("vds", "V", |(_, point)| point.measured.vds);
    table.column("id", "A", |(_, point)| point.measured.id);
    result.tables.insert("curves".into(), table.table);
    if result.signal == Signal::Absent {
        result.discard_figures(NO_CURRENT);
        return Ok(result);
    }

    let (mut sets, mut integrals) = (Vec::new(), Vec::new());
    for (set, family) in families.iter().enumerate() {
        let Some(circuits) = circuits_of(&family.points, cold, band)? else { continue };
        if circuits.result.signal == Signal::Absent {
            result.warnings.push(format!("set {set}: {}", small_signal::NO_TRANSMISSION));
        }
        integrals.extend(proof::integrate(set as f64, &family.points, &circuits));
        sets.push((set as f64, circuits));
    }
    if !sets.is_empty() {
        result.set_metrics(proof::disagreement(&integrals));
        result.tables.insert("intrinsic".into(), proof::joined_elements(&sets, "set", ""));
        result.tables.insert("proof".into(), proof::table(&integrals, "set", ""));
    }
    Ok(result)
}

/// Empties the top curve of each family that is only noise, which leaves its figures undetermined.
/// Returns what the families show together.
fn leave_out_noise(families: &mut [Family], warnings: &mut Vec<String>) -> Signal {
    let signals = Vec::from_iter(families.iter().map(Family::signal));
    // Curves that are too short to be judged alone may tell together. Their origin was not measured.
    let tops: Vec<Vec<f64>> = families
        .iter()
        .map(|family| family.top.iter().skip(1).map(|(_, id)| *id).collect())
        .collect();
    let together = if signals.contains(&Signal::Present) {
        Signal::Present
    } else if signals.iter().all(|signal| *signal == Signal::Absent) {
        Signal::Absent
    } else {
        Trend::of(&tops).signal()
    };
    for (family, signal) in families.iter_mut().zip(signals) {
        if signal == Signal::Absent || together == Signal::Absent {
            family.top.clear();
            let quiescent = bias_name(family.quiescent.0, family.quiescent.1);
            warnings.push(format!(
                "from the quiescent point {quiescent} the drain current is only noise, so the figures that need it are undetermined"
            ));
        }
    }
    together
}

fn compare(families: &[Family], result: &mut Extraction) {
    let by = |key: fn(&Family) -> f64| {
        families.iter().min_by(|a, b| key(a).total_cmp(&key(b))).unwrap_or(&families[0])
    };
    let reference = by(|family| family.quiescent.0.abs() + family.quiescent.1);
    let pinched = by(|family| 1e3 * family.quiescent.1 + family.quiescent.0);
    let stressed = by(|family| family.quiescent.0 - 1e3 * family.quiescent.1);
    let knee = reference.vds_at(0.8);
    let loss =
        |from: &Family, to: &Family| (from.id_at(knee) - to.id_at(knee)) / reference.id_at(knee);
    let has_gate_lag =
        pinched.quiescent.1 == reference.quiescent.1 && pinched.quiescent.0 < reference.quiescent.0;
    let has_drain_lag = stressed.quiescent.1 > reference.quiescent.1;
    for (name, value, unit, is_shown) in [
        ("gate_lag", loss(reference, pinched), "", has_gate_lag),
        (
            "drain_lag",
            loss(if has_gate_lag { pinched } else { reference }, stressed),
            "",
            has_drain_lag,
        ),
        ("knee_walkout", stressed.vds_at(0.8) - knee, "V", has_drain_lag),
        ("Ron_ratio", stressed.on_resistance() / reference.on_resistance(), "", has_drain_lag),
    ] {
        result.set_parameter(name, if is_shown { value } else { f64::NAN }, unit, f64::NAN);
    }
    for (is_shown, what, need) in [
        (has_gate_lag, "gate_lag", "quiescent points that differ in vgs alone"),
        (has_drain_lag, "drain_lag", "quiescent points that differ in vds"),
        (reference.on_resistance().is_finite(), "Ron", "a drain voltage well below the knee"),
    ] {
        result
            .warnings
            .extend((!is_shown).then(|| format!("{what} is undetermined: it needs {need}")));
    }
    let mut table = TableBuilder::new(families);
    table.column("vgs_quiescent", "V", |family| family.quiescent.0);
    table.column("vds_quiescent", "V", |family| family.quiescent.1);
    table.column("id_max", "A", Family::peak);
    table.column("knee", "V", |family| family.vds_at(0.8));
    table.column("Ron", "ohm", Family::on_resistance);
    table.column("slump", "", |family| loss(reference, family));
    result.tables.insert("quiescent".into(), table.table);
}
