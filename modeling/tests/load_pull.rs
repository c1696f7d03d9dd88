//! Optima, contours and the search, on surfaces whose answers are known.

use fastrand::Rng;
use modeling::Extraction;
use modeling::load_pull::*;
use rf::Complex;
use std::f64::consts::TAU;

fn extract(loads: &[Complex], mut level: impl FnMut(Complex) -> DriveLevel) -> Extraction {
    let sweeps: Vec<LoadSweep> =
        loads.iter().map(|load| LoadSweep::new(*load, vec![level(*load)])).collect();
    load_pull(&sweeps, &Conditions::default(), &Options::default()).unwrap()
}

fn reflections(result: &Extraction, table: &str) -> Vec<Complex> {
    let [re, im] = ["gamma_re", "gamma_im"].map(|name| &result.tables[table][name].values);
    re.iter().zip(im).map(|(re, im)| Complex::new(*re, *im)).collect()
}

fn of_power(dbm: f64) -> DriveLevel {
    DriveLevel::of_powers(f64::NAN, f64::NAN, dbm, f64::NAN)
}

/// A source gives its load 1 − |Γ|² of its power, so contours are circles of one standing-wave ratio.
#[test]
fn a_linear_source_has_its_circles() {
    let best = Complex::new(-0.3, 0.25);
    let power = |load: Complex| {
        30.0 + 10.0 * (1.0 - ((load - best) / (1.0 - best.conj() * load)).norm_sqr()).log10()
    };
    let result = extract(&disc(Complex::ZERO, 0.9, 400), |load| of_power(power(load)));
    assert!((reflections(&result, "optima")[0] - best).norm() < 0.01 && result.warnings.is_empty());
    let (points, table) = (reflections(&result, "contours"), &result.tables["contours"]);
    for (load, level) in points.iter().zip(&table["level"].values) {
        assert!(
            (power(*load) - level).abs() < 0.02 + 0.06 * (30.0 - level),
            "{load}: {} at {level}",
            power(*load)
        );
    }
    let length = table["line"].values.iter().filter(|line| **line == 0.0).count();
    assert!(length > 20 && points[0] == points[length - 1], "the first contour is not closed");
}

#[test]
fn noise_moves_the_optimum_far_less_than_the_best_sample() {
    let (mut ours, mut naive) = (0.0, 0.0);
    for seed in 0..40 {
        let (mut random, loads) = (Rng::with_seed(seed), disc(Complex::ZERO, 0.7, 300));
        let best = Complex::from_polar(0.3, TAU * random.f64());
        let result = extract(&loads, |load| {
            of_power(40.0 - 8.0 * (load - best).norm_sqr() + 0.2 * (random.f64() - 0.5))
        });
        let powers = &result.tables["loads"]["pout_dbm"].values;
        naive += (loads[(0..300).max_by(|a, b| powers[*a].total_cmp(&powers[*b])).unwrap()] - best)
            .norm();
        ours += (reflections(&result, "optima")[0] - best).norm();
        assert!((result.tables["optima"]["value"].values[0] - 40.0).abs() < 0.1);
    }
    assert!(ours < 0.4 * naive, "{ours} against {naive}");
}

/// The class-B formulas behind a capacitor, with the ridge that Cripps's contours have rounded a little.
fn class_b_device(random: &mut Rng) -> (impl Fn(Complex) -> DriveLevel + use<>, Complex) {
    let device =
        ClassB { vds: 28.0, ron: 0.5 + random.f64(), imax: 1.0 + 3.0 * random.f64(), idq: 0.15 };
    let susceptance = 0.03 * random.f64();
    let level = move |load: Complex| {
        let inner = (impedance_of(load).inv() + Complex::new(0.0, susceptance)).inv();
        let spread = [0.85, 1.0, 1.18].map(|share| device.at(inner * share));
        let [dbm, efficiency] =
            [spread.map(|at| at.0), spread.map(|at| at.1)].map(|all| all.iter().sum::<f64>() / 3.0);
        DriveLevel::of_powers(dbm - 15.0, f64::NAN, dbm, 1e-3 * 10f64.powf(dbm / 10.0) / efficiency)
    };
    (level, device.load_at_terminals(susceptance))
}

#[test]
fn a_search_from_a_poor_start_ends_near_both_optima_of_a_dense_grid() {
    let grid = disc(Complex::ZERO, 0.8, 200);
    for seed in 0..200 {
        let mut random = Rng::with_seed(seed);
        let (level, estimate) = class_b_device(&mut random);
        let search =
            Search { start: at_ratio(estimate, 1.6, TAU * random.f64()), goal: Goal::Both };
        let mut tried = Vec::new();
        while let Some(load) =
            search.next(&tried, |load| load.norm() < 0.8).filter(|_| tried.len() < 25)
        {
            tried.push((load, level(load)));
        }
        let lost = |figure: fn(DriveLevel) -> f64| {
            grid.iter().map(|load| figure(level(*load))).fold(0.0, f64::max)
                - tried.iter().map(|(_, level)| figure(*level)).fold(0.0, f64::max)
        };
        let (power, pae) = (lost(|at| at.pout_dbm), lost(|at| at.pae));
        assert!(
            power < 0.1 && pae < 0.01,
            "seed {seed}: {power} dB and {pae} after {} loads",
            tried.len()
        );
    }
}

#[test]
fn the_front_runs_from_the_best_power_to_the_best_efficiency() {
    let (level, _) = class_b_device(&mut Rng::with_seed(3));
    let result = extract(&disc(Complex::ZERO, 0.85, 500), level);
    let [power, efficiency, ratio] =
        ["pout_dbm", "efficiency", "ratio"].map(|name| &result.tables["front"][name].values);
    assert!(power.is_sorted_by(|a, b| a >= b) && efficiency.is_sorted() && ratio[0] < 1.15);
    let best = &result.tables["optima"]["value"].values;
    assert!(
        (power[0] - best[0]).abs() < 0.1
            && (efficiency[efficiency.len() - 1] - best[2]).abs() < 0.01
    );
    // 100 Ω against 25 Ω.
    assert!((load_pull_ratio((1.0 / 3.0).into(), (-1.0 / 3.0).into()) - 4.0).abs() < 1e-12);
}

#[test]
fn places_on_a_line_are_visited_in_one_pass() {
    let mut places: Vec<f64> = (0..50).map(f64::from).collect();
    Rng::with_seed(1).shuffle(&mut places);
    let order = in_short_order(&10.2, &places, |a, b| (a - b).abs());
    let way: f64 = order.windows(2).map(|pair| (places[pair[0]] - places[pair[1]]).abs()).sum();
    assert!(way + (places[order[0]] - 10.2).abs() < 59.3, "{way}");
}
