//! Runs a plan. The engine knows points, not recipes.

mod log;
mod recovery;

pub use log::{Event, Log, Watcher};
pub use recovery::Recovery;

use crate::drift;
use crate::error::{Error, Kind, Result};
use crate::health::{self, Action, Baseline, Finding};
use crate::plan::{Bias, Gate, Plan};
use crate::safety::{Gatekeeper, Halt, Overload, Position, PulsedReading, Step};
use crate::storage::{Flag, Header, Lesson, Point, Reading, Status};
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::task::Poll;

pub const CHUCK_UNREAD: &str =
    "the chuck's controller did not answer, so points lack their temperature";

/// How a measurement ended. Whatever it says, the outputs have been taken down as far as the
/// instruments allowed.
pub struct Outcome {
    pub status: Status,
    pub errors: Vec<Error>,
    pub baseline: Option<Baseline>,
}

/// How far a run has come. The default is its beginning.
#[derive(Default)]
pub struct Resumption {
    /// How many points are in the journal.
    pub done: usize,
    /// Seconds since the run first started.
    pub time: f64,
    /// The earlier point to measure again after any break.
    pub reference: Option<Point>,
    /// Whether to go on even if the reference has changed.
    pub accept_drift: bool,
    pub baseline: Option<Baseline>,
    /// The points that ran into a limit.
    pub overloads: Vec<(Bias, Overload)>,
    /// Of a load-pull, all points so far: they decide the next load.
    pub pulled: Vec<Point>,
}

impl Resumption {
    /// Returns the verdict on the device, if one was reached.
    pub fn recall(&mut self, lessons: Vec<Lesson>) -> Option<Error> {
        let mut verdict = None;
        for lesson in lessons {
            match lesson {
                Lesson::Baseline(baseline) => self.baseline = Some(baseline),
                Lesson::Overload(bias, why) => self.overloads.push((bias, why)),
                Lesson::Verdict(action, message) => verdict = Finding { action, message }.error(),
            }
        }
        verdict
    }
}

impl Outcome {
    /// Of a run that was measured to its end before.
    pub fn of_complete(lessons: Vec<Lesson>, baseline: Option<Baseline>) -> Self {
        let mut known = Resumption { baseline, ..Resumption::default() };
        let errors = Vec::from_iter(known.recall(lessons));
        Self { status: Status::Complete, errors, baseline: known.baseline }
    }
}

/// What is to be measured, and where.
#[derive(Clone, Copy)]
pub struct Task<'a> {
    pub plan: &'a Plan,
    pub position: Position,
    pub header: &'a Header,
}

pub struct Engine<'a> {
    task: Task<'a>,
    progress: Resumption,
    keeper: &'a mut Gatekeeper,
    log: Log<'a>,
    has_oscillated: bool,
}

impl<'a> Engine<'a> {
    /// `keeper` must have been set up for `task`.
    pub fn new(task: Task<'a>, from: Resumption, keeper: &'a mut Gatekeeper, log: Log<'a>) -> Self {
        Self { task, progress: from, keeper, log, has_oscillated: false }
    }

    pub async fn run(mut self, recovery: Recovery) -> Outcome {
        let measured = unless_it_panics(self.persevere(recovery)).await;
        let is_whole = self.progress.done == self.task.plan.points.len();
        let (status, mut errors) = match measured {
            Ok(()) => (Status::Complete, Vec::new()),
            Err(Halt::Failed(error)) if is_whole && error.kind().is_about_the_device() => {
                (Status::Complete, vec![error])
            }
            Err(Halt::Failed(error)) => (Status::Failed, vec![error]),
            Err(_) => (Status::Aborted, Vec::new()),
        };
        let verdict = errors.first().filter(|_| status == Status::Complete).map(|error| {
            let action = if error.kind() == Kind::BadDevice { Action::Skip } else { Action::Stop };
            Lesson::Verdict(action, error.message().into())
        });
        errors.extend(self.keeper.wind_down().await);
        errors.extend(verdict.and_then(|verdict| self.log.learn(verdict).err()));
        self.log.close(status, &mut errors);
        Outcome { status, errors, baseline: self.progress.baseline }
    }

    /// A pause and a passing fault both end in a ramp-down, and go on as a resumed run does.
    async fn persevere(&mut self, mut recovery: Recovery) -> Step<()> {
        let mut attempt = self.measure_the_rest().await;
        while let Err(halt) = attempt {
            let log = &mut self.log;
            recovery
                .get_past(halt, self.progress.done, self.keeper, &mut |event| log.tell(event))
                .await?;
            attempt = async {
                let waiting = &mut |what: &str| drop(self.log.tell(Event::Waiting(what)));
                self.keeper.set_up(self.task.plan, self.task.position, waiting).await?;
                for change in drift::of_setup(self.task.header, self.keeper)? {
                    self.log.tell(Event::Note(&change))?;
                }
                self.measure_the_rest().await
            }
            .await;
        }
        Ok(())
    }

