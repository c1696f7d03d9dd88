//! The `neural` family: small networks inside a frame that keeps the physics right.
//!
//! Every hidden unit of the current is bounded, and every one of a charge ends in a straight line.
//! So far outside the data, the current levels off and the capacitances become constant.

use super::equations::Controls;
use super::{Parameter, parameters};
use crate::numbers::Real;

/// Over this share of the knee voltage, source and drain change places.
const REVERSAL: f64 = 0.1;
/// Over this share of the gate's span, the channel becomes fully open.
const OPENING: f64 = 0.2;

/// A table of parameters: those that are listed, and then the weights of each hidden unit.
macro_rules! with_units {
    ({$($head:tt)*} current [$($unit:literal)*]) => {
        parameters! { $($head)* $(
            concat!("w_id", $unit, "_vgs"), "", Any, "weight of vgs in a hidden unit";
            concat!("w_id", $unit, "_vds"), "", Any, "weight of vds in it";
            concat!("w_id", $unit, "_offset"), "", Any, "its offset";
            concat!("w_id", $unit, "_drive"), "", Any, "its share in the gate drive";
            concat!("w_id", $unit, "_knee"), "", Any, "its share in the knee's sharpness";
            concat!("w_id", $unit, "_lag"), "", Any, "its share in what vds above the trap state adds to the drive";
        )* }
    };
    ({$($head:tt)*} charges $($charge:literal [$($unit:literal)*])*) => {
        parameters! { $($head)* $($(
            concat!("w_", $charge, $unit, "_vgs"), "", Any, "weight of vgs in a hidden unit";
            concat!("w_", $charge, $unit, "_vds"), "", Any, "weight of vds in it";
            concat!("w_", $charge, $unit, "_low"), "", Any, "weight of low vds in it";
            concat!("w_", $charge, $unit, "_id"), "", Any, "weight of the current in it";
            concat!("w_", $charge, $unit, "_offset"), "", Any, "its offset";
            concat!("w_", $charge, $unit, "_charge"), "", Any, "its share in the charge";
        )*)* }
    };
}

/// The parameters ahead of the current's hidden units. The last is the trap state.
pub(crate) const CURRENT_HEAD: usize = 9;
/// The weights of each of them.
const CURRENT_UNIT: usize = 6;
const CHARGES_HEAD: usize = 9;
const CHARGE_UNIT: usize = 6;
/// The hidden units of the gate-source, the gate-drain and the drain-source charge.
const CHARGE_UNITS: [usize; 3] = [12, 12, 4];

const HIDDEN: [&str; 12] =
    ["h1", "h2", "h3", "h4", "h5", "h6", "h7", "h8", "h9", "h10", "h11", "h12"];

pub(super) const CURRENT: &[Parameter] = with_units!({
    "Iscale", "A", Positive, "scale of the current";
    "VT", "V", Any, "gate voltage from which the drive counts, near the threshold";
    "alpha", "1/V", Positive, "sharpness of the knee";
    "Vspan", "V", Positive, "scale of vgs";
    "Vknee", "V", Positive, "scale of vds";
    "drive0", "", Any, "offset of the gate drive";
    "drive_open", "", Any, "drive at which the channel is fully open";
    "drive_soft", "", Positive, "softness of turn-on";
    "Vtrap", "V", Any, "trap state, if the model's own traps do not add to it";
} current [1 2 3 4 5 6 7 8 9 10 11 12]);

pub(super) const CHARGES: &[Parameter] = with_units!({
    "Cscale", "F", NotNegative, "scale of the capacitances";
    "VTq", "V", Any, "gate voltage from which the hidden units count";
    "Vspanq", "V", Positive, "their scale of vgs";
    "Vtopq", "V", Positive, "their scale of vds";
    "Vkneeq", "V", Positive, "their scale of low vds";
    "Iscaleq", "A", Positive, "their scale of the current";
    "w_qgs0", "", Any, "constant part of Cgs";
    "w_qgd0", "", Any, "constant part of Cgd";
    "w_qds0", "", Any, "constant part of Cds";
} charges "qgs" [1 2 3 4 5 6 7 8 9 10 11 12] "qgd" [1 2 3 4 5 6 7 8 9 10 11 12] "qds" [1 2 3 4]);

