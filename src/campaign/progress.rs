//! Takes a campaign through its steps.
//!
//! Each step's run has a fixed id, and its outcome a file. So going on after any break is the
//! same as beginning: do each step that has no outcome yet. A stored outcome that is `Pending` asks
//! for a step to be measured anew, in a second run beside the first.

use super::outcome::{StepOutcome, Verdict, values_of};
use super::summary::Summary;
use super::{Campaign, CampaignFolder, conduction, over_temperature};
use crate::analysis::Method;
use crate::engine::{Event, Watcher};
use crate::error::{Error, Kind};
use crate::order::Order;
use crate::plan::Inherited;
use crate::runner::{Assignment, Concessions, Ending, Results, RunEnding, Runner};
use crate::safety::{Gatekeeper, Halt, Position, Step};
use crate::storage::{RunFolder, Status};
use std::ops::Range;

struct Progress<'a, 'b> {
    runner: &'a mut Runner<'b>,
    keeper: &'a mut Gatekeeper,
    campaign: &'a Campaign,
    order: &'a Order,
    folder: CampaignFolder,
    outcomes: Vec<Option<StepOutcome>>,
    /// For the first run only, which is the one that was broken off.
    concessions: Concessions,
    /// Those that have ended the campaign. The watcher knows of them.
    errors: Vec<Error>,
}

/// Begins the campaign, or goes on with it in `earlier`. A halt means that nothing has moved.
pub async fn carry_out(
    runner: &mut Runner<'_>,
    keeper: &mut Gatekeeper,
    order: &Order,
    campaign: &Campaign,
    earlier: Option<CampaignFolder>,
    concessions: Concessions,
) -> Step<Ending> {
    let survey = async |keeper: &mut Gatekeeper, _: Watcher| {
        keeper.survey(&campaign.positions, campaign.final_temperature).await
    };
    runner.recovery().persist(keeper, runner.watcher, survey).await?;
    runner.is_attended = false;
    let folder = match earlier {
        Some(folder) => folder.remove_summary().map(|()| folder)?,
        None => CampaignFolder::create(runner.data, order, &runner.bench.stored(), campaign.len())?,
    };
    runner.tell(Event::Began(&folder.id()));
    let outcomes = (0..campaign.len())
        .map(|index| folder.outcome(index).filter(|outcome| outcome.verdict != Verdict::Pending))
        .collect();
    let errors = Vec::new();
    let mut progress =
        Progress { runner, keeper, campaign, order, folder, outcomes, concessions, errors };
    let halt = progress.do_all().await.err();
    Ok(progress.finish(halt).await)
}

impl Progress<'_, '_> {
    async fn do_all(&mut self) -> Step<()> {
        let (campaign, steps) = (self.campaign, self.campaign.steps.len());
        let mut skips = 0;
        for (visit, &position) in campaign.positions.iter().enumerate() {
            let indices = visit * steps..(visit + 1) * steps;
            if self.outcomes[indices.end - 1].is_none() {
                self.tell_tally();
            }
            let is_new = !self.runner.data.join(self.run_id(indices.start)).exists();
            for index in indices.clone() {
                if self.outcomes[index].is_none() {
                    let outcome = self.do_step(index, index % steps, position).await?;
                    self.folder.save_outcome(index, &outcome)?;
                    self.outcomes[index] = Some(outcome);
                    if !self.errors.is_empty() {
                        return Err(Halt::Stopped);
                    }
                }
            }
            // A device that is being tried again does not count, or dead ones would bar the way.
            let is_lost = self.is_skipped(indices.end - 1)
                || conduction::is_open(&self.outcomes[indices.clone()]);
            skips = if is_new && is_lost { skips + 1 } else { 0 };
            if skips >= campaign.skips_max && indices.end < campaign.len() {
                for lost in visit + 1 - skips..=visit {
                    self.prepare_retry(lost * steps..(lost + 1) * steps)?;
                }
                let message = format!("{skips} devices in a row were skipped or drew no current");
                let help = "check the probes and the cables; going on tries those devices again";
                return Err(Error::new(Kind::NeedsOperator, message).help(help).into());
            }
        }
        Ok(())
    }

