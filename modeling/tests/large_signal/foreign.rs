//! Fits of a transistor that does not obey the fitted equations.

use crate::devices::*;
use fastrand::Rng;
use modeling::circuit::{Circuit, reflection_of};
use modeling::dc_iv::DcPoint;
use modeling::large_signal::{Kind, Model, Part};
use modeling::model_fit::{
    IvPoint, Limit, ModelFit, Options, equivalent_circuits, fit_iv, fit_iv_with_ambient, fit_model,
};
use modeling::simulate::{PowerSweep, power_sweep};
use modeling::small_signal::{self, BiasPoint};
use rf::{Complex, Matrix2};
use std::sync::LazyLock;

#[rustfmt::skip]
const HEMT: &[(&str, f64)] = &[
    ("gain", 0.3), ("VT", -2.75), ("alpha", 1.0), ("Vsub", 0.09), ("Vdibl", 0.08), ("Vcrit", 0.5),
    ("Vstarve", 2.6), ("access", 0.75),
    ("Csheet", 1.6e-12), ("Cfringe_s", 0.5e-12), ("Cfringe_d", 0.03e-12), ("Cedge", 0.12e-12),
    ("Vedge", 1.5), ("Cplate", 0.08e-12), ("Vplate", 16.0), ("Cbulk", 0.2e-12), ("Cjunction", 0.15e-12),
    ("Rgs", 0.8), ("Rgd", 2.0), ("tau", 1.2e-12), ("Isat", 2e-12), ("nVt", 0.0465),
    ("Vaccess", 0.6), ("Kaccess", 0.3), ("Gleak", 2e-7), ("Gleak3", 3e-10),
    ("Rg", 1.1), ("Rd", 0.8), ("Rs", 0.3), ("Cpg", 30e-15), ("Cpd", 60e-15),
    ("Lg", 60e-12), ("Ld", 70e-12), ("Ls", 6e-12),
    ("Rth", 15.0), ("Cth", 1e-6), ("betaTh", 0.0), ("scaleTh", -1.5e-3), ("VTth", -2e-4), ("kneeTh", -2e-3),
];
const MOST_WATTS: f64 = 7.0;

fn hemt() -> Model {
    Model::new(Kind::SimulatedHemt, HEMT).unwrap()
}

fn reading(truth: &Model, (vgs, vds): (f64, f64), random: &mut Rng) -> Option<DcPoint> {
    let at = truth.operating_point(vgs, vds).unwrap();
    let ig = at.ig * (1.0 + 3e-3 * noise(random));
    let id = at.id * (1.0 + 1e-3 * noise(random)) + 1e-5 * noise(random);
    (vds == 0.0 || (vds * id < MOST_WATTS && ig < 1e-3)).then_some(DcPoint { vgs, vds, ig, id })
}

fn grid(gates: &[f64], drains: &[f64]) -> Vec<(f64, f64)> {
    gates.iter().flat_map(|vgs| drains.iter().map(|vds| (*vgs, *vds))).collect()
}

fn curves(truth: &Model) -> Vec<DcPoint> {
    let gates =
        Vec::from_iter([-7.0].into_iter().chain((0..25).map(|k| -3.4 + 0.2 * f64::from(k))));
    let drains = Vec::from_iter((1..25).map(|k| 0.09 * f64::from(k * k) + 0.2));
    let random = &mut Rng::with_seed(1);
    grid(&gates, &drains).into_iter().filter_map(|bias| reading(truth, bias, random)).collect()
}

fn sweeps(truth: &Model) -> Vec<BiasPoint> {
    let frequencies: Vec<f64> = (1..=40).map(|k| f64::from(k) * 0.5e9).collect();
    let gates = [-7.0, -4.5, -3.2, -2.9, -2.7, -2.4, -2.0, -1.4, -0.6, 0.3, 1.2];
    let hot = grid(&gates, &[0.8, 2.0, 3.5, 5.0, 8.0, 14.0, 21.0, 28.0, 40.0, 56.0]);
    let cold = grid(&[-8.0, -6.0, 1.0, 1.05, 1.1], &[0.0]);
    let random = &mut Rng::with_seed(2);
    let sweep = |(vgs, vds): (f64, f64)| {
        let point = reading(truth, (vgs, vds), random)?;
        let s = truth.s_parameters(&truth.operating_point(vgs, vds)?, &frequencies).into_iter();
        let mut scatter = || Complex::new(noise(random), noise(random)) * 2e-4;
        let s = s.map(|s| s + Matrix2::new(scatter(), scatter(), scatter(), scatter())).collect();
        let mut bias = BiasPoint::new(format!("{vgs} {vds}"), vgs, vds, frequencies.clone(), s);
        (bias.ig, bias.id) = (Some(point.ig), Some(point.id));
        Some(bias)
    };
    hot.into_iter().chain(cold).filter_map(sweep).collect()
}

