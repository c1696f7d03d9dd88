//! Saves a run whose folder or journal has been removed or replaced under it.
//!
//! The system keeps a removed file for as long as it is open, so the journal can be copied back.

use super::{JOURNAL, RunFolder};
use crate::error::{Error, Result};
use crate::platform::is_file_at;
use crate::storage::atomic;
use crate::storage::folder::Folder;
use std::fs::{self, File};
use std::io::{self, Seek};
use std::path::Path;

impl RunFolder {
    /// Whether the journal that this process holds open is no longer the one in the folder.
    pub fn has_lost_its_journal(&self) -> bool {
        self.journal.as_ref().is_some_and(|journal| !is_file_at(journal, &self.journal_path()))
    }

    /// Puts a lost journal back, or else into a temporary folder, which becomes the run's.
    /// The returned error says what has become of it.
    pub fn rescue(&mut self) -> Error {
        let home = self.path().to_owned();
        let loss = format!("the journal in {} was removed or replaced", home.display());
        let cause = match self.put_back() {
            Ok(remark) => return Error::failure(format!("{loss}, and is put back{remark}")),
            Err(cause) => cause,
        };
        let loss = format!("{loss}, and cannot be put back ({})", cause.message());
        match self.move_to_refuge() {
            Ok(()) => Error::failure(format!(
                "{loss}; it is saved in {}, which must be moved to {} before the run can go on",
                self.path().display(),
                home.display()
            )),
            Err(cause) => Error::failure(format!("{loss} nor saved ({})", cause.message())),
        }
    }

    /// Returns a remark on what has had to make way, if anything.
    fn put_back(&mut self) -> Result<String> {
        let is_same_folder = self.folder.holds_its_lock();
        self.folder.recreate()?;
        let mut remark = String::new();
        // These may be the only files of some other run.
        if self.journal_path().exists() || (!is_same_folder && self.file_path().exists()) {
            let aside = atomic::unused_path(self.path(), "replaced");
            fs::rename(self.path(), &aside).map_err(|cause| Error::writing(&aside, cause))?;
            self.folder.recreate()?;
            remark = format!("; what lay in its place is now in {}", aside.display());
        }
        self.copy_journal_to(&self.journal_path())?;
        self.hold_journal();
        Ok(remark)
    }

    fn move_to_refuge(&mut self) -> Result<()> {
        let refuge = tempfile::Builder::new().prefix("fetbench-rescued-").tempdir();
        let refuge = refuge.map_err(|cause| Error::writing(&std::env::temp_dir(), cause))?;
        let folder = Folder::create(refuge.path(), &self.id())?;
        self.copy_journal_to(&folder.path.join(JOURNAL))?;
        drop(refuge.keep());
        self.folder = folder;
        self.hold_journal();
        Ok(())
    }

    fn copy_journal_to(&self, path: &Path) -> Result<()> {
        let copy = |draft: &Path| {
            let mut journal = self.journal.as_ref().ok_or(io::ErrorKind::NotFound)?;
            journal.rewind()?;
            io::copy(&mut journal, &mut File::create(draft)?).map(drop)
        };
        atomic::replace(path, |draft| copy(draft).map_err(|cause| Error::writing(path, cause)))
    }
}
