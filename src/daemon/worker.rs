//! The thread that has the bench, and works the queue off.

use super::job::{Job, JobProgress, JobState, Trigger};
use super::upkeep::Upkeep;
use super::{Daemon, State};
use crate::engine::Event;
use crate::error::{Error, Kind, Result};
use crate::notify::{Message, Notice, Notifier, may_be_unsafe};
use crate::runner::{Ending, Runner, Unfinished};
use crate::safety::{Claim, Control, guard, survey};
use crate::storage::{RunFolder, Status};
use serde_json::json;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::PoisonError;
use std::sync::mpsc::{Sender, channel};
use tokio::runtime::Runtime;

struct Worker<'a> {
    daemon: &'a Daemon,
    claim: Claim,
    /// Not the API's: the guard's heartbeat runs here, and must stop if this thread is stuck.
    runtime: Runtime,
    notices: Sender<Message>,
    upkeep: Upkeep<'a>,
}

/// Returns when the daemon has been closed, and its last notice sent. Calls `ready` once the
/// queue has been recovered. Fails if the bench may be unsafe at the end.
pub fn work(
    daemon: &Daemon,
    claim: Claim,
    notifier: Notifier,
    auto_resume: bool,
    ready: impl FnOnce(),
) -> Result<()> {
    let (notices, outbox) = channel();
    let upkeep = Upkeep::new(daemon, notices.clone());
    let mut worker =
        Worker { daemon, claim, runtime: crate::commands::runtime()?, notices, upkeep };
    std::thread::scope(|scope| {
        // A slow webhook must not keep the next job waiting.
        scope.spawn(move || outbox.iter().for_each(|message| notifier.send(&message)));
        let hazards = worker.upkeep.stored_hazards();
        let interrupted = daemon.force(|state| {
            state.queue.set_hazards(hazards);
            state.queue.recover(auto_resume)
        });
        ready();
        interrupted.into_iter().for_each(|job| worker.clean_up_after(job));
        while worker.do_next() {}
        worker.close()
    })
}

