//! The extractions from pulsed measurements.

use super::failure::{Failure, Fitted};
use super::{Analysis, Subject};
use crate::error::Error;
use crate::inputs::Measurements;
use modeling::large_signal::Model;
use modeling::model_fit::{self, FitError, Limit};
use modeling::signal::Signal;
use modeling::small_signal::{BiasPoint, Options};
use modeling::{Extraction, pulsed, resistor};

/// A model that is to get time constants, and its notes.
pub type Base = Option<(Model, Vec<String>)>;

#[derive(Clone)]
pub enum Pulsed {
    Lag { band: Options },
    IsoDynamic { band: Options, fit: model_fit::Options },
    TrapStep { into: Base },
    Thermal { into: Base, by_kelvin: Option<f64> },
    Resistor { limits: Vec<Limit> },
}

impl Pulsed {
    /// Whether it writes the model of a FET, given whether it is handed one.
    pub fn gives_model(&self, has_one: bool) -> bool {
        match self {
            Self::IsoDynamic { .. } => true,
            Self::TrapStep { .. } | Self::Thermal { .. } => has_one,
            _ => false,
        }
    }

    /// What finds more in runs at several temperatures than this does in each, if anything.
    pub fn over_temperature(&self) -> Option<Self> {
        match self {
            Self::TrapStep { .. } => Some(Self::TrapStep { into: None }),
            Self::Thermal { .. } => Some(Self::Thermal { into: None, by_kelvin: None }),
            Self::Resistor { .. } => Some(self.clone()),
            Self::Lag { .. } | Self::IsoDynamic { .. } => None,
        }
    }

    pub(super) fn run(&self, data: &Measurements) -> Fitted<Analysis> {
        let cold: Vec<BiasPoint> =
            data.sweeps.iter().filter(|sweep| sweep.is_cold()).cloned().collect();
        let (result, model) = match self {
            Self::Lag { .. } | Self::IsoDynamic { .. } if data.pulsed.is_empty() => {
                return Err(Error::input("no input has pulsed points").into());
            }
            Self::Lag { band } => {
                let result = pulsed::pulsed_iv(&data.pulsed, &cold, band);
                (result.map_err(|cause| Failure::with_band(cause, band, &data.warnings))?, None)
            }
            Self::IsoDynamic { band, fit } => {
                let fit = pulsed::iso_dynamic_with(&data.pulsed, &cold, band, fit);
                let fit = fit.map_err(|cause| Failure::with_band(cause, band, &data.warnings))?;
                (fit.result, Some((fit.model, Vec::new())))
            }
            Self::TrapStep { into } => {
                with_dynamics(pulsed::trap_step(&data.records)?, into, None, data)?
            }
            Self::Thermal { into, by_kelvin } => with_dynamics(
                pulsed::thermal(&data.records, *by_kelvin)?,
                into,
                Some(*by_kelvin),
                data,
            )?,
            Self::Resistor { limits } => {
                let (result, model) = resistor::fit_resistor(&data.resistor, limits)?;
                return Ok(Analysis::new(result, Subject::Resistor(model)));
            }
        };
        Ok(Analysis::new(result, Subject::Tables(model)))
    }
}

fn with_dynamics(
    mut result: Extraction,
    into: &Base,
    heat: Option<Option<f64>>,
    data: &Measurements,
) -> Fitted<(Extraction, Base)> {
    let Some((model, notes)) = into else { return Ok((result, None)) };
    if result.signal == Signal::Absent {
        return Ok((result, None));
    }
    let model = match pulsed::fit_dynamics(model, &data.records, heat, &mut result) {
        Err(FitError::NoSignal(cause)) => {
            result.warnings.push(format!("there is no model: {cause}"));
            return Ok((result, None));
        }
        fitted => fitted?,
    };
    let has_cells = result.parameters.contains_key("capture1");
    let notes = notes
        .iter()
        .filter(|note| !(has_cells && *note == pulsed::PLACEHOLDERS))
        .cloned()
        .collect();
    Ok((result, Some((model, notes))))
}