fn options(kind: Kind, limits: &[Limit]) -> Options {
    let mut options = Options::default();
    (options.kind, options.limits) = (kind, limits.into());
    options
}

fn fitted(truth: &Model, options: &Options) -> ModelFit {
    let band = Default::default();
    let circuits = equivalent_circuits(sweeps(truth), &band, options).unwrap();
    fit_model(&circuits, &curves(truth), &band, options).unwrap()
}

static NEURAL: LazyLock<ModelFit> = LazyLock::new(|| fitted(&hemt(), &options(Kind::Neural, &[])));

/// The worst errors of gain and power in dB, of efficiency in points, and of AM/PM in degrees.
fn load_pull_errors(model: &Model) -> [f64; 4] {
    let pull = |model: &Model| {
        let mut circuit = Circuit::common_source(model.clone(), -2.65, 28.0);
        circuit.ports[0].reflections = vec![reflection_of(Complex::new(12.0, 12.0)), -Complex::ONE];
        circuit.ports[1].reflections = vec![Complex::ZERO, reflection_of(2.0.into())];
        let mut plan = PowerSweep::new(3e9, (0..13).map(|k| 2.0 * f64::from(k)).collect());
        let loads = [(55.0, 30.0), (40.0, 15.0), (75.0, 10.0), (45.0, 50.0), (80.0, 55.0)];
        plan.loads = loads.map(|(re, im)| reflection_of(Complex::new(re, im))).into();
        power_sweep(&circuit, &plan).unwrap()
    };
    let (found, wanted) = (pull(model), pull(&hemt()));
    assert_eq!(found.metrics["unconverged"], 0.0);
    assert!(column(&wanted, "sweep", "am_am_db").iter().any(|decibels| *decibels < -2.0));
    let worst = |table: &str, name: &str| {
        let pairs = column(&found, table, name).iter().zip(column(&wanted, table, name));
        pairs.map(|(found, wanted)| (found - wanted).abs()).fold(0.0, f64::max)
    };
    [
        worst("loads", "small_signal_gain_db"),
        worst("sweep", "pout_dbm"),
        100.0 * worst("sweep", "efficiency"),
        worst("sweep", "am_pm_deg"),
    ]
}

#[test]
fn a_network_predicts_the_load_pull_and_is_the_same_every_time() {
    let errors = load_pull_errors(&NEURAL.model);
    assert!(
        errors.iter().zip([0.2, 0.2, 2.0, 2.0]).all(|(error, most)| *error < most),
        "{errors:?}"
    );
    assert_eq!(fitted(&hemt(), &options(Kind::Neural, &[])).model, NEURAL.model);
    let warnings = NEURAL.result.warnings.join("\n");
    assert!(!warnings.starts_with("poor fit") && !warnings.contains("open channel"), "{warnings}");
}

#[test]
fn a_network_s_errors_are_reported_by_region_on_points_that_it_has_not_seen() {
    let regions = &NEURAL.result.tables["regions"];
    let names = Vec::from_iter((0..5).filter_map(|row| regions["region"].word(row)));
    assert_eq!(names, ["pinch-off", "class AB", "knee", "saturation", "forward gate"]);
    assert!(regions["points"].values.iter().all(|count| *count > 0.0));
    let errors = &regions["s_error_median"].values;
    assert!(
        errors.iter().zip([0.01, 0.01, 0.05, 0.01]).all(|(error, most)| *error < most),
        "{errors:?}"
    );
    assert!(regions["id_error_relative"].values[1..].iter().all(|error| *error < 0.01));
    let metrics = &NEURAL.result.metrics;
    assert!(metrics["s_error_median_held_out"] > metrics["s_error_median"]);
}

#[test]
fn a_network_stays_a_transistor_far_outside_its_data() {
    let model = NEURAL.model.frozen(&Default::default());
    let gates = [-60.0, -12.0, -5.0, -2.8, -1.0, 0.5];
    for (vgs, vds) in grid(&gates, &[0.0, 0.3, 3.0, 20.0, 70.0, 140.0]) {
        let at = model.operating_point(vgs, vds).unwrap();
        let (slopes, channel) = (model.linearized(&at), at.id + at.ig.min(0.0));
        assert!(channel < 1.2 && (vgs > -5.0 || channel < 1e-4), "{vgs} V, {vds} V: {at:?}");
        assert!(vds > 0.0 || at.id.abs() <= at.ig.abs(), "{vgs} V: {at:?}");
        assert!(slopes.gm > -2e-3 && slopes.gds > -2e-4, "{vgs} V, {vds} V: {slopes:?}");
        assert!(slopes.cgs > 0.0 && slopes.cgd > -5e-15, "{vgs} V, {vds} V: {slopes:?}");
    }
}

