//! `fetbench extract`, for load-pull and its class-B estimate.

use super::{Common, current_unit, frequency};
use crate::analysis::{Analysis, Driven, LoadPull, Method, Subject};
use crate::commands::{DataFolder, Output};
use crate::error::{Error, Result};
use crate::inputs::typed::{self, above_zero, of_unit};
use crate::inputs::{self, Hints, Tables};
use crate::model_file;
use modeling::load_pull::{At, ClassB, class_b, class_b_of_noise};
use rf::Complex;
use rf::units::Unit;
use std::path::{Path, PathBuf};

#[derive(clap::Subcommand)]
pub enum Arguments {
    /// Contours and optima over the load, from a run or from .csv, .mdf, .spl, .cst or .lpcwave files
    #[command(visible_alias = "power-sweep")]
    LoadPull(Box<Contours>),
    /// The best load, power and efficiency of class B, from I/V curves or from four figures
    ClassB(Box<Estimate>),
}

/// Where loads are compared. By default, at a run's own compression, or else at the highest common input power.
#[derive(clap::Args)]
#[group(multiple = false)]
struct Condition {
    /// Compare loads at this compression, such as 3dB
    #[arg(long, value_name = "DB", value_parser = typed::decibels)]
    compression: Option<f64>,
    /// …or at this available input power, such as 20dBm
    #[arg(long, value_name = "POWER", allow_hyphen_values = true, value_parser = of_unit(Unit::Dbm))]
    input_power: Option<f64>,
    /// …or at this output power
    #[arg(long, value_name = "POWER", allow_hyphen_values = true, value_parser = of_unit(Unit::Dbm))]
    output_power: Option<f64>,
    /// …or at this mean drain current
    #[arg(long, value_name = "CURRENT", value_parser = above_zero(Unit::Ampere))]
    drain_current: Option<f64>,
}

#[derive(clap::Args)]
pub struct Contours {
    #[command(flatten)]
    common: Common,
    #[command(flatten)]
    condition: Condition,
    /// Move the plane toward the device through this two-port, whose port 1 is the new plane
    #[arg(long, value_name = "S2P")]
    deembed: Option<PathBuf>,
    /// Move the plane away from the device through this two-port, whose port 2 is the new plane
    #[arg(long, value_name = "S2P")]
    embed: Option<PathBuf>,
    /// Give reflections in this resistance [default: 50ohm]
    #[arg(long, value_name = "OHMS", value_parser = above_zero(Unit::Ohm))]
    z0: Option<f64>,
    /// Also simulate this model at each load and drive, and give its errors
    #[arg(long, value_name = "MODEL")]
    model: Option<PathBuf>,
    /// The fundamental, where the data has none or several
    #[arg(long, value_parser = frequency)]
    frequency: Option<f64>,
    /// The model's gate voltage [default: the data's]
    #[arg(long, value_name = "VOLTS", allow_hyphen_values = true, value_parser = of_unit(Unit::Volt))]
    vgs: Option<f64>,
    /// Its drain voltage, likewise
    #[arg(long, value_name = "VOLTS", value_parser = above_zero(Unit::Volt))]
    vds: Option<f64>,
    /// Its source at each harmonic from the first, such as 5+3j,short
    #[arg(long, value_name = "Z,…", value_delimiter = ',', allow_hyphen_values = true, value_parser = typed::reflection)]
    source: Vec<Complex>,
    /// Its load at each harmonic from the second
    #[arg(long, value_name = "Z,…", value_delimiter = ',', allow_hyphen_values = true, value_parser = typed::reflection)]
    harmonics: Vec<Complex>,
    /// The unit of currents that tables give without one [default: A]
    #[arg(long, value_name = "UNIT", value_parser = current_unit)]
    current_unit: Option<i32>,
}

