//! Embeds random devices and demands them back.
//!
//! The devices are built here from Z and Y matrices, with none of the extractor's equations.

use modeling::Extraction;
use modeling::small_signal::{BiasPoint, ExtractionError, Extrinsic, Intrinsic, Options, extract};
use rf::{Complex, Matrix2};
use std::f64::consts::TAU;

struct Device {
    random: fastrand::Rng,
    /// Gate width in mm.
    width: f64,
    outer: [f64; 8],
    hot: Vec<[f64; 8]>,
    frequencies: Vec<f64>,
    distributed: bool,
    noise: f64,
}

impl Device {
    fn random(seed: u64, noise: f64) -> Self {
        let mut random = fastrand::Rng::with_seed(seed);
        let mut between = |low: f64, high: f64| low * (high / low).powf(random.f64());
        let width = between(0.1, 10.0);
        let (resistance, root) = (width.recip(), width.sqrt());
        let outer = [
            between(0.5, 2.5) / root,
            between(0.5, 2.0) * resistance,
            between(0.2, 0.8) * resistance,
            between(20e-12, 120e-12),
            between(20e-12, 160e-12),
            between(2e-12, 10e-12),
            between(15e-15, 50e-15) * root,
            between(15e-15, 70e-15) * root,
        ];
        let (rgs, rgd) = (between(0.3, 1.2) * resistance, between(0.8, 3.0) * resistance);
        let mut bias = || {
            let (cgs, cgd, cds) = (between(0.8, 2.5), between(0.05, 0.25), between(0.15, 0.35));
            let (gm, gds, tau) =
                (between(0.08, 0.4), between(0.002, 0.02), between(0.5e-12, 2.5e-12));
            let farads = 1e-12 * width;
            [cgs * farads, cgd * farads, cds * farads, rgs, rgd, gm * width, gds * width, tau]
        };
        let hot = (0..12).map(|_| bias()).collect();
        // Larger devices are measured to lower frequencies.
        let top = (35e9 / root).min(65e9);
        let frequencies = (1..=100).map(|step| top * f64::from(step) / 100.0).collect();
        Self { random, width, outer, hot, frequencies, distributed: seed.is_multiple_of(2), noise }
    }

    fn measure(&mut self, vgs: f64, vds: f64, impedance: impl Fn(Complex) -> Matrix2) -> BiasPoint {
        let [rg, rd, rs, lg, ld, ls, cpg, cpd] = self.outer;
        let mut gaussian = || {
            let radius = (-2.0 * (1.0 - self.random.f64()).ln()).sqrt();
            Complex::from_polar(self.noise * radius, TAU * self.random.f64())
        };
        let at = |frequency: &f64| {
            let jw = Complex::new(0.0, TAU * frequency);
            let source = rs + jw * ls;
            let access = Matrix2::new(rg + jw * lg + source, source, source, rd + jw * ld + source);
            let y = (impedance(jw) + access).inverse() + Matrix2::diagonal(jw * cpg, jw * cpd);
            y.y_to_s(50.0) + Matrix2::new(gaussian(), gaussian(), gaussian(), gaussian())
        };
        let s = self.frequencies.iter().map(at).collect();
        BiasPoint::new(format!("{vgs} V, {vds} V"), vgs, vds, self.frequencies.clone(), s)
    }

    fn cold(&mut self) -> Vec<BiasPoint> {
        let (width, distributed) = (self.width, self.distributed);
        let [cgs, _, cds, mut rgs, mut rgd, ..] = self.hot[0];
        if distributed {
            (rgs, rgd) = (0.0, 0.0);
        }
        let lumped = move |gate: Complex, drain: Complex, channel: Complex| {
            pi((gate.inv() + rgs).inv(), (drain.inv() + rgd).inv(), channel, Complex::ZERO)
        };
        let mut points = Vec::new();
        for (vgs, depleted) in [(-8.0, 0.25 * cgs), (-6.0, 0.28 * cgs)] {
            points.push(
                self.measure(vgs, 0.0, |jw| lumped(jw * depleted, jw * depleted * 0.8, jw * cds)),
            );
        }
        for (step, milliamperes) in [2.0, 4.0, 8.0, 16.0].into_iter().enumerate() {
            let (ig, rc) = (1e-3 * milliamperes * width, Complex::from(1.5 / width));
            let mut point = self.measure(1.0 + 0.03 * step as f64, 0.0, |jw| {
                let gate = ig / 0.045 + jw * cgs * 1.3;
                match distributed {
                    true => Matrix2::new(rc / 3.0 + gate.inv(), rc / 2.0, rc / 2.0, rc),
                    false => lumped(gate * 0.55, gate * 0.45, rc.inv() + jw * cds),
                }
            });
            point.ig = Some(ig);
            points.push(point);
        }
        points
    }

