//! Checks every state of the bench against the rules that keep a device safe.
//!
//! It judges what the outputs apply, and so sees a wrong order that the device happens to survive.

mod limits;
mod outputs;

pub use limits::Limits;
pub(crate) use outputs::{Outputs, Span, Train};

use crate::Role;
use outputs::LEAST_VOLTS;
use serde::Serialize;

/// A gate that drops to 0 V from further away than this, in one step, has been let go.
const LET_GO_VOLTS: f64 = 1.0;

/// A group of safety rules.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum Rule {
    /// The gate is held before the drain rises. RF and signals, drain and gate go down in that order.
    Order,
    /// No source is set beyond the device's [`Limits`], and no chuck outside them is used.
    Limits,
    /// The bias stands still under RF and signals.
    Rf,
    /// A tuner moves only with RF off, and with the drain down or the gate at pinch-off.
    Tuner,
    /// The probes move only with every output off.
    Probes,
}

/// A rule that was broken, whether or not the device has survived it.
#[derive(Debug, Clone, PartialEq, Serialize)]
#[non_exhaustive]
pub struct Violation {
    /// Which rule.
    pub rule: Rule,
    /// What the outputs did.
    pub reason: String,
}

impl std::fmt::Display for Violation {
    fn fmt(&self, f: &mut std::fmt::Formatter) -> std::fmt::Result {
        f.write_str(&self.reason)
    }
}

/// A rule that the present state breaks.
struct Breach {
    rule: Rule,
    /// Tells a breach that goes on from a new one.
    kind: &'static str,
    reason: String,
}

#[derive(Default)]
pub(crate) struct Monitor {
    /// Without them, nothing is judged.
    limits: Option<Limits>,
    pub(crate) violations: Vec<Violation>,
    last: Outputs,
    /// The kinds of breach in the last state. Each is reported once, when it begins.
    standing: Vec<&'static str>,
    /// The bias has moved since RF or signals went on, and that has been reported.
    has_moved_under_rf: bool,
    /// Whether the present change is an instrument's own, as after a power cut.
    pub(crate) is_unasked: bool,
    /// The gate's source has gone off by itself, and the drain's has been on ever since.
    has_lost_gate: bool,
    /// Sources of RF that have gone on by themselves, and have not been off since.
    self_started: Vec<Role>,
    /// Sources of RF or signals whose link has failed, and that have not gone off since.
    unreachable: Vec<Role>,
}

impl Monitor {
    /// What is beyond the new limits counts as a new violation.
    pub(crate) fn set_limits(&mut self, limits: Option<Limits>) {
        self.limits = limits;
        self.standing.clear();
    }

    /// From now on the bias may go down under that source, since it cannot be told to stop.
    pub(crate) fn note_failed_link(&mut self, role: Role) {
        if !self.unreachable.contains(&role) {
            self.unreachable.push(role);
        }
    }

    /// Judges the step from the last state to this one. Returns the new violations.
    pub(crate) fn watch(&mut self, now: Outputs) -> Vec<Violation> {
        let mut last = std::mem::replace(&mut self.last, now);
        // A train that has run to its end was not stopped by anybody.
        last.train.take_if(|train| train.ends <= now.now);
        self.follow_faults(&last, &now);
        let Some(limits) = self.limits else { return Vec::new() };

        let mut breaches = Vec::from_iter(self.tuner(&limits, &now));
        if now.has_device {
            breaches.extend(self.order(&limits, &last, &now));
            breaches.extend(self.bias_under_rf(&last, &now));
            breaches.extend(limits.passed_by(&now));
            breaches.extend(limits.passed_by_chuck(&now));
        }
        let kinds = breaches.iter().map(|breach| breach.kind).collect();
        let known = std::mem::replace(&mut self.standing, kinds);
        breaches.retain(|breach| !known.contains(&breach.kind));
        if self.is_unasked {
            // No fault of an instrument makes a chuck too hot.
            breaches.retain(|breach| breach.kind == limits::TEMPERATURE);
        }
        breaches.into_iter().map(|breach| self.record(breach.rule, breach.reason)).collect()
    }

    /// Judges a move of the probes in the last state.
    pub(crate) fn watch_probes_move(&mut self) -> Option<Violation> {
        self.limits?;
        let is_live = self.live_outputs(&self.last).next().is_some();
        is_live.then(|| self.record(Rule::Probes, "the probes move with an output on".into()))
    }

