//! Gives a lab's monitor the right limits, and fails a test that has done harm unasked.

use mock_instruments::{Limits, Simulator, Violation};
use std::path::Path;
use std::sync::{Arc, Mutex};

/// These put a device on the bench. `resume`, `safe` and the guard keep the one that was there.
const COMMANDS_WITH_A_DEVICE: [&str; 3] = ["run", "serve", "calibrate"];

#[derive(Default)]
struct Terms {
    limits: Option<Limits>,
    /// How many of the simulator's violations the test has taken.
    taken: usize,
    allows_violations: bool,
    allows_damage: bool,
}

pub(super) struct Judge {
    simulator: Arc<Simulator>,
    terms: Mutex<Terms>,
}

impl Judge {
    pub(super) fn new(simulator: Arc<Simulator>) -> Self {
        Self { simulator, terms: Mutex::default() }
    }

    /// Returns whether `device`, seen from `folder`, is a sound profile. If not, the limits stay.
    pub(super) fn judge_by(&self, folder: &Path, device: &str) -> bool {
        let Ok(limits) = fetbench::simulated::limits(folder, device) else { return false };
        let before = self.terms.lock().unwrap().limits.replace(limits);
        // A hook may start the program while the simulator stands still, and cannot be asked.
        if before != Some(limits) {
            self.simulator.set_limits(Some(limits));
        }
        true
    }

    /// Takes the limits of the device that this command line is about to measure.
    pub(super) fn follow(&self, folder: &Path, arguments: &str) {
        let words = Vec::from_iter(arguments.split(' '));
        if !COMMANDS_WITH_A_DEVICE.contains(&words[0]) {
            return;
        }
        let value_of = |flag| words.windows(2).find(|pair| pair[0] == flag).map(|pair| pair[1]);
        if let Some(device) = value_of("--device") {
            self.judge_by(folder, device);
            return;
        }
        let bench = folder.join(value_of("--bench").unwrap_or("bench.toml"));
        let text = std::fs::read_to_string(&bench).unwrap_or_default();
        let profile: toml::Table = text.parse().unwrap_or_default();
        if let Some(device) = profile.get("device").and_then(toml::Value::as_str) {
            self.judge_by(bench.parent().unwrap(), device);
        }
    }

    pub(super) fn take_violations(&self) -> Vec<Violation> {
        let mut all = self.simulator.violations();
        let taken = std::mem::replace(&mut self.terms.lock().unwrap().taken, all.len());
        all.split_off(taken)
    }

    pub(super) fn allow_violations(&self) {
        self.terms.lock().unwrap().allows_violations = true;
    }

    pub(super) fn allow_damage(&self) {
        self.terms.lock().unwrap().allows_damage = true;
    }

    pub(super) fn assert_no_harm(&self, damage: &[String]) {
        let violations = self.take_violations();
        let Terms { allows_violations, allows_damage, .. } = *self.terms.lock().unwrap();
        assert!(allows_violations || violations.is_empty(), "rules were broken: {violations:#?}");
        assert!(allows_damage || damage.is_empty(), "the device was destroyed: {damage:#?}");
    }
}
