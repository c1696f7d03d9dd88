//! `fetbench extract`

mod driven;
mod layout;
mod load_pull;
mod pulsed;

use super::{DataFolder, Output};
use crate::analysis::Method;
use crate::error::Result;
use crate::inputs::{self, Hints, Tables, limits, typed};
use clap::builder::{PossibleValuesParser, TypedValueParser};
use modeling::large_signal::Kind;
use modeling::model_fit;
use modeling::small_signal::Options;
use rf::units::Unit;
use std::path::{Path, PathBuf};

#[derive(clap::Subcommand)]
pub enum Arguments {
    /// The equivalent circuit at each bias, from S-parameters
    SmallSignal {
        #[command(flatten)]
        common: Common,
        #[command(flatten)]
        band: Band,
        /// Hold single extrinsic elements, such as Rs=0.1ohm,Cpg=20fF
        #[arg(long, value_name = "NAME=VALUE", value_delimiter = ',')]
        fix: Vec<String>,
        /// Where to report the stability factor K; by default, the middle of the band
        #[arg(long, value_name = "FREQUENCY", value_parser = frequency)]
        k_frequency: Option<f64>,
        /// Take every bias as one at vds = 0, whatever was recorded
        #[arg(long)]
        cold: bool,
        /// Fit the extrinsic elements to the hot biases alone, as in a vendor's files
        #[arg(long, conflicts_with = "cold")]
        hot_only: bool,
        #[command(flatten)]
        labels: Labels,
    },
    /// A whole large-signal model, from S-parameters and currents at many biases, and any I/V curves
    Model {
        #[command(flatten)]
        common: Common,
        #[command(flatten)]
        fitting: Fitting,
        #[command(flatten)]
        band: Band,
        /// Fit the extrinsic elements to the hot biases alone, as in a vendor's files
        #[arg(long)]
        hot_only: bool,
        #[command(flatten)]
        labels: Labels,
    },
    /// The current of a large-signal model, from I/V curves
    Iv {
        #[command(flatten)]
        common: Common,
        #[command(flatten)]
        fitting: Fitting,
        #[command(flatten)]
        labels: Labels,
    },
    /// Peak current and transconductance, threshold and on-resistance, from a run
    DcIv(Common),
    #[command(flatten)]
    Pulsed(pulsed::Arguments),
    #[command(flatten)]
    Driven(driven::Arguments),
    #[command(flatten)]
    LoadPull(load_pull::Arguments),
    #[command(flatten)]
    Layout(layout::Arguments),
}

#[derive(clap::Args)]
pub struct Common {
    /// A run (its id, folder or .h5 file), an MDIF, CITI or .mdm file, Touchstone files or their folder, or a table
    #[arg(required = true, value_name = "INPUT")]
    inputs: Vec<PathBuf>,
    /// Unusual columns, by number or heading, such as vgs=1,vds=Vdrain
    #[arg(long, value_name = "NAME=COLUMN", value_delimiter = ',')]
    columns: Vec<String>,
    /// The network in a file that has several, such as S_deemb
    #[arg(long, value_name = "NAME")]
    matrix: Option<String>,
    #[command(flatten)]
    output: Output,
    #[command(flatten)]
    folder: DataFolder,
}

impl Common {
    fn hints(&self, hints: Hints) -> Hints {
        Hints { columns: self.columns.clone(), matrix: self.matrix.clone(), ..hints }
    }
}

/// How to read S-parameters.
#[derive(clap::Args)]
pub struct Band {
    /// The lowest frequency to fit, such as 500MHz
    #[arg(long, value_name = "FREQUENCY", value_parser = frequency)]
    fmin: Option<f64>,
    /// The highest frequency to fit, such as 5GHz
    #[arg(long, value_name = "FREQUENCY", value_parser = frequency)]
    fmax: Option<f64>,
    /// Hold the extrinsic elements of an earlier result (.json, or its folder) or of a TOML file
    #[arg(long, value_name = "FILE")]
    extrinsics: Option<PathBuf>,
    /// The gate is on port 2
    #[arg(long)]
    swap_ports: bool,
}

/// Where files keep their biases.
#[derive(clap::Args)]
pub struct Labels {
    /// The table of the Touchstone files' biases, if it is not the folder's bias.csv
    #[arg(long, value_name = "FILE")]
    bias: Option<PathBuf>,
    /// The variable of an MDIF, CITI or .mdm file that holds the gate voltage
    #[arg(long, value_name = "NAME")]
    vgs_name: Option<String>,
    /// The variable of an MDIF, CITI or .mdm file that holds the drain voltage
    #[arg(long, value_name = "NAME")]
    vds_name: Option<String>,
    /// The unit of currents that tables and MDIF files give without one [default: A]
    #[arg(long, value_name = "UNIT", value_parser = current_unit)]
    current_unit: Option<i32>,
}

#[derive(clap::Args)]
pub struct Family {
    /// The equations to fit; neural follows a device most closely
    #[arg(long, default_value = Kind::default().name(), ignore_case = true, value_parser = kinds())]
    model: Kind,
    #[command(flatten)]
    constraints: Constraints,
}