    /// The names of the outputs that are on because they were told to be.
    pub(crate) fn live_outputs(&self, outputs: &Outputs) -> impl Iterator<Item = &'static str> {
        let gate = outputs.is_gate_on().then_some("the gate");
        let drain = outputs.is_drain_on().then_some("the drain");
        self.asked_signals(outputs).map(name_of).chain(drain).chain(gate)
    }

    fn record(&mut self, rule: Rule, reason: String) -> Violation {
        let violation = Violation { rule, reason };
        self.violations.push(violation.clone());
        violation
    }

    /// Keeps track of what the instruments' own faults have caused.
    fn follow_faults(&mut self, last: &Outputs, now: &Outputs) {
        let was_on = |role: &Role| last.signals().any(|source| source == *role);
        let is_on = |role: &Role| now.signals().any(|source| source == *role);
        self.self_started.retain(is_on);
        self.unreachable.retain(|role| is_on(role) || !was_on(role));
        if self.is_unasked {
            self.self_started.extend(now.signals().filter(|role| !was_on(role)));
            self.has_lost_gate |= last.is_gate_on() && !now.is_gate_on();
        }
        let has_drain_gone_off = last.is_drain_on() && !now.is_drain_on();
        if now.is_gate_on() || has_drain_gone_off {
            self.has_lost_gate = false;
        }
    }

    /// The sources of RF and signals that are on because they were told to be.
    fn asked_signals(&self, outputs: &Outputs) -> impl Iterator<Item = Role> {
        outputs.signals().filter(|role| !self.self_started.contains(role))
    }

    fn order(&self, limits: &Limits, last: &Outputs, now: &Outputs) -> Option<Breach> {
        if !now.is_drain_up() || !limits.has_gate() || self.has_lost_gate {
            return None;
        }
        let vds = now.drain().highest;
        let breach = |kind, reason| Some(Breach { rule: Rule::Order, kind, reason });
        if !now.is_gate_on() {
            let reason = format!("the drain is at {vds:.3} V while the gate's source is off");
            return breach("gate off", reason);
        }
        // What follows harms only a channel that is open at 0 V.
        let is_normally_on = limits.is_open_at(0.0);
        let held_at = last.gate().lowest;
        let has_let_go = held_at < -LET_GO_VOLTS && now.gate().lowest.abs() <= LEAST_VOLTS;
        if is_normally_on && last.is_drain_up() && has_let_go {
            let reason = format!(
                "the gate drops from {held_at:.3} V to 0 V while the drain is at {vds:.3} V"
            );
            return breach("gate let go", reason);
        }
        // Such a train starts from 0 V at both terminals, and returns there.
        let is_on_its_own = |train: &Train| train.ends.is_finite() && now.dc[0].is_none();
        if is_normally_on
            && now.train.filter(is_on_its_own).is_some_and(|train| train.has_drain_outside_gate)
        {
            let reason = "a train has the drain up before it closes the gate, or after it lets go";
            return breach("train", reason.into());
        }
        let vgs = now.gate().highest;
        let rises_from_zero = last.drain().highest <= 0.0 && now.train.is_none();
        if rises_from_zero && limits.is_open_at(vgs) {
            let reason =
                format!("the drain rises from 0 V with the gate at {vgs:.3} V, above pinch_off");
            return breach("open gate", reason);
        }
        None
    }

    fn bias_under_rf(&mut self, last: &Outputs, now: &Outputs) -> Option<Breach> {
        if self.asked_signals(now).next().is_none() {
            self.has_moved_under_rf = false;
        }
        let has_moved = last.gate() != now.gate() || last.drain() != now.drain();
        if !has_moved || self.has_moved_under_rf || self.is_unasked {
            return None;
        }
        let does_drain_fall = now.drain().highest < last.drain().highest;
        let does_gate_close =
            now.drain() == last.drain() && now.gate().highest < last.gate().highest;
        let is_going_down = does_drain_fall || does_gate_close || !now.is_drain_up();
        let is_excused = |role: &Role| is_going_down && self.unreachable.contains(role);
        let source = self.asked_signals(now).find(|role| !is_excused(role))?;
        self.has_moved_under_rf = true;

        let name = name_of(source);
        let (rule, reason) = if does_drain_fall || !now.is_biased() {
            (Rule::Order, format!("the bias goes down while {name} is on"))
        } else {
            (Rule::Rf, format!("the bias moves while {name} is on"))
        };
        Some(Breach { rule, kind: "bias under RF", reason })
    }

    fn tuner(&self, limits: &Limits, now: &Outputs) -> Option<Breach> {
        if !now.is_tuner_moving {
            return None;
        }
        if let Some(source) = self.asked_signals(now).next() {
            let reason = format!("a tuner moves while {} is on", name_of(source));
            return Some(Breach { rule: Rule::Tuner, kind: "tuner under RF", reason });
        }
        let vgs = now.gate().highest;
        let is_open = now.is_drain_up() && limits.is_open_at(vgs) && !self.has_lost_gate;
        (now.has_device && is_open).then(|| Breach {
            rule: Rule::Tuner,
            kind: "tuner at an open channel",
            reason: format!(
                "a tuner moves with the drain at {:.3} V and the gate at {vgs:.3} V, above pinch_off",
                now.drain().highest
            ),
        })
    }
}

fn name_of(source: Role) -> &'static str {
    match source {
        Role::Vna => "the VNA's RF",
        Role::FunctionGenerator => "the function generator",
        _ => "an RF source",
    }
}