    fn hot(&mut self) -> Vec<BiasPoint> {
        let elements = self.hot.clone();
        let at = |(row, [cgs, cgd, cds, rgs, rgd, gm, gds, tau]): (usize, [f64; 8])| {
            self.measure(-2.0, 5.0 + row as f64, |jw| {
                let (zgs, zgd) = (rgs + (jw * cgs).inv(), rgd + (jw * cgd).inv());
                pi(zgs.inv(), zgd.inv(), gds + jw * cds, gm * (-jw * tau).exp() / (jw * cgs * zgs))
            })
        };
        elements.into_iter().enumerate().map(at).collect()
    }

    fn all(&mut self) -> Vec<BiasPoint> {
        [self.cold(), self.hot()].concat()
    }

    /// (name, found, standard error, true value) of every element.
    fn compare(&self, result: &Extraction) -> Vec<(&'static str, f64, f64, f64)> {
        let mut rows = Vec::new();
        for ((name, _), wanted) in Extrinsic::ELEMENTS.into_iter().zip(self.outer) {
            rows.push((
                name,
                result.parameters[name].value,
                result.parameters[name].stderr,
                wanted,
            ));
        }
        let table = &result.tables["intrinsic"];
        for (row, elements) in self.hot.iter().enumerate() {
            for ((name, _), wanted) in Intrinsic::ELEMENTS.into_iter().zip(elements) {
                rows.push((
                    name,
                    table[name].values[row],
                    table[&format!("{name}_stderr")].values[row],
                    *wanted,
                ));
            }
        }
        rows
    }
}

/// The impedance matrix of a π network with a transadmittance.
fn pi(ygs: Complex, ygd: Complex, yds: Complex, ym: Complex) -> Matrix2 {
    Matrix2::new(ygs + ygd, -ygd, ym - ygd, yds + ygd).inverse()
}

fn result_of(points: Vec<BiasPoint>) -> Extraction {
    extract(points, &Options::default()).unwrap().result
}

#[track_caller]
fn assert_warns(result: &Extraction, words: &str) {
    assert!(result.warnings.iter().any(|warning| warning.contains(words)), "{:?}", result.warnings);
}

#[test]
fn without_noise_every_element_comes_back() {
    for seed in 0..100 {
        let mut device = Device::random(seed, 0.0);
        let result = result_of(device.all());
        for (name, found, _, wanted) in device.compare(&result) {
            assert!(
                (found / wanted - 1.0).abs() < 1e-5,
                "seed {seed}: {name} = {found:e}, not {wanted:e}"
            );
        }
        assert_eq!(result.metrics["distributed_channel"], f64::from(device.distributed));
        assert_eq!(result.warnings, [""; 0], "seed {seed}");
    }
}

#[test]
fn with_noise_elements_come_back_and_the_standard_errors_are_true() {
    let mut deviations = Vec::new();
    for seed in 100..300 {
        let mut device = Device::random(seed, 5e-4);
        let result = result_of(device.all());
        for (name, found, stderr, wanted) in device.compare(&result) {
            let context = format!(
                "seed {seed}, {:.2} mm: {name} = {found:e} ± {stderr:e}, not {wanted:e}",
                device.width
            );
            // The reference cases' tolerances, with their absolute part scaled to the width.
            let allowed = 0.04 * wanted
                + match name {
                    "Rg" | "Rd" | "Rs" => 0.03f64.max(0.04 / device.width),
                    "Lg" | "Ld" | "Ls" => 0.5e-12,
                    "Cpg" | "Cpd" => 6e-15,
                    "Cgs" | "Cgd" | "Cds" | "gm" | "gds" => 0.0,
                    _ => 5.0 * stderr,
                };
            assert!((found - wanted).abs() <= allowed, "{context}");
            deviations.push((found - wanted) / stderr);
        }
    }
    let rms = (deviations.iter().map(|z| z * z).sum::<f64>() / deviations.len() as f64).sqrt();
    assert!((0.8..1.2).contains(&rms), "errors are {rms} standard errors, RMS");
}

#[test]
fn awkward_measurements_do_not_end_in_a_false_minimum() {
    for seed in 300..500 {
        let mut device = Device::random(seed, 1.5e-3);
        let from_100_khz = seed % 4 < 2;
        if from_100_khz {
            let ratio = device.frequencies[99] / 1e5;
            device.frequencies =
                (0..=100).map(|step| 1e5 * ratio.powf(f64::from(step) / 100.0)).collect();
        }
        let mut points = device.all();
        if !from_100_khz {
            // One pinched and one open state.
            points.drain(1..5);
        }
        for (name, found, stderr, wanted) in device.compare(&result_of(points)) {
            let is_wrong = (found - wanted).abs() > (0.1 * wanted).max(6.0 * stderr);
            assert!(!is_wrong, "seed {seed}: {name} = {found:e} ± {stderr:e}, not {wanted:e}");
        }
    }
}

