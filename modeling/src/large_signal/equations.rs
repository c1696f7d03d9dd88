//! The intrinsic device. This one text is fitted, simulated, and printed for circuit simulators.
//!
//! Each function takes its part's parameters in the order of `parameters.rs`.

use super::{Kind, Part, neural, simulated_hemt};
use crate::numbers::Real;

/// Above this current a diode goes on as a straight line, which cannot overflow.
const DIODE_AMPERES: f64 = 10.0;

/// The voltages on which the intrinsic device depends.
#[derive(Clone, Copy)]
pub(crate) struct Controls<T> {
    /// Across the gate-source charge.
    pub(crate) vgs: T,
    /// Across the gate-drain charge.
    pub(crate) vgd: T,
    pub(crate) vds: T,
    /// `vgs` as the channel feels it: after the delay and the dispersion.
    pub(crate) drive: T,
}

/// What flows through one branch: its current, and the change of its charge.
#[derive(Clone, Copy)]
pub(crate) struct Branch<T> {
    pub(crate) current: T,
    pub(crate) charge: T,
}

/// The gate-source, the gate-drain and the drain-source branch. Each depends on `vds` and on one
/// gate voltage only, so derivatives by two variables serve all three.
#[inline(always)]
pub(crate) fn branches<T: Real>(kind: Kind, parameters: &[T], at: Controls<T>) -> [Branch<T>; 3] {
    let ids = current(kind, &parameters[kind.range_of(Part::Current)], at.drive, at.vds);
    branches_with(ids, kind, parameters, at)
}

/// With a channel current that was found elsewhere.
#[inline(always)]
pub(crate) fn branches_with<T: Real>(
    ids: T,
    kind: Kind,
    parameters: &[T],
    at: Controls<T>,
) -> [Branch<T>; 3] {
    let [qgs, qgd, qds] = charges(kind, parameters, at);
    let [igs, igd] = gate_currents(kind, parameters, at);
    [
        Branch { current: igs.named("igs"), charge: qgs.named("qgs") },
        Branch { current: igd.named("igd"), charge: qgd.named("qgd") },
        Branch { current: ids.named("ids"), charge: qds.named("qds") },
    ]
}

#[inline(always)]
fn exactly<T: Copy, const N: usize>(parameters: &[T]) -> &[T; N] {
    parameters.try_into().expect("an equation names all the parameters of its part")
}

#[inline(always)]
pub(crate) fn current<T: Real>(kind: Kind, parameters: &[T], vgs: T, vds: T) -> T {
    match kind {
        Kind::FagerPedro => fager_pedro_current(exactly(parameters), vgs, vds),
        Kind::Angelov => angelov_current(exactly(parameters), vgs, vds),
        Kind::Neural => neural::current(parameters, vgs, vds),
        Kind::SimulatedHemt => simulated_hemt::current(parameters, vgs, vds),
    }
}

/// From all of a model's parameters.
#[inline(always)]
pub(crate) fn charges<T: Real>(kind: Kind, parameters: &[T], at: Controls<T>) -> [T; 3] {
    let own = &parameters[kind.range_of(Part::Charges)];
    let of_current = &parameters[kind.range_of(Part::Current)];
    match kind {
        Kind::FagerPedro => fager_pedro_charges(exactly(own), at),
        Kind::Angelov => angelov_charges(exactly(own), at),
        Kind::Neural => neural::charges(of_current, own, at),
        Kind::SimulatedHemt => simulated_hemt::charges(of_current, own, at),
    }
}

/// Nunes' thesis, equations 2.19 to 2.24.
#[inline(always)]
fn fager_pedro_current<T: Real>(parameters: &[T; 12], vgs: T, vds: T) -> T {
    let &[beta, vt0, gamma, alpha_t, vst, vk, delta, vl, plin, alpha, psat, lambda] = parameters;
    let v1 = (vgs - vt0 - gamma * (alpha_t * vds).tanh()).named("v1");
    let v2 = (v1 - (v1 + hypot(v1 - vk, delta) - hypot(vk, delta)) * 0.5).named("v2");
    // The floor keeps the powers of v3, and their derivatives, finite in deep pinch-off.
    let v3 = (vst * (v2 / vst).softplus() + 1e-12).named("v3");
    let ln_v3 = v3.ln();
    let saturated = (beta * v3 * v3 / ((plin * ln_v3).exp() / vl + 1.0)).named("saturated");
    saturated * (lambda * vds + 1.0) * (alpha * vds * (-psat * ln_v3).exp()).tanh()
}

