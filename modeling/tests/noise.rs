//! Noise gives no figure, whatever its size and offset; a weak but clean signal does.

use fastrand::Rng;
use modeling::dc_iv::{self, DcPoint};
use modeling::dispersion::{LoadLine, fit_dc_curves, fit_dispersion};
use modeling::load_pull::{DriveLevel, LoadSweep, class_b_of_noise, disc, load_pull};
use modeling::model_fit::{FitError, fit_iv, fit_model};
use modeling::pulsed::{PulsedPoint, Record, iso_dynamic, pulsed_iv, thermal, trap_step};
use modeling::resistor::{ResistorData, ResistorSample, fit_resistor};
use modeling::signal::Signal;
use modeling::small_signal::{self, BiasPoint};
use modeling::two_tone::{Line, PRODUCTS, ToneBias, frequency_of, two_tone};
use modeling::{Extraction, row_count};
use rf::{Complex, Matrix2};
use std::f64::consts::TAU;

/// A meter with Gaussian noise and an offset.
struct Meter {
    random: Rng,
    noise: f64,
    offset: f64,
}

impl Meter {
    /// Its noise is from 1 pA to 10 mA. Its offset is none, or up to 100 times that of either sign.
    fn seeded(seed: u64) -> Self {
        let mut random = Rng::with_seed(seed);
        let noise = 10f64.powf(-12.0 + 10.0 * random.f64());
        let offset = noise * [0.0, 3.0, -3.0, 100.0, -100.0][seed as usize % 5] * random.f64();
        Self { random, noise, offset }
    }

    fn gaussian(&mut self) -> f64 {
        (-2.0 * (1.0 - self.random.f64()).ln()).sqrt() * (TAU * self.random.f64()).cos()
    }

    fn read(&mut self, value: f64) -> f64 {
        value + self.offset + self.noise * self.gaussian()
    }

    /// Of a FET with a threshold of -3 V, whose current reaches `peak` at vgs = 0.
    fn family(&mut self, peak: f64) -> Vec<DcPoint> {
        let mut points = Vec::new();
        for vgs in [-4.0, -3.0, -2.0, -1.0, 0.0] {
            for vds in [0.0, 0.5, 1.0, 2.0, 3.0, 4.0, 6.0, 9.0, 12.0, 20.0] {
                let id = peak * f64::max(1.0 + vgs / 3.0, 0.0) * f64::tanh(vds / 3.0);
                points.push(DcPoint { vgs, vds, ig: 0.0, id: self.read(id) });
            }
        }
        points
    }

    /// The `peaks` are those from rest, from pinch-off, and from pinch-off at 28 V.
    fn pulsed(&mut self, peaks: [f64; 3]) -> Vec<PulsedPoint> {
        let mut points = Vec::new();
        for (quiescent, peak) in [(0.0, 0.0), (-5.0, 0.0), (-5.0, 28.0)].into_iter().zip(peaks) {
            for measured in self.family(peak) {
                let mut point = PulsedPoint::new(measured);
                point.quiescent = quiescent;
                point.preset = Some(20.0 - quiescent.0 + quiescent.1);
                points.push(point);
            }
        }
        points
    }

    /// Each sample is averaged over a time that grows with its instant, so the first are the noisiest.
    fn record(&mut self, step: [[f64; 2]; 2], current: impl Fn(f64) -> f64) -> Record {
        let at = |[vgs, vds]: [f64; 2], id| DcPoint { vgs, vds, ig: 0.0, id };
        let mut samples = vec![(-1e-3, at(step[0], self.read(current(f64::INFINITY))))];
        for index in 0..200 {
            let time = 1e-6 * 10f64.powf(f64::from(index) * 0.03);
            let early_noise = 10.0 * self.noise * (1e-6 / time).sqrt() * self.gaussian();
            samples.push((time, at(step[1], self.read(current(time)) + early_noise)));
        }
        Record::new(0, None, samples)
    }
}

const DRAIN_DOWN: [[f64; 2]; 2] = [[-2.0, 45.0], [-2.0, 25.0]];
const GATE_UP: [[f64; 2]; 2] = [[-5.0, 25.0], [-2.0, 25.0]];

#[track_caller]
fn assert_no_figure(result: &Extraction, seed: u64) {
    let settings = ["vds", "vgs_compared", "load", "z0", "at_input_power"];
    for (name, estimate) in &result.parameters {
        let is_setting = settings.contains(&name.as_str());
        assert!(is_setting || estimate.value.is_nan(), "seed {seed}: {name} = {}", estimate.value);
    }
    assert_eq!(result.signal, Signal::Absent, "seed {seed}");
    assert!(result.warnings[0].contains("only noise"), "seed {seed}: {:?}", result.warnings);
}

