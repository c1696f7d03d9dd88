//! What the console shows of the present run. The bench's thread only adds to it; drawing is the viewers' cost.

use crate::report::measured::{self, MOST_TRACES};
use crate::report::{self, Section};
use crate::safety::survey::Instrument;
use crate::storage::{Header, Point, Run};
use serde::Serialize;
use serde_json::value::{RawValue, to_raw_value};
use std::collections::VecDeque;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::{Duration, Instant};

/// Of a longer run, only every so many are kept here.
const MOST_POINTS: usize = 2500;
const MOST_ENTRIES: usize = 200;
const LEAST_INTERVAL: Duration = Duration::from_millis(250);
/// Plots are drawn anew only after this many times as long as they took.
const IDLE_FOR_EACH_BUSY: u32 = 100;

#[derive(Clone, Serialize, utoipa::ToSchema)]
pub struct LogEntry {
    /// RFC 3339, in UTC.
    time: String,
    message: String,
    is_problem: bool,
}

#[derive(Default)]
pub struct Record {
    pub run: Option<String>,
    frequencies: Vec<f64>,
    points: Vec<Arc<Point>>,
    stride: usize,
    /// When the rate of points is counted from, and how many there were then.
    pace: Option<(Instant, usize)>,
    wafer: Arc<Vec<Section>>,
    /// Each counts its part's changes.
    plot_changes: u64,
    pub log_changes: u64,
    pub log: VecDeque<LogEntry>,
    pub instruments: Vec<Instrument>,
}

#[derive(Clone)]
pub struct Drawing {
    pub changes: u64,
    pub sections: Arc<RawValue>,
    stands_until: Instant,
}

#[derive(Default)]
pub struct Live {
    record: Mutex<Record>,
    drawing: Mutex<Option<Drawing>>,
}

impl Live {
    pub fn record(&self) -> MutexGuard<'_, Record> {
        self.record.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// All viewers share one.
    pub fn drawing(&self) -> Drawing {
        let (mut last, started) =
            (self.drawing.lock().unwrap_or_else(PoisonError::into_inner), Instant::now());
        let record = self.record();
        if let Some(last) = last
            .as_ref()
            .filter(|last| last.changes == record.plot_changes || started < last.stands_until)
        {
            return last.clone();
        }
        let (changes, points, frequencies, wafer) = (
            record.plot_changes,
            record.points.clone(),
            record.frequencies.clone(),
            record.wafer.clone(),
        );
        drop(record);
        let own = measured::sections(&Vec::from_iter(points.iter().map(Arc::as_ref)), &frequencies);
        let sections = to_raw_value(&Vec::from_iter(wafer.iter().chain(&own)))
            .expect("plots have only string keys")
            .into();
        let interval =
            (started.elapsed() * IDLE_FOR_EACH_BUSY).clamp(LEAST_INTERVAL, 8 * LEAST_INTERVAL);
        last.insert(Drawing { changes, sections, stands_until: started + interval }).clone()
    }
}

impl Record {
    pub fn begin_job(&mut self) {
        (self.run, self.points, self.wafer, self.pace) = Default::default();
        self.plot_changes += 1;
    }

    /// `earlier` is what its journal has, if it is being resumed.
    pub fn begin_run(&mut self, header: &Header, earlier: Option<Run>) {
        (self.run, self.frequencies) = (Some(header.id.clone()), header.frequencies.clone());
        (self.points, self.stride, self.pace) =
            (Vec::new(), header.planned.div_ceil(MOST_POINTS).max(1), None);
        earlier.iter().flat_map(|run| &run.points).for_each(|point| self.add(point));
        self.plot_changes += 1;
        self.forget_pace();
        for own in &mut self.instruments {
            // What a survey has found of the outputs no longer holds.
            (own.state, own.is_on) = (None, None);
            if let Some(identity) = header.instruments.get(own.name) {
                (own.identity, own.problem) = (Some(identity.clone()), None);
            }
        }
    }

    pub fn add(&mut self, point: &Point) {
        self.pace.get_or_insert((Instant::now(), point.index + 1));
        // The newest is always shown.
        self.points.pop_if(|last| !last.index.is_multiple_of(self.stride.max(1)));
        self.points.push(Arc::new(point.clone()));
        let place = self.points.len().checked_sub(MOST_TRACES + 1);
        if let Some(old) = place
            .map(|place| &mut self.points[place])
            .filter(|old| old.s.len() + old.waveform.len() > 3)
        {
            let old = Arc::make_mut(old);
            (old.s, old.waveform) = Default::default();
        }
        self.plot_changes += 1;
    }

    pub fn show_wafer(&mut self, summary: &crate::campaign::summary::Summary) {
        self.wafer = Arc::new(report::campaign::wafer_maps(summary, false));
        self.plot_changes += 1;
    }

    /// After a pause.
    pub fn forget_pace(&mut self) {
        self.pace = None;
    }

    pub fn seconds_left(&self, done: usize, planned: usize) -> Option<f64> {
        let (since, then) = self.pace.filter(|(_, then)| done > *then)?;
        Some(
            since.elapsed().as_secs_f64() * planned.saturating_sub(done) as f64
                / (done - then) as f64,
        )
    }

    pub fn note(&mut self, message: String, is_problem: bool) {
        self.log.push_back(LogEntry {
            time: format!("{:.0}", jiff::Timestamp::now()),
            message,
            is_problem,
        });
        self.log.drain(..self.log.len().saturating_sub(MOST_ENTRIES));
        self.log_changes += 1;
    }
}
