//! Finds the extrinsic elements from hot biases alone, as in a vendor's files.
//!
//! Without cold states, an outer element and the inner one behind it often have the same effect
//! on the S-parameters. The fit then gives one of many circuits that are as good, and says so.

use super::circuit::Extrinsic;
use super::extrinsic_fit::{ExtrinsicFit, representatives};
use super::joint::{COARSE_TOLERANCE, FINE_TOLERANCE, JointFit};
use super::rival::Rival;
use super::sensitivity::{Core, EXTRINSIC, Element};
use super::target::{COARSE_FREQUENCIES, Target};
use super::{BiasPoint, bias_fit, closed_form};
use nalgebra::DMatrix;
use rayon::prelude::*;

/// The starts: the pads' share of the capacitance to ground, and the share of the series
/// elements that the top of the band suggests.
const STARTS: [(f64, f64); 6] =
    [(0.0, 0.0), (0.0, 0.4), (0.0, 1.0), (0.2, 0.0), (0.2, 0.4), (0.2, 1.0)];

/// Fits the elements that are not `given`. There must be a hot bias.
pub(super) fn fit(hot: &[BiasPoint], given: &[Option<f64>; 8]) -> ExtrinsicFit {
    let free: Vec<Element> =
        EXTRINSIC.into_iter().filter(|&e| given[e as usize].is_none()).collect();
    let points = representatives(hot);
    let targets = |most| Vec::from_iter(points.iter().map(|point| Target::new(point, most)));
    let (coarse, fine) = (targets(COARSE_FREQUENCIES), targets(usize::MAX));
    let fit_from = |(pad_share, series_share): (f64, f64)| {
        // The bias with the least gain is most like a pinched channel.
        let estimate = closed_form::extrinsic(&points[..1], &[], pad_share).values();
        let start = Extrinsic::from_values(std::array::from_fn(|k| {
            let share = if k < Element::Cpg as usize { series_share } else { 1.0 };
            given[k].unwrap_or(share * estimate[k])
        }));
        let members = points.iter().zip(&coarse).map(|(point, target)| {
            bias_fit::fit_from_estimate(point, &[(target, COARSE_TOLERANCE)], &start).0
        });
        let mut fit = JointFit::new(free.clone(), members.collect());
        fit.reweigh_and_refine(COARSE_TOLERANCE);
        fit.reweigh_and_refine(COARSE_TOLERANCE);
        Rival::new(Core::Lumped, fit)
    };
    let rivals: Vec<Rival> = STARTS.into_par_iter().map(fit_from).collect();
    let mut fit = rivals.into_iter().reduce(Rival::better).expect("there are starts").fit;
    fit.members.iter_mut().zip(&fine).for_each(|(member, target)| member.target = target);
    fit.reweigh_and_refine(COARSE_TOLERANCE);
    fit.reweigh_and_refine(FINE_TOLERANCE);

    let (shared, mut covariance) = (fit.shared_covariance(), DMatrix::zeros(8, 8));
    for (k, &row) in free.iter().enumerate() {
        for (l, &column) in free.iter().enumerate() {
            covariance[(row as usize, column as usize)] = shared[(k, l)];
        }
    }
    ExtrinsicFit {
        extrinsic: fit.members[0].circuit.extrinsic(),
        covariance,
        form: Core::Lumped,
        cold: Vec::new(),
        converged: fit.converged,
        stand_ins: Some(fit.stand_ins()),
    }
}
