//! S-parameters at many biases, as the target of a whole model.
//!
//! A bias's S-parameters depend on the model through twenty slopes and elements only. Its normal
//! equations are formed in those, and then carried over to the parameters.

use super::IvPoint;
use super::response::{Chunk, ELEMENTS, Held, INTRINSIC, normal_equations};
use super::surface::{Sites, Surface, Trial};
use crate::dc_iv::DcPoint;
use crate::fitting::field::{Field, softened};
use crate::fitting::search::Sum;
use crate::large_signal::{Kind, Model, Part};
use crate::numbers::{Lanes, WIDTH};
use crate::small_signal::wide::WideMatrix;
use crate::small_signal::{BiasPoint, Z0};
use std::f64::consts::TAU;

const FREQUENCIES: usize = 2 * WIDTH;

/// One over the RMS of each measured |Sij|: the weights that define `s_error`.
fn relative_weights(point: &BiasPoint) -> [f64; 4] {
    let power = |k: usize| point.s.iter().map(|s| s.entries()[k].norm_sqr()).sum::<f64>();
    [0, 1, 2, 3].map(|k| (power(k) / point.s.len() as f64).sqrt().max(1e-12).recip())
}

pub(super) fn s_error(model: &Model, measured: &BiasPoint) -> f64 {
    let modelled = super::modelled(model, measured);
    let weights = relative_weights(measured);
    let squares = measured.s.iter().zip(&modelled).flat_map(|(measured, modelled)| {
        let misses = (*modelled - *measured).entries().into_iter().zip(weights);
        misses.map(|(miss, weight)| (miss * weight).norm_sqr())
    });
    (squares.sum::<f64>() / (4 * modelled.len()) as f64).sqrt()
}

/// The S-parameters of one bias. Without weights, its squared residuals add up to `s_error`².
struct Sweep {
    chunks: Vec<Chunk>,
    frequencies: usize,
    held: Held,
    weight: f64,
}

impl Sweep {
    /// With the point at which the model is to be linearized. `None` if it has no DC solution.
    fn new(
        bias: &BiasPoint,
        weight: f64,
        reflections: f64,
        model: &Model,
    ) -> Option<(Self, IvPoint)> {
        let (rows, mut weights) = (bias.spread_rows(FREQUENCIES), relative_weights(bias));
        [0, 3].into_iter().for_each(|k| weights[k] *= reflections);
        let chunk = |taken: &[usize]| {
            // The padding needs a frequency at which the circuit can be solved.
            let omega = Lanes::splat(TAU * bias.frequencies[taken[0]]);
            let mut chunk = Chunk { omega, s: WideMatrix::ZERO, weights: [Lanes::ZERO; 4] };
            for (lane, &row) in taken.iter().enumerate() {
                chunk.omega.0[lane] = TAU * bias.frequencies[row];
                for (k, s) in bias.s[row].entries().into_iter().enumerate() {
                    chunk.s.0[k].set_lane(lane, s);
                    chunk.weights[k].0[lane] = weights[k].powi(2) / (4 * rows.len()) as f64;
                }
            }
            chunk
        };
        let at = model.operating_point(bias.vgs, bias.vds)?;
        let slopes = model.linearized(&at);
        // The diodes are exponential, so the measured current gives their slope better than they do.
        let forward = model.part(Part::Diodes)[1] * (slopes.ggs + slopes.ggd);
        let share = match bias.ig.filter(|ig| ig.is_finite() && forward > 1e-6) {
            Some(ig) => ig.max(0.0) / forward,
            None => 1.0,
        };
        let [ggs, ggs_by_vds, ggd] = [slopes.ggs, slopes.ggs_by_vds, slopes.ggd].map(|g| share * g);
        let held = Held { ggs, ggs_by_vds, ggd, tau_disp: slopes.dispersion[2] };
        // Even so it is uncertain, and where it hides the capacitance, it must not bend the charges.
        let conductance = (ggs + ggd).max(bias.ig.unwrap_or(0.0) / 0.1);
        let weight = weight / 1f64.hypot(2.0 * Z0 * conductance);
        let mut point = IvPoint::of(bias);
        if bias.is_cold() {
            point.dc = DcPoint { vgs: bias.vgs, vds: 0.0, ig: at.ig, id: at.id };
        }
        let chunks = rows.chunks(WIDTH).map(chunk).collect();
        Some((Self { chunks, frequencies: rows.len(), held, weight }, point))
    }
}

pub(super) struct Sweeps {
    sweeps: Vec<Sweep>,
    sites: Sites,
    current: Surface,
    charges: [Surface; 3],
}

impl Sweeps {
    /// Each bias comes with its weight, and S11 and S22 have the further weight `reflections`.
    /// The diodes are held as `model` has them.
    pub(super) fn new(biases: &[(&BiasPoint, f64)], reflections: f64, model: &Model) -> Self {
        let each = biases
            .iter()
            .filter_map(|(bias, weight)| Sweep::new(bias, *weight, reflections, model));
        let (sweeps, points): (Vec<_>, Vec<_>) = each.unzip();
        let kind = model.kind();
        let (current, charges) = (Surface::current(kind), Surface::charges(kind));
        Self { sweeps, sites: Sites::new(&points, model), current, charges }
    }

    pub(super) fn add(&self, trial: &Trial, sum: &mut Sum) {
        let (kind, count) = (trial.model.kind(), self.sweeps.len());
        let [gs, gd, [_, cds]] = self.charges.each_ref().map(|own| own.slopes(trial, &self.sites));
        let conductances = self.current.slopes(trial, &self.sites);
        let places = (kind.range_of(Part::Delays))
            .chain(kind.range_of(Part::Dispersion).take(2))
            .chain(kind.range_of(Part::Parasitics));
        let fields: Vec<Field> = (gs.into_iter().chain(gd).chain([cds]).chain(conductances))
            .chain(places.map(|place| trial.uniform(place, count)))
            .collect();
        let is_outside_held = fields[INTRINSIC..].iter().all(|field| field.unknowns.is_empty());
        let varied = if is_outside_held { INTRINSIC } else { ELEMENTS };
        // A bias whose `s_error` is above this counts for less: a rigid family cannot follow all.
        let corner = if kind == Kind::Neural { 0.1 } else { 0.025 };
        let term = |(bias, sweep): (usize, &Sweep)| {
            let elements = std::array::from_fn(|k| fields[k].values[bias]);
            let mut term = normal_equations(&sweep.chunks, &elements, &sweep.held, varied);
            let (cost, slope) = softened(term.cost, corner);
            let weight = sweep.weight * sweep.weight;
            term.cost = weight * cost;
            term.gradient *= weight * slope;
            term.curvature *= weight * slope;
            term
        };
        let terms: Vec<_> = self.sweeps.iter().enumerate().map(term).collect();
        sum.add_through(&fields[..varied], &terms);
        sum.rows += self.sweeps.iter().map(|sweep| 8 * sweep.frequencies).sum::<usize>();
    }
}
