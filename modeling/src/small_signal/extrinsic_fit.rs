//! Finds the extrinsic elements: from the cold states first, then with a few hot biases too.

use super::circuit::Extrinsic;
use super::cold_state::{Channel, ColdState};
use super::joint::{COARSE_TOLERANCE, FINE_TOLERANCE, JointFit, Member};
use super::rival::Rival;
use super::sensitivity::{Circuit, Core, EXTRINSIC, Element, Element::*, INTRINSIC};
use super::target::{COARSE_FREQUENCIES, Target};
use super::{BiasPoint, bias_fit, closed_form};
use crate::statistics::spread;
use nalgebra::{DMatrix, DVector};
use rayon::prelude::*;

/// More hot biases than this add time, and hardly any information.
const MOST_HOT: usize = 8;

/// The starting points of the search; see `closed_form::extrinsic`.
const PAD_SHARES: [f64; 2] = [0.0, 0.4];
/// A form that trails by this much information on the coarse grid is not fitted further.
const DECISIVE_LOSS: f64 = 100.0;

pub(super) struct ExtrinsicFit {
    pub(super) extrinsic: Extrinsic,
    /// In the order of `EXTRINSIC`; zero for an element that was given.
    pub(super) covariance: DMatrix<f64>,
    /// The form of the open channel that fitted better.
    pub(super) form: Core,
    /// The circuits of the used cold states, in their order.
    pub(super) cold: Vec<Circuit>,
    pub(super) converged: bool,
    /// From hot biases alone: each fitted element that another can stand in for, with that one.
    pub(super) stand_ins: Option<Vec<[Element; 2]>>,
}

impl ExtrinsicFit {
    pub(super) fn fit_unused(&self, state: &ColdState, target: &Target) -> Circuit {
        let mut member = state.member(target, &self.extrinsic, self.form);
        for element in [Rgs, Rgd] {
            member.circuit[element] = self.cold.first().map_or(0.0, |circuit| circuit[element]);
        }
        member.refine(COARSE_TOLERANCE);
        member.reweigh();
        member.refine(FINE_TOLERANCE);
        member.circuit
    }
}

/// Fits the elements that are not `given`. Without cold states, all must be.
pub(super) fn fit(cold: &[ColdState], hot: &[BiasPoint], given: &[Option<f64>; 8]) -> ExtrinsicFit {
    let free: Vec<Element> =
        EXTRINSIC.into_iter().filter(|&e| given[e as usize].is_none()).collect();
    let cold = cold.iter().filter(|state| state.used).collect();
    let hot = if free.is_empty() { Vec::new() } else { representatives(hot) };
    let search = Search { cold, hot, given, free };
    let (coarse, fine) = (search.targets(COARSE_FREQUENCIES), search.targets(usize::MAX));

    let forms = [Core::Distributed, Core::Lumped].into_par_iter();
    let mut rivals: Vec<Rival> = forms.filter_map(|form| search.fit_form(form, &coarse)).collect();
    search.restart_from_each_other(&mut rivals, &coarse);
    let least = rivals.iter().map(|rival| rival.loss).fold(f64::MAX, f64::min);
    rivals.retain(|rival| rival.loss <= least + DECISIVE_LOSS);
    let refined = rivals.into_par_iter().map(|Rival { form, mut fit, .. }| {
        fit.members.iter_mut().zip(&fine).for_each(|(member, target)| member.target = target);
        fit.reweigh_and_refine(COARSE_TOLERANCE);
        fit.reweigh_and_refine(FINE_TOLERANCE);
        Rival::new(form, fit)
    });
    let mut finalists: Vec<Rival> = refined.collect();
    finalists.sort_by(|a, b| a.loss.total_cmp(&b.loss));
    search.outcome(&finalists)
}

struct Search<'a> {
    cold: Vec<&'a ColdState<'a>>,
    hot: Vec<&'a BiasPoint>,
    given: &'a [Option<f64>; 8],
    free: Vec<Element>,
}

