//! What the instruments share: the wafer between them, time, and noise.

mod pulsing;
mod watching;

use crate::Settings;
use crate::chuck::Chuck;
use crate::device::OperatingPoint;
use crate::monitor::{Monitor, Violation};
use crate::rf_path::{RfPath, Tone, Wiring};
use crate::signals::{Response, Stimulus};
use crate::specimen::{Flaw, Specimen};
use crate::time::Time;
use modeling::simulate::dbm;
use rf::{Complex, Matrix2};
use serde::Serialize;
use std::collections::HashMap;

/// A die's column and row on the wafer. The probes start on (0, 0), the nominal device.
pub type Die = (i32, i32);

/// A chuck that changes by more than this, in kelvin, drives the probes into the pads.
const MOST_GROWTH: f64 = 10.0;

/// Something that happened to the device.
#[derive(Debug, Clone, PartialEq, Serialize)]
#[serde(tag = "event", rename_all = "snake_case")]
#[non_exhaustive]
pub enum Event {
    /// Its steady conditions have changed. Under pulses, they are those between the pulses.
    State {
        /// The voltage at its gate.
        vgs: f64,
        /// The voltage at its drain.
        vds: f64,
        /// Whether the VNA's source, an RF source or the function generator is on.
        rf_on: bool,
    },
    /// It has been destroyed.
    Damage {
        /// By what.
        reason: String,
    },
    /// A tuner has begun to move.
    TunerMoves {
        /// If not, it is the source's.
        is_load: bool,
        /// How long that takes.
        seconds: f64,
    },
    /// It is driven by one RF tone. These are the true values at its terminals.
    Tone {
        /// The power available from the source.
        pavs_dbm: f64,
        /// The power that the load takes.
        pout_dbm: f64,
        /// The load's reflection, as its real and imaginary part.
        load: [f64; 2],
    },
    /// The probes have touched down, or lifted.
    Probes {
        /// The die's column.
        column: i32,
        /// The die's row.
        row: i32,
        /// Whether they now touch it.
        in_contact: bool,
    },
    /// A safety rule has been broken. Only a simulator that was given limits says so.
    Violation(Violation),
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
    settings: Settings,
    /// The die under the probes, and those that have been.
    specimen: Specimen,
    visited: HashMap<Die, Specimen>,
    pub(crate) die: Die,
    pub(crate) in_contact: bool,
    /// The temperature at which a prober last touched down.
    touched_at: Option<f64>,
    pub(crate) chuck: Chuck,
    pub(crate) gate: Drive,
    pub(crate) drain: Drive,
    /// Whether the gate's source is set to a current, with `gate.voltage` as its compliance.
    pub(crate) forces_gate_current: bool,
    pub(crate) rf_on: bool,
    /// The higher of the VNA's two powers.
    pub(crate) vna_dbm: f64,
    /// Its voltages are those at the sources.
    pub(crate) point: OperatingPoint,
    pub(crate) stimulus: Stimulus,
    /// `None` while nothing drives the device.
    pub(crate) response: Option<Response>,
    settled: Option<(Drive, Drive, bool, Stimulus)>,
    last_state: Option<Event>,
    observer: Observer,
    random: fastrand::Rng,
    pub(crate) time: Time,
    pulsing: pulsing::Pulsing,
    /// The bench's time at which the source's tuner stops, and the load's.
    tuners_move_until: [f64; 2],
    pub(crate) monitor: Monitor,
}

fn make(settings: &Settings, die: Die) -> Specimen {
    let place = (u64::from(die.0 as u32) << 32) | u64::from(die.1 as u32);
    let seed = settings.wafer_seed.unwrap_or(settings.seed);
    let device = match die {
        (0, 0) => settings.device.clone(),
        _ => settings.device.clone().varied(&mut fastrand::Rng::with_seed(seed ^ place)),
    };
    let own = settings.flaws.iter().filter(|(at, _)| at.is_none_or(|at| at == die));
    Specimen::new(device, own.map(|(_, flaw)| *flaw).collect())
}

