//! Many measurements that meet random faults and kills, on every recipe, maker and link.
//!
//! - `FETBENCH_SOAK=1000` runs the seeds from 0 to 999, and `FETBENCH_SOAK=17..18` seed 17 alone.
//!   Without it, there is one seed for each kind of recipe, and fewer clean runs.
//! - `FETBENCH_SOAK_THREADS` is how many run at a time.

mod coverage;
mod reference;
mod setup;
mod stored;
mod trial;

use crate::support::{Lab, Scratch};
use coverage::Coverage;
use reference::Reference;
use setup::{RECIPES, Setup};
use std::collections::{BTreeMap, BTreeSet};
use std::ops::Range;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::{Mutex, OnceLock};
use trial::Trial;

/// Of each set-up. Fewer tell less of the scatter, and so give a wider tolerance.
const CLEAN_RUNS: usize = 8;
const CLEAN_RUNS_OF_SHORT_SOAK: usize = 5;
/// A trial often sleeps, through a time-out or on the disk.
const THREADS_PER_CORE: usize = 2;

/// The broken rules and the damage. They no longer fail the test when `lab` is dropped.
fn take_harm(lab: &Lab) -> Vec<String> {
    lab.expect_violations();
    let violations =
        lab.take_violations().into_iter().map(|violation| format!("a rule is broken: {violation}"));
    violations.chain(lab.damage()).collect()
}

fn chosen_seeds() -> Option<Range<u64>> {
    let text = std::env::var("FETBENCH_SOAK").ok()?;
    let (first, end) = text.split_once("..").unwrap_or(("0", &text));
    let seed =
        |word: &str| word.parse().expect("FETBENCH_SOAK is a count, or a range such as 17..18");
    Some(seed(first)..seed(end))
}

fn thread_count() -> usize {
    match std::env::var("FETBENCH_SOAK_THREADS") {
        Ok(count) => count.parse().expect("FETBENCH_SOAK_THREADS is a count"),
        Err(_) => THREADS_PER_CORE * std::thread::available_parallelism().map_or(1, usize::from),
    }
}

struct Soak {
    clean_runs: usize,
    /// By the number of their set-up. Each is measured when a seed first needs it.
    references: Vec<OnceLock<Result<Reference, String>>>,
    coverage: Mutex<Coverage>,
}

impl Soak {
    /// An error names the set-up, the faults, and all that has gone wrong.
    fn try_seed(&self, seed: u64) -> Result<(), String> {
        let setup = Setup::of_seed(seed);
        let reference = self.references[setup.number]
            .get_or_init(|| Reference::measure(setup, self.clean_runs));
        let reference = reference.as_ref().map_err(|failure| format!("{setup}\n    {failure}"))?;
        let trial = Trial::new(seed, setup, reference);
        let outcome = catch_unwind(AssertUnwindSafe(|| trial.run()))
            .map_err(|_| format!("{trial}\n    it has panicked"))?;
        self.coverage.lock().unwrap().add(&trial, &outcome);
        if outcome.failures.is_empty() {
            return Ok(());
        }
        Err(format!("{trial}\n    {}", outcome.failures.join("\n    ")))
    }
}

#[test]
fn runs_with_random_faults_and_kills_lose_no_point_break_no_rule_and_store_no_wrong_number() {
    let chosen = chosen_seeds();
    let seeds = chosen.clone().unwrap_or(0..RECIPES.len() as u64);
    let soak = Soak {
        clean_runs: if chosen.is_some() { CLEAN_RUNS } else { CLEAN_RUNS_OF_SHORT_SOAK },
        references: (0..Setup::COUNT).map(|_| OnceLock::new()).collect(),
        coverage: Mutex::default(),
    };
    let waiting = Mutex::new(seeds.clone());
    let failures = Mutex::new(BTreeMap::new());
    let next_seed = || waiting.lock().unwrap().next();
    std::thread::scope(|scope| {
        for _ in 0..thread_count() {
            scope.spawn(|| {
                while let Some(seed) = next_seed() {
                    if let Err(failure) = soak.try_seed(seed) {
                        println!("seed {seed} fails: {failure}\n");
                        failures.lock().unwrap().insert(seed, failure);
                    }
                }
            });
        }
    });

    let coverage = soak.coverage.into_inner().unwrap();
    let deviations = reference::tolerance_in_deviations(soak.clean_runs);
    println!("Seeds {seeds:?}\n{coverage}");
    println!(
        "The tolerance is {deviations:.0} times the scatter of {} clean runs",
        soak.clean_runs
    );
    let failed = Vec::from_iter(failures.into_inner().unwrap().into_keys());
    assert!(failed.is_empty(), "{} seeds fail: {failed:?}", failed.len());
    // The time of a fall proves nothing unless some kill has met a raised drain.
    assert!(chosen.is_some() || coverage.slowest_fall_s > 0.0);
}

#[test]
fn the_soak_has_every_kind_of_recipe() {
    let files = Scratch::with_profiles();
    let kind_of = |entry: std::io::Result<std::fs::DirEntry>| {
        let profile: toml::Table =
            std::fs::read_to_string(entry.unwrap().path()).unwrap().parse().unwrap();
        profile["recipe"].as_str().unwrap().to_owned()
    };
    let built_in =
        BTreeSet::from_iter(std::fs::read_dir(files.path("recipes")).unwrap().map(kind_of));
    assert_eq!(built_in, RECIPES.iter().map(|recipe| recipe.kind.to_owned()).collect());
}