#[track_caller]
fn assert_no_model<T>(fitted: Result<T, FitError>, parameter: &str, seed: u64) {
    let result = match fitted.err() {
        Some(FitError::NoSignal(cause)) => cause.result(),
        other => panic!("seed {seed}: {other:?}"),
    };
    assert!(result.parameters.contains_key(parameter));
    assert_no_figure(&result, seed);
}

#[track_caller]
fn assert_near(found: f64, wanted: f64, share: f64, seed: u64) {
    assert!((found / wanted - 1.0).abs() < share, "seed {seed}: {found} for {wanted}");
}

fn is_undetermined(result: &Extraction, table: &str, column: &str) -> bool {
    result.tables[table][column].values.iter().all(|value| value.is_nan())
}

#[test]
fn curves_of_noise_give_no_figure_and_no_model() {
    for seed in 0..1000 {
        let mut meter = Meter::seeded(seed);
        let mut family = meter.family(0.0);
        if seed % 7 == 0 {
            let glitch = meter.random.usize(..family.len());
            family[glitch].id += 1e3 * meter.noise;
        }
        assert_no_figure(&dc_iv::extract(&family), seed);
        assert_no_figure(&class_b_of_noise(&family, 28.0).unwrap(), seed);
        assert_no_model(fit_iv(&family, &Default::default()), "beta", seed);
        assert_no_model(fit_dc_curves(&family), "disp_gg", seed);

        let points = meter.pulsed([0.0; 3]);
        let lags = pulsed_iv(&points, &[], &Default::default()).unwrap();
        assert_no_figure(&lags, seed);
        assert!(is_undetermined(&lags, "quiescent", "knee"));
        assert_no_model(iso_dynamic(&points, &[], &Default::default(), &[]), "beta", seed);
    }
}

#[test]
fn weak_but_clean_curves_give_their_figures() {
    for seed in 0..1000 {
        let mut meter = Meter::seeded(seed);
        meter.offset = 0.0;
        let peak = 500.0 * meter.noise;
        let result = dc_iv::extract(&meter.family(peak));
        assert_near(result.parameters["gm_max"].value, peak / 3.0, 0.05, seed);
        assert_near(result.parameters["Vth"].value, -3.0, 0.05, seed);

        let points = meter.pulsed([peak, 0.8 * peak, 0.5 * peak]);
        let lags = pulsed_iv(&points, &[], &Default::default()).unwrap();
        assert_near(lags.parameters["gate_lag"].value, 0.2, 0.1, seed);
        assert_near(lags.parameters["drain_lag"].value, 0.3, 0.1, seed);
    }
}

#[test]
fn a_leak_has_no_transconductance_and_no_lag() {
    for seed in 0..200 {
        let mut meter = Meter::seeded(seed);
        let mut points = meter.pulsed([0.0; 3]);
        for point in &mut points {
            point.measured.id += 100.0 * meter.noise * point.measured.vds;
        }
        let result = dc_iv::extract(&Vec::from_iter(points.iter().map(|point| point.measured)));
        assert!(["gm_max", "Vth"].iter().all(|name| result.parameters[*name].value.is_nan()));
        assert!(result.parameters["Id_max"].value > 0.0, "seed {seed}");
        assert_no_figure(&pulsed_iv(&points, &[], &Default::default()).unwrap(), seed);
    }
}

#[test]
fn a_contact_that_is_lost_in_one_set_spoils_only_its_figures() {
    let mut meter = Meter::seeded(0);
    let peak = 500.0 * meter.noise;
    let lags = pulsed_iv(&meter.pulsed([peak, 0.8 * peak, 0.0]), &[], &Default::default()).unwrap();
    assert_near(lags.parameters["gate_lag"].value, 0.2, 0.1, 0);
    for name in ["drain_lag", "knee_walkout", "Ron_ratio"] {
        assert!(lags.parameters[name].value.is_nan(), "{name}");
    }
    assert!(lags.warnings[0].contains("(-5 V, 28 V) the drain current is only noise"));
}

#[test]
fn noise_that_is_largest_just_after_the_step_is_no_time_constant() {
    for seed in 0..300 {
        let mut meter = Meter::seeded(seed);
        let traps = trap_step(&[meter.record(DRAIN_DOWN, |_| 0.0)]).unwrap();
        for table in ["emission", "spectrum"] {
            assert_eq!(row_count(&traps.tables[table]), 0, "seed {seed}");
        }
        assert!(traps.signal != Signal::Present && !traps.warnings.is_empty());
        let heat = thermal(&[meter.record(GATE_UP, |_| 0.0)], Some(-1e-3)).unwrap();
        assert!(heat.parameters.values().all(|own| own.value.is_nan()), "seed {seed}");
    }
}

