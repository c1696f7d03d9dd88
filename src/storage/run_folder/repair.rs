//! Writes a stored run's HDF5 file anew from its journal, and loses nothing of the old file.

use super::RunFolder;
use crate::error::{Error, Result};
use crate::storage::record::{Run, Status};
use crate::storage::run_file::{Draft, OldFile, SArray};
use crate::storage::{atomic, journal};
use std::path::PathBuf;

/// What a repair has done.
pub struct Repaired {
    pub points: usize,
    /// The journal ends in a torn or corrupt record.
    pub is_journal_damaged: bool,
    /// The methods of the extractions whose results were taken over from the old file.
    pub results: Vec<String>,
    pub backup: Option<Backup>,
}

/// A copy of an old file of which something is not in the new one.
pub struct Backup {
    pub path: PathBuf,
    pub reason: &'static str,
}

impl RunFolder {
    /// After an error, the old file is as it was.
    pub fn repair(&mut self) -> Result<Repaired> {
        if self.folder.is_claimed_elsewhere() {
            return Err(Error::failure("it is still running"));
        }
        if !self.journal_path().exists() {
            return Err(Error::failure("it has no journal"));
        }
        self.claim()?;
        let mut s = SArray::default();
        let run = journal::read(&self.journal_path(), |header, point| s.take_from(header, point))?;
        let mut draft = Draft::new(&run, s);
        let reason_for_backup = match OldFile::read(&self.file_path())? {
            OldFile::Missing => None,
            OldFile::Unreadable => Some("cannot be read, so no results are taken from it"),
            OldFile::Readable(old) => {
                check_covers(&run, &old.run)?;
                let has_all = draft.take_over_from(*old);
                (!has_all).then_some("has changes or additions that the new one lacks")
            }
        };
        let backup = reason_for_backup.map(|reason| self.back_up_file(reason)).transpose()?;
        let results = draft.result_methods();
        draft.write(&self.file_path())?;
        let is_journal_damaged = journal::is_damaged(&run);
        Ok(Repaired { points: run.points.len(), is_journal_damaged, results, backup })
    }

    fn back_up_file(&self, reason: &'static str) -> Result<Backup> {
        let path = atomic::unused_path(&self.file_path(), "before-repair");
        atomic::replace(&path, |draft| {
            let copied = std::fs::copy(self.file_path(), draft);
            copied.map(drop).map_err(|cause| Error::writing(&path, cause))
        })?;
        Ok(Backup { path, reason })
    }
}

/// Refuses a journal that knows less of the run than the HDF5 file does.
fn check_covers(journal: &Run, file: &Run) -> Result<()> {
    if journal.header.started != file.header.started {
        return Err(Error::failure("its journal and its run.h5 are of different runs"));
    }
    let has_lost_its_end = journal.status == Status::Interrupted
        && file.status != Status::Interrupted
        && journal.points.len() == file.points.len();
    if journal.points.len() < file.points.len() || has_lost_its_end {
        return Err(Error::failure(format!(
            "its journal is damaged after point {}, while run.h5 has {} points and is {}",
            journal.points.len(),
            file.points.len(),
            file.status
        )));
    }
    Ok(())
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::storage::{hdf5, run_file};
    use std::collections::BTreeMap;
    use std::path::Path;

    /// The attributes of each result, in which all of it is there again as JSON.
    fn results_in(file: &Path) -> Vec<BTreeMap<String, String>> {
        let results = hdf5::read(file).unwrap().groups.remove("results").unwrap_or_default();
        results.groups.into_values().map(|result| result.attributes).collect()
    }

    #[test]
    fn each_kind_of_released_run_reads_whole_before_and_after_a_repair() {
        let fixtures = Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/fixtures/format-1-runs");
        let released = RunFolder::all(&fixtures).unwrap();
        assert_eq!(released.len(), 18);
        for old in released {
            let id = old.id();
            let mut run = journal::read(&old.journal_path(), |_, _| {}).unwrap();
            // Only the journal has these.
            run.lessons.clear();
            assert_eq!(run_file::read(&old.file_path()).unwrap(), run, "{id}");

            let copy = tempfile::tempdir().unwrap();
            std::fs::copy(old.journal_path(), copy.path().join("journal")).unwrap();
            std::fs::copy(old.file_path(), copy.path().join("run.h5")).unwrap();
            let mut new = RunFolder::open(copy.path()).unwrap();
            assert!(new.repair().unwrap().backup.is_none(), "{id}");
            assert_eq!(run_file::read(&new.file_path()).unwrap(), run, "{id}");
            assert_eq!(results_in(&new.file_path()), results_in(&old.file_path()), "{id}");
        }
    }
}
