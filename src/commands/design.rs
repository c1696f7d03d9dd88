//! `fetbench simulate stack`, `distortion` and `doherty`, and the options that they share with the layouts.

use super::extract::frequency;
use super::simulate::Terminations;
use super::subject::{refusal, sweep};
use super::{DataFolder, Output};
use crate::analysis::Analysis;
use crate::correction::Part;
use crate::error::{Error, Result};
use crate::inputs::{self, Hints, Tables, loads, typed};
use crate::model_file;
use modeling::large_signal::Model;
use modeling::layout::{Biased, Named};
use modeling::simulate::doherty::{self, Devices, Doherty, LoadPullTable};
use modeling::simulate::{self, Design, Distortion, PowerSweep, Stack};
use rf::Complex;
use rf::units::{Unit, format};
use std::path::{Path, PathBuf};

#[derive(clap::Subcommand)]
pub enum Arguments {
    /// Design a stack of FETs: its divider, gate capacitors, load and stabilizing resistors
    Stack {
        /// A model file, or the folder or the run that has it
        model: PathBuf,
        #[command(flatten)]
        bias: Bias,
        /// How many devices
        #[arg(long, value_name = "COUNT", default_value_t = 2)]
        devices: usize,
        /// The model of the upper devices, if their layout is another
        #[arg(long, value_name = "MODEL")]
        upper: Option<PathBuf>,
        /// At which the power counts as saturated
        #[arg(long, default_value = "3dB", value_parser = typed::decibels)]
        compression: f64,
        #[command(flatten)]
        common: Common,
    },
    /// AM/AM and AM/PM, split among the current source, Cgs, Cgd and Cds, in classes AB, B and C
    Distortion {
        /// A model file, or the folder or the run that has it
        model: PathBuf,
        #[command(flatten)]
        bias: Bias,
        #[command(flatten)]
        terminations: Terminations,
        #[command(flatten)]
        common: Common,
    },
    /// A Doherty amplifier, from passive load-pulls or from models
    Doherty(Amplifier),
}

#[derive(clap::Args)]
pub struct Common {
    /// The fundamental, such as 2GHz
    #[arg(long, value_parser = fundamental)]
    frequency: f64,
    /// The highest harmonic to keep
    #[arg(long, value_name = "COUNT", default_value_t = 5, value_parser = clap::value_parser!(u8).range(1..=64))]
    harmonics: u8,
    #[command(flatten)]
    output: Output,
    #[command(flatten)]
    pub folder: DataFolder,
}

#[derive(clap::Args)]
pub struct Bias {
    /// Each device's gate voltage
    #[arg(long, allow_hyphen_values = true, value_parser = typed::of_unit(Unit::Volt))]
    pub vgs: Option<f64>,
    /// Each device's drain voltage
    #[arg(long, value_parser = typed::above_zero(Unit::Volt))]
    pub vds: Option<f64>,
    /// Instead of --vgs: its quiescent drain current, such as 15mA
    #[arg(long, value_name = "CURRENT", conflicts_with = "vgs", value_parser = typed::above_zero(Unit::Ampere))]
    idq: Option<f64>,
}

/// A power sweep, which may be left out.
#[derive(clap::Args)]
pub struct Driving {
    /// The fundamental of a power sweep, such as 2GHz
    #[arg(long, value_parser = fundamental, requires = "power")]
    frequency: Option<f64>,
    /// Its available powers in dBm, such as 0:30:1
    #[arg(long, value_name = "SWEEP", allow_hyphen_values = true, requires = "frequency")]
    power: Option<String>,
    /// The highest harmonic to keep; the files must reach it
    #[arg(long, value_name = "COUNT", default_value_t = 3)]
    harmonics: usize,
    /// A table of loads to sweep, with the columns gamma_re and gamma_im
    #[arg(long, value_name = "FILE", requires = "frequency")]
    loads: Option<PathBuf>,
    #[command(flatten)]
    terminations: Terminations,
}