#[test]
fn a_network_has_the_gate_s_leakage_and_its_forward_current_under_a_drain_bias() {
    for (vgs, vds) in [(-6.0, 40.0), (-3.0, 10.0), (1.05, 0.0), (1.2, 2.0), (1.4, 5.0)] {
        let [found, wanted] =
            [&NEURAL.model, &hemt()].map(|model| model.operating_point(vgs, vds).unwrap().ig);
        assert!((found / wanted - 1.0).abs() < 0.3, "{vgs} V, {vds} V: {found} is not {wanted}");
    }
}

#[test]
fn self_heating_mends_fager_pedro_whose_poor_fit_points_to_the_network() {
    let with = fitted(&hemt(), &Options::default());
    let without = fitted(&hemt(), &options(Kind::FagerPedro, &[Limit::fixed("Rth", 0.0)]));
    assert!(
        with.model.has(Part::Heat) && with.model.has(Part::Diodes) && !without.model.has_memory()
    );
    let [mended, plain] = [&with, &without].map(|fit| load_pull_errors(&fit.model)[1]);
    assert!(mended < 0.8 * plain, "{mended} dB against {plain} dB");
    let first = &with.result.warnings[0];
    assert!(first.starts_with("poor fit") && first.ends_with("try --model neural"), "{first}");
}

#[test]
fn a_device_that_does_not_heat_gets_no_heat() {
    let mut truth = hemt();
    truth.set("Rth", 0.0).unwrap();
    assert!(!fitted(&truth, &options(Kind::Neural, &[])).model.has_memory());
}

#[test]
fn curves_at_three_temperatures_give_the_thermal_resistance_and_a_fourth() {
    let at = |celsius: f64| {
        let mut truth = hemt();
        truth.set("Tamb", celsius).unwrap();
        curves(&truth).into_iter().map(move |point| IvPoint::new(point, Some(celsius)))
    };
    let points: Vec<IvPoint> = [-10.0, 25.0, 100.0].into_iter().flat_map(at).collect();
    let limits = [Limit::fixed("Rd", 0.8), Limit::fixed("Rs", 0.3)];
    let mut model = fit_iv_with_ambient(&points, &options(Kind::Neural, &limits)).unwrap().model;
    assert_eq!(model.coverage.celsius, Some((-10.0, 100.0)));
    assert_near(&[model.get("Rth").unwrap()], &[15.0], 1.5);
    model.set("Tamb", 65.0).unwrap();
    for point in at(65.0) {
        assert_near(&[model.operating_point(point.vgs, point.vds).unwrap().id], &[point.id], 6e-3);
    }
}

#[test]
fn data_that_ends_before_the_open_channel_is_told_what_to_measure() {
    let mut points = curves(&hemt());
    points.retain(|point| point.vgs < -1.1);
    let warnings = fit_iv(&points, &options(Kind::Neural, &[])).unwrap().result.warnings.join("\n");
    assert!(
        warnings.contains("does not reach the open channel") && warnings.contains("higher vgs")
    );
}

#[test]
fn a_negative_output_resistance_that_the_data_lacks_is_named() {
    let limits = ["Rth", "disp_gd"].map(|name| Limit::fixed(name, 0.0));
    let limits = [&limits[..], &[Limit::fixed("lambda", -0.008)]].concat();
    let warnings = fitted(&hemt(), &options(Kind::FagerPedro, &limits)).result.warnings.join("\n");
    assert!(warnings.contains("a negative output resistance that the data lacks"), "{warnings}");
}

#[test]
fn a_cold_state_with_a_floating_drain_is_not_taken_for_a_hot_bias() {
    let gm = |sweeps| {
        let result = small_signal::extract(sweeps, &Default::default()).unwrap().result;
        (column(&result, "intrinsic", "gm").to_vec(), result.warnings.join("\n"))
    };
    // The drop that the source diode does not see would make a cold state non-reciprocal.
    let mut truth = hemt();
    truth.set("Vaccess", 0.0).unwrap();
    let mut floating = sweeps(&truth);
    for bias in floating.iter_mut().filter(|bias| bias.vds == 0.0 && bias.vgs > 0.0) {
        (bias.vds, bias.id) = (1.56, Some(0.0));
    }
    let ((found, warnings), (wanted, _)) = (gm(floating), gm(sweeps(&truth)));
    assert_near(&found, &wanted, 1e-9);
    assert!(warnings.contains("cold states with a floating drain"), "{warnings}");
}
