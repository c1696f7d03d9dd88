//! The test itself: the spread of curves against their scatter.
//!
//! It is a form of von Neumann's ratio. White noise of RMS σ has a standard deviation of σ, and
//! the differences between its neighbours give σ too. So spread / scatter is near 1 for noise of
//! any size on any offset, and large for a curve.

use super::Signal;
use std::ops::RangeInclusive;

/// With fewer steps between neighbours, noise often looks like a curve.
const FEWEST_STEPS: usize = 8;
/// A signal needs spread / scatter > LEAST_RATIO + CHANCE_RATIO / √steps. The second term covers
/// what noise reaches by chance in a short record.
const LEAST_RATIO: f64 = 1.5;
const CHANCE_RATIO: f64 = 10.0;
/// At most one value in so many is taken for a glitch, at either end of the range.
const VALUES_PER_GLITCH: usize = 12;
const MOST_GLITCHES: usize = 5;

/// How some curves of one quantity change, in the unit of that quantity.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Trend {
    /// The standard deviation of the values about their own curve's mean.
    pub(crate) spread: f64,
    /// The noise, RMS. The shape of a coarse curve can only add to it.
    pub(crate) scatter: f64,
    /// The number of steps between neighbours.
    pub(crate) steps: usize,
}

impl Trend {
    /// Each curve is in the order of its sweep. Values that are not finite are left out.
    pub(crate) fn of(curves: &[Vec<f64>]) -> Self {
        let curves: Vec<Vec<f64>> = curves
            .iter()
            .map(|curve| Vec::from_iter(curve.iter().copied().filter(|value| value.is_finite())))
            .filter(|curve| curve.len() > 1)
            .collect();
        if curves.is_empty() {
            return Self { spread: f64::NAN, scatter: f64::NAN, steps: 0 };
        }
        let [lightly_clipped, heavily_clipped] =
            ranges_without_glitches(curves.concat()).map(|range| Self::within(&curves, range));
        if lightly_clipped.signal() == Signal::Present { lightly_clipped } else { heavily_clipped }
    }

    /// With every value clipped to `range`.
    fn within(curves: &[Vec<f64>], range: RangeInclusive<f64>) -> Self {
        let (lowest, highest) = range.into_inner();
        let mut deviations = MeanSquare::default();
        let mut rises = MeanSquare::default();
        let mut falls = MeanSquare::default();
        let mut bends = MeanSquare::default();
        for curve in curves {
            // Counted from the first value, a constant curve is exactly zero.
            let first = curve[0].clamp(lowest, highest);
            let values: Vec<f64> =
                curve.iter().map(|value| value.clamp(lowest, highest) - first).collect();
            let mean = values.iter().sum::<f64>() / values.len() as f64;
            for value in &values {
                deviations.add(value - mean);
            }
            for pair in values.windows(2) {
                rises.add((pair[1] - pair[0]).max(0.0));
                falls.add((pair[1] - pair[0]).min(0.0));
            }
            for three in values.windows(3) {
                bends.add((three[0] - 2.0 * three[1] + three[2]) / 6f64.sqrt());
            }
        }
        // For noise, each of the three is σ. A monotonic curve, however coarse, adds nothing to
        // its steps the wrong way. A smooth curve that turns adds little to its bends.
        let mut scatter = rises.root().min(falls.root());
        if bends.count >= FEWEST_STEPS - 1 {
            scatter = scatter.min(bends.root());
        }
        let steps = rises.count;
        Self { spread: (deviations.sum / steps as f64).sqrt(), scatter, steps }
    }

    pub(crate) fn signal(&self) -> Signal {
        if self.steps < FEWEST_STEPS {
            return Signal::Uncertain;
        }
        let needed = LEAST_RATIO + CHANCE_RATIO / (self.steps as f64).sqrt();
        if self.spread > needed * self.scatter { Signal::Present } else { Signal::Absent }
    }
}

/// Two ranges to which to clip `values`, which must be finite and not empty. The first leaves out
/// one glitch, which must not pass for a signal. The second leaves out several, which must not hide one.
pub(crate) fn ranges_without_glitches(mut values: Vec<f64>) -> [RangeInclusive<f64>; 2] {
    values.sort_by(f64::total_cmp);
    [1, MOST_GLITCHES].map(|most| {
        let glitches = most.min(values.len() / VALUES_PER_GLITCH);
        values[glitches]..=values[values.len() - 1 - glitches]
    })
}

#[derive(Default)]
struct MeanSquare {
    sum: f64,
    count: usize,
}

impl MeanSquare {
    fn add(&mut self, value: f64) {
        self.sum += value * value;
        self.count += 1;
    }

    fn root(&self) -> f64 {
        (self.sum / self.count as f64).sqrt()
    }
}
