//! One seed's measurement: it meets faults and kills, and is resumed until it is complete.

use super::reference::{Comparison, Reference};
use super::setup::{LINKS, Setup};
use super::stored::{self, Runs};
use crate::support::{Finished, Lab, RUN};
use mock_instruments::{Event, Fault, Link, Role, TunerKind};
use rustix::process::{Pid, Signal, kill_process};
use std::collections::BTreeSet;
use std::sync::mpsc::channel;
use std::sync::{Arc, OnceLock};
use std::time::{Duration, Instant};

const MOST_FAULTS: usize = 3;
const MOST_KILLS: usize = 2;
/// Besides one for each fault and each kill. A busy computer may add a time-out of its own.
const SPARE_ATTEMPTS: usize = 3;
/// Of each instrument. `STALL` is just longer.
const TIMEOUT: &str = "0.5 s";
const STALL: Duration = Duration::from_millis(650);
const LONGEST_OUTAGE_S: u64 = 60;
/// In the bench's time, from a kill until the drain is at 0 V.
const LONGEST_FALL_S: f64 = 2.0;
/// In real time. A program or a guard that has not ended by then never will.
const HANG: Duration = Duration::from_secs(300);
/// How many of a failure's differences, and of its program's last lines, are shown.
const SHOWN_LINES: usize = 6;

/// A fault, and how many messages to its instrument pass first.
#[derive(Debug)]
struct Planted {
    role: Role,
    after: usize,
    fault: Fault,
}

/// When an attempt is killed: after so many of its changes of state, or moves of a tuner or the probes.
#[derive(Debug, Clone, Copy)]
enum Kill {
    AfterStates(usize),
    AfterMoves(usize),
}

/// What a trial has been through, and what it has found wrong.
#[derive(Default)]
pub struct Outcome {
    pub struck: Vec<(Role, Fault)>,
    pub kills: usize,
    pub slowest_fall_s: f64,
    pub comparison: Comparison,
    pub failures: Vec<String>,
}

pub struct Trial<'a> {
    seed: u64,
    pub setup: Setup,
    pub link: Link,
    reference: &'a Reference,
    faults: Vec<Planted>,
    kills: Vec<Kill>,
}

fn any_fault(random: &mut fastrand::Rng) -> Fault {
    match random.usize(..14) {
        0..3 => Fault::WrongDigit(random.u64(..1_000_000)),
        3..5 => Fault::WrongSign(random.u64(..1_000_000)),
        5..7 => Fault::Outage(Duration::from_secs(random.u64(1..=LONGEST_OUTAGE_S))),
        7..9 => Fault::Ignore,
        9 => Fault::Stall(STALL),
        10 => Fault::Disconnect,
        11 => Fault::Reply("\u{1}garbage"),
        12 => Fault::Refuse,
        _ => Fault::PowerCycle,
    }
}

impl<'a> Trial<'a> {
    pub fn new(seed: u64, setup: Setup, reference: &'a Reference) -> Self {
        let mut random = fastrand::Rng::with_seed(seed);
        let plant = |random: &mut fastrand::Rng| {
            let role = random.choice(setup.roles_at_work()).unwrap();
            // One fault in five goes to any instrument that is spoken to, if only to be switched off.
            let spoken_to =
                Role::ALL.iter().copied().filter(|role| reference.message_count(*role) > 0);
            let other = random.choice(Vec::from_iter(spoken_to)).unwrap();
            let role = if random.usize(..5) == 0 { other } else { role };
            let mut fault = any_fault(random);
            if (role, fault) == (Role::Vna, Fault::PowerCycle) && !setup.can_recall_calibration() {
                fault = Fault::Disconnect;
            }
            Planted { role, after: random.usize(..reference.message_count(role)), fault }
        };
        let faults = (0..random.usize(1..=MOST_FAULTS)).map(|_| plant(&mut random)).collect();
        let kill = |random: &mut fastrand::Rng| {
            if reference.move_count > 0 && random.usize(..3) == 0 {
                Kill::AfterMoves(random.usize(..reference.move_count))
            } else {
                Kill::AfterStates(random.usize(..reference.state_count))
            }
        };
        let kills = (0..random.usize(..=MOST_KILLS)).map(|_| kill(&mut random)).collect();
        let round = seed as usize / Setup::COUNT;
        let link = LINKS[(setup.number + round) % LINKS.len()];
        Self { seed, setup, link, reference, faults, kills }
    }

    pub fn run(&self) -> Outcome {
        let lab = self.setup.lab(self.link, self.seed, TIMEOUT);
        for Planted { role, after, fault } in &self.faults {
            lab.simulator.inject(*role, "", *after, *fault);
        }
        let mut outcome = Outcome::default();
        let mut story = Vec::new();
        match self.measure(&lab, &mut outcome, &mut story) {
            Ok(runs) => outcome.comparison = self.reference.compare(&runs),
            Err(failure) => outcome.failures.push(failure),
        }
        outcome.failures.extend(super::take_harm(&lab));
        outcome.failures.extend(outcome.comparison.differences.iter().take(SHOWN_LINES).cloned());
        outcome.struck = faults_struck(&lab, self.setup);
        if !outcome.failures.is_empty() {
            outcome.failures.push(format!("struck: {:?}", outcome.struck));
            outcome.failures.extend(story);
        }
        outcome
    }

