//! i(t) = i∞ + Σ aₖ exp(−t/τₖ), with as many terms as the data bears out.

use super::significance::are_terms_significant;
use crate::least_squares::{Bounds, Pace, Quadratic, inverse_curvature, minimize_within};
use crate::statistics::{extent, largest, rms, spread};
use nalgebra::{DMatrix, DVector};

pub(super) const MOST_TERMS: usize = 4;
/// What a term must gain in −2 ln(likelihood), besides what the information criterion asks.
const EVIDENCE: f64 = 10.0;
/// A constant within this ratio of another may be only its echo.
const ECHO: f64 = 8.0;

#[derive(Debug, Clone, Copy)]
pub(super) struct Term {
    pub(super) tau: f64,
    pub(super) tau_stderr: f64,
    pub(super) amplitude: f64,
    pub(super) amplitude_stderr: f64,
}

pub(super) struct Decay {
    pub(super) settled: f64,
    /// By rising constant.
    pub(super) terms: Vec<Term>,
    /// The RMS of what neither the terms nor a bend explain.
    pub(super) noise: f64,
    /// Whether the current is a curved function of the sum of the terms.
    pub(super) is_bent: bool,
}

/// The unknowns are i∞, and then aₖ and ln τₖ for each term. If it `is_bent`, the last two are
/// the factors of the square and the cube of the terms' sum.
fn linearize(samples: &[(f64, f64)], values: &[f64], is_bent: bool) -> Quadratic {
    let size = values.len();
    let (plain, bend) = values.split_at(size - 2 * usize::from(is_bent));
    let rates: Vec<f64> = plain[1..].chunks(2).map(|term| (-term[1]).exp()).collect();
    let (mut sum, mut row) = (Quadratic::zero(size), [1.0; 2 * MOST_TERMS + 1]);
    for &(time, current) in samples {
        let mut moved = 0.0;
        for (k, rate) in rates.iter().enumerate() {
            let decay = if time * rate < 40.0 { (-time * rate).exp() } else { 0.0 };
            moved += values[1 + 2 * k] * decay;
            (row[1 + 2 * k], row[2 + 2 * k]) = (decay, values[1 + 2 * k] * decay * time * rate);
        }
        let mut miss = values[0] + moved - current;
        if let [square, cube] = bend {
            miss += (square + cube * moved) * moved * moved;
            row[1..size - 2]
                .iter_mut()
                .for_each(|slope| *slope *= 1.0 + (2.0 * square + 3.0 * cube * moved) * moved);
            (row[size - 2], row[size - 1]) = (moved * moved, moved * moved * moved);
        }
        sum.cost += miss * miss;
        for (k, column) in sum.curvature.as_mut_slice().chunks_exact_mut(size).enumerate() {
            sum.gradient[k] += miss * row[k];
            column[k..]
                .iter_mut()
                .zip(&row[k..])
                .for_each(|(entry, other)| *entry += row[k] * other);
        }
    }
    sum.curvature.fill_upper_triangle_with_lower_triangle();
    sum
}

/// Constants from the first instant to the last, this many to a decade.
fn candidates(samples: &[(f64, f64)], per_decade: f64) -> Vec<f64> {
    let (first, last) = (samples[0].0, samples[samples.len() - 1].0);
    let count = (((last / first).log10() * per_decade).ceil() as usize).clamp(1, 80);
    (0..=count).map(|k| first * (last / first).powf(k as f64 / count as f64)).collect()
}

/// The sum of squares at some values of the unknowns, and those values.
type Trial = (Quadratic, Vec<f64>);

fn refine(samples: &[(f64, f64)], start: &[f64], most: usize, is_bent: bool) -> Trial {
    let free = Bounds { lower: f64::NEG_INFINITY, upper: f64::INFINITY };
    let constant = Bounds {
        lower: (samples[0].0 / 3.0).ln(),
        upper: (30.0 * samples[samples.len() - 1].0).ln(),
    };
    let is_constant = |k: usize| k > 0 && k.is_multiple_of(2) && !(is_bent && k + 1 == start.len());
    let bounds: Vec<_> =
        (0..start.len()).map(|k| if is_constant(k) { constant } else { free }).collect();
    let pace = Pace { evaluations: most, tolerance: 1e-7, even_damping: 0.0 };
    let values =
        minimize_within(pace, start, &bounds, |values| linearize(samples, values, is_bent)).values;
    (linearize(samples, &values, is_bent), values)
}

