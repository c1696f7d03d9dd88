//! Extractions from pulsed measurements: lag, iso-dynamic curves, and steps in time.

mod dynamics;
mod exponentials;
mod iso_dynamic;
mod lag;
mod proof;
mod significance;
mod thermal;
mod trap_laws;
mod trap_step;

use crate::dc_iv::DcPoint;
use crate::model_fit::FitError;
use crate::small_signal::{self, BiasPoint};
use crate::statistics::median;
pub use dynamics::fit_dynamics;
pub use iso_dynamic::{iso_dynamic, iso_dynamic_with};
pub use lag::pulsed_iv;
pub use thermal::thermal;
pub use trap_step::trap_step;

/// The warning of a model that has the laws of its traps, but not their speed.
pub const PLACEHOLDERS: &str =
    "the model's time constants are placeholders, until `trap-step` adds measured ones";

/// A measurement within a short pulse.
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub struct PulsedPoint {
    /// (vgs, vds) between the pulses.
    pub quiescent: (f64, f64),
    /// The drain voltage of the pre-pulse, if there is one.
    pub preset: Option<f64>,
    /// (vgs, vds) as they were asked for, which place the point on its grid.
    pub nominal: (f64, f64),
    /// What was measured.
    pub measured: DcPoint,
    /// The S-parameters within the pulse, if they were measured.
    pub sweep: Option<BiasPoint>,
}

impl PulsedPoint {
    /// From zero volts, at the voltages that were asked for, without S-parameters.
    pub fn new(measured: DcPoint) -> Self {
        Self {
            quiescent: (0.0, 0.0),
            preset: None,
            nominal: (measured.vgs, measured.vds),
            measured,
            sweep: None,
        }
    }

    /// The measured currents, at the voltages that were asked for.
    fn on_grid(&self) -> DcPoint {
        DcPoint { vgs: self.nominal.0, vds: self.nominal.1, ..self.measured }
    }
}

/// Voltages and currents round a step at time zero.
#[derive(Debug, Clone, PartialEq, Default)]
#[non_exhaustive]
pub struct Record {
    /// Its number in results.
    pub number: usize,
    /// The chuck's temperature in °C, if known.
    pub celsius: Option<f64>,
    /// Instants, rising, with what was measured then. An unknown gate voltage is NaN.
    pub samples: Vec<(f64, DcPoint)>,
}

/// Which terminal was stepped, and whether upward.
#[derive(Debug, Clone, Copy, PartialEq)]
enum Step {
    Drain(bool),
    Gate(bool),
}

impl Record {
    /// The samples are sorted by time.
    pub fn new(number: usize, celsius: Option<f64>, mut samples: Vec<(f64, DcPoint)>) -> Self {
        samples.sort_by(|a, b| a.0.total_cmp(&b.0));
        Self { number, celsius, samples }
    }

    fn side(&self, is_after: bool) -> impl Iterator<Item = &(f64, DcPoint)> {
        self.samples.iter().filter(move |(time, point)| {
            point.id.is_finite() && if is_after { *time > 0.0 } else { *time < 0.0 }
        })
    }

    /// The medians before the step, or after it.
    fn level(&self, is_after: bool) -> DcPoint {
        let of =
            |value: fn(&DcPoint) -> f64| median(self.side(is_after).map(|(_, point)| value(point)));
        DcPoint {
            vgs: of(|point| point.vgs),
            vds: of(|point| point.vds),
            ig: f64::NAN,
            id: of(|point| point.id),
        }
    }

    /// `None` if nothing was measured before the step, or no voltage has changed.
    fn step(&self) -> Option<Step> {
        let (before, after) = (self.level(false), self.level(true));
        // Behind a source resistance, a step of the gate moves the drain too.
        match (after.vgs - before.vgs, after.vds - before.vds) {
            (gate, _) if gate.abs() > 0.05 => Some(Step::Gate(gate > 0.0)),
            (_, drain) if drain.abs() > 0.3 => Some(Step::Drain(drain > 0.0)),
            _ => None,
        }
    }

    /// (time, current) after the step.
    fn response(&self) -> Result<Vec<(f64, f64)>, FitError> {
        const FEWEST: usize = 12;
        let response: Vec<_> = self.side(true).map(|(time, point)| (*time, point.id)).collect();
        match response.len() {
            count @ ..FEWEST => Err(FitError::TooFew(format!(
                "record {} has {count} currents after time zero that are not NaN, and a fit needs {FEWEST}",
                self.number
            ))),
            _ => Ok(response),
        }
    }
}

/// The equivalent circuits of `points`, with the extrinsic elements of `band` or of the
/// `cold` states. `None` if no hot point has S-parameters.
fn circuits_of(
    points: &[&PulsedPoint],
    cold: &[BiasPoint],
    band: &small_signal::Options,
) -> Result<Option<small_signal::Fit>, FitError> {
    let hot: Vec<BiasPoint> = points
        .iter()
        .filter_map(|point| point.sweep.clone())
        .filter(|sweep| !sweep.is_cold())
        .collect();
    if hot.is_empty() {
        return Ok(None);
    }
    Ok(Some(small_signal::extract([hot, cold.to_vec()].concat(), band)?))
}
