//! The queue on disk: one small file, and beside it each job's order.

use super::queue::Queue;
use crate::error::{Error, Result};
use crate::order::Order;
use crate::storage::{Folder, json_file};
use std::path::Path;

const QUEUE: &str = "queue.json";

pub struct Store(Folder);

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
        Ok((Self(folder), queue))
    }

    /// Tidies it first.
    pub fn save(&self, queue: &mut Queue) -> Result<()> {
        let forgotten = queue.tidy();
        json_file::write(&self.0.path.join(QUEUE), queue)?;
        forgotten.into_iter().try_for_each(|job| self.0.remove(&order_file(job)))
    }

    pub fn save_order(&self, job: u64, order: &Order) -> Result<()> {
        json_file::write(&self.0.path.join(order_file(job)), order)
    }

    pub fn order(&self, job: u64) -> Result<Order> {
        json_file::read(&self.0.path.join(order_file(job)))
    }
}
