//! Loads on the Smith chart: patterns, their order, stability and the load-pull ratio. Reflections are in 50 Ω.

use crate::circuit::reflection_of;
use crate::small_signal::Z0;
use rf::{Complex, Matrix2};
use std::f64::consts::{PI, TAU};

/// The impedance of a reflection.
pub fn impedance_of(reflection: Complex) -> Complex {
    Z0 * (1.0 + reflection) / (1.0 - reflection)
}

/// `centre`, and a ring of each radius round it. The outermost has `count` loads, and the others as many as keep their spacing.
pub fn rings(centre: Complex, radii: &[f64], count: usize) -> Vec<Complex> {
    let outermost = radii.iter().copied().fold(0.0, f64::max);
    let ring = |radius: &f64| {
        let (own, radius) = ((count as f64 * radius / outermost).round().max(3.0), *radius);
        (0..own as usize).map(move |k| centre + Complex::from_polar(radius, TAU * k as f64 / own))
    };
    [centre].into_iter().chain(radii.iter().flat_map(ring)).collect()
}

/// `count` loads, evenly over a disc, as a sunflower has its seeds.
pub fn disc(centre: Complex, radius: f64, count: usize) -> Vec<Complex> {
    let golden_angle = PI * (3.0 - 5f64.sqrt());
    let seed = |k: usize| {
        Complex::from_polar(
            radius * ((k as f64 + 0.5) / count as f64).sqrt(),
            golden_angle * k as f64,
        )
    };
    (0..count).map(|k| centre + seed(k)).collect()
}

/// An order of `places` in which the way from `start` through all is short: each time to the
/// nearest, and then with every detour undone that reversing a stretch can undo.
pub fn in_short_order<T>(start: &T, places: &[T], distance: impl Fn(&T, &T) -> f64) -> Vec<usize> {
    const MOST_PASSES: usize = 20;
    let mut order: Vec<usize> = (0..places.len()).collect();
    let before = |order: &[usize], k: usize| k.checked_sub(1).map_or(start, |k| &places[order[k]]);
    for k in 0..order.len() {
        let way = |other: &usize| distance(before(&order, k), &places[order[*other]]);
        let nearest = (k..order.len()).min_by(|a, b| way(a).total_cmp(&way(b))).unwrap_or(k);
        order.swap(k, nearest);
    }
    for _ in 0..MOST_PASSES {
        let mut has_gained = false;
        for (first, last) in (0..places.len())
            .flat_map(|first| (first + 1..places.len()).map(move |last| (first, last)))
        {
            let ends = |near: usize, far: usize| {
                distance(before(&order, first), &places[order[near]])
                    + order
                        .get(last + 1)
                        .map_or(0.0, |next| distance(&places[order[far]], &places[*next]))
            };
            if ends(last, first) < ends(first, last) - 1e-9 {
                order[first..=last].reverse();
                has_gained = true;
            }
        }
        if !has_gained {
            break;
        }
    }
    order
}

/// Whether, between these terminations, the input of a two-port takes power, and its output's echo dies away.
pub fn is_stable(s: Matrix2, source: Complex, load: Complex) -> bool {
    s.input_reflection(load).norm() < 1.0
        && (s.flipped().input_reflection(source) * load).norm() < 1.0
}

/// The standing-wave ratio of one load against another.
pub fn load_pull_ratio(load: Complex, reference: Complex) -> f64 {
    let (own, other) = (impedance_of(load), impedance_of(reference));
    let size = ((own - other) / (own + other.conj())).norm();
    (1.0 + size) / (1.0 - size)
}

/// The load at that ratio from `reference`, in the direction `angle`.
pub fn at_ratio(reference: Complex, ratio: f64, angle: f64) -> Complex {
    let (ohms, relative) =
        (impedance_of(reference), Complex::from_polar((ratio - 1.0) / (ratio + 1.0), angle));
    reflection_of((ohms + relative * ohms.conj()) / (1.0 - relative))
}
