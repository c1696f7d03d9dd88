//! Current, charges and delays together, fitted to S-parameters and to DC currents.
//!
//! A bias's S-parameters depend on the model through twelve slopes and elements only. Its normal
//! equations are formed in those twelve, and then carried over to the parameters.

use super::{charges, current};
use crate::fitting::search::{Sum, nested_variables};
use crate::large_signal::{Linearized, Model, OperatingPoint, Part};
use crate::numbers::Gradient;
use crate::small_signal::{BiasPoint, Extrinsic};
use nalgebra::{Const, Dyn, OMatrix, SMatrix, SVector};
use rf::Matrix2;
use std::f64::consts::TAU;

const FREQUENCIES: usize = 16;
const ELEMENTS: usize = 12;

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

/// The S-parameters of one bias. Its squared residuals add up to (`weight` × `s_error`)².
pub(super) struct Target {
    inner: [f64; 3],
    rows: Vec<(f64, Matrix2)>,
    weights: [f64; 4],
    /// For the diodes, which are fitted apart, and for `tau_disp`, which is given.
    held: Linearized,
}

impl Target {
    pub(super) fn new(point: &BiasPoint, inner: [f64; 3], weight: f64, model: &Model) -> Self {
        let rows = point.spread_rows(FREQUENCIES).into_iter();
        let rows: Vec<_> = rows.map(|row| (point.frequencies[row], point.s[row])).collect();
        let weights =
            relative_weights(point).map(|own| own * weight / (4.0 * rows.len() as f64).sqrt());
        Self {
            inner,
            rows,
            weights,
            held: model.linearized(&OperatingPoint { inner, ..Default::default() }),
        }
    }

    /// `values` are the parameters of the current, the charges, the delays and the dispersion.
    pub(super) fn add(&self, model: &Model, values: &[f64], sum: &mut Sum) {
        let (elements, by_parameters) = self.elements(model, values);
        let (cost, gradient, curvature) = self.normal_equations(&model.extrinsic(), elements);
        sum.total.cost += cost;
        sum.total.gradient += by_parameters.tr_mul(&gradient);
        sum.total.curvature += by_parameters.tr_mul(&(curvature * &by_parameters));
        sum.rows += 8 * self.rows.len();
        sum.end_group();
    }

    fn elements(
        &self,
        model: &Model,
        values: &[f64],
    ) -> ([f64; ELEMENTS], OMatrix<f64, Const<ELEMENTS>, Dyn>) {
        let kind = model.kind();
        let (of_current, of_charges) = (kind.range_of(Part::Current), kind.range_of(Part::Charges));
        let of_delays = of_charges.end..values.len();
        let parameters = nested_variables(&values[of_current.clone()]);
        let conductances =
            current::with_slopes(kind, &parameters, self.inner[0], self.inner[2]).slopes;
        let capacitances = charges::slopes(kind, &values[of_charges.clone()], self.inner);
        let delays = [0, 1, 2, 3, 4].map(|k| Gradient::variable(values[of_delays.start + k], k));
        let all = (capacitances.iter().map(|element| (element, &of_charges)))
            .chain(conductances.iter().map(|element| (element, &of_current)))
            .chain(delays.iter().map(|element| (element, &of_delays)));
        let mut found =
            ([0.0; ELEMENTS], OMatrix::<f64, Const<ELEMENTS>, Dyn>::zeros(values.len()));
        for (row, (element, columns)) in all.enumerate() {
            found.0[row] = element.value;
            columns.clone().zip(element.slopes).for_each(|(column, x)| found.1[(row, column)] = x);
        }
        found
    }

    fn normal_equations(
        &self,
        extrinsic: &Extrinsic,
        elements: [f64; ELEMENTS],
    ) -> (f64, SVector<f64, ELEMENTS>, SMatrix<f64, ELEMENTS, ELEMENTS>) {
        // Each step moves an S-parameter by about 1e-7.
        let omega = TAU * self.rows[self.rows.len() - 1].0;
        let (farads, siemens) = (1e-9 / omega, 1e-9);
        let steps = [
            farads,
            farads,
            farads,
            farads,
            farads,
            siemens,
            siemens,
            1e-5,
            1e-5,
            1e-7 / omega,
            1e-7,
            1e-7,
        ];
        let slopes = |[cgs, cgs_by_vds, cgd, cgd_by_vds, cds, gm, gds, rgs, rgd, tau, gg, gd]: [f64; ELEMENTS]| {
let dispersion = [gg, gd, self.held.dispersion[2]];
            Linearized { cgs, cgs_by_vds, cgd, cgd_by_vds, cds, gm, gds, rgs, rgd, tau, dispersion, ..self.held }
        };
        let (mut cost, mut gradient, mut curvature) = (0.0, SVector::zeros(), SMatrix::zeros());
        for &(frequency, measured) in &self.rows {
            let misses = |elements| {
                let miss = (extrinsic.embed(slopes(elements).admittance(frequency), frequency)
                    - measured)
                    .entries();
                SVector::<f64, 8>::from_fn(|k, _| {
                    [miss[k / 2].re, miss[k / 2].im][k % 2] * self.weights[k / 2]
                })
            };
            let (here, mut jacobian) = (misses(elements), SMatrix::<f64, ELEMENTS, 8>::zeros());
            for (k, step) in steps.into_iter().enumerate() {
                let mut moved = elements;
                moved[k] += step;
                jacobian.set_row(k, &((misses(moved) - here) / step).transpose());
            }
            cost += here.norm_squared();
            gradient += jacobian * here;
            curvature += jacobian * jacobian.transpose();
        }
        (cost, gradient, curvature)
    }
}
