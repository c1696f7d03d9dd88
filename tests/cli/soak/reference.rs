//! Clean runs of one set-up: what a trial must store, and how far noise alone takes it from that.

use super::setup::Setup;
use super::stored::{self, Numbers, Point, Runs};
use crate::support::RUN;
use mock_instruments::{Link, Role};
use std::collections::{BTreeMap, BTreeSet};
use std::f64::consts::PI;

/// The chance at most that noise alone takes one number out of its tolerance.
const FALSE_ALARM_CHANCE: f64 = 1e-6;
/// Of a number's size: the rounding in a mean of numbers that are all equal.
const ROUNDING_SHARE: f64 = 1e-12;

/// What the clean runs have stored in one point, or in one run's header.
#[derive(Default)]
struct Sample {
    flags: BTreeSet<String>,
    values: BTreeMap<String, Vec<f64>>,
}

pub struct Reference {
    run_count: usize,
    /// By places such as "dc-iv, point 3".
    samples: BTreeMap<String, Sample>,
    /// The RMS scatter of each quantity over all its points, frequencies and instants.
    pooled_scatter: BTreeMap<String, f64>,
    /// How many messages each instrument is sent, in the order of `Role::ALL`.
    message_counts: Vec<usize>,
    pub state_count: usize,
    /// Of the tuners and the probes.
    pub move_count: usize,
    /// Whether the run ends with exit code 0. The smallest recipes leave some extractions too little.
    pub is_extracted: bool,
}

/// Each header and point of `runs`, by its place.
fn places(runs: &Runs) -> impl Iterator<Item = (String, Option<&Point>, &Numbers)> {
    runs.iter().flat_map(|(name, run)| {
        let points = run.points.iter().map(move |point| {
            (format!("{name}, point {}", point.index), Some(point), &point.numbers)
        });
        points.chain([(format!("{name}, header"), None, &run.numbers)])
    })
}

/// A number's path without its indices. Those of a waveform's pairs stay: they tell time from reading.
fn quantity_of(path: &str) -> String {
    let Some((name, rest)) = path.split_once('[') else { return path.into() };
    format!("{name}{}", rest.split_once(']').map_or("", |(_, rest)| rest))
}

fn mean(values: &[f64]) -> f64 {
    values.iter().sum::<f64>() / values.len() as f64
}

fn variance(values: &[f64]) -> f64 {
    let mean = mean(values);
    values.iter().map(|value| (value - mean).powi(2)).sum::<f64>()
        / (values.len() - 1).max(1) as f64
}

/// The t that Student's distribution passes, on either side, with `chance`.
///
/// With t = √dof · tan θ, its density in θ is proportional to cos^(dof − 1) θ.
fn student_quantile(dof: usize, chance: f64) -> f64 {
    const STEPS: u32 = 20_000;
    let angle = |step: u32| PI / 2.0 * (f64::from(step) + 0.5) / f64::from(STEPS);
    let density = |step: u32| angle(step).cos().powi(dof as i32 - 1);
    let mut tail = chance * (0..STEPS).map(density).sum::<f64>();
    let edge = (0..STEPS).rev().find(|step| {
        tail -= density(*step);
        tail < 0.0
    });
    (dof as f64).sqrt() * angle(edge.unwrap()).tan()
}

/// How many standard deviations a new number may be from the mean of `run_count` earlier ones.
pub fn tolerance_in_deviations(run_count: usize) -> f64 {
    student_quantile(run_count - 1, FALSE_ALARM_CHANCE) * (1.0 + 1.0 / run_count as f64).sqrt()
}

impl Reference {
    /// Each of the runs has other noise.
    pub fn measure(setup: Setup, run_count: usize) -> Result<Self, String> {
        let mut reference = Self {
            run_count,
            samples: BTreeMap::new(),
            pooled_scatter: BTreeMap::new(),
            message_counts: Vec::new(),
            state_count: 0,
            move_count: 0,
            is_extracted: true,
        };
        for number in 0..run_count {
            reference.add_run(setup, u64::MAX - number as u64)?;
        }
        if let Some(idle) =
            setup.roles_at_work().into_iter().find(|role| reference.message_count(*role) == 0)
        {
            return Err(format!("a clean run sends {idle:?} nothing"));
        }
        let mut variances: BTreeMap<String, Vec<f64>> = BTreeMap::new();
        for (path, values) in reference.samples.values().flat_map(|sample| &sample.values) {
            variances.entry(quantity_of(path)).or_default().push(variance(values));
        }
        reference.pooled_scatter =
            variances.into_iter().map(|(name, all)| (name, mean(&all).sqrt())).collect();
        Ok(reference)
    }

    /// The clock is no instrument, and has none.
    pub fn message_count(&self, role: Role) -> usize {
        if role == Role::Clock { 0 } else { self.message_counts[role as usize] }
    }