    /// Returns the complete runs. `story` gets what each attempt said at its end.
    fn measure(
        &self,
        lab: &Lab,
        outcome: &mut Outcome,
        story: &mut Vec<String>,
    ) -> Result<Runs, String> {
        let mut ledger = Ledger::default();
        for attempt in 0..self.faults.len() + self.kills.len() + SPARE_ATTEMPTS {
            let finished = self.attempt(lab, self.kills.get(attempt).copied(), outcome)?;
            story.extend(last_words(attempt, &finished));
            if finished.stderr.contains("a guard keeps trying") {
                await_background_guard(lab);
            }
            let undone = lab.simulator.left_undone();
            if !undone.is_empty() {
                outcome
                    .failures
                    .push(format!("after attempt {attempt} and its guard, {}", undone.join(", ")));
            }
            let runs = stored::read(&lab.files.path("fetbench-data"))?;
            ledger.check(&finished, &runs)?;
            if finished.code == Some(0) || self.is_only_unextracted(&finished) {
                check_listing(lab, &runs)?;
                return Ok(runs);
            }
            // Whoever resumes a run comes later, and finds the link mended.
            lab.ask(Role::Clock, &format!("WAIT {LONGEST_OUTAGE_S};*OPC?"));
        }
        Err("it does not come to its end".into())
    }

    /// Whether it is complete, and its extraction has had too little data, as in a clean run.
    fn is_only_unextracted(&self, finished: &Finished) -> bool {
        !self.reference.is_extracted
            && finished.stderr.contains("the measurement is complete, but its extraction failed")
    }

    fn next_command(&self, lab: &Lab) -> String {
        let listing =
            if self.setup.is_campaign() { "runs --campaigns --json" } else { "runs --json" };
        if stored::folders(&lab.files.path("fetbench-data")).is_empty() {
            return RUN.into();
        }
        match lab.files.fetbench(listing).json()[0]["id"].as_str() {
            Some(id) => format!("resume {id} --progress json --json"),
            None => RUN.into(),
        }
    }

    /// Returns when the program has ended, and its guard too: that shares the error pipe.
    fn attempt(
        &self,
        lab: &Lab,
        kill: Option<Kill>,
        outcome: &mut Outcome,
    ) -> Result<Finished, String> {
        let outages = || {
            faults_struck(lab, self.setup)
                .iter()
                .filter(|(_, fault)| matches!(fault, Fault::Outage(_)))
                .count()
        };
        let earlier_outages = outages();
        let mut command = lab.files.command(&self.next_command(lab));
        let owner = Arc::new(OnceLock::new());
        let fall = kill.map(|kill| self.prepare_kill(lab, kill, owner.clone()));
        let child = command.spawn().unwrap();
        let owner = *owner.get_or_init(|| Pid::from_child(&child));

        let (sender, ending) = channel();
        std::thread::spawn(move || sender.send(Finished::of(child)).ok());
        let finished = ending.recv_timeout(HANG).map_err(|_| {
            kill_process(owner, Signal::KILL).ok();
            "the program or its guard hangs"
        });
        lab.set_event_hook(None);

        if let Some(fall) = fall.filter(|fall| fall.killed_s.get().is_some()) {
            outcome.kills += 1;
            let seconds =
                fall.down_s.get().map_or(f64::INFINITY, |down_s| down_s - fall.killed_s.wait());
            if outages() == earlier_outages {
                outcome.slowest_fall_s = outcome.slowest_fall_s.max(seconds);
                if seconds >= LONGEST_FALL_S {
                    outcome
                        .failures
                        .push(format!("the drain is down only {seconds:.2} s after a kill"));
                }
            }
        }
        Ok(finished?)
    }

    /// The kill comes while the bench stands still, so that a seed has it at the same state each time.
    fn prepare_kill(&self, lab: &Lab, kill: Kill, owner: Arc<OnceLock<Pid>>) -> Arc<Fall> {
        let fall = Arc::new(Fall::default());
        let times = fall.clone();
        let stopwatch = lab.simulator.stopwatch();
        let has_mtune = self.setup.load_tuner() == TunerKind::MauryMtune;
        let (Kill::AfterStates(mut left) | Kill::AfterMoves(mut left)) = kill;
        let mut drain_volts = lab.states().last().unwrap().vds;
        lab.set_event_hook(Some(Box::new(move |event| {
            let mut now_s = stopwatch.seconds();
            match *event {
                Event::State { vds, .. } => drain_volts = vds,
                // At full speed, the whole time of such a move passes before anybody else is heard.
                Event::TunerMoves { is_load: true, seconds } if has_mtune => now_s += seconds,
                _ => {}
            }
            let counts = match kill {
                Kill::AfterStates(_) => matches!(event, Event::State { .. }),
                Kill::AfterMoves(_) => {
                    matches!(event, Event::TunerMoves { .. } | Event::Probes { .. })
                }
            };
            if counts && left == 0 && times.killed_s.set(now_s).is_ok() {
                kill_process(*owner.wait(), Signal::KILL).unwrap();
            }
            left = left.saturating_sub(counts.into());
            if times.killed_s.get().is_some() && drain_volts == 0.0 {
                times.down_s.get_or_init(|| now_s);
            }
        })));
        fall
    }
}