    async fn measure_the_rest(&mut self) -> Step<()> {
        let plan = self.task.plan;
        self.keeper.power_up().await?;
        if self.progress.done < plan.points.len() {
            if self.keeper.is_chuck_unread() {
                self.log.tell(Event::Note(CHUCK_UNREAD))?;
            }
            self.examine().await?;
            self.compare_with_reference().await?;
        }
        for (index, &bias) in plan.points.iter().enumerate().skip(self.progress.done) {
            let known =
                self.progress.overloads.iter().find(|(reached, why)| why.rules_out(*reached, bias));
            let (point, overload) = match known {
                Some(&(_, why)) => (Point::skipped(index, self.log.time(), bias, why.into()), None),
                None => self.measure_or_skip(index, bias).await?,
            };
            let point = self.log.point(point)?;
            self.progress.done += 1;
            self.progress.pulled.extend(plan.pull.as_ref().map(|_| point.clone()));
            let candidates = self.progress.reference.take().into_iter().chain([point]);
            self.progress.reference = drift::best_reference(candidates);
            if let Some(why) = overload {
                self.take_note_of(bias, why)?;
            }
        }
        self.examine().await
    }

    async fn examine(&mut self) -> Step<()> {
        let (plan, mut baseline) = (self.task.plan, self.progress.baseline);
        let findings =
            plan.health.examine(self.keeper, plan.settle, &mut baseline, &plan.device).await?;
        if let Some(new) = baseline.filter(|_| baseline != self.progress.baseline) {
            self.log.learn(Lesson::Baseline(new))?;
            self.progress.baseline = baseline;
        }
        Ok(findings.iter().try_for_each(|finding| self.log.act_on(finding))?)
    }

    fn take_note_of(&mut self, bias: Bias, why: Overload) -> Result<()> {
        self.progress.overloads.push((bias, why));
        self.log.learn(Lesson::Overload(bias, why))?;
        let meaning = Flag::from(why).meaning();
        // A grid is meant to be cut off by the limits of power and energy.
        if let Some(action) = self
            .task
            .plan
            .health
            .compliance
            .filter(|_| !matches!(why, Overload::Power | Overload::PulseEnergy))
        {
            self.log.act_on(&Finding::new(action, format_args!("{bias} is {meaning}")))?;
        }
        self.log.tell(Event::Note(&format!("skipping {bias} and the points beyond: {meaning}")))
    }

    /// Points from before and after a break belong together only if the device is the same.
    async fn compare_with_reference(&mut self) -> Step<()> {
        let Some(reference) = self.progress.reference.clone() else { return Ok(()) };
        let (bias, plan) = (reference.bias, self.task.plan);
        let (again, _) = self.measure_or_skip(reference.index, bias).await?;
        let Some(change) = drift::between(&reference, &again, &plan.device) else {
            return Ok(self
                .log
                .tell(Event::Note(&format!("resumed; {bias} measures as before")))?);
        };
        let finding = format!("{bias} no longer measures as before: {change}");
        let chosen = plan.health.drift.map_or(Action::Stop, |probe| probe.action);
        let kind = match if self.progress.accept_drift { Action::Flag } else { chosen } {
            Action::Flag => {
                return Ok(self
                    .log
                    .tell(Event::Note(&format!("{} {finding}", drift::ACCEPTED)))?);
            }
            Action::Skip => Kind::BadDevice,
            Action::Stop => Kind::NeedsOperator,
        };
        let help =
            "check the sample, the probes and the calibration; --accept-drift goes on anyway";
        Err(Error::new(kind, finding).help(help).into())
    }

    async fn measure_or_skip(
        &mut self,
        index: usize,
        bias: Bias,
    ) -> Step<(Point, Option<Overload>)> {
        match self.measure(index, bias).await {
            Err(Halt::Overload(why)) => {
                self.keeper.retreat().await?;
                Ok((Point::skipped(index, self.log.time(), bias, why.into()), Some(why)))
            }
            other => Ok((self.corrected(other?)?, None)),
        }
    }

    fn corrected(&self, mut point: Point) -> Result<Point> {
        let stages = &self.task.plan.correction;
        if !stages.is_empty() {
            point.raw_s.clone_from(&point.s);
        }
        stages
            .iter()
            .try_for_each(|stage| stage.apply(&self.task.header.frequencies, &mut point.s))
            .map(|()| point)
    }

