//! Runs an extraction, and explains why one has failed.

use super::{Analysis, Driven, Pulsed, Subject, despite_bugs};
use crate::error::{Error, Result};
use crate::inputs::Measurements;
use modeling::dc_iv::{self, DcPoint};
use modeling::large_signal::Kind;
use modeling::model_fit::{self, FitError, ModelFit};
use modeling::small_signal::{self, BiasPoint, ExtractionError, Extrinsic, Fit, Options};
use std::collections::HashSet;
use std::sync::Arc;

#[derive(Clone)]
pub enum Method {
    /// With `then`, a large-signal model follows.
    SmallSignal {
        band: Box<Options>,
        then: Option<Kind>,
    },
    Model {
        band: Box<Options>,
        fit: model_fit::Options,
    },
    Iv(model_fit::Options),
    DcIv,
    BiasSearch,
    Pulsed(Box<Pulsed>),
    Driven(Box<Driven>),
}

impl Method {
    pub fn run(&self, mut data: Measurements) -> Result<Analysis> {
        let sweeps = match self {
            Self::SmallSignal { .. } | Self::Model { .. } => std::mem::take(&mut data.sweeps),
            _ => Vec::new(),
        };
        data.warnings.extend(repeats(&sweeps));
        let analysis = match self {
            Self::SmallSignal { band, then } => {
                let fit = small_signal::extract(sweeps, band);
                let circuits = Arc::new(fit.map_err(|cause| explain(cause, band, &data.warnings))?);
                let mut analysis =
                    Analysis::new(circuits.result.clone(), Subject::Circuits(circuits.clone()));
                analysis.facts = choices(band);
                analysis.sequel = then.map(|kind| {
                    let mut fit = model_fit::Options::default();
                    fit.kind = kind;
                    let model = despite_bugs(|| whole_model(circuits, &data.dc, band, &fit));
                    Box::new(model.map(|model| model.of(&data)))
                });
                analysis
            }
            Self::Model { .. } if sweeps.is_empty() => {
                return Err(Error::input("a whole model needs S-parameters, and no input has any")
                    .help("`extract iv` fits the current alone"));
            }
            Self::Model { band, fit } => {
                let circuits = model_fit::equivalent_circuits(sweeps, band, fit)
                    .map_err(|cause| explain_with_band(cause, band, &data.warnings))?;
                whole_model(Arc::new(circuits), &data.dc, band, fit)?
            }
            Self::Iv(options) => {
                of_model(model_fit::fit_iv(&data.all_dc(), options).map_err(explain_fit)?, None)
            }
            Self::Pulsed(method) => method.run(&data).map_err(|error| data.with_skips(error))?,
            Self::Driven(method) => method.run(&data).map_err(|error| data.with_skips(error))?,
            Self::DcIv if data.dc.is_empty() => {
                return Err(Error::input("there are no DC points: `dc-iv` reads runs"));
            }
            Self::DcIv => Analysis::new(dc_iv::extract(&data.dc), Subject::Curves),
            Self::BiasSearch => {
                Analysis::new(dc_iv::bias_found(data.sought.first()), Subject::Curves)
            }
        };
        Ok(analysis.of(&data))
    }
}

impl Analysis {
    /// Puts what is known of the data before what the extraction has to say.
    pub fn of(mut self, data: &Measurements) -> Self {
        self.facts.splice(..0, data.facts.iter().cloned());
        self.result.warnings.splice(..0, data.warnings.iter().cloned());
        self
    }
}

fn repeats(sweeps: &[BiasPoint]) -> Option<String> {
    let distinct: HashSet<_> =
        sweeps.iter().map(|point| (point.vgs.to_bits(), point.vds.to_bits())).collect();
    let repeats = sweeps.len() - distinct.len();
    (repeats > 0).then(|| {
        format!("{repeats} biases repeat another: all are taken as one device at one temperature")
    })
}

fn whole_model(
    circuits: Arc<Fit>,
    curves: &[DcPoint],
    band: &Options,
    options: &model_fit::Options,
) -> Result<Analysis> {
    let fit = model_fit::fit_model(&circuits, curves, band, options).map_err(explain_fit)?;
    let mut analysis = of_model(fit, Some(circuits));
    analysis.facts.extend(choices(band));
    Ok(analysis)
}

fn of_model(fit: ModelFit, circuits: Option<Arc<Fit>>) -> Analysis {
    let ModelFit { result, model, s_errors, .. } = fit;
    let facts = vec![("Model".into(), model.kind().name().into())];
    Analysis { facts, ..Analysis::new(result, Subject::Model { model, circuits, s_errors }) }
}

pub(super) fn explain_with_band(cause: FitError, band: &Options, warnings: &[String]) -> Error {
    match cause {
        FitError::SmallSignal(cause) => explain(cause, band, warnings),
        cause => explain_fit(cause),
    }
}

pub(super) fn explain_fit(cause: FitError) -> Error {
    let error = Error::input(cause.to_string());
    match cause {
        FitError::Implausible(why) if why.contains("currents") && why.contains("in mA") => {
            error.help("if so, add --current-unit mA")
        }
        _ => error,
    }
}

/// What the user chose, where that changes the meaning of the result.
fn choices(options: &Options) -> Vec<(String, String)> {
    let given = Extrinsic::ELEMENTS.iter().zip(options.given).filter(|(_, value)| value.is_some());
    let held = given.map(|((name, _), _)| *name).collect::<Vec<_>>().join(", ");
    let ports = if options.swap_ports { "swapped: the gate is on port 2" } else { "" };
    let facts = [("Held, not fitted", &held[..]), ("Ports", ports)];
    facts
        .into_iter()
        .filter(|(_, text)| !text.is_empty())
        .map(|(name, text)| (name.into(), text.into()))
        .collect()
}

fn explain(cause: ExtractionError, options: &Options, warnings: &[String]) -> Error {
    let error = Error::input(cause.to_string());
    match cause {
        ExtractionError::PortsReversed if options.swap_ports => {
            Error::input("with --swap-ports, the ports look reversed").help("leave it out")
        }
        ExtractionError::PortsReversed => {
            error.help("if that is how it was measured, add --swap-ports")
        }
        ExtractionError::TooFewFrequencies { .. } => {
            error.help("check fmin and fmax, and the frequency unit in the files")
        }
        ExtractionError::MissingExtrinsics(_) => error.help(
            "add cold-FET data (pinched off and with the channel open), or give them: \
             --extrinsics FILE, or --fix Rg=1.2ohm,Lg=50pH,…; if all of it is cold, add --cold",
        ),
        _ => warnings.first().into_iter().fold(error, Error::help),
    }
}
