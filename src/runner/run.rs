//! One run, from setting the instruments up to its report.

use super::stored::Stored;
use super::{Ending, Runner};
use crate::drift;
use crate::engine::{Engine, Event, Log, Outcome, Recovery, Resumption, Task, Watcher};
use crate::error::{Error, Result};
use crate::health::Baseline;
use crate::inputs;
use crate::logging::{self, Recording};
use crate::order::Order;
use crate::plan::Plan;
use crate::safety::{Gatekeeper, Position, Step};
use crate::storage::{Header, Point, Run, RunFolder, Status};
use crate::wording;
use modeling::Extraction;

/// A plan, and the circumstances in which to run it.
pub struct Assignment<'a> {
    pub plan: &'a Plan,
    pub position: Position,
    pub baseline: Option<Baseline>,
    pub accept_drift: bool,
    /// What only the caller knows of the header. An empty id is filled in.
    pub header: Header,
}

impl<'a> Assignment<'a> {
    pub fn new(plan: &'a Plan, order: &Order) -> Self {
        let header = Header {
            sample: order.sample.clone(),
            notes: order.notes.clone(),
            ..Header::default()
        };
        Self { plan, position: Position::default(), baseline: None, accept_drift: false, header }
    }
}

pub struct RunEnding {
    pub ending: Ending,
    pub extraction: Option<Extraction>,
    /// Why a complete run has no extraction. It is among the ending's errors too.
    pub unextracted: Option<Error>,
    /// What the health checks have found.
    pub doubts: Vec<String>,
    pub baseline: Option<Baseline>,
}

