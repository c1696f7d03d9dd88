//! One bias's measured S-parameters as the target of a fit.

use super::BiasPoint;
use super::sensitivity::{By, Circuit, EXTRINSIC, Element, NO_DERIVATIVES, evaluate};
use super::wide::WideMatrix;
use crate::least_squares::Quadratic;
use crate::numbers::{Lanes, WIDTH};
use multiversion::multiversion;
use rf::{Complex, Matrix2};
use std::array::from_fn;
use std::f64::consts::TAU;

/// Enough frequencies to get near the optimum.
pub(super) const COARSE_FREQUENCIES: usize = 32;

/// A weight for each of S11, S12, S21 and S22.
pub(super) type Weights = [f64; 4];

#[derive(Debug, Clone)]
struct Chunk {
    omega: Lanes,
    s: WideMatrix,
    /// 1 for a frequency, 0 for the padding after the last.
    present: Lanes,
}

#[derive(Debug, Clone)]
pub(super) struct Target {
    chunks: Vec<Chunk>,
    pub(super) count: usize,
    /// The weights that define `s_error`: one over the RMS of each measured |Sij|.
    pub(super) relative: Weights,
}

/// How a circuit misses each of the four S-parameters.
#[derive(Debug, Clone, Copy)]
pub(super) struct Misfit {
    /// The RMS of |model − measurement|.
    pub(super) rms: [f64; 4],
    /// The residual's correlation between neighbouring frequencies: 0 for noise, near 1 for a
    /// shape that the circuit cannot follow.
    correlation: [f64; 4],
    relative: Weights,
    count: usize,
}

impl Misfit {
    pub(super) fn s_error(&self) -> f64 {
        self.relative_rms([1.0; 4])
    }

    /// Minus twice the log-likelihood, with a noise level for each trace. Unlike a weighted sum
    /// of squares, it compares fits that had different weights.
    pub(super) fn loss(&self) -> f64 {
        let each = self.rms.iter().map(|rms| 2.0 * self.count as f64 * (rms * rms + 1e-24).ln());
        // `min` turns NaN into the worst loss.
        each.sum::<f64>().min(f64::MAX)
    }

    /// The part of `s_error` that is not noise.
    pub(super) fn systematic_error(&self) -> f64 {
        self.relative_rms(self.correlation)
    }

    fn relative_rms(&self, share: [f64; 4]) -> f64 {
        ((0..4).map(|k| share[k] * (self.rms[k] * self.relative[k]).powi(2)).sum::<f64>() / 4.0)
            .sqrt()
    }

    /// The RMS of each trace's noise.
    pub(super) fn noise(&self) -> [f64; 4] {
        from_fn(|k| self.rms[k] * (1.0 - self.correlation[k]).sqrt())
    }

    /// Weights that suit both kinds of error: noise, which is the same size whatever the trace
    /// holds, and the circuit's own shortcomings, which grow with it. Where those dominate,
    /// these are the weights of `s_error`.
    pub(super) fn weights(&self) -> Weights {
        // The floor keeps data without noise from weighing its rounding errors.
        let systematic = self.systematic_error().max(1e-7);
        let noise = self.noise();
        from_fn(|k| noise[k].hypot(systematic / self.relative[k]).recip())
    }

    /// How many neighbouring residuals say no more than one. Each trace counts for at least four.
    pub(super) fn repeats(&self) -> [f64; 4] {
        let most = (self.count as f64 / 4.0).max(1.0);
        self.correlation.map(|correlation| ((1.0 + correlation) / (1.0 - correlation)).min(most))
    }
}

impl Target {
    /// Takes at most `most` frequencies of `point`, spread over its band.
    pub(super) fn new(point: &BiasPoint, most: usize) -> Self {
        let taken = point.spread_rows(most);
        let mut power = [0.0; 4];
        let mut chunks = Vec::with_capacity(taken.len().div_ceil(WIDTH));
        for rows in taken.chunks(WIDTH) {
            // The padding needs a frequency at which the circuit can be solved.
            let omega = Lanes::splat(TAU * point.frequencies[rows[0]]);
            let mut chunk = Chunk { omega, s: WideMatrix::ZERO, present: Lanes::ZERO };
            for (lane, &row) in rows.iter().enumerate() {
                (chunk.omega.0[lane], chunk.present.0[lane]) = (TAU * point.frequencies[row], 1.0);
                for (k, s) in point.s[row].entries().into_iter().enumerate() {
                    chunk.s.0[k].set_lane(lane, s);
                    power[k] += s.norm_sqr();
                }
            }
            chunks.push(chunk);
        }
        Self {
            chunks,
            count: taken.len(),
            relative: power.map(|sum| (sum / taken.len() as f64).sqrt().recip()),
        }
    }

    pub(super) fn highest_omega(&self) -> f64 {
        self.chunks.iter().flat_map(|chunk| chunk.omega.0).fold(0.0, f64::max)
    }

