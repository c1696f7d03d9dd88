//! From the equivalent circuit at each bias to a whole model: each part by itself, then together.

use super::current::{CurrentFit, Sloped};
use super::joint::Sweeps;
use super::shape::Shape;
use super::surface::{Trial, Unknowns};
use super::{IvPoint, Options, charges, diodes, heat, networks};
use crate::fitting::search::{Found, Guess, Search, Sum};
use crate::fitting::uncertainty::Estimates;
use crate::large_signal::{Kind, Model, Part};
use crate::small_signal::{BiasPoint, Extrinsic, Fit, Intrinsic};
use crate::statistics::{median, scattered};
use std::f64::consts::TAU;

/// Cold states are all that most sweeps have of the knee and of deep pinch-off. They steer the
/// model there, and weigh too little to spoil it where amplifiers are biased.
const COLD_WEIGHT: f64 = 0.3;
/// More would only take longer.
const MOST_BIASES: usize = 400;
/// A model has heat if its current's misfit is this much larger without.
const WORTH_OF_HEAT: f64 = 1.15;
/// Likewise for a network's drain lag, if the mean squared residual is above `NOTABLE_MISFIT`.
/// Below that, the lag would only take up what the laws of the heat leave.
const WORTH_OF_LAG: f64 = 1.2;
const NOTABLE_MISFIT: f64 = 4e-6;
/// The `s_error` that an equivalent circuit leaves in measured data.
const USUAL_FLOOR: f64 = 0.02;
const MOST_CLARITY: f64 = 5.0;
/// The residuals of the current against `s_error`: of all points together, and for a network, of each.
const CURRENT_WEIGHT: f64 = 0.9;
const NETWORK_CURRENT_WEIGHT: f64 = 1.2;
const NETWORK_STEPS: usize = 100;

pub(super) struct Staged<'a> {
    pub(super) model: Model,
    pub(super) current: CurrentFit<'a>,
    pub(super) found: Found,
    pub(super) estimates: Estimates,
    pub(super) diodes: Option<Estimates>,
}

/// `curves` are DC points besides those of the biases. A hot bias without a current is passed
/// over. `given` are the extrinsic elements that the user holds.
pub(super) fn fit<'a>(
    circuits: &Fit,
    curves: &[IvPoint],
    given: &[Option<f64>; 8],
    shape: &'a Shape,
    options: &Options,
) -> Staged<'a> {
    let kind = options.kind;
    let hot = circuits.biases.iter().filter_map(|bias| Some((&bias.measured, bias.intrinsic()?)));
    let hot: Vec<(&BiasPoint, Intrinsic)> =
        hot.filter(|(bias, _)| IvPoint::of(bias).id.is_finite()).collect();
    let hot: Vec<_> = scattered(hot.len(), MOST_BIASES).map(|k| hot[k]).collect();
    // The equivalent circuit has no diodes, so its elements are wrong where the gate conducts.
    let mut sound = hot.clone();
    sound.retain(|(bias, elements)| !diodes::hides_the_gate(bias, elements));
    if sound.len() < hot.len() / 4 {
        sound.clone_from(&hot);
    }
    let mut model = Model::neutral(kind);
    model.set_part(Part::Parasitics, &circuits.extrinsic.values());
    let delays = Search::new(kind, Part::Delays, &delay_guesses(&sound), &options.limits);
    model.set_part(Part::Delays, &delays.guesses());

    let flowing = curves.iter().copied().filter(|point| point.id.is_finite() && point.vds > 0.0);
    let points: Vec<IvPoint> =
        hot.iter().map(|(bias, _)| IvPoint::of(bias)).chain(flowing).collect();
    let sloped: Vec<Sloped> =
        sound.iter().map(|(bias, own)| (IvPoint::of(bias), [own.gm, own.gds])).collect();
    let mut current = fit_current(&mut model, &points, &sloped, shape, options);
    if kind == Kind::Neural && options.has_drain_lag() {
        try_drain_lag(&mut current, &mut model, shape, options);
    }

    let capacitances =
        sound.iter().map(|(bias, own)| (IvPoint::of(bias), [own.cgs, own.cgd, own.cds]));
    let charges = charges::start(&mut model, &Vec::from_iter(capacitances), shape, options);

    let all = circuits.biases.iter().map(|bias| &bias.measured);
    let gate_points: Vec<_> = all.clone().map(IvPoint::of).chain(curves.iter().copied()).collect();
    let cold = all.filter(|bias| bias.is_cold()).map(|bias| (bias, COLD_WEIGHT));
    let biases = hot.iter().map(|(bias, _)| (*bias, 1.0)).chain(cold).collect();
    let floor = circuits.result.metrics["s_error_median"];
    let clarity = (USUAL_FLOOR / floor).clamp(1.0, MOST_CLARITY);
    let together = Together { biases, hot: hot.len(), clarity, current: &current, options };
    let mut inside = Search::joined([&current.unknowns.search, &charges, &delays]);
    networks::tighten_current(&mut inside, clarity);
    let outside = match kind {
        Kind::Neural => extrinsic_search(&circuits.extrinsic, given, &sound, options),
        _ => Search(Vec::new()),
    };
    // The diodes depend on the resistors behind them, and the cold states on the diodes.
    diodes::fit(&mut model, &gate_points, shape, &options.limits);
    let (first, most) = match kind {
        Kind::Neural => (Search::joined([&charges, &delays]), NETWORK_STEPS),
        _ => (inside.clone(), 200),
    };
    together.refine(&Unknowns::new(kind, first), &mut model, 15);
    diodes::fit(&mut model, &gate_points, shape, &options.limits);
    let unknowns = Unknowns::new(kind, Search::joined([&inside, &outside]));
    let (found, estimates) = together.refine(&unknowns, &mut model, most);
    let diodes = diodes::fit(&mut model, &gate_points, shape, &options.limits);
    Staged { model, current, found, estimates, diodes }
}

