//! Finds the extrinsic elements: from the cold states first, then with a few hot biases too.

use super::circuit::Extrinsic;
use super::joint::{COARSE_TOLERANCE, FINE_TOLERANCE, JointFit, Member};
use super::sensitivity::{Circuit, Core, EXTRINSIC, Element, Element::*, INTRINSIC};
use super::target::{COARSE_FREQUENCIES, Target};
use super::{BiasPoint, closed_form};
use crate::statistics::{largest, spread};
use nalgebra::DMatrix;
use rayon::prelude::*;

/// More states than these add time, and hardly any information.
const MOST_PINCHED: usize = 3;
const MOST_OPEN: usize = 6;
const MOST_HOT: usize = 8;

/// The starting points of the search; see `closed_form::extrinsic`.
const PAD_SHARES: [f64; 2] = [0.0, 0.4];
/// A form that trails by this much information on the coarse grid is not fitted further.
const DECISIVE_LOSS: f64 = 100.0;

/// The state of the channel at vds = 0.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Channel {
    Pinched,
    /// Neither form describes this well, so it stays out of the extrinsic fit.
    PartlyOpen,
    Open,
}

pub(super) struct ColdState<'a> {
    pub(super) point: &'a BiasPoint,
    pub(super) channel: Channel,
    /// Whether it takes part in the extrinsic fit.
    pub(super) used: bool,
}

/// Tells the states apart by their S-parameters, since no gate voltage means the same on
/// every technology. They must come by rising gate voltage.
pub(super) fn classify(cold: &[BiasPoint]) -> Vec<ColdState<'_>> {
    let conductances: Vec<_> = cold.iter().map(closed_form::channel_conductance).collect();
    let most = largest(conductances.iter().flatten().copied());
    let state = |(point, conductance)| {
        let channel = match conductance {
            None => Channel::Pinched,
            Some(conductance) if conductance < most / 2.0 => Channel::PartlyOpen,
            Some(_) => Channel::Open,
        };
        ColdState { point, channel, used: false }
    };
    let mut states: Vec<ColdState> = cold.iter().zip(conductances).map(state).collect();
    let pinched = states.iter_mut().filter(|state| state.channel == Channel::Pinched);
    pinched.take(MOST_PINCHED).for_each(|state| state.used = true);
    let open = states.iter_mut().rev().filter(|state| state.channel == Channel::Open);
    open.take(MOST_OPEN).for_each(|state| state.used = true);
    states
}

impl ColdState<'_> {
    /// This state as a member of a fit, from its closed-form estimate.
    fn member<'t>(&self, target: &'t Target, extrinsic: &Extrinsic, form: Core) -> Member<'t> {
        let circuit = match self.channel {
            Channel::Pinched => closed_form::pinched(self.point, extrinsic),
            Channel::PartlyOpen => closed_form::open(self.point, extrinsic, Core::Lumped),
            Channel::Open => closed_form::open(self.point, extrinsic, form),
        };
        let own: &[Element] = match circuit.core {
            Core::Lumped => &[Cgs, Cgd, Cds, Ggs, Ggd, Gds],
            Core::Distributed => &[Rc, Cg, Gg],
        };
        Member::new(target, circuit, own)
    }
}

