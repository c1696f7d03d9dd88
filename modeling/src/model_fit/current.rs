//! The drain current, fitted to measured currents and to any measured slopes.

use super::Options;
use super::shape::Shape;
use crate::dc_iv::DcPoint;
use crate::fitting::search::{Found, Guess, Search, Sum, nested_variables};
use crate::large_signal::equations::current;
use crate::large_signal::{Kind, Model, Part};
use crate::numbers::{Dual, Gradient, Numeric};
use crate::small_signal::Extrinsic;
use crate::statistics::{largest, scattered};
use multiversion::multiversion;

/// The starts are compared on at most about this many points.
const SAMPLE: usize = 250;

/// The voltages across the two gate charges and the channel, after the measured currents' drops.
pub(crate) fn inner_voltages(point: &DcPoint, model: &Model) -> [f64; 3] {
    let (Extrinsic { rg, rd, rs, .. }, [rgs, ..]) =
        (model.extrinsic(), model.array::<3>(Part::Delays));
    let ig = if point.ig.is_finite() { point.ig } else { 0.0 };
    let source = rs * (ig + point.id);
    let (vgs, vds) = (point.vgs - rg * ig - source, point.vds - rd * point.id - source);
    [vgs - rgs * ig, vgs - vds, vds]
}

/// The current's parameters, each with its own derivative.
pub(crate) struct Seeded(Vec<Dual<f64, 16>>);

impl Seeded {
    pub(crate) fn new(values: &[f64]) -> Self {
        Self(values.iter().enumerate().map(|(k, value)| Dual::variable(*value, k)).collect())
    }
}

/// Fits of currents spend most of their time here, so its arithmetic is inlined, unlike a `Gradient`'s.
#[multiversion(targets("x86_64+avx512f", "x86_64+avx2"))]
pub(crate) fn with_gradient(kind: Kind, parameters: &Seeded, vgs: f64, vds: f64) -> Gradient {
    Gradient(current(kind, &parameters.0, Dual::fixed(vgs), Dual::fixed(vds)))
}

/// The current, gm and gds, each with its gradient.
#[inline(never)]
pub(crate) fn with_slopes(
    kind: Kind,
    parameters: &[Dual<Gradient, 2>],
    vgs: f64,
    vds: f64,
) -> Dual<Gradient, 2> {
    let [vgs, vds] = [vgs, vds].map(Gradient::constant);
    current(kind, parameters, Dual::variable(vgs, 0), Dual::variable(vds, 1))
}

/// A measured point, at its inner voltages.
#[derive(Clone, Copy)]
pub(crate) struct Target {
    pub(crate) vgs: f64,
    pub(crate) vds: f64,
    pub(crate) id: f64,
    /// gm and gds, where S-parameters give them.
    pub(crate) slopes: Option<[f64; 2]>,
}

impl Target {
    pub(crate) fn new(point: &DcPoint, model: &Model) -> Self {
        let [vgs, _, vds] = inner_voltages(point, model);
        Self { vgs, vds, id: point.id, slopes: None }
    }
}

pub(crate) struct CurrentFit<'a> {
    kind: Kind,
    shape: &'a Shape,
    pub(crate) search: Search,
    pub(crate) targets: Vec<Target>,
}

impl<'a> CurrentFit<'a> {
    pub(crate) fn new(options: &Options, shape: &'a Shape, targets: Vec<Target>) -> Self {
        let kind = options.kind;
        let mut guesses = guesses(kind, shape, 0);
        guesses[0].value = best_scale(kind, &guesses, &targets, shape);
        Self {
            kind,
            shape,
            search: Search::new(kind, Part::Current, &guesses, &options.limits),
            targets,
        }
    }

    pub(crate) fn solve(&self) -> Found {
        self.solve_from(16)
    }

    /// From the first few of the starts.
    pub(crate) fn solve_from(&self, variants: usize) -> Found {
        let start = |variant: usize| {
            let mut guesses = guesses(self.kind, self.shape, variant);
            guesses[0].value = best_scale(self.kind, &guesses, &self.targets, self.shape);
            guesses.iter().map(|guess| guess.value).collect()
        };
        let starts: Vec<Vec<f64>> = (0..variants).map(start).collect();
        let sample: Vec<Target> =
            scattered(self.targets.len(), SAMPLE).map(|k| self.targets[k]).collect();
        let rough = self
            .search
            .best_of(&starts, &|values: &[f64], sum: &mut Sum| self.add(&sample, values, sum));
        let all = |values: &[f64], sum: &mut Sum| self.add(&self.targets, values, sum);
        let mut found = self.search.descend(&rough.values, 400, &all);
        if !found.converged {
            found = self.search.descend(&self.search.recall(found, &all).values, 400, &all);
        }
        if self.stray_gate_voltage(&found.values).is_none() {
            return found;
        }
        // A polynomial may turn round beyond the data. Often the data is as happy without that.
        let anchored = |values: &[f64], sum: &mut Sum| {
            all(values, sum);
            self.add_anchors(values, sum);
        };
        let tamed = self
            .search
            .best_of(&[&starts[..4], std::slice::from_ref(&found.values)].concat(), &anchored);
        if tamed.cost < 1.1 * found.cost { tamed } else { found }
    }

