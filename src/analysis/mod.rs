//! The result of an extraction or a simulation, and the files that are made of it.

mod design;
mod driven;
mod failure;
mod load_pull;
mod method;
mod pulsed;

use crate::error::{Error, Result};
use crate::model_file::{self, MODEL_FILE, TABLE_FILE};
use crate::storage::write_whole;
use crate::{report, terminal, wording};
pub use driven::Driven;
pub use load_pull::LoadPull;
pub use method::Method;
use modeling::large_signal::Model;
use modeling::resistor::Resistor;
use modeling::signal::Signal;
use modeling::small_signal::Fit;
use modeling::{Column, Extraction, Table};
pub use pulsed::{Base, Pulsed};
use std::path::{Path, PathBuf};
use std::sync::Arc;

pub const RESULT_FILE: &str = "result.json";
pub const REPORT_FILE: &str = "report.html";
/// Before the names of a sequel's result, tables and report.
const SEQUEL_PREFIX: &str = "model-";

/// What a result is about, with what its report and its model files need besides.
pub enum Subject {
    Curves,
    Circuits(Arc<Fit>),
    Model {
        model: Model,
        circuits: Option<Arc<Fit>>,
        s_errors: Vec<f64>,
    },
    /// With any model, and the notes that it had before.
    Tables(Base),
    Resistor(Resistor),
    Loads,
    Simulation,
    /// With its circuits and networks, by the names of their files.
    Design(Vec<(String, modeling::circuit::Circuit)>, Vec<(String, rf::Network)>),
}

pub struct Analysis {
    pub result: Extraction,
    pub facts: Vec<(String, String)>,
    subject: Subject,
    /// The large-signal model that was to follow. Its failure leaves this result standing.
    sequel: Option<Box<Result<Analysis>>>,
}

/// The unit of a metric that has one. The result's JSON keeps metrics as bare numbers.
pub fn metric_unit(name: &str) -> Option<&'static str> {
    match name {
        "id_peak" => Some("A"),
        _ => name.contains("frequency").then_some("Hz"),
    }
}

/// A bug in a fit must not end a night's work.
pub fn despite_bugs(fit: impl FnOnce() -> Result<Analysis>) -> Result<Analysis> {
    let outcome = std::panic::catch_unwind(std::panic::AssertUnwindSafe(fit));
    outcome.unwrap_or_else(|_| Err(Error::failure("it has met a bug")))
}

impl Analysis {
    pub fn new(result: Extraction, subject: Subject) -> Self {
        Self { result, facts: Vec::new(), subject, sequel: None }
    }

    pub fn of_design(design: modeling::simulate::Design, facts: Vec<(String, String)>) -> Self {
        Self {
            facts,
            ..Self::new(design.result, Subject::Design(design.circuits, design.networks))
        }
    }

    fn sequel(&self) -> Option<&Self> {
        self.sequel.as_deref()?.as_ref().ok()
    }

    pub fn results(&self) -> Vec<&Extraction> {
        [Some(self), self.sequel()].into_iter().flatten().map(|analysis| &analysis.result).collect()
    }

    pub fn json(&self) -> String {
        serde_json::to_string_pretty(&self.result).expect("results have only string keys")
    }

    /// One line on how the sequel has fared.
    fn sequel_line(&self) -> Option<String> {
        Some(match self.sequel.as_deref()? {
            Ok(Self { result, .. }) => {
                let [s, id] = ["s_error_median", "id_error"]
                    .map(|name| wording::metric(name, result.metrics[name]));
                let warnings = wording::count(result.warnings.len(), "warning");
                format!(
                    "The large-signal model, {MODEL_FILE}, has a median s_error of {s}, a current error of {id}, and {warnings}"
                )
            }
            Err(error) => format!("There is no large-signal model: {}", error.message()),
        })
    }

    pub fn summary(&self) -> String {
        let place = self
            .sequel()
            .map(|_| format!(": see {SEQUEL_PREFIX}{REPORT_FILE}"))
            .unwrap_or_default();
        let sequel = self.sequel_line().map(|line| format!("\n\n{line}{place}."));
        terminal::summary(&self.result) + &sequel.unwrap_or_default()
    }

