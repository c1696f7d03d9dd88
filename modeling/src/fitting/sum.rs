//! The normal equations of a fit, row by row.

use crate::least_squares::Quadratic;
use crate::numbers::Gradient;
use nalgebra::{DMatrix, DMatrixView, DVector, Dyn};
use rayon::prelude::*;

/// One product of this many rows is several times faster than an update for each.
const ROWS_AT_ONCE: usize = 64;

/// The normal equations, summed over groups of residuals that err independently of each other.
pub(crate) struct Sum {
    /// Its curvature is whole only after `flush`.
    pub(crate) total: Quadratic,
    pub(crate) rows: usize,
    pub(crate) groups: usize,
    /// The sum of each group's gradient times itself, and the gradient at the last group's end.
    pub(crate) scatter: Option<(DMatrix<f64>, DVector<f64>)>,
    /// Rows of the Jacobian that are not in the curvature yet.
    waiting: Vec<f64>,
}

impl Sum {
    /// A residual, with its derivatives by the first unknowns.
    pub(crate) fn add(&mut self, residual: f64, slopes: &[f64]) {
        let size = self.total.gradient.len();
        let slopes = &slopes[..slopes.len().min(size)];
        self.total.cost += residual * residual;
        self.rows += 1;
        let gradient = self.total.gradient.as_mut_slice();
        gradient.iter_mut().zip(slopes).for_each(|(sum, slope)| *sum += residual * slope);
        let end = self.waiting.len() + size;
        self.waiting.extend_from_slice(slopes);
        self.waiting.resize(end, 0.0);
        if end >= ROWS_AT_ONCE * size {
            self.flush();
        }
    }

    /// The share by which the cost grows when an unknown is one scale from its guess.
    pub(super) fn pull(&self) -> f64 {
        1.0 / (9.0 * ((self.groups * self.rows).max(1) as f64).sqrt())
    }

    pub(super) fn flush(&mut self) {
        if self.waiting.is_empty() {
            return;
        }
        let size = self.total.gradient.len();
        let count = self.waiting.len() / size;
        let columns = DMatrixView::from_slice(&self.waiting, size, count);
        let rows = DMatrixView::<f64, Dyn, Dyn>::from_slice_with_strides(
            &self.waiting,
            count,
            size,
            size,
            1,
        );
        self.total.curvature.gemm(1.0, &columns, &rows, 1.0);
        self.waiting.clear();
    }

    /// Adds each of `parts` on a core of its own, and then together in their order.
    pub(crate) fn add_apart<T: Sync>(
        &mut self,
        parts: &[T],
        add: impl Fn(usize, &T, &mut Self) + Sync,
    ) {
        let (size, scatter) = (self.total.gradient.len(), self.scatter.is_some());
        let own = |(index, part)| {
            let mut sum = Self::empty(size, scatter);
            add(index, part, &mut sum);
            sum.flush();
            sum
        };
        for part in parts.par_iter().enumerate().map(own).collect::<Vec<_>>() {
            self.total.cost += part.total.cost;
            self.total.gradient += part.total.gradient;
            self.total.curvature += part.total.curvature;
            (self.rows, self.groups) = (self.rows + part.rows, self.groups + part.groups);
            if let Some(((scatter, before), (own, _))) = self.scatter.as_mut().zip(part.scatter) {
                *scatter += own;
                before.copy_from(&self.total.gradient);
            }
        }
    }

    pub(super) fn empty(size: usize, scatter: bool) -> Self {
        let total = Quadratic::zero(size);
        let scatter = scatter.then(|| (total.curvature.clone(), total.gradient.clone()));
        Self {
            total,
            rows: 0,
            groups: 0,
            scatter,
            waiting: Vec::with_capacity(ROWS_AT_ONCE * size),
        }
    }

    /// Residuals that are cheaper to difference than to differentiate. `steps` are for each unknown;
    /// with zero, it is passed over.
    pub(crate) fn add_differenced(
        &mut self,
        values: &[f64],
        steps: &[f64],
        residuals: impl Fn(&[f64]) -> Vec<f64> + Sync,
    ) {
        let here = residuals(values);
        let column = |k: usize| {
            let mut moved = values.to_vec();
            moved[k] += steps[k];
            (steps[k] != 0.0).then(|| residuals(&moved))
        };
        let moved: Vec<_> = (0..values.len()).into_par_iter().map(column).collect();
        for (row, miss) in here.iter().enumerate() {
            let slope = |(moved, step): (&Option<Vec<f64>>, &f64)| {
                moved.as_ref().map_or(0.0, |moved| (moved[row] - miss) / step)
            };
            self.add(*miss, &moved.iter().zip(steps).map(slope).collect::<Vec<_>>());
            self.end_group();
        }
    }

    pub(crate) fn add_gradient(&mut self, residual: Gradient) {
        self.add(residual.value, &residual.slopes);
    }

    /// As [`Self::add_differenced`], for residuals that err together.
    pub(crate) fn add_differenced_group(
        &mut self,
        values: &[f64],
        steps: &[f64],
        residuals: impl Fn(&[f64]) -> Vec<f64> + Sync,
    ) {
        let (scatter, groups) = (self.scatter.take(), self.groups);
        self.add_differenced(values, steps, residuals);
        (self.scatter, self.groups) = (scatter, groups);
        self.end_group();
    }

    pub(crate) fn end_group(&mut self) {
        self.groups += 1;
        if let Some((scatter, before)) = &mut self.scatter {
            let own = &self.total.gradient - &*before;
            scatter.ger(1.0, &own, &own, 1.0);
            before.copy_from(&self.total.gradient);
        }
    }
}