impl World {
    pub(crate) fn new(settings: Settings, observer: Observer) -> Self {
        let mut world = Self {
            specimen: make(&settings, (0, 0)),
            visited: HashMap::new(),
            die: (0, 0),
            in_contact: true,
            touched_at: None,
            chuck: Chuck::default(),
            gate: Drive::OFF,
            drain: Drive::OFF,
            forces_gate_current: false,
            rf_on: false,
            vna_dbm: f64::NEG_INFINITY,
            point: OperatingPoint::default(),
            stimulus: Stimulus {
                path: RfPath {
                    tuners: settings.tuners.map(|kind| (kind, kind.withdrawn())),
                    wiring: Wiring::Device,
                },
                ..Stimulus::default()
            },
            response: None,
            settled: None,
            last_state: None,
            observer,
            random: fastrand::Rng::with_seed(settings.seed),
            time: Time::new(settings.speed),
            pulsing: Default::default(),
            tuners_move_until: [0.0; 2],
            monitor: Monitor::default(),
            settings,
        };
        world.monitor.set_limits(world.settings.limits);
        world.settle();
        world
    }

    /// Finds the device's state under the present drives, and reports what that does to it.
    pub(crate) fn settle(&mut self) {
        let drives = Some((self.gate, self.drain, self.rf_on, self.stimulus.clone()));
        if self.settled == drives {
            return self.watch();
        }
        self.settled = drives;
        let response = std::cell::RefCell::new(None);
        let (wiring, [gate_ohms, drain_ohms]) =
            (self.stimulus.path.wiring, self.settings.cable_ohms);
        let is_on_standard = matches!(wiring, Wiring::Reflect(_) | Wiring::Line(_));
        let solve = |vgs: f64, vds: f64| {
            if wiring == Wiring::Reflect(-1.0) {
                return OperatingPoint::at(
                    vgs,
                    vds,
                    vgs / gate_ohms.max(1e-3),
                    vds / drain_ohms.max(1e-3),
                );
            }
            if !self.in_contact || is_on_standard {
                return OperatingPoint::at(vgs, vds, 0.0, 0.0);
            }
            let mut point = self.specimen.operating_point(vgs, vds);
            // Half steps, so that it settles even where the cable has more resistance than the device.
            for _ in 0..if gate_ohms + drain_ohms > 0.0 { 40 } else { 0 } {
                point = self.specimen.operating_point(
                    (point.vgs + vgs - gate_ohms * point.ig) / 2.0,
                    (point.vds + vds - drain_ohms * point.id) / 2.0,
                );
            }
            (point.vgs, point.vds) = (vgs, vds);
            response.replace(self.specimen.respond_to(&self.stimulus, [vgs, vds]));
            [point.ig, point.id] =
                response.borrow().as_ref().map_or([point.ig, point.id], |response| response.means);
            point
        };
        let under_gate = |vds| self.gate.settle(|vgs| solve(vgs, vds), |point| point.ig);
        self.point = self.drain.settle(under_gate, |point| point.id);
        self.response = response.into_inner();
        self.follow_dc();
        self.report_state();
        self.watch();
        if let Some(Tone { waves: [.., a2, b2], available, .. }) =
            self.tone().filter(|_| self.stimulus.path.wiring == Wiring::Device)
        {
            let (load, pout_dbm) = (a2 / b2, dbm(b2.norm_sqr() - a2.norm_sqr()));
            self.tell(Event::Tone { pavs_dbm: dbm(available), pout_dbm, load: [load.re, load.im] });
        }
        let damage = self.response.as_ref().map_or_else(
            || self.specimen.damage(&self.point),
            |response| self.specimen.driven_damage(response),
        );
        if let (true, Some(reason)) = (self.in_contact && !is_on_standard, damage) {
            self.destroy(reason);
        }
    }

    pub(crate) fn tone(&self) -> Option<Tone> {
        self.response.as_ref()?.tone
    }

    pub(crate) fn tell(&mut self, event: Event) {
        (self.observer)(event);
    }

