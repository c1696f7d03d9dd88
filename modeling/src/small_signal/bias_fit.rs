//! The intrinsic elements of one hot bias, with their uncertainty.

use super::circuit::{Extrinsic, Z0};
use super::extrinsic_fit::ExtrinsicFit;
use super::joint::{COARSE_TOLERANCE, FINE_TOLERANCE, Member};
use super::sensitivity::{Circuit, EXTRINSIC, Element, Element::*, INTRINSIC};
use super::target::{COARSE_FREQUENCIES, Misfit, Target};
use super::{BiasPoint, closed_form};
use crate::least_squares::{Solution, inverse_curvature, sandwich};

pub(super) struct HotFit {
    pub(super) circuit: Circuit,
    pub(super) misfit: Misfit,
    /// In the order of `INTRINSIC`, as is `determined`.
    pub(super) stderr: [f64; 8],
    pub(super) determined: [bool; 8],
    pub(super) has_gain: bool,
    pub(super) converged: bool,
}

/// A hot device's elements without the two charging resistors.
pub(super) const WITHOUT_RESISTORS: [Element; 6] = [Cgs, Cgd, Cds, Gm, Gds, Tau];

/// Fits each of `targets` in turn, from the closed-form estimate.
///
/// Noise can lead that to a false minimum, where a large resistor hides the capacitor behind it.
/// A result of that kind must beat a second start, which leaves the resistors for last.
pub(super) fn fit_from_estimate<'t>(
    point: &BiasPoint,
    targets: &[(&'t Target, f64)],
    extrinsic: &Extrinsic,
) -> (Member<'t>, Solution) {
    let fit_from = |mut member: Member<'t>| {
        let mut solution = member.refine(COARSE_TOLERANCE);
        member.own = &INTRINSIC;
        for &(target, tolerance) in targets {
            member.target = target;
            member.reweigh();
            solution = member.refine(tolerance);
        }
        (member, solution)
    };
    let mut start = Member::new(targets[0].0, closed_form::hot(point, extrinsic), &INTRINSIC);
    let first = fit_from(start.clone());
    let Member { circuit, target, weights, .. } = first.0;
    let radians = |r, c| target.highest_omega() * circuit[r] * circuit[c];
    if radians(Rgd, Cgd) < 0.3 && radians(Rgs, Cgs) < 1.0 {
        return first;
    }
    (start.circuit[Rgs], start.circuit[Rgd]) = (0.0, 0.0);
    let second = fit_from(Member { own: &WITHOUT_RESISTORS, weights, ..start });
    if second.0.misfit().loss() < first.0.misfit().loss() { second } else { first }
}

pub(super) fn fit(point: &BiasPoint, outer: &ExtrinsicFit) -> HotFit {
    let (coarse, target) = (Target::new(point, COARSE_FREQUENCIES), Target::new(point, usize::MAX));
    let stages = [(&coarse, COARSE_TOLERANCE), (&target, FINE_TOLERANCE)];
    let (member, Solution { curvature, converged, .. }) =
        fit_from_estimate(point, &stages, &outer.extrinsic);
    let (circuit, misfit) = (member.circuit, member.misfit());

    let noise = target.scatter(&circuit, &INTRINSIC, member.weights, &misfit).curvature;
    // An error in the extrinsic elements drags the intrinsic ones along. How far is a ratio of
    // curvatures, for which the coarse grid will do.
    let both =
        coarse.linearize(&circuit, &[INTRINSIC, EXTRINSIC].concat(), member.weights).curvature;
    let drag = inverse_curvature(&both.view((0, 0), (8, 8)).into()) * both.view((0, 8), (8, 8));
    let covariance = sandwich(&inverse_curvature(&curvature), noise)
        + &drag * &outer.covariance * drag.transpose();
    let stderr: [f64; 8] = std::array::from_fn(|k| covariance[(k, k)].sqrt());

    let has_gain = circuit[Gm] > 5.0 * stderr[Gm as usize - Cgs as usize];
    let determined = std::array::from_fn(|k| {
        let element = INTRINSIC[k];
        is_determined(&circuit, element, stderr[k], target.highest_omega())
            && (element != Tau || has_gain)
    });
    HotFit { circuit, misfit, stderr, determined, has_gain, converged }
}

/// An element is undetermined if its standard error exceeds its value, and is also large
/// enough to matter in the band. The second condition lets an element be found to be zero.
pub(super) fn is_determined(circuit: &Circuit, element: Element, stderr: f64, omega: f64) -> bool {
    // About the change that moves an S-parameter, or a phase in radians, by a tenth.
    let negligible = 0.1
        * match element {
            Tau => omega.recip(),
            Rgs => (omega * circuit[Cgs]).recip().min(10.0 * Z0),
            Rgd => (omega * circuit[Cgd]).recip().min(10.0 * Z0),
            Rg | Rd | Rs | Rc => Z0,
            Lg | Ld | Ls => Z0 / omega,
            Gm | Gds | Ggs | Ggd | Gg => Z0.recip(),
            Cpg | Cpd | Cgs | Cgd | Cds | Cg => (Z0 * omega).recip(),
        };
    stderr <= circuit[element].max(negligible)
}