#[inline(always)]
fn hypot<T: Real>(a: T, b: T) -> T {
    (a * a + b * b).sqrt()
}

/// The integrals of the thesis's capacitances, equations 2.25 to 2.27.
#[inline(always)]
fn fager_pedro_charges<T: Real>(parameters: &[T; 15], at: Controls<T>) -> [T; 3] {
    let &[cgs0, ags0, kgs0, vcgs0, ags1, kgs1, vcgs1, ref drain_side @ ..] = parameters;
    let &[cgd0, agd0, kgd0, vcgd0, cds0, ads0, kds0, vcds0] = drain_side;
    let Controls { vgs, vgd, vds, .. } = at;
    [
        cgs0 * vgs + step_charge(ags0, kgs0, vgs - vcgs0) + step_charge(ags1, kgs1, vgs - vcgs1),
        cgd0 * vgd - step_charge(agd0, kgd0, -vgd - vcgd0),
        cds0 * vds + step_charge(ads0, kds0, vds - vcds0),
    ]
}

/// The integral of `height`/2 · (1 + tanh(`slope` · `voltage`)).
#[inline(always)]
fn step_charge<T: Real>(height: T, slope: T, voltage: T) -> T {
    height / slope * 0.5 * (slope * voltage * 2.0).softplus()
}

#[inline(always)]
fn angelov_current<T: Real>(parameters: &[T; 9], vgs: T, vds: T) -> T {
    let &[ipk0, vpks, dvpks, p1, p2, p3, alphar, alphas, lambda] = parameters;
    let x = (vgs - (vpks - dvpks + dvpks * (alphas * vds).tanh())).named("above_peak");
    let on = ((x * (p1 + x * (p2 + x * p3))).tanh() + 1.0).named("opening");
    ipk0 * on * ((alphar + alphas * on) * vds).tanh() * (lambda * vds + 1.0)
}

/// Each gate charge is zero at 0 V. That choice sets the transcapacitances.
#[inline(always)]
fn angelov_charges<T: Real>(parameters: &[T; 13], at: Controls<T>) -> [T; 3] {
    let &[cgspi, cgs0, p10, p11, p20, p21, cgdpi, cgd0, p40, p41, p30, p31, cds] = parameters;
    let Controls { vgs, vgd, vds, .. } = at;
    [
        cgspi * vgs + cgs0 * integral_from_zero(p10, p11, vgs) * ((p20 + p21 * vds).tanh() + 1.0),
        cgdpi * vgd + cgd0 * integral_from_zero(p40, p41, vgd) * ((p30 - p31 * vds).tanh() + 1.0),
        cds * vds,
    ]
}

/// Of 1 + tanh(`offset` + `slope` · v), up to `voltage`.
#[inline(always)]
fn integral_from_zero<T: Real>(offset: T, slope: T, voltage: T) -> T {
    (((offset + slope * voltage) * 2.0).softplus() - (offset * 2.0).softplus()) / slope
}

/// The currents of the gate-source and the gate-drain diode, from all of a model's parameters.
#[inline(always)]
pub(crate) fn gate_currents<T: Real>(kind: Kind, parameters: &[T], at: Controls<T>) -> [T; 2] {
    let &[saturation, slope] = exactly(&parameters[kind.range_of(Part::Diodes)]);
    let &[access, onset, linear, cubic] = exactly(&parameters[kind.range_of(Part::Gate)]);
    let Controls { vgs, vgd, vds, .. } = at;
    let junction = vgs - access * (onset * vds).tanh();
    // The addition lets `Isat` be zero, for an insulated gate.
    let share = (saturation * DIODE_AMPERES.recip() + 1e-90).named("diode_share");
    let (offset, scale) =
        (share.ln().named("diode_offset"), (saturation / share).named("diode_scale"));
    [
        (junction / slope + offset).exp_then_line() * scale - saturation
            + vgs * (linear + cubic * vgs * vgs),
        (vgd / slope + offset).exp_then_line() * scale - saturation
            + vgd * (linear + cubic * vgd * vgd),
    ]
}