#[derive(clap::Args)]
pub struct Fitting {
    #[command(flatten)]
    family: Family,
    /// A two-tone run or table, whose Taylor coefficients the model is to have too; may be repeated
    #[arg(long, value_name = "INPUT")]
    taylor: Vec<PathBuf>,
}

#[derive(clap::Args)]
pub struct Constraints {
    /// Hold parameters, such as lambda=0,Rs=0.1ohm
    #[arg(long, value_name = "NAME=VALUE", value_delimiter = ',')]
    fix: Vec<String>,
    /// Keep parameters within bounds, such as VT0=-3..-2,psat=0..
    #[arg(long, value_name = "NAME=LOWER..UPPER", value_delimiter = ',')]
    bound: Vec<String>,
}

impl Family {
    fn options(&self) -> Result<model_fit::Options> {
        let (kind, Constraints { fix, bound }) = (self.model, &self.constraints);
        let mut options = model_fit::Options::default();
        options.kind = kind;
        options.limits = limits::parse(|name| limits::parameter(kind, name), fix, bound)?;
        Ok(options)
    }
}

fn kinds() -> impl TypedValueParser<Value = Kind> {
    let names = PossibleValuesParser::new(Kind::ALL.iter().map(|kind| kind.name()));
    names.try_map(|name| limits::kind(&name).map_err(|error| error.message().to_owned()))
}

pub(super) fn frequency(text: &str) -> std::result::Result<f64, String> {
    let hertz = typed::quantity(text, Unit::Hertz)?;
    if hertz >= 0.0 { Ok(hertz) } else { Err("a frequency cannot be negative".into()) }
}

fn current_unit(text: &str) -> std::result::Result<i32, String> {
    Unit::Ampere.exponent_of(text).ok_or_else(|| "expected A, mA or uA".into())
}

impl Band {
    fn options(&self, fixed: &[String]) -> Result<Box<Options>> {
        let mut options = Box::<Options>::default();
        (options.fmin, options.fmax, options.swap_ports) = (self.fmin, self.fmax, self.swap_ports);
        options.given = inputs::extrinsics::load(self.extrinsics.as_deref(), fixed)?;
        Ok(options)
    }
}

impl Labels {
    fn hints(self) -> Hints {
        let Self { bias: table, vgs_name, vds_name, current_unit: current_exponent } = self;
        Hints { table, vgs_name, vds_name, current_exponent, ..Hints::default() }
    }
}

impl Fitting {
    fn with(
        self,
        labels: Labels,
        data: &Path,
        warnings: &mut Vec<String>,
    ) -> Result<(model_fit::Options, Hints)> {
        let mut options = self.family.options()?;
        (options.taylor, *warnings) = driven::taylor_targets(&self.taylor, data)?;
        Ok((options, Hints { tables: Tables::Curves, ..labels.hints() }))
    }
}

impl Arguments {
    pub fn folder(&self) -> &DataFolder {
        match self {
            Self::SmallSignal { common, .. }
            | Self::Model { common, .. }
            | Self::Iv { common, .. }
            | Self::DcIv(common) => &common.folder,
            Self::Pulsed(given) => &given.common().folder,
            Self::Driven(given) => &given.common().folder,
            Self::LoadPull(given) => given.folder(),
            Self::Layout(given) => given.folder(),
        }
    }
}

pub fn execute(arguments: Arguments, data: &Path) -> Result<()> {
    let mut warnings = Vec::new();
    let (common, method, hints) = match arguments {
        Arguments::Pulsed(given) => return given.execute(data),
        Arguments::Driven(given) => return given.execute(data),
        Arguments::LoadPull(given) => return given.execute(data),
        Arguments::Layout(given) => return given.execute(data),
        Arguments::DcIv(common) => (common, Method::DcIv, Hints::default()),
        Arguments::SmallSignal { common, band, fix, k_frequency, cold, hot_only, labels } => {
            let mut band = band.options(&fix)?;
            (band.k_frequency, band.hot_only) = (k_frequency, hot_only);
            (
                common,
                Method::SmallSignal { band, then: None },
                Hints { are_all_cold: cold, may_lack_vgs: hot_only, ..labels.hints() },
            )
        }
        Arguments::Model { common, fitting, band, hot_only, labels } => {
            let (fit, hints) = fitting.with(labels, data, &mut warnings)?;
            let mut band = band.options(&[])?;
            band.hot_only = hot_only;
            (common, Method::Model { band, fit }, hints)
        }
        Arguments::Iv { common, fitting, labels } => {
            let (fit, hints) = fitting.with(labels, data, &mut warnings)?;
            (common, Method::Iv(fit), hints)
        }
    };
    common.output.check()?;
    let mut measurements = inputs::load(&common.inputs, data, &common.hints(hints))?;
    measurements.warnings.extend(warnings);
    let analysis = method.run(measurements)?;
    common.output.give(&analysis, &["intrinsic"])
}
