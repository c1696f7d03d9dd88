//! What speaks against comparing these sweeps.

use super::{At, DriveLevel, LoadSweep};
use crate::statistics::extent;

/// In dB: the fall of gain over a sweep's first step, a step round the compression, and the spread of single drives.
const LINEAR: f64 = 0.25;
const LONGEST_STEP: f64 = 2.1;
const SAME_DRIVE: f64 = 0.5;

pub(super) fn of(sweeps: &[LoadSweep], at: Option<At>) -> Vec<String> {
    let count = |has: &dyn Fn(&[DriveLevel]) -> bool, what: &str| {
        let count = sweeps.iter().filter(|sweep| has(&sweep.levels)).count();
        (count > 0).then(|| format!("at {count} of {} loads {what}", sweeps.len()))
    };
    let levels = || sweeps.iter().flat_map(|sweep| &sweep.levels);
    let mut doubts = Vec::new();
    if levels().any(|level| level.pin_dbm.is_finite()) {
        let lacks_input = |levels: &[DriveLevel]| levels.iter().any(|own| own.pin_dbm.is_nan());
        doubts.extend(count(
            &lacks_input,
            "the input takes no power at some drive: it may be unstable, or its calibration wrong",
        ));
    }
    match at {
        Some(at @ At::Compression(_)) => {
            let starts_high = |levels: &[DriveLevel]| matches!(levels, [first, second, ..] if first.gain_db - second.gain_db > LINEAR);
            let is_coarse = |levels: &[DriveLevel]| {
                let drive = at.of(levels).map_or(f64::NAN, |level| level.drive());
                levels.windows(2).map(|pair| pair[0].drive()..=pair[1].drive()).any(|step| step.contains(&drive) && step.end() - step.start() > LONGEST_STEP)
            };
            doubts.extend(count(&starts_high, "the gain falls from the first drive on, so the true compression is deeper"));
            doubts.extend(count(&is_coarse, "the compression is interpolated over a step of more than 2 dB"));
        }
        Some(_) => {}
        None => doubts.extend(
            extent(levels().map(DriveLevel::drive).filter(|dbm| dbm.is_finite()))
                .filter(|(least, most)| most - least > SAME_DRIVE)
                .map(|(least, most)| format!("each load has one drive, from {least:.1} to {most:.1} dBm: they compare only if that was meant")),
        ),
    }
    doubts
}

/// Of the sweeps that do not pass `at`.
pub(super) fn why_missed(sweeps: &[LoadSweep], at: At) -> String {
    let missed = sweeps.iter().filter(|sweep| at.of(&sweep.levels).is_none());
    let (above, below): (Vec<_>, Vec<_>) =
        missed.partition(|sweep| at.is_passed_by(&sweep.levels[0]));
    let parts = [(above.len(), "starting above it"), (below.len(), "ending below it")];
    Vec::from_iter(
        parts.iter().filter(|(count, _)| *count > 0).map(|(count, how)| format!("{count} {how}")),
    )
    .join(", ")
}