#[derive(clap::Args)]
pub struct Amplifier {
    /// The carrier: a model, or a load-pull with phases (a vector run, or a file)
    #[arg(long, value_name = "INPUT")]
    carrier: PathBuf,
    /// The peaking device, likewise [default: the carrier's model]
    #[arg(long, value_name = "INPUT")]
    peaking: Option<PathBuf>,
    /// Ports: carrier, peaking, load, and any second peaking device. Models get an ideal one by default
    #[arg(long, value_name = "FILE")]
    combiner: Option<PathBuf>,
    /// The powers available to all devices together, in dBm; for models, by default up to saturation
    #[arg(long, value_name = "SWEEP", allow_hyphen_values = true)]
    power: Option<String>,
    /// Each peaking device's drive against the carrier's, in dB
    #[arg(long, value_name = "DB", default_value_t = 0.0, allow_hyphen_values = true)]
    split: f64,
    /// Its phase, in degrees
    #[arg(long, value_name = "DEGREES", default_value_t = -90.0, allow_hyphen_values = true)]
    phase: f64,
    /// The peaking device's output while it is off, in ohms (2-80j) or as S22 (0.97@-64) [default: the model's]
    #[arg(long, value_name = "Z", allow_hyphen_values = true, value_parser = typed::reflection)]
    off: Option<Complex>,
    /// The drains' supply
    #[arg(long, value_parser = typed::above_zero(Unit::Volt))]
    vds: Option<f64>,
    /// For models [default: class AB]
    #[arg(long, value_name = "VGS", allow_hyphen_values = true, value_parser = typed::of_unit(Unit::Volt))]
    carrier_vgs: Option<f64>,
    /// For models [default: on at half the drive]
    #[arg(long, value_name = "VGS", allow_hyphen_values = true, value_parser = typed::of_unit(Unit::Volt))]
    peaking_vgs: Option<f64>,
    /// For models: each source at each harmonic [default: a match]
    #[arg(long, value_name = "Z,…", value_delimiter = ',', allow_hyphen_values = true, value_parser = typed::reflection)]
    source: Vec<Complex>,
    #[command(flatten)]
    common: Common,
}

fn fundamental(text: &str) -> std::result::Result<f64, String> {
    Some(frequency(text)?)
        .filter(|hertz| *hertz >= 1e3)
        .ok_or_else(|| "that is below 1 kHz: give a unit, as in 2GHz".into())
}

pub(super) fn named(path: &Path) -> Result<Named> {
    Ok(Named { name: path.display().to_string(), network: Part::read(path)?.network })
}

fn model_at(path: &Path, data: &Path) -> Result<Model> {
    Ok(model_file::read_nonlinear(&model_file::locate(path, data)?)?.0)
}

fn supply(vds: Option<f64>) -> Result<f64> {
    vds.ok_or_else(|| Error::input("a model needs --vds"))
}

impl Bias {
    pub(super) fn of(&self, model: Model) -> Result<Biased> {
        let vds = supply(self.vds)?;
        let sought = |id: f64| {
            simulate::gate_voltage_for(&model, id, vds).ok_or_else(|| {
                Error::input(format!("no gate voltage gives {} at vds = {vds} V", format(id, "A")))
            })
        };
        let vgs = self
            .idq
            .map(sought)
            .transpose()?
            .or(self.vgs)
            .ok_or_else(|| Error::input("a model needs --vgs or --idq"))?;
        Ok(Biased::new(model, vgs, vds))
    }
}

impl Driving {
    pub(super) fn is_asked(&self) -> bool {
        self.frequency.is_some()
    }

    pub(super) fn of(&self, mut biased: Biased) -> Result<Biased> {
        biased.terminations = self.terminations.both();
        if let Some((hertz, powers)) = self.frequency.zip(self.power.as_ref()) {
            let plan =
                biased.sweep.insert(PowerSweep::new(hertz, sweep("power", powers, Unit::Dbm)?));
            (plan.harmonics, plan.loads) = (
                self.harmonics,
                self.loads.as_deref().map(loads::read).transpose()?.unwrap_or_default(),
            );
        }
        Ok(biased)
    }
}

impl Amplifier {
    fn table(&self, path: &Path, data: &Path, warnings: &mut Vec<String>) -> Result<LoadPullTable> {
        let measured = inputs::load(
            &[path.into()],
            data,
            &Hints { tables: Tables::Loads, ..Hints::default() },
        )?;
        warnings.extend(measured.warnings);
        let is_here = |hertz: Option<f64>| {
            hertz.is_none_or(|own| (own / self.common.frequency - 1.0).abs() < 1e-3)
        };
        let (sweeps, conditions): (Vec<_>, Vec<_>) =
            measured.loads.into_iter().filter(|(_, own)| is_here(own.frequency)).unzip();
        if sweeps.is_empty() {
            return Err(Error::reading(
                path,
                format!("it has no load-pull at {}", format(self.common.frequency, "Hz")),
            ));
        }
        LoadPullTable::of_sweeps(
            &path.display().to_string(),
            &sweeps,
            conditions[0].vds.or(self.vds),
        )
        .map_err(refusal)
    }

