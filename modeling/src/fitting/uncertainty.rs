//! Standard errors, and which parameters the data leaves open.

use super::search::{Residuals, Search, Unknown};
use crate::Extraction;
use crate::large_signal::Parameter;
use crate::least_squares::{inverse_curvature, sandwich};
use crate::wording::all_of;
use nalgebra::DMatrix;

/// A parameter is open if its standard error is this share of its size.
const OPEN: f64 = 0.35;
/// Another one stands in for it if that is at least `LOOSE`, and their errors correlate this well.
const ENTANGLED: f64 = 0.8;
const LOOSE: f64 = 0.08;

/// Of a residual. Computed data has none, and would seem to determine everything.
const LEAST_NOISE: f64 = 1e-5;

/// The outcome of one search.
pub(crate) struct Estimates {
    unknowns: Vec<Unknown>,
    values: Vec<f64>,
    /// NaN for a fixed parameter, and for one that rests at a bound.
    stderr: Vec<f64>,
    correlation: DMatrix<f64>,
}

impl Estimates {
    /// Takes the larger of two errors: that of independent residuals, and that which the
    /// scatter among their groups shows. A model's misfit within one group is not independent.
    /// The distance that the pull toward the guesses has kept from the optimum is added.
    pub(crate) fn new(search: &Search, values: &[f64], residuals: &impl Residuals) -> Self {
        let mut sum = search.sum(values, residuals, true);
        let is_inside = |k: &usize| !rests(&search.0[*k], values[*k]);
        let free: Vec<usize> = (0..values.len()).filter(is_inside).collect();
        let of_free = |all: &DMatrix<f64>| all.select_rows(&free).select_columns(&free);
        let variance = sum.total.cost / sum.rows.saturating_sub(free.len()).max(1) as f64;
        let variance = variance.max(LEAST_NOISE.powi(2));
        if search.has_weights() {
            // The pull on a network's weights is part of the model, and no error of the fit.
            let pull = sum.total.cost.max(variance) * sum.pull();
            for (k, unknown) in search.0.iter().enumerate() {
                sum.total.curvature[(k, k)] += pull / unknown.stride(values[k]).powi(2);
            }
            sum.total.gradient.fill(0.0);
        }
        let inverse = inverse_curvature(&of_free(&sum.total.curvature));
        let scatter = sum.scatter.as_ref().map(|(scatter, _)| sandwich(&inverse, of_free(scatter)));
        let withheld = &inverse * sum.total.gradient.select_rows(&free);
        let mut stderr = vec![f64::NAN; values.len()];
        let mut correlation = DMatrix::zeros(values.len(), values.len());
        for (row, &k) in free.iter().enumerate() {
            let by_groups = scatter.as_ref().map_or(0.0, |scatter| scatter[(row, row)]);
            let sees_it = sum.total.curvature[(k, k)] > 0.0;
            let found = (variance * inverse[(row, row)]).max(by_groups).sqrt().hypot(withheld[row]);
            stderr[k] = if sees_it && !found.is_nan() { found } else { f64::INFINITY };
            for (column, &l) in free.iter().enumerate() {
                let both = inverse[(row, row)].sqrt() * inverse[(column, column)].sqrt();
                correlation[(k, l)] = inverse[(row, column)] / both;
            }
        }
        Self { unknowns: search.0.clone(), values: values.to_vec(), stderr, correlation }
    }

    pub(crate) fn stderr(&self, k: usize) -> f64 {
        self.stderr[k]
    }

    /// Keeps some of the parameters only, for the report.
    pub(crate) fn only(self, is_kept: impl Fn(&Parameter) -> bool) -> Self {
        let kept: Vec<usize> =
            (0..self.values.len()).filter(|k| is_kept(self.unknowns[*k].parameter)).collect();
        Self {
            unknowns: kept.iter().map(|k| self.unknowns[*k].clone()).collect(),
            values: kept.iter().map(|k| self.values[*k]).collect(),
            stderr: kept.iter().map(|k| self.stderr[*k]).collect(),
            correlation: self.correlation.select_rows(&kept).select_columns(&kept),
        }
    }

    /// For a parameter whose error is small only because the fit rests on the edge of the data.
    pub(crate) fn declare_open(&mut self, name: &str) {
        let place =
            (0..self.values.len()).find(|k| self.name(*k) == name && !self.unknowns[*k].is_fixed());
        place.into_iter().for_each(|k| self.stderr[k] = f64::INFINITY);
    }

    fn name(&self, k: usize) -> &'static str {
        self.unknowns[k].parameter.name
    }

    fn relative_error(&self, k: usize) -> f64 {
        self.stderr[k] / self.unknowns[k].stride(self.values[k]).max(self.values[k].abs())
    }

    /// The open parameters, with those that stand in for each other together.
    fn open_groups(&self) -> Vec<Vec<usize>> {
        let mut groups: Vec<Vec<usize>> = Vec::new();
        for k in (0..self.values.len()).filter(|k| self.relative_error(*k) > OPEN) {
            let stands_in = |l: &usize| {
                *l == k
                    || (self.correlation[(k, *l)].abs() > ENTANGLED
                        && self.relative_error(*l) > LOOSE)
            };
            let own: Vec<usize> = (0..self.values.len()).filter(stands_in).collect();
            let linked: Vec<Vec<usize>>;
            (linked, groups) =
                groups.into_iter().partition(|group| group.iter().any(|l| own.contains(l)));
            let mut merged = [linked.concat(), own].concat();
            merged.sort_unstable();
            merged.dedup();
            groups.push(merged);
        }
        groups
    }

    pub(crate) fn report(&self, result: &mut Extraction) {
        for (k, Unknown { parameter, .. }) in self.unknowns.iter().enumerate() {
            result.set_parameter(parameter.name, self.values[k], parameter.unit, self.stderr[k]);
        }
        let names =
            |places: &[usize]| all_of(&places.iter().map(|k| self.name(*k)).collect::<Vec<_>>());
        let (alone, entangled): (Vec<_>, Vec<_>) =
            self.open_groups().into_iter().partition(|group| group.len() == 1);
        result.warnings.extend(entangled.iter().map(|group| {
            format!("the data cannot tell {} apart: they hold only together; fix one, or measure a wider range", names(group))
        }));
        if !alone.is_empty() {
            result.warnings.push(format!("the data does not determine {}", names(&alone.concat())));
        }
        let is_stopped =
            |k: &usize| !self.unknowns[*k].is_fixed() && rests(&self.unknowns[*k], self.values[*k]);
        let stopped: Vec<usize> = (0..self.values.len()).filter(is_stopped).collect();
        if !stopped.is_empty() {
            let verb = if stopped.len() == 1 { "is" } else { "are" };
            result
                .warnings
                .push(format!("{} {verb} at a bound, which can be moved", names(&stopped)));
        }
    }
}

fn rests(unknown: &Unknown, value: f64) -> bool {
    value <= unknown.guess.bounds.lower || value >= unknown.guess.bounds.upper
}
