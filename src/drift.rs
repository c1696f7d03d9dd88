//! Whether a point that was measured twice shows the same device on the same bench.

use crate::profiles::device::Device;
use crate::storage::Point;
use rf::units::format;

/// How the note begins that a run keeps when it goes on despite a change.
pub const ACCEPTED: &str = "resumed, although";

/// Of the current itself; below that, of the device's limit.
const CURRENT_SHARE: f64 = 0.05;
const LIMIT_SHARE: f64 = 0.005;
/// The RMS change of an S-parameter, relative to its size where that is above 1.
const S_CHANGE: f64 = 0.03;

/// The point that says most about the device: the one with the highest drain current, or if
/// all are cold, the last.
pub fn best_reference(points: &[Point]) -> Option<&Point> {
    let current = |point: &Point| {
        point.reading.filter(|_| point.bias.vds > 0.0).map_or(0.0, |reading| reading.id.max(0.0))
    };
    points
        .iter()
        .filter(|point| point.reading.is_some())
        .max_by(|a, b| current(a).total_cmp(&current(b)))
}

/// What has changed by more than noise and warming up explain, if anything.
pub fn between(before: &Point, after: &Point, device: &Device) -> Option<String> {
    let Some((old, new)) = before.reading.zip(after.reading) else {
        return Some("it now runs into a limit".into());
    };
    for (name, old, new, limit) in
        [("id", old.id, new.id, device.id_max), ("ig", old.ig, new.ig, device.ig_max)]
    {
        if (new - old).abs() > CURRENT_SHARE * old.abs() + LIMIT_SHARE * limit {
            return Some(format!("{name} was {}, and is {}", format(old, "A"), format(new, "A")));
        }
    }
    ["S11", "S12", "S21", "S22"].into_iter().enumerate().find_map(|(k, name)| {
        let pairs =
            before.s.iter().zip(&after.s).map(|(old, new)| (old.entries()[k], new.entries()[k]));
        let squares: Vec<f64> = pairs
            .map(|(old, new)| (new - old).norm_sqr() / old.norm_sqr().max(1.0))
            .filter(|x| x.is_finite())
            .collect();
        let change = (squares.iter().sum::<f64>() / squares.len() as f64).sqrt();
        (change > S_CHANGE).then(|| format!("{name} has changed by {change:.2}, RMS"))
    })
}