impl Search<'_> {
    /// The cold states' targets, then the hot biases'.
    fn targets(&self, most_frequencies: usize) -> Vec<Target> {
        let points = self.cold.iter().map(|state| state.point).chain(self.hot.iter().copied());
        points.map(|point| Target::new(point, most_frequencies)).collect()
    }

    fn with_given(&self, estimate: Extrinsic) -> Extrinsic {
        Extrinsic::from_values(std::array::from_fn(|k| {
            self.given[k].unwrap_or(estimate.values()[k])
        }))
    }

    fn fit_cold<'t>(&self, form: Core, pad_share: f64, targets: &'t [Target]) -> Rival<'t> {
        let in_state = |channel| -> Vec<&BiasPoint> {
            self.cold
                .iter()
                .filter(|state| state.channel == channel)
                .map(|state| state.point)
                .collect()
        };
        let estimate = closed_form::extrinsic(
            &in_state(Channel::Pinched),
            &in_state(Channel::Open),
            pad_share,
        );
        let start = self.with_given(estimate);
        let members =
            self.cold.iter().zip(targets).map(|(state, target)| state.member(target, &start, form));
        let mut fit = JointFit::new(self.shared(form), members.collect());
        fit.refine(COARSE_TOLERANCE);
        Rival::new(form, fit)
    }

    fn fit_form<'t>(&self, form: Core, targets: &'t [Target]) -> Option<Rival<'t>> {
        let starts = PAD_SHARES.map(|share| self.fit_cold(form, share, targets));
        let mut fit = starts.into_iter().reduce(Rival::better)?.fit;
        fit.reweigh_and_refine(COARSE_TOLERANCE);
        let extrinsic = fit.members.first()?.circuit.extrinsic();
        fit.members.extend(self.hot_members(&extrinsic, targets));
        fit.reweigh_and_refine(COARSE_TOLERANCE);
        Some(Rival::new(form, fit))
    }

    fn hot_members<'t>(&self, extrinsic: &Extrinsic, targets: &'t [Target]) -> Vec<Member<'t>> {
        let pairs = self.hot.iter().zip(&targets[self.cold.len()..]);
        pairs
            .map(|(point, target)| {
                bias_fit::fit_from_estimate(point, &[(target, COARSE_TOLERANCE)], extrinsic).0
            })
            .collect()
    }

    fn restart_from_each_other<'t>(&self, rivals: &mut [Rival<'t>], targets: &'t [Target]) {
        let seeds: Vec<Extrinsic> = rivals.iter().map(Rival::extrinsic).collect();
        // A false minimum of the lumped form can leave nothing but noise, too.
        let is_settled =
            |rival: &Rival| rival.form == Core::Distributed && rival.leaves_only_noise();
        for rival in rivals.iter_mut().filter(|rival| !is_settled(rival)) {
            let restarts =
                seeds.par_iter().map(|seed| self.fit_together(rival.form, seed, targets));
            if let Some(better) =
                restarts.reduce_with(Rival::better).filter(|new| new.loss < rival.loss)
            {
                *rival = better;
            }
        }
    }

    /// Starts afresh inside `extrinsic`, with cold and hot together from the first step.
    ///
    /// The cold states alone hardly tell the lumped form's Rgs and Rgd from the access resistors,
    /// and drift into false minima. Here they are first tied to those of the hot biases.
    fn fit_together<'t>(
        &self,
        form: Core,
        extrinsic: &Extrinsic,
        targets: &'t [Target],
    ) -> Rival<'t> {
        let mut hot = self.hot_members(extrinsic, targets);
        let mut cold: Vec<Member> = self
            .cold
            .iter()
            .zip(targets)
            .map(|(state, target)| state.member(target, extrinsic, form))
            .collect();
        if form == Core::Lumped {
            for member in &mut hot {
                (member.circuit[Rgs], member.circuit[Rgd]) = (0.0, 0.0);
                member.own = &bias_fit::WITHOUT_RESISTORS;
            }
        }
        cold.iter_mut().for_each(|member| drop(member.refine(COARSE_TOLERANCE)));
        let mut fit = JointFit::new(self.shared(form), [cold, hot].concat());
        fit.reweigh_and_refine(COARSE_TOLERANCE);
        fit.reweigh_and_refine(COARSE_TOLERANCE);
        fit.members[self.cold.len()..].iter_mut().for_each(|member| member.own = &INTRINSIC);
        fit.reweigh_and_refine(COARSE_TOLERANCE);
        Rival::new(form, fit)
    }

    /// A lumped device has the same Rgs and Rgd in every cold state.
    fn shared(&self, form: Core) -> Vec<Element> {
        let inner: &[Element] = if form == Core::Lumped { &[Rgs, Rgd] } else { &[] };
        [&self.free, inner].concat()
    }

    /// `finalists` come best first.
    fn outcome(&self, finalists: &[Rival]) -> ExtrinsicFit {
        let mut covariance = DMatrix::zeros(EXTRINSIC.len(), EXTRINSIC.len());
        let Some((best @ Rival { form, fit, .. }, others)) = finalists.split_first() else {
            let extrinsic = self.with_given(Extrinsic::default());
            return ExtrinsicFit {
                extrinsic,
                covariance,
                form: Core::Lumped,
                cold: Vec::new(),
                converged: true,
                stand_ins: None,
            };
        };
        let shared = fit.shared_covariance();
        for (k, &row) in self.free.iter().enumerate() {
            for (l, &column) in self.free.iter().enumerate() {
                covariance[(row as usize, column as usize)] = shared[(k, l)];
            }
        }
        // Where the data cannot rule the other form out, its disagreement is uncertainty too.
        let open_question = others.iter().find(|other| !best.rules_out(other));
        if let Some(other) = open_question {
            let values = |rival: &Rival| DVector::from_row_slice(&rival.extrinsic().values());
            let gap = values(best) - values(other);
            covariance += &gap * gap.transpose();
        }
        ExtrinsicFit {
            extrinsic: best.extrinsic(),
            covariance,
            form: *form,
            cold: fit.members[..self.cold.len()].iter().map(|member| member.circuit).collect(),
            converged: fit.converged,
            stand_ins: None,
        }
    }
}

/// A few hot biases that span the range of gain, whatever the order of the input.
pub(super) fn representatives(hot: &[BiasPoint]) -> Vec<&BiasPoint> {
    let mut sorted: Vec<&BiasPoint> = hot.iter().collect();
    sorted.sort_by(|a, b| a.s[0].m21.norm_sqr().total_cmp(&b.s[0].m21.norm_sqr()));
    spread(sorted.len(), MOST_HOT).map(|index| sorted[index]).collect()
}