#[test]
fn a_weak_but_clean_trap_is_found_and_the_charging_of_open_cables_is_none() {
    for seed in 0..100 {
        let mut meter = Meter::seeded(seed);
        meter.offset = 0.0;
        let size = 100.0 * meter.noise;
        let decay = |time: f64| size * (-time / 3e-3).exp();
        let found =
            trap_step(&[meter.record(DRAIN_DOWN, |time| 3.0 * size - decay(time))]).unwrap();
        assert_eq!(row_count(&found.tables["emission"]), 1, "seed {seed}");
        assert_near(found.tables["emission"]["tau"].values[0], 3e-3, 0.1, seed);
        let open = trap_step(&[meter.record(DRAIN_DOWN, decay)]).unwrap();
        assert_eq!(row_count(&open.tables["emission"]), 0, "seed {seed}");
    }
}

#[test]
fn an_open_resistor_and_load_lines_of_noise_give_no_model() {
    let dc_model = fit_dc_curves(&Meter::seeded(0).family(0.5)).unwrap().model;
    for seed in 0..500 {
        let mut meter = Meter::seeded(seed);
        let mut data = ResistorData::default();
        for volts in 1..=20 {
            let i = meter.read(0.0);
            data.pulsed.push(ResistorSample { celsius: 25.0, time: 0.0, v: volts.into(), i });
        }
        assert_no_model(fit_resistor(&data, &[]), "R0", seed);
        let lines = [(); 3].map(|()| LoadLine::new(meter.family(0.0), false));
        assert_no_model(fit_dispersion(&dc_model, &lines), "disp_gg", seed);
    }
}

#[test]
fn open_probes_give_no_circuit() {
    for seed in 0..20 {
        let mut meter = Meter::seeded(seed);
        let frequencies = Vec::from_iter((1..=40).map(|step| 0.5e9 * f64::from(step)));
        // With its offset, the transmission stays below -37 dB.
        let scale = 10f64.powi(-4 - seed as i32 % 3) / meter.noise;
        let mut measure = |(vgs, vds): (f64, f64)| {
            let mut noise = || scale * Complex::new(meter.read(0.0), meter.read(0.0));
            let s = frequencies.iter().map(|hertz| {
                let open = Complex::from_polar(0.98, -1e-11 * hertz);
                Matrix2::new(open + noise(), noise(), noise(), open + noise())
            });
            BiasPoint::new(format!("{vgs} V"), vgs, vds, frequencies.clone(), s.collect())
        };
        let points = [(-6.0, 0.0), (1.0, 0.0), (-2.0, 28.0)].map(&mut measure);
        let fit = small_signal::extract(points.into(), &Default::default()).unwrap();
        assert_no_figure(&fit.result, seed);
        assert!(is_undetermined(&fit.result, "intrinsic", "gm") && fit.table_model().is_none());
        assert_no_model(fit_model(&fit, &[], &Default::default(), &Default::default()), "Rg", seed);
    }
}

#[test]
fn a_spectrum_of_noise_gives_no_coefficient() {
    for seed in 0..200 {
        let mut meter = Meter::seeded(seed);
        let mut biases = Vec::new();
        for step in 0..10 {
            let volts = [-2.7 + 0.1 * f64::from(step), 3.6];
            let mut bias = ToneBias::new(volts, [25e6, 4e6], [0.05, 0.25], meter.read(0.0).abs());
            for product in PRODUCTS {
                let size = meter.noise * meter.gaussian().hypot(meter.gaussian());
                bias.lines.push(Line::new(frequency_of(product, [25e6, 4e6]), 20.0 * size.log10()));
            }
            biases.push(bias);
        }
        let result = two_tone(&biases, &Default::default()).unwrap();
        assert_no_figure(&result, seed);
        assert!(is_undetermined(&result, "taylor", "Gm"));
    }
}

#[test]
fn a_power_meter_s_noise_gives_no_gain_and_no_best_load() {
    for seed in 0..20 {
        let mut meter = Meter::seeded(seed);
        let floor_dbm = -90.0 + 3.0 * seed as f64;
        let mut sweep = |load: Complex, drives: u8| {
            let levels = (0..drives).map(|dbm| {
                DriveLevel::of_powers(dbm.into(), f64::NAN, floor_dbm + meter.gaussian(), f64::NAN)
            });
            LoadSweep::new(load, levels.collect())
        };
        let one_load = vec![sweep(Complex::ZERO, 20)];
        let one_drive =
            disc(Complex::ZERO, 0.6, 50).into_iter().map(|load| sweep(load, 1)).collect();
        for sweeps in [one_load, one_drive] {
            let result = load_pull(&sweeps, &Default::default(), &Default::default()).unwrap();
            assert_no_figure(&result, seed);
            assert_eq!(result.tables.get("optima").map_or(0, row_count), 0);
        }
    }
}
