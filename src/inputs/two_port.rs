//! A fixture's S-parameters at one frequency, from a Touchstone file.

use crate::error::{Error, Result, read_file};
use modeling::small_signal::Z0;
use rf::units::format;
use rf::{Complex, Matrix2};
use std::path::Path;

/// In radians, from one frequency of the file to the next.
const MOST_TURN: f64 = 1.6;

/// Interpolated in size and phase, which suits a line. Nothing is extrapolated.
pub fn passive_at(path: &Path, frequency: f64) -> Result<Matrix2> {
    let ports = rf::touchstone::ports_in_extension(&super::extension(path));
    let network = rf::touchstone::parse(&read_file(path)?, ports)
        .map_err(|error| Error::parsing(path, error))?
        .network;
    let (all, known) =
        (network.two_port(Z0).map_err(|cause| Error::reading(path, cause))?, network.frequencies());
    let (next, shown) =
        (known.partition_point(|own| *own < frequency - 1.0), format(frequency, "Hz"));
    let s = match (next.checked_sub(1), known.get(next)) {
        (_, Some(own)) if *own <= frequency + 1.0 => all[next],
        (Some(last), Some(own)) if (all[next].m21 / all[last].m21).arg().abs() <= MOST_TURN => {
            let share = (frequency - known[last]) / (own - known[last]);
            let entry = |k: usize| {
                let (from, to) = (all[last].entries()[k], all[next].entries()[k]);
                // A reflection may pass through zero, where it has no phase.
                if k.is_multiple_of(3) {
                    from + (to - from) * share
                } else {
                    from * Complex::powf(to / from, share)
                }
            };
            Matrix2::new(entry(0), entry(1), entry(2), entry(3))
        }
        (Some(_), Some(_)) => {
            return Err(Error::reading(
                path,
                format!("its frequencies are too far apart to interpolate at {shown}"),
            ));
        }
        _ => return Err(Error::reading(path, format!("its frequencies do not reach {shown}"))),
    };
    match s.largest_gain() <= 1.02 && s.m21.norm() > 1e-3 {
        true => Ok(s),
        false => Err(Error::reading(
            path,
            format!("at {shown} it has gain or passes nothing, so it is no fixture"),
        )),
    }
}
