//! The unknowns of a fit, and the descent from one or many starts.

pub(crate) use super::sum::Sum;
use crate::large_signal::{Allowed, Kind, Parameter, Part};
use crate::least_squares::{Bounds, Pace, minimize_within};
use crate::model_fit::Limit;
use crate::numbers::Gradient;
use nalgebra::DVector;
use rayon::prelude::*;

/// Parameters that carry derivatives by themselves.
pub(crate) fn variables(values: &[f64]) -> Vec<Gradient> {
    values.iter().enumerate().map(|(k, value)| Gradient::variable(*value, k)).collect()
}

/// What the data suggests of a parameter before any fit.
#[derive(Clone, Copy)]
pub(crate) struct Guess {
    pub(crate) value: f64,
    pub(crate) bounds: Bounds,
    /// A change that matters. `None` for a parameter that is searched by its logarithm.
    pub(crate) scale: Option<f64>,
}

impl Guess {
    pub(crate) fn linear(value: f64, scale: f64, lower: f64, upper: f64) -> Self {
        Self { value, bounds: Bounds { lower, upper }, scale: Some(scale) }
    }

    pub(crate) fn free(value: f64, scale: f64) -> Self {
        Self::linear(value, scale, f64::NEG_INFINITY, f64::INFINITY)
    }

    pub(crate) fn held(value: f64) -> Self {
        Self::linear(value, if value == 0.0 { 1.0 } else { value.abs() }, value, value)
    }

    pub(crate) fn positive(value: f64, lower: f64, upper: f64) -> Self {
        Self { value, bounds: Bounds { lower, upper }, scale: None }
    }
}

#[derive(Clone)]
pub(crate) struct Unknown {
    pub(crate) parameter: &'static Parameter,
    pub(crate) guess: Guess,
    /// Whether the descent draws it toward its guess.
    pub(crate) is_drawn: bool,
}

impl Unknown {
    /// The user's bounds replace ours, and push the opposite one away if they must.
    fn new(parameter: &'static Parameter, mut guess: Guess, limits: &[Limit]) -> Self {
        for limit in limits.iter().filter(|limit| limit.name == parameter.name) {
            let Bounds { lower, upper } = guess.bounds;
            let least = match parameter.allowed {
                Allowed::Positive => 1e-30,
                Allowed::NotNegative => 0.0,
                Allowed::Any | Allowed::NotZero => f64::NEG_INFINITY,
            };
            let kept_lower =
                if limit.upper.is_some_and(|most| most <= lower) { least } else { lower };
            let kept_upper =
                if limit.lower.is_some_and(|given| given >= upper) { f64::INFINITY } else { upper };
            guess.bounds = Bounds {
                lower: limit.lower.unwrap_or(kept_lower).max(least),
                upper: limit.upper.unwrap_or(kept_upper),
            };
            if guess.scale.is_none() && (guess.bounds.lower < 0.0 || guess.bounds.upper <= 0.0) {
                guess.scale = Some(guess.value);
            }
        }
        guess.value = guess.bounds.admit(guess.value);
        Self { parameter, guess, is_drawn: guess.bounds.lower < guess.bounds.upper }
    }

    pub(crate) fn is_fixed(&self) -> bool {
        self.guess.bounds.lower >= self.guess.bounds.upper
    }

    fn coordinate(&self, value: f64) -> f64 {
        self.guess.scale.map_or_else(|| value.ln(), |scale| value / scale)
    }

    /// Exact at the bounds, so that a fixed value stays as it was typed.
    fn value(&self, coordinate: f64) -> f64 {
        let Bounds { lower, upper } = self.guess.bounds;
        match coordinate {
            _ if coordinate <= self.coordinate(lower) => lower,
            _ if coordinate >= self.coordinate(upper) => upper,
            _ => self.guess.scale.map_or_else(|| coordinate.exp(), |scale| coordinate * scale),
        }
    }

    /// The change of `value` for one of its coordinate.
    pub(crate) fn stride(&self, value: f64) -> f64 {
        self.guess.scale.unwrap_or(value)
    }
}

/// Adds every residual at these values of the unknowns.
pub(crate) trait Residuals: Fn(&[f64], &mut Sum) + Sync {}
impl<F: Fn(&[f64], &mut Sum) + Sync> Residuals for F {}

#[derive(Clone)]
pub(crate) struct Found {
    pub(crate) values: Vec<f64>,
    pub(crate) cost: f64,
    pub(crate) converged: bool,
}

#[derive(Clone)]
pub(crate) struct Search(pub(crate) Vec<Unknown>);

impl Search {
    pub(crate) fn new(kind: Kind, part: Part, guesses: &[Guess], limits: &[Limit]) -> Self {
        Self::of(kind.parameters_of(part), guesses, limits)
    }

    pub(crate) fn of(
        parameters: impl IntoIterator<Item = &'static Parameter>,
        guesses: &[Guess],
        limits: &[Limit],
    ) -> Self {
        let pairs = parameters.into_iter().zip(guesses);
        Self(pairs.map(|(parameter, guess)| Unknown::new(parameter, *guess, limits)).collect())
    }