/// The noise, RMS, from how each sample differs from its neighbours.
fn scatter(samples: &[(f64, f64)]) -> f64 {
    rms(samples.windows(3).map(|near| near[0].1 - 2.0 * near[1].1 + near[2].1)) / 6f64.sqrt()
}

/// Fits with no term, one, and so on, for as long as each does significantly better.
fn ever_longer(samples: &[(f64, f64)], few: &[(f64, f64)], most_terms: usize) -> Vec<Trial> {
    let count = samples.len() as f64;
    let mean = samples.iter().map(|(_, current)| current).sum::<f64>() / count;
    // Computed data has no noise, and its rounding is no trap.
    let floor = count * (1e-6 * largest(samples.iter().map(|(_, current)| current.abs()))).powi(2)
        + f64::MIN_POSITIVE;
    let mut fits = vec![(linearize(samples, &[mean], false), vec![mean])];
    while let Some((sum, values)) = fits.last().filter(|(_, values)| {
        values.len() < 2 * most_terms.min(MOST_TERMS) && count > 3.0 * (values.len() + 2) as f64
    }) {
        let with_more = |ratios: &[f64], steps: usize| {
            let start = |tau: &f64| {
                values
                    .iter()
                    .copied()
                    .chain(ratios.iter().flat_map(|ratio| [0.0, (tau * ratio).ln()]))
                    .collect::<Vec<_>>()
            };
            let tried = candidates(samples, 1.0)
                .iter()
                .map(|tau| refine(few, &start(tau), steps, false))
                .min_by(|a, b| a.0.cost.total_cmp(&b.0.cost))?;
            let longer = refine(samples, &tried.1, 100, false);
            let gain = count * ((sum.cost + floor) / (longer.0.cost + floor)).ln();
            (gain >= (EVIDENCE + 2.0 * count.ln()) * ratios.len() as f64).then_some(longer)
        };
        // Two terms of opposite signs may each be of no use alone.
        let is_unexplained = sum.cost > 4.0 * count * scatter(samples).powi(2) + floor;
        let has_room = values.len() + 3 <= 2 * most_terms.min(MOST_TERMS)
            && count > 3.0 * (values.len() + 4) as f64;
        match with_more(&[1.0], 6)
            .or_else(|| (is_unexplained && has_room).then(|| with_more(&[0.4, 2.0], 20))?)
        {
            Some(longer) => fits.push(longer),
            None => break,
        }
    }
    fits
}

impl Decay {
    /// `samples` are (time, current), by rising time above zero.
    pub(super) fn fit(samples: &[(f64, f64)], most_terms: usize) -> Self {
        let (count, few) =
            (samples.len() as f64, Vec::from_iter(spread(samples.len(), 100).map(|k| samples[k])));
        let mut fits = ever_longer(samples, &few, most_terms);
        // A single term may well be poorly known: that of a record which is too short.
        while let [_, .., shorter, last] = &fits[..]
            && shorter.0.cost < std::f64::consts::E * last.0.cost
            && Self::of(last, count)
                .terms
                .iter()
                .any(|term| term.amplitude.abs() <= 3.0 * term.amplitude_stderr)
        {
            fits.pop();
        }
        while let [_, .., last] = &fits[..]
            && !are_terms_significant(samples, &Self::of(last, count))
        {
            fits.pop();
        }
        let best = &fits[fits.len() - 1];
        // A current that is not linear in the traps' state shows each again at half its constant.
        // Further terms must do better than such a bend.
        let bent = |pair: &[Trial]| {
            let terms = Self::of(&pair[1], count).terms;
            terms.windows(2).find(|pair| pair[1].tau < ECHO * pair[0].tau)?;
            let rough = refine(&few, &[&pair[0].1[..], &[0.0; 2]].concat(), 300, true).1;
            let cost = refine(samples, &rough, 20, true).0.cost;
            let noise = (cost / (count - rough.len() as f64)).sqrt();
            (cost < pair[1].0.cost.min(10.0 * best.0.cost)).then(|| Self {
                is_bent: true,
                noise,
                ..Self::of(&pair[0], count)
            })
        };
        fits.windows(2).find_map(bent).unwrap_or_else(|| Self::of(best, count))
    }

