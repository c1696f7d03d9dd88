//! The top of a surface that is known at scattered loads, with noise.

use crate::statistics::rms;
use nalgebra::{SMatrix, SVector};
use rf::Complex;

/// A load, and a figure there.
pub(super) type Sample = (Complex, f64);

/// How many neighbours a fit may take. More average the noise, and fewer follow a sharp top.
const NEIGHBOURS: [usize; 6] = [9, 13, 19, 28, 42, 64];

/// A polynomial of the second degree round a point.
pub(super) struct Quadratic {
    centre: Complex,
    scale: f64,
    coefficients: SVector<f64, 6>,
}

impl Quadratic {
    /// `weight` is a function of the distance from `centre`, in units of `scale`.
    pub(super) fn fit(
        samples: &[Sample],
        centre: Complex,
        scale: f64,
        weight: impl Fn(f64) -> f64,
    ) -> Option<Self> {
        let mut fit = Self { centre, scale, coefficients: SVector::zeros() };
        // Without enough samples to decide it, the curvature stays zero.
        let (mut normal, mut right) = (
            SMatrix::<f64, 6, 6>::from_diagonal(&[0.0, 1e-12, 1e-12, 1e-8, 1e-8, 1e-8].into()),
            SVector::zeros(),
        );
        for (load, value) in samples {
            let (terms, weight) = (fit.terms(*load), weight((load - centre).norm() / scale));
            normal += terms * terms.transpose() * weight;
            right += terms * (value * weight);
        }
        fit.coefficients = normal.cholesky()?.solve(&right);
        Some(fit)
    }

    fn terms(&self, load: Complex) -> SVector<f64, 6> {
        let Complex { re: x, im: y } = (load - self.centre) / self.scale;
        [1.0, x, y, x * x, x * y, y * y].into()
    }

    pub(super) fn at(&self, load: Complex) -> f64 {
        self.terms(load).dot(&self.coefficients)
    }

    /// `None` unless it has a top within `scale` of its centre.
    fn top(&self) -> Option<Complex> {
        let [_, x, y, xx, xy, yy] = self.coefficients.into();
        let determinant = 4.0 * xx * yy - xy * xy;
        let offset = Complex::new(xy * y - 2.0 * yy * x, xy * x - 2.0 * xx * y) / determinant;
        (xx < 0.0 && determinant > 0.0 && offset.norm() <= 1.0)
            .then(|| self.centre + offset * self.scale)
    }
}

pub(super) fn best(samples: &[Sample]) -> Option<Sample> {
    samples.iter().copied().max_by(|a, b| a.1.total_cmp(&b.1))
}

/// Whether the best sample is above what its neighbours promise, by `margin` and by far more than their scatter.
pub(super) fn stands_alone(samples: &[Sample], margin: f64) -> bool {
    let Some((top, value)) = best(samples) else { return false };
    let mut near = samples.to_vec();
    near.sort_by(|a, b| (a.0 - top).norm_sqr().total_cmp(&(b.0 - top).norm_sqr()));
    let verdict = near.get(1..=NEIGHBOURS[1]).and_then(|near| {
        let fit = Quadratic::fit(near, top, (near.last()?.0 - top).norm(), |_| 1.0)?;
        let scatter = rms(near.iter().map(|(load, value)| value - fit.at(*load)));
        Some(value - fit.at(top).max(best(near)?.1) > margin.max(6.0 * scatter))
    });
    verdict == Some(true)
}

/// The top of a quadratic through the neighbours of the best sample, or where there is none, that sample.
pub(super) fn optimum(samples: &[Sample], is_measured: impl Fn(Complex) -> bool) -> Option<Sample> {
    let start = best(samples)?;
    let round = |centre: Complex, count: usize| {
        let mut near = samples.to_vec();
        near.sort_by(|a, b| (a.0 - centre).norm_sqr().total_cmp(&(b.0 - centre).norm_sqr()));
        let near = near.get(..count)?;
        let fit = Quadratic::fit(near, centre, (near[count - 1].0 - centre).norm(), |_| 1.0)?;
        let squares: f64 = near.iter().map(|(load, value)| (value - fit.at(*load)).powi(2)).sum();
        let top = fit.top().filter(|top| is_measured(*top));
        Some((top.map(|top| (top, fit.at(top))), (squares / (count - 6) as f64).sqrt()))
    };
    let fits: Vec<(Option<Sample>, f64)> = NEIGHBOURS
        .into_iter()
        .filter_map(|count| {
            round(start.0, count)
                .and_then(|first| first.0.map_or(Some(first), |(top, _)| round(top, count)))
        })
        .collect();
    // What the smallest fits leave is noise. A larger one that leaves much more no longer follows the shape.
    let noise = fits.iter().take(2).map(|(_, scatter)| *scatter).sum::<f64>()
        / fits.len().clamp(1, 2) as f64;
    let follows = |(top, scatter): &(Option<Sample>, f64)| {
        top.filter(|(_, value)| *scatter <= 1.5 * noise && *value >= start.1 - 3.0 * scatter)
    };
    Some(fits.iter().rev().find_map(follows).unwrap_or(start))
}
