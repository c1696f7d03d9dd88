//! One process at a time on a bench.
//!
//! The locks are named by address, not by profile, since two profiles may describe one bench.
//! The system releases them however their holder ends.

use crate::error::{Error, Result};
use crate::profiles::Link;
use crate::profiles::bench::Bench;
use std::fs::{File, TryLockError};
use std::path::PathBuf;
use std::time::{Duration, Instant};

/// [`Claim::is_taken`] holds a lock for an instant, which must not pass for an owner.
const GLANCE: Duration = Duration::from_millis(100);

/// Locks on all of a bench's instruments, held until this is dropped.
pub struct Claim {
    _locks: Vec<File>,
}

impl Claim {
    /// For the program that measures. Fails at once if another has any of the instruments.
    pub fn as_owner(bench: &Bench) -> Result<Self> {
        bench.links().try_for_each(Link::refuse_placeholder)?;
        let lock = |link: &Link| {
            let (path, file) = open(link, "owner")?;
            match lock_within(&file, GLANCE) {
                Ok(()) => Ok(file),
                Err(TryLockError::WouldBlock) => {
                    Err(Error::failure(format!("{} is in use by another fetbench", link.name()))
                        .help("wait for that run, or if it is a daemon, use `fetbench submit`; `fetbench safe` stops it"))
                }
                Err(TryLockError::Error(cause)) => Err(Error::writing(&path, cause)),
            }
        };
        Ok(Self { _locks: each_once(bench).map(lock).collect::<Result<_>>()? })
    }

    /// Whether some fetbench has any of the bench's outputs.
    pub fn is_taken(bench: &Bench) -> bool {
        let is_locked =
            |(_, file): (_, File)| matches!(file.try_lock_shared(), Err(TryLockError::WouldBlock));
        bench.output_links().any(|link| open(link, "owner").is_ok_and(is_locked))
    }

    /// For whoever may touch the outputs: a job's guard, or a program that makes the bench safe.
    /// Waits for the guard of a killed run, which may still be ramping down.
    pub(super) fn as_guard(bench: &Bench) -> Result<Self> {
        Self::wait_for_all(guard_files(bench)?)
    }

    /// `None` if the locks are not free in time, or cannot be taken at all.
    pub(super) fn as_guard_within(bench: &Bench, timeout: Duration) -> Option<Self> {
        let files = guard_files(bench).ok()?;
        let (sender, claimed) = std::sync::mpsc::channel();
        // Polling would miss the short gaps between a guard's attempts.
        std::thread::spawn(move || sender.send(Self::wait_for_all(files)).ok());
        claimed.recv_timeout(timeout).ok()?.ok()
    }

    /// For the guard that goes on trying in the background. `None` if the bench has one already.
    pub(super) fn as_background_guard(bench: &Bench) -> Option<Self> {
        // The earlier one may be just ending.
        const HANDOVER: Duration = Duration::from_secs(2);
        let (_, file) = open(bench.output_links().last()?, "background").ok()?;
        lock_within(&file, HANDOVER).ok().map(|()| Self { _locks: vec![file] })
    }

    fn wait_for_all(files: Vec<(PathBuf, File)>) -> Result<Self> {
        let lock = |(path, file): (PathBuf, File)| {
            file.lock().map(|()| file).map_err(|cause| Error::writing(&path, cause))
        };
        Ok(Self { _locks: files.into_iter().map(lock).collect::<Result<_>>()? })
    }
}

fn guard_files(bench: &Bench) -> Result<Vec<(PathBuf, File)>> {
    each_once(bench).map(|link| open(link, "guard")).collect()
}

fn lock_within(file: &File, timeout: Duration) -> std::result::Result<(), TryLockError> {
    let deadline = Instant::now() + timeout;
    loop {
        match file.try_lock() {
            Err(TryLockError::WouldBlock) if Instant::now() < deadline => {
                std::thread::sleep(Duration::from_millis(10));
            }
            outcome => return outcome,
        }
    }
}

/// One oscilloscope may serve two sections.
fn each_once(bench: &Bench) -> impl Iterator<Item = &Link> {
    let mut seen = std::collections::HashSet::new();
    bench.links().filter(move |link| {
        seen.insert((link.connection.address.to_string(), link.connection.channel))
    })
}

fn open(link: &Link, holder: &str) -> Result<(PathBuf, File)> {
    let path = crate::platform::lock_folder().join(format!("{}.{holder}", link.file_name()));
    // Another user's file can be locked, though not written.
    let file = File::create_new(&path).or_else(|_| File::open(&path));
    file.map(|file| (path.clone(), file)).map_err(|cause| Error::writing(&path, cause))
}
