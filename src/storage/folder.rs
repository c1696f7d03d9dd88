//! What the folders of runs, campaigns and the queue have in common: a name and a lock.

use super::atomic::sync_entry;
use crate::error::{Error, Result};
use crate::platform::is_file_at;
use std::fs::{self, File, TryLockError};
use std::io::ErrorKind;
use std::path::{Path, PathBuf};
use std::time::Duration;

pub struct Folder {
    pub path: PathBuf,
    /// Held while this process writes here. The system releases it however the process ends.
    lock: Option<File>,
}

impl Folder {
    pub fn at(path: PathBuf) -> Self {
        Self { path, lock: None }
    }

    /// Makes and claims a folder named `stem`, with a number added if that is taken.
    pub fn create(data: &Path, stem: &str) -> Result<Self> {
        fs::create_dir_all(data).map_err(|cause| Error::writing(data, cause))?;
        let mut path = data.join(stem);
        for number in 2.. {
            match fs::create_dir(&path).and_then(|()| sync_entry(&path)) {
                Ok(()) => break,
                Err(cause) if cause.kind() == ErrorKind::AlreadyExists => {
                    path = data.join(format!("{stem}-{number}"))
                }
                Err(cause) => return Err(Error::writing(data, cause)),
            }
        }
        let mut folder = Self::at(path);
        folder.claim().map(|()| folder)
    }

    /// The folders in `data`, oldest first.
    pub fn all(data: &Path) -> Result<Vec<PathBuf>> {
        let entries = fs::read_dir(data).map_err(|cause| Error::reading(data, cause))?;
        let mut paths: Vec<_> = entries.flatten().map(|entry| entry.path()).collect();
        paths.sort();
        Ok(paths)
    }

    pub fn id(&self) -> String {
        self.path.file_name().unwrap_or_default().to_string_lossy().into()
    }

    /// Takes the folder for this process, so that no other writes its files.
    pub fn claim(&mut self) -> Result<()> {
        let path = self.path.join("lock");
        let lock = File::create(&path).map_err(|cause| Error::writing(&path, cause))?;
        // `runs` holds the lock for a moment, too.
        for _ in 0..20 {
            if lock.try_lock().is_ok() {
                self.lock = Some(lock);
                self.remove_drafts();
                return Ok(());
            }
            std::thread::sleep(Duration::from_millis(50));
        }
        Err(Error::input(format!("{} is still running", self.id())))
    }

    /// False also if the folder has been removed or replaced since it was claimed.
    pub(super) fn holds_its_lock(&self) -> bool {
        self.lock.as_ref().is_some_and(|lock| is_file_at(lock, &self.path.join("lock")))
    }

    /// Makes and claims the folder again, if it has been removed or replaced.
    pub fn recreate(&mut self) -> Result<()> {
        if self.holds_its_lock() {
            return Ok(());
        }
        let unwritable = |cause| Error::writing(&self.path, cause);
        fs::create_dir_all(&self.path).map_err(unwritable)?;
        // The data folder may be new too.
        self.path.ancestors().take(2).try_for_each(sync_entry).map_err(unwritable)?;
        self.claim()
    }

    /// A killed writer leaves its draft, which may be as large as the run.
    fn remove_drafts(&self) {
        let is_draft = |path: &PathBuf| path.extension().is_some_and(|end| end == "draft");
        for draft in Self::all(&self.path).into_iter().flatten().filter(is_draft) {
            fs::remove_file(draft).ok();
        }
    }

    pub fn is_claimed_elsewhere(&self) -> bool {
        let is_locked =
            |lock: File| matches!(lock.try_lock_shared(), Err(TryLockError::WouldBlock));
        self.lock.is_none() && File::open(self.path.join("lock")).is_ok_and(is_locked)
    }

    /// Removes a file for good, if it is there.
    pub fn remove(&self, name: &str) -> Result<()> {
        let path = self.path.join(name);
        match fs::remove_file(&path) {
            Err(cause) if cause.kind() != ErrorKind::NotFound => Err(cause),
            _ => sync_entry(&path),
        }
        .map_err(|cause| Error::writing(&path, cause))
    }
}
