//! The only files that a request can name: those inside one folder.

use crate::error::{Error, Result};
use crate::profiles::Source;
use std::collections::BTreeMap;
use std::path::{Component, Path, PathBuf};

const LARGEST_PROFILE: u64 = 1 << 20;

/// The file `name` of `folder`, unless `..`, a root or a link leads out of that.
pub(super) fn file_inside(folder: &Path, name: &str) -> Option<PathBuf> {
    // Checked first, so that not even a look is taken at another drive or computer.
    Path::new(name).components().all(|part| matches!(part, Component::Normal(_))).then_some(())?;
    let (folder, path) = (folder.canonicalize().ok()?, folder.join(name).canonicalize().ok()?);
    (path.starts_with(folder) && path.is_file()).then_some(path)
}

/// The profiles that one request can use.
pub(super) struct Library<'a> {
    pub(super) sent: &'a BTreeMap<String, String>,
    pub(super) profiles: &'a Path,
}

impl Library<'_> {
    /// Among those sent, then among the built-ins, as on the command line, then in the profile
    /// folder's `kind`.
    pub(super) fn find(&self, kind: &str, name: &str) -> Result<Source> {
        if let Some(text) = self.sent.get(name) {
            return Ok(Source { name: name.into(), text: text.clone() });
        }
        let listing = match Source::built_in(kind, name) {
            Ok(source) => return Ok(source),
            Err(listing) => listing,
        };
        let file = format!("{}.toml", name.strip_suffix(".toml").unwrap_or(name));
        match file_inside(&self.profiles.join(kind), &file) {
            Some(path) if path.metadata().is_ok_and(|facts| facts.len() > LARGEST_PROFILE) => {
                Err(Error::input(format!("{kind}/{file} is larger than 1 MiB")))
            }
            Some(path) => Ok(Source { name: format!("{kind}/{file}"), ..Source::read(&path)? }),
            None => Err(Error::input(format!("{name:?} is not among the daemon's {kind}")).help(
                format!(
                    "{}; its own are the .toml files in {}",
                    listing.message(),
                    self.profiles.join(kind).display()
                ),
            )),
        }
    }
}
