//! Bounded Levenberg-Marquardt, the one solver behind every fit.
//!
//! A problem hands over its normal equations, not its Jacobian, so that it can use its own
//! structure to form them. Damping is relative to the diagonal: farads and ohms need no scaling.

use crate::statistics::median;
use multiversion::multiversion;
use nalgebra::{DMatrix, DVector};

const MAX_EVALUATIONS: usize = 300;
const FIRST_DAMPING: f64 = 1e-6;
const FIRST_EVEN_DAMPING: f64 = 1e-3;
const LEAST_DAMPING: f64 = 1e-12;

/// A sum of squares and its Gauss-Newton model at one point.
#[derive(Debug, Clone)]
pub(crate) struct Quadratic {
    /// rᵀr
    pub(crate) cost: f64,
    /// Jᵀr
    pub(crate) gradient: DVector<f64>,
    /// JᵀJ
    pub(crate) curvature: DMatrix<f64>,
}

impl Quadratic {
    pub(crate) fn zero(size: usize) -> Self {
        Self { cost: 0.0, gradient: DVector::zeros(size), curvature: DMatrix::zeros(size, size) }
    }

    /// From the lower triangle, row by row, of MᵀM for M = [r, J].
    pub(crate) fn of_triangle(mut sums: impl Iterator<Item = f64>, size: usize) -> Self {
        let mut quadratic = Self::zero(size);
        quadratic.cost = sums.next().unwrap_or_default();
        for row in 0..size {
            quadratic.gradient[row] = sums.next().unwrap_or_default();
            for (column, sum) in (0..=row).zip(&mut sums) {
                quadratic.curvature[(row, column)] = sum;
                quadratic.curvature[(column, row)] = sum;
            }
        }
        quadratic
    }

    /// By forward differences, for parameters that are scaled to about 1.
    pub(crate) fn differenced(at: &[f64], misses: impl Fn(&[f64]) -> DVector<f64>) -> Self {
        const STEP: f64 = 1e-6;
        let here = misses(at);
        let slope = |k: usize| {
            let mut moved = at.to_vec();
            moved[k] += STEP;
            (misses(&moved) - &here) / STEP
        };
        let slopes = DMatrix::from_columns(&Vec::from_iter((0..at.len()).map(slope)));
        Self {
            cost: here.norm_squared(),
            gradient: slopes.tr_mul(&here),
            curvature: slopes.tr_mul(&slopes),
        }
    }

    /// Adds a term whose parameter `k` is parameter `places[k]` here.
    pub(crate) fn add(&mut self, term: &Self, places: &[usize]) {
        self.cost += term.cost;
        for (k, &row) in places.iter().enumerate() {
            self.gradient[row] += term.gradient[k];
            for (l, &column) in places.iter().enumerate() {
                self.curvature[(row, column)] += term.curvature[(k, l)];
            }
        }
    }

    fn predicted_gain(&self, step: &DVector<f64>) -> f64 {
        -2.0 * self.gradient.dot(step) - step.dot(&(&self.curvature * step))
    }
}

/// The interval that a parameter must stay in.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Bounds {
    pub(crate) lower: f64,
    pub(crate) upper: f64,
}

impl Bounds {
    /// The nearest allowed value; the lower bound for NaN.
    pub(crate) fn admit(self, value: f64) -> f64 {
        value.max(self.lower).min(self.upper)
    }
}

#[derive(Debug, Clone)]
pub(crate) struct Solution {
    pub(crate) values: Vec<f64>,
    /// JᵀJ at the last point that was evaluated.
    pub(crate) curvature: DMatrix<f64>,
    pub(crate) converged: bool,
}

/// Minimizes from `start` until no step promises more than `tolerance` times the cost.
pub(crate) fn minimize(
    start: &[f64],
    bounds: &[Bounds],
    tolerance: f64,
    linearize: impl Fn(&[f64]) -> Quadratic,
) -> Solution {
    let pace = Pace { evaluations: MAX_EVALUATIONS, tolerance, even_damping: 0.0 };
    minimize_within(pace, start, bounds, linearize)
}

#[derive(Clone, Copy)]
pub(crate) struct Pace {
    pub(crate) evaluations: usize,
    pub(crate) tolerance: f64,
    /// Damps every parameter as if its curvature were larger by this share of the median one.
    /// That holds back those that the data hardly sees yet. They must be scaled alike.
    pub(crate) even_damping: f64,
}