/// Sets the current and the dispersion, and the heat if the data shows any.
fn fit_current<'a>(
    model: &mut Model,
    points: &[IvPoint],
    sloped: &[Sloped],
    shape: &'a Shape,
    options: &Options,
) -> CurrentFit<'a> {
    let dispersion =
        Search::new(options.kind, Part::Dispersion, &dispersion_guesses(), &options.limits);
    let mut heated = model.clone();
    let heat = heat::start(&mut heated, points, shape, options);
    let others = Search::joined([&dispersion, &heat]);
    let warm = CurrentFit::new(&heated, shape, points, sloped, &others, options);
    let (heated, found) = warm.solve();
    if !heat.0.is_empty() && !heat::is_wanted(&heated, options) {
        let cool = CurrentFit::new(model, shape, points, sloped, &dispersion, options);
        let without = cool.descend(&cool.unknowns.values_in(&heated), 25);
        if without.cost < WORTH_OF_HEAT * found.cost {
            *model = cool.unknowns.trial(model, &without.values).model;
            return cool;
        }
    }
    *model = heated;
    warm
}

/// Lets a network's dispersion change with bias, if the data needs that.
fn try_drain_lag(current: &mut CurrentFit, model: &mut Model, shape: &Shape, options: &Options) {
    let mut search = current.unknowns.search.clone();
    networks::free_drain_lag(&mut search, shape, &options.limits);
    let without = current.descend(&current.unknowns.values_in(model), 0);
    if without.cost
        < NOTABLE_MISFIT * (current.currents.points.len() + 2 * current.sloped.len()) as f64
    {
        return;
    }
    let plain = std::mem::replace(&mut current.unknowns, Unknowns::new(model.kind(), search));
    let with = current.descend(&without.values, 25);
    if without.cost < WORTH_OF_LAG * with.cost {
        current.unknowns = plain;
        return;
    }
    *model = current.unknowns.trial(model, &with.values).model;
    // The trap state is then the mean of vds, in the time in which the dispersion fades.
    let (fading, cell) =
        (model.part(Part::Dispersion)[2], model.kind().range_of(Part::Traps).start + 7);
    model.values_mut()[cell..cell + 2].fill(fading);
}

