//! The extractions from points that had signals on their bias.

use super::failure::Fitted;
use super::{Analysis, Base, LoadPull, Subject};
use crate::error::Error;
use crate::health::NEGLIGIBLE_CURRENT;
use crate::inputs::Measurements;
use modeling::dispersion::{fit_dc_curves, fit_dispersion};
use modeling::two_tone;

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
    pub(super) fn run(&self, data: &Measurements) -> Fitted<Analysis> {
        let (result, model) = match self {
            Self::LoadPull(method) => return Ok(Analysis::new(method.run(data)?, Subject::Loads)),
            Self::TwoTone(_) if data.tones.is_empty() => {
                return Err(Error::input("no input has a two-tone spectrum").into());
            }
            Self::TwoTone(options) => match two_tone::two_tone(&data.tones, options) {
                // Where no tone has reached the device, a run takes no spectrum.
                Err(_) if data.has_drawn_current == Some(false) => {
                    (two_tone::undetermined(&data.tones, options, NEGLIGIBLE_CURRENT), None)
                }
                result => (result?, None),
            },
            Self::ToneSpacing { model } => (
                two_tone::tone_spacing(&data.spaced_tones, model.as_ref().map(|(model, _)| model))?,
                None,
            ),
            Self::Dispersion { into: Some((model, notes)) } => {
                let (result, model) = fit_dispersion(model, &data.load_lines)?;
                (result, Some((model, notes.clone())))
            }
            Self::Dispersion { into: None } if data.dc.is_empty() => {
                return Err(Error::input(
                    "the corrections need a model of the DC curves, and no input has DC points",
                )
                .help("give --into MODEL")
                .into());
            }
            Self::Dispersion { into: None } => {
                let dc = fit_dc_curves(&data.plain_dc())?;
                let (mut result, model) = fit_dispersion(&dc.model, &data.load_lines)?;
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
