//! The queue on disk: one small file, and beside it each job's order.

use super::queue::Queue;
use crate::error::{Error, Result};
use crate::order::Order;
use crate::storage::{Folder, json_file};
use std::path::{Path, PathBuf};
use std::sync::{Mutex, MutexGuard, PoisonError};

const QUEUE: &str = "queue.json";

pub struct Store {
    path: PathBuf,
    /// Holds the lock that keeps a second daemon out.
    folder: Mutex<Folder>,
}

fn order_file(job: u64) -> String {
    format!("job-{job}.json")
}

impl Store {
    pub fn open(data: &Path) -> Result<(Self, Queue)> {
        let mut folder = Folder::at(data.join("queue"));
        std::fs::create_dir_all(&folder.path)
            .map_err(|cause| Error::writing(&folder.path, cause))?;
        if folder.is_claimed_elsewhere() {
            return Err(Error::failure(format!("another daemon is using {}", data.display()))
                .help("give each bench a data folder of its own"));
        }
        folder.claim()?;
        let path = folder.path.join(QUEUE);
        let queue = match path.exists() {
            true => json_file::read(&path).map_err(|error| {
                error.help(
                    "the runs are not affected; move its folder away to start with an empty queue",
                )
            })?,
            false => Queue::default(),
        };
        Ok((Self { path: folder.path.clone(), folder: Mutex::new(folder) }, queue))
    }

    /// Makes the folder again if somebody has removed it. The waiting jobs' orders are then lost,
    /// and each of those jobs fails with the name of its file.
    fn folder_to_write(&self) -> Result<MutexGuard<'_, Folder>> {
        let mut folder = self.folder.lock().unwrap_or_else(PoisonError::into_inner);
        folder.recreate().map(|()| folder)
    }

    /// Tidies it first.
    pub fn save(&self, queue: &mut Queue) -> Result<()> {
        let forgotten = queue.tidy();
        let folder = self.folder_to_write()?;
        json_file::write(&folder.path.join(QUEUE), queue)?;
        forgotten.into_iter().try_for_each(|job| folder.remove(&order_file(job)))
    }

    pub fn save_order(&self, job: u64, order: &Order) -> Result<()> {
        json_file::write(&self.folder_to_write()?.path.join(order_file(job)), order)
    }

    pub fn order(&self, job: u64) -> Result<Order> {
        json_file::read(&self.path.join(order_file(job)))
    }
}
