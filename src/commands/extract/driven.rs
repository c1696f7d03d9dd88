//! `fetbench extract`, for spectra and load lines.

use super::{Common, current_unit};
use crate::analysis::{Driven, Method};
use crate::error::Result;
use crate::inputs::{self, Hints, Tables, typed};
use crate::model_file;
use modeling::two_tone::{Options, TaylorPoint};
use rf::units::Unit;
use std::path::{Path, PathBuf};

#[derive(clap::Subcommand)]
pub enum Arguments {
    /// The nine Taylor coefficients with their signs, sweet spots and IM3, from low-frequency spectra
    TwoTone {
        #[command(flatten)]
        common: Common,
        /// The load for which IM3 is predicted [default: 50ohm]
        #[arg(long, value_name = "OHMS", value_parser = typed::above_zero(Unit::Ohm))]
        load: Option<f64>,
        /// The peak gate voltage of each tone in that prediction [default: as measured]
        #[arg(long, value_name = "VOLTS", value_parser = typed::above_zero(Unit::Volt))]
        amplitude: Option<f64>,
    },
    /// Upper and lower IM3 and IM5 over the spacing of two RF tones, from a run
    ToneSpacing {
        #[command(flatten)]
        common: Common,
        /// Also simulate this model at each point
        #[arg(long, value_name = "MODEL")]
        model: Option<PathBuf>,
    },
    /// The corrections of a DC model for fast signals, from low-frequency load lines
    Dispersion {
        #[command(flatten)]
        common: Common,
        /// The model to correct; by default an Angelov one is fitted to the runs' DC points
        #[arg(long, value_name = "MODEL")]
        into: Option<PathBuf>,
        /// The unit of currents that tables give without one [default: A]
        #[arg(long, value_name = "UNIT", value_parser = current_unit)]
        current_unit: Option<i32>,
    },
}

/// The coefficients in these two-tone runs or tables, and what their extraction warns of.
pub(super) fn taylor_targets(
    inputs: &[PathBuf],
    data: &Path,
) -> Result<(Vec<TaylorPoint>, Vec<String>)> {
    if inputs.is_empty() {
        return Ok(Default::default());
    }
    let measurements =
        inputs::load(inputs, data, &Hints { tables: Tables::Tones, ..Hints::default() })?;
    let result =
        Method::Driven(Box::new(Driven::TwoTone(Options::default()))).run(measurements)?.result;
    Ok((
        TaylorPoint::all_of(&result),
        result.warnings.iter().map(|warning| format!("two-tone: {warning}")).collect(),
    ))
}

impl Arguments {
    pub(super) fn common(&self) -> &Common {
        let (Self::TwoTone { common, .. }
        | Self::ToneSpacing { common, .. }
        | Self::Dispersion { common, .. }) = self;
        common
    }

    pub(super) fn execute(&self, data: &Path) -> Result<()> {
        let (method, tables, current_exponent) = match self {
            Self::TwoTone { load, amplitude, .. } => {
                let mut options = Options::default();
                (options.load, options.amplitude) = (load.unwrap_or(options.load), *amplitude);
                (Driven::TwoTone(options), Tables::Tones, None)
            }
            Self::ToneSpacing { model, .. } => (
                Driven::ToneSpacing { model: model_file::read_given(model, data)? },
                Tables::Tones,
                None,
            ),
            Self::Dispersion { into, current_unit, .. } => (
                Driven::Dispersion { into: model_file::read_given(into, data)? },
                Tables::LoadLines,
                *current_unit,
            ),
        };
        let Common { inputs, output, .. } = self.common();
        output.check()?;
        let measurements = inputs::load(
            inputs,
            data,
            &self.common().hints(Hints { tables, current_exponent, ..Hints::default() }),
        )?;
        output.give(&Method::Driven(Box::new(method)).run(measurements)?, &["taylor"])
    }
}
