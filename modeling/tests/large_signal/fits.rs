//! Known devices go in, and must come back.

use crate::devices::*;
use fastrand::Rng;
use modeling::dc_iv::DcPoint;
use modeling::large_signal::{Kind, Model};
use modeling::model_fit::{Limit, Options, equivalent_circuits, fit_iv, fit_model};
use modeling::small_signal::BiasPoint;
use rf::{Complex, Matrix2};

fn options(kind: Kind, limits: &[Limit]) -> Options {
    let mut options = Options::default();
    (options.kind, options.limits) = (kind, limits.into());
    options
}

/// GaAs to LDMOS: the gate's span, the drain's and the current each vary over a decade or more.
fn random_device(kind: Kind, random: &mut Rng) -> (Model, Vec<(f64, f64)>) {
    let mut between = |low: f64, high: f64| low + (high - low) * random.f64();
    let (threshold, span, vds) = (between(-4.0, 2.0), between(0.6, 5.0), between(3.0, 60.0));
    let (amperes, knee) = (10f64.powf(between(-2.0, 1.0)), vds * between(0.06, 0.25));
    let (plin, psat, p1) = (between(0.9, 1.7), between(0.0, 1.5), between(1.2, 3.0) / span);
    let values = match kind {
        Kind::FagerPedro => vec![
            ("beta", amperes / span / span),
            ("VT0", threshold),
            ("gamma", span * between(-0.2, 0.0)),
            ("alphaT", between(0.5, 4.0) / vds),
            ("VST", span * between(0.015, 0.08)),
            ("VK", span * between(0.6, 1.4)),
            ("Delta", span * between(0.1, 0.5)),
            ("VL", (span * between(0.1, 0.8)).powf(plin)),
            ("plin", plin),
            ("alpha", (0.7 * span).powf(psat) / knee),
            ("psat", psat),
            ("lambda", between(-0.1, 0.3) / vds),
        ],
        _ => vec![
            ("Ipk0", amperes),
            ("Vpks", threshold + span * between(0.35, 0.7)),
            ("Dvpks", span * between(-0.1, 0.15)),
            ("P1", p1),
            ("P2", p1 * p1 * between(-0.3, 0.3)),
            ("P3", p1.powi(3) * between(0.05, 0.5)),
            ("Alphar", between(0.1, 0.8) / knee),
            ("Alphas", between(0.1, 0.5) / knee),
            ("Lambda", between(-0.1, 0.3) / vds),
        ],
    };
    let gates = (0..21).map(|k| threshold + span * (f64::from(k) * 0.065 - 0.3));
    let grid = gates.flat_map(|vgs| (0..26).map(move |k| (vgs, vds * f64::from(k) / 25.0)));
    (Model::new(kind, &values).unwrap(), grid.collect())
}

/// With noise of 0.1 % of the peak.
fn measured(model: &Model, grid: &[(f64, f64)], random: &mut Rng) -> Vec<DcPoint> {
    let peak =
        grid.iter().map(|&(vgs, vds)| published_current(model, vgs, vds)).fold(0.0, f64::max);
    let point = |&(vgs, vds): &(f64, f64)| DcPoint {
        vgs,
        vds,
        ig: f64::NAN,
        id: published_current(model, vgs, vds) + 1e-3 * peak * noise(random),
    };
    grid.iter().map(point).collect()
}

fn rms(values: &[f64]) -> f64 {
    (values.iter().map(|x| x * x).sum::<f64>() / values.len() as f64).sqrt()
}

