//! Keeps a model physical between and beyond the data, where every load line goes.
//!
//! Each fence adds a residual only at the points where it is crossed.

use super::IvPoint;
use super::shape::Shape;
use super::surface::{Sites, Surface, Trial};
use crate::dc_iv::DcPoint;
use crate::fitting::field::{Field, Wanted};
use crate::fitting::search::Sum;
use crate::large_signal::equations::current;
use crate::large_signal::{Kind, Model, Part};

/// Gate voltages of the grid, from the threshold, in units of the gate's span.
const GATES: [f64; 13] = [-3.0, -1.5, -0.6, -0.2, 0.0, 0.1, 0.25, 0.45, 0.65, 0.85, 1.05, 1.3, 1.8];
/// Its drain voltages: first in units of the knee, and then of the largest vds.
const KNEES: [f64; 6] = [0.03, 0.25, 0.55, 0.9, 1.4, 2.2];
const TOPS: [f64; 6] = [0.3, 0.5, 0.75, 1.0, 1.5, 2.5];
/// No capacitance falls below this share of the network's scale.
const LEAST_CAPACITANCE: f64 = 0.002;

pub(super) struct Fences<'a> {
    shape: &'a Shape,
    /// Whether the data shows gds at RF. DC curves alone may well fall with vds, by heat.
    has_slopes: bool,
    grid: Sites,
    /// Gate voltages at an end of the data, and beyond it where a driven gate may still go.
    beyond: Vec<[f64; 2]>,
    beyond_sites: [Sites; 2],
    current: Surface,
    fast_current: Surface,
    drain_charge: Surface,
    charges: [Surface; 3],
}

/// A point of the intrinsic device at its ambient temperature.
fn intrinsic(vgs: f64, vds: f64) -> IvPoint {
    DcPoint { vgs, vds, ig: 0.0, id: 0.0 }.into()
}

impl<'a> Fences<'a> {
    pub(super) fn new(model: &Model, shape: &'a Shape, has_slopes: bool) -> Self {
        let (kind, (low, high), span) = (model.kind(), shape.vgs, shape.span());
        let drains = KNEES.map(|share| share * shape.knee_or_guess());
        let drains = [drains, TOPS.map(|share| share * shape.vds_max)].concat();
        let curve = |gate: f64| {
            drains.iter().map(move |vds| intrinsic(shape.threshold + gate * span, *vds))
        };
        let below = [0.25, 0.5, 1.0, 2.0, 4.0].map(|share| [low, low - share * span]);
        let above = [0.25, 0.5, 1.0].map(|share| [high, high + share * span]);
        let beyond: Vec<[f64; 2]> =
            below.into_iter().filter(|_| shape.reaches_pinch_off()).chain(above).collect();
        let sites = |side: usize| {
            let points = beyond.iter().map(|pair| intrinsic(pair[side], shape.vds_max));
            Sites::new(&Vec::from_iter(points), model)
        };
        Self {
            shape,
            has_slopes,
            grid: Sites::new(&Vec::from_iter(GATES.into_iter().flat_map(curve)), model),
            beyond_sites: [0, 1].map(sites),
            beyond,
            current: Surface::current(kind),
            fast_current: Surface::fast_current(kind),
            drain_charge: Surface::drain_charge(kind),
            charges: Surface::charges(kind),
        }
    }

    /// Against a negative gds at RF, and for a network, against a negative gm.
    pub(super) fn add_for_current(&self, trial: &Trial, weight: f64, sum: &mut Sum) {
        let is_network = trial.model.kind() == Kind::Neural;
        if !is_network && !self.has_slopes {
            return;
        }
        let [gm, gds] = self.fast_current.slopes(trial, &self.grid);
        let peak = self.shape.peak / weight;
        if is_network {
            keep_above(&gm, 0.0, 5.0 * peak / self.shape.span(), sum);
        }
        if self.has_slopes {
            keep_above(&gds, 0.0, 5.0 * peak / self.shape.vds_max, sum);
        }
    }

    /// Against a network's negative capacitances. Behind a resistor, one would oscillate.
    pub(super) fn add_for_charges(&self, trial: &Trial, sum: &mut Sum) {
        if trial.model.kind() != Kind::Neural {
            return;
        }
        let scale = trial.model.part(Part::Charges)[0];
        let [gs, gd, _] = &self.charges;
        for (surface, by) in [(gs, 0), (gd, 0), (&self.drain_charge, 1)] {
            let capacitance = &surface.slopes(trial, &self.grid)[by];
            keep_above(capacitance, LEAST_CAPACITANCE * scale, 2.0 * scale, sum);
        }
    }

    /// Against a current that lies on the wrong side of that at the end of the data.
    pub(super) fn add_against_turns(&self, trial: &Trial, sum: &mut Sum) {
        let [ends, outside] = self.beyond_sites.each_ref().map(|at| self.current.values(trial, at));
        sum.add_field(&outside.minus(&ends), f64::INFINITY, |k, change| {
            let [end, outside] = self.beyond[k];
            (change * (outside - end) < 0.0).then_some(Wanted { value: 0.0, size: self.shape.peak })
        });
    }

    /// A gate voltage beyond the data at which the current has turned round.
    pub(super) fn stray_gate_voltage(&self, model: &Model) -> Option<f64> {
        let at = |vgs| current(model.kind(), model.part(Part::Current), vgs, self.shape.vds_max);
        let has_turned = |[end, outside]: &&[f64; 2]| {
            (at(*end) - at(*outside)) * (outside - end).signum() > 0.05 * self.shape.peak
        };
        self.beyond.iter().find(has_turned).map(|[_, outside]| *outside)
    }
}

fn keep_above(field: &Field, least: f64, size: f64, sum: &mut Sum) {
    // A fence is no measurement, and must not change how many there seem to be.
    let counts = (sum.rows, sum.groups);
    sum.add_field(field, f64::INFINITY, |_, value| {
        (value < least).then_some(Wanted { value: least, size })
    });
    (sum.rows, sum.groups) = counts;
}
