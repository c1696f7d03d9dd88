//! Judges readings against the device's limits, and tells what an overload rules out.

use crate::error::{Error, Kind, Result};
use crate::plan::{Bias, Gate};
use crate::profiles::device::Device;
use drivers::DcReading;
use rf::units::format;

/// Above this share of `vds_max`, current through a closed channel is taken for breakdown.
const BREAKDOWN_REGION: f64 = 0.25;

/// A limit that the device has run into.
#[derive(Debug, Clone, Copy, PartialEq, serde::Serialize, serde::Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Overload {
    Power,
    DrainCurrent,
    /// At these set voltages, which may lie on the way to the point that was asked for.
    GateCurrent {
        vgs: f64,
        vds: f64,
        is_forward: bool,
    },
    /// Current flows although the channel is closed, from this drain voltage on.
    Breakdown {
        vds: f64,
    },
}

impl Overload {
    /// Whether `bias` must overload the device, given that this happened on the way to `target`.
    pub fn rules_out(self, target: Bias, bias: Bias) -> bool {
        if let Self::Breakdown { vds } = self {
            return bias.vds >= vds;
        }
        let Gate::Voltage(asked) = bias.gate else { return false };
        match (self, target.gate) {
            // Forward current falls with the drain voltage, and leakage grows with it.
            (Self::GateCurrent { vgs, vds, is_forward: true }, _) => {
                asked >= vgs && bias.vds <= vds
            }
            (Self::GateCurrent { vgs, vds, .. }, _) => asked <= vgs && bias.vds >= vds,
            (_, Gate::Voltage(vgs)) => asked >= vgs && bias.vds >= target.vds,
            _ => false,
        }
    }
}

/// What the sources have been told.
pub(super) struct Drive {
    pub(super) vgs: f64,
    pub(super) vds: f64,
    /// The gate's current limit is being used to force a current, so reaching it is no overload.
    pub(super) forcing_gate_current: bool,
    /// The drain's current limit stands for `power_max`, not for a current.
    pub(super) limit_is_for_power: bool,
    pub(super) id_offset: f64,
}

/// An overload ends a curve. An error means that the bench or the device is not as described.
pub(super) fn judge(
    device: &Device,
    drive: &Drive,
    gate: &DcReading,
    drain: &DcReading,
) -> Result<Option<Overload>> {
    let margin = |limit: f64| 0.1 + 0.02 * limit.abs();
    for (name, found, least, most) in [
        ("vgs", gate.voltage, device.vgs_min, device.vgs_max),
        ("vds", drain.voltage, -1.0, device.vds_max),
    ] {
        if found < least - margin(least) || found > most + margin(most) {
            return Err(Error::failure(format!(
                "{name} measures {}, beyond the device's limit",
                format(found, "V")
            )));
        }
    }
    let is_forced = drive.forcing_gate_current && gate.current.abs() <= 1.02 * device.ig_max;
    if gate.limited && !is_forced {
        return Ok(Some(Overload::GateCurrent {
            vgs: drive.vgs,
            vds: drive.vds,
            is_forward: gate.current > 0.0,
        }));
    }
    let conducts = drain.limited || drain.current - drive.id_offset > device.id_off_max;
    if conducts && drive.vgs <= device.pinch_off {
        if drain.voltage >= BREAKDOWN_REGION * device.vds_max {
            return Ok(Some(Overload::Breakdown { vds: drive.vds }));
        }
        let (current, voltage) = (format(drain.current, "A"), format(drain.voltage, "V"));
        return Err(Error::new(
            Kind::BadDevice,
            format!("the device conducts although pinched off: {current} at {voltage}"),
        )
        .help(
            "check the gate's contact, `pinch_off` and `id_off_max`; the device may be damaged",
        ));
    }
    Ok(match drain.limited {
        true if !drive.limit_is_for_power => Some(Overload::DrainCurrent),
        true => Some(Overload::Power),
        false => (drain.voltage * drain.current > device.power_max).then_some(Overload::Power),
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    fn at(vgs: f64, vds: f64) -> Bias {
        Bias { gate: Gate::Voltage(vgs), vds }
    }

    #[test]
    fn an_overload_rules_out_only_the_points_that_are_worse() {
        let (target, leak) =
            (at(0.1, 48.0), Overload::GateCurrent { vgs: -5.0, vds: 46.0, is_forward: false });
        assert!(leak.rules_out(target, at(-6.0, 46.0)));
        assert!(!leak.rules_out(target, at(0.5, 8.0)) && !leak.rules_out(target, at(-2.5, 48.0)));
        assert!(Overload::Power.rules_out(target, at(0.5, 48.0)));
        assert!(
            !Overload::Power.rules_out(target, at(0.5, 8.0))
                && !Overload::Power.rules_out(target, at(-1.0, 50.0))
        );
    }
}
