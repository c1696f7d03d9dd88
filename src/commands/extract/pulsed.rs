//! `fetbench extract`, for pulsed measurements.

use super::{Band, Common, Constraints, Family, current_unit};
use crate::analysis::{Method, Pulsed};
use crate::error::Result;
use crate::inputs::{self, Hints, Tables, limits};
use crate::model_file;
use modeling::resistor;
use std::path::{Path, PathBuf};

#[derive(clap::Subcommand)]
pub enum Arguments {
    /// Gate lag, drain lag, knee walk-out and dynamic Ron, from curves at several quiescent points
    PulsedIv {
        #[command(flatten)]
        input: Input,
        #[command(flatten)]
        band: Band,
    },
    /// Threshold and knee against the preset, and a model with them, from double pulses
    IsoDynamic {
        #[command(flatten)]
        input: Input,
        #[command(flatten)]
        family: Family,
        #[command(flatten)]
        band: Band,
    },
    /// Time constants and activation energies, from steps of the drain or the gate
    TrapStep {
        #[command(flatten)]
        input: Input,
        /// Also fit the trap cells of this model, and write it to --out with them
        #[arg(long, value_name = "MODEL")]
        into: Option<PathBuf>,
    },
    /// The thermal constant and resistance, from steps to high power
    Thermal {
        #[command(flatten)]
        input: Input,
        /// Also fit the self-heating of this model, and its trap cells if the inputs step the drain
        #[arg(long, value_name = "MODEL")]
        into: Option<PathBuf>,
        /// The share by which the current changes for each kelvin, such as -1.1e-3
        #[arg(long, value_name = "PER_KELVIN", allow_hyphen_values = true, value_parser = coefficient)]
        current_tc: Option<f64>,
    },
    /// A GaAs resistor, from runs, a table of pulses, or a folder with pulsed.csv, dc.csv and transient.csv
    Resistor {
        #[command(flatten)]
        input: Input,
        /// A table of DC points
        #[arg(long, value_name = "FILE")]
        dc: Option<PathBuf>,
        /// A table of the current in time after a step
        #[arg(long, value_name = "FILE")]
        transient: Option<PathBuf>,
        #[command(flatten)]
        constraints: Constraints,
    },
}

#[derive(clap::Args)]
pub struct Input {
    #[command(flatten)]
    common: Common,
    /// The unit of currents that tables give without one [default: A]
    #[arg(long, value_name = "UNIT", value_parser = current_unit)]
    current_unit: Option<i32>,
}

fn coefficient(text: &str) -> std::result::Result<f64, &'static str> {
    text.parse()
        .ok()
        .filter(|share| (-0.05..0.0).contains(share))
        .ok_or("expected a number from -0.05 to below zero")
}

impl Arguments {
    fn input(&self) -> &Input {
        let (Self::PulsedIv { input, .. }
        | Self::IsoDynamic { input, .. }
        | Self::TrapStep { input, .. }
        | Self::Thermal { input, .. }
        | Self::Resistor { input, .. }) = self;
        input
    }

    pub(super) fn common(&self) -> &Common {
        &self.input().common
    }

    pub(super) fn execute(&self, data: &Path) -> Result<()> {
        let base = |path| model_file::read_given(path, data);
        let (method, tables) = match self {
            Self::PulsedIv { band, .. } => {
                (Pulsed::Lag { band: *band.options(&[])? }, Tables::Quiescents)
            }
            Self::IsoDynamic { family, band, .. } => (
                Pulsed::IsoDynamic { band: *band.options(&[])?, fit: family.options()? },
                Tables::Presets,
            ),
            Self::TrapStep { into, .. } => {
                (Pulsed::TrapStep { into: base(into)? }, Tables::Records)
            }
            Self::Thermal { into, current_tc, .. } => {
                (Pulsed::Thermal { into: base(into)?, by_kelvin: *current_tc }, Tables::Records)
            }
            Self::Resistor { constraints: Constraints { fix, bound }, .. } => {
                let find =
                    |name: &str| limits::among("resistor", resistor::PARAMETERS.iter(), name);
                (Pulsed::Resistor { limits: limits::parse(find, fix, bound)? }, Tables::Resistor)
            }
        };
        let Input { common, current_unit } = self.input();
        common.output.check()?;
        let hints =
            common.hints(Hints { tables, current_exponent: *current_unit, ..Hints::default() });
        let mut measurements = inputs::load(&common.inputs, data, &hints)?;
        if let Self::Resistor { dc, transient, .. } = self {
            let mut given = [(1, dc), (2, transient)]
                .into_iter()
                .filter_map(|(part, path)| Some((part, path.as_ref()?)));
            given
                .try_for_each(|(part, path)| measurements.add_resistor_table(path, part, &hints))?;
        }
        common.output.give(&Method::Pulsed(Box::new(method)).run(measurements)?, &[])
    }
}