impl std::fmt::Display for Trial<'_> {
    fn fmt(&self, f: &mut std::fmt::Formatter) -> std::fmt::Result {
        write!(f, "{}, over {:?}", self.setup, self.link)?;
        for Planted { role, after, fault } in &self.faults {
            write!(f, "; {fault:?} after {after} messages to {role:?}")?;
        }
        write!(f, "; kills {:?}", self.kills)
    }
}

/// The bench's time at a kill, and when the drain was next at 0 V.
#[derive(Default)]
struct Fall {
    killed_s: OnceLock<f64>,
    down_s: OnceLock<f64>,
}

/// What the attempts so far have reported and stored.
#[derive(Default)]
struct Ledger {
    /// A run's id, and a point's number from 1.
    reported: BTreeSet<(String, u64)>,
    stored: Runs,
}

impl Ledger {
    /// Fails if a point is lost, doubled or changed.
    fn check(&mut self, finished: &Finished, runs: &Runs) -> Result<(), String> {
        for line in
            finished.stderr.lines().filter_map(|line| line.parse::<serde_json::Value>().ok())
        {
            let report =
                (line["run"].as_str().unwrap().to_owned(), line["point"].as_u64().unwrap());
            if !self.reported.insert(report) {
                return Err(format!("{line} is reported twice"));
            }
        }
        for (id, number) in &self.reported {
            if !runs.values().any(|run| run.id == *id && run.points.len() as u64 >= *number) {
                return Err(format!("point {number} of {id} was reported, and is not stored"));
            }
        }
        for (name, run) in runs {
            let indices = Vec::from_iter(run.points.iter().map(|point| point.index));
            if !indices.iter().copied().eq(0..indices.len() as u64) {
                return Err(format!("{name} has the points {indices:?}"));
            }
        }
        for (name, earlier) in std::mem::replace(&mut self.stored, runs.clone()) {
            if !runs.get(&name).is_some_and(|run| run.points.starts_with(&earlier.points)) {
                return Err(format!("the points that {name} had stored have changed"));
            }
        }
        Ok(())
    }
}

/// A guard that keeps trying in the background has no error pipe, so only the bench shows when it is done.
fn await_background_guard(lab: &Lab) {
    let started = Instant::now();
    while !lab.simulator.left_undone().is_empty() && started.elapsed() < HANG {
        std::thread::sleep(Duration::from_millis(50));
    }
}

/// Fails unless `runs` lists each run as complete, with all its points and its HDF5 file.
fn check_listing(lab: &Lab, runs: &Runs) -> Result<(), String> {
    let listing = lab.files.fetbench("runs --json").json();
    for (name, run) in runs {
        let entry = listing.as_array().unwrap().iter().find(|entry| entry["id"] == run.id[..]);
        let is_whole = |entry: &serde_json::Value| {
            entry["status"] == "complete"
                && entry["points"] == run.planned
                && entry["file"].is_string()
        };
        if !entry.is_some_and(is_whole) {
            return Err(format!(
                "{name} has {} of {} points, and is not listed as whole",
                run.points.len(),
                run.planned
            ));
        }
    }
    Ok(())
}

fn faults_struck(lab: &Lab, setup: Setup) -> Vec<(Role, Fault)> {
    let is_own_instrument =
        |role: &&Role| **role != Role::FunctionGenerator || !setup.shares_generator();
    let of_role = |role: &Role| {
        let role = *role;
        lab.simulator.faults_struck(role).into_iter().map(move |fault| (role, fault))
    };
    Role::ALL.iter().filter(is_own_instrument).flat_map(of_role).collect()
}

fn last_words(attempt: usize, finished: &Finished) -> Vec<String> {
    let is_message = |line: &&str| !line.starts_with('{') && !line.trim().is_empty();
    let messages = Vec::from_iter(finished.stderr.lines().filter(is_message));
    let last = &messages[messages.len().saturating_sub(SHOWN_LINES)..];
    let ending = finished.code.map_or("was killed".into(), |code| format!("exits with {code}"));
    let quoted = last.iter().map(|line| format!("  | {line}"));
    [format!("attempt {attempt} {ending}")].into_iter().chain(quoted).collect()
}
