//! Runs a plan. The engine knows points, not recipes.

use crate::error::{Error, Result};
use crate::plan::{Bias, Gate, Plan};
use crate::safety::{Gatekeeper, Halt, Overload};
use crate::storage::{Flag, Journal, Point, Record, Status};
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::task::Poll;
use std::time::Instant;

/// What the engine tells its watchers. Each event is in the journal before they hear of it.
pub enum Event<'a> {
    /// Point `number`, from 1, is on disk.
    Point {
        number: usize,
        point: &'a Point,
    },
    Note(&'a str),
}

/// How a measurement ended. Whatever it says, the outputs have been taken down as far as the
/// instruments allowed.
pub struct Outcome {
    pub status: Status,
    pub errors: Vec<Error>,
    pub outputs_are_off: bool,
}

/// Where a run goes on from. The default is its beginning.
#[derive(Default)]
pub struct Resumption {
    /// How many points are in the journal.
    pub done: usize,
    /// Seconds since the run first started.
    pub time: f64,
    /// An earlier point, to be measured again before any new one.
    pub reference: Option<Point>,
    /// Whether to go on even if the reference has changed.
    pub accept_drift: bool,
}

pub struct Engine<'a> {
    from: Resumption,
    plan: &'a Plan,
    keeper: Gatekeeper,
    journal: &'a mut Journal,
    watcher: &'a mut dyn FnMut(Event),
    started: Instant,
    /// The points that ran into a limit.
    overloads: Vec<(Bias, Overload)>,
}

impl<'a> Engine<'a> {
    pub fn new(
        plan: &'a Plan,
        from: Resumption,
        keeper: Gatekeeper,
        journal: &'a mut Journal,
        watcher: &'a mut dyn FnMut(Event),
    ) -> Self {
        Self {
            from,
            plan,
            keeper,
            journal,
            watcher,
            started: Instant::now(),
            overloads: Vec::new(),
        }
    }

    pub async fn run(mut self) -> Outcome {
        let measured = unless_it_panics(self.measure_all()).await;
        let (status, mut errors) = match measured {
            Ok(()) => (Status::Complete, Vec::new()),
            Err(Halt::Failed(error)) => (Status::Failed, vec![error]),
            Err(Halt::Stopped | Halt::Overload(_)) => (Status::Aborted, Vec::new()),
        };
        let taken_down = self.keeper.take_down().await;
        let outputs_are_off = taken_down.is_ok();
        errors.extend(taken_down.err());
        let time = self.time();
        let notes =
            errors.iter().map(|error| Record::Note { time, message: error.message().into() });
        let closing: Vec<Record> = notes.chain([Record::End { time, status }]).collect();
        let closed = closing.iter().try_for_each(|record| self.journal.append(record));
        // A disk that failed a point fails here too, and once is enough to say so.
        errors.extend(closed.err().filter(|_| status != Status::Failed));
        Outcome { status, errors, outputs_are_off }
    }

    fn time(&self) -> f64 {
        self.from.time + self.started.elapsed().as_secs_f64()
    }

    async fn measure_all(&mut self) -> std::result::Result<(), Halt> {
        self.keeper.power_up().await?;
        if let Some(reference) = self.from.reference.take() {
            self.compare_with(&reference).await?;
        }
        for (index, &bias) in self.plan.points.iter().enumerate().skip(self.from.done) {
            let known = self.overloads.iter().find(|(reached, why)| why.rules_out(*reached, bias));
            let point = match known {
                Some(&(_, why)) => Point::skipped(index, self.time(), bias, why.into()),
                None => self.measure_or_skip(index, bias).await?,
            };
            let record = Record::Point(point);
            self.journal.append(&record)?;
            if let Record::Point(point) = &record {
                (self.watcher)(Event::Point { number: index + 1, point });
            }
        }
        Ok(())
    }

    /// Points from before and after a break belong together only if the device is the same.
    async fn compare_with(&mut self, reference: &Point) -> std::result::Result<(), Halt> {
        let again = self.measure_or_skip(reference.index, reference.bias).await?;
        let bias = reference.bias;
        let Some(change) = crate::drift::between(reference, &again, &self.plan.device) else {
            return Ok(self.note(format!("resumed; {bias} measures as before"))?);
        };
        let finding = format!("{bias} no longer measures as before: {change}");
        match self.from.accept_drift {
            true => Ok(self.note(format!("{} {finding}", crate::drift::ACCEPTED))?),
            false => Err(Error::failure(finding).help("check the sample, the probes and the calibration; --accept-drift goes on anyway").into()),
        }
    }

    async fn measure_or_skip(
        &mut self,
        index: usize,
        bias: Bias,
    ) -> std::result::Result<Point, Halt> {
        match self.measure(index, bias).await {
            Err(Halt::Overload(why)) => {
                self.keeper.retreat().await?;
                self.overloads.push((bias, why));
                self.note(format!(
                    "skipping {bias} and the points beyond: {}",
                    Flag::from(why).meaning()
                ))?;
                Ok(Point::skipped(index, self.time(), bias, why.into()))
            }
            other => other,
        }
    }

    async fn measure(&mut self, index: usize, bias: Bias) -> std::result::Result<Point, Halt> {
        self.keeper.move_to(bias).await?;
        self.keeper.dwell(self.plan.settle).await?;
        let (reading, time) = (self.keeper.read().await?, self.time());
        let s = self.keeper.sweep().await?;
        let short_of_current = matches!(bias.gate, Gate::Current(ig) if reading.ig < 0.9 * ig);
        let flags = Vec::from_iter(short_of_current.then_some(Flag::GateCurrentNotReached));
        Ok(Point { index, time, bias, reading: Some(reading), flags, s })
    }

    fn note(&mut self, message: String) -> Result<()> {
        self.journal.append(&Record::Note { time: self.time(), message: message.clone() })?;
        (self.watcher)(Event::Note(&message));
        Ok(())
    }
}

impl From<Overload> for Flag {
    fn from(overload: Overload) -> Self {
        match overload {
            Overload::Power => Self::PowerLimit,
            Overload::DrainCurrent => Self::DrainCurrentLimit,
            Overload::GateCurrent { .. } => Self::GateCurrentLimit,
        }
    }
}

/// A bug must still end in a ramp-down.
async fn unless_it_panics(
    work: impl Future<Output = std::result::Result<(), Halt>>,
) -> std::result::Result<(), Halt> {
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