impl Worker<'_> {
    fn make_safe(&mut self) -> Result<()> {
        self.runtime.block_on(self.upkeep.make_safe())
    }

    /// A last attempt. If that fails, a guard goes on trying after the daemon has ended.
    fn close(mut self) -> Result<()> {
        if self.runtime.block_on(self.upkeep.attend(None)) {
            return Ok(());
        }
        guard::start_in_background(&self.daemon.bench.source)?;
        Err(Error::failure(may_be_unsafe(&self.daemon.queue().may_be_unsafe)).help(
            "a guard keeps trying whatever is left to do, and no run starts before that is cleared",
        ))
    }

    fn survey(&self) {
        let found = self.runtime.block_on(survey::take(&self.daemon.bench));
        let ((are_live, reading), control) =
            (survey::outputs_in(&found), self.daemon.state().control.clone());
        // A pulser does not say, so only a ramp-down can take back that an output may be on.
        let was_live = control.known().is_live.is_some_and(|(is_live, _)| is_live);
        let has_mute_source =
            self.daemon.bench.pulser.is_some() || self.daemon.bench.generator.is_some();
        control.show_outputs(if was_live && (has_mute_source || are_live.is_none()) {
            Some(true)
        } else {
            are_live
        });
        reading.into_iter().for_each(|reading| control.show_reading(reading));
        self.daemon.live.record().instruments = found;
    }

    /// If the whole computer went down, so did the guard, and the gate is still on.
    fn clean_up_after(&mut self, job: Job) {
        tracing::warn!("job {} had the bench when the daemon last ended", job.id);
        let errors = Vec::from_iter(self.make_safe().err().map(|error| error.message().to_owned()));
        // The queue does not save the count at each point.
        let folder = job.run.as_ref().and_then(|id| RunFolder::open(&self.daemon.data.join(id)));
        if let Some(Ok(run)) = folder.map(|folder| folder.read(false)) {
            self.daemon.force(|state| {
                state.queue.job(job.id).map(|job| job.progress.points = run.points.len()).ok()
            });
        }
        let status =
            if job.state == JobState::Aborted { Status::Aborted } else { Status::Interrupted };
        let notice = Notice::without_ending(status, job.run, errors);
        self.notices.send(Message::End(notice.about(Some(job.id), &job.sample))).ok();
    }

    /// Waits for something to do, and does it. False at the end.
    fn do_next(&mut self) -> bool {
        let is_idle = |state: &mut State| {
            !state.is_closing
                && state.want_safety.is_empty()
                && state.want_survey.is_empty()
                && state.queue.may_be_unsafe.is_empty()
                && !state.queue.has_work()
        };
        let waited = self.daemon.changed.wait_while(self.daemon.state(), is_idle);
        let mut state = waited.unwrap_or_else(PoisonError::into_inner);
        let (waiting, is_closing) = (std::mem::take(&mut state.want_safety), state.is_closing);
        // Dropping them is their answer.
        let asking = std::mem::take(&mut state.want_survey);
        let has_work = state.queue.has_work();
        let next = state.queue.next().cloned();
        drop(state);
        if !waiting.is_empty() {
            let outcome = self.make_safe();
            waiting.into_iter().for_each(|sender| drop(sender.send(outcome.clone())));
        } else if !is_closing && !has_work && !asking.is_empty() {
            self.survey();
        } else if !is_closing {
            drop(asking);
            if !self.runtime.block_on(self.upkeep.attend(next.as_ref())) {
                self.runtime.block_on(self.upkeep.wait());
            } else if let Some(job) = next {
                self.start(job.id);
            }
        }
        !is_closing
    }

    /// The bench was found safe for that job. If another has become the next meanwhile, none starts.
    fn start(&self, id: u64) {
        let control = Control::default();
        let started = self.daemon.force(|state| {
            control.show_outputs(state.control.known().is_live.map(|(is_live, _)| is_live));
            state.control = control.clone();
            state.want_survey.clear();
            let is_next = state.queue.next().is_some_and(|job| job.id == id);
            if is_next && !state.is_closing { state.queue.start_next() } else { None }
        });
        if let Some(job) = started {
            self.do_job(&job, control);
        }
    }

    fn do_job(&self, job: &Job, control: Control) {
        tracing::info!("job {} starts: {:?}", job.id, job.recipe);
        self.daemon.live.record().begin_job();
        self.daemon.live.record().note(format!("job {} starts: {}", job.id, job.recipe), false);
        let attempt =
            AssertUnwindSafe(|| self.runtime.block_on(self.carry_out(job, control.clone())));
        let bug = |_| Err(Error::new(Kind::NeedsOperator, "fetbench has met a bug of its own"));
        let outcome = catch_unwind(attempt).unwrap_or_else(bug);
        let (status, errors, needs_operator) = match &outcome {
            Ok(ending) => (ending.status, &ending.errors[..], ending.needs_operator()),
            Err(error) if error.kind() == Kind::Stopped => (Status::Aborted, &[][..], false),
            Err(error) => {
                tracing::error!("job {}: {}", job.id, error.message());
                self.daemon.live.record().note(error.message().into(), true);
                (Status::Failed, std::slice::from_ref(error), error.kind().is_about_the_device())
            }
        };
        let errors: Vec<String> = errors.iter().map(|error| error.message().into()).collect();
        let hazards = self.upkeep.stored_hazards();
        let is_left = self.daemon.force(|State { queue, .. }| {
            queue.set_hazards(hazards);
            if needs_operator {
                queue.held = Some(format!("job {}: {}", job.id, errors.join("; ")));
            }
            if job.moves_probes
                && outcome.as_ref().is_ok_and(|ending| ending.status == Status::Complete)
            {
                queue.probes_may_be_up =
                    outcome.as_ref().is_ok_and(|ending| ending.has_lifted_probes);
            }
            let Some(job) = queue.active() else { return false };
            job.errors = errors;
            job.progress.remark = outcome.as_ref().ok().and_then(|ending| ending.tally.clone());
            if let Ok(Ending { is_campaign: true, status: Status::Complete, done, .. }) = outcome {
                job.progress.step = Some(done);
            }
            job.undergo(Trigger::End(status));
            queue.left_off = (job.state == JobState::Interrupted).then_some(job.id);
            queue.left_off.is_some()
        });
        let status = if is_left { Status::Interrupted } else { status };
        tracing::info!("job {} ends: {status}", job.id);
        self.daemon
            .live
            .record()
            .note(format!("job {} ends: {status}", job.id), status == Status::Failed);
        let notice = Notice::of(&outcome).with_status(status).about(Some(job.id), &job.sample);
        self.notices.send(Message::End(notice)).ok();
    }

    async fn carry_out(&self, job: &Job, control: Control) -> Result<Ending> {
        let Daemon { bench, data, store, .. } = self.daemon;
        let mut run = String::new();
        let watcher = &mut |event: Event| self.follow(job.id, &mut run, event);
        let mut runner =
            Runner { bench, claim: &self.claim, data, control, watcher, is_attended: false };
        match &job.run {
            Some(id) => runner.resume(Unfinished::open(data, id)?, job.concessions).await,
            None => runner.start(&store.order(job.id)?).await,
        }
    }

    /// For the console.
    fn show(&self, event: &Event) {
        let live = &self.daemon.live;
        match *event {
            Event::Run { id, header, done, .. } => {
                let earlier = RunFolder::open(&self.daemon.data.join(id))
                    .filter(|_| done > 0)
                    .and_then(|folder| folder.read(false).ok());
                live.record().begin_run(header, earlier);
            }
            Event::Point { point, .. } => {
                live.record().add(point);
                if let (Some(reading), Some(_)) = (point.reading, point.bias.pulse) {
                    self.daemon.state().control.show_reading(reading);
                }
            }
            Event::Tally(summary) => {
                let summary = summary();
                live.record().show_wafer(&summary);
            }
            Event::Step { number, steps, label } => {
                live.record().note(format!("step {number} of {steps}: {label}"), false)
            }
            Event::Note(message) => live.record().note(message.into(), false),
            Event::Problem(error) => live.record().note(error.message().into(), true),
            Event::Paused => live.record().forget_pace(),
            Event::Began(_) | Event::Waiting(_) => {}
        }
    }

    fn follow(&self, id: u64, run: &mut String, event: Event) {
        let daemon = self.daemon;
        let store = |change: &dyn Fn(&mut Job)| {
            daemon.force(|state| state.queue.active().into_iter().for_each(change))
        };
        self.show(&event);
        match event {
            Event::Tally(_) => {}
            Event::Began(begun) => {
                store(&|job| (job.run, job.concessions) = (Some(begun.into()), Default::default()))
            }
            Event::Step { number, steps, label } => {
                tracing::info!("job {id}, step {number} of {steps}: {label}");
                store(&|job| {
                    job.progress =
                        JobProgress { step: Some(number), steps: Some(steps), ..Default::default() }
                });
            }
            Event::Run { id, done, planned, .. } => {
                *run = id.into();
                store(&|job| {
                    job.progress =
                        JobProgress { points: done, planned, remark: None, ..job.progress }
                });
            }
            Event::Point { number, point } => {
                // The count is not saved for each point: the journal has it.
                let mut state = daemon.state();
                let Some(job) = state.queue.active() else { return };
                (job.progress.points, job.progress.remark) = (number, None);
                let (planned, was_restarted) = (job.progress.planned, job.restarts > 0);
                drop(state);
                if was_restarted {
                    store(&|job| job.restarts = 0);
                }
                let (reading, flags) = (point.reading, &point.flags);
                if daemon.events.receiver_count() > 0 {
                    daemon.broadcast("point", &json!({"job": id, "run": run, "point": number, "planned": planned, "time": point.time, "reading": reading, "flags": flags}));
                }
            }
            Event::Note(message) => {
                tracing::info!("job {id}: {message}");
                daemon.broadcast("note", &json!({"job": id, "message": message}));
            }
            Event::Waiting(what) => {
                tracing::info!("job {id} is waiting {what}");
                store(&|job| job.progress.remark = Some(format!("waiting {what}")));
            }
            Event::Problem(error) => {
                tracing::error!("job {id}: {}", error.message());
                daemon.broadcast("problem", &json!({"job": id, "message": error.message()}));
            }
            Event::Paused => {
                if daemon.state().queue.active().is_some_and(|job| job.state == JobState::Pausing) {
                    daemon.force(|state| {
                        state.queue.active().map(|job| job.undergo(Trigger::OutputsOff))
                    });
                }
            }
        }
    }
}
