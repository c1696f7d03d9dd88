//! An analyzer gives no sign. Each coefficient is a slope of one of lower order, and is smooth, so
//! a whole curve takes the signs that agree best with both.

use super::levels::Candidates;
use super::{Coefficient, TERMS, ToneBias};
use crate::statistics::{largest, median};

/// By how much the other sign must do worse, in squared standard errors.
const DECISIVE: f64 = 9.0;
/// A coefficient below this share of its peak is near enough to zero to need no sign.
const SLIGHT: f64 = 0.03;
const SAME_VOLTS: f64 = 1e-4;

/// The biases, in runs that differ only in the voltage of `swept`, by which they rise.
pub(super) fn curves(
    biases: &[ToneBias],
    swept: usize,
    is_wanted: impl Fn(usize) -> bool,
) -> Vec<Vec<usize>> {
    let volts =
        |row: usize, terminal: usize| (biases[row].volts[terminal] / SAME_VOLTS).round() as i64;
    let mut rows: Vec<usize> = (0..biases.len()).filter(|row| is_wanted(*row)).collect();
    rows.sort_by_key(|row| (volts(*row, 1 - swept), volts(*row, swept)));
    rows.chunk_by(|a, b| volts(*a, 1 - swept) == volts(*b, 1 - swept)).map(Vec::from).collect()
}

/// At each bias, what the slope of the lower order says of `term`, and its standard error.
fn slopes(
    term: usize,
    swept: usize,
    biases: &[ToneBias],
    found: &[[Coefficient; 9]],
) -> Vec<Option<(f64, f64)>> {
    let ((m, n), mut slopes) = (TERMS[term].1, vec![None; biases.len()]);
    let (order, below) = if swept == 0 { (m, (m - 1, n)) } else { (n, (m, n - 1)) };
    let Some(lower) = TERMS.iter().position(|(_, own, _)| *own == below) else { return slopes };
    for mut curve in curves(biases, swept, |row| found[row][lower].is_decided) {
        let at = |row: &usize| biases[*row].volts[swept];
        curve.dedup_by(|a, b| (at(a) - at(b)).abs() < SAME_VOLTS);
        for (place, row) in curve.iter().enumerate().filter(|_| curve.len() > 1) {
            // The slope of the parabola through three neighbours, or of the line through two.
            let near = &curve[place.saturating_sub(1).min(curve.len().saturating_sub(3))..]
                [..curve.len().min(3)];
            let weighted = near.iter().map(|own| {
                let others: Vec<f64> = near.iter().filter(|other| *other != own).map(at).collect();
                let rise = if let [a, b] = others[..] { 2.0 * at(row) - a - b } else { 1.0 };
                (
                    rise / others.iter().map(|other| at(own) - other).product::<f64>()
                        / f64::from(order),
                    found[*own][lower],
                )
            });
            let (slope, variance) = weighted.fold((0.0, 0.0), |(sum, variance), (weight, own)| {
                (sum + weight * own.likeliest, variance + (weight * own.stderr).powi(2))
            });
            slopes[*row] = Some((slope, f64::sqrt(variance)));
        }
    }
    slopes
}

pub(super) fn choose(
    term: usize,
    biases: &[ToneBias],
    candidates: &[Option<Candidates>],
    found: &[[Coefficient; 9]],
) -> Vec<Coefficient> {
    let size = |own: &Candidates| own.values[0].abs().max(own.values[1].abs());
    let peak = largest(candidates.iter().flatten().filter(|own| !own.is_bound).map(size));
    let evidence = [0, 1].map(|swept| slopes(term, swept, biases, found));
    let mut chosen = vec![Coefficient::UNKNOWN; biases.len()];
    for curve in curves(biases, 0, |row| candidates[row].is_some()) {
        let own: Vec<Candidates> = curve.iter().filter_map(|row| candidates[*row]).collect();
        let vgs: Vec<f64> = curve.iter().map(|row| biases[*row].volts[0]).collect();
        // The first orders are positive in any amplifier.
        let margins = if term < 2 {
            vec![f64::INFINITY; curve.len()]
        } else {
            margins(&vgs, &own, |k| evidence.iter().filter_map(|all| all[curve[k]]).collect())
        };
        for ((row, own), margin) in curve.iter().zip(own).zip(margins) {
            let (gap, is_sure) =
                (own.values[0] - own.values[1], margin.abs() >= DECISIVE && !own.is_bound);
            // A value that its own error cannot tell from zero needs no sign either.
            let is_slight =
                gap <= 2.0 * SLIGHT * peak || (!own.is_bound && gap <= 4.0 * own.stderr);
            let likeliest = if own.is_bound {
                own.values[0] - gap / 2.0
            } else {
                own.values[usize::from(margin < 0.0)]
            };
            chosen[*row] = Coefficient {
                likeliest,
                stderr: if is_sure { own.stderr } else { own.stderr.hypot(gap / 2.0) },
                is_decided: is_sure || (is_slight && (own.is_bound || margin != 0.0)),
                bound: own.is_bound.then(|| size(&own)),
            };
        }
    }
    chosen
}