pub(super) struct ExtrinsicFit {
    pub(super) extrinsic: Extrinsic,
    /// In the order of `EXTRINSIC`; zero for an element that was given.
    pub(super) covariance: DMatrix<f64>,
    /// The form of the open channel that fitted better.
    pub(super) form: Core,
    /// The circuits of the used cold states, in their order.
    pub(super) cold: Vec<Circuit>,
    pub(super) converged: bool,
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
    let least = rivals.iter().map(|rival| rival.loss).fold(f64::MAX, f64::min);
    rivals.retain(|rival| rival.loss <= least + DECISIVE_LOSS);
    let refined = rivals.into_par_iter().map(|Rival { form, mut fit, .. }| {
        fit.members.iter_mut().zip(&fine).for_each(|(member, target)| member.target = target);
        fit.reweigh_and_refine(COARSE_TOLERANCE);
        fit.reweigh_and_refine(FINE_TOLERANCE);
        Rival::new(form, fit)
    });
    search.outcome(refined.reduce_with(Rival::better))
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
        // A lumped device has the same Rgs and Rgd in every cold state.
        let inner: &[Element] = if form == Core::Lumped { &[Rgs, Rgd] } else { &[] };
        let mut fit = JointFit::new([&self.free, inner].concat(), members.collect());
        fit.refine(COARSE_TOLERANCE);
        Rival::new(form, fit)
    }

    fn fit_form<'t>(&self, form: Core, targets: &'t [Target]) -> Option<Rival<'t>> {
        let starts = PAD_SHARES.map(|share| self.fit_cold(form, share, targets));
        let mut fit = starts.into_iter().reduce(Rival::better)?.fit;
        fit.reweigh_and_refine(COARSE_TOLERANCE);
        let extrinsic = fit.members.first()?.circuit.extrinsic();
        for (point, target) in self.hot.iter().zip(&targets[self.cold.len()..]) {
            let mut member = Member::new(target, closed_form::hot(point, &extrinsic), &INTRINSIC);
            member.refine(COARSE_TOLERANCE);
            fit.members.push(member);
        }
        fit.reweigh_and_refine(COARSE_TOLERANCE);
        Some(Rival::new(form, fit))
    }

    fn outcome(&self, best: Option<Rival>) -> ExtrinsicFit {
        let mut covariance = DMatrix::zeros(EXTRINSIC.len(), EXTRINSIC.len());
        let Some(Rival { form, fit, .. }) = best else {
            let extrinsic = self.with_given(Extrinsic::default());
            return ExtrinsicFit {
                extrinsic,
                covariance,
                form: Core::Lumped,
                cold: Vec::new(),
                converged: true,
            };
        };
        let shared = fit.shared_covariance();
        for (k, &row) in self.free.iter().enumerate() {
            for (l, &column) in self.free.iter().enumerate() {
                covariance[(row as usize, column as usize)] = shared[(k, l)];
            }
        }
        ExtrinsicFit {
            extrinsic: fit.members[0].circuit.extrinsic(),
            covariance,
            form,
            cold: fit.members[..self.cold.len()].iter().map(|member| member.circuit).collect(),
            converged: fit.converged,
        }
    }
}

/// A few hot biases that span the range of gain, whatever the order of the input.
fn representatives(hot: &[BiasPoint]) -> Vec<&BiasPoint> {
    let mut sorted: Vec<&BiasPoint> = hot.iter().collect();
    sorted.sort_by(|a, b| a.s[0].m21.norm_sqr().total_cmp(&b.s[0].m21.norm_sqr()));
    spread(sorted.len(), MOST_HOT).map(|index| sorted[index]).collect()
}

/// One candidate for the answer.
struct Rival<'t> {
    form: Core,
    fit: JointFit<'t>,
    /// The Bayesian information criterion, with a noise level for each trace. The lumped form
    /// has more unknowns, and must not win by fitting noise with them.
    loss: f64,
}

impl<'t> Rival<'t> {
    fn new(form: Core, fit: JointFit<'t>) -> Self {
        let (mut loss, mut residuals) = (0.0, 0.0);
        for member in &fit.members {
            let count = 2.0 * member.target.count as f64;
            loss +=
                member.misfit().rms.iter().map(|rms| count * (rms * rms + 1e-24).ln()).sum::<f64>();
            residuals += 4.0 * count;
        }
        // `min` turns NaN into the worst loss.
        let loss = (loss + fit.unknowns() as f64 * residuals.ln()).min(f64::MAX);
        Self { form, fit, loss }
    }

    fn better(self, other: Self) -> Self {
        if other.loss < self.loss { other } else { self }
    }
}
