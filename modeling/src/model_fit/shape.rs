//! The outline of a family of I/V curves, read off scattered points. Every fit starts from it.

use super::{FitError, IvPoint};
use crate::statistics::{extent, largest, median};
use rf::units::format;

/// Voltages closer than this are the same. Measured ones, and measured zeros, are never exact.
pub(crate) const SAME_VOLTAGE: f64 = 0.005;

pub(crate) struct Shape {
    /// The largest current at each of a few gate voltages, by rising voltage.
    envelope: Vec<(f64, f64)>,
    pub(crate) peak: f64,
    /// The scatter of the current in pinch-off, RMS; zero if the data does not show it.
    pub(crate) noise: f64,
    pub(crate) vgs: (f64, f64),
    pub(crate) vds_max: f64,
    /// Where the steep part of the envelope points to zero current.
    pub(crate) threshold: f64,
    /// The drain voltage at which the open channel carries three quarters of its current, if the
    /// data shows it.
    pub(crate) knee: Option<f64>,
    /// The lowest drain voltage above zero.
    vds_min: f64,
}

/// How many different voltages there are.
pub(crate) fn levels(voltages: impl Iterator<Item = f64>) -> usize {
    let mut sorted: Vec<f64> = voltages.collect();
    sorted.sort_by(f64::total_cmp);
    sorted.dedup_by(|next, kept| *next - *kept <= SAME_VOLTAGE);
    sorted.len()
}

/// From the second differences along a curve, which a leak hardly has.
fn scatter(curve: &[IvPoint]) -> f64 {
    /// The median size of a second difference of normal noise, over its RMS.
    const MEDIAN_BEND: f64 = 1.65;
    let mut curve = curve.to_vec();
    curve.sort_by(|a, b| a.vds.total_cmp(&b.vds));
    let bends = curve.windows(3).map(|three| (three[0].id - 2.0 * three[1].id + three[2].id).abs());
    (median(bends) / MEDIAN_BEND).max(0.0)
}

impl Shape {
    /// From points that have a current, and a drain voltage above zero.
    pub(crate) fn of(points: &[IvPoint]) -> Result<Self, FitError> {
        const BINS: f64 = 40.0;
        let gates = levels(points.iter().map(|point| point.vgs));
        let (Some(vgs), Some((vds_min, vds_max)), 3..) = (
            extent(points.iter().map(|point| point.vgs)),
            extent(points.iter().map(|point| point.vds)),
            gates,
        ) else {
            return Err(FitError::TooFew(format!(
                "a fit needs 3 gate voltages, and the data has {gates}"
            )));
        };
        let peak = largest(points.iter().map(|point| point.id));
        let mut currents: Vec<f64> = points.iter().map(|point| point.id).collect();
        currents.sort_by(f64::total_cmp);
        // Not the very lowest, which may be a glitch.
        let backward = -currents[currents.len() / 30];
        if peak <= 0.0 || peak < 3.0 * backward {
            let (least, most) = (format(-backward, "A"), format(peak, "A"));
            return Err(FitError::Implausible(format!(
                "the drain current runs from {least} to {most}: it is only noise, or its sign is reversed"
            )));
        }
        let mut sorted = points.to_vec();
        sorted.sort_by(|a, b| a.vgs.total_cmp(&b.vgs));
        let bin = |point: &IvPoint| ((point.vgs - vgs.0) / (vgs.1 - vgs.0) * BINS).round();
        let mut shape = Self {
            envelope: Vec::new(),
            peak,
            noise: 0.0,
            vgs,
            vds_max,
            threshold: 0.0,
            knee: None,
            vds_min,
        };
        for curve in sorted.chunk_by(|a, b| bin(a) == bin(b)) {
            let mut ranked = curve.to_vec();
            ranked.sort_by(|a, b| b.id.total_cmp(&a.id));
            let is_spike = ranked.len() >= 5 && ranked[0].id - ranked[1].id > 0.3 * peak;
            let top = ranked[usize::from(is_spike)];
            if shape.envelope.is_empty() && top.id < 0.01 * peak {
                shape.noise = scatter(curve);
            }
            shape.envelope.push((top.vgs, top.id));
            if top.id >= 0.5 * peak {
                let is_below =
                    |point: &&IvPoint| point.id < 0.75 * top.id && point.vds < 0.5 * top.vds;
                let last = curve.iter().filter(is_below).max_by(|a, b| a.vds.total_cmp(&b.vds));
                let estimate = |point: &IvPoint| point.vds / (point.id / top.id).max(0.05).atanh();
                shape.knee = last.map(estimate).or(shape.knee);
            }
        }
        let summit = shape.summit();
        if shape.envelope[0].1 > 0.9 * summit {
            return Err(FitError::Implausible(
                "the drain current does not rise with the gate voltage: are gate and drain swapped?".into(),
            ));
        }
        let (low, middle) = (shape.vgs_at(0.15), shape.vgs_at(0.5));
        let floor = shape.envelope[0].1.max(0.0);
        let slope = 0.35 * (summit - floor) / (middle - low);
        shape.threshold = middle - (summit + floor) / 2.0 / slope;
        Ok(shape)
    }

    /// The peak, without any spike.
    fn summit(&self) -> f64 {
        largest(self.envelope.iter().map(|(_, id)| *id))
    }

    /// Where the envelope has made this share of its rise.
    pub(crate) fn vgs_at(&self, share: f64) -> f64 {
        let floor = self.envelope[0].1.max(0.0);
        let wanted = floor + share * (self.summit() - floor);
        let crossing = self.envelope.windows(2).find(|pair| pair[1].1 >= wanted);
        crossing.map_or(self.vgs.1, |pair| {
            let ((from, low), (to, high)) = (pair[0], pair[1]);
            from + (to - from) * (wanted - low) / (high - low)
        })
    }

    /// The largest current at the gate voltage of the data that is nearest to `vgs`.
    pub(super) fn current_at(&self, vgs: f64) -> f64 {
        let distance = |point: &&(f64, f64)| (point.0 - vgs).abs();
        let nearest = self.envelope.iter().min_by(|a, b| distance(a).total_cmp(&distance(b)));
        nearest.map_or(f64::NAN, |(_, id)| *id)
    }

    /// The gate voltage from the threshold to the largest current.
    pub(crate) fn span(&self) -> f64 {
        self.vgs_at(0.98) - self.threshold
    }

    /// The knee, or for lack of one a voltage safely below the data.
    pub(crate) fn knee_or_guess(&self) -> f64 {
        self.knee.unwrap_or(self.vds_min / 2.5)
    }

    /// Whether the largest current is at the end of the data, and still rising there.
    pub(super) fn ends_steeply(&self) -> bool {
        let slope = |from: f64, to: f64| (to - from) / (self.vgs_at(to) - self.vgs_at(from));
        let last = (1.0 - 0.85) / (self.vgs.1 - self.vgs_at(0.85));
        last > 0.7 * slope(0.2, 0.6)
    }

    pub(crate) fn reaches_pinch_off(&self) -> bool {
        self.envelope[0].1 < 0.1 * self.peak
    }
}
