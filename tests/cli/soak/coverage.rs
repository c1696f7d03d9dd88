//! Counts what the trials have covered, and which faults have really struck.

use super::trial::{Outcome, Trial};
use std::collections::BTreeMap;

#[derive(Default)]
pub struct Coverage {
    /// For each heading, how often each name has come up.
    counts: BTreeMap<&'static str, BTreeMap<String, usize>>,
    pub kills: usize,
    pub slowest_fall_s: f64,
    numbers: usize,
    flagged_points: usize,
}

impl Coverage {
    fn count(&mut self, heading: &'static str, name: String) {
        *self.counts.entry(heading).or_default().entry(name).or_default() += 1;
    }

    pub fn add(&mut self, trial: &Trial, outcome: &Outcome) {
        self.count("Runs by recipe", trial.setup.recipe.kind.into());
        self.count("Runs by link", format!("{:?}", trial.link));
        for role in trial.setup.roles_at_work() {
            self.count("Runs by instrument at work", trial.setup.instrument_name(role));
        }
        for (role, fault) in &outcome.struck {
            let name = format!("{fault:?}");
            self.count("Faults struck, by kind", name.split('(').next().unwrap().into());
            self.count("Faults struck, by instrument", trial.setup.instrument_name(*role));
        }
        self.kills += outcome.kills;
        self.slowest_fall_s = self.slowest_fall_s.max(outcome.slowest_fall_s);
        self.numbers += outcome.comparison.numbers;
        self.flagged_points += outcome.comparison.flagged_points;
    }
}

impl std::fmt::Display for Coverage {
    fn fmt(&self, f: &mut std::fmt::Formatter) -> std::fmt::Result {
        for (heading, counts) in self.counts.iter().rev() {
            writeln!(f, "{heading}")?;
            for (name, count) in counts {
                writeln!(f, "{count:>8}  {name}")?;
            }
        }
        writeln!(
            f,
            "{} kills; without an outage, the drain was down within {:.2} s",
            self.kills, self.slowest_fall_s
        )?;
        write!(
            f,
            "{} numbers compared; {} points had a flag of their own instead",
            self.numbers, self.flagged_points
        )
    }
}
