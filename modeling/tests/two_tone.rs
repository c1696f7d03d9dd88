//! The two-tone extraction, on spectra that are computed here by brute force.

use fastrand::Rng;
use modeling::Extraction;
use modeling::two_tone::{Line, Options, PRODUCTS, TERMS, ToneBias, frequency_of, two_tone};
use rf::Complex;
use std::f64::consts::TAU;

const FREQUENCIES: [f64; 2] = [25e6, 4e6];
const PEAKS: [f64; 2] = [0.04, 0.2];
const SAMPLES: usize = 10;

#[derive(Clone, Copy)]
struct Fet([f64; 6]);

impl Fet {
    fn random(random: &mut Rng) -> Self {
        let ranges = [(0.1, 0.3), (-1.9, -1.5), (1.0, 1.6), (0.05, 0.3), (0.5, 1.0), (0.02, 0.08)];
        Self(ranges.map(|(low, high)| low + (high - low) * random.f64()))
    }

    fn current(self, vgs: f64, vds: f64) -> f64 {
        let [scale, middle, steepness, cubic, knee, shift] = self.0;
        let x = vgs - middle + shift * (vds - 3.6);
        scale
            * (1.0 + (steepness * x + cubic * x.powi(3)).tanh())
            * (knee * vds).tanh()
            * (1.0 + 0.02 * vds)
    }

    fn coefficient(self, (m, n): (i32, i32), vgs: f64, vds: f64) -> f64 {
        match (m, n) {
            (0, 0) => self.current(vgs, vds),
            (0, n) => {
                (self.coefficient((0, n - 1), vgs, vds + 0.01)
                    - self.coefficient((0, n - 1), vgs, vds - 0.01))
                    / 0.02
                    / f64::from(n)
            }
            (m, n) => {
                (self.coefficient((m - 1, n), vgs + 0.003, vds)
                    - self.coefficient((m - 1, n), vgs - 0.003, vds))
                    / 0.006
                    / f64::from(m)
            }
        }
    }

    /// Behind `ohms` at every frequency but DC, with 0.3 % of scatter over a floor of 20 nA.
    fn measure(self, vgs: f64, vds: f64, ohms: f64, random: &mut Rng) -> ToneBias {
        let turn = |(m, n): (i32, i32), k: usize| {
            Complex::cis(
                TAU * (f64::from(m) * (k % SAMPLES) as f64 + f64::from(n) * (k / SAMPLES) as f64)
                    / SAMPLES as f64,
            )
        };
        let line = |product, values: &[f64]| {
            values
                .iter()
                .enumerate()
                .map(|(k, value)| turn(product, k).conj() * value)
                .sum::<Complex>()
                .norm()
                * 2.0
                / values.len() as f64
        };
        let (mut drain, mut currents) =
            (vec![0.0; SAMPLES * SAMPLES], vec![0.0; SAMPLES * SAMPLES]);
        for _ in 0..if ohms > 0.0 { 60 } else { 1 } {
            let mean = currents.iter().sum::<f64>() / currents.len() as f64;
            for k in 0..currents.len() {
                drain[k] = PEAKS[1] * turn((0, 1), k).re - ohms * (currents[k] - mean);
                currents[k] = self.current(vgs + PEAKS[0] * turn((1, 0), k).re, vds + drain[k]);
            }
        }
        let mut bias = ToneBias::new(
            [vgs, vds],
            FREQUENCIES,
            [PEAKS[0], line((0, 1), &drain)],
            self.coefficient((1, 0), vgs, vds),
        );
        let mut noise =
            || Complex::from_polar((-(1.0 - random.f64()).ln()).sqrt(), TAU * random.f64());
        bias.lines.extend(PRODUCTS.map(|product| {
            let amperes =
                (line(product, &currents) * (1.0 + 0.004 * noise().re) + 2e-8 * noise()).norm();
            let mut line =
                Line::new(frequency_of(product, FREQUENCIES), 20.0 * (7.0 * amperes).log10());
            line.impedance = ohms.into();
            line
        }));
        bias
    }

    fn sweep(self, drains: &[f64], ohms: f64, random: &mut Rng) -> Vec<ToneBias> {
        let grid =
            drains.iter().flat_map(|vds| (0..29).map(move |k| (-2.7 + 0.05 * f64::from(k), *vds)));
        grid.map(|(vgs, vds)| self.measure(vgs, vds, ohms, random)).collect()
    }

    fn truth(self, term: usize, biases: &[ToneBias]) -> impl Iterator<Item = f64> {
        biases.iter().map(move |bias| self.coefficient(TERMS[term].1, bias.volts[0], bias.volts[1]))
    }

    fn peak(self, term: usize, biases: &[ToneBias]) -> f64 {
        self.truth(term, biases).map(f64::abs).fold(0.0, f64::max)
    }

    /// The misses of a term, as shares of its peak. NaN where it is undecided.
    fn misses(self, term: usize, biases: &[ToneBias], result: &Extraction) -> Vec<f64> {
        let (found, peak) =
            (&result.tables["taylor"][TERMS[term].0].values, self.peak(term, biases));
        found
            .iter()
            .zip(self.truth(term, biases))
            .map(|(found, truth)| (found - truth).abs() / peak)
            .collect()
    }

