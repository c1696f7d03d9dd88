//! The folder of one run, in a data folder.

use super::atomic::sync_entry;
use super::journal::{self, Journal};
use super::record::{Header, Record, Run, Status};
use super::run_file;
use crate::error::{Error, Result};
use std::fs::{self, File, TryLockError};
use std::io::ErrorKind;
use std::path::{Path, PathBuf};

pub struct RunFolder {
    pub path: PathBuf,
    /// Held while this process writes the run. The system releases it however the process ends.
    lock: Option<File>,
}

impl RunFolder {
    /// Makes a folder named `header.id`, with a number added if that is taken, and starts its journal.
    pub fn create(data: &Path, mut header: Header) -> Result<(Self, Journal)> {
        fs::create_dir_all(data).map_err(|cause| Error::writing(data, cause))?;
        let stem = header.id.clone();
        for number in 2.. {
            match fs::create_dir(data.join(&header.id)) {
                Ok(()) => break,
                Err(cause) if cause.kind() == ErrorKind::AlreadyExists => {
                    header.id = format!("{stem}-{number}")
                }
                Err(cause) => return Err(Error::writing(data, cause)),
            }
        }
        let path = data.join(&header.id);
        let lock = File::create(path.join("lock"))
            .and_then(|lock| lock.lock().and_then(|()| sync_entry(&path)).map(|()| lock))
            .map_err(|cause| Error::writing(&path, cause))?;
        let folder = Self { path, lock: Some(lock) };
        let journal = Journal::create(&folder.journal_path(), &Record::Start(Box::new(header)))?;
        Ok((folder, journal))
    }

    /// The run at `path`, if that is a run's folder.
    pub fn open(path: &Path) -> Option<Self> {
        let folder = Self { path: path.to_owned(), lock: None };
        (folder.journal_path().is_file() || folder.file_path().is_file()).then_some(folder)
    }

    /// Takes the run for this process, so that no other writes it or its files.
    pub fn claim(&mut self) -> Result<()> {
        let path = self.path.join("lock");
        let lock = File::create(&path).map_err(|cause| Error::writing(&path, cause))?;
        // `runs` holds the lock for a moment, too.
        for _ in 0..20 {
            if lock.try_lock().is_ok() {
                self.lock = Some(lock);
                return Ok(());
            }
            std::thread::sleep(std::time::Duration::from_millis(50));
        }
        Err(Error::input(format!("{} is still running", self.id())))
    }

    /// Opens the journal of a claimed run to go on after `run`'s points. The HDF5 file would
    /// be out of date from the next point on, so it goes.
    pub fn reopen(&self, run: &Run) -> Result<Journal> {
        let (path, file) = (self.journal_path(), self.file_path());
        // What lies behind the damage cannot be read, but is not ours to destroy.
        if run.log.last().is_some_and(|(_, note)| note.starts_with(journal::DAMAGED)) {
            let copy = self.path.join(format!("journal.damaged-at-{}", run.points.len()));
            fs::copy(&path, &copy).map_err(|cause| Error::writing(&copy, cause))?;
        }
        let journal = Journal::reopen(&path, run)?;
        match fs::remove_file(&file) {
            Err(cause) if cause.kind() != ErrorKind::NotFound => Err(Error::writing(&file, cause)),
            _ => sync_entry(&file).map(|()| journal).map_err(|cause| Error::writing(&file, cause)),
        }
    }

    /// The runs in `data`, oldest first.
    pub fn all(data: &Path) -> Result<Vec<Self>> {
        let entries = fs::read_dir(data).map_err(|cause| Error::reading(data, cause))?;
        let mut runs: Vec<Self> =
            entries.flatten().filter_map(|entry| Self::open(&entry.path())).collect();
        runs.sort_by(|a, b| a.path.cmp(&b.path));
        Ok(runs)
    }

    pub fn id(&self) -> String {
        self.path.file_name().unwrap_or_default().to_string_lossy().into()
    }

    fn journal_path(&self) -> PathBuf {
        self.path.join("journal")
    }

    pub fn file_path(&self) -> PathBuf {
        self.path.join("run.h5")
    }

    /// Reads the journal. The HDF5 file, which was checked when written, stands in for one that
    /// has since been lost or damaged. S-parameters are left out unless `with_s`.
    pub fn read(&self, with_s: bool) -> Result<Run> {
        let is_running = self.is_written_elsewhere();
        let mut run = match journal::read(&self.journal_path(), with_s) {
            Ok(run) if run.status != Status::Interrupted => run,
            journal if self.file_path().is_file() => {
                match (journal, run_file::read(&self.file_path())) {
                    (Ok(journal), Ok(file)) if journal.points.len() > file.points.len() => journal,
                    (Ok(journal), Err(_)) => journal,
                    (_, file) => file?,
                }
            }
            journal => journal?,
        };
        if is_running {
            run.status = Status::Running;
        }
        Ok(run)
    }

    fn is_written_elsewhere(&self) -> bool {
        let is_locked =
            |lock: File| matches!(lock.try_lock_shared(), Err(TryLockError::WouldBlock));
        self.lock.is_none() && File::open(self.path.join("lock")).is_ok_and(is_locked)
    }
}
