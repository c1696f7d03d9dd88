//! The states at vds = 0, and the circuit that stands for each.

use super::circuit::Extrinsic;
use super::joint::Member;
use super::sensitivity::{Core, Element, Element::*};
use super::target::Target;
use super::{BiasPoint, closed_form};
use crate::statistics::largest;

/// More states than these add time, and hardly any information.
const MOST_PINCHED: usize = 3;
const MOST_OPEN: usize = 6;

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
    pub(super) fn member<'t>(
        &self,
        target: &'t Target,
        extrinsic: &Extrinsic,
        form: Core,
    ) -> Member<'t> {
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
