//! The test for a signal in a family of I/V curves.

use super::{Signal, Trend};
use crate::dc_iv::DcPoint;
use crate::model_fit::shape::SAME_VOLTAGE;
use crate::statistics::largest;

pub(crate) const NO_CURRENT: &str =
    "the drain current is only noise: check the contacts, the gate voltages and the current's sign";

/// A family with fewer points is also judged by what a FET's current cannot do.
const FEW_POINTS: usize = 30;
/// A level must be this many times the noise to count.
const CLEAR_RATIO: f64 = 5.0;

/// What the drain current of a family shows.
pub(crate) struct CurrentSignal {
    /// Whether the current follows either voltage.
    pub(crate) any: Signal,
    /// Whether it follows the gate. A mere leak follows only the drain.
    pub(crate) by_gate: Signal,
    /// The noise in amperes, RMS; NaN if the points are too few to show it.
    pub(crate) noise: f64,
}

impl CurrentSignal {
    pub(crate) fn of(points: &[DcPoint]) -> Self {
        let points: Vec<DcPoint> = points
            .iter()
            .filter(|point| (point.vgs + point.vds + point.id).is_finite())
            .copied()
            .collect();
        let transfer = curves(&points, |point| point.vgs, |point| point.vds);
        let output = curves(&points, |point| point.vds, |point| point.vgs);
        // Where the voltages are on no grid, only a few points happen to share a curve.
        let [by_gate, by_drain] = [&transfer, &output].map(|curves| {
            Some(Trend::of(curves)).filter(|trend| {
                2 * trend.steps >= points.len() && trend.signal() != Signal::Uncertain
            })
        });
        let trends = || by_gate.iter().chain(&by_drain);
        let noise = trends().map(|trend| trend.scatter).fold(f64::NAN, f64::min);
        // A few flat curves show their signal only by lying apart.
        let overall = Trend::of(&[points.iter().map(|point| point.id).collect()]);
        let any = if points.len() < FEW_POINTS && is_unlike_a_fet(&points, &transfer) {
            Signal::Absent
        } else if noise.is_nan() {
            Signal::Uncertain
        } else if trends().any(|trend| trend.signal() == Signal::Present)
            || overall.spread > CLEAR_RATIO * noise
        {
            Signal::Present
        } else {
            Signal::Absent
        };
        Self { any, by_gate: by_gate.map_or(Signal::Uncertain, |trend| trend.signal()), noise }
    }
}

/// The currents by rising `swept` voltage, at each `held` one.
fn curves(
    points: &[DcPoint],
    swept: fn(&DcPoint) -> f64,
    held: fn(&DcPoint) -> f64,
) -> Vec<Vec<f64>> {
    let mut sorted = points.to_vec();
    sorted.sort_by(|a, b| held(a).total_cmp(&held(b)));
    sorted
        .chunk_by_mut(|a, b| held(b) - held(a) <= SAME_VOLTAGE)
        .map(|curve| {
            curve.sort_by(|a, b| swept(a).total_cmp(&swept(b)));
            curve.iter().map(|point| point.id).collect()
        })
        .collect()
}

/// A FET's current does not fall as its gate opens, flow backward, or flow without a drain
/// voltage. So whatever does is noise or offset, and the peak must stand clear of it.
fn is_unlike_a_fet(points: &[DcPoint], transfer: &[Vec<f64>]) -> bool {
    let falls = transfer.iter().flat_map(|curve| curve.windows(2)).map(|pair| pair[0] - pair[1]);
    let strays = points.iter().map(|point| if point.vds > 0.0 { -point.id } else { point.id });
    largest(points.iter().map(|point| point.id)) <= CLEAR_RATIO * largest(falls.chain(strays))
}
