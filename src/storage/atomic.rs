//! Files that appear whole or not at all.

use crate::error::{Error, Result};
use std::fs::{self, File};
use std::io;
use std::path::{Path, PathBuf};

pub fn write_whole(path: &Path, contents: &[u8]) -> Result<()> {
    replace(path, |draft| fs::write(draft, contents).map_err(|cause| Error::writing(path, cause)))
}

/// Lets `write` make a draft, then syncs it and renames it to `path`. A reader that holds the
/// old file open keeps the old file.
pub fn replace(path: &Path, write: impl FnOnce(&Path) -> Result<()>) -> Result<()> {
    let name = path.file_name().unwrap_or_default().to_string_lossy();
    let draft = path.with_file_name(format!(".{name}.{}.draft", std::process::id()));
    let publish = || {
        File::options().write(true).open(&draft)?.sync_all()?;
        fs::rename(&draft, path)?;
        sync_entry(path)
    };
    let outcome =
        write(&draft).and_then(|()| publish().map_err(|cause| Error::writing(path, cause)));
    if outcome.is_err() {
        fs::remove_file(&draft).ok();
    }
    outcome
}

/// `path` with `.suffix` added, and a number too if that name is taken.
pub fn unused_path(path: &Path, suffix: &str) -> PathBuf {
    let mut unused = path.with_added_extension(suffix);
    let mut number = 1;
    while unused.symlink_metadata().is_ok() {
        number += 1;
        unused = path.with_added_extension(format!("{suffix}-{number}"));
    }
    unused
}

/// Makes the name `path` survive a power cut. Windows cannot sync a folder.
pub fn sync_entry(path: &Path) -> io::Result<()> {
    match path.parent().filter(|_| cfg!(unix)) {
        Some(folder) => File::open(Path::new(".").join(folder))?.sync_all(),
        None => Ok(()),
    }
}