    pub(crate) fn joined<'a>(parts: impl IntoIterator<Item = &'a Self>) -> Self {
        Self(parts.into_iter().flat_map(|part| part.0.iter().cloned()).collect())
    }

    /// Whether it trains a network, whose last digits take long and gain nothing.
    pub(crate) fn has_weights(&self) -> bool {
        self.0.iter().any(|unknown| unknown.parameter.is_weight())
    }

    pub(crate) fn guesses(&self) -> Vec<f64> {
        self.0.iter().map(|unknown| unknown.guess.value).collect()
    }

    /// For [`Sum::add_differenced`].
    pub(crate) fn steps(&self, values: &[f64]) -> Vec<f64> {
        let step = |(unknown, value): (&Unknown, &f64)| {
            if unknown.is_fixed() { 0.0 } else { 1e-5 * unknown.stride(*value) }
        };
        self.0.iter().zip(values).map(step).collect()
    }

    pub(crate) fn admit(&self, values: &[f64]) -> Vec<f64> {
        self.0.iter().zip(values).map(|(unknown, x)| unknown.guess.bounds.admit(*x)).collect()
    }

    pub(crate) fn sum(&self, values: &[f64], residuals: &impl Residuals, scatter: bool) -> Sum {
        let mut sum = Sum::empty(values.len(), scatter);
        residuals(values, &mut sum);
        sum.flush();
        sum.total.curvature.fill_upper_triangle_with_lower_triangle();
        sum
    }

    /// Minimizes from `start`.
    ///
    /// Each unknown is also drawn toward its guess, three scales away as strongly as by one
    /// independent residual. Their number lies between that of the rows and that of the groups.
    /// The pull settles what the data leaves open, and fades with the misfit.
    pub(crate) fn descend(&self, start: &[f64], most: usize, residuals: &impl Residuals) -> Found {
        let coordinates = |values: &[f64]| -> Vec<f64> {
            self.0.iter().zip(values).map(|(unknown, x)| unknown.coordinate(*x)).collect()
        };
        let values = |at: &[f64]| -> Vec<f64> {
            self.0.iter().zip(at).map(|(unknown, x)| unknown.value(*x)).collect()
        };
        let bounds = self.0.iter().map(|unknown| {
            let Bounds { lower, upper } = unknown.guess.bounds;
            Bounds { lower: unknown.coordinate(lower), upper: unknown.coordinate(upper) }
        });
        let centre = coordinates(&self.guesses());
        let linearize = |at: &[f64]| {
            let values = values(at);
            let sum = self.sum(&values, residuals, false);
            let (weight, mut total) = (sum.pull(), sum.total);
            let strides = self.0.iter().zip(&values).map(|(unknown, x)| unknown.stride(*x));
            let strides = DVector::from_iterator(at.len(), strides);
            total.gradient.component_mul_assign(&strides);
            total.curvature.component_mul_assign(&(&strides * strides.transpose()));
            let away = |k: usize| if self.0[k].is_drawn { at[k] - centre[k] } else { 0.0 };
            let away = DVector::from_fn(at.len(), |k, _| away(k));
            // The misfit is multiplied, not added to, so that no noise level need be known.
            let (factor, pull) = (1.0 + weight * away.norm_squared(), weight * total.cost);
            total.cost *= factor;
            total.gradient = total.gradient * factor + away * pull;
            total.curvature *= factor;
            total.curvature.set_diagonal(&total.curvature.diagonal().add_scalar(pull));
            total
        };
        let bounds: Vec<_> = bounds.collect();
        let pace = match self.has_weights() {
            true => Pace { evaluations: most, tolerance: 1e-4, even_damping: 1.0 },
            false => Pace { evaluations: most, tolerance: 1e-6, even_damping: 0.0 },
        };
        let solution = minimize_within(pace, &coordinates(&self.admit(start)), &bounds, linearize);
        let cost = linearize(&solution.values).cost.min(f64::MAX);
        Found { values: values(&solution.values), cost, converged: solution.converged }
    }

    /// A short descent from each start, and a long one from the few that did best.
    pub(crate) fn best_of(&self, starts: &[Vec<f64>], residuals: &impl Residuals) -> Found {
        let short = self.ranked(starts, 30, residuals);
        let leaders = Vec::from_iter(short.into_iter().take(4).map(|found| found.values));
        self.recall(self.ranked(&leaders, 150, residuals).swap_remove(0), residuals)
    }

    /// A parameter that has run far off may have lost its grip on the data, and cannot come back.
    /// This starts again with each such one at its guess.
    pub(crate) fn recall(&self, best: Found, residuals: &impl Residuals) -> Found {
        // An unfinished descent may be creeping back from much farther off.
        let far = if best.converged { 2.0 } else { 1.0 };
        let strays = self.0.iter().enumerate().filter(|(k, unknown)| {
            (unknown.coordinate(best.values[*k]) - unknown.coordinate(unknown.guess.value)).abs()
                > far
        });
        let recalled: Vec<Vec<f64>> = strays
            .map(|(k, unknown)| {
                [&best.values[..k], &[unknown.guess.value], &best.values[k + 1..]].concat()
            })
            .collect();
        let again = self.ranked(&recalled, 100, residuals);
        again.into_iter().next().filter(|found| found.cost < best.cost).unwrap_or(best)
    }

    /// A descent from each start, with the best first.
    fn ranked(&self, starts: &[Vec<f64>], most: usize, residuals: &impl Residuals) -> Vec<Found> {
        let mut found: Vec<_> =
            starts.par_iter().map(|start| self.descend(start, most, residuals)).collect();
        found.sort_by(|a, b| a.cost.total_cmp(&b.cost));
        found
    }
}