#[derive(clap::Args)]
pub struct Estimate {
    /// Runs or tables with I/V curves, DC or pulsed
    #[arg(value_name = "INPUT", required_unless_present_all = ["ron", "imax", "idq"])]
    inputs: Vec<PathBuf>,
    /// The drain's supply
    #[arg(long, visible_alias = "vdd", value_name = "VOLTS", value_parser = above_zero(Unit::Volt))]
    vds: f64,
    /// The quiescent current
    #[arg(long, value_name = "CURRENT", required_unless_present = "vgs", value_parser = of_unit(Unit::Ampere))]
    idq: Option<f64>,
    /// Instead of --idq: the gate voltage at which the curves give it
    #[arg(long, value_name = "VOLTS", conflicts_with = "idq", allow_hyphen_values = true, value_parser = of_unit(Unit::Volt))]
    vgs: Option<f64>,
    /// The on-resistance [default: the curves' least]
    #[arg(long, value_name = "OHMS", value_parser = of_unit(Unit::Ohm))]
    ron: Option<f64>,
    /// The most current [default: the curves']
    #[arg(long, value_name = "CURRENT", value_parser = above_zero(Unit::Ampere))]
    imax: Option<f64>,
    /// The unit of currents that tables give without one [default: A]
    #[arg(long, value_name = "UNIT", value_parser = current_unit)]
    current_unit: Option<i32>,
    #[command(flatten)]
    output: Output,
    #[command(flatten)]
    folder: DataFolder,
}

impl Arguments {
    pub(super) fn folder(&self) -> &DataFolder {
        match self {
            Self::LoadPull(given) => &given.common.folder,
            Self::ClassB(given) => &given.folder,
        }
    }

    pub(super) fn execute(&self, data: &Path) -> Result<()> {
        match self {
            Self::LoadPull(given) => given.execute(data),
            Self::ClassB(given) => given.execute(data),
        }
    }
}

impl Contours {
    fn execute(&self, data: &Path) -> Result<()> {
        let Condition { compression, input_power, output_power, drain_current } = self.condition;
        let mut method = LoadPull {
            deembed: self.deembed.clone(),
            embed: self.embed.clone(),
            source: self.source.first().copied(),
            ..LoadPull::default()
        };
        let (options, given) = (&mut method.options, &mut method.given);
        options.at = compression
            .map(At::Compression)
            .or(input_power.map(At::InputPower))
            .or(output_power.map(At::OutputPower))
            .or(drain_current.map(At::DrainCurrent));
        (options.z0, options.model) =
            (self.z0, model_file::read_given(&self.model, data)?.map(|(model, _)| model));
        (given.frequency, given.vgs, given.vds) = (self.frequency, self.vgs, self.vds);
        (given.source_harmonics, given.load_harmonics) =
            (self.source.iter().skip(1).copied().collect(), self.harmonics.clone());
        self.common.output.check()?;
        let hints = Hints {
            tables: Tables::Loads,
            current_exponent: self.current_unit,
            ..Hints::default()
        };
        let analysis = Method::Driven(Box::new(Driven::LoadPull(Box::new(method))))
            .run(inputs::load(&self.common.inputs, data, &self.common.hints(hints))?)?;
        self.common.output.give(
            &analysis,
            if analysis.result.method == "power-sweep" { &["sweeps"] } else { &[] },
        )
    }
}

impl Estimate {
    fn execute(&self, data: &Path) -> Result<()> {
        self.output.check()?;
        let measured = inputs::load(
            &self.inputs,
            data,
            &Hints {
                tables: Tables::Curves,
                current_exponent: self.current_unit,
                ..Hints::default()
            },
        )?;
        let mut curves = Vec::from_iter(measured.all_dc().iter().map(|point| point.dc));
        curves.extend(measured.pulsed.iter().map(|point| point.measured));
        let needs_curves = self.ron.is_none() || self.imax.is_none();
        if needs_curves && let Some(result) = class_b_of_noise(&curves, self.vds) {
            return self.output.give(&Analysis::new(result, Subject::Loads).of(&measured), &[]);
        }
        let (ron, imax) = ClassB::knee_of(&curves);
        let (ron, imax) = (self.ron.unwrap_or(ron), self.imax.unwrap_or(imax));
        if (ron + imax).is_nan() {
            return Err(Error::input("no input has a drain current"));
        }
        let idq =
            self.idq.or_else(|| Some(ClassB::current_in(&curves, self.vgs?, self.vds)?.max(0.0)));
        let idq = idq.ok_or_else(|| {
            Error::input("the curves do not cover that vgs within 10 % of that vds")
                .help("give --idq")
        })?;
        let mut result = class_b(&ClassB { vds: self.vds, ron, imax, idq })
            .map_err(|why| Error::input(why.to_string()))?;
        result.warnings.extend(self.imax.is_none().then(|| "Imax is the most current in the data: if a limit has cut the curves off, give --imax".into()));
        self.output.give(&Analysis::new(result, Subject::Loads).of(&measured), &[])
    }
}
