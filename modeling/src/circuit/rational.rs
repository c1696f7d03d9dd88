//! A network as poles and residues, which a transient can integrate.
//!
//! The poles are found by vector fitting (Gustavsen and Semlyen, IEEE Trans. Power Delivery, 1999).

use super::nodal::{Nodal, stamp, stamp_scattering};
use super::{CircuitError, NPort};
use crate::small_signal::Z0;
use crate::statistics::{largest, spread};
use nalgebra::{DMatrix, DVector};
use rf::Complex;
use std::f64::consts::TAU;

const MOST_SAMPLES: usize = 120;
const MOST_PAIRS: usize = 12;
/// Of the largest miss of any S-parameter.
const GOOD_ERROR: f64 = 1e-3;
const WORST_ERROR: f64 = 0.02;
/// The bias depends on DC alone.
const DC_WEIGHT: f64 = 100.0;

/// A frequency as a share of the highest, the S matrix there, and its weight.
type Sample = (f64, DMatrix<Complex>, f64);

/// S(s) = D + Σ Rₖ φₖ(s), where φ = (s − A)⁻¹ b has a real function for each pole.
pub(super) struct Rational {
    /// Relative to `omega`. One with an imaginary part stands for its conjugate too.
    poles: Vec<Complex>,
    omega: f64,
    /// A row for each φ and then one for D; a column for each entry of S.
    coefficients: DMatrix<f64>,
    pub(super) error: f64,
}

/// A and b.
fn realization(poles: &[Complex]) -> (DMatrix<f64>, DVector<f64>) {
    let size = basis(poles, 0.0).len() - 1;
    let (mut a, mut b, mut k) = (DMatrix::zeros(size, size), DVector::zeros(size), 0);
    for pole in poles {
        (a[(k, k)], b[k]) = (pole.re, 1.0);
        if pole.im != 0.0 {
            (a[(k, k + 1)], a[(k + 1, k)], a[(k + 1, k + 1)], b[k]) =
                (pole.im, -pole.im, pole.re, 2.0);
            k += 1;
        }
        k += 1;
    }
    (a, b)
}

/// Each φ at this frequency, and then 1.
fn basis(poles: &[Complex], frequency: f64) -> Vec<Complex> {
    let mut values = Vec::new();
    for pole in poles {
        let [own, mirrored] =
            [*pole, pole.conj()].map(|pole| (Complex::I * frequency - pole).inv());
        match pole.im {
            0.0 => values.push(own),
            _ => values.extend([own + mirrored, Complex::I * (own - mirrored)]),
        }
    }
    values.push(Complex::ONE);
    values
}

/// Two weighted rows for each sample: the real and the imaginary part of `row`.
fn real_rows(samples: &[Sample], row: impl Fn(&Sample) -> Vec<Complex>) -> DMatrix<f64> {
    let rows: Vec<_> = samples.iter().map(row).collect();
    DMatrix::from_fn(2 * rows.len(), rows[0].len(), |at, column| {
        let entry = rows[at / 2][column] * samples[at / 2].2;
        if at % 2 == 0 { entry.re } else { entry.im }
    })
}

fn least_squares(matrix: DMatrix<f64>, right: &DMatrix<f64>) -> Option<DMatrix<f64>> {
    let factors = matrix.try_svd(true, true, f64::EPSILON, 10_000)?;
    factors.solve(right, 1e-12 * factors.singular_values.max()).ok()
}

/// The zeros of the function σ for which σ S fits the present poles best.
fn relocated(poles: &[Complex], samples: &[Sample]) -> Option<Vec<Complex>> {
    let (a, b) = realization(poles);
    let (size, entries) = (b.len(), samples[0].1.len());
    let mut shared = DMatrix::zeros(entries * size, size + 1);
    for entry in 0..entries {
        let rows = real_rows(samples, |(frequency, s, _)| {
            let own = basis(poles, *frequency);
            own.iter().copied().chain(own.iter().map(|phi| -phi * s[entry])).collect()
        });
        // Only these rows of the triangle are free of the entry's own residues.
        let triangle = rows.qr().r();
        shared
            .rows_mut(entry * size, size)
            .copy_from(&triangle.view((size + 1, size + 1), (size, size + 1)));
    }
    let sigma = least_squares(shared.columns(0, size).into(), &-shared.columns(size, 1))?;
    let zeros = (a - b * sigma.transpose()).try_schur(1e-14, 10_000)?.complex_eigenvalues();
    let stable = |zero: &Complex| Complex::new(-zero.re.abs().max(1e-7), zero.im);
    let poles: Vec<_> = zeros.iter().filter(|zero| zero.im >= 0.0).map(stable).collect();
    zeros.iter().all(|zero| zero.is_finite()).then_some(poles)
}

fn largest_gain(s: DMatrix<Complex>) -> f64 {
    s.try_svd(false, false, f64::EPSILON, 1000)
        .map_or(f64::INFINITY, |factors| factors.singular_values.max())
}

