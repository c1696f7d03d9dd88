//! Where a run's doings go: to the journal first, and then to whoever watches.

use crate::campaign::summary::Summary;
use crate::error::{Error, Result};
use crate::health::Finding;
use crate::storage::{Header, Journal, Lesson, Point, Record, Status};
use std::time::Instant;

/// What a watcher is told. What belongs in the journal is there before it hears of it.
pub enum Event<'a> {
    /// The run or the campaign has its folder, and can be resumed by this id.
    Began(&'a str),
    /// A campaign turns to step `number`, from 1.
    Step {
        number: usize,
        steps: usize,
        label: &'a str,
    },
    /// How a campaign's devices have fared so far, for those who care to have it worked out.
    Tally(&'a dyn Fn() -> Summary),
    /// A run is about to measure.
    Run {
        id: &'a str,
        header: &'a Header,
        done: usize,
        planned: usize,
    },
    /// Point `number`, from 1, is on disk.
    Point {
        number: usize,
        point: &'a Point,
    },
    Note(&'a str),
    /// What a wait is for, such as "for the chuck to…". Repeated now and then.
    Waiting(&'a str),
    /// Told at once, because it may call the operator to the bench.
    Problem(&'a Error),
    /// The outputs are off. Repeated for as long as the pause lasts.
    Paused,
}

pub type Watcher<'a> = &'a mut dyn FnMut(Event);

/// The journal, and those who follow it.
pub struct Log<'a> {
    journal: Journal,
    watcher: Watcher<'a>,
    /// The run's time at that moment.
    opened: (Instant, f64),
}

impl<'a> Log<'a> {
    pub fn new(journal: Journal, watcher: Watcher<'a>, time: f64) -> Self {
        Self { journal, watcher, opened: (Instant::now(), time) }
    }

    pub(super) fn time(&self) -> f64 {
        self.opened.1 + self.opened.0.elapsed().as_secs_f64()
    }

    pub fn tell(&mut self, event: Event) -> Result<()> {
        if let Event::Note(message) = event {
            self.journal.append(&Record::Note { time: self.time(), message: message.into() })?;
        }
        (self.watcher)(event);
        Ok(())
    }

    pub(super) fn point(&mut self, point: Point) -> Result<Point> {
        let record = Record::Point(point);
        self.journal.append(&record)?;
        let Record::Point(point) = record else { unreachable!("it was made just above") };
        (self.watcher)(Event::Point { number: point.index + 1, point: &point });
        Ok(point)
    }

    pub(super) fn learn(&mut self, lesson: Lesson) -> Result<()> {
        self.journal.append(&Record::Lesson(lesson))
    }

    /// Records the end, and tells of its errors, to which it may add one.
    pub(super) fn close(mut self, status: Status, errors: &mut Vec<Error>) {
        let time = self.time();
        let notes =
            errors.iter().map(|error| Record::Note { time, message: error.message().into() });
        let closing: Vec<Record> = notes.chain([Record::End { time, status }]).collect();
        let closed = closing.iter().try_for_each(|record| self.journal.append(record));
        // A disk that failed a point fails here too, and once is enough to say so.
        errors.extend(closed.err().filter(|_| status != Status::Failed));
        errors.iter().for_each(|error| (self.watcher)(Event::Problem(error)));
    }

    pub(super) fn act_on(&mut self, finding: &Finding) -> Result<()> {
        finding.error().map_or_else(|| self.tell(Event::Note(&finding.message)), Err)
    }
}
