//! `fetbench runs`

use super::DataFolder;
use crate::campaign::{self, ListedCampaign};
use crate::error::Result;
use crate::storage::listing::{self, ListedRun};
use crate::terminal::{say_json, say_table};
use std::path::Path;

#[derive(clap::Args)]
pub struct Arguments {
    #[command(flatten)]
    pub folder: DataFolder,
    /// List the campaigns instead
    #[arg(long)]
    campaigns: bool,
    /// Print a JSON array
    #[arg(long)]
    json: bool,
}

pub fn execute(arguments: &Arguments, data: &Path) -> Result<()> {
    let run = |run: ListedRun| {
        let points = format!("{}/{}", run.points, run.planned);
        [run.id, run.status.to_string(), points, run.sample, run.file.unwrap_or_default()]
    };
    let campaign = |one: ListedCampaign| {
        let steps = format!("{}/{}", one.steps, one.planned);
        [one.id, one.status.to_string(), steps, one.sample, one.report.unwrap_or_default()]
    };
    match (arguments.campaigns, arguments.json) {
        (false, true) => say_json(&listing::runs(data)?),
        (true, true) => say_json(&campaign::list(data)?),
        (false, false) => say_table(
            ["id", "status", "points", "sample", "file"],
            listing::runs(data)?.into_iter().map(run),
        ),
        (true, false) => say_table(
            ["id", "status", "steps", "sample", "report"],
            campaign::list(data)?.into_iter().map(campaign),
        ),
    }
    Ok(())
}