impl Rational {
    /// The fewest poles that fit well, without a gain that the data does not have.
    pub(super) fn fit(network: &NPort) -> Result<Self, CircuitError> {
        let highest = network.frequencies[network.s.len() - 1];
        let rows =
            spread(network.s.len(), MOST_SAMPLES).filter(|row| network.frequencies[*row] > 0.0);
        let mut samples: Vec<Sample> = rows
            .map(|row| (network.frequencies[row] / highest, network.s[row].clone(), 1.0))
            .collect();
        samples.push((0.0, network.dc.map(Complex::from), DC_WEIGHT));
        let allowed_gain =
            largest(samples.iter().map(|(_, s, _)| largest_gain(s.clone()))).max(1.0) + 0.01;

        let (mut best, mut closest): (Option<Self>, f64) = (None, f64::INFINITY);
        for pairs in 1..=MOST_PAIRS.min(samples.len() / 3) {
            // Samples of zero above the band, ever heavier, keep the model passive there.
            let mut tries = [0.0, 1e-4, 1e-3, 1e-2].into_iter().map_while(|weight| {
                let above = (1..=12).map(|k| (1.5f64.powi(k), samples[0].1.scale(0.0), weight));
                let all: Vec<Sample> = samples.iter().cloned().chain(above).collect();
                let model = Self::with_pairs(pairs, &all, network)?;
                closest = closest.min(model.error);
                (model.error <= WORST_ERROR).then_some(model)
            });
            let found = tries.find(|model| model.peak_gain() <= allowed_gain);
            best = best.into_iter().chain(found).min_by(|a, b| a.error.total_cmp(&b.error));
            if best.as_ref().is_some_and(|model| model.error <= GOOD_ERROR) {
                break;
            }
        }
        let why = match closest {
            f64::INFINITY => "it has too few frequencies".into(),
            ..=WORST_ERROR => {
                "each model that fits its S-parameters has gain outside its band".into()
            }
            _ => format!(
                "{} poles miss its S-parameters by {closest:.2}; check what it does at DC, or cut its band",
                2 * MOST_PAIRS
            ),
        };
        best.ok_or_else(|| {
            CircuitError(format!("{} cannot be simulated in time: {why}", network.name))
        })
    }

    fn with_pairs(pairs: usize, samples: &[Sample], network: &NPort) -> Option<Self> {
        let start = |k: usize| Complex::new(-0.01, 1.0) * (k as f64 / pairs as f64);
        let mut poles: Vec<Complex> = (1..=pairs).map(start).collect();
        for _ in 0..8 {
            poles = relocated(&poles, samples)?;
        }
        let entries = real_rows(samples, |(_, s, _)| s.as_slice().to_vec());
        let coefficients =
            least_squares(real_rows(samples, |(f, ..)| basis(&poles, *f)), &entries)?;
        let highest = network.frequencies[network.s.len() - 1];
        let mut model = Self { poles, omega: TAU * highest, coefficients, error: 0.0 };
        let data = network.frequencies.iter().zip(&network.s);
        model.error =
            largest(data.map(|(f, s)| (model.at(f / highest) - s).map(|miss| miss.norm()).max()));
        Some(model)
    }

    /// The S matrix that a row of the coefficients stands for.
    fn matrix(&self, row: usize) -> DMatrix<f64> {
        let ports = self.coefficients.ncols().isqrt();
        DMatrix::from_iterator(ports, ports, self.coefficients.row(row).iter().copied())
    }

    fn at(&self, frequency: f64) -> DMatrix<Complex> {
        let terms = basis(&self.poles, frequency).into_iter().enumerate();
        terms.map(|(row, phi)| self.matrix(row).map(|entry| phi * entry)).sum()
    }

    fn peak_gain(&self) -> f64 {
        let grid = (-400..=400).map(|step| 1.03f64.powi(step));
        largest(grid.chain(self.poles.iter().map(|pole| pole.im)).map(|f| largest_gain(self.at(f))))
    }

    /// Adds the states of each port's incident wave, v − 50 i, and fills the network's rows.
    pub(super) fn stamp(&self, nodal: &mut Nodal, network: &NPort, index: usize) {
        let ((a, b), first) = (realization(&self.poles), nodal.networks[index]);
        stamp_scattering(&mut nodal.g, network.nodes(), first, &self.matrix(b.len()));
        for (port, node) in network.nodes().iter().enumerate() {
            let states: Vec<usize> = b.iter().map(|_| nodal.unknown()).collect();
            for (k, &state) in states.iter().enumerate() {
                nodal.c[(state, state)] = self.omega.recip();
                states
                    .iter()
                    .enumerate()
                    .for_each(|(l, other)| nodal.g[(state, *other)] = -a[(k, l)]);
                stamp(&mut nodal.g, [state, 0], [node.0, 0], -b[k]);
                nodal.g[(state, first + port)] = b[k] * Z0;
                for (row, residue) in self.matrix(k).column(port).iter().enumerate() {
                    nodal.g[(first + row, state)] = -residue;
                }
            }
        }
    }
}
