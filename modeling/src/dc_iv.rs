//! Data-sheet figures read off a family of DC output curves. No model is fitted.

use crate::extraction::{Extraction, TableBuilder};
use crate::signal::{CurrentSignal, NO_CURRENT, Signal};
use crate::statistics::largest;

/// Voltages closer than this belong to one curve.
const SAME_VOLTAGE: f64 = 1e-6;
/// A slope needs a step of the current of so many times the noise: 5 σ of a difference.
const LEAST_RISE_OVER_NOISE: f64 = 7.0;

/// One point of the family, in volts and amperes.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct DcPoint {
    /// Gate voltage.
    pub vgs: f64,
    /// Drain voltage.
    pub vds: f64,
    /// Gate current.
    pub ig: f64,
    /// Drain current.
    pub id: f64,
}

/// The chord between two neighbouring points of a curve.
#[derive(Clone, Copy)]
struct Chord {
    from: DcPoint,
    to: DcPoint,
    slope: f64,
}

impl Chord {
    fn rise(&self) -> f64 {
        self.to.id - self.from.id
    }
}

/// Reads off the peak current and transconductance, the threshold and the on-resistance.
pub fn extract(points: &[DcPoint]) -> Extraction {
    let mut result = Extraction::new("dc-iv");
    let signal = CurrentSignal::of(points);
    // A noise that is not known excludes no chord.
    let least_rise = (LEAST_RISE_OVER_NOISE * signal.noise).max(0.0);
    let transfer = chords(points, |p| p.vgs, |p| p.vds);
    let output = chords(points, |p| p.vds, |p| p.vgs);
    let id_max = largest(points.iter().map(|p| p.id));
    let steepest = transfer
        .iter()
        .max_by(|a, b| a.slope.total_cmp(&b.slope))
        .filter(|chord| signal.by_gate != Signal::Absent && chord.rise() > least_rise);
    let gm_max = steepest.map_or(f64::NAN, |chord| chord.slope);
    let turns_off =
        |chord: &&Chord| points.iter().any(|p| p.vds == chord.to.vds && p.id < chord.to.id / 2.0);
    let threshold = steepest.filter(turns_off).map_or(f64::NAN, |c| c.to.vgs - c.to.id / c.slope);
    let on_resistance = on_resistance(&output, least_rise);
    for (name, value, unit, needs) in [
        ("Id_max", id_max, "A", "a measured point"),
        (
            "gm_max",
            gm_max,
            "S",
            "a current that rises clear of its noise between two gate voltages",
        ),
        ("Vth", threshold, "V", "gate voltages that reach down toward pinch-off"),
        ("Ron", on_resistance, "ohm", "two steps up from vds = 0 that lie on one straight line"),
    ] {
        result.set_parameter(name, value, unit, f64::NAN);
        if value.is_nan() {
            result.warnings.push(format!("{name} is undetermined: it needs {needs}"));
        }
    }
    let mut curves = TableBuilder::new(points);
    curves.column("vgs", "V", |p| p.vgs);
    curves.column("vds", "V", |p| p.vds);
    curves.column("ig", "A", |p| p.ig);
    curves.column("id", "A", |p| p.id);
    result.tables.insert("curves".into(), curves.table);
    result.metrics.insert("points".into(), points.len() as f64);
    result.signal = signal.any;
    if signal.any == Signal::Absent || id_max <= 0.0 {
        result.discard_figures(NO_CURRENT);
    }
    result
}

/// Reports the bias at which a wanted drain current was reached, if it was.
pub fn bias_found(point: Option<&DcPoint>) -> Extraction {
    let mut result = Extraction::new("bias-search");
    let values = point.map_or([f64::NAN; 4], |point| [point.vgs, point.vds, point.id, point.ig]);
    for ((name, unit), value) in
        [("Vgs", "V"), ("Vds", "V"), ("Id", "A"), ("Ig", "A")].into_iter().zip(values)
    {
        result.set_parameter(name, value, unit, f64::NAN);
    }
    if point.is_none() {
        result.signal = Signal::Uncertain;
        result.warnings.push("Vgs is undetermined: the drain current was not reached".into());
    }
    result
}

/// From the curve that starts steepest, if its first step is still in the linear region.
fn on_resistance(output: &[Chord], least_rise: f64) -> f64 {
    let starts = output
        .windows(2)
        .filter(|pair| pair[0].from.vds.abs() < SAME_VOLTAGE && pair[1].from == pair[0].to);
    match starts.max_by(|a, b| a[0].slope.total_cmp(&b[0].slope)) {
        Some([first, second]) if first.rise() > least_rise && second.slope > 0.8 * first.slope => {
            first.slope.recip()
        }
        _ => f64::NAN,
    }
}

fn chords(points: &[DcPoint], swept: fn(&DcPoint) -> f64, held: fn(&DcPoint) -> f64) -> Vec<Chord> {
    let mut sorted = points.to_vec();
    sorted.sort_by(|a, b| held(a).total_cmp(&held(b)).then(swept(a).total_cmp(&swept(b))));
    let chord = |pair: &[DcPoint]| {
        let (a, b) = (&pair[0], &pair[1]);
        let run = swept(b) - swept(a);
        (held(b) - held(a) < SAME_VOLTAGE && run > SAME_VOLTAGE).then(|| Chord {
            from: *a,
            to: *b,
            slope: (b.id - a.id) / run,
        })
    };
    sorted.windows(2).filter_map(chord).collect()
}

#[cfg(test)]
mod tests {
    use super::{DcPoint, extract};

    /// An ideal FET: 0.2 S above a threshold of -3 V, limited by 5 Ω.
    fn family(drain_voltages: &[f64]) -> Vec<DcPoint> {
        let point = |vgs: f64, vds: f64| DcPoint {
            vgs,
            vds,
            ig: 0.0,
            id: (0.2 * (vgs + 3.0)).clamp(0.0, vds / 5.0),
        };
        (-4..=0)
            .flat_map(|vgs| drain_voltages.iter().map(move |&vds| point(vgs.into(), vds)))
            .collect()
    }

    #[test]
    fn reads_the_figures_of_an_ideal_fet() {
        let result = extract(&family(&[0.0, 0.5, 2.0, 10.0]));
        for (name, wanted) in [("Id_max", 0.6), ("gm_max", 0.2), ("Vth", -3.0), ("Ron", 5.0)] {
            assert!((result.parameters[name].value - wanted).abs() < 1e-12, "{name}");
        }
    }

    #[test]
    fn without_the_linear_region_the_on_resistance_is_undetermined() {
        for drain_voltages in [[1.0, 2.0, 10.0], [0.0, 10.0, 20.0]] {
            let result = extract(&family(&drain_voltages));
            assert!(result.parameters["Ron"].value.is_nan());
            assert!(result.warnings[0].starts_with("Ron is undetermined"));
        }
    }

    #[test]
    fn noise_has_no_figures_and_a_gate_without_effect_no_threshold() {
        let mut random = fastrand::Rng::with_seed(1);
        let mut points = family(&[0.0, 1.0, 2.0, 3.0]);
        points.iter_mut().for_each(|point| point.id = 1e-5 * (random.f64() - 0.5));
        let result = extract(&points);
        assert!(
            ["gm_max", "Vth", "Ron"].iter().all(|name| result.parameters[*name].value.is_nan())
        );
        points.iter_mut().for_each(|point| point.id += point.vds);
        assert!(extract(&points).parameters["Vth"].value.is_nan());
    }
}
