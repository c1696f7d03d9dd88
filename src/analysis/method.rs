//! Runs an extraction.

use super::failure::{Failure, Fitted, explain};
use super::{Analysis, Driven, Pulsed, Subject, despite_bugs};
use crate::error::{Error, Result};
use crate::health::NEGLIGIBLE_CURRENT;
use crate::inputs::Measurements;
use modeling::dc_iv;
use modeling::large_signal::Kind;
use modeling::model_fit::{self, IvPoint, ModelFit};
use modeling::signal::Signal;
use modeling::small_signal::{self, BiasPoint, Extrinsic, Fit, Options};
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
        let mut analysis = match self.fit(&mut data) {
            Ok(analysis) => analysis,
            Err(Failure::NoSignal(cause)) => Analysis::new(cause.result(), Subject::Tables(None)),
            Err(Failure::Error(error)) if matches!(self, Self::Pulsed(_) | Self::Driven(_)) => {
                return Err(data.with_skips(error));
            }
            Err(Failure::Error(error)) => return Err(error),
        };
        // Where the data cannot tell a signal from an offset, a run's device profile can.
        if analysis.result.signal == Signal::Uncertain && data.has_drawn_current == Some(false) {
            analysis.result.discard_figures(NEGLIGIBLE_CURRENT);
        }
        Ok(analysis.of(&data))
    }

    fn fit(&self, data: &mut Measurements) -> Fitted<Analysis> {
        let sweeps = match self {
            Self::SmallSignal { .. } | Self::Model { .. } => std::mem::take(&mut data.sweeps),
            _ => Vec::new(),
        };
        data.warnings.extend(repeats(&sweeps, matches!(self, Self::Model { .. })));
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
                    let model = despite_bugs(|| {
                        whole_model(circuits, &data.dc, band, &fit).map_err(Failure::into_error)
                    });
                    Box::new(model.map(|model| model.of(data)))
                });
                analysis
            }
            Self::Model { .. } if sweeps.is_empty() => {
                return Err(Error::input("a whole model needs S-parameters, and no input has any")
                    .help("`extract iv` fits the current alone")
                    .into());
            }
            Self::Model { band, fit } => {
                let circuits = model_fit::equivalent_circuits(sweeps, band, fit)
                    .map_err(|cause| Failure::with_band(cause, band, &data.warnings))?;
                whole_model(Arc::new(circuits), &data.dc, band, fit)?
            }
            Self::Iv(options) => {
                of_model(model_fit::fit_iv_with_ambient(&data.all_dc(), options)?, None)
            }
            Self::Pulsed(method) => method.run(data)?,
            Self::Driven(method) => method.run(data)?,
            Self::DcIv if data.dc.is_empty() => {
                return Err(Error::input("there are no DC points: `dc-iv` reads runs").into());
            }
            Self::DcIv => Analysis::new(dc_iv::extract(&data.plain_dc()), Subject::Curves),
            Self::BiasSearch => {
                Analysis::new(dc_iv::bias_found(data.sought.first()), Subject::Curves)
            }
        };
        Ok(analysis)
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

fn repeats(sweeps: &[BiasPoint], follows_ambient: bool) -> Option<String> {
    // A vendor's bias may be known by its current alone, and a model may span temperatures.
    let place = |point: &BiasPoint| {
        let gate = if point.vgs.is_nan() { point.id.unwrap_or_default() } else { point.vgs };
        let warmth = point
            .celsius
            .filter(|_| follows_ambient)
            .map(|celsius| (celsius / 10.0).round() as i64);
        (gate.to_bits(), point.vds.to_bits(), warmth)
    };
    let distinct: HashSet<_> = sweeps.iter().map(place).collect();
    let repeats = sweeps.len() - distinct.len();
    (repeats > 0).then(|| {
        format!("{repeats} biases repeat another: all are taken as one device at one temperature")
    })
}

fn whole_model(
    circuits: Arc<Fit>,
    curves: &[IvPoint],
    band: &Options,
    options: &model_fit::Options,
) -> Fitted<Analysis> {
    let fit = model_fit::fit_model_with_ambient(&circuits, curves, band, options)?;
    let mut analysis = of_model(fit, Some(circuits));
    analysis.facts.extend(choices(band));
    Ok(analysis)
}

fn of_model(fit: ModelFit, circuits: Option<Arc<Fit>>) -> Analysis {
    let ModelFit { result, model, s_errors, .. } = fit;
    let facts = vec![("Model".into(), model.kind().name().into())];
    Analysis { facts, ..Analysis::new(result, Subject::Model { model, circuits, s_errors }) }
}

/// What the user chose, where that changes the meaning of the result.
fn choices(options: &Options) -> Vec<(String, String)> {
    let given = Extrinsic::ELEMENTS.iter().zip(options.given).filter(|(_, value)| value.is_some());
    let held = given.map(|((name, _), _)| *name).collect::<Vec<_>>().join(", ");
    let ports = if options.swap_ports { "swapped: the gate is on port 2" } else { "" };
    let source = if options.hot_only { "from the hot biases alone" } else { "" };
    let facts = [("Held, not fitted", &held[..]), ("Extrinsic elements", source), ("Ports", ports)];
    facts
        .into_iter()
        .filter(|(_, text)| !text.is_empty())
        .map(|(name, text)| (name.into(), text.into()))
        .collect()
}
