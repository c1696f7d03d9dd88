//! The extractions from points that had signals on their bias.

use super::method::explain_fit;
use super::{Analysis, Base, LoadPull, Subject};
use crate::error::{Error, Result};
use crate::inputs::Measurements;
use modeling::dispersion::fit_dispersion;
use modeling::large_signal::Kind;
use modeling::{model_fit, two_tone};

#[derive(Clone)]
pub enum Driven {
    LoadPull(Box<LoadPull>),
    TwoTone(two_tone::Options),
    ToneSpacing {
        model: Base,
    },
    /// Without a model, an Angelov one is fitted to the DC points.
    Dispersion {
        into: Base,
    },
}

impl Driven {
    pub(super) fn run(&self, data: &Measurements) -> Result<Analysis> {
        let (result, model) = match self {
            Self::LoadPull(method) => return Ok(Analysis::new(method.run(data)?, Subject::Loads)),
            Self::TwoTone(_) if data.tones.is_empty() => {
                return Err(Error::input("no input has a two-tone spectrum"));
            }
            Self::TwoTone(options) => {
                (two_tone::two_tone(&data.tones, options).map_err(explain_fit)?, None)
            }
            Self::ToneSpacing { model } => (
                two_tone::tone_spacing(&data.spaced_tones, model.as_ref().map(|(model, _)| model))
                    .map_err(explain_fit)?,
                None,
            ),
            Self::Dispersion { into: Some((model, notes)) } => {
                let (result, model) =
                    fit_dispersion(model, &data.load_lines).map_err(explain_fit)?;
                (result, Some((model, notes.clone())))
            }
            Self::Dispersion { into: None } if data.dc.is_empty() => {
                return Err(Error::input(
                    "the corrections need a model of the DC curves, and no input has DC points",
                )
                .help("give --into MODEL"));
            }
            Self::Dispersion { into: None } => {
                let mut options = model_fit::Options::default();
                options.kind = Kind::Angelov;
                let dc = model_fit::fit_iv(&data.dc, &options).map_err(explain_fit)?;
                let (mut result, model) =
                    fit_dispersion(&dc.model, &data.load_lines).map_err(explain_fit)?;
                result.parameters.extend(dc.result.parameters);
                result
                    .metrics
                    .insert("id_error_of_dc_curves".into(), dc.result.metrics["id_error"]);
                result.warnings.extend(
                    dc.result.warnings.iter().map(|warning| format!("DC curves: {warning}")),
                );
                (result, Some((model, Vec::new())))
            }
        };
        Ok(Analysis::new(result, Subject::Tables(model)))
    }
}