#[test]
fn the_currents_of_random_devices_come_back_below_the_noise_with_honest_errors() {
    for kind in PUBLISHED {
        let mut deviations = Vec::new();
        // The last two draw VST toward a false minimum at its bound.
        for seed in (0..60).chain([244, 335]) {
            let random = &mut Rng::with_seed(seed);
            let (truth, grid) = random_device(kind, random);
            let result =
                fit_iv(&measured(&truth, &grid, random), &options(kind, &[])).unwrap().result;
            let pairs = column(&result, "fit", "id_model").iter().zip(&grid);
            let misses: Vec<f64> =
                pairs.map(|(id, &(vgs, vds))| id - published_current(&truth, vgs, vds)).collect();
            let error = rms(&misses) / result.metrics["id_peak"];
            assert!(error < 4e-4, "{kind:?} {seed}: {error}, {:?}", result.warnings);
            let is_doubted =
                |name: &str| result.warnings.iter().any(|warning| warning.contains(name));
            let trusted = result.parameters.iter().filter(|(name, _)| !is_doubted(name));
            deviations.extend(
                trusted
                    .map(|(name, found)| (found.value - truth.get(name).unwrap()) / found.stderr),
            );
        }
        assert!((0.7..1.3).contains(&rms(&deviations)), "{kind:?}: {}", rms(&deviations));
    }
}

fn die_curves() -> Vec<DcPoint> {
    let model = Model::new(Kind::FagerPedro, &inside(Kind::FagerPedro)).unwrap();
    let grid: Vec<_> =
        (0..20 * 21).map(|k| (f64::from(k / 21) * 0.25 - 3.0, f64::from(k % 21) * 2.0)).collect();
    measured(&model, &grid, &mut Rng::with_seed(1))
}

#[test]
fn fixed_values_and_bounds_hold_exactly() {
    let limits = [
        Limit::fixed("alphaT", 0.0),
        Limit::fixed("VST", 0.1),
        Limit { name: "VT0".into(), lower: Some(-2.3), upper: None },
        Limit { name: "psat".into(), lower: Some(2.5), upper: None },
    ];
    let result = fit_iv(&die_curves(), &options(Kind::FagerPedro, &limits)).unwrap().result;
    let [shift, softness] = ["alphaT", "VST"].map(|name| result.parameters[name]);
    assert!(shift.value == 0.0 && softness.value == 0.1 && softness.stderr.is_nan());
    assert!(result.parameters["VT0"].value >= -2.3 && result.parameters["psat"].value == 2.5);
    let warnings = result.warnings.join("\n");
    assert!(
        warnings.contains("does not determine gamma") && warnings.contains("at a bound"),
        "{warnings}"
    );
}

#[test]
fn fixed_resistors_are_taken_off_the_voltages() {
    let truth = whole(Kind::FagerPedro);
    let mut points = die_curves();
    points.retain(|point| point.vgs < 0.6);
    points
        .iter_mut()
        .for_each(|point| point.id = truth.operating_point(point.vgs, point.vds).unwrap().id);
    let limits = [Limit::fixed("Rs", 0.09), Limit::fixed("Rd", 0.93)];
    let result = fit_iv(&points, &options(Kind::FagerPedro, &limits)).unwrap().result;
    assert_near(&["alpha", "beta"].map(|name| result.parameters[name].value), &[0.4, 1.165], 1e-4);
}

#[test]
fn gaps_in_the_data_are_named() {
    type Change = fn(&mut Vec<DcPoint>);
    let cases: [(Change, &str); 15] = [
        (|points| *points = [&points[100..112]; 9].concat(), "too few points: 11 biases"),
        (
            |points| points.iter_mut().for_each(|point| point.id = point.id.min(1.5)),
            "a source's limit",
        ),
        (|points| points.iter_mut().for_each(|point| point.vgs *= 1e3), "in mV"),
        (
            |points| points.iter_mut().for_each(|point| point.id *= 1.0 - point.vds / 100.0),
            "would reverse at",
        ),
        (|points| points[5].id = 2.5, "is that a bad point?"),
        (|points| points.retain(|point| point.vds > 25.0), "no knee region"),
        (
            |points| points.retain(|point| point.vds > 25.0 && point.vgs < 0.0),
            "the data cannot tell",
        ),
        (|points| points.retain(|point| point.vgs > -1.1), "does not reach pinch-off"),
        (
            |points| points[30].id = f64::NAN,
            "1 of 420 points are left out, as their drain current is NaN",
        ),
        (|points| points[200].id += 0.4, "is that a bad point?"),
        (|points| points.truncate(12), "too few points: 11 biases"),
        (|points| points.retain(|point| point.vgs > 1.3), "3 gate voltages, and the data has 2"),
        (|points| points.iter_mut().for_each(|point| point.id *= -1.0), "sign is reversed"),
        (|points| points.retain(|point| point.vgs < -2.6 || point.vds == 0.0), "3 gate voltages"),
        (
            |points| points.iter_mut().for_each(|point| point.vgs *= -1.0),
            "does not rise with the gate voltage",
        ),
    ];
    for (change, words) in cases {
        let mut points = die_curves();
        change(&mut points);
        let text = fit_iv(&points, &Options::default())
            .map_or_else(|error| error.to_string(), |fit| fit.result.warnings.join("\n"));
        assert!(text.contains(words), "`{words}` is not in: {text}");
    }
    assert_eq!(fit_iv(&die_curves(), &Options::default()).unwrap().result.warnings, [""; 0]);
}

