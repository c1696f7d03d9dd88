//! Chooses each next load from those before it, so as to find an optimum with few.

use super::DriveLevel;
use super::optimum::{Quadratic, Sample, best};
use rf::Complex;
use std::f64::consts::TAU;

/// Distances are on a Smith chart that has the starting load at its centre.
const FIRST_RING: (f64, usize) = (0.25, 5);
const LONGEST_STEP: f64 = 0.25;
const LEAST_STEP: f64 = 0.03;
/// The distance within which a quadratic follows a load-pull surface.
const NEAR: f64 = 0.15;

/// What to find.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum Goal {
    /// The most output power.
    Power,
    /// The best power-added efficiency.
    Pae,
    /// Each of the two, in turns.
    Both,
}

/// A search. It keeps no state, so it can go on after any break.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Search {
    /// The first load.
    pub start: Complex,
    /// What to find.
    pub goal: Goal,
}

fn ring(centre: Complex, radius: f64, count: usize) -> impl Iterator<Item = Complex> {
    (0..count).map(move |k| centre + Complex::from_polar(radius, TAU * k as f64 / count as f64))
}

impl Search {
    fn centred(&self, load: Complex) -> Complex {
        (load - self.start) / (1.0 - self.start.conj() * load)
    }

    fn load_of(&self, place: Complex) -> Complex {
        (place + self.start) / (1.0 + self.start.conj() * place)
    }

    /// The load to try after `tried`, or `None` once no more is to be gained.
    pub fn next(
        &self,
        tried: &[(Complex, DriveLevel)],
        is_allowed: impl Fn(Complex) -> bool,
    ) -> Option<Complex> {
        let places: Vec<Complex> = tried.iter().map(|(load, _)| self.centred(*load)).collect();
        let is_apart =
            |place: &Complex, gap: f64| places.iter().all(|known| (known - place).norm() >= gap);
        let is_open = |place: &Complex| {
            is_apart(place, LEAST_STEP) && place.norm() < 0.99 && is_allowed(self.load_of(*place))
        };
        let samples = |figure: fn(&DriveLevel) -> f64| -> Vec<Sample> {
            places
                .iter()
                .zip(tried)
                .map(|(place, (_, level))| (*place, figure(level)))
                .filter(|(_, value)| value.is_finite())
                .collect()
        };
        // Gains below these, in dB and as a fraction, are not worth a load.
        let mut goals =
            match (self.goal, (samples(|at| at.pout_dbm), 0.01), (samples(|at| at.pae), 0.001)) {
                (Goal::Power, power, _) => vec![power],
                (Goal::Pae, _, pae) => vec![pae],
                (Goal::Both, power, pae) => vec![power, pae],
            };
        // Wider rings stand in for the part of the first that is not allowed.
        if goals[0].0.len() <= FIRST_RING.1 {
            let rings = (1..=3).flat_map(|k| {
                ring(Complex::ZERO, FIRST_RING.0 * f64::from(k), FIRST_RING.1 * k as usize)
            });
            let first = [Complex::ZERO]
                .into_iter()
                .chain(rings)
                .find(|place| is_apart(place, NEAR) && is_open(place));
            return first.map(|place| self.load_of(place));
        }
        let turn = tried.len() % goals.len();
        goals.rotate_left(turn);
        goals
            .iter()
            .find_map(|(samples, worth)| improve(samples, *worth, &is_open))
            .map(|place| self.load_of(place))
    }
}

fn improve(samples: &[Sample], worth: f64, is_open: &impl Fn(&Complex) -> bool) -> Option<Complex> {
    let (centre, _) = best(samples)?;
    let fit =
        Quadratic::fit(samples, centre, NEAR, |distance| (0.3 + distance * distance).powi(-3))?;
    let near = |reach: f64| {
        samples
            .iter()
            .map(move |(place, _)| place - centre)
            .filter(move |way| way.norm() > 0.0 && way.norm() < reach)
    };
    // Each neighbour that has done worse shortens the step.
    let reach = LONGEST_STEP / (1.0 + near(LONGEST_STEP).count().saturating_sub(2) as f64 / 3.0);
    let mut candidates: Vec<Sample> = (1..=8)
        .flat_map(|k| ring(centre, reach * f64::from(k) / 8.0, 36))
        .map(|place| (place, fit.at(place)))
        .collect();
    candidates.retain(|(_, value)| *value > fit.at(centre) + worth);
    candidates.sort_by(|a, b| b.1.total_cmp(&a.1));
    // A top counts only once it has a lower neighbour on every side.
    let unseen = |place: &Complex| {
        near(1.2 * NEAR).all(|way| (way / (place - centre)).arg().abs() > TAU / 8.0)
    };
    candidates
        .into_iter()
        .map(|(place, _)| place)
        .chain(ring(centre, NEAR / 2.0, 12).filter(unseen))
        .find(is_open)
}