/// As [`minimize`], at the caller's pace.
pub(crate) fn minimize_within(
    Pace { evaluations, tolerance, even_damping }: Pace,
    start: &[f64],
    bounds: &[Bounds],
    linearize: impl Fn(&[f64]) -> Quadratic,
) -> Solution {
    let mut values: Vec<f64> = start.iter().zip(bounds).map(|(x, b)| b.admit(*x)).collect();
    let mut here = linearize(&values);
    let first_damping = if even_damping > 0.0 { FIRST_EVEN_DAMPING } else { FIRST_DAMPING };
    let (mut damping, mut growth) = (first_damping, 4.0);
    let mut rejected = false;
    for _ in 0..evaluations {
        let Some(trial) = damped_trial(&here, &values, bounds, damping, even_damping) else {
            damping *= 100.0;
            continue;
        };
        let step = DVector::from_fn(values.len(), |i, _| trial[i] - values[i]);
        let promised = here.predicted_gain(&step);
        if promised.abs() <= tolerance * here.cost {
            // A small promise proves nothing while damping alone keeps the step short.
            if rejected || damping <= LEAST_DAMPING {
                return Solution {
                    values,
                    curvature: here.curvature,
                    converged: here.cost.is_finite(),
                };
            }
            damping = LEAST_DAMPING;
            continue;
        }
        let there = linearize(&trial);
        let gained = here.cost - there.cost;
        rejected = gained.is_nan() || gained <= 0.0;
        if rejected {
            damping = damping.max(1e-9) * growth;
            growth *= 2.0;
        } else {
            // Nielsen's rule, with a faster fall when the model has predicted well.
            let factor = 1.0 - (2.0 * gained / promised - 1.0).powi(3);
            damping = (damping * factor.clamp(0.1, 2.0)).max(LEAST_DAMPING);
            (values, here, growth) = (trial, there, 4.0);
        }
    }
    Solution { values, curvature: here.curvature, converged: false }
}

/// The damped step. A parameter that would cross a bound stops there and the rest is solved
/// again, since merely clipping it would leave a narrow valley.
fn damped_trial(
    at: &Quadratic,
    values: &[f64],
    bounds: &[Bounds],
    damping: f64,
    even_damping: f64,
) -> Option<Vec<f64>> {
    let pressed = |i: usize| {
        let (value, slope) = (values[i], at.gradient[i]);
        (value <= bounds[i].lower && slope >= 0.0) || (value >= bounds[i].upper && slope <= 0.0)
    };
    // Backward, so that parameters which all terms share, and which come first, are solved last.
    let mut free: Vec<usize> =
        (0..values.len()).rev().filter(|&i| at.curvature[(i, i)] > 0.0 && !pressed(i)).collect();
    let mut trial = values.to_vec();
    let mut gradient = at.gradient.clone();
    let floor = match even_damping > 0.0 {
        true => even_damping * median(free.iter().map(|&i| at.curvature[(i, i)])),
        false => 0.0,
    };
    loop {
        let scale: Vec<f64> = free.iter().map(|&i| at.curvature[(i, i)].sqrt().recip()).collect();
        let entry = |k: usize, l: usize| match k == l {
            true => 1.0 + damping * (1.0 + floor * scale[k] * scale[k]),
            false => at.curvature[(free[l], free[k])] * scale[k] * scale[l],
        };
        let descent = free.iter().zip(&scale).map(|(&i, scale)| -gradient[i] * scale);
        let step = solve_positive_definite(entry, descent.collect())?;
        let mut inside = Vec::with_capacity(free.len());
        for (k, &i) in free.iter().enumerate() {
            let wanted = values[i] + step[k] * scale[k];
            trial[i] = bounds[i].admit(wanted);
            if trial[i] == wanted {
                inside.push(i);
            } else {
                gradient.axpy(trial[i] - values[i], &at.curvature.column(i), 1.0);
            }
        }
        if inside.len() == free.len() {
            return Some(trial);
        }
        free = inside;
    }
}

/// Cholesky's method, which here skips the zeros that lead each row: they stay zero. In a joint
/// fit, each member's own parameters then cost no more than their own block.
#[multiversion(targets("x86_64+avx512f", "x86_64+avx2"))]
fn solve_positive_definite<F: Fn(usize, usize) -> f64>(
    entry: F,
    mut right: Vec<f64>,
) -> Option<Vec<f64>> {
    let size = right.len();
    let (mut lower, mut starts) = (vec![0.0; size * size], Vec::with_capacity(size));
    for k in 0..size {
        let start = (0..k).find(|&l| entry(k, l) != 0.0).unwrap_or(k);
        starts.push(start);
        let (above, row) = lower.split_at_mut(k * size);
        for l in start..k {
            let (other, from) = (&above[l * size..], start.max(starts[l]));
            row[l] = (entry(k, l) - dot(&row[from..l], &other[from..l])) / other[l];
        }
        let pivot = entry(k, k) - dot(&row[start..k], &row[start..k]);
        row[k] = (pivot > 0.0).then(|| pivot.sqrt())?;
        right[k] = (right[k] - dot(&row[start..k], &right[start..k])) / row[k];
    }
    for k in (0..size).rev() {
        right[k] /= lower[k * size + k];
        for l in starts[k]..k {
            right[l] -= lower[k * size + l] * right[k];
        }
    }
    Some(right)
}