    /// The worst of them, and infinite if one is undecided.
    fn miss(self, term: usize, biases: &[ToneBias], result: &Extraction) -> f64 {
        self.misses(term, biases, result)
            .iter()
            .map(|miss| miss.min(f64::INFINITY))
            .fold(0.0, f64::max)
    }
}

/// Near a null the fifth order can outweigh a third-order coefficient, whose sign is then not to be had.
#[test]
fn random_devices_give_no_wrong_sign_and_few_undecided_ones() {
    let (mut undecided, mut all) = (0, 0);
    for (seed, ohms) in (0..240).map(|seed| (seed, if seed % 12 == 0 { 4.0 } else { 0.0 })) {
        let random = &mut Rng::with_seed(seed);
        let fet = Fet::random(random);
        let biases = fet.sweep(&[3.3, 3.6, 3.9], ohms, random);
        let result = two_tone(&biases, &Options::default()).unwrap();
        for (term, (name, ..)) in TERMS.iter().enumerate() {
            let misses = fet.misses(term, &biases, &result);
            let (taylor, peak) = (&result.tables["taylor"], fet.peak(term, &biases));
            for (miss, stderr) in misses.iter().zip(&taylor[&format!("{name}_stderr")].values) {
                let allowed = 0.05 + 4.0 * stderr / peak;
                assert!(
                    miss.is_nan() || *miss < allowed,
                    "seed {seed}, {name}: {miss} of the peak"
                );
            }
            let open = misses.iter().filter(|miss| miss.is_nan()).count();
            let warning = format!("the sign of {name} is undecided at {open} of");
            assert!(open == 0 || result.warnings.iter().any(|own| own.contains(&warning)));
            (undecided, all) = (undecided + open, all + misses.len());
        }
    }
    assert!(undecided * 500 < all, "{undecided} of {all}");
}

#[test]
fn the_drains_impedance_matters_and_is_corrected_for() {
    let (fet, random) = (Fet([0.2, -1.7, 1.3, 0.15, 0.6, 0.05]), &mut Rng::with_seed(1));
    let mut biases = fet.sweep(&[3.3, 3.6, 3.9], 12.0, random);
    let corrected = two_tone(&biases, &Options::default()).unwrap();
    biases
        .iter_mut()
        .flat_map(|bias| &mut bias.lines)
        .for_each(|line| line.impedance = Complex::ZERO);
    let naive = two_tone(&biases, &Options::default()).unwrap();
    // What is taken off is several times what is left, and so multiplies the scatter.
    for (term, (name, ..)) in TERMS.iter().enumerate().take(8).skip(5) {
        assert!(
            fet.miss(term, &biases, &corrected) < 0.08 && fet.miss(term, &biases, &naive) > 0.2,
            "{name}"
        );
    }
}

#[test]
fn one_drain_voltage_leaves_three_signs_undecided() {
    let (fet, random) = (Fet([0.2, -1.7, 1.3, 0.15, 0.6, 0.05]), &mut Rng::with_seed(1));
    let biases = fet.sweep(&[3.6], 0.0, random);
    let result = two_tone(&biases, &Options::default()).unwrap();
    for (term, (name, ..)) in TERMS.into_iter().enumerate() {
        if ["Gd2", "Gmd2", "Gd3"].contains(&name) {
            assert!(
                result.tables["taylor"][name].values.iter().all(|value| value.is_nan()),
                "{name}"
            );
            assert!(result.tables["magnitudes"][name].values.iter().all(|size| *size > 0.0));
            assert!(result.warnings.iter().any(|warning| {
                warning.contains(&format!("the sign of {name} is undecided at 29 of 29"))
            }));
        } else {
            assert!(fet.miss(term, &biases, &result) < 0.05, "{name}");
        }
    }
    assert!(result.parameters["sweet_spot"].value.is_finite());
}

#[test]
fn a_bad_line_gives_its_cause_and_no_coefficient() {
    type Change = fn(&mut ToneBias);
    let cases: [(Change, &str); 4] = [
        (|bias| bias.lines[6].level_dbm = 9.91e37, "9.91E37"),
        (|bias| drop(bias.lines.remove(6)), "it is not in the data: 75 MHz"),
        (|bias| bias.amplitudes[0] = 0.0, "the gate's tone is missing"),
        (|bias| bias.lines.iter_mut().for_each(|line| line.level_dbm -= 60.0), "a tone is missing"),
    ];
    for (change, cause) in cases {
        let mut biases =
            Fet([0.2, -1.7, 1.3, 0.15, 0.6, 0.05]).sweep(&[3.3, 3.6], 0.0, &mut Rng::with_seed(1));
        change(&mut biases[20]);
        let result = two_tone(&biases, &Options::default()).unwrap();
        let unknown: Vec<usize> =
            (0..58).filter(|row| result.tables["taylor"]["Gm3"].values[*row].is_nan()).collect();
        assert!(
            unknown == [20] && result.warnings[0].contains(cause),
            "{cause}: {unknown:?}, {:?}",
            result.warnings
        );
    }
}