    /// The residual of a current is its miss as a share of the peak.
    pub(crate) fn add(&self, targets: &[Target], values: &[f64], sum: &mut Sum) {
        let (plain, nested) = (Seeded::new(values), nested_variables(values));
        let steepest = largest(targets.iter().filter_map(|target| Some(target.slopes?[0])));
        for target in targets {
            let Target { vgs, vds, .. } = *target;
            let mut add = |model: Gradient, measured: f64, size: f64| {
                sum.add_gradient((model + -measured) * size.recip())
            };
            match target.slopes {
                None => add(with_gradient(self.kind, &plain, vgs, vds), target.id, self.shape.peak),
                Some([gm, gds]) => {
                    let found = with_slopes(self.kind, &nested, vgs, vds);
                    add(found.value, target.id, self.shape.peak);
                    add(found.slopes[0], gm, 2.0 * gm.hypot(0.3 * steepest));
                    add(found.slopes[1], gds, 2.0 * gds.hypot(0.1 * steepest));
                }
            }
            sum.end_group();
        }
    }

    /// Gate voltages beyond the data that a driven gate may still reach, outward from its ends.
    fn beyond(&self) -> impl Iterator<Item = (f64, f64)> {
        let ((low, high), span) = (self.shape.vgs, self.shape.span());
        let below = [0.25, 0.5, 1.0, 2.0, 4.0].map(|share| (low, low - share * span));
        let above = [0.25, 0.5, 1.0].map(|share| (high, high + share * span));
        below.into_iter().filter(|_| self.shape.reaches_pinch_off()).chain(above)
    }

    /// Where the current lies on the wrong side of that at the end of the data, and by how much
    /// of the peak.
    fn wrong_turns(&self, values: &[f64]) -> Vec<(f64, Gradient)> {
        let parameters = Seeded::new(values);
        let at = |vgs| with_gradient(self.kind, &parameters, vgs, self.shape.vds_max);
        let turn = |(end, outside): (f64, f64)| {
            (outside, (at(end) - at(outside)) * ((outside - end).signum() / self.shape.peak))
        };
        self.beyond().map(turn).filter(|(_, turn)| turn.value > 0.0).collect()
    }

    pub(crate) fn add_anchors(&self, values: &[f64], sum: &mut Sum) {
        self.wrong_turns(values).into_iter().for_each(|(_, turn)| sum.add_gradient(turn));
    }

    /// A gate voltage beyond the data at which the current has turned round.
    pub(crate) fn stray_gate_voltage(&self, values: &[f64]) -> Option<f64> {
        self.wrong_turns(values).into_iter().find(|(_, turn)| turn.value > 0.05).map(|(vgs, _)| vgs)
    }
}

/// Both kinds have a factor of the whole current as their first parameter.
fn best_scale(kind: Kind, guesses: &[Guess], targets: &[Target], shape: &Shape) -> f64 {
    let mut values: Vec<f64> = guesses.iter().map(|guess| guess.value).collect();
    values[0] = 1.0;
    shape.peak
        / largest(targets.iter().map(|target| current(kind, &values, target.vgs, target.vds)))
}

/// Each bit of `variant` chooses between two readings of the shape.
fn guesses(kind: Kind, shape: &Shape, variant: usize) -> Vec<Guess> {
    let either =
        |bit: usize, usual: f64, other: f64| if variant >> bit & 1 == 0 { usual } else { other };
    let (span, knee, vds) = (shape.span(), shape.knee_or_guess(), shape.vds_max);
    let gate =
        |value: f64| Guess::linear(value, 0.3 * span, value - 3.0 * span, value + 3.0 * span);
    let shift = |value: f64| Guess::linear(value * span, 0.2 * span, -3.0 * span, 3.0 * span);
    let scale = Guess::positive(1.0, 1e-12, 1e9);
    let slope = Guess::linear(0.0, 0.3 / vds, -0.9 / vds, 20.0 / vds);
    match kind {
        Kind::FagerPedro => {
            let (plin, psat) = (either(0, 1.2, 1.8), either(1, 1.0, 0.2));
            vec![
                scale,
                gate(shape.threshold),
                shift(-0.05),
                Guess::positive(either(2, 1.0, 5.0) / vds, 0.02 / vds, 200.0 / vds),
                Guess::positive(0.05 * span, 0.002 * span, 2.0 * span),
                Guess::linear(either(3, 1.3, 0.7) * span, 0.5 * span, 0.0, 10.0 * span),
                Guess::positive(0.3 * span, 0.01 * span, 10.0 * span),
                Guess::positive((0.4 * span).powf(plin), 1e-4, 1e4),
                Guess::linear(plin, 0.5, 0.0, 3.0),
                Guess::positive((0.7 * span).powf(psat) / knee, 1e-4, 1e4),
                Guess::linear(psat, 0.5, -1.0, 2.0),
                slope,
            ]
        }
        Kind::Angelov => {
            let centre = shape.vgs_at(either(0, 0.5, 0.85));
            let steepness = 1.3 / (centre - shape.threshold);
            let term = |power: i32, value: f64| {
                let size = steepness.powi(power);
                Guess::linear(value * size, 0.3 * size, -100.0 * size, 100.0 * size)
            };
            let sharpness = |share: f64| Guess::linear(share / knee, 0.5 / knee, 0.0, 100.0 / knee);
            vec![
                scale,
                gate(centre),
                shift(either(1, 0.05, -0.1)),
                Guess::positive(0.8 * steepness, 0.01 * steepness, 100.0 * steepness),
                term(2, 0.0),
                term(3, either(2, 0.05, 0.3)),
                sharpness(either(3, 0.4, 0.9)),
                sharpness(either(3, 0.3, 0.05)),
                slope,
            ]
        }
    }
}