/// What the last stage fits: everything but the diodes.
struct Together<'a> {
    /// With their weights.
    biases: Vec<(&'a BiasPoint, f64)>,
    hot: usize,
    /// How many times better than usual each bias's own circuit fits it.
    clarity: f64,
    current: &'a CurrentFit<'a>,
    options: &'a Options,
}

impl Together<'_> {
    fn refine(&self, unknowns: &Unknowns, model: &mut Model, most: usize) -> (Found, Estimates) {
        let CurrentFit { currents, surface, fences, .. } = self.current;
        // Clear data also holds what `s_error` hardly sees, and what a load line needs: for a
        // network, the capacitances in the reflections; for a rigid family, the exact currents.
        let (reflections, weight) = match model.kind() {
            Kind::Neural => (self.clarity, NETWORK_CURRENT_WEIGHT * self.clarity),
            _ => {
                let share = self.hot as f64 / currents.points.len() as f64;
                (1.0, CURRENT_WEIGHT * self.clarity.powi(2) * share.sqrt())
            }
        };
        let sweeps = Sweeps::new(&self.biases, reflections, model);
        let is_tame = model.kind() != Kind::Neural && fences.stray_gate_voltage(model).is_none();
        let add = |trial: &Trial, sum: &mut Sum| {
            sweeps.add(trial, sum);
            currents.add(&surface.values(trial, &currents.sites), weight, sum);
            self.options.add_taylor(trial, 4 * self.hot, sum);
            fences.add_for_current(trial, weight, sum);
            fences.add_for_charges(trial, sum);
            if is_tame {
                fences.add_against_turns(trial, sum);
            }
        };
        let found = unknowns.descend(model, most, &add);
        (found, unknowns.estimates(model, &add))
    }
}

fn top_omega(hot: &[(&BiasPoint, Intrinsic)]) -> f64 {
    TAU * median(hot.iter().map(|(bias, _)| bias.band().1))
}

fn delay_guesses(hot: &[(&BiasPoint, Intrinsic)]) -> [Guess; 3] {
    let usual =
        |element: fn(&Intrinsic) -> f64| median(hot.iter().map(|(_, elements)| element(elements)));
    let omega = top_omega(hot);
    // A resistor starts to matter when it is a tenth of its capacitor's reactance.
    let ohms = |value: f64, farads: f64| {
        let reactance = (omega * farads.max(1e-18)).recip();
        Guess::linear(value, 0.1 * reactance, 0.0, value.max(reactance) * 10.0)
    };
    let tau = usual(|elements| elements.tau).max(0.0);
    [
        ohms(usual(|elements| elements.rgs), usual(|elements| elements.cgs)),
        ohms(usual(|elements| elements.rgd), usual(|elements| elements.cgd)),
        Guess::linear(tau, 0.1 / omega, 0.0, tau + 2.0 / omega),
    ]
}

/// The data shows only that `tau_disp` lies between an RF period and a DC reading.
fn dispersion_guesses() -> [Guess; 3] {
    [
        Guess::linear(0.0, 0.1, -0.5, 0.5),
        Guess::linear(0.0, 0.02, -0.2, 0.2),
        Guess::positive(1e-5, 1e-5, 1e-5),
    ]
}

/// A network can take up what the cold states' simple circuit has left in the extrinsic
/// elements, so its fit may move them. A rigid family would only hide its own misfit in them.
fn extrinsic_search(
    found: &Extrinsic,
    given: &[Option<f64>; 8],
    hot: &[(&BiasPoint, Intrinsic)],
    options: &Options,
) -> Search {
    let (omega, farads) = (top_omega(hot), median(hot.iter().map(|(_, elements)| elements.cgs)));
    let ohms = (omega * farads.max(1e-18)).recip();
    let sizes = [ohms, ohms, ohms, ohms / omega, ohms / omega, ohms / omega, farads, farads];
    let guess = |k: usize| match found.values()[k] {
        value if given[k].is_some() => Guess::held(value),
        value => Guess::linear(value, 0.2 * (value + 0.1 * sizes[k]), 0.0, f64::INFINITY),
    };
    Search::new(options.kind, Part::Parasitics, &Vec::from_iter((0..8).map(guess)), &options.limits)
}
