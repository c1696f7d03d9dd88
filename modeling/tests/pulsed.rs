//! The extractions from pulsed data, on seeded random devices computed here from the equations.

use fastrand::Rng;
use modeling::dc_iv::DcPoint;
use modeling::pulsed::{PulsedPoint, Record, iso_dynamic, thermal, trap_step};
use modeling::resistor::{ResistorData, ResistorSample, fit_resistor};
use modeling::{Extraction, row_count};

fn noise(random: &mut Rng) -> f64 {
    (-2.0 * (1.0 - random.f64()).ln()).sqrt() * (std::f64::consts::TAU * random.f64()).cos()
}

fn between(random: &mut Rng, low: f64, high: f64) -> f64 {
    low * (high / low).powf(random.f64())
}

/// From a microsecond to `end`, after a sample at 25 V, and with 20 µA of noise.
fn record(vds: f64, end: f64, random: &mut Rng, current: impl Fn(f64) -> f64) -> Record {
    let at = |vds, id| DcPoint { vgs: -2.3, vds, ig: 0.0, id };
    let times = (0..400).map(|k| 1e-6 * (end / 1e-6).powf(f64::from(k) / 399.0));
    let after = times.map(|time| (time, at(vds, current(time) + 2e-5 * noise(random))));
    Record::new(0, None, [(-1e-3, at(25.0, 0.03))].into_iter().chain(after).collect())
}

fn column<'a>(result: &'a Extraction, table: &str, name: &str) -> &'a [f64] {
    &result.tables[table][name].values
}

#[test]
fn one_to_three_constants_are_counted_and_found() {
    for seed in 0..1000 {
        let (mut random, mut terms) = (Rng::with_seed(seed), Vec::new());
        let mut tau = between(&mut random, 1e-5, 1e-3);
        for _ in 0..=seed % 3 {
            let sign = if seed % 5 == 0 && terms.len() == 1 { -1.0 } else { 1.0 };
            terms.push((tau, sign * between(&mut random, 2e-3, 8e-3)));
            tau *= between(&mut random, 5.0, 40.0);
        }
        let current = |time: f64| {
            0.02 + terms.iter().map(|(tau, size)| size * (-time / tau).exp()).sum::<f64>()
        };
        let result = trap_step(&[record(45.0, 20.0, &mut random, current)]).unwrap();
        let found = column(&result, "capture", "tau");
        assert_eq!(
            (found.len(), &result.warnings[..]),
            (terms.len(), &[][..]),
            "seed {seed}: {found:?} for {terms:?}"
        );
        for (found, (tau, _)) in found.iter().zip(&terms) {
            assert!((found / tau - 1.0).abs() < 0.06, "seed {seed}: {found} for {tau}");
        }
    }
}

#[test]
fn pure_noise_has_no_constant() {
    for seed in 0..300 {
        let result = trap_step(&[record(5.0, 10.0, &mut Rng::with_seed(seed), |_| 0.03)]).unwrap();
        assert_eq!(row_count(&result.tables["emission"]), 0, "seed {seed}");
        assert!(result.warnings[0].contains("has no time constant"));
    }
}

#[test]
fn a_record_shorter_than_its_slowest_constant_is_named() {
    for (seed, tau) in (0..40).map(|seed| (seed, 0.07 * 1.06f64.powi(seed as i32))) {
        let current = |time: f64| 0.03 - 4e-3 * (-time / 3e-4).exp() - 5e-3 * (-time / tau).exp();
        let result = trap_step(&[record(5.0, 0.06, &mut Rng::with_seed(seed), current)]).unwrap();
        assert!(
            result.warnings.iter().any(|warning| warning.contains("record 0 is too short")),
            "{tau}: {:?}",
            result.warnings
        );
    }
}

#[test]
fn one_trap_seen_through_a_square_law_is_one_constant() {
    let current = |time: f64| 0.02 * (1.0 + 0.5 * (-time / 2e-3).exp()).powi(2);
    let result = trap_step(&[record(45.0, 1.0, &mut Rng::with_seed(1), current)]).unwrap();
    assert_eq!(column(&result, "capture", "tau").len(), 1);
    assert!(result.warnings[0].contains("not linear"));
}

/// With i = i₀ (1 + c ΔT), the droop is exponential, and faster than Rth Cth by 1 − c Rth v i₀.
#[test]
fn the_thermal_constant_is_freed_of_its_feedback() {
    let (rth, tau, by_kelvin, cold, volts) = (12.0, 0.13, -1.5e-3, 0.5, 25.0);
    let feedback = 1.0 - by_kelvin * rth * volts * cold;
    let rise = |time: f64| rth * volts * cold / feedback * (1.0 - (-time * feedback / tau).exp());
    let mut step =
        record(volts, 2.0, &mut Rng::with_seed(1), |time| cold * (1.0 + by_kelvin * rise(time)));
    (step.samples[0].1.vgs, step.samples[0].1.id) = (-5.0, 0.0);
    let result = thermal(&[step], Some(by_kelvin)).unwrap();
    for (name, wanted) in [("tau_th", tau), ("Rth", rth), ("Cth", tau / rth)] {
        assert!((result.parameters[name].value / wanted - 1.0).abs() < 0.005, "{name}");
    }
}

