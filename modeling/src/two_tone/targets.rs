//! A model's Taylor coefficients at its terminals, and measured ones as targets of a fit.

use super::TERMS;
use crate::extraction::{Extraction, TableBuilder};
use crate::large_signal::equations::{current, power_factor};
use crate::large_signal::{Model, Part};
use crate::statistics::{largest, rms};

/// Of the differences, in volts at the gate and at the drain.
const STEPS: [f64; 2] = [4e-3, 2e-2];

/// Measured coefficients at one bias.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct TaylorPoint {
    /// vgs and vds.
    pub volts: [f64; 2],
    /// In the order of [`TERMS`]; NaN where there is none.
    pub terms: [f64; 9],
}

impl TaylorPoint {
    /// The rows of a result's table `taylor`.
    pub fn all_of(result: &Extraction) -> Vec<Self> {
        let Some(table) = result.tables.get("taylor") else { return Vec::new() };
        let cell =
            |name: &str, row: usize| table.get(name).map_or(f64::NAN, |column| column.values[row]);
        (0..crate::row_count(table))
            .map(|row| Self {
                volts: [cell("vgs", row), cell("vds", row)],
                terms: TERMS.map(|(name, ..)| cell(name, row)),
            })
            .collect()
    }

    /// The model's misses, each as a share of its coefficient's peak.
    pub(crate) fn misses(points: &[Self], model: &Model) -> Vec<f64> {
        let peaks: [f64; 9] =
            std::array::from_fn(|term| largest(points.iter().map(|point| point.terms[term].abs())));
        let of_point = |point: &Self| {
            let (measured, modelled) = (point.terms, taylor_of(model, point.volts));
            (0..9)
                .filter(move |term| (measured[*term] / peaks[*term]).is_finite())
                .map(move |term| (modelled[term] - measured[term]) / peaks[term])
        };
        points.iter().flat_map(of_point).collect()
    }

    /// Adds the table `taylor`, with the model's values, and the metric `taylor_error`.
    pub(crate) fn compare(points: &[Self], model: &Model, result: &mut Extraction) {
        let rows: Vec<_> =
            points.iter().map(|point| (point, taylor_of(model, point.volts))).collect();
        let mut table = TableBuilder::new(&rows);
        ["vgs", "vds"]
            .into_iter()
            .enumerate()
            .for_each(|(k, name)| table.column(name, "V", |(point, _)| point.volts[k]));
        for (term, (name, _, unit)) in TERMS.into_iter().enumerate() {
            table.column(name, unit, |(point, _)| point.terms[term]);
            table.column(&format!("{name}_model"), unit, |(_, modelled)| modelled[term]);
        }
        if !points.is_empty() {
            result.tables.insert("taylor".into(), table.table);
            result.set_metrics([("taylor_error", rms(Self::misses(points, model)))]);
        }
    }
}

/// The root of i = `current`(i), by secants.
fn consistent(start: f64, current: impl Fn(f64) -> f64) -> f64 {
    let (mut before, mut here) =
        ((start, current(start) - start), start + 0.5 * (current(start) - start));
    for _ in 0..30 {
        let miss = current(here) - here;
        if miss == 0.0 || miss == before.1 {
            break;
        }
        (before, here) = ((here, miss), here - miss * (here - before.0) / (miss - before.1));
    }
    here
}

/// In the order of [`TERMS`], for tones too fast for traps and heat and too slow for the charges.
/// They include what `Rs` and `Rd` do, and take the gate to draw no current.
pub fn taylor_of(model: &Model, [vgs, vds]: [f64; 2]) -> [f64; 9] {
    let frozen = model
        .has_memory()
        .then(|| model.operating_point(vgs, vds))
        .flatten()
        .map(|at| model.frozen(&at.memory));
    let (model, outer) = (frozen.as_ref().unwrap_or(model), model.extrinsic());
    let channel = |[vgs, vds]: [f64; 2]| current(model.kind(), model.part(Part::Current), vgs, vds);
    let inside = |[vg, vd]: [f64; 2], id: f64| {
        [vgs + vg - id * outer.rs, vds + vd - id * (outer.rs + outer.rd)]
    };
    let idle = consistent(0.0, |id| channel(inside([0.0; 2], id)));
    let (means, shares) =
        (inside([0.0; 2], idle), [model.part(Part::Dispersion), model.part(Part::Corrections)]);
    let fast = |at: [f64; 2]| {
        let drives = [0, 1]
            .map(|k| at[k] + shares[k][0] * (at[0] - means[0]) + shares[k][1] * (at[1] - means[1]));
        channel(drives)
            * if shares[1][2] == 0.0 {
                1.0
            } else {
                power_factor(shares[1], at[1] * channel(at), means[1] * idle)
            }
    };
    let at = |g: f64, d: f64| {
        consistent(idle, |id| fast(inside([g * STEPS[0], d * STEPS[1]], id))) - idle
    };
    let [gate, drain] =
        [[1.0, 0.0], [0.0, 1.0]].map(|[g, d]| [-2.0, -1.0, 1.0, 2.0].map(|k| at(k * g, k * d)));
    let along = |[a, b, c, d]: [f64; 4]| {
        [
            (8.0 * (c - b) - (d - a)) / 12.0,
            (16.0 * (b + c) - (a + d)) / 24.0,
            (d - a - 2.0 * (c - b)) / 12.0,
        ]
    };
    let ([gm, gm2, gm3], [gd, gd2, gd3]) = (along(gate), along(drain));
    let [pp, pm, mp, mm] = [at(1.0, 1.0), at(1.0, -1.0), at(-1.0, 1.0), at(-1.0, -1.0)];
    let gm2d = (pp + mp - pm - mm) / 4.0 - (drain[2] - drain[1]) / 2.0;
    let gmd2 = (pp + pm - mp - mm) / 4.0 - (gate[2] - gate[1]) / 2.0;
    let per_step = [gm, gd, gm2, (pp - pm - mp + mm) / 4.0, gd2, gm3, gm2d, gmd2, gd3];
    std::array::from_fn(|term| {
        per_step[term] / (STEPS[0].powi(TERMS[term].1.0) * STEPS[1].powi(TERMS[term].1.1))
    })
}
