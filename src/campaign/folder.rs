//! A campaign's own folder. Its runs lie beside it, as any others.

use super::outcome::StepOutcome;
use super::summary::Summary;
use crate::analysis::REPORT_FILE;
use crate::error::{Error, Result};
use crate::order::Order;
use crate::profiles::Source;
use crate::storage::{Folder, RunFolder, Status, json_file, listing, write_whole};
use crate::{recipes, report, wording};
use serde::{Deserialize, Serialize};
use std::path::{Path, PathBuf};

const START: &str = "campaign.json";
const SUMMARY: &str = "summary.json";
const TABLE: &str = "summary.csv";
const STEPS: &str = "steps";

#[derive(Serialize, Deserialize)]
struct Start {
    order: Order,
    bench: Source,
    planned: usize,
}

pub struct CampaignFolder(Folder);

fn outcome_file(index: usize) -> String {
    format!("{STEPS}/{:05}.json", index + 1)
}

impl CampaignFolder {
    pub(super) fn create(
        data: &Path,
        order: &Order,
        bench: &Source,
        planned: usize,
    ) -> Result<Self> {
        let folder =
            Folder::create(data, &wording::dated(jiff::Timestamp::now(), recipes::CAMPAIGN))?;
        let folder = Self(folder);
        folder.save_start(order, bench, planned)?;
        Ok(folder)
    }

    fn save_start(&self, order: &Order, bench: &Source, planned: usize) -> Result<()> {
        let steps = self.path().join(STEPS);
        std::fs::create_dir_all(&steps).map_err(|cause| Error::writing(&steps, cause))?;
        let start = Start { order: order.clone(), bench: bench.clone(), planned };
        json_file::write(&self.path().join(START), &start)
    }

    /// Writes the folder again from memory if it has been removed, so that the campaign can go on.
    /// An error means that it had been, and says what is kept.
    pub(super) fn rescue_if_removed(
        &mut self,
        order: &Order,
        bench: &Source,
        outcomes: &[Option<StepOutcome>],
    ) -> Result<()> {
        if self.path().join(START).exists() && self.path().join(STEPS).exists() {
            return Ok(());
        }
        self.0.recreate()?;
        self.save_start(order, bench, outcomes.len())?;
        let mut lost_runs = Vec::new();
        for (index, outcome) in outcomes.iter().enumerate() {
            let Some(outcome) = outcome else { continue };
            self.save_outcome(index, outcome)?;
            let is_lost = |run: &&str| RunFolder::open(&self.path().with_file_name(run)).is_none();
            lost_runs.extend(outcome.run.as_deref().filter(is_lost));
        }
        let message = format!("{} was removed, and is put back", self.path().display());
        let Some(first) = lost_runs.first() else { return Err(Error::failure(message)) };
        let steps = wording::count(lost_runs.len(), "finished step");
        Err(Error::failure(format!(
            "{message}; the points of {steps} are LOST, from {first} on, and only the extracted \
             values are kept"
        ))
        .help(format!("to measure a step again, delete its file in {STEPS}/ before resuming")))
    }

    pub fn open(path: &Path) -> Option<Self> {
        path.join(START).is_file().then(|| Self(Folder::at(path.to_owned())))
    }

    pub fn claim(&mut self) -> Result<()> {
        self.0.claim()
    }

    pub fn id(&self) -> String {
        self.0.id()
    }

    pub fn path(&self) -> &Path {
        &self.0.path
    }

    fn start(&self) -> Result<Start> {
        json_file::read(&self.path().join(START))
    }

    /// With the bench that it was begun on.
    pub fn order(&self) -> Result<(Order, Source)> {
        self.start().map(|start| (start.order, start.bench))
    }

    /// The summary is written last, whatever the end, and so tells of it.
    pub fn status(&self) -> Status {
        #[derive(Deserialize)]
        struct End {
            status: Status,
        }
        match json_file::read::<End>(&self.path().join(SUMMARY)) {
            _ if self.0.is_claimed_elsewhere() => Status::Running,
            end => end.map_or(Status::Interrupted, |end| end.status),
        }
    }

    pub(super) fn remove_summary(&self) -> Result<()> {
        [SUMMARY, TABLE, REPORT_FILE, report::VIEW_FILE]
            .iter()
            .try_for_each(|name| self.0.remove(name))
    }

    /// Returns the report's path.
    pub(super) fn save_summary(&self, summary: &Summary) -> Result<PathBuf> {
        let report = self.path().join(REPORT_FILE);
        write_whole(&self.path().join(TABLE), summary.csv().as_bytes())?;
        let view = report::campaign::view(summary);
        write_whole(&self.path().join(report::VIEW_FILE), view.json().as_bytes())?;
        write_whole(&report, report::campaign::page(summary, &view).as_bytes())?;
        json_file::write(&self.path().join(SUMMARY), summary).map(|()| report)
    }

    /// A damaged outcome counts as none: its run is still there, and gives it again.
    pub(super) fn outcome(&self, index: usize) -> Option<StepOutcome> {
        let path = Some(self.path().join(outcome_file(index))).filter(|path| path.exists())?;
        json_file::read(&path).inspect_err(|error| tracing::warn!("{}", error.message())).ok()
    }

    pub(super) fn save_outcome(&self, index: usize, outcome: &StepOutcome) -> Result<()> {
        json_file::write(&self.path().join(outcome_file(index)), outcome)
    }

    pub(super) fn remove_outcome(&self, index: usize) -> Result<()> {
        self.0.remove(&outcome_file(index))
    }
}

#[derive(Serialize, utoipa::ToSchema)]
pub struct ListedCampaign {
    pub id: String,
    pub status: Status,
    /// The steps that have ended, over all sites and temperatures.
    pub steps: usize,
    pub planned: usize,
    /// The summary as a page, once that is written.
    pub report: Option<String>,
    pub sample: String,
    pub notes: String,
}

pub fn list(data: &Path) -> Result<Vec<ListedCampaign>> {
    let describe = |folder: CampaignFolder| {
        let start =
            folder.start().inspect_err(|error| tracing::warn!("{}", error.message())).ok()?;
        let is_outcome = |path: &PathBuf| path.extension().is_some_and(|end| end == "json");
        Some(ListedCampaign {
            id: folder.id(),
            status: folder.status(),
            steps: Folder::all(&folder.path().join(STEPS))
                .into_iter()
                .flatten()
                .filter(is_outcome)
                .count(),
            planned: start.planned,
            report: listing::if_written(&folder.path().join(REPORT_FILE)),
            sample: start.order.sample,
            notes: start.order.notes,
        })
    };
    Ok(Folder::all(data)?
        .iter()
        .filter_map(|path| CampaignFolder::open(path))
        .filter_map(describe)
        .collect())
}
