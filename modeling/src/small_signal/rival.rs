//! Compares joint fits that differ in their form or their starting point.

use super::circuit::Extrinsic;
use super::joint::{JointFit, Member};
use super::sensitivity::Core;
use crate::statistics::largest;

/// One candidate for the answer.
pub(super) struct Rival<'t> {
    pub(super) form: Core,
    pub(super) fit: JointFit<'t>,
    /// The Bayesian information criterion, with a noise level for each trace. The lumped form
    /// has more unknowns, and must not win by fitting noise with them.
    pub(super) loss: f64,
}

impl<'t> Rival<'t> {
    pub(super) fn new(form: Core, fit: JointFit<'t>) -> Self {
        let residuals: usize = fit.members.iter().map(|member| 8 * member.target.count).sum();
        let misfit: f64 = fit.members.iter().map(|member| member.misfit().loss()).sum();
        let loss = (misfit + fit.unknowns() as f64 * (residuals as f64).ln()).min(f64::MAX);
        Self { form, fit, loss }
    }

    pub(super) fn extrinsic(&self) -> Extrinsic {
        self.fit.members[0].circuit.extrinsic()
    }

    /// Whether `other` fits worse by five deviations, whatever its count of unknowns.
    pub(super) fn rules_out(&self, other: &Self) -> bool {
        let gain = |(own, other): (&Member, &Member)| {
            let misfit = own.misfit();
            (other.misfit().loss() - misfit.loss()) / largest(misfit.repeats())
        };
        self.fit.members.iter().zip(&other.fit.members).map(gain).sum::<f64>() > 25.0
    }

    pub(super) fn leaves_only_noise(&self) -> bool {
        self.fit.members.iter().all(|member| member.misfit().systematic_error() == 0.0)
    }

    pub(super) fn better(self, other: Self) -> Self {
        if other.loss < self.loss { other } else { self }
    }
}
