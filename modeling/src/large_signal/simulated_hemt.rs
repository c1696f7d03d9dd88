//! The GaN HEMT of the simulated bench, on which a fit cannot simply find its own equations.
//!
//! A sheet of charge flows at a saturating velocity, between ungated access regions that saturate
//! too. The gate's charge is that sheet, less what the drops inside the device take from it.

use super::equations::Controls;
use super::{Parameter, parameters};
use crate::numbers::Real;

pub(super) const CURRENT: &[Parameter] = parameters! {
    "gain", "S", Positive, "gate capacitance over transit time";
    "VT", "V", Any, "threshold";
    "alpha", "", Positive, "mobility, against its usual value";
    "Vsub", "V", Positive, "voltage for an e-fold of the current below the threshold";
    "Vdibl", "V", Any, "fall of the threshold for an e-fold of a high vds";
    "Vcrit", "V", Positive, "drop along the channel that saturates the velocity";
    "Vstarve", "V", Positive, "gate drive at which the access regions saturate";
    "access", "", NotNegative, "their resistance, times the gain";
};

pub(super) const CHARGES: &[Parameter] = parameters! {
    "Csheet", "F", NotNegative, "gate to channel";
    "Cfringe_s", "F", NotNegative, "gate to source";
    "Cfringe_d", "F", NotNegative, "gate to drain";
    "Cedge", "F", NotNegative, "depletion at either edge of the gate";
    "Vedge", "V", Positive, "its voltage scale";
    "Cplate", "F", NotNegative, "field plate";
    "Vplate", "V", Positive, "voltage that empties the channel beneath it";
    "Cbulk", "F", NotNegative, "drain to source";
    "Cjunction", "F", NotNegative, "its part that fades with vds";
};

/// The share of the access resistance that is on the source's side.
const SOURCE_SIDE: f64 = 0.3;

/// The channel at one bias. Each charge is in volts, and the current is over the gain.
struct Channel<T> {
    flow: T,
    at_source: T,
    at_drain: T,
}

#[inline(always)]
fn channel<T: Real>(parameters: &[T], vgs: T, vds: T) -> Channel<T> {
    let &[_, threshold, mobility, soft, dibl, critical, starved, access] = parameters else {
        unreachable!("a model has all the parameters of its current")
    };
    let sheet = |volts: T| soft * (volts / soft).softplus() + 1e-9;
    let overdrive = vgs - threshold + dibl * (vds * vds * 0.04 + 1.0).ln() * 0.5;
    let charge = sheet(overdrive);
    let saturated = levelled(charge * (charge + soft) / (charge + soft + critical), starved);
    let resistance = (access + critical / charge) / mobility;
    let flow = levelled(vds / resistance, saturated);
    let drop = flow * access / mobility;
    let behind_source = overdrive - drop * SOURCE_SIDE;
    let along = levelled(vds - drop, charge * 0.7 + soft);
    Channel { flow, at_source: sheet(behind_source), at_drain: sheet(behind_source - along) }
}

/// `value`, levelling off at `limit` on both sides.
#[inline(always)]
fn levelled<T: Real>(value: T, limit: T) -> T {
    let ratio = value / limit;
    let square = ratio * ratio;
    value / (square * (square + 0.6) + 1.0).sqrt().sqrt()
}

#[inline(always)]
pub(super) fn current<T: Real>(parameters: &[T], vgs: T, vds: T) -> T {
    parameters[0] * channel(parameters, vgs, vds).flow
}

#[inline(always)]
pub(super) fn charges<T: Real>(of_current: &[T], parameters: &[T], at: Controls<T>) -> [T; 3] {
    let &[sheet, to_source, to_drain, edge, edge_volts, plate, plate_volts, bulk, junction] =
        parameters
    else {
        unreachable!("a model has all the parameters of its charges")
    };
    let Controls { vgs, vgd, vds, .. } = at;
    // The charge per farad of a junction that this voltage reverses.
    let depleted = |volts: T| edge_volts * ((volts / edge_volts).softplus() + 1.0).sqrt() * 2.0;
    let mut gate = [vgs, vgd];
    for (side, volts) in [vgs, vgd + vds].into_iter().enumerate() {
        let Channel { at_source, at_drain, .. } = channel(of_current, volts, vds);
        let [near, far] = if side == 0 { [at_source, at_drain] } else { [at_drain, at_source] };
        let own = gate[side];
        gate[side] = sheet * (near * 2.0 + far) * (1.0 / 6.0) + [to_source, to_drain][side] * own
            - edge * depleted(-own);
    }
    let width = plate_volts * 0.25;
    let under_plate = plate * width * ((vgd + plate_volts) / width).softplus();
    [gate[0], gate[1] + under_plate, bulk * vds + junction * depleted(vds * 0.25) * 4.0]
}
