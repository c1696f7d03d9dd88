//! `fetbench extract`

use super::DataFolder;
use crate::analysis::Method;
use crate::error::{Error, Result};
use crate::inputs::{self, BiasHints};
use crate::storage::RunFolder;
use crate::terminal::{self, remark, say};
use modeling::small_signal::Options;
use rf::units::Unit;
use std::path::{Path, PathBuf};

#[derive(clap::Subcommand)]
pub enum Arguments {
    /// The equivalent circuit at each bias, from S-parameters
    SmallSignal(Box<SmallSignal>),
    /// Peak current and transconductance, threshold and on-resistance, from a run
    DcIv(Common),
}

#[derive(clap::Args)]
pub struct Common {
    /// A run (its id, folder or .h5 file), an MDIF file, Touchstone files or their folder
    #[arg(required = true, value_name = "INPUT")]
    inputs: Vec<PathBuf>,
    /// Print the result as JSON
    #[arg(long)]
    json: bool,
    /// Write the result, its tables and the report into this folder
    #[arg(long, value_name = "DIR")]
    out: Option<PathBuf>,
    #[command(flatten)]
    folder: DataFolder,
}

#[derive(clap::Args)]
pub struct SmallSignal {
    #[command(flatten)]
    common: Common,
    /// The lowest frequency to fit, such as 500MHz
    #[arg(long, value_name = "FREQUENCY", value_parser = frequency)]
    fmin: Option<f64>,
    /// The highest frequency to fit, such as 5GHz
    #[arg(long, value_name = "FREQUENCY", value_parser = frequency)]
    fmax: Option<f64>,
    /// Hold the extrinsic elements of an earlier result (.json, or its folder) or of a TOML file
    #[arg(long, value_name = "FILE")]
    extrinsics: Option<PathBuf>,
    /// Hold single extrinsic elements, such as Rs=0.1ohm,Cpg=20fF
    #[arg(long, value_name = "NAME=VALUE", value_delimiter = ',')]
    fix: Vec<String>,
    /// The gate is on port 2
    #[arg(long)]
    swap_ports: bool,
    /// Where to report the stability factor K; by default, the middle of the band
    #[arg(long, value_name = "FREQUENCY", value_parser = frequency)]
    k_frequency: Option<f64>,
    /// The table of the Touchstone files' biases, if it is not the folder's bias.csv
    #[arg(long, value_name = "FILE")]
    bias: Option<PathBuf>,
    /// The MDIF variable that holds the gate voltage
    #[arg(long, value_name = "NAME")]
    vgs_name: Option<String>,
    /// The MDIF variable that holds the drain voltage
    #[arg(long, value_name = "NAME")]
    vds_name: Option<String>,
}

/// A bare number is in hertz, as scripts write it: `5e9`.
fn frequency(text: &str) -> std::result::Result<f64, String> {
    let hertz =
        text.parse().or_else(|_| Unit::Hertz.parse(text)).map_err(|cause| cause.to_string())?;
    if hertz >= 0.0 { Ok(hertz) } else { Err("a frequency cannot be negative".into()) }
}

impl Arguments {
    pub fn folder(&self) -> &DataFolder {
        match self {
            Self::SmallSignal(given) => &given.common.folder,
            Self::DcIv(common) => &common.folder,
        }
    }
}

pub fn execute(arguments: Arguments, data: &Path) -> Result<()> {
    let (common, method, hints) = match arguments {
        Arguments::DcIv(common) => (common, Method::DcIv, BiasHints::default()),
        Arguments::SmallSignal(given) => {
            let mut options = Options::default();
            (options.fmin, options.fmax, options.k_frequency) =
                (given.fmin, given.fmax, given.k_frequency);
            options.given = inputs::extrinsics::load(given.extrinsics.as_deref(), &given.fix)?;
            options.swap_ports = given.swap_ports;
            let hints =
                BiasHints { table: given.bias, vgs_name: given.vgs_name, vds_name: given.vds_name };
            (given.common, Method::SmallSignal(Box::new(options)), hints)
        }
    };
    if let Some(folder) = common.out.as_ref().filter(|folder| RunFolder::open(folder).is_some()) {
        return Err(Error::input(format!(
            "{} is a run, whose own results would be replaced",
            folder.display()
        ))
        .help("give --out a new folder, which may be inside it"));
    }
    let analysis = method.run(inputs::load(&common.inputs, data, &hints)?)?;
    if common.json {
        say(analysis.json());
    } else {
        let intrinsic =
            analysis.result.tables.get("intrinsic").filter(|table| modeling::row_count(table) > 0);
        // The table goes first, so that the warnings are not scrolled away.
        intrinsic.into_iter().for_each(|table| say(terminal::table(table) + "\n"));
        say(terminal::summary(&analysis.result));
    }
    if let Some(folder) = &common.out {
        remark(format_args!("report: {}", analysis.save(folder)?.display()));
    }
    Ok(())
}
