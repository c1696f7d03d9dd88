//! Carries an order out, for the command line and the daemon alike.

mod run;
mod stored;

pub use run::{Assignment, RunEnding};

use crate::campaign::{self, CampaignFolder};
use crate::engine::{Event, Recovery, Watcher};
use crate::error::{Error, Kind, Result};
use crate::order::{Order, Work};
use crate::profiles::Source;
use crate::profiles::bench::{Bench, Retries};
use crate::safety::{Claim, Control, Gatekeeper, Halt};
use crate::storage::{RunFolder, Status};
use serde::{Deserialize, Serialize};
use std::collections::BTreeMap;
use std::path::{Path, PathBuf};

pub struct Runner<'a> {
    pub bench: &'a Bench,
    pub claim: &'a Claim,
    pub data: &'a Path,
    pub control: Control,
    pub watcher: Watcher<'a>,
    /// Somebody is there, who would rather hear of a dead link at the start than wait for retries.
    pub is_attended: bool,
}

/// How a run or a campaign ended. Its watcher has been told of the errors.
pub struct Ending {
    pub id: String,
    pub is_campaign: bool,
    pub status: Status,
    pub errors: Vec<Error>,
    pub outputs_are_off: bool,
    pub has_lifted_probes: bool,
    /// How a campaign's devices have fared.
    pub tally: Option<String>,
    /// Points, or a campaign's steps.
    pub done: usize,
    pub planned: usize,
    /// The HDF5 file, or the campaign's folder.
    pub kept_in: PathBuf,
    pub results: Option<Results>,
}

pub struct Results {
    pub text: String,
    pub json: String,
    pub report: PathBuf,
}

impl Ending {
    /// Whether somebody must look before the next job starts. What may be unsafe is stored apart.
    pub fn needs_operator(&self) -> bool {
        // A dead link shows again by itself. Anything else may be a hand on the bench, or a fault in it.
        let is_grave = |error: &Error| match self.status {
            Status::Failed => error.kind() != Kind::Transient,
            _ => error.kind().is_about_the_device(),
        };
        self.errors.iter().any(is_grave)
    }

    /// The last word on anything but a clean end.
    pub fn complaint(&self) -> Option<Error> {
        let ending = match self.status {
            Status::Complete if self.errors.is_empty() => return None,
            Status::Complete => "did not end cleanly",
            Status::Aborted => "was stopped",
            _ => "failed",
        };
        let outputs = if self.outputs_are_off {
            "all outputs are off"
        } else {
            "SOME OUTPUTS MAY STILL BE ON, and a guard keeps trying to switch them off"
        };
        let (what, parts) =
            if self.is_campaign { ("campaign", "steps") } else { ("run", "points") };
        let mut kept = format!(
            "{} of {} {parts} are kept in {}",
            self.done,
            self.planned,
            self.kept_in.display()
        );
        if !self.kept_in.exists() {
            kept = format!("none of its {parts} are kept");
        } else if self.status != Status::Complete {
            kept += &format!("; `fetbench resume {}` goes on from there", self.id);
        }
        Some(Error::failure(format!("the {what} {ending}; {outputs}")).help(kept))
    }
}

/// What an operator who has looked allows, for going on.
#[derive(
    Debug, Clone, Copy, Default, PartialEq, Serialize, Deserialize, clap::Args, utoipa::ToSchema,
)]
#[serde(default, deny_unknown_fields)]
pub struct Concessions {
    /// Go on even if an earlier point no longer measures as it did; the result says so
    #[arg(long)]
    pub accept_drift: bool,
    /// Give up the device at which a campaign has stopped, and go on with the next
    #[arg(long)]
    pub skip_device: bool,
}

/// A run or a campaign that was begun earlier, claimed for this process.
pub struct Unfinished {
    pub order: Order,
    /// The bench that it was begun on.
    pub bench: Source,
    /// Whether there is nothing left to do.
    pub is_done: bool,
    folder: Begun,
}

enum Begun {
    Run(RunFolder),
    Campaign(CampaignFolder),
}