    /// Writes the result, a CSV file for each table, any model, and the report, whose path is returned.
    pub fn save(&self, folder: &Path) -> Result<PathBuf> {
        std::fs::create_dir_all(folder).map_err(|cause| Error::writing(folder, cause))?;
        self.sequel().map(|sequel| sequel.save_as(folder, SEQUEL_PREFIX)).transpose()?;
        self.save_as(folder, "")
    }

    fn save_as(&self, folder: &Path, prefix: &str) -> Result<PathBuf> {
        let write = |name: &str, text: String| write_whole(&folder.join(name), text.as_bytes());
        write(&format!("{prefix}{RESULT_FILE}"), self.json() + "\n")?;
        for (name, table) in &self.result.tables {
            write(&format!("{prefix}{name}.csv"), csv(table))?;
        }
        let (result, mut kind) = (&self.result, "Extraction");
        let (mut sections, circuits) = match &self.subject {
            Subject::Curves => (report::dc_iv::sections(result), None),
            Subject::Circuits(circuits) => {
                (report::small_signal::sections(result, &circuits.biases), Some(circuits))
            }
            Subject::Model { model, circuits, s_errors } => {
                write(MODEL_FILE, model_file::model_text(model, &result.warnings, result))?;
                let biases = circuits.as_ref().map_or(&[][..], |circuits| &circuits.biases);
                (report::model::sections(result, model, biases, s_errors), circuits.as_ref())
            }
            Subject::Tables(model) => {
                if let Some((model, notes)) = model {
                    write(
                        MODEL_FILE,
                        model_file::model_text(
                            model,
                            &[&notes[..], &result.warnings].concat(),
                            result,
                        ),
                    )?;
                }
                (report::pulsed::sections(result), None)
            }
            Subject::Resistor(resistor) => {
                write(MODEL_FILE, model_file::resistor_text(resistor, result))?;
                (report::pulsed::sections(result), None)
            }
            Subject::Loads => {
                load_pull::mdif(result)
                    .filter(|_| result.signal != Signal::Absent)
                    .map(|text| write(load_pull::MDIF_FILE, text))
                    .transpose()?;
                (Vec::new(), None)
            }
            Subject::Design(circuits, networks) => {
                circuits
                    .iter()
                    .try_for_each(|(name, circuit)| design::write_circuit(folder, name, circuit))?;
                networks
                    .iter()
                    .try_for_each(|(name, network)| design::write_network(folder, name, network))?;
                kind = "Design";
                (report::design::sections(result), None)
            }
            Subject::Simulation => {
                kind = "Simulation";
                (report::simulation::sections(result), None)
            }
        };
        if let Some((table, circuits)) =
            circuits.and_then(|circuits| Some((circuits.table_model()?, circuits)))
        {
            write(TABLE_FILE, model_file::table_text(&table, &circuits.result.warnings))?;
        }
        if !matches!(self.subject, Subject::Design(..)) {
            sections.extend(report::driven::sections(result));
            sections.extend(report::load_pull::sections(result));
        }
        let pointer = self.sequel_line().map(|text| report::Pointer {
            text,
            page: self.sequel().map(|_| format!("{SEQUEL_PREFIX}{REPORT_FILE}")),
        });
        let name = format!("{prefix}{REPORT_FILE}");
        let view = report::View::new(kind, result, &self.facts, pointer, sections);
        write(&format!("{prefix}{}", report::VIEW_FILE), view.json())?;
        write(&name, report::page(&view))?;
        Ok(folder.join(name))
    }
}

/// Our own words and numbers only, so nothing needs quoting. Undetermined is empty.
fn csv(table: &Table) -> String {
    let mut lines = vec![table.keys().cloned().collect::<Vec<_>>().join(",")];
    for row in 0..modeling::row_count(table) {
        let cell = |column: &Column| match column.word(row) {
            None if column.values[row].is_finite() => format!("{:?}", column.values[row]),
            word => word.unwrap_or_default().into(),
        };
        lines.push(table.values().map(cell).collect::<Vec<_>>().join(","));
    }
    lines.join("\n") + "\n"
}