    fn report_state(&mut self) {
        let [vgs, vds] = self.pulsing.resting().unwrap_or([self.point.vgs, self.point.vds]);
        let state = Event::State { vgs, vds, rf_on: self.rf_on || self.stimulus.is_on() };
        if self.last_state.replace(state.clone()).as_ref() != Some(&state) {
            (self.observer)(state);
        }
    }

    pub(crate) fn destroy(&mut self, reason: String) {
        self.specimen.destroyed = true;
        (self.observer)(Event::Damage { reason });
        self.settle_anew();
    }

    fn settle_anew(&mut self) {
        self.settled = None;
        self.settle();
    }

    /// Lifts the probes or sets them down. With a source on, that strikes an arc.
    pub(crate) fn touch(&mut self, in_contact: bool) {
        self.touched_at = in_contact.then(|| self.touched_at.unwrap_or(self.kelvin()));
        if self.in_contact == in_contact {
            return;
        }
        self.watch_probes_move();
        self.in_contact = in_contact;
        (self.observer)(Event::Probes { column: self.die.0, row: self.die.1, in_contact });
        match self.gate != Drive::OFF
            || self.drain != Drive::OFF
            || self.rf_on
            || self.stimulus.is_on()
            || self.pulsing.resting().is_some()
        {
            true => self.destroy("the probes moved with a source on".into()),
            false => self.settle_anew(),
        }
    }

    /// With the probes lifted.
    pub(crate) fn step_to(&mut self, die: Die) {
        if die != self.die {
            self.watch_probes_move();
            let next = self.visited.remove(&die).unwrap_or_else(|| make(&self.settings, die));
            let left = std::mem::replace(&mut self.specimen, next);
            self.visited.insert(std::mem::replace(&mut self.die, die), left);
        }
    }

    pub(crate) fn has(&self, flaw: Flaw) -> bool {
        self.specimen.has(flaw)
    }

    /// Whether one generator is both the pulser and the function generator.
    pub(crate) fn shares_generator(&self) -> bool {
        self.settings.shares_generator
    }

    pub(crate) fn kelvin(&self) -> f64 {
        self.chuck.kelvin(self.time.now())
    }

    pub(crate) fn s_parameters(&self, at: &OperatingPoint, frequency: f64) -> Matrix2 {
        let path = &self.stimulus.path;
        match path.wiring {
            Wiring::Device if self.in_contact && self.settings.is_common_gate => {
                let y = self.specimen.s_parameters(at, frequency).s_to_y(50.0);
                Matrix2::new(y.m11 + y.m12 + y.m21 + y.m22, -y.m12 - y.m22, -y.m21 - y.m22, y.m22)
                    .y_to_s(50.0)
            }
            Wiring::Device if self.in_contact => self.specimen.s_parameters(at, frequency),
            Wiring::Device | Wiring::Sensor => Matrix2::IDENTITY,
            Wiring::Thru => Matrix2::THRU,
            Wiring::Reflect(reflection) => Matrix2::IDENTITY * reflection,
            Wiring::Line(metres) => crate::rf_path::standard_line(metres, frequency),
            Wiring::Tuner(side) => path.tuners[side].0.s_parameters(path.tuners[side].1, frequency),
        }
    }

    /// The drain current of this moment.
    pub(crate) fn drain_current(&mut self) -> f64 {
        match self.specimen.jitter(&self.point) {
            0.0 => self.point.id,
            jitter => self.metered(self.point.id, jitter),
        }
    }

    /// Holds back the reply to the present message, and lets the device age meanwhile.
    pub(crate) fn spend(&mut self, seconds: f64) {
        self.time.spend(seconds);
        self.watch();
        let kelvin = self.kelvin();
        if self.specimen.age(kelvin, seconds * self.point.vds * self.point.id) {
            self.settle_anew();
        }
        if self.touched_at.take_if(|then| (kelvin - *then).abs() > MOST_GROWTH).is_some() {
            self.destroy("the chuck changed its temperature under the probes".into());
        }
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
