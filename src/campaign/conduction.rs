//! Whether a device has drawn current. One that has not is open, or its probes have missed it.

use super::outcome::StepOutcome;
use crate::analysis::{Driven, Method};
use crate::health::is_negligible;
use crate::profiles::device::Device;
use modeling::Extraction;
use modeling::signal::Signal;

pub(super) const NO_CURRENT: &str = "the device drew no current in any step: check the contacts";

/// What one step's `result` shows. `None` if it cannot tell, as cold states cannot.
pub(super) fn draws_current(method: &Method, result: &Extraction, device: &Device) -> Option<bool> {
    if result.signal == Signal::Absent {
        return Some(false);
    }
    // RF passes a channel that is pinched off, and a cable may leak. So these have a signal without
    // a working device, and the size of the current in this table decides.
    let table = match method {
        Method::DcIv if result.parameters["gm_max"].value.is_nan() => "curves",
        Method::SmallSignal { .. } => "intrinsic",
        Method::Driven(driven) => match **driven {
            Driven::LoadPull(_) => "sweeps",
            Driven::ToneSpacing { .. } => "tones",
            _ => return Some(true),
        },
        _ => return Some(true),
    };
    let currents = &result.tables.get(table)?.get("id")?.values;
    let peak = currents.iter().copied().reduce(f64::max)?;
    Some(!is_negligible(peak, device))
}

/// Whether a step has found no current, and none of the device's other `outcomes` has found any.
/// A step that only looks at the pinched-off device thus does not condemn it.
pub(super) fn is_open(outcomes: &[Option<StepOutcome>]) -> bool {
    let findings = Vec::from_iter(outcomes.iter().flatten().filter_map(|step| step.draws_current));
    !findings.is_empty() && !findings.contains(&true)
}
