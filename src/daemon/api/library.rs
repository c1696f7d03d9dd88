//! The only files that a request can name: those inside one folder.

use crate::error::{Error, Result};
use crate::profiles::{BUILT_IN, Source};
use std::collections::BTreeMap;
use std::path::{Component, Path, PathBuf};

const LARGEST_PROFILE: u64 = 1 << 20;

/// The file `name` of `folder`, unless `..`, a root or a link leads out of that.
pub(in crate::daemon) fn file_inside(folder: &Path, name: &str) -> Option<PathBuf> {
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
    /// The daemon's own, with their extension, and then the built-ins.
    pub(super) fn names(&self, kind: &str) -> Vec<String> {
        let entries = std::fs::read_dir(self.profiles.join(kind)).into_iter().flatten().flatten();
        let mut own: Vec<String> = entries
            .filter_map(|entry| entry.file_name().into_string().ok())
            .filter(|name| name.ends_with(".toml"))
            .collect();
        own.sort();
        own.extend(BUILT_IN.iter().filter_map(|(path, _)| {
            Some(path.strip_prefix(kind)?.strip_prefix('/')?.strip_suffix(".toml")?.into())
        }));
        own
    }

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