    fn design(&self, data: &Path) -> Result<Design> {
        let mut plan = Doherty::new(
            self.common.frequency,
            self.power
                .as_ref()
                .map(|text| sweep("power", text, Unit::Dbm))
                .transpose()?
                .unwrap_or_default(),
        );
        if !(self.split.abs() <= 30.0 && self.phase.abs() <= 360.0) {
            return Err(Error::input("--split must lie within ±30 dB, and --phase within ±360"));
        }
        (plan.combiner, plan.split) = (
            self.combiner.as_deref().map(named).transpose()?,
            Complex::from_polar(10f64.powf(self.split / 20.0), self.phase.to_radians()),
        );
        plan.off_admittance =
            self.off.map(|reflection| modeling::load_pull::impedance_of(reflection).inv());
        let peaking = self.peaking.as_ref().unwrap_or(&self.carrier);
        let is_model = |path: &PathBuf| {
            model_file::locate(path, data).is_ok_and(|file| {
                file.extension().is_some_and(|own| own.eq_ignore_ascii_case("toml"))
            })
        };
        match [&self.carrier, peaking].map(is_model) {
            [true, true] => {
                let mut devices = Devices::new(
                    [model_at(&self.carrier, data)?, model_at(peaking, data)?],
                    supply(self.vds)?,
                );
                (devices.vgs, devices.source, devices.harmonics) = (
                    [self.carrier_vgs, self.peaking_vgs],
                    self.source.clone(),
                    self.common.harmonics.into(),
                );
                doherty::from_models(&plan, &devices).map_err(refusal)
            }
            [false, false]
                if self.peaking.is_some() && self.combiner.is_some() && self.power.is_some() =>
            {
                let mut warnings = Vec::new();
                let carrier = self.table(&self.carrier, data, &mut warnings)?;
                let peaking = self.table(peaking, data, &mut warnings)?;
                let mut design =
                    doherty::from_tables(&plan, &carrier, &peaking).map_err(refusal)?;
                design.result.warnings.extend(warnings);
                Ok(design)
            }
            _ => Err(Error::input(
                "give two model files, or two load-pulls with --combiner and --power",
            )),
        }
    }
}

impl Arguments {
    pub fn common(&self) -> &Common {
        let (Self::Stack { common, .. }
        | Self::Distortion { common, .. }
        | Self::Doherty(Amplifier { common, .. })) = self;
        common
    }

    pub fn execute(&self, data: &Path) -> Result<()> {
        let Common { frequency, harmonics, output, .. } = self.common();
        output.check()?;
        let (design, input) = match self {
            Self::Stack { model, bias, devices, upper, compression, .. } => {
                let mut plan = Stack::new(bias.of(model_at(model, data)?)?, *frequency);
                plan.upper = upper.as_deref().map(|path| model_at(path, data)).transpose()?;
                (plan.devices, plan.compression, plan.harmonics) =
                    (*devices, *compression, usize::from(*harmonics));
                (simulate::stack(&plan).map_err(refusal)?, model)
            }
            Self::Distortion { model: path, bias, terminations, .. } => {
                let (model, mut plan) =
                    (model_at(path, data)?, Distortion::new(*frequency, supply(bias.vds)?));
                plan.vgs = bias
                    .vgs
                    .or(bias.idq)
                    .map(|_| bias.of(model.clone()))
                    .transpose()?
                    .map(|own| own.vgs);
                (plan.harmonics, plan.terminations) =
                    (usize::from(*harmonics), terminations.both());
                (simulate::distortion(&model, &plan).map_err(refusal)?, path)
            }
            Self::Doherty(given) => (given.design(data)?, &given.carrier),
        };
        output.give(
            &Analysis::of_design(design, vec![("Input".into(), input.display().to_string())]),
            &[],
        )
    }
}
