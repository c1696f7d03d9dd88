//! Runs an extraction, and saves what it gives.

use crate::error::{Error, Result};
use crate::inputs::Measurements;
use crate::report;
use crate::storage::write_whole;
use modeling::small_signal::{self, ExtractionError, Extrinsic, FittedBias, Options};
use modeling::{Extraction, Table, dc_iv};
use std::collections::HashSet;
use std::path::{Path, PathBuf};

pub const RESULT_FILE: &str = "result.json";
pub const REPORT_FILE: &str = "report.html";

#[derive(Clone)]
pub enum Method {
    SmallSignal(Box<Options>),
    DcIv,
    BiasSearch,
}

pub struct Analysis {
    pub result: Extraction,
    facts: Vec<(String, String)>,
    /// The curves behind a small-signal result.
    biases: Option<Vec<FittedBias>>,
}

/// The unit of a metric that has one. The result's JSON keeps metrics as bare numbers.
pub fn metric_unit(name: &str) -> Option<&'static str> {
    name.contains("frequency").then_some("Hz")
}

impl Method {
    pub fn run(&self, data: Measurements) -> Result<Analysis> {
        let Measurements { mut facts, mut warnings, sweeps, dc, sought } = data;
        let (mut result, biases) = match self {
            Self::SmallSignal(options) => {
                let distinct: HashSet<_> =
                    sweeps.iter().map(|point| (point.vgs.to_bits(), point.vds.to_bits())).collect();
                if distinct.len() < sweeps.len() {
                    let repeats = sweeps.len() - distinct.len();
                    warnings.push(format!("{repeats} biases repeat another: all are taken as one device at one temperature"));
                }
                let fit = small_signal::extract(sweeps, options)
                    .map_err(|cause| explain(cause, options, &warnings))?;
                facts.extend(choices(options));
                (fit.result, Some(fit.biases))
            }
            Self::DcIv if dc.is_empty() => {
                return Err(Error::input("there are no DC points: `dc-iv` reads runs"));
            }
            Self::DcIv => (dc_iv::extract(&dc), None),
            Self::BiasSearch => (dc_iv::bias_found(sought.first()), None),
        };
        result.warnings.splice(..0, warnings);
        Ok(Analysis { result, facts, biases })
    }
}

/// What the user chose, where that changes the meaning of the result.
fn choices(options: &Options) -> Vec<(String, String)> {
    let given = Extrinsic::ELEMENTS.iter().zip(options.given).filter(|(_, value)| value.is_some());
    let held = given.map(|((name, _), _)| *name).collect::<Vec<_>>().join(", ");
    let ports = if options.swap_ports { "swapped: the gate is on port 2" } else { "" };
    let facts = [("Held, not fitted", &held[..]), ("Ports", ports)];
    facts
        .into_iter()
        .filter(|(_, text)| !text.is_empty())
        .map(|(name, text)| (name.into(), text.into()))
        .collect()
}

fn explain(cause: ExtractionError, options: &Options, warnings: &[String]) -> Error {
    let error = Error::input(cause.to_string());
    match cause {
        ExtractionError::PortsReversed if options.swap_ports => {
            Error::input("with --swap-ports, the ports look reversed").help("leave it out")
        }
        ExtractionError::PortsReversed => {
            error.help("if that is how it was measured, add --swap-ports")
        }
        ExtractionError::TooFewFrequencies { .. } => {
            error.help("check fmin and fmax, and the frequency unit in the files")
        }
        ExtractionError::MissingExtrinsics(_) => error.help(
            "add cold-FET data (pinched off and with the channel open), or give them: \
             --extrinsics FILE, or --fix Rg=1.2ohm,Lg=50pH,…",
        ),
        _ => warnings.first().into_iter().fold(error, Error::help),
    }
}

impl Analysis {
    pub fn json(&self) -> String {
        serde_json::to_string_pretty(&self.result).expect("results have only string keys")
    }

    /// Writes the result, a CSV file for each table, and the report, whose path is returned.
    pub fn save(&self, folder: &Path) -> Result<PathBuf> {
        std::fs::create_dir_all(folder).map_err(|cause| Error::writing(folder, cause))?;
        write_whole(&folder.join(RESULT_FILE), (self.json() + "\n").as_bytes())?;
        for (name, table) in &self.result.tables {
            write_whole(&folder.join(format!("{name}.csv")), csv(table).as_bytes())?;
        }
        let sections = match &self.biases {
            Some(biases) => report::small_signal::sections(&self.result, biases),
            None => report::dc_iv::sections(&self.result),
        };
        let path = folder.join(REPORT_FILE);
        write_whole(&path, report::page(&self.result, &self.facts, &sections).as_bytes())?;
        Ok(path)
    }
}

/// Our own column names and numbers only, so nothing needs quoting. Undetermined is empty.
fn csv(table: &Table) -> String {
    let mut lines = vec![table.keys().cloned().collect::<Vec<_>>().join(",")];
    for row in 0..modeling::row_count(table) {
        let cell =
            |value: f64| if value.is_finite() { format!("{value:?}") } else { String::new() };
        lines.push(
            table.values().map(|column| cell(column.values[row])).collect::<Vec<_>>().join(","),
        );
    }
    lines.join("\n") + "\n"
}