/// Raffo's 1 + Δm: `watts` is what the DC curves would dissipate now, and `usual` the true mean.
#[inline(always)]
pub(crate) fn power_factor<T: Real>(corrections: &[T], watts: T, usual: T) -> T {
    corrections[2] * (watts - usual) + 1.0
}

/// The trap state vC: the weighted mean of the cells.
#[inline(always)]
pub(crate) fn trap_state<T: Real>(traps: &[T], cells: [T; 3]) -> T {
    let &[.., w1, _, _, w2, _, _, w3, _, _] = exactly::<T, 15>(traps);
    ((w1 * cells[0] + w2 * cells[1] + w3 * cells[2]) / (w1 + w2 + w3)).named("trap_state")
}

/// The capture and the emission time of a cell, from 0.
pub(crate) fn cell_times<T: Copy>(traps: &[T], cell: usize) -> [T; 2] {
    [traps[7 + 3 * cell], traps[8 + 3 * cell]]
}

/// A cell's rate of change, times its emission time. The corner is rounded over 0.1 mV.
pub(crate) fn cell_drift<T: Real>([capture, emission]: [T; 2], cell: T, vds: T) -> T {
    let lack = vds - cell;
    lack + (emission / capture + -1.0) * (lack * 1e4).softplus() * 1e-4
}

/// Where the threshold, the knee's sharpness and the scale stand among the current's parameters.
#[inline(always)]
pub(crate) fn slow_places(kind: Kind) -> [usize; 3] {
    match kind {
        Kind::FagerPedro => [1, 9, 0],
        Kind::Angelov => [1, 6, 0],
        Kind::Neural | Kind::SimulatedHemt => [1, 2, 0],
    }
}

/// `height`/2 · (1 + tanh(`slope` · (`voltage` − `middle`))).
#[inline(always)]
pub(crate) fn step<T: Real>(height: T, slope: T, middle: T, voltage: T) -> T {
    height * 0.5 * ((slope * (voltage - middle)).tanh() + 1.0)
}

/// Moves the current's parameters to a trap state and a rise in temperature (Nunes, 2.36 to 2.38).
#[inline(always)]
pub(crate) fn apply_memory<T: Real>(kind: Kind, parameters: &mut [T], trap_state: T, rise: T) {
    apply_traps(kind, parameters, trap_state);
    apply_heat(kind, parameters, rise);
}

#[inline(always)]
pub(crate) fn apply_traps<T: Real>(kind: Kind, parameters: &mut [T], trap_state: T) {
    let &[avt, kvt, vvt, aa, ka, va, ..] =
        exactly::<T, 15>(&parameters[kind.range_of(Part::Traps)]);
    let [threshold, knee, _] = slow_places(kind);
    parameters[threshold] = parameters[threshold] + step(avt, kvt, vvt, trap_state);
    parameters[knee] = parameters[knee] + step(aa, ka, va, trap_state);
    pass_trap_state(kind, parameters, trap_state);
}

/// A network has the trap state as an input too.
#[inline(always)]
pub(crate) fn pass_trap_state<T: Real>(kind: Kind, parameters: &mut [T], trap_state: T) {
    if kind == Kind::Neural {
        let own = &mut parameters[neural::CURRENT_HEAD - 1];
        *own = *own + trap_state;
    }
}

/// `rise` is the channel's temperature above the ambient.
#[inline(always)]
pub(crate) fn apply_heat<T: Real>(kind: Kind, parameters: &mut [T], rise: T) {
    let &[_, _, linear] = exactly(&parameters[kind.range_of(Part::Heat)]);
    let &[of_scale, of_threshold, of_knee, nominal, ambient] =
        exactly(&parameters[kind.range_of(Part::Temperature)]);
    let warmth = (rise + (ambient - nominal)).named("warmth");
    let knee_factor = (of_knee * warmth).exp().named("knee_factor");
    let [threshold, knee, scale] = slow_places(kind);
    parameters[threshold] = (parameters[threshold] + of_threshold * warmth).named("threshold");
    parameters[knee] = (parameters[knee] * knee_factor).named("knee");
    if kind == Kind::Angelov {
        // Its knee has a second term, which grows as the channel opens.
        parameters[knee + 1] = (parameters[knee + 1] * knee_factor).named("open_knee");
    }
    parameters[scale] =
        ((parameters[scale] + linear * warmth) * (of_scale * warmth).exp()).named("scale");
}