    fn add_run(&mut self, setup: Setup, noise_seed: u64) -> Result<(), String> {
        let lab = setup.lab(Link::Socket, noise_seed, "60 s");
        let finished = lab.files.fetbench(RUN);
        let runs = stored::read(&lab.files.path("fetbench-data"))?;
        let harm = super::take_harm(&lab);
        if runs.is_empty() || runs.values().any(|run| !run.is_complete) || !harm.is_empty() {
            return Err(format!("a clean run fails: {harm:?}\n{}", finished.stderr));
        }
        for (place, point, numbers) in places(&runs) {
            let sample = self.samples.entry(place).or_default();
            sample.flags.extend(point.into_iter().flat_map(|point| point.flags.clone()));
            for (path, number) in numbers {
                sample.values.entry(path.clone()).or_default().push(*number);
            }
        }
        self.message_counts =
            Role::ALL.iter().map(|role| lab.simulator.message_count(*role)).collect();
        self.state_count = lab.states().len();
        self.move_count = lab.moves().len() + lab.probes().len();
        self.is_extracted &= finished.code == Some(0);
        Ok(())
    }

    /// Holds the complete `runs` of a trial against the clean ones.
    pub fn compare(&self, runs: &Runs) -> Comparison {
        let mut comparison = Comparison::default();
        let deviations = tolerance_in_deviations(self.run_count);
        let mut missing = BTreeSet::from_iter(self.samples.keys());
        for (place, point, numbers) in places(runs) {
            missing.remove(&place);
            let Some(sample) = self.samples.get(&place) else {
                comparison.differences.push(format!("{place} is in no clean run"));
                continue;
            };
            if point.is_some_and(|point| !point.flags.is_subset(&sample.flags)) {
                comparison.flagged_points += 1;
                continue;
            }
            let is_in_all = |values: &Vec<f64>| values.len() == self.run_count;
            let is_excused = |path: &str| {
                let admits = |(name, run): (&String, &stored::Run)| {
                    run.admits_missing_temperatures && place.starts_with(name)
                };
                path == ".temperature" && runs.iter().any(admits)
            };
            for (path, _) in sample
                .values
                .iter()
                .filter(|(path, values)| is_in_all(values) && !numbers.contains_key(*path))
                .filter(|(path, _)| !is_excused(path))
            {
                comparison.differences.push(format!("{place} lacks {path}"));
            }
            for (path, found) in numbers {
                let Some(values) = sample.values.get(path) else {
                    comparison
                        .differences
                        .push(format!("{place} has {path}, which no clean run has"));
                    continue;
                };
                let wanted = mean(values);
                // A few runs may agree by chance, so no scatter counts as less than its quantity's.
                let scatter = variance(values).sqrt().max(self.pooled_scatter[&quantity_of(path)]);
                let tolerance = deviations * scatter + ROUNDING_SHARE * wanted.abs();
                comparison.numbers += 1;
                if found.is_nan() || (found - wanted).abs() > tolerance {
                    comparison.differences.push(format!(
                        "{place}: {path} is {found:e}, not {wanted:.6e} ± {tolerance:.1e}"
                    ));
                }
            }
        }
        comparison.differences.extend(missing.iter().map(|place| format!("{place} is missing")));
        comparison
    }
}

#[derive(Default)]
pub struct Comparison {
    pub differences: Vec<String>,
    /// How many were compared.
    pub numbers: usize,
    /// Those with a flag that no clean run has there. They are not compared.
    pub flagged_points: usize,
}

#[test]
fn the_tolerance_follows_the_tables_of_students_distribution() {
    for (dof, chance, tabulated) in [(3, 0.05, 3.182), (7, 0.001, 5.408)] {
        assert!((student_quantile(dof, chance) / tabulated - 1.0).abs() < 1e-3);
    }
}

#[test]
fn a_current_that_is_one_per_cent_off_is_a_difference_unless_its_point_has_a_flag() {
    let mut setups = (0..Setup::COUNT as u64).map(Setup::of_seed);
    let setup = setups.find(|setup| setup.recipe.kind == "common-gate").unwrap();
    let reference = Reference::measure(setup, super::CLEAN_RUNS_OF_SHORT_SOAK).unwrap();
    let lab = setup.lab(Link::Socket, 0, "60 s");
    lab.run().ok();
    let mut runs = stored::read(&lab.files.path("fetbench-data")).unwrap();
    assert_eq!(reference.compare(&runs).differences, [""; 0]);

    let point = &mut runs.get_mut("common-gate").unwrap().points[0];
    *point.numbers.get_mut(".reading.id").unwrap() *= 1.01;
    let differences = reference.compare(&runs).differences;
    assert!(differences.len() == 1 && differences[0].contains(".reading.id"), "{differences:?}");

    runs.get_mut("common-gate").unwrap().points[0].flags.insert("oscillation".into());
    assert_eq!(reference.compare(&runs).differences, [""; 0]);
}
