//! A least-squares fit of one or more biases that share some of their elements.

use super::sensitivity::{Circuit, Element};
use super::target::{COARSE_FREQUENCIES, Misfit, Target, Weights};
use crate::least_squares::{Bounds, Quadratic, Solution, inverse_curvature, minimize, sandwich};
use nalgebra::DMatrix;
use rayon::prelude::*;
use std::f64::consts::PI;

/// Enough to choose among starting points and to find weights.
pub(super) const COARSE_TOLERANCE: f64 = 1e-3;
/// With a few thousand residuals, the last step is a fraction of a standard error.
pub(super) const FINE_TOLERANCE: f64 = 1e-5;

/// One bias in a fit.
#[derive(Clone)]
pub(super) struct Member<'a> {
    pub(super) target: &'a Target,
    pub(super) circuit: Circuit,
    pub(super) weights: Weights,
    /// The elements that are fitted for this bias alone. Any other that the fit shares is
    /// common to all the members that do not own it.
    pub(super) own: &'static [Element],
}

impl<'a> Member<'a> {
    pub(super) fn new(target: &'a Target, circuit: Circuit, own: &'static [Element]) -> Self {
        Self { target, circuit, weights: target.relative, own }
    }

    pub(super) fn misfit(&self) -> Misfit {
        self.target.misfit(&self.circuit)
    }

    /// Fits this bias's own elements, and holds the rest.
    pub(super) fn refine(&mut self, tolerance: f64) -> Solution {
        let mut fit = JointFit::new(Vec::new(), vec![self.clone()]);
        let solution = fit.refine(tolerance);
        self.circuit = fit.members[0].circuit;
        solution
    }

    /// Weighs each trace by the error that the present circuit leaves in it.
    pub(super) fn reweigh(&mut self) {
        self.weights = self.misfit().weights();
    }

    fn bounds(&self, element: Element) -> Bounds {
        match element {
            // Beyond half a turn in the band, a delay is an alias of noise.
            Element::Tau => Bounds { lower: 0.0, upper: PI / self.target.highest_omega() },
            // These must not vanish, or the distributed channel has no Y matrix.
            Element::Rc => Bounds { lower: 1e-6, upper: f64::INFINITY },
            Element::Cg => Bounds { lower: 1e-18, upper: f64::INFINITY },
            _ => Bounds { lower: 0.0, upper: f64::INFINITY },
        }
    }
}

#[derive(Clone)]
pub(super) struct JointFit<'a> {
    pub(super) shared: Vec<Element>,
    pub(super) members: Vec<Member<'a>>,
    pub(super) converged: bool,
}

/// A member's fitted elements, and where each is in the vector of all unknowns.
struct Places {
    elements: Vec<Element>,
    indices: Vec<usize>,
}

impl<'a> JointFit<'a> {
    pub(super) fn new(shared: Vec<Element>, members: Vec<Member<'a>>) -> Self {
        Self { shared, members, converged: false }
    }

    pub(super) fn unknowns(&self) -> usize {
        self.shared.len() + self.members.iter().map(|member| member.own.len()).sum::<usize>()
    }

    /// Fits until a step promises less than `tolerance` times the cost.
    pub(super) fn refine(&mut self, tolerance: f64) -> Solution {
        let places = self.places();
        let (start, bounds) = self.start(&places);
        let solution = minimize(&start, &bounds, tolerance, |x| self.linearize(x, &places));
        for (member, places) in self.members.iter_mut().zip(&places) {
            member.circuit = places.apply(member.circuit, &solution.values);
        }
        self.converged = solution.converged;
        solution
    }

    pub(super) fn reweigh_and_refine(&mut self, tolerance: f64) {
        self.members.iter_mut().for_each(Member::reweigh);
        self.refine(tolerance);
    }

