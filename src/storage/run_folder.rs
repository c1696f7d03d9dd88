//! The folder of one run, in a data folder.

use super::folder::Folder;
use super::journal::{self, Journal};
use super::record::{Header, Point, Run, Status};
use super::run_file::{self, SArray};
use crate::error::{Error, Result};
use modeling::Extraction;
use std::path::{Path, PathBuf};

const JOURNAL: &str = "journal";
const FILE: &str = "run.h5";

pub struct RunFolder(Folder);

impl RunFolder {
    /// Makes a folder named `header.id`, with a number added if that is taken, and starts its journal.
    pub fn create(data: &Path, header: &mut Header) -> Result<(Self, Journal)> {
        let folder = Self(Folder::create(data, &header.id)?);
        header.id = folder.id();
        let journal = Journal::create(&folder.journal_path(), &Run::new(header.clone()))?;
        Ok((folder, journal))
    }

    /// The run at `path`, if that is a run's folder.
    pub fn open(path: &Path) -> Option<Self> {
        let folder = Self(Folder::at(path.to_owned()));
        (folder.journal_path().is_file() || folder.file_path().is_file()).then_some(folder)
    }

    /// The run that a user has named by its folder, or by its id in `data`.
    pub fn find(named: &Path, data: &Path) -> Result<Self> {
        let folder = Self::open(named).or_else(|| Self::open(&data.join(named)));
        folder.ok_or_else(|| Error::reading(named, "there is no such run"))
    }

    pub fn claim(&mut self) -> Result<()> {
        self.0.claim()
    }

    /// Opens the journal of a claimed run to go on after `run`'s points. The HDF5 file would
    /// be out of date from the next point on, so it goes.
    pub fn reopen(&self, run: &Run) -> Result<Journal> {
        let path = self.journal_path();
        // What lies behind the damage cannot be read, but is not ours to destroy.
        if run.log.last().is_some_and(|(_, note)| note.starts_with(journal::DAMAGED)) {
            let copy = self.path().join(format!("journal.damaged-at-{}", run.points.len()));
            std::fs::copy(&path, &copy).map_err(|cause| Error::writing(&copy, cause))?;
        }
        let journal = Journal::create(&path, run)?;
        self.0.remove(FILE).map(|()| journal)
    }

    /// The runs in `data`, oldest first.
    pub fn all(data: &Path) -> Result<Vec<Self>> {
        Ok(Folder::all(data)?.iter().filter_map(|path| Self::open(path)).collect())
    }

    pub fn id(&self) -> String {
        self.0.id()
    }

    pub fn path(&self) -> &Path {
        &self.0.path
    }

    fn journal_path(&self) -> PathBuf {
        self.path().join(JOURNAL)
    }

    pub fn file_path(&self) -> PathBuf {
        self.path().join(FILE)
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
        let is_running = self.0.is_claimed_elsewhere();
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
        if is_running {
            run.status = Status::Running;
        }
        Ok((run, sifted))
    }
}
