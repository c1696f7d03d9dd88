//! The list of the runs in a data folder.

use super::journal::Outline;
use super::{RunFolder, Status};
use crate::error::Result;
use serde::Serialize;
use std::collections::BTreeMap;
use std::path::Path;

#[derive(Serialize, utoipa::ToSchema)]
pub struct ListedRun {
    pub id: String,
    pub status: Status,
    pub points: usize,
    pub planned: usize,
    /// The HDF5 file, once that is written.
    pub file: Option<String>,
    pub sample: String,
    pub notes: String,
    /// The kind of recipe.
    pub recipe: String,
    /// RFC 3339, in UTC.
    pub started: String,
    /// The instruments' identities, by their sections in the bench profile.
    pub instruments: BTreeMap<String, String>,
    /// The campaign that the run is a step of.
    pub campaign: Option<String>,
}

/// Also writes the HDF5 file of each run that was killed before it could.
pub fn runs(data: &Path) -> Result<Vec<ListedRun>> {
    // One damaged run must not hide the others.
    let described =
        |folder| describe(folder).inspect_err(|error| tracing::warn!("{}", error.message())).ok();
    Ok(RunFolder::all(data)?.into_iter().filter_map(described).collect())
}

fn describe(mut folder: RunFolder) -> Result<ListedRun> {
    let mut run = folder.outline()?;
    let path = folder.file_path();
    if run.status != Status::Running && !path.exists() {
        match folder.claim().and_then(|()| folder.write_file(&[])) {
            Ok(whole) => run = Outline::from(whole),
            Err(error) => tracing::warn!("{}", error.message()),
        }
    }
    Ok(ListedRun {
        id: folder.id(),
        status: run.status,
        points: run.points,
        planned: run.header.planned,
        file: if_written(&path),
        sample: run.header.sample,
        notes: run.header.notes,
        recipe: run.header.kind,
        started: run.header.started,
        instruments: run.header.instruments,
        campaign: run.header.campaign,
    })
}

/// The absolute path, if there is such a file.
pub fn if_written(path: &Path) -> Option<String> {
    std::path::absolute(path)
        .ok()
        .filter(|path| path.exists())
        .map(|path| path.display().to_string())
}