    fn of((sum, values): &Trial, count: f64) -> Self {
        let variance = sum.cost / (count - values.len() as f64);
        let stderr =
            inverse_curvature(&sum.curvature).diagonal().map(|entry| (entry * variance).sqrt());
        let term = |k: usize| {
            let tau = values[k + 1].exp();
            Term {
                tau,
                tau_stderr: tau * stderr[k + 1],
                amplitude: values[k],
                amplitude_stderr: stderr[k],
            }
        };
        let mut terms: Vec<Term> = (1..values.len()).step_by(2).map(term).collect();
        terms.sort_by(|a, b| a.tau.total_cmp(&b.tau));
        Self { settled: values[0], terms, noise: variance.sqrt(), is_bent: false }
    }

    pub(super) fn at(&self, time: f64) -> f64 {
        self.settled
            + self.terms.iter().map(|term| term.amplitude * (-time / term.tau).exp()).sum::<f64>()
    }

    /// Amplitudes on a fixed grid of constants, whatever their number. A small penalty on their
    /// size smooths them over about half a decade.
    pub(super) fn spectrum(samples: &[(f64, f64)]) -> Vec<(f64, f64)> {
        let (taus, rows) = (
            candidates(samples, 5.0),
            spread(samples.len(), 300).map(|k| samples[k]).collect::<Vec<_>>(),
        );
        let entry = |row: usize, k: usize| {
            taus.get(k).map_or(1.0, |tau| (-(rows[row].0 / tau).min(40.0)).exp())
        };
        let basis = DMatrix::from_fn(rows.len(), taus.len() + 1, entry);
        let mut normal = basis.tr_mul(&basis);
        (0..taus.len()).for_each(|k| normal[(k, k)] += rows.len() as f64 * 1e-4);
        let right = basis
            .tr_mul(&DVector::from_iterator(rows.len(), rows.iter().map(|(_, current)| *current)));
        let amplitudes = normal.cholesky().map(|factors| factors.solve(&right));
        taus.iter()
            .enumerate()
            .map(|(k, tau)| (*tau, amplitudes.as_ref().map_or(f64::NAN, |all| all[k])))
            .collect()
    }
}

/// Says what a record's length and resolution leave open.
pub(super) fn doubts(number: usize, samples: &[(f64, f64)], decay: &Decay) -> Vec<String> {
    let (first, last) = (samples[0].0, samples[samples.len() - 1].0);
    let time = |seconds| rf::units::format(seconds, "s");
    let mut doubts = Vec::new();
    let swing =
        extent(samples.iter().map(|(_, current)| *current)).map_or(0.0, |(low, high)| high - low);
    if decay.noise > (3.0 * scatter(samples)).max(0.01 * swing) {
        doubts.push(format!(
            "poor fit: the constants miss record {number} by {:.0} % of its step, RMS",
            100.0 * decay.noise / swing
        ));
    }
    match (decay.terms.first(), decay.terms.last()) {
        (Some(fastest), Some(slowest)) => {
            if slowest.tau + slowest.tau_stderr > last / 2.0 {
                let (last, tau) = (time(last), time(slowest.tau));
                doubts.push(format!("record {number} is too short: it ends at {last}, and its slowest constant is about {tau}"));
            }
            if fastest.tau < first {
                let (first, tau) = (time(first), time(fastest.tau));
                doubts.push(format!("record {number} starts too late: at {first}, and its fastest constant is about {tau}"));
            }
        }
        _ => doubts.push(format!(
            "record {number} has no time constant: its current is steady within the noise"
        )),
    }
    doubts
}