    /// Lets a later start try the device of these steps again.
    fn prepare_retry(&self, indices: Range<usize>) -> Step<()> {
        let is_open = conduction::is_open(&self.outcomes[indices.clone()]);
        for index in indices {
            if is_open {
                // Its runs are complete, and going on with them would only find the same noise.
                self.folder.save_outcome(index, &StepOutcome::not_run(Verdict::Pending, None))?;
            } else if self.is_skipped(index) {
                self.folder.remove_outcome(index)?;
            }
        }
        Ok(())
    }

    fn tell_tally(&mut self) {
        let (id, order, campaign, outcomes) =
            (self.folder.id(), self.order, self.campaign, &self.outcomes);
        self.runner.tell(Event::Tally(&|| {
            Summary::new(id.clone(), Status::Running, order, campaign, outcomes)
        }));
    }

    fn is_skipped(&self, index: usize) -> bool {
        self.outcomes[index].as_ref().is_some_and(|outcome| outcome.verdict == Verdict::Skipped)
    }

    fn run_id(&self, index: usize) -> String {
        let step = &self.campaign.steps[index % self.campaign.steps.len()];
        format!("{}-{:05}-{}", self.folder.id(), index + 1, step.name)
    }

    async fn do_step(
        &mut self,
        index: usize,
        number: usize,
        position: Position,
    ) -> Step<StepOutcome> {
        let (campaign, step) = (self.campaign, &self.campaign.steps[number]);
        let earlier: Vec<&StepOutcome> =
            self.outcomes[index - number..index].iter().flatten().collect();
        if earlier.iter().any(|outcome| outcome.verdict == Verdict::Skipped) {
            return Ok(StepOutcome::not_run(Verdict::Skipped, None));
        }
        let Concessions { accept_drift, skip_device } = std::mem::take(&mut self.concessions);
        if skip_device {
            return Ok(StepOutcome::not_run(
                Verdict::Skipped,
                Some("skipped by the operator".into()),
            ));
        }
        let label = format!("{} on {position}", step.name);
        self.runner.tell(Event::Step { number: index + 1, steps: campaign.len(), label: &label });

        let mut inherited = Inherited::default();
        let mut passes_on = |used: usize| match &campaign.steps[used].method {
            Method::Pulsed(_) => earlier[used].pass_model_on(self.runner.data, &mut inherited),
            _ => earlier[used].pass_on(&mut inherited),
        };
        let planned = match step.uses.iter().find(|&&used| !passes_on(used)) {
            Some(&used) => {
                Err(Error::failure(format!("`{}` has no result to use", campaign.steps[used].name)))
            }
            None => campaign.plan_step(&step.recipe, self.runner.bench, &inherited),
        };
        let plan = match planned {
            Ok(plan) => plan,
            Err(why) => {
                let remark = format!("not run: {}", why.message());
                self.runner.tell(Event::Note(&remark));
                return Ok(StepOutcome::not_run(Verdict::Flagged, Some(remark)));
            }
        };

        let mut id = self.run_id(index);
        if self.folder.outcome(index).is_some_and(|stored| stored.verdict == Verdict::Pending) {
            id += "-again";
        }
        let mut assignment = Assignment {
            position,
            baseline: earlier.iter().rev().find_map(|outcome| outcome.baseline),
            accept_drift,
            ..Assignment::new(&plan, self.order)
        };
        let header = &mut assignment.header;
        (header.id, header.campaign) = (id.clone(), Some(self.folder.id()));
        header.profiles.insert("campaign".into(), campaign.source.text.clone());
        if !step.uses.is_empty() {
            header
                .profiles
                .insert("inherited".into(), toml::to_string(&inherited).unwrap_or_default());
        }
        let begun = self.claim_run(&id)?;
        let run = self.runner.run(self.keeper, assignment, begun).await?;
        self.judge(run, &plan.method, &inherited, position)
    }

    fn claim_run(&self, id: &str) -> Step<Option<RunFolder>> {
        let path = self.runner.data.join(id);
        let Some(mut folder) = RunFolder::open(&path) else {
            // A kill can leave the folder without a journal, and its name is needed.
            std::fs::remove_dir_all(&path).ok();
            return Ok(None);
        };
        Ok(folder.claim().map(|()| Some(folder))?)
    }

