//! The world's share in the monitor: it tells it what every output applies.

use super::{Drive, Event, World};
use crate::monitor::{Outputs, Span};
use crate::rf_path::Wiring;
use crate::signals::Wave;

/// Within this share of its travel from the end, a probe reflects less than 0.001. MTune, which is
/// sent a reflection and no position, stops a few steps short.
const WITHDRAWN_SHARE: f64 = 0.02;

impl World {
    fn outputs(&self) -> Outputs {
        let now = self.time.now();
        let level = |drive: Drive| (drive != Drive::OFF).then_some(drive.voltage);
        let mut dc = [level(self.gate), level(self.drain)];
        if self.forces_gate_current {
            // Such a source is set to a current. Its voltage is what the gate makes of that.
            dc[0] = dc[0].map(|_| self.point.vgs);
        }
        let swing = |wave: &Wave| match wave {
            Wave::Sine(_, peak) => Span::of([-peak, *peak]),
            Wave::Samples(_, volts) => Span::of(volts.iter().copied()),
        };
        Outputs {
            dc,
            train: self.pulsing.train.filter(|train| now < train.ends),
            waves: self.stimulus.waves.each_ref().map(|wave| wave.as_ref().map(swing)),
            vna_dbm: self.rf_on.then_some(self.vna_dbm),
            tones_on: self.stimulus.tones.map(|tone| tone.is_some()),
            drive_dbm: self.stimulus.peak_dbm(),
            is_tuner_moving: self.tuners_move_until.iter().any(|end| now < *end),
            has_device: self.stimulus.path.wiring == Wiring::Device,
            in_contact: self.in_contact,
            kelvin: self.chuck.kelvin(now),
            now,
        }
    }

    /// Has the monitor judge the present state.
    pub(crate) fn watch(&mut self) {
        for violation in self.monitor.watch(self.outputs()) {
            self.tell(Event::Violation(violation));
        }
    }

    pub(super) fn watch_probes_move(&mut self) {
        self.watch();
        if let Some(violation) = self.monitor.watch_probes_move() {
            self.tell(Event::Violation(violation));
        }
    }

    /// For what an instrument does by itself, such as a power cycle. No client answers for that.
    pub(crate) fn unasked(&mut self, change: impl FnOnce(&mut Self)) {
        self.watch();
        self.monitor.is_unasked = true;
        change(self);
        self.monitor.is_unasked = false;
    }

    pub(crate) fn left_undone(&self) -> Vec<String> {
        let outputs = self.outputs();
        let mut undone =
            Vec::from_iter(self.monitor.live_outputs(&outputs).map(|name| format!("{name} is on")));
        for (side, (kind, position)) in
            ["source", "load"].into_iter().zip(self.stimulus.path.tuners)
        {
            // The carriage may stand anywhere.
            let is_lowered = |probe: usize| {
                let steps = (position[probe] - kind.withdrawn()[probe]).abs();
                f64::from(steps) > WITHDRAWN_SHARE * f64::from(kind.travel()[probe])
            };
            if is_lowered(1) || is_lowered(2) {
                undone.push(format!("the {side} tuner is at {position:?}"));
            }
        }
        undone
    }

    /// That tuner's motors run until the bench's time `end`.
    pub(crate) fn run_tuner_until(&mut self, side: usize, end: f64) {
        self.tuners_move_until[side] = end;
        self.watch();
    }
}