/// For each point of a curve: how much worse the best signs with its second value do than the best with its first.
fn margins(
    vgs: &[f64],
    own: &[Candidates],
    evidence: impl Fn(usize) -> Vec<(f64, f64)>,
) -> Vec<f64> {
    let count = own.len();
    let noise = |k: usize| {
        if own[k].is_bound { own[k].values[0] - own[k].values[1] } else { own[k].stderr }
    };
    // How far a value lies from the line through its neighbours.
    let kink = |k: usize, [a, b, c]: [f64; 3]| {
        b - a - (c - a) * ((vgs[k] - vgs[k - 1]) / (vgs[k + 1] - vgs[k - 1])).max(0.0)
    };
    // With the best signs, since sizes alone have a corner at each null.
    let least_kink = |k: usize| {
        (0..8)
            .map(|signs: usize| {
                kink(k, [0, 1, 2].map(|l| own[k - 1 + l].values[signs >> l & 1])).abs()
            })
            .fold(f64::MAX, f64::min)
    };
    let kinks: Vec<f64> = (1..count.max(1) - 1).map(least_kink).collect();
    let usual = |k: usize| {
        median(
            kinks[k.saturating_sub(3).min(kinks.len())..(k + 2).min(kinks.len())].iter().copied(),
        )
        .max(0.0)
    };
    let misfits: Vec<[f64; 2]> = (0..count)
        .map(|k| {
            // A slope from a grid is off by part of the kink, and traps move it too.
            let slack =
                (0.1 * (own[k].values[0] - own[k].values[1])).hypot(1.3 * usual(k)).hypot(noise(k));
            own[k].values.map(|value| {
                evidence(k)
                    .iter()
                    .map(|(slope, stderr)| {
                        (value - slope).powi(2) / (stderr.powi(2) + slack.powi(2))
                    })
                    .sum()
            })
        })
        .collect();
    if (0..count).all(|k| evidence(k).is_empty()) {
        return vec![0.0; count];
    }
    // Evidence that fits neither sign counts for less.
    let doubt = (misfits.iter().map(|[a, b]| a.min(*b)).sum::<f64>() / count as f64).max(1.0);
    // A state is the choice at a point, in its low bit, and at the one before.
    let step = |k: usize, from: usize, choice: usize| {
        let values =
            || [own[k - 2].values[from >> 1], own[k - 1].values[from & 1], own[k].values[choice]];
        let rough = (k >= 2).then(|| {
            kink(k - 1, values()).powi(2)
                / (1.5 * noise(k - 1).powi(2) + (2.0 * usual(k - 1)).powi(2) + f64::MIN_POSITIVE)
        });
        misfits[k][choice] / doubt + rough.unwrap_or(0.0).min(100.0)
    };
    let (mut up_to, mut onward) = (vec![[0.0; 4]; count + 1], vec![[0.0; 4]; count + 1]);
    for k in 0..count {
        up_to[k + 1] = std::array::from_fn(|to| {
            [to >> 1, 2 + (to >> 1)]
                .map(|from| up_to[k][from] + step(k, from, to & 1))
                .into_iter()
                .fold(f64::MAX, f64::min)
        });
    }
    for k in (0..count).rev() {
        onward[k] = std::array::from_fn(|from| {
            [0, 1]
                .map(|choice| step(k, from, choice) + onward[k + 1][2 * (from & 1) + choice])
                .into_iter()
                .fold(f64::MAX, f64::min)
        });
    }
    let best = |k: usize, choice: usize| {
        [choice, 2 + choice]
            .map(|state| up_to[k + 1][state] + onward[k + 1][state])
            .into_iter()
            .fold(f64::MAX, f64::min)
    };
    (0..count).map(|k| best(k, 1) - best(k, 0)).collect()
}