    async fn measure(&mut self, index: usize, bias: Bias) -> Step<Point> {
        let settle = self.task.plan.settle;
        if bias.pulse.is_some() {
            let PulsedReading { reading, waveform, s, is_on_target } =
                self.keeper.pulse(bias, settle).await?;
            let flags = Vec::from_iter((!is_on_target).then_some(Flag::VoltageNotReached));
            let (time, temperature) = (self.log.time(), self.keeper.confirm_temperature().await?);
            return Ok(Point {
                temperature,
                flags,
                waveform,
                s,
                ..Point::new(index, time, bias, Some(reading))
            });
        }
        let mut tuned = None;
        if let (Some(pull), Some(drive)) = (&self.task.plan.pull, bias.drive) {
            match pull.aim(drive, &self.progress.pulled[..index]) {
                Ok(load) => {
                    tuned = self.keeper.tune(pull, load).await.map(|()| Some((pull, load)))?
                }
                Err(why) => return Ok(Point::skipped(index, self.log.time(), bias, why)),
            }
        }
        self.keeper.move_to(bias).await?;
        if let Gate::DrainCurrent(id) = bias.gate {
            self.keeper.seek_drain_current(id, settle).await?;
        }
        self.keeper.dwell(settle).await?;
        let (reading, time) = (self.keeper.read().await?, self.log.time());
        let mut flags = Vec::from_iter(shortfall(bias, &reading));
        flags.extend(self.look_for_oscillation(bias, reading).await?);
        let mut point = Point { flags, ..Point::new(index, time, bias, Some(reading)) };
        match (tuned, bias.drive) {
            // Drive would make matters worse.
            (Some((pull, load)), _) if point.flags.contains(&Flag::Oscillation) => {
                point.tuning = Some(pull.tuning(load))
            }
            (Some((pull, load)), _) => {
                let s = crate::pull::measured_s(&self.progress.pulled);
                self.keeper.sweep_power(pull, load, s, settle, &mut point).await?
            }
            (None, Some(drive)) => self.keeper.drive(drive, settle, &mut point).await?,
            (None, None) => point.s = self.keeper.sweep().await?,
        }
        Ok(Point { temperature: self.keeper.confirm_temperature().await?, ..point })
    }

    async fn look_for_oscillation(&mut self, bias: Bias, first: Reading) -> Step<Option<Flag>> {
        let plan = self.task.plan;
        let Some(action) = plan.health.oscillation.filter(|_| bias.vds > 0.0) else {
            return Ok(None);
        };
        let mut readings = vec![first];
        while readings.len() < health::OSCILLATION_READINGS {
            readings.push(self.keeper.read_once().await?);
        }
        let Some(sign) = health::oscillation(&readings, &plan.device) else { return Ok(None) };
        if !std::mem::replace(&mut self.has_oscillated, true) {
            self.log.act_on(&Finding::new(
                action,
                format_args!("it may oscillate at {bias}: {sign}"),
            ))?;
        }
        Ok(Some(Flag::Oscillation))
    }
}

fn shortfall(bias: Bias, reading: &Reading) -> Option<Flag> {
    match bias.gate {
        Gate::Current(ig) if reading.ig < 0.9 * ig => Some(Flag::GateCurrentNotReached),
        Gate::DrainCurrent(id) if (reading.id - id).abs() > 0.02 * id => {
            Some(Flag::DrainCurrentNotReached)
        }
        _ => None,
    }
}

impl From<Overload> for Flag {
    fn from(overload: Overload) -> Self {
        match overload {
            Overload::Power => Self::PowerLimit,
            Overload::DrainCurrent => Self::DrainCurrentLimit,
            Overload::GateCurrent { .. } => Self::GateCurrentLimit,
            Overload::Breakdown { .. } => Self::Breakdown,
            Overload::PulseEnergy => Self::PulseEnergyLimit,
            Overload::Quiescent => Self::QuiescentLimit,
        }
    }
}

/// A bug must still end in a ramp-down.
async fn unless_it_panics(work: impl Future<Output = Step<()>>) -> Step<()> {
    let mut work = std::pin::pin!(work);
    std::future::poll_fn(|context| {
        catch_unwind(AssertUnwindSafe(|| work.as_mut().poll(context))).unwrap_or_else(|_| {
            Poll::Ready(Err(Error::failure("fetbench has met a bug of its own").into()))
        })
    })
    .await
}

#[cfg(test)]
mod tests {
    use super::*;

    #[tokio::test]
    async fn a_panic_becomes_a_failure_that_the_engine_can_clean_up_after() {
        assert!(matches!(unless_it_panics(async { panic!("a bug") }).await, Err(Halt::Failed(_))));
    }
}
