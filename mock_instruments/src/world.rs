//! What the instruments share: the device between them, time, and noise.

use crate::device::{Device, OperatingPoint};
use rf::{Complex, Matrix2};
use serde::Serialize;
use std::time::{Duration, Instant};

/// Something that happened to the device.
#[derive(Debug, Clone, PartialEq, Serialize)]
#[serde(tag = "event", rename_all = "snake_case")]
#[non_exhaustive]
pub enum Event {
    /// Its steady conditions have changed.
    State {
        /// The voltage at its gate.
        vgs: f64,
        /// The voltage at its drain.
        vds: f64,
        /// Whether the VNA's source is on.
        rf_on: bool,
    },
    /// It has been destroyed.
    Damage {
        /// By what.
        reason: String,
    },
}

pub(crate) type Observer = Box<dyn FnMut(Event) + Send>;

/// What a source applies. One that is off holds 0 V, which opens a normally-on channel.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) struct Drive {
    pub(crate) voltage: f64,
    pub(crate) current_limit: f64,
}

impl Drive {
    pub(crate) const OFF: Self = Self { voltage: 0.0, current_limit: f64::INFINITY };

    /// The operating point under this drive, given the one for any applied voltage.
    fn settle(
        self,
        solve: impl Fn(f64) -> OperatingPoint,
        current: fn(&OperatingPoint) -> f64,
    ) -> OperatingPoint {
        let mut point = solve(self.voltage);
        // The limit pulls the voltage toward zero, so it acts on sourced current only.
        let excess =
            |point: &OperatingPoint| current(point) * self.voltage.signum() > self.current_limit;
        if excess(&point) {
            let (mut allowed, mut too_far) = (0.0, self.voltage);
            for _ in 0..36 {
                let middle = (allowed + too_far) / 2.0;
                point = solve(middle);
                if excess(&point) { too_far = middle } else { allowed = middle }
            }
        }
        point
    }
}

pub(crate) struct World {
    device: Device,
    destroyed: bool,
    pub(crate) gate: Drive,
    pub(crate) drain: Drive,
    pub(crate) rf_on: bool,
    pub(crate) point: OperatingPoint,
    settled: Option<(Drive, Drive, bool)>,
    last_state: Option<Event>,
    observer: Observer,
    random: fastrand::Rng,
    /// Simulated seconds for each real one; `None` lets every operation end at once.
    speed: Option<f64>,
    /// When the reply to the present message may go out.
    pub(crate) busy_until: Instant,
}

impl World {
    pub(crate) fn new(device: Device, speed: Option<f64>, seed: u64, observer: Observer) -> Self {
        let mut world = Self {
            device,
            destroyed: false,
            gate: Drive::OFF,
            drain: Drive::OFF,
            rf_on: false,
            point: OperatingPoint::default(),
            settled: None,
            last_state: None,
            observer,
            random: fastrand::Rng::with_seed(seed),
            speed,
            busy_until: Instant::now(),
        };
        world.settle();
        world
    }

    /// Finds the device's state under the present drives, and reports what that does to it.
    pub(crate) fn settle(&mut self) {
        let drives = Some((self.gate, self.drain, self.rf_on));
        if std::mem::replace(&mut self.settled, drives) == drives {
            return;
        }
        let solve = |vgs, vds| match self.destroyed {
            true => Device::dead_operating_point(vgs, vds),
            false => self.device.operating_point(vgs, vds),
        };
        let under_gate = |vds| self.gate.settle(|vgs| solve(vgs, vds), |point| point.ig);
        self.point = self.drain.settle(under_gate, |point| point.id);
        let state = Event::State { vgs: self.point.vgs, vds: self.point.vds, rf_on: self.rf_on };
        if self.last_state.replace(state.clone()).as_ref() != Some(&state) {
            (self.observer)(state);
        }
        if let (false, Some(reason)) = (self.destroyed, self.device.damage(&self.point)) {
            self.destroy(reason);
        }
    }

    pub(crate) fn destroy(&mut self, reason: String) {
        (self.destroyed, self.settled) = (true, None);
        (self.observer)(Event::Damage { reason });
        self.settle();
    }

    pub(crate) fn s_parameters(&self, frequency: f64) -> Matrix2 {
        match self.destroyed {
            true => Device::dead_s_parameters(),
            false => self.device.s_parameters(&self.point, frequency),
        }
    }

    /// The real time that `seconds` of simulated time take.
    pub(crate) fn real_time(&self, seconds: f64) -> Duration {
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

    /// Holds back the reply to the present message.
    pub(crate) fn spend(&mut self, seconds: f64) {
        self.busy_until += self.real_time(seconds);
    }

    /// Gaussian noise with this RMS magnitude.
    pub(crate) fn complex_noise(&mut self, rms: f64) -> Complex {
        let radius = (-(1.0 - self.random.f64()).ln()).sqrt();
        Complex::from_polar(rms * radius, std::f64::consts::TAU * self.random.f64())
    }

    /// `value` as a meter with this noise floor reads it.
    pub(crate) fn metered(&mut self, value: f64, floor: f64) -> f64 {
        value + self.complex_noise(floor + 2e-5 * value.abs()).re * std::f64::consts::SQRT_2
    }
}