/// It is odd in vds about the middle of the channel, so source and drain may change places.
#[inline(always)]
pub(super) fn current<T: Real>(parameters: &[T], vgs: T, vds: T) -> T {
    let Some((&[scale, threshold, alpha, span, knee, offset, open, soft, trap_state], units)) =
        parameters.split_first_chunk::<CURRENT_HEAD>()
    else {
        unreachable!("a model has all the parameters of its current")
    };
    let ratio = vds / knee;
    let distance = (ratio * ratio + REVERSAL * REVERSAL).sqrt().named("distance");
    let gate = ((vgs - threshold + (knee * distance - vds) * 0.5) / span).shared("gate_input");
    let drain = ((distance + 1.0).ln() * 0.5).shared("drain_input");

    let mut drive = offset + gate - ((gate - open) * OPENING.recip()).softplus() * OPENING;
    // At DC the trap state is vds, so this shows at RF alone.
    let lag = ((vds - trap_state) / knee).shared("lag_input");
    let mut sharpness = offset * 0.0;
    for (&[by_gate, by_drain, bias, to_drive, to_knee, to_lag], name) in
        units.as_chunks::<CURRENT_UNIT>().0.iter().zip(HIDDEN)
    {
        let hidden = (by_gate * gate + by_drain * drain + bias).tanh().named(name);
        drive = drive + (to_drive + to_lag * lag) * hidden;
        sharpness = sharpness + to_knee * hidden;
    }
    let saturated =
        (scale * soft * (drive.shared("gate_drive") / soft).softplus()).named("saturated");
    let knees = (alpha * vds * sharpness.shared("sharpness").exp()).named("knees");
    // Access regions saturate slowly, so the knee has a longer tail than that of a tanh.
    saturated * knees / (knees * knees + 1.0).sqrt()
}

/// The gate charges have the current as an input. The drops along the access regions make them
/// bend where it does, and the I/V curves show that place far more finely than S-parameters do.
#[inline(always)]
pub(super) fn charges<T: Real>(of_current: &[T], parameters: &[T], at: Controls<T>) -> [T; 3] {
    let Some((&[scale, threshold, span, top, knee, amperes, cgs, cgd, cds], mut units)) =
        parameters.split_first_chunk::<CHARGES_HEAD>()
    else {
        unreachable!("a model has all the parameters of its charges")
    };
    let Controls { vgs, vgd, vds, .. } = at;
    let ratio = vds / knee;
    let high = (vds / top).named("high_input");
    let low = (ratio + (ratio * ratio + 1.0).sqrt()).ln().shared("low_input");
    let mut charges = [cgs * vgs, cgd * vgd, cds * vds];
    // The last charge has no gate voltage, so those weights of its units do nothing.
    let gates = [Some((vgs, "gs_")), Some((vgd + vds, "gd_")), None];
    for ((charge, gate), count) in charges.iter_mut().zip(gates).zip(CHARGE_UNITS) {
        let [gate, flow] = match gate {
            Some((volts, prefix)) => {
                volts.prefix_names(prefix);
                let gate = ((volts - threshold) / span).shared("input");
                let flow = (current(of_current, volts, vds) / amperes).shared("flow");
                volts.prefix_names("");
                [gate, flow]
            }
            None => [threshold * 0.0; 2],
        };
        let own;
        (own, units) = units.split_at(count * CHARGE_UNIT);
        // Each unit is a step in the capacitances, along a line in the plane of the voltages.
        for &[by_gate, by_high, by_low, by_flow, bias, share] in own.as_chunks::<CHARGE_UNIT>().0 {
            let input = by_gate * gate + by_high * high + by_low * low + by_flow * flow + bias;
            *charge = *charge + span * share * input.softplus();
        }
        *charge = *charge * scale;
    }
    charges
}
