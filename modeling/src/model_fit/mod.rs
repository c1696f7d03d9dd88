//! Fits a large-signal model: its current to I/V curves, or all of it to S-parameters as well.

mod charges;
pub(crate) mod current;
mod diodes;
mod iv;
mod joint;
pub(crate) mod shape;
mod stages;
pub(crate) mod verdict;
mod whole;

use crate::Extraction;
use crate::fitting::search::Sum;
use crate::large_signal::{Allowed, Kind, Model, Parameter, Part};
use crate::signal::NoSignal;
use crate::small_signal::{BiasPoint, ExtractionError};
use crate::two_tone::TaylorPoint;
pub use iv::fit_iv;
use rf::Matrix2;
pub use whole::{equivalent_circuits, fit_model};

/// The interval that a user allows a parameter. Equal ends fix it.
#[derive(Debug, Clone, PartialEq)]
pub struct Limit {
    /// The parameter's name.
    pub name: String,
    /// Its least value; without one, the fit keeps its own.
    pub lower: Option<f64>,
    /// Its largest value; likewise.
    pub upper: Option<f64>,
}

impl Limit {
    /// Holds a parameter at `value`.
    pub fn fixed(name: &str, value: f64) -> Self {
        Self { name: name.into(), lower: Some(value), upper: Some(value) }
    }

    pub(crate) fn fixed_value(&self) -> Option<f64> {
        self.lower.filter(|_| self.lower == self.upper)
    }

    pub(crate) fn check_all(
        limits: &[Self],
        find: impl Fn(&str) -> Result<&'static Parameter, String>,
    ) -> Result<(), FitError> {
        for (index, limit) in limits.iter().enumerate() {
            let Self { name, lower, upper } = limit;
            let parameter = find(name).map_err(FitError::Invalid)?;
            // A lower bound may touch a value that the parameter itself cannot take.
            let is_touching =
                parameter.allowed == Allowed::Positive && *lower == Some(0.0) && lower != upper;
            let mut ends = [lower.filter(|_| !is_touching), *upper].into_iter().flatten();
            let objection = match (lower, upper) {
                (Some(lower), Some(upper)) if lower > upper => {
                    Some(format!("the lower bound of {name} is above its upper bound"))
                }
                _ if limits[..index].iter().any(|other| other.name == *name) => {
                    Some(format!("{name} is fixed or bounded twice"))
                }
                _ => ends.find_map(|end| parameter.objection(end)),
            };
            objection.map_or(Ok(()), |why| Err(FitError::Invalid(why)))?;
        }
        Ok(())
    }

    fn admit(&self, value: f64) -> f64 {
        value.max(self.lower.unwrap_or(value)).min(self.upper.unwrap_or(f64::INFINITY))
    }
}

/// Choices for [`fit_iv`] and [`fit_model`].
#[derive(Debug, Clone, Default, PartialEq)]
#[non_exhaustive]
pub struct Options {
    /// The equations to fit.
    pub kind: Kind,
    /// At most one limit for each parameter.
    pub limits: Vec<Limit>,
    /// Derivatives of the current, for the model to have as well.
    pub taylor: Vec<TaylorPoint>,
}

impl Options {
    /// Adds the misses of the Taylor coefficients. `values` are the first of `model`'s parameters, and
    /// the misses together weigh as much as `count` other residuals.
    fn add_taylor(
        &self,
        model: &Model,
        values: &[f64],
        mut steps: Vec<f64>,
        count: usize,
        sum: &mut Sum,
    ) {
        /// A miss of 10 % of a coefficient's peak counts as one of 2 % in the current.
        const WEIGHT: f64 = 0.2;
        if self.taylor.is_empty() {
            return;
        }
        let (kind, weight) =
            (model.kind(), WEIGHT * (count as f64 / (9 * self.taylor.len()) as f64).sqrt());
        let unseen = kind.range_of(Part::Charges).start..kind.range_of(Part::Delays).end;
        steps
            .iter_mut()
            .enumerate()
            .for_each(|(k, step)| *step *= if unseen.contains(&k) { 0.0 } else { 10.0 });
        sum.add_differenced(values, &steps, |values| {
            let mut trial = model.clone();
            trial.values_mut()[..values.len()].copy_from_slice(values);
            TaylorPoint::misses(&self.taylor, &trial)
                .into_iter()
                .map(|miss| weight * miss)
                .collect()
        });
    }

    pub(crate) fn check(&self) -> Result<(), FitError> {
        Limit::check_all(&self.limits, |name| {
            let (_, parameter) = self.kind.find(name).map_err(|cause| cause.0)?;
            match [Part::Traps, Part::Heat, Part::Corrections]
                .iter()
                .any(|part| self.kind.parameters_of(*part).contains(parameter))
            {
                true => Err(format!(
                    "{name} belongs to the traps, the heat or the corrections, and cannot be set in this fit"
                )),
                false => Ok(parameter),
            }
        })
    }

    fn limit(&self, name: &str) -> Option<&Limit> {
        self.limits.iter().find(|limit| limit.name == name)
    }
}

/// Why there is no model.
#[derive(Debug, Clone, PartialEq, thiserror::Error)]
#[non_exhaustive]
pub enum FitError {
    /// The options contradict themselves or the model.
    #[error("{0}")]
    Invalid(String),
    /// There is not enough data.
    #[error("too few points: {0}")]
    TooFew(String),
    /// The data is not that of an n-channel FET in volts and amperes.
    #[error("{0}")]
    Implausible(String),
    /// The equivalent circuit, from which a whole model starts, could not be found.
    #[error(transparent)]
    SmallSignal(#[from] ExtractionError),
    /// The data is only noise.
    #[error(transparent)]
    NoSignal(NoSignal),
}

/// A model, and how well it fits.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct ModelFit {
    /// What to report and store.
    pub result: Extraction,
    /// The model.
    pub model: Model,
    /// The model's `s_error` at each bias of the equivalent circuits, in their order.
    pub s_errors: Vec<f64>,
}

/// The model's S-parameters at the terminal voltages and the frequencies of `bias`; none if it
/// has no DC solution there.
pub fn modelled(model: &Model, bias: &BiasPoint) -> Vec<Matrix2> {
    let at = model.operating_point(bias.vgs, bias.vds);
    at.map(|at| model.s_parameters(&at, &bias.frequencies)).unwrap_or_default()
}