#[test]
fn gate_currents_and_the_order_of_the_input_do_not_matter() {
    let points = Device::random(4, 5e-4).all();
    let mut shuffled = points.clone();
    shuffled.reverse();
    shuffled.iter_mut().for_each(|point| point.ig = None);
    let (first, second) = (result_of(points), result_of(shuffled));
    for (name, estimate) in &first.parameters {
        assert!(
            (estimate.value - second.parameters[name].value).abs() < 0.2 * estimate.stderr,
            "{name}"
        );
    }
    assert_eq!(second.tables["intrinsic"]["vds"].values[0], 16.0);
}

#[test]
fn without_cold_states_the_extrinsics_must_be_given() {
    let mut device = Device::random(1, 0.0);
    let mut options = Options::default();
    options.given = device.outer.map(Some);
    let result = extract(device.hot(), &options).unwrap().result;
    assert!(
        device
            .compare(&result)
            .iter()
            .all(|(_, found, _, wanted)| (found / wanted - 1.0).abs() < 1e-6)
    );
    options.given[2] = None;
    assert_eq!(
        extract(device.hot(), &options).unwrap_err(),
        ExtractionError::MissingExtrinsics(vec!["Rs"])
    );
}

#[test]
fn reversed_ports_are_named_and_can_be_swapped() {
    let mut points = Device::random(2, 5e-4).all();
    let straight = result_of(points.clone());
    points.iter_mut().flat_map(|point| &mut point.s).for_each(|s| *s = s.flipped());
    let mut options = Options::default();
    assert_eq!(extract(points.clone(), &options).unwrap_err(), ExtractionError::PortsReversed);
    options.swap_ports = true;
    assert_eq!(
        extract(points, &options).unwrap().result.parameters["Rd"].value,
        straight.parameters["Rd"].value
    );
}

#[test]
fn without_transconductance_the_delay_and_the_cutoffs_are_undetermined() {
    let mut device = Device::random(3, 5e-4);
    device.hot[5][5] = 0.0;
    let result = result_of(device.all());
    for name in ["tau", "fT", "fmax"] {
        let values = &result.tables["intrinsic"][name].values;
        assert!(values[5].is_nan() && values[4].is_finite(), "{name}: {values:?}");
    }
    assert_warns(&result, "tau is undetermined at 1 of 12");
}

#[test]
fn impossible_frequencies_and_holes_are_named_and_left_out() {
    let mut device = Device::random(6, 0.0);
    let mut points = device.all();
    points.iter_mut().for_each(|point| point.s[0].m11 *= 1.6);
    points[8].s[40].m21.re = f64::NAN;
    let result = result_of(points);
    assert_warns(
        &result,
        &format!("not passive there: {}", rf::units::format(device.frequencies[0], "Hz")),
    );
    assert_warns(&result, "not numbers are left out of -2 V, 7 V");
    assert!(result.metrics["s_error_max"] < 1e-6);
}

#[test]
fn resistors_that_are_too_large_fail_the_passivity_check() {
    let mut device = Device::random(8, 5e-4);
    let mut options = Options::default();
    options.given = device.outer.map(Some);
    options.given[0] = Some(device.outer[0] + 10.0);
    let result = extract(device.all(), &options).unwrap().result;
    assert_warns(&result, "resistors may be too large");
    assert_warns(&result, "poor fit");
}

#[test]
fn data_that_is_no_transistor_is_refused_or_warned_of() {
    let mut random = fastrand::Rng::with_seed(9);
    for scale in [0.0, 1e-200, 1e-3, 0.3, 1e3, 1e200] {
        let mut points = Device::random(9, 0.0).all();
        let mut entry = || Complex::new(random.f64() - 0.5, random.f64() - 0.5) * scale;
        for s in points.iter_mut().flat_map(|point| &mut point.s) {
            *s = Matrix2::new(entry(), entry(), entry(), entry());
        }
        if let Ok(fit) = extract(points, &Options::default()) {
            let alarms = ["poor fit", "scattered data", "did not converge"];
            let warnings = fit.result.warnings.join("\n");
            assert!(alarms.iter().any(|alarm| warnings.contains(alarm)), "{scale}: {warnings}");
        }
    }
}

#[test]
fn reversed_ports_show_even_in_cold_data() {
    let mut points = Device::random(2, 5e-4).cold();
    assert!(!result_of(points.clone()).warnings.concat().contains("reversed"));
    points.iter_mut().flat_map(|point| &mut point.s).for_each(|s| *s = s.flipped());
    assert_warns(&result_of(points), "ports look reversed");
}

#[test]
fn a_wrong_unit_in_one_file_is_named_and_does_not_move_the_others() {
    let mut device = Device::random(2, 5e-4);
    let mut points = device.all();
    points[8].frequencies.iter_mut().for_each(|frequency| *frequency *= 1e3);
    points[9].vgs = -2000.0;
    let result = result_of(points);
    assert_warns(&result, "as the others do: -2 V, 7 V");
    assert_warns(&result, "millivolts: -2 V, 8 V");
    assert!(device.frequencies.last().is_some_and(|top| result.metrics["k_frequency"] < *top));
}