/// The order and the bench profile of a run.
pub fn stored_with(header: &crate::storage::Header) -> (Order, Source) {
    let [recipe, device, bench] = ["recipe", "device", "bench"].map(|kind| Source {
        name: format!("the {kind} stored with the run"),
        text: header.profiles.get(kind).cloned().unwrap_or_default(),
    });
    (
        Order {
            recipe,
            device,
            steps: BTreeMap::new(),
            sample: header.sample.clone(),
            notes: header.notes.clone(),
        },
        bench,
    )
}

impl Unfinished {
    pub fn open(data: &Path, id: &str) -> Result<Self> {
        if let Some(mut folder) = CampaignFolder::open(&data.join(id)) {
            folder.claim()?;
            let (order, bench) = folder.order()?;
            let is_done = folder.status() == Status::Complete;
            return Ok(Self { order, bench, is_done, folder: Begun::Campaign(folder) });
        }
        let mut folder = RunFolder::open(&data.join(id)).ok_or_else(|| {
            Error::input(format!("there is no run {id} in {}", data.display()))
                .help("`fetbench runs` lists them")
        })?;
        folder.claim()?;
        let run = folder.read(false)?;
        if let Some(campaign) = &run.header.campaign {
            return Err(Error::input(format!("{id} is a step of a campaign"))
                .help(format!("`fetbench resume {campaign}` goes on with all of it")));
        }
        let (order, bench) = stored_with(&run.header);
        let has_results = folder.path().join(crate::analysis::REPORT_FILE).exists();
        Ok(Self {
            order,
            bench,
            is_done: run.status == Status::Complete && has_results,
            folder: Begun::Run(folder),
        })
    }
}

impl Runner<'_> {
    /// An error means that nothing was begun.
    pub async fn start(&mut self, order: &Order) -> Result<Ending> {
        self.carry_out(order, None, Concessions::default()).await
    }

    pub async fn resume(
        &mut self,
        earlier: Unfinished,
        concessions: Concessions,
    ) -> Result<Ending> {
        self.carry_out(&earlier.order, Some(earlier.folder), concessions).await
    }

    async fn carry_out(
        &mut self,
        order: &Order,
        begun: Option<Begun>,
        concessions: Concessions,
    ) -> Result<Ending> {
        let work = order.plan(self.bench)?;
        let device = match &work {
            Work::Run(_) if concessions.skip_device => {
                return Err(Error::input("only a campaign has a next device to skip to"));
            }
            Work::Run(plan) => plan.device.clone(),
            Work::Campaign(campaign) => campaign.device.clone(),
        };
        let mut keeper = Gatekeeper::new(self.bench, self.claim, device, self.control.clone())?;
        let (run, campaign) = match begun {
            Some(Begun::Run(folder)) => (Some(folder), None),
            Some(Begun::Campaign(folder)) => (None, Some(folder)),
            None => (None, None),
        };
        let ending = match &work {
            Work::Run(plan) => {
                let assignment = Assignment {
                    accept_drift: concessions.accept_drift,
                    ..Assignment::new(plan, order)
                };
                self.run(&mut keeper, assignment, run).await.map(|run| run.ending)
            }
            Work::Campaign(plan) => {
                campaign::carry_out(self, &mut keeper, order, plan, campaign, concessions).await
            }
        };
        if ending.is_err() && keeper.outputs_are_off() == Some(true) {
            // The set-up may have been cut short while it homed a tuner.
            keeper.withdraw_after_set_up().await;
        }
        let outputs_are_off = keeper.outputs_are_off();
        keeper.dismiss();
        ending.map_err(|halt| match halt {
            Halt::Failed(error)
                if outputs_are_off == Some(true) || error.kind() == Kind::BadInput =>
            {
                error
            }
            Halt::Failed(error) => error.of_kind(Kind::NeedsOperator),
            _ => Error::new(Kind::Stopped, "it was stopped before it began"),
        })
    }

    pub fn recovery(&self) -> Recovery {
        let retries = self.bench.retries;
        Recovery::new(Retries {
            count: if self.is_attended { 0 } else { retries.count },
            ..retries
        })
    }

    pub fn tell(&mut self, event: Event) {
        (self.watcher)(event);
    }
}
