//! The folder of one run, in a data folder.

mod repair;
mod rescue;

pub use repair::Repaired;

use super::folder::Folder;
use super::journal::{self, Journal, Outline};
use super::record::{Header, Point, Run, Status};
use super::run_file::{self, SArray};
use crate::error::{Error, Result};
use modeling::Extraction;
use std::fs::File;
use std::path::{Path, PathBuf};

const JOURNAL: &str = "journal";
const FILE: &str = "run.h5";

pub struct RunFolder {
    folder: Folder,
    /// Kept open while the run is claimed, so that it can be rescued if it is removed.
    journal: Option<File>,
    /// The start of the run that this process measures here, which tells it from any other.
    started: Option<String>,
}

impl RunFolder {
    fn new(folder: Folder) -> Self {
        Self { folder, journal: None, started: None }
    }

    /// Makes a folder named `header.id`, with a number added if that is taken, and starts its journal.
    pub fn create(data: &Path, header: &mut Header) -> Result<(Self, Journal)> {
        let mut folder = Self::new(Folder::create(data, &header.id)?);
        header.id = folder.id();
        let journal = folder.start_journal(&Run::new(header.clone()))?;
        Ok((folder, journal))
    }

    fn start_journal(&mut self, run: &Run) -> Result<Journal> {
        let journal = Journal::create(&self.journal_path(), run)?;
        self.hold_journal();
        self.started = Some(run.header.started.clone());
        Ok(journal)
    }

    fn hold_journal(&mut self) {
        self.journal = File::open(self.journal_path()).ok();
    }

    /// The run at `path`, if that is a run's folder.
    pub fn open(path: &Path) -> Option<Self> {
        let folder = Self::new(Folder::at(path.to_owned()));
        (folder.journal_path().is_file() || folder.file_path().is_file()).then_some(folder)
    }

    /// The run that a user has named by its folder, or by its id in `data`.
    pub fn find(named: &Path, data: &Path) -> Result<Self> {
        let folder = Self::open(named).or_else(|| Self::open(&data.join(named)));
        folder.ok_or_else(|| Error::reading(named, "there is no such run"))
    }

    pub fn claim(&mut self) -> Result<()> {
        self.folder.claim()?;
        self.hold_journal();
        Ok(())
    }

    /// Opens the journal of a claimed run to go on after `run`'s points. The HDF5 file would
    /// be out of date from the next point on, so it goes.
    pub fn reopen(&mut self, run: &Run) -> Result<Journal> {
        if self.has_lost_its_journal() {
            return Err(self.rescue());
        }
        let path = self.journal_path();
        // What lies behind the damage cannot be read, but is not ours to destroy.
        if journal::is_damaged(run) {
            let copy = self.path().join(format!("journal.damaged-at-{}", run.points.len()));
            std::fs::copy(&path, &copy).map_err(|cause| Error::writing(&copy, cause))?;
        }
        let journal = self.start_journal(run)?;
        self.folder.remove(FILE).map(|()| journal)
    }

    /// The runs in `data`, oldest first.
    pub fn all(data: &Path) -> Result<Vec<Self>> {
        Ok(Folder::all(data)?.iter().filter_map(|path| Self::open(path)).collect())
    }

    pub fn id(&self) -> String {
        self.folder.id()
    }

    pub fn path(&self) -> &Path {
        &self.folder.path
    }

    pub fn journal_path(&self) -> PathBuf {
        self.path().join(JOURNAL)
    }

    pub fn file_path(&self) -> PathBuf {
        self.path().join(FILE)
    }

    /// Costs the same for a run of any length, unless the run's files are damaged.
    pub(super) fn outline(&self) -> Result<Outline> {
        let is_running = self.folder.is_claimed_elsewhere();
        let Ok(outline) = journal::outline(&self.journal_path()) else {
            return self.read(false).map(Outline::from);
        };
        if is_running {
            return Ok(Outline { status: Status::Running, ..outline });
        }
        // The HDF5 file was written from a whole reading of the journal, so it shows up any damage
        // that the journal's two ends hide.
        match run_file::progress(&self.file_path()) {
            Some(file) if file.status != outline.status || file.points != outline.points => {
                self.read(false).map(Outline::from)
            }
            _ => Ok(outline),
        }
    }

    /// S-parameters are checked, but left out unless `with_s`.
    pub fn read(&self, with_s: bool) -> Result<Run> {
        let sift = |(): &mut (), _: &Header, point: &mut Point| {
            if !with_s {
                (point.s, point.raw_s) = Default::default();
            }
        };
        self.read_into(sift).map(|(run, ())| run)
    }

    /// With the S-parameters of about `count` points, and so in little memory.
    pub fn read_with_some_s(&self, count: usize) -> Result<Run> {
        let sift = |(): &mut (), header: &Header, point: &mut Point| {
            if !point.index.is_multiple_of(header.planned.div_ceil(4 * count).max(1)) {
                (point.s, point.raw_s) = Default::default();
            }
        };
        self.read_into(sift).map(|(run, ())| run)
    }

    /// Writes the HDF5 file anew, holding the S-parameters in memory only once. Returns the rest.
    pub fn write_file(&self, results: &[&Extraction]) -> Result<Run> {
        let (run, s) = self.read_into(SArray::take_from)?;
        run_file::write(&self.file_path(), &run, s, results).map(|()| run)
    }

    /// Reads the journal. The HDF5 file, which was checked when written, stands in for one that
    /// has since been lost or damaged.
    fn read_into<T: Default>(
        &self,
        sift: impl Fn(&mut T, &Header, &mut Point),
    ) -> Result<(Run, T)> {
        if self.has_lost_its_journal() {
            return Err(Error::failure(format!("{} is gone", self.journal_path().display())));
        }
        let is_running = self.folder.is_claimed_elsewhere();
        let mut sifted = T::default();
        let journal =
            journal::read(&self.journal_path(), |header, point| sift(&mut sifted, header, point));
        let mut run = match journal {
            Ok(run) if run.status != Status::Interrupted => run,
            journal if self.file_path().is_file() => {
                match (journal, run_file::read(&self.file_path())) {
                    (Ok(journal), Ok(file)) if journal.points.len() > file.points.len() => journal,
                    (Ok(journal), Err(_)) => journal,
                    (journal, file) => {
                        let lessons = journal.map(|run| run.lessons).unwrap_or_default();
                        let mut file = Run { lessons, ..file? };
                        sifted = T::default();
                        file.points
                            .iter_mut()
                            .for_each(|point| sift(&mut sifted, &file.header, point));
                        file
                    }
                }
            }
            journal => journal?,
        };
        if self.started.as_ref().is_some_and(|started| *started != run.header.started) {
            let path = self.journal_path();
            return Err(Error::failure(format!("{} now holds another run", path.display())));
        }
        if is_running {
            run.status = Status::Running;
        }
        Ok((run, sifted))
    }
}