    /// The covariance of the shared elements.
    pub(super) fn shared_covariance(&self) -> DMatrix<f64> {
        let places = self.places();
        let (values, bounds) = self.start(&places);
        // An inner element that rests on its bound has dropped out of the circuit.
        let counts = |&i: &usize| i < self.shared.len() || values[i] > bounds[i].lower;
        let kept: Vec<usize> = (0..values.len()).filter(counts).collect();
        let mut scatter = Quadratic::zero(values.len());
        for (member, places) in self.members.iter().zip(&places) {
            let own = member.target.scatter(
                &member.circuit,
                &places.elements,
                member.weights,
                &member.misfit(),
            );
            scatter.add(&own, &places.indices);
        }
        let of_kept = |all: Quadratic| all.curvature.select_rows(&kept).select_columns(&kept);
        let inverse = inverse_curvature(&of_kept(self.linearize(&values, &places)));
        let covariance = sandwich(&inverse, of_kept(scatter));
        covariance.view((0, 0), (self.shared.len(), self.shared.len())).into()
    }

    /// Each shared element whose effect another element can nearly undo, with the one that does
    /// so best.
    pub(super) fn stand_ins(&self) -> Vec<[Element; 2]> {
        /// The correlation of their errors.
        const ENTANGLED: f64 = 0.9;
        let places = self.places();
        let inverse = inverse_curvature(&self.linearize(&self.start(&places).0, &places).curvature);
        let others = || places.iter().flat_map(|own| own.elements.iter().zip(&own.indices));
        let partner = |(k, element): (usize, &Element)| {
            let correlation =
                |l: usize| inverse[(k, l)].abs() / (inverse[(k, k)] * inverse[(l, l)]).sqrt();
            let close = others().filter(|(_, l)| **l != k && correlation(**l) > ENTANGLED);
            let (other, _) =
                close.max_by(|a, b| correlation(*a.1).total_cmp(&correlation(*b.1)))?;
            Some([*element, *other])
        };
        self.shared.iter().enumerate().filter_map(partner).collect()
    }

    fn places(&self) -> Vec<Places> {
        let mut next = self.shared.len()..;
        let of_member = |member: &Member| {
            let shared = self.shared.iter().copied().zip(0..);
            let own = member.own.iter().copied().zip(&mut next);
            let all = shared.filter(|(element, _)| !member.own.contains(element)).chain(own);
            let (elements, indices) = all.unzip();
            Places { elements, indices }
        };
        self.members.iter().map(of_member).collect()
    }

    fn start(&self, places: &[Places]) -> (Vec<f64>, Vec<Bounds>) {
        let mut unknowns = vec![(0.0, Bounds { lower: 0.0, upper: 0.0 }); self.unknowns()];
        for (member, places) in self.members.iter().zip(places).rev() {
            for (&element, &index) in places.elements.iter().zip(&places.indices) {
                unknowns[index] = (member.circuit[element], member.bounds(element));
            }
        }
        unknowns.into_iter().unzip()
    }

    fn linearize(&self, values: &[f64], places: &[Places]) -> Quadratic {
        let term = |(member, places): (&Member, &Places)| {
            member.target.linearize(
                &places.apply(member.circuit, values),
                &places.elements,
                member.weights,
            )
        };
        // Small fits already run side by side, and would only wait for each other.
        let is_large = self.members.len() > 1 && self.members[0].target.count > COARSE_FREQUENCIES;
        let terms: Vec<Quadratic> = match is_large {
            true => self.members.par_iter().zip(places).map(term).collect(),
            false => self.members.iter().zip(places).map(term).collect(),
        };
        let mut sum = Quadratic::zero(values.len());
        terms.iter().zip(places).for_each(|(term, places)| sum.add(term, &places.indices));
        sum
    }
}

impl Places {
    fn apply(&self, mut circuit: Circuit, values: &[f64]) -> Circuit {
        for (&element, &index) in self.elements.iter().zip(&self.indices) {
            circuit[element] = values[index];
        }
        circuit
    }
}
