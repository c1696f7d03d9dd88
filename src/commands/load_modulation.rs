//! `fetbench simulate load-modulation`

use super::extract::frequency;
use super::subject::{refusal, sweep};
use super::{DataFolder, Output};
use crate::analysis::{Analysis, Subject};
use crate::error::Result;
use crate::inputs::typed;
use crate::model_file;
use modeling::simulate::{LoadModulation, load_modulation};
use rf::Complex;
use rf::units::Unit;
use std::path::{Path, PathBuf};

#[derive(clap::Args)]
pub struct Arguments {
    /// A model file, or the folder or the run that has it
    model: PathBuf,
    /// The fundamental, such as 2GHz
    #[arg(long, value_parser = frequency)]
    frequency: f64,
    /// The drain's supply
    #[arg(long, value_name = "VOLTS", value_parser = typed::above_zero(Unit::Volt))]
    vds: f64,
    /// Quiescent drain currents, such as 20mA,100mA,200mA
    #[arg(long, value_name = "SWEEP")]
    idq: String,
    /// Load-pull ratios [default: 1,1.25,1.5,2,2.5,3,4]
    #[arg(long, value_name = "RATIO,…", value_delimiter = ',')]
    ratios: Vec<f64>,
    /// Where loads are compared [default: 2dB]
    #[arg(long, value_name = "DB", value_parser = typed::decibels)]
    compression: Option<f64>,
    /// The source at each harmonic from the first [default: 50]
    #[arg(long, value_name = "Z,…", value_delimiter = ',', allow_hyphen_values = true, value_parser = typed::reflection)]
    source: Vec<Complex>,
    /// The load at each harmonic from the second [default: short]
    #[arg(long, value_name = "Z,…", value_delimiter = ',', allow_hyphen_values = true, value_parser = typed::reflection)]
    harmonics: Vec<Complex>,
    #[command(flatten)]
    output: Output,
    #[command(flatten)]
    pub folder: DataFolder,
}

pub fn execute(given: &Arguments, data: &Path) -> Result<()> {
    given.output.check()?;
    let (model, _) = model_file::read_nonlinear(&model_file::locate(&given.model, data)?)?;
    let mut plan =
        LoadModulation::new(given.frequency, given.vds, sweep("idq", &given.idq, Unit::Ampere)?);
    (plan.compression, plan.source) =
        (given.compression.unwrap_or(plan.compression), given.source.clone());
    if !given.ratios.is_empty() {
        plan.ratios.clone_from(&given.ratios);
    }
    if !given.harmonics.is_empty() {
        plan.load_harmonics.clone_from(&given.harmonics);
    }
    let mut analysis =
        Analysis::new(load_modulation(&model, &plan).map_err(refusal)?, Subject::Simulation);
    analysis.facts.push(("Input".into(), given.model.display().to_string()));
    given.output.give(&analysis, &["load_modulation"])
}