/// Several sums side by side, which the compiler may not make of one.
#[inline(always)]
fn dot(a: &[f64], b: &[f64]) -> f64 {
    let ((a_blocks, a_rest), (b_blocks, b_rest)) = (a.as_chunks::<8>(), b.as_chunks::<8>());
    let rest = a_rest.iter().zip(b_rest).map(|(x, y)| x * y).sum::<f64>();
    if a_blocks.is_empty() {
        return rest;
    }
    let mut sums = [0.0; 8];
    for (a, b) in a_blocks.iter().zip(b_blocks) {
        (0..8).for_each(|k| sums[k] += a[k] * b[k]);
    }
    let [a, b, c, d] = [0, 1, 2, 3].map(|k| sums[k] + sums[k + 4]);
    (a + c) + (b + d) + rest
}

/// The inverse of a curvature matrix. A direction that the data does not see comes out huge
/// instead of failing, so that only the parameters along it are lost.
pub(crate) fn inverse_curvature(curvature: &DMatrix<f64>) -> DMatrix<f64> {
    let size = curvature.nrows();
    let scale = curvature.diagonal().map(|d| if d > 0.0 { d.sqrt().recip() } else { 1e30 });
    let rescaled =
        |m: &DMatrix<f64>| DMatrix::from_fn(size, size, |k, l| m[(k, l)] * scale[k] * scale[l]);
    let mut unit = rescaled(curvature);
    unit.fill_diagonal(1.0 + 1e-12);
    match unit.cholesky() {
        Some(factors) => rescaled(&factors.inverse()),
        None => DMatrix::from_element(size, size, f64::NAN),
    }
}

/// The covariance A⁻¹ B A⁻¹ of a fit whose weights are not its noise.
///
/// `inverse` is A⁻¹, and `noise` is JᵀJ with each row of J scaled by its residual's deviation.
pub(crate) fn sandwich(inverse: &DMatrix<f64>, mut noise: DMatrix<f64>) -> DMatrix<f64> {
    // The same ridge as in `inverse_curvature`, or an unseen direction would look exact.
    noise.set_diagonal(&noise.diagonal().map(|d| if d > 0.0 { d * (1.0 + 1e-12) } else { 1e-60 }));
    inverse * noise * inverse
}

#[cfg(test)]
mod tests {
    use super::*;

    const FREE: Bounds = Bounds { lower: f64::NEG_INFINITY, upper: f64::INFINITY };

    fn quadratic(residuals: &[f64], jacobian_rows: &[f64]) -> Quadratic {
        let r = DVector::from_row_slice(residuals);
        let j = DMatrix::from_row_slice(r.len(), jacobian_rows.len() / r.len(), jacobian_rows);
        Quadratic { cost: r.norm_squared(), gradient: j.tr_mul(&r), curvature: j.tr_mul(&j) }
    }

    fn rosenbrock(p: &[f64]) -> Quadratic {
        quadratic(&[10.0 * (p[1] - p[0] * p[0]), 1.0 - p[0]], &[-20.0 * p[0], 10.0, -1.0, 0.0])
    }

    #[test]
    fn follows_rosenbrocks_valley_to_its_end() {
        let found = minimize(&[-1.2, 1.0], &[FREE; 2], 1e-10, rosenbrock);
        assert!(
            found.converged && found.values.iter().all(|x| (x - 1.0).abs() < 1e-9),
            "{found:?}"
        );
    }

    #[test]
    fn stops_at_a_bound_and_still_minimizes_the_rest() {
        let found =
            minimize(&[-1.2, 1.0], &[Bounds { upper: 0.5, ..FREE }, FREE], 1e-12, rosenbrock);
        assert!(found.values[0] == 0.5 && (found.values[1] - 0.25).abs() < 1e-7, "{found:?}");
    }

    #[test]
    fn skipping_zeros_solves_an_arrow_matrix_exactly() {
        let rows = [4.0, 1.0, 0.0, 1.0, 1.0, 3.0, 0.0, 0.5, 0.0, 0.0, 2.0, 1.0, 1.0, 0.5, 1.0, 5.0];
        let (matrix, right) = (DMatrix::from_row_slice(4, 4, &rows), vec![1.0, -2.0, 3.0, 0.5]);
        let found = solve_positive_definite(|k, l| matrix[(k, l)], right.clone()).unwrap();
        assert!((matrix * DVector::from(found) - DVector::from(right)).amax() < 1e-14);
        assert_eq!(solve_positive_definite(|_, _| 1.0, vec![1.0; 2]), None);
    }

    #[test]
    fn a_problem_that_is_not_a_number_does_not_converge() {
        assert!(!minimize(&[1.0], &[FREE], 1e-6, |_| quadratic(&[f64::NAN], &[1.0])).converged);
    }

    #[test]
    fn only_parameters_that_cannot_be_told_apart_lose_their_precision() {
        let curvature = quadratic(&[0.0, 0.0], &[1.0, 1.0, 0.0, 0.0, 0.0, 2.0]).curvature;
        let variance = sandwich(&inverse_curvature(&curvature), curvature.clone()).diagonal();
        assert!(variance[0] > 1e9 && variance[1] > 1e9 && (variance[2] - 0.25).abs() < 1e-9);
    }
}