    /// The weighted sum of squares, and its normal equations in the elements `free`.
    pub(super) fn linearize(
        &self,
        circuit: &Circuit,
        free: &[Element],
        weights: Weights,
    ) -> Quadratic {
        Self::unpack(accumulate(&self.chunks, circuit, free, weights, false), free)
    }

    /// The middle of the covariance sandwich for a fit with these `weights`. Each residual
    /// stands for its own noise, so that may differ from trace to trace and along the band.
    pub(super) fn scatter(
        &self,
        circuit: &Circuit,
        free: &[Element],
        weights: Weights,
        misfit: &Misfit,
    ) -> Quadratic {
        let repeats = misfit.repeats();
        let weights = from_fn(|k| weights[k].powi(2) * (repeats[k] / 2.0).sqrt());
        Self::unpack(accumulate(&self.chunks, circuit, free, weights, true), free)
    }

    fn unpack(products: Vec<f64>, free: &[Element]) -> Quadratic {
        Quadratic::of_triangle(products.into_iter(), free.len())
    }

    /// The circuit's S-parameters at these frequencies.
    pub(super) fn modelled(&self, circuit: &Circuit) -> Vec<Matrix2> {
        let mut modelled = Vec::with_capacity(self.chunks.len() * WIDTH);
        for WideMatrix([a, b, c, d]) in &respond(&self.chunks, circuit) {
            let lane = |k| Matrix2::new(a.lane(k), b.lane(k), c.lane(k), d.lane(k));
            modelled.extend((0..WIDTH).map(lane));
        }
        modelled.truncate(self.count);
        modelled
    }

    pub(super) fn misfit(&self, circuit: &Circuit) -> Misfit {
        let (mut power, mut lagged) = ([0.0; 4], [0.0; 4]);
        let mut previous = [Complex::ZERO; 4];
        let responses = respond(&self.chunks, circuit);
        for row in 0..self.count {
            let (chunk, lane) = (row / WIDTH, row % WIDTH);
            for k in 0..4 {
                let residual =
                    responses[chunk].0[k].lane(lane) - self.chunks[chunk].s.0[k].lane(lane);
                power[k] += residual.norm_sqr();
                lagged[k] += (residual * previous[k].conj()).re;
                previous[k] = residual;
            }
        }
        // Noise alone correlates by chance. Among thousands of traces that must still be rare,
        // yet a short sweep must be able to pass.
        let chance = 4.5 / (2.0 * self.count as f64 + 30.0).sqrt();
        let correlation = |k: usize| Some(lagged[k] / power[k]).filter(|found| *found > chance);
        Misfit {
            rms: power.map(|sum| (sum / self.count as f64).sqrt()),
            correlation: from_fn(|k| correlation(k).unwrap_or(0.0)),
            relative: self.relative,
            count: self.count,
        }
    }
}

fn respond(chunks: &[Chunk], circuit: &Circuit) -> Vec<WideMatrix> {
    let mut unused = NO_DERIVATIVES;
    chunks.iter().map(|chunk| evaluate(circuit, &chunk.omega, By::Nothing, &mut unused)).collect()
}

/// The lower triangle, row by row, of MᵀM for M = [residual, derivative by each of `free`].
///
/// With `by_residual`, each row of M is also multiplied by the size of its residual.
/// Every version does the same operations in the same order, so all give the same bits.
#[multiversion(targets("x86_64+avx512f", "x86_64+avx2"))]
fn accumulate(
    chunks: &[Chunk],
    circuit: &Circuit,
    free: &[Element],
    weights: Weights,
    by_residual: bool,
) -> Vec<f64> {
    let by =
        if free.iter().any(|element| EXTRINSIC.contains(element)) { By::All } else { By::Core };
    let mut derivatives = NO_DERIVATIVES;
    let mut sums = vec![Lanes::ZERO; (free.len() + 1) * (free.len() + 2) / 2];
    for chunk in chunks {
        let residual = evaluate(circuit, &chunk.omega, by, &mut derivatives) - chunk.s;
        let mut squares = [chunk.present; 4];
        for k in 0..4 {
            let own = if by_residual { residual.0[k].dot(residual.0[k]) } else { chunk.present };
            squares[k] = squares[k] * own * (weights[k] * weights[k]);
        }
        let mut sum = 0;
        for row in 0..=free.len() {
            let column =
                |k: usize| if k == 0 { &residual } else { &derivatives[free[k - 1] as usize] };
            let [a, b, c, d] = &column(row).0;
            let [a, b, c, d] = [*a * squares[0], *b * squares[1], *c * squares[2], *d * squares[3]];
            for other in 0..=row {
                let [e, f, g, h] = &column(other).0;
                sums[sum] = sums[sum] + ((a.dot(*e) + b.dot(*f)) + (c.dot(*g) + d.dot(*h)));
                sum += 1;
            }
        }
    }
    sums.into_iter().map(Lanes::sum).collect()
}
