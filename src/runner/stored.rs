//! What becomes of a run's journal once the outputs are off: its HDF5 file, and its extraction.

use super::Results;
use crate::analysis::{self, Analysis};
use crate::error::{Error, Result};
use crate::inputs::Measurements;
use crate::plan::Plan;
use crate::storage::{Run, RunFolder};
use modeling::Extraction;
use std::path::PathBuf;

#[derive(Default)]
pub(super) struct Stored {
    /// As it reads back from the disk, without S-parameters. `None` if it does not.
    pub run: Option<Run>,
    /// The HDF5 file, or the journal if only that has the points.
    pub kept_in: PathBuf,
    pub extraction: Option<Extraction>,
    pub results: Option<Results>,
    /// Why the extraction has failed. It is among the errors too.
    pub unextracted: Option<Error>,
    pub errors: Vec<Error>,
}

impl Stored {
    /// Writes the HDF5 file, so that the measurement has it before anything is extracted.
    pub fn write(folder: &RunFolder) -> Self {
        let mut stored = Self { kept_in: folder.file_path(), ..Self::default() };
        match folder.write_file(&[]) {
            Ok(run) => stored.run = Some(run),
            Err(mut error) => {
                stored.run = folder.read(false).ok();
                if stored.run.is_some() {
                    stored.kept_in = folder.journal_path();
                    error = error.help(
                        "the journal has the points; `fetbench runs` tries to write the file again",
                    );
                }
                stored.errors.push(error);
            }
        }
        stored
    }

    pub fn points(&self) -> usize {
        self.run.as_ref().map_or(0, |run| run.points.len())
    }

    pub fn add_extraction(&mut self, plan: &Plan, folder: &RunFolder) {
        match extract(plan, folder) {
            Ok(analysis) => {
                let saved = self.save(analysis, folder);
                self.errors.extend(saved.err());
            }
            Err(error) => {
                self.unextracted = Some(error.clone());
                self.errors.push(error);
            }
        }
    }

    fn save(&mut self, analysis: Analysis, folder: &RunFolder) -> Result<()> {
        folder.write_file(&analysis.results())?;
        let report = analysis.save(folder.path())?;
        self.results = Some(Results { text: analysis.summary(), json: analysis.json(), report });
        self.extraction = Some(analysis.result);
        Ok(())
    }
}

fn extract(plan: &Plan, folder: &RunFolder) -> Result<Analysis> {
    let mut measurements = Measurements::default();
    measurements.add_run(folder.read(true)?);
    let fitted = analysis::despite_bugs(|| plan.method.run(measurements));
    fitted.map_err(|cause| {
        Error::failure(format!(
            "the measurement is complete, but its extraction failed: {}",
            cause.message()
        ))
        .help(format!(
            "the data is in {}; try `fetbench extract` on it",
            folder.file_path().display()
        ))
    })
}
