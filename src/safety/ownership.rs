//! One process at a time on a bench.
//!
//! The locks are named by address, not by profile, since two profiles may describe one bench.
//! The system releases them however their holder ends.

use crate::error::{Error, Result};
use crate::profiles::Link;
use crate::profiles::bench::Bench;
use std::fs::{File, TryLockError};
use std::path::PathBuf;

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
            match file.try_lock() {
                Ok(()) => Ok(file),
                Err(TryLockError::WouldBlock) => {
                    Err(Error::failure(format!("{} is in use by another fetbench", link.name()))
                        .help("wait for that run, or if it is a daemon, use `fetbench submit`; `fetbench safe` works in any case"))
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

    /// Takes down whatever is on, after any guard that is still doing so.
    pub async fn make_safe(&self, bench: &Bench) -> Result<()> {
        let _alone = Self::as_guard(bench)?;
        super::Outputs::new(bench)?.take_down(bench.pinch_off()).await
    }

    /// For its guard. Waits for the guard of a killed run, which may still be ramping down.
    pub(super) fn as_guard(bench: &Bench) -> Result<Self> {
        let lock = |link: &Link| {
            let (path, file) = open(link, "guard")?;
            file.lock().map(|()| file).map_err(|cause| Error::writing(&path, cause))
        };
        Ok(Self { _locks: each_once(bench).map(lock).collect::<Result<_>>()? })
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
    let address =
        link.connection.address.to_string().replace(|c: char| !c.is_ascii_alphanumeric(), "_");
    let path = crate::platform::lock_folder()
        .join(format!("{address}-{}.{holder}", link.connection.channel));
    // Another user's file can be locked, though not written.
    let file = File::create_new(&path).or_else(|_| File::open(&path));
    file.map(|file| (path.clone(), file)).map_err(|cause| Error::writing(&path, cause))
}