impl Runner<'_> {
    /// Begins the run, or goes on with it in `earlier`. A halt means that nothing was measured.
    pub async fn run(
        &mut self,
        keeper: &mut Gatekeeper,
        assignment: Assignment<'_>,
        earlier: Option<RunFolder>,
    ) -> Step<RunEnding> {
        let plan = assignment.plan;
        let stored = earlier.as_ref().map(|folder| folder.read(false)).transpose()?;
        let (mut folder, outcome) =
            match (earlier, stored.filter(|run| run.status == Status::Complete)) {
                (Some(folder), Some(run)) => {
                    let outcome = Outcome::of_complete(run.lessons, assignment.baseline);
                    outcome.errors.iter().for_each(|error| self.tell(Event::Problem(error)));
                    (folder, outcome)
                }
                (earlier, _) => self.measure(keeper, assignment, earlier).await?,
            };
        Ok(self.store_and_extract(
            plan,
            &mut folder,
            outcome,
            keeper.outputs_are_off() != Some(false),
        ))
    }

    async fn measure(
        &mut self,
        keeper: &mut Gatekeeper,
        assignment: Assignment<'_>,
        earlier: Option<RunFolder>,
    ) -> Step<(RunFolder, Outcome)> {
        let Assignment { plan, position, baseline, accept_drift, .. } = assignment;
        let earlier = earlier
            .map(|folder| read_to_resume(&folder, plan).map(|run| (folder, run)))
            .transpose()?;
        let recording = Recording::start();
        let set_up = async |keeper: &mut Gatekeeper, watcher: Watcher| {
            keeper.set_up(plan, position, &mut |what| watcher(Event::Waiting(what))).await
        };
        self.recovery().persist(keeper, self.watcher, set_up).await?;

        let mut from = Resumption { baseline, accept_drift, ..Resumption::default() };
        let mut changes = Vec::new();
        let (folder, journal, header) = match earlier {
            Some((mut folder, run)) => {
                changes = drift::of_setup(&run.header, keeper)?;
                let journal = folder.reopen(&run)?;
                (from.done, from.time) = (run.points.len(), seconds_since_start(&run));
                from.pulled = if plan.pull.is_some() { run.points.clone() } else { Vec::new() };
                from.reference = drift::best_reference(run.points);
                from.recall(run.lessons);
                (folder, journal, run.header)
            }
            None => {
                changes.extend_from_slice(plan.doubts());
                let mut header = self.header(assignment, keeper);
                let (folder, journal) = RunFolder::create(self.data, &mut header)?;
                (folder, journal, header)
            }
        };
        // A wafer has thousands of runs, and none of them can be replayed alone.
        recording.keep_in(
            &folder.path().join(logging::TRAFFIC_FILE),
            if header.campaign.is_some() { 0 } else { logging::ROOM },
        );
        let id = folder.id();
        if header.campaign.is_none() {
            self.tell(Event::Began(&id));
        }
        self.tell(Event::Run {
            id: &id,
            header: &header,
            done: from.done,
            planned: plan.points.len(),
        });
        let mut log = Log::new(journal, self.watcher, from.time);
        changes.iter().try_for_each(|change| log.tell(Event::Note(change)))?;
        let engine = Engine::new(Task { plan, position, header: &header }, from, keeper, log);
        Ok((folder, engine.run(Recovery::new(self.bench.retries)).await))
    }

    fn header(&self, assignment: Assignment, keeper: &Gatekeeper) -> Header {
        let (Assignment { plan, position, mut header, .. }, bench) = (assignment, self.bench);
        let now = jiff::Timestamp::now();
        let stored = bench.stored();
        let profiles =
            [("recipe", &plan.recipe), ("bench", &stored), ("device", &plan.device.source)];
        header.profiles.extend(profiles.map(|(name, source)| (name.into(), source.text.clone())));
        if header.id.is_empty() {
            header.id = wording::dated(now, plan.kind);
        }
        let plane = bench.vna.as_ref().and_then(|vna| vna.reference_plane.clone());
        Header {
            program_version: env!("CARGO_PKG_VERSION").into(),
            started: format!("{now:.3}"),
            kind: plan.kind.into(),
            device: plan.device.name.clone(),
            planned: plan.points.len(),
            instruments: keeper.identities.clone(),
            frequencies: keeper
                .grid
                .as_ref()
                .map(|grid| grid.frequencies.clone())
                .unwrap_or_default(),
            calibration: keeper.grid.as_ref().and_then(|grid| grid.calibration.clone()),
            reference_plane: plane.unwrap_or_default(),
            correction: plan.correction_data(),
            cable_ohms: bench
                .dc
                .as_ref()
                .map(|dc| [dc.gate.ohms, dc.drain.ohms])
                .filter(|ohms| *ohms != [0.0; 2] && plan.pulsing.is_none()),
            site: position.site.map(wording::site),
            temperature: position.kelvin,
            ..header
        }
    }

    fn store_and_extract(
        &mut self,
        plan: &Plan,
        folder: &mut RunFolder,
        outcome: Outcome,
        outputs_are_off: bool,
    ) -> RunEnding {
        let Outcome { mut status, mut errors, baseline } = outcome;
        let told = errors.len();
        let mut stored = Stored::write(folder);
        if status == Status::Complete && stored.points() < plan.points.len() {
            stored.errors.push(Error::failure("the journal no longer has all that was measured"));
            status = Status::Failed;
        }
        if status == Status::Complete && stored.errors.is_empty() {
            stored.add_extraction(plan, folder);
        }
        // This comes last, since the folder may also go during the extraction.
        if folder.has_lost_its_journal() {
            errors.push(folder.rescue());
            stored = Stored::write(folder);
            status = Status::Failed;
        }
        let done = stored.points();
        errors.extend(stored.errors);
        errors[told..].iter().for_each(|error| self.tell(Event::Problem(error)));
        RunEnding {
            ending: Ending {
                id: folder.id(),
                is_campaign: false,
                status,
                errors,
                outputs_are_off,
                has_lifted_probes: false,
                tally: None,
                done,
                planned: plan.points.len(),
                kept_in: stored.kept_in,
                results: stored.results,
            },
            extraction: stored.extraction,
            unextracted: stored.unextracted,
            doubts: stored.run.iter().flat_map(inputs::doubts).cloned().collect(),
            baseline,
        }
    }
}

fn read_to_resume(folder: &RunFolder, plan: &Plan) -> Result<Run> {
    let run = folder.read(true)?;
    let is_planned = |(index, point): (usize, &Point)| {
        point.index == index && plan.points.get(index) == Some(&point.bias)
    };
    if plan.points.len() != run.header.planned || !run.points.iter().enumerate().all(is_planned) {
        return Err(Error::input("the run's points are not those that its recipe gives now").help(
            format!("resume it with fetbench {}, which started it", run.header.program_version),
        ));
    }
    Ok(run)
}

fn seconds_since_start(run: &Run) -> f64 {
    let since = |started| jiff::Timestamp::now().duration_since(started).as_secs_f64();
    let by_clock = run.header.started.parse().map_or(0.0, since);
    // The computer's clock may have been set back.
    run.points.last().map_or(0.0, |point| point.time).max(by_clock)
}
