//! Whether a point that was measured twice shows the same device on the same bench.

use crate::error::{Error, Result};
use crate::plan::Gate;
use crate::profiles::device::Device;
use crate::safety::Gatekeeper;
use crate::storage::{Flag, Header, Point};
use rf::units::format;

/// How the note begins that a run keeps when it goes on despite a change.
pub const ACCEPTED: &str = "resumed, although";

/// Of the current itself; below that, of the device's limit.
const CURRENT_SHARE: f64 = 0.05;
const LIMIT_SHARE: f64 = 0.005;
/// In volts, where the gate is set for a drain current.
const VGS_CHANGE: f64 = 0.03;
/// The RMS change of an S-parameter, relative to its size where that is above 1.
const S_CHANGE: f64 = 0.03;
/// In dB, at the end of a power sweep.
const GAIN_CHANGE: f64 = 0.2;

/// The point that says most about the device: the one with the highest drain current, or if
/// all are cold, the last.
pub fn best_reference(points: impl IntoIterator<Item = Point>) -> Option<Point> {
    let current = |point: &Point| {
        let driven = point.powers.last().map_or(0.0, |step| step.id);
        point.reading.filter(|_| point.bias.vds > 0.0).map_or(0.0, |reading| reading.id.max(driven))
    };
    points
        .into_iter()
        .filter(|point| point.reading.is_some() && !point.flags.contains(&Flag::Oscillation))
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
    if matches!(before.bias.gate, Gate::DrainCurrent(_)) && (new.vgs - old.vgs).abs() > VGS_CHANGE {
        return Some(format!("vgs was {}, and is {}", format(old.vgs, "V"), format(new.vgs, "V")));
    }
    let mut gains = before.powers.iter().zip(&after.powers).filter_map(|(old, new)| {
        Some(new.pout_dbm? - new.pavs_dbm - (old.pout_dbm? - old.pavs_dbm))
    });
    if let Some(change) = gains.next_back().filter(|change| change.abs() > GAIN_CHANGE) {
        return Some(format!("the gain has changed by {change:.2} dB"));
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

/// Refuses a sweep that the stored points cannot share a file with. Returns the lesser changes.
pub fn of_setup(header: &Header, keeper: &Gatekeeper) -> Result<Vec<String>> {
    let mut notes = Vec::new();
    if let Some(grid) = &keeper.grid {
        let same = |(old, new): (&f64, &f64)| (old - new).abs() <= 1.0;
        if grid.frequencies.len() != header.frequencies.len()
            || !header.frequencies.iter().zip(&grid.frequencies).all(same)
        {
            return Err(Error::failure("the VNA now sweeps other frequencies than the run has"));
        }
        match (&header.calibration, &grid.calibration) {
            (Some(old), Some(new)) if old != new => {
                notes.push(format!("the calibration is now {new}"))
            }
            (Some(_), None) | (None, Some(_)) => {
                return Err(Error::failure(
                    "the run cannot mix calibrated and uncalibrated points",
                ));
            }
            _ => {}
        }
    }
    let changed = keeper
        .identities
        .iter()
        .filter(|(role, identity)| header.instruments.get(*role) != Some(identity));
    notes.extend(changed.map(|(role, identity)| format!("the {role} is now {identity}")));
    Ok(notes)
}
