//! Data-sheet figures read off a family of DC output curves. No model is fitted.

use crate::extraction::{Extraction, TableBuilder};
use crate::statistics::largest;

/// Voltages closer than this belong to one curve.
const SAME_VOLTAGE: f64 = 1e-6;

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

/// The chord between two neighbouring points.
struct Chord {
    middle: DcPoint,
    slope: f64,
}

/// Reads off the peak current and transconductance, the threshold and the on-resistance.
pub fn extract(points: &[DcPoint]) -> Extraction {
    let mut result = Extraction::new("dc-iv");
    let steepest = |chords: Vec<Chord>| {
        chords.into_iter().filter(|c| c.slope > 0.0).max_by(|a, b| a.slope.total_cmp(&b.slope))
    };
    let transfer = steepest(chords(points, |p| p.vgs, |p| p.vds));
    let output = chords(points, |p| p.vds, |p| p.vgs);
    let first_step = output.iter().map(|c| c.middle.vds).fold(f64::INFINITY, f64::min);
    let from_origin = points.iter().any(|p| p.vds.abs() < SAME_VOLTAGE);
    let linear = output.into_iter().filter(|c| from_origin && c.middle.vds <= first_step);

    let gm_max = transfer.as_ref().map_or(f64::NAN, |chord| chord.slope);
    let threshold = transfer.map_or(f64::NAN, |c| c.middle.vgs - c.middle.id / c.slope);
    let on_resistance = steepest(linear.collect()).map_or(f64::NAN, |chord| chord.slope.recip());
    for (name, value, unit, needs) in [
        ("Id_max", largest(points.iter().map(|p| p.id)), "A", "a measured point"),
        ("gm_max", gm_max, "S", "a current that rises between two gate voltages"),
        ("Vth", threshold, "V", "a current that rises between two gate voltages"),
        ("Ron", on_resistance, "ohm", "a curve that rises from vds = 0"),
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
    result
}

fn chords(points: &[DcPoint], swept: fn(&DcPoint) -> f64, held: fn(&DcPoint) -> f64) -> Vec<Chord> {
    let mut sorted = points.to_vec();
    sorted.sort_by(|a, b| held(a).total_cmp(&held(b)).then(swept(a).total_cmp(&swept(b))));
    let chord = |pair: &[DcPoint]| {
        let (a, b) = (&pair[0], &pair[1]);
        let run = swept(b) - swept(a);
        let mean = |part: fn(&DcPoint) -> f64| (part(a) + part(b)) / 2.0;
        let middle = DcPoint {
            vgs: mean(|p| p.vgs),
            vds: mean(|p| p.vds),
            ig: mean(|p| p.ig),
            id: mean(|p| p.id),
        };
        (held(b) - held(a) < SAME_VOLTAGE && run > SAME_VOLTAGE)
            .then(|| Chord { middle, slope: (b.id - a.id) / run })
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
        let result = extract(&family(&[2.0, 10.0]));
        assert!(result.parameters["Ron"].value.is_nan());
        assert!(result.warnings[0].starts_with("Ron is undetermined"));
    }
}