fn sweeps(truth: &Model, random: &mut Rng) -> Vec<BiasPoint> {
    let frequencies: Vec<f64> = (1..=40).map(|k| f64::from(k) * 0.5e9).collect();
    let hot = (0..63).map(|k| {
        (f64::from(k / 7) * 0.35 - 2.6, [1.5, 4.0, 8.0, 14.0, 22.0, 32.0, 45.0][k as usize % 7])
    });
    let cold = [-8.0, -6.0, 0.95, 1.0, 1.05, 1.1].map(|vgs| (vgs, 0.0));
    let bias = |(vgs, vds): (f64, f64)| {
        let at = truth.operating_point(vgs, vds).unwrap();
        let mut scatter = || Complex::new(noise(random), noise(random)) * 1e-5;
        let s = truth.s_parameters(&at, &frequencies).into_iter();
        let s = s.map(|s| s + Matrix2::new(scatter(), scatter(), scatter(), scatter())).collect();
        let mut bias = BiasPoint::new(String::new(), vgs, vds, frequencies.clone(), s);
        (bias.ig, bias.id) = (Some(at.ig), Some(at.id));
        bias
    };
    hot.chain(cold).map(bias).collect()
}

#[test]
fn a_whole_model_comes_back_with_its_transcapacitances_and_dispersion() {
    for kind in PUBLISHED {
        let truth = whole(kind);
        let held = ["Rg", "Rd", "Rs", "Lg", "Ld", "Ls", "Cpg", "Cpd"]
            .map(|name| Limit::fixed(name, truth.get(name).unwrap()));
        let (options, band) = (options(kind, &held), Default::default());
        let circuits =
            equivalent_circuits(sweeps(&truth, &mut Rng::with_seed(2)), &band, &options).unwrap();
        let fit = fit_model(&circuits, &[], &band, &options).unwrap();
        let metrics = &fit.result.metrics;
        assert!(
            metrics["s_error_median_held_out"] < 1e-3 && metrics["id_error"] < 1e-4,
            "{kind:?}: {metrics:?}"
        );
        for name in ["disp_gg", "disp_gd", "tau", "Rgs", "Rgd", "nVt", "Cgs0"] {
            let ratio = fit.model.get(name).unwrap() / truth.get(name).unwrap();
            assert!((ratio - 1.0).abs() < 0.02, "{kind:?}: {name} is {ratio} times the truth");
        }
    }
}

#[test]
fn a_whole_fit_bounds_its_extrinsic_elements_and_sees_through_milliamperes() {
    let mut data = sweeps(&whole(Kind::FagerPedro), &mut Rng::with_seed(3));
    let (band, limit) =
        (Default::default(), Limit { name: "Rg".into(), lower: None, upper: Some(1.2) });
    let options = options(Kind::FagerPedro, &[limit]);
    data.iter_mut().for_each(|bias| bias.id = bias.id.map(|amperes| 1e3 * amperes));
    let circuits = equivalent_circuits(data, &band, &options).unwrap();
    assert_eq!(circuits.extrinsic.rg, 1.2);
    assert!(
        fit_model(&circuits, &[], &band, &options)
            .unwrap_err()
            .to_string()
            .contains("seem to be in mA")
    );
}
