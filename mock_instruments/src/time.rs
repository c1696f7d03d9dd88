//! The bench's time, which may run faster than the clock.

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::{Duration, Instant};

/// The simulated time that instruments and waits have taken. Unlike a clock, it does not depend
/// on the computer's load.
#[derive(Debug, Clone, Default)]
pub struct Stopwatch(Arc<AtomicU64>);

impl Stopwatch {
    /// Since the simulator started.
    pub fn seconds(&self) -> f64 {
        self.0.load(Ordering::Relaxed) as f64 / 1e6
    }
}

pub(crate) struct Time {
    /// Simulated seconds for each real one; `None` lets every operation end at once.
    speed: Option<f64>,
    started: Instant,
    pub(crate) spent: Stopwatch,
    /// When the reply to the present message may go out.
    pub(crate) busy_until: Instant,
}

impl Time {
    pub(crate) fn new(speed: Option<f64>) -> Self {
        let started = Instant::now();
        Self { speed, started, spent: Stopwatch::default(), busy_until: started }
    }

    /// Simulated seconds since the start.
    pub(crate) fn now(&self) -> f64 {
        let real = self.started.elapsed().as_secs_f64();
        self.speed.map_or(self.spent.seconds() + real, |speed| real * speed)
    }

    /// The simulated seconds that the device has been through. At full speed, only instruments and
    /// waits take any, so that no result depends on the computer's load.
    pub(crate) fn passed(&self) -> f64 {
        if self.speed.is_some() { self.now() } else { self.spent.seconds() }
    }

    /// The real time that `seconds` of simulated time take.
    pub(crate) fn real(&self, seconds: f64) -> Duration {
        const LONGEST: f64 = 86_400.0;
        self.speed.map_or(Duration::ZERO, |speed| {
            Duration::from_secs_f64((seconds / speed).clamp(0.0, LONGEST))
        })
    }

    /// The time that has passed while nothing was asked. It never runs faster than the clock:
    /// a client's own work is not sped up, and would look like a long silence.
    pub(crate) fn seconds_since(&self, moment: Instant) -> f64 {
        moment.elapsed().as_secs_f64() * self.speed.unwrap_or(1.0).min(1.0)
    }

    pub(crate) fn spend(&mut self, seconds: f64) {
        self.busy_until += self.real(seconds);
        self.spend_unheld(seconds);
    }

    /// For work that goes on after its reply. In real time, the client's own waits will count it.
    pub(crate) fn spend_meanwhile(&mut self, seconds: f64) {
        self.spend_unheld(if self.speed.is_none() { seconds } else { 0.0 });
    }

    fn spend_unheld(&mut self, seconds: f64) {
        self.spent.0.fetch_add((seconds * 1e6).round() as u64, Ordering::Relaxed);
    }
}
