//! `fetbench repair`

use super::DataFolder;
use crate::campaign::CampaignFolder;
use crate::error::{Error, Result};
use crate::storage::{Repaired, RunFolder};
use crate::terminal::{printable, remark, say};
use crate::wording;
use std::path::{Path, PathBuf};

#[derive(clap::Args)]
pub struct Arguments {
    /// A run or a campaign, by its id or its folder [default: every run in the data folder]
    #[arg(value_name = "RUN")]
    runs: Vec<PathBuf>,
    #[command(flatten)]
    pub folder: DataFolder,
}

pub fn execute(arguments: &Arguments, data: &Path) -> Result<()> {
    let mut folders = Vec::new();
    if arguments.runs.is_empty() {
        folders = RunFolder::all(data)?;
    }
    for named in &arguments.runs {
        folders.extend(runs_named(named, data)?);
    }
    let total = folders.len();
    if total == 0 {
        return Err(Error::input(format!("there are no runs to repair in {}", data.display())));
    }
    let mut failures = 0;
    for mut folder in folders {
        let id = folder.id();
        match folder.repair() {
            Ok(repaired) => say(printable(&format!("{id}: {}", describe(&repaired)))),
            Err(error) => {
                failures += 1;
                remark(printable(&format!("{id}: left as it is: {}", error.message())));
            }
        }
    }
    if failures > 0 {
        let runs = wording::count(total, "run");
        return Err(Error::failure(format!("{failures} of {runs} could not be repaired")));
    }
    Ok(())
}

/// A run, which may also be named by its HDF5 file; or a campaign's steps.
fn runs_named(named: &Path, data: &Path) -> Result<Vec<RunFolder>> {
    if named.ends_with("run.h5") {
        let file = std::path::absolute(named).map_err(|cause| Error::reading(named, cause))?;
        return Ok(vec![RunFolder::find(file.parent().unwrap_or(&file), data)?]);
    }
    let campaign = CampaignFolder::open(named).or_else(|| CampaignFolder::open(&data.join(named)));
    let Some(campaign) = campaign else { return Ok(vec![RunFolder::find(named, data)?]) };
    let mut steps = RunFolder::all(&campaign.path().join(".."))?;
    let prefix = format!("{}-", campaign.id());
    steps.retain(|run| run.id().starts_with(&prefix));
    Ok(steps)
}

fn describe(repaired: &Repaired) -> String {
    let mut text = format!("wrote run.h5 with {}", wording::count(repaired.points, "point"));
    if !repaired.results.is_empty() {
        text += &format!(" and the results of {}", repaired.results.join(" and "));
    }
    if repaired.is_journal_damaged {
        text += "; the journal is torn or damaged behind them";
    }
    if let Some(backup) = &repaired.backup {
        text +=
            &format!("; the old file {}, and is kept as {}", backup.reason, backup.path.display());
    }
    text
}
