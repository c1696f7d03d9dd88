//! From the equivalent circuit at each bias to a whole model: each part by itself, then together.

use super::current::{self, CurrentFit, inner_voltages};
use super::shape::Shape;
use super::{Options, charges, diodes, joint};
use crate::dc_iv::DcPoint;
use crate::fitting::search::{Found, Guess, Search, Sum};
use crate::fitting::uncertainty::Estimates;
use crate::large_signal::{Model, Part};
use crate::small_signal::{BiasPoint, Fit, Intrinsic};
use crate::statistics::{median, scattered};
use std::f64::consts::TAU;

/// An error of the current, as a share of its peak, counts as this much `s_error`.
const CURRENT_WEIGHT: f64 = 2.0;
/// Cold states are all that most sweeps have of the knee and of deep pinch-off. They steer the
/// model there, and weigh too little to spoil it where amplifiers are biased.
const COLD_WEIGHT: f64 = 0.2;

/// More would only take longer.
const MOST_BIASES: usize = 400;

pub(super) fn dc_of(bias: &BiasPoint) -> DcPoint {
    let [ig, id] = [bias.ig, bias.id].map(|current| current.unwrap_or(f64::NAN));
    DcPoint { vgs: bias.vgs, vds: bias.vds, ig, id }
}

pub(super) struct Staged<'a> {
    pub(super) model: Model,
    pub(super) current: CurrentFit<'a>,
    pub(super) found: Found,
    pub(super) estimates: Estimates,
    pub(super) diodes: Option<Estimates>,
}

/// `curves` are DC points besides those of the biases. A hot bias without a current is passed over.
pub(super) fn fit<'a>(
    circuits: &Fit,
    curves: &[DcPoint],
    shape: &'a Shape,
    options: &Options,
) -> Staged<'a> {
    let kind = options.kind;
    let hot = circuits.biases.iter().filter_map(|bias| Some((&bias.measured, bias.intrinsic()?)));
    let hot: Vec<(&BiasPoint, Intrinsic)> =
        hot.filter(|(bias, _)| dc_of(bias).id.is_finite()).collect();
    let hot: Vec<_> = scattered(hot.len(), MOST_BIASES).map(|k| hot[k]).collect();
    let mut model = Model::neutral(kind);
    model.set_part(Part::Parasitics, &circuits.extrinsic.values());
    let delays = Search::new(kind, Part::Delays, &delay_guesses(&hot), &options.limits);
    model.set_part(Part::Delays, &delays.guesses());
    let dispersion = Search::new(kind, Part::Dispersion, &dispersion_guesses(), &options.limits);
    model.set_part(Part::Dispersion, &dispersion.guesses());
    let inner: Vec<[f64; 3]> =
        hot.iter().map(|(bias, _)| inner_voltages(&dc_of(bias), &model)).collect();

    let with_slopes = hot.iter().map(|(bias, elements)| current::Target {
        slopes: Some([elements.gm, elements.gds]),
        ..current::Target::new(&dc_of(bias), &model)
    });
    let flowing = curves.iter().filter(|point| point.id.is_finite() && point.vds > 0.0);
    let targets = with_slopes.chain(flowing.map(|point| current::Target::new(point, &model)));
    let current = CurrentFit::new(options, shape, targets.collect());
    model.set_part(Part::Current, &current.solve().values);

    let capacitances = hot.iter().map(|(_, elements)| [elements.cgs, elements.cgd, elements.cds]);
    let (charges, found) =
        charges::fit(options, shape, &inner.iter().copied().zip(capacitances).collect::<Vec<_>>());
    model.set_part(Part::Charges, &found.values);

    let gate_points: Vec<DcPoint> = circuits
        .biases
        .iter()
        .map(|bias| dc_of(&bias.measured))
        .chain(curves.iter().copied())
        .collect();
    let search = Search([&current.search.0[..], &charges.0, &delays.0, &dispersion.0].concat());
    let hot: Vec<_> = hot.iter().map(|(bias, _)| *bias).zip(inner).collect();
    let cold: Vec<_> =
        circuits.biases.iter().map(|bias| &bias.measured).filter(|bias| bias.is_cold()).collect();
    let together = Together { search, hot, cold, current: &current, peak: shape.peak, options };
    // The diodes depend on the resistors behind them, and the cold states on the diodes.
    diodes::fit(&mut model, &gate_points, &options.limits);
    together.refine(&mut model, 15);
    diodes::fit(&mut model, &gate_points, &options.limits);
    let (found, estimates) = together.refine(&mut model, 200);
    let diodes = diodes::fit(&mut model, &gate_points, &options.limits);
    Staged { model, current, found, estimates, diodes }
}

/// What the last stage fits: everything but the diodes and the extrinsic elements.
struct Together<'a> {
    search: Search,
    /// With their inner voltages.
    hot: Vec<(&'a BiasPoint, [f64; 3])>,
    cold: Vec<&'a BiasPoint>,
    current: &'a CurrentFit<'a>,
    peak: f64,
    options: &'a Options,
}

impl Together<'_> {
    fn refine(&self, model: &mut Model, most: usize) -> (Found, Estimates) {
        let Self { search, current, .. } = self;
        let hot = self.hot.iter().map(|(bias, inner)| joint::Target::new(bias, *inner, 1.0, model));
        let cold = self.cold.iter().filter_map(|bias| {
            Some(joint::Target::new(
                bias,
                model.operating_point(bias.vgs, 0.0)?.inner,
                COLD_WEIGHT,
                model,
            ))
        });
        let sweeps: Vec<joint::Target> = hot.chain(cold).collect();
        let (kind, of_current) = (model.kind(), model.kind().range_of(Part::Current));
        let weight = CURRENT_WEIGHT / self.peak
            * (self.hot.len() as f64 / current.targets.len() as f64).sqrt();
        let is_tame = current.stray_gate_voltage(model.part(Part::Current)).is_none();
        let residuals = |values: &[f64], sum: &mut Sum| {
            sweeps.iter().for_each(|sweep| sweep.add(model, values, sum));
            let parameters = current::Seeded::new(&values[of_current.clone()]);
            for &current::Target { vgs, vds, id, .. } in &current.targets {
                sum.add_gradient(
                    (current::with_gradient(kind, &parameters, vgs, vds) + -id) * weight,
                );
                sum.end_group();
            }
            self.options.add_taylor(model, values, search.steps(values), 4 * self.hot.len(), sum);
            if is_tame {
                current.add_anchors(&values[of_current.clone()], sum);
            }
        };
        let found = search.descend(&model.values()[..search.0.len()], most, &residuals);
        let estimates = Estimates::new(search, &found.values, &residuals);
        model.values_mut()[..search.0.len()].copy_from_slice(&found.values);
        (found, estimates)
    }
}

fn delay_guesses(hot: &[(&BiasPoint, Intrinsic)]) -> [Guess; 3] {
    let usual =
        |element: fn(&Intrinsic) -> f64| median(hot.iter().map(|(_, elements)| element(elements)));
    let omega = TAU * median(hot.iter().map(|(bias, _)| bias.band().1));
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