#[test]
fn the_threshold_and_the_knee_of_each_preset_come_back() {
    for seed in 0..20 {
        let random = &mut Rng::with_seed(seed);
        let [beta, softness, alpha, shift, middle, psat] =
            [(0.2, 2.0), (0.06, 0.15), (0.25, 0.7), (0.2, 0.7), (18.0, 35.0), (0.9, 1.4)]
                .map(|(low, high)| between(random, low, high));
        let law = |preset: f64| 0.5 + 0.5 * (0.06 * (preset - middle)).tanh();
        let current = |preset: f64, vgs: f64, vds: f64| {
            let v1 = vgs + 2.7 - shift * law(preset) + 0.3 * (0.02 * vds).tanh();
            let v2 = v1 - 0.5 * (v1 + (v1 - 3.9).hypot(1.0) - 3.9f64.hypot(1.0));
            let v3 = softness * (v2 / softness).exp().ln_1p();
            let knee = alpha * (1.0 - 0.3 * law(preset)) * vds / v3.powf(psat);
            beta * v3 * v3 / (1.0 + v3.powf(1.2) / 0.8) * (1.0 + 0.002 * vds) * knee.tanh()
        };
        let (presets, mut points) = ([10f64, 20.0, 30.0, 45.0], Vec::new());
        for (preset, k) in presets.iter().flat_map(|preset| (0..180).map(move |k| (*preset, k))) {
            let (vgs, vds) =
                (-3.4 + 0.3 * f64::from(k / 12), 0.5 + 0.36 * f64::from(k % 12).powi(2));
            let id = current(preset.max(vds), vgs, vds) + 5e-4 * beta * noise(random);
            points.push(PulsedPoint::new(DcPoint { vgs, vds, ig: 0.0, id }));
            points.last_mut().unwrap().preset = Some(preset);
        }
        let result = iso_dynamic(&points, &[], &Default::default(), &[]).unwrap().result;
        for (row, preset) in presets.into_iter().enumerate() {
            let (moved, ratio) = (
                shift * (law(preset) - law(10.0)),
                (1.0 - 0.3 * law(preset)) / (1.0 - 0.3 * law(10.0)),
            );
            assert!(
                (column(&result, "trap_states", "vt_shift")[row] - moved).abs() < 0.005,
                "seed {seed}"
            );
            assert!(
                (column(&result, "trap_states", "alpha_ratio")[row] - ratio).abs() < 0.01,
                "seed {seed}"
            );
        }
        assert_eq!(
            result.metrics["excluded_points"],
            points.iter().filter(|point| Some(point.nominal.1) > point.preset).count() as f64
        );
    }
}

#[test]
fn random_resistors_come_back_with_or_without_breakdown() {
    for seed in 0..60 {
        let random = &mut Rng::with_seed(seed);
        let [r0, knee, tc_r0, tc_is, rise, tau, alpha_b] = [
            (3e3, 3e4),
            (10.0, 25.0),
            (1.5e-3, 3.5e-3),
            (1e-3, 2.5e-3),
            (40.0, 120.0),
            (4e-4, 1.5e-3),
            (0.25, 0.6),
        ]
        .map(|(low, high)| between(random, low, high));
        let (is, breaks_down) = (knee / r0, seed % 3 > 0);
        let (rth, ib) = (
            rise / (knee * is),
            if breaks_down { 0.3 * is / (alpha_b * 3.0 * knee).sinh() } else { 0.0 },
        );
        let current = |v: f64, celsius: f64| {
            let (r, is) =
                (r0 * (1.0 + tc_r0 * (celsius - 25.0)), is * (1.0 - tc_is * (celsius - 25.0)));
            is * (v / (r * is)).tanh() + ib * (alpha_b * v).sinh()
        };
        let mut sample = |celsius, time, v, i: f64| ResistorSample {
            celsius,
            time,
            v,
            i: i + 3e-4 * is * noise(random),
        };
        let (mut data, mut warmer) = (ResistorData::default(), 0.0);
        for k in 0..300 {
            let (celsius, v) =
                (25.0 + 40.0 * f64::from(k / 100), knee * (-0.96 + 0.04 * f64::from(k % 100)));
            data.pulsed.push(sample(celsius, 0.0, v, current(v, celsius)));
        }
        for v in (1..30).map(|k| knee * f64::from(k) / 30.0) {
            data.dc.push(sample(
                25.0,
                0.0,
                v,
                (0..200).fold(0.0, |i, _| current(v, 25.0 + rth * v * i)),
            ));
        }
        for k in 0..40_000 {
            let (v, step) = (0.6 * knee, 1e-7);
            data.transient.extend(
                (k % 100 == 0)
                    .then(|| sample(25.0, f64::from(k) * step, v, current(v, 25.0 + warmer))),
            );
            warmer += (rth * v * current(v, 25.0 + warmer) - warmer) * step / tau;
        }
        let result = fit_resistor(&data, &[]).unwrap().0;
        for (name, wanted) in [
            ("R0", r0),
            ("Is", is),
            ("tc_R0", tc_r0),
            ("tc_Is", -tc_is),
            ("Rth", rth),
            ("Cth", tau / rth),
        ] {
            assert!(
                (result.parameters[name].value / wanted - 1.0).abs() < 0.02,
                "seed {seed}: {name}"
            );
        }
        let found = result.parameters["alpha_b"].value;
        assert!(
            if breaks_down { (found / alpha_b - 1.0).abs() < 0.03 } else { found.is_nan() },
            "seed {seed}: {found}"
        );
    }
}
