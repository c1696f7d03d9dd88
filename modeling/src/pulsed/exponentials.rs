//! i(t) = i∞ + Σ aₖ exp(−t/τₖ), with as many terms as the data bears out.

use crate::least_squares::{Bounds, Quadratic, inverse_curvature, minimize_within};
use crate::statistics::spread;
use nalgebra::{DMatrix, DVector};

pub(super) const MOST_TERMS: usize = 4;
/// What a term must gain in −2 ln(likelihood), besides what the information criterion asks.
const EVIDENCE: f64 = 10.0;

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
    /// The RMS of what is left.
    pub(super) noise: f64,
}

/// The unknowns are i∞, and then aₖ and ln τₖ for each term.
fn linearize(samples: &[(f64, f64)], values: &[f64]) -> Quadratic {
    let size = values.len();
    let rates: Vec<f64> = values[1..].chunks(2).map(|term| (-term[1]).exp()).collect();
    let (mut sum, mut row) = (Quadratic::zero(size), [1.0; 2 * MOST_TERMS + 1]);
    for &(time, current) in samples {
        let mut miss = values[0] - current;
        for (k, rate) in rates.iter().enumerate() {
            let decay = if time * rate < 40.0 { (-time * rate).exp() } else { 0.0 };
            miss += values[1 + 2 * k] * decay;
            (row[1 + 2 * k], row[2 + 2 * k]) = (decay, values[1 + 2 * k] * decay * time * rate);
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

impl Decay {
    /// `samples` are (time, current), by rising time above zero.
    pub(super) fn fit(samples: &[(f64, f64)], most_terms: usize) -> Self {
        let (count, first, last) =
            (samples.len() as f64, samples[0].0, samples[samples.len() - 1].0);
        let free = Bounds { lower: f64::NEG_INFINITY, upper: f64::INFINITY };
        let constant = Bounds { lower: (first / 3.0).ln(), upper: (30.0 * last).ln() };
        let refine = |samples: &[(f64, f64)], start: &[f64], most: usize| {
            let bounds: Vec<_> = (0..start.len())
                .map(|k| if k > 0 && k % 2 == 0 { constant } else { free })
                .collect();
            let values =
                minimize_within(most, start, &bounds, 1e-7, |values| linearize(samples, values))
                    .values;
            (linearize(samples, &values), values)
        };
        let few: Vec<_> = spread(samples.len(), 100).map(|k| samples[k]).collect();
        let mean = samples.iter().map(|(_, current)| current).sum::<f64>() / count;
        // Computed data has no noise, and its rounding is no trap.
        let floor = count
            * (1e-6 * samples.iter().map(|(_, current)| current.abs()).fold(0.0, f64::max)).powi(2)
            + f64::MIN_POSITIVE;
        let mut best = (linearize(samples, &[mean]), vec![mean]);
        while best.1.len() < 2 * most_terms.min(MOST_TERMS)
            && count > 3.0 * (best.1.len() + 2) as f64
        {
            let with_one_more =
                |tau: &f64| refine(&few, &[&best.1[..], &[0.0, tau.ln()]].concat(), 6);
            let tried = candidates(samples, 1.0)
                .iter()
                .map(with_one_more)
                .min_by(|a, b| a.0.cost.total_cmp(&b.0.cost));
            let Some((_, start)) = tried else { break };
            let longer = refine(samples, &start, 100);
            let gain = count * ((best.0.cost + floor) / (longer.0.cost + floor)).ln();
            let is_real = |decay: Self| {
                decay.terms.iter().all(|term| term.amplitude.abs() > 3.0 * term.amplitude_stderr)
            };
            // A single term may well be poorly known: that of a record which is too short.
            if gain.is_nan()
                || gain < EVIDENCE + 2.0 * count.ln()
                || (best.1.len() > 1 && gain < count && !is_real(Self::of(&longer, count)))
            {
                break;
            }
            best = longer;
        }
        Self::of(&best, count)
    }

    fn of((sum, values): &(Quadratic, Vec<f64>), count: f64) -> Self {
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
        Self { settled: values[0], terms, noise: variance.sqrt() }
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
