//! Fits a large-signal model: its current to I/V curves, or all of it to S-parameters as well.

mod charges;
pub(crate) mod current;
mod current_starts;
mod dc_twin;
mod diodes;
mod fences;
mod heat;
mod iv;
mod joint;
mod networks;
mod regions;
mod response;
pub(crate) mod shape;
mod stages;
pub(crate) mod surface;
pub(crate) mod verdict;
mod whole;

use crate::Extraction;
use crate::dc_iv::DcPoint;
use crate::fitting::search::Sum;
use crate::large_signal::{Allowed, Kind, Model, Parameter, Part};
use crate::signal::NoSignal;
use crate::small_signal::{BiasPoint, ExtractionError};
use crate::two_tone::TaylorPoint;
pub use iv::{fit_iv, fit_iv_with_ambient};
use rf::Matrix2;
use surface::Trial;
pub use whole::{equivalent_circuits, fit_model, fit_model_with_ambient};

/// A DC point, with the ambient temperature at which it was measured.
#[derive(Debug, Clone, Copy, PartialEq)]
#[non_exhaustive]
pub struct IvPoint {
    /// The voltages and the currents.
    pub dc: DcPoint,
    /// In degrees Celsius, if known.
    pub celsius: Option<f64>,
}

impl IvPoint {
    /// From its two parts.
    pub fn new(dc: DcPoint, celsius: Option<f64>) -> Self {
        Self { dc, celsius }
    }

    /// That of a bias. An unknown current is NaN.
    pub fn of(bias: &BiasPoint) -> Self {
        let [ig, id] = [bias.ig, bias.id].map(|current| current.unwrap_or(f64::NAN));
        Self::new(DcPoint { vgs: bias.vgs, vds: bias.vds, ig, id }, bias.celsius)
    }

    pub(crate) fn all_of(points: &[DcPoint]) -> Vec<Self> {
        points.iter().copied().map(Self::from).collect()
    }
}

impl From<DcPoint> for IvPoint {
    fn from(dc: DcPoint) -> Self {
        Self::new(dc, None)
    }
}

impl std::ops::Deref for IvPoint {
    type Target = DcPoint;
    fn deref(&self) -> &DcPoint {
        &self.dc
    }
}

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
    /// Adds the misses of the Taylor coefficients, which together weigh as much as `count` other
    /// residuals.
    fn add_taylor(&self, trial: &Trial, count: usize, sum: &mut Sum) {
        /// A miss of 10 % of a coefficient's peak counts as one of 2 % in the current.
        const WEIGHT: f64 = 0.2;
        if self.taylor.is_empty() {
            return;
        }
        let Trial { model, unknowns } = trial;
        let (kind, values) = (model.kind(), unknowns.values_in(model));
        let weight = WEIGHT * (count as f64 / (9 * self.taylor.len()) as f64).sqrt();
        let mut steps =
            Vec::from_iter(unknowns.search.steps(&values).iter().map(|step| 10.0 * step));
        let unseen = kind.range_of(Part::Charges).start..kind.range_of(Part::Delays).end;
        unseen.filter_map(|place| unknowns.at(place)).for_each(|unknown| steps[unknown] = 0.0);
        sum.add_differenced(&values, &steps, |values| {
            let misses = TaylorPoint::misses(&self.taylor, &unknowns.trial(model, values).model);
            misses.into_iter().map(|miss| weight * miss).collect()
        });
    }

    /// A user who holds the drain's dispersion does not want another in its place.
    fn has_drain_lag(&self) -> bool {
        self.limit("disp_gd").is_none_or(|limit| limit.fixed_value().is_none())
    }

    /// What to try about a poor fit.
    fn remedy(&self) -> &'static str {
        match self.kind {
            Kind::Neural => "look for bad points there, or measure a finer grid",
            _ => "try --model neural",
        }
    }

    pub(crate) fn check(&self) -> Result<(), FitError> {
        if !Kind::ALL.contains(&self.kind) {
            return Err(FitError::Invalid(format!("{} cannot be fitted", self.kind.name())));
        }
        Limit::check_all(&self.limits, |name| {
            let (_, parameter) = self.kind.find(name).map_err(|cause| cause.0)?;
            let is_of = |part: &Part| self.kind.parameters_of(*part).contains(parameter);
            let is_apart = ["betaTh", "Tnom", "Tamb"].contains(&parameter.name);
            match is_apart || [Part::Traps, Part::Corrections].iter().any(is_of) {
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
    let model = model.at_ambient(bias.celsius);
    let at = model.operating_point(bias.vgs, bias.vds);
    at.map(|at| model.s_parameters(&at, &bias.frequencies)).unwrap_or_default()
}
