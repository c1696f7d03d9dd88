//! Judges readings against the device's limits, and tells what an overload rules out.

use crate::error::{Error, Kind, Result};
use crate::plan::{Bias, Gate};
use crate::profiles::device::{Device, PulseLimits};
use crate::pulse::Pulse;
use drivers::{DcReading, Spot};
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
    PulseEnergy,
    /// The bias between the pulses is beyond the limits for DC.
    Quiescent,
}

impl Overload {
    /// Whether `bias` must overload the device, given that this happened on the way to `target`.
    pub fn rules_out(self, target: Bias, bias: Bias) -> bool {
        if let Self::Breakdown { vds } = self {
            return bias.vds >= vds;
        }
        if self == Self::Quiescent {
            return bias.pulse.map(|pulse| pulse.rest) == target.pulse.map(|pulse| pulse.rest);
        }
        // Under other pulses or signals, the same voltages give another current.
        let (Gate::Voltage(asked), true) =
            (bias.gate, (bias.pulse, bias.drive) == (target.pulse, target.drive))
        else {
            return false;
        };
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
    /// What leaves as RF.
    pub(super) output_watts: f64,
}

/// An overload ends a curve. An error means that the bench or the device is not as described.
pub(super) fn judge(
    device: &Device,
    drive: &Drive,
    gate: &DcReading,
    drain: &DcReading,
) -> Result<Option<Overload>> {
    let load = match drain.limited {
        true if !drive.limit_is_for_power => Some(Overload::DrainCurrent),
        true => Some(Overload::Power),
        false => (drain.voltage * drain.current > device.power_max + drive.output_watts)
            .then_some(Overload::Power),
    };
    Ok(judge_all_but_load(device, drive, gate, drain)?.or(load))
}

fn judge_all_but_load(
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
    // A resistor has no closed channel, and says so by its `id_off_max`.
    if conducts && drive.vgs <= device.pinch_off && device.id_off_max < device.id_max {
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
    Ok(None)
}

pub(super) fn gate_does_not_close(vgs: f64, ig: f64) -> Error {
    let message = format!(
        "the gate cannot be pinched off: it draws {} at {}",
        format(ig, "A"),
        format(vgs, "V")
    );
    Error::new(Kind::BadDevice, message).help("the device may be damaged, or the gate line shorted")
}

pub(super) fn drain_is_shorted() -> Error {
    Error::new(Kind::BadDevice, "the smallest pulse already passes the drain's limits")
        .help("the device may be damaged, or the drain line shorted")
}

/// The most drain current at `vds` that a pulse may carry, or without one DC, and what sets it.
pub(super) fn most_current(
    device: &Device,
    pulse: Option<&Pulse>,
    vds: f64,
    resting_watts: f64,
) -> (f64, Overload) {
    let least = |bounds: &[(f64, Overload)]| {
        bounds.iter().copied().fold((f64::INFINITY, Overload::DrainCurrent), |least, next| {
            if next.0 < least.0 { next } else { least }
        })
    };
    let vds = vds.max(0.0);
    let steady = least(&[
        (device.id_max, Overload::DrainCurrent),
        (device.power_max / vds, Overload::Power),
    ]);
    let is_brief = |(pulse, limits): &(&Pulse, PulseLimits)| {
        pulse.width <= limits.width_max && pulse.duty() <= limits.duty_max
    };
    let Some((pulse, limits)) = pulse.zip(device.pulse).filter(is_brief) else { return steady };
    let spare_watts = device.power_max - (1.0 - pulse.duty()) * resting_watts.max(0.0);
    let brief = least(&[
        (limits.id_max, Overload::DrainCurrent),
        (limits.energy_max / (pulse.width * vds), Overload::PulseEnergy),
        (spare_watts / (pulse.duty() * vds), Overload::Power),
    ]);
    if brief.0 > steady.0 { brief } else { steady }
}

/// A pulser has no limits of its own, so these are judged by its readings. `asked` is (vgs, vds),
/// and `most` the drain current that is allowed.
pub(super) fn judge_spot(
    device: &Device,
    asked: [f64; 2],
    spot: &Spot,
    most: (f64, Overload),
) -> Result<Option<Overload>> {
    let drive = Drive {
        vgs: asked[0],
        vds: asked[1],
        forcing_gate_current: false,
        limit_is_for_power: false,
        id_offset: 0.0,
        output_watts: 0.0,
    };
    let reading = |terminal: usize, most: f64| {
        let amperes = spot.amperes[terminal];
        DcReading::new(
            spot.volts[terminal],
            amperes,
            spot.is_clipped[terminal] || amperes.abs() > most,
        )
    };
    let (gate, drain) = (reading(0, device.ig_max), reading(1, most.0));
    Ok(judge_all_but_load(device, &drive, &gate, &drain)?.or(drain.limited.then_some(most.1)))
}

#[cfg(test)]
mod tests {
    use super::*;

    fn at(vgs: f64, vds: f64) -> Bias {
        Bias::steady(Gate::Voltage(vgs), vds)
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