    /// A run that must be gone on with has no outcome.
    fn judge(
        &mut self,
        run: RunEnding,
        method: &Method,
        inherited: &Inherited,
        position: Position,
    ) -> Step<StepOutcome> {
        let RunEnding { ending, extraction, unextracted, mut doubts, baseline } = run;
        let unextracted = unextracted.map(|error| error.message().to_owned());
        let errors = ending
            .errors
            .into_iter()
            .filter(|error| Some(error.message()) != unextracted.as_deref());
        // Without a wafer there is no next device to go on to.
        let (skips, fatal): (Vec<_>, Vec<_>) =
            errors.partition(|error| error.kind() == Kind::BadDevice && position.site.is_some());
        let is_settled = fatal.iter().all(|error| error.kind().is_about_the_device());
        self.errors.extend(fatal);
        if skips.is_empty() && !(ending.status == Status::Complete && is_settled) {
            return Err(Halt::Stopped);
        }
        doubts.extend(unextracted);
        doubts.extend(skips.iter().chain(&self.errors).map(|error| error.message().to_owned()));
        let values =
            extraction.as_ref().map(|result| values_of(result, inherited)).unwrap_or_default();
        let verdict = match (skips.is_empty(), doubts.is_empty() && !values.is_empty()) {
            (false, _) => Verdict::Skipped,
            (true, false) => Verdict::Flagged,
            (true, true) => Verdict::Passed,
        };
        let warnings = extraction.iter().flat_map(|result| result.warnings.iter().cloned());
        let remarks: indexmap::IndexSet<String> = doubts.into_iter().chain(warnings).collect();
        Ok(StepOutcome {
            verdict,
            run: Some(ending.id),
            remarks: remarks.into_iter().collect(),
            values,
            baseline,
            draws_current: extraction.and_then(|result| {
                conduction::draws_current(method, &result, &self.campaign.device)
            }),
        })
    }

    fn report(&mut self, error: Error) {
        self.runner.tell(Event::Problem(&error));
        self.errors.push(error);
    }

    async fn finish(mut self, halt: Option<Halt>) -> Ending {
        self.tell_tally();
        let is_whole = self.outcomes.iter().all(Option::is_some);
        if let Some(Halt::Failed(error)) = halt {
            self.report(error);
        }
        let bench = self.runner.bench.stored();
        if let Err(error) = self.folder.rescue_if_removed(self.order, &bench, &self.outcomes) {
            self.report(error);
        }
        let status = match (is_whole, self.errors.is_empty()) {
            (true, _) => Status::Complete,
            (false, true) => Status::Aborted,
            (false, false) => Status::Failed,
        };
        let campaign = self.campaign;
        let must_park =
            campaign.positions[0].site.is_some() || campaign.final_temperature.is_some();
        if must_park && let Err(error) = self.keeper.park(self.runner.bench.retries).await {
            self.report(error);
        }
        self.keeper.allow_silence();
        let mut summary =
            Summary::new(self.folder.id(), status, self.order, campaign, &self.outcomes);
        summary.errors = self.errors.iter().map(|error| error.message().into()).collect();
        summary.over_temperature = over_temperature::extract_all(
            campaign,
            &self.outcomes,
            self.runner.data,
            self.folder.path(),
        );
        let report = self.folder.save_summary(&summary).map_err(|error| self.report(error)).ok();
        Ending {
            id: self.folder.id(),
            is_campaign: true,
            status,
            errors: self.errors,
            outputs_are_off: self.keeper.outputs_are_off() == Some(true),
            has_lifted_probes: self.keeper.has_lifted_probes(),
            tally: Some(
                summary.passes.iter().map(|pass| pass.title()).collect::<Vec<_>>().join("; "),
            ),
            done: summary.steps,
            planned: summary.planned,
            kept_in: self.folder.path().to_owned(),
            results: report.map(|report| Results {
                text: summary.text(),
                json: summary.json(),
                report,
            }),
        }
    }
}
