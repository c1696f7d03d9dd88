//! Harmonic balance. The unknowns are the spectra of the voltages across the nonlinear branches,
//! which must be what the linear circuit makes of those branches' currents.

use super::harmonics::{PeriodicFet, currents, derivatives, phasor, set_phasor, wave};
use super::reduced::{Reduced, Terminated};
use crate::large_signal::{Memory, equations};
use crate::newton::{Jacobian, Newton, System, continuation};
use crate::numbers::WIDTH;
use multiversion::multiversion;
use nalgebra::DMatrix;
use rf::Complex;
use std::f64::consts::TAU;

/// A few microvolts, on a correction that is then still applied.
const TOLERANCE: f64 = 1e-7;

/// A converged solution.
pub(crate) struct SteadyState {
    pub(crate) supply_currents: Vec<f64>,
    /// For each harmonic from the first and each port, the voltage waves into and out of the
    /// circuit, in 50 Ω.
    pub(crate) waves: Vec<Vec<(Complex, Complex)>>,
    spectra: Vec<f64>,
}

impl SteadyState {
    /// The mean and the peak phasors of a FET's vgs, vgd and vds.
    pub(crate) fn phasors(&self, fet: usize) -> [Vec<Complex>; 3] {
        let length = 2 * self.waves.len() + 1;
        [0, 1, 2].map(|branch| {
            (0..=self.waves.len())
                .map(|harmonic| phasor(&self.spectra[(3 * fet + branch) * length..], harmonic))
                .collect()
        })
    }
}

struct Equations<'a> {
    reduced: &'a Reduced<'a>,
    linear: Vec<Terminated>,
    fets: Vec<PeriodicFet>,
    /// The root of the available power.
    amplitude: f64,
    currents: Vec<f64>,
    slopes: Jacobian,
}

/// Solves one circuit at one drive after another, each from the last solutions.
pub(crate) struct Balance<'a> {
    equations: Equations<'a>,
    newton: Newton,
    /// The last solutions with their amplitudes, the newest first.
    known: Vec<(f64, Vec<f64>)>,
    quiescent: Vec<f64>,
    load: Option<Complex>,
    /// Whether a solution was found that the one before does not lead to.
    pub(crate) has_jumped: bool,
}

impl Equations<'_> {
    fn find_currents(&mut self, x: &[f64]) {
        let (sampling, size) = (&self.reduced.sampling, 3 * self.reduced.sampling.length());
        let spectra = x.chunks_exact(size).zip(self.currents.chunks_exact_mut(size));
        self.fets
            .iter_mut()
            .zip(spectra)
            .for_each(|(fet, (x, found))| currents(fet, sampling, x, found));
    }

    /// What a row of a [`Terminated`] matrix makes of the present currents and sources.
    fn apply(&self, matrix: &DMatrix<Complex>, row: usize, harmonic: usize) -> Complex {
        let sources =
            matrix[(row, matrix.ncols() - 1)] * if harmonic == 0 { 1.0 } else { self.amplitude };
        let spectra = self.currents.chunks_exact(self.reduced.sampling.length()).enumerate();
        spectra.fold(sources, |sum, (branch, spectrum)| {
            sum + matrix[(row, branch)] * phasor(spectrum, harmonic)
        })
    }
}

impl System for Equations<'_> {
    fn evaluate(&mut self, x: &[f64], residual: &mut [f64], jacobian: Option<&mut Jacobian>) {
        self.find_currents(x);
        let (sampling, length) = (&self.reduced.sampling, self.reduced.sampling.length());
        for (row, (x, residual)) in
            x.chunks_exact(length).zip(residual.chunks_exact_mut(length)).enumerate()
        {
            for (harmonic, linear) in self.linear.iter().enumerate() {
                set_phasor(
                    residual,
                    harmonic,
                    phasor(x, harmonic) - self.apply(&linear.controls, row, harmonic),
                );
            }
        }
        if let Some(jacobian) = jacobian {
            for (index, (fet, x)) in
                self.fets.iter_mut().zip(x.chunks_exact(3 * length)).enumerate()
            {
                derivatives(fet, sampling, x, &mut self.slopes, 3 * length * index);
            }
            chain(&self.linear, &self.slopes, length, jacobian);
        }
    }
}

/// The identity, less the linear circuit times the currents' slopes.
#[multiversion(targets("x86_64+avx512f", "x86_64+avx2"))]
fn chain(linear: &[Terminated], slopes: &Jacobian, length: usize, jacobian: &mut Jacobian) {
    jacobian.clear();
    let branches = linear[0].controls.nrows();
    for branch in 0..branches {
        // A branch's current depends on its own FET's voltages only.
        let first = branch / 3 * 3 * length;
        let own = first / WIDTH..(first + 3 * length).div_ceil(WIDTH);
        for place in 0..length {
            let harmonic = place.div_ceil(2);
            // The other part of the same phasor, and the sign with which it enters this one.
            let (partner, sign) = match place {
                0 => (0, 0.0),
                _ if place % 2 == 1 => (place + 1, -1.0),
                _ => (place - 1, 1.0),
            };
            let same = &slopes.row(branch * length + place)[own.clone()];
            let other = &slopes.row(branch * length + partner)[own.clone()];
            for control in 0..branches {
                let ohms = linear[harmonic].controls[(control, branch)];
                let row = &mut jacobian.row_mut(control * length + place)[own.clone()];
                for ((sum, same), other) in row.iter_mut().zip(same).zip(other) {
                    *sum = *sum - (*same * ohms.re + *other * (sign * ohms.im));
                }
            }
        }
    }
    (0..branches * length).for_each(|k| jacobian[(k, k)] += 1.0);
}

impl<'a> Balance<'a> {
    /// With `load` as the output's reflection at the fundamental. `None` if there is no DC
    /// solution, or the terminations leave a voltage undetermined.
    pub(crate) fn new(reduced: &'a Reduced<'a>, load: Option<Complex>) -> Option<Self> {
        let (quiescent, length) = (reduced.quiescent.as_ref()?, reduced.sampling.length());
        let size = quiescent.len() * length;
        let mut x = vec![0.0; size];
        x.iter_mut().step_by(length).zip(quiescent).for_each(|(x, volts)| *x = *volts);
        let fets = reduced.circuit.fets.iter();
        let equations = Equations {
            reduced,
            linear: reduced.terminated(load, 1.0)?,
            fets: fets
                .map(|fet| PeriodicFet::new(&fet.model, reduced.omega, &reduced.sampling))
                .collect(),
            amplitude: 0.0,
            currents: vec![0.0; size],
            slopes: Jacobian::new(size),
        };
        Some(Self {
            equations,
            newton: Newton::with_tolerance(size, TOLERANCE),
            known: vec![(0.0, x.clone())],
            quiescent: x,
            load,
            has_jumped: false,
        })
    }

    /// From now on, that FET's traps and heat stand still in this state.
    pub(crate) fn hold(&mut self, fet: usize, memory: &Memory) {
        let trap_state = self.equations.reduced.circuit.fets[fet].model.trap_state(memory);
        self.equations.fets[fet].hold(trap_state, memory.rise);
    }

    /// The steady state at this available power; `None` if it is not found.
    pub(crate) fn solve(&mut self, watts: f64) -> Option<SteadyState> {
        let (amplitude, (reached, last)) = (watts.sqrt(), &self.known[0]);
        let mut solve_at = |amplitude: f64, x: &mut [f64]| {
            self.equations.amplitude = amplitude;
            self.newton.solve(&mut self.equations, x)
        };
        let mut x = extrapolated(&self.known, amplitude);
        if !solve_at(amplitude, &mut x) {
            x.copy_from_slice(last);
            if !continuation(&mut x, |share, x| {
                solve_at(reached + share * (amplitude - reached), x)
            }) {
                x = self.by_way_of_matched_ports(amplitude)?;
                self.known.clear();
                self.has_jumped = true;
            }
        }
        self.known.retain(|(other, _)| *other != amplitude);
        self.known.insert(0, (amplitude, x.clone()));
        self.known.truncate(3);
        Some(self.measure(x))
    }

    /// Where the response folds back, no small step in the drive leads on. This comes round from
    /// the other side: the full drive into 50 Ω, and then ever more of the reflections.
    fn by_way_of_matched_ports(&mut self, amplitude: f64) -> Option<Vec<f64>> {
        let (reduced, mut x) = (self.equations.reduced, self.quiescent.clone());
        let mut solve_at = |amplitude: f64, reflected: f64, x: &mut [f64]| {
            reduced.terminated(self.load, reflected).is_some_and(|linear| {
                (self.equations.linear, self.equations.amplitude) = (linear, amplitude);
                self.newton.solve(&mut self.equations, x)
            })
        };
        // Beyond the wanted drive, so as to land on the upper branch, and then down along it.
        let found = continuation(&mut x, |share, x| solve_at(4.0 * share * amplitude, 0.0, x))
            && continuation(&mut x, |share, x| solve_at(4.0 * amplitude, share, x))
            && continuation(&mut x, |share, x| solve_at((4.0 - 3.0 * share) * amplitude, 1.0, x));
        self.equations.linear = reduced.terminated(self.load, 1.0)?;
        found.then_some(x)
    }

    fn measure(&mut self, spectra: Vec<f64>) -> SteadyState {
        self.equations.find_currents(&spectra);
        let (equations, dc) = (&self.equations, &self.equations.linear[0].outputs);
        let waves = |(harmonic, linear): (usize, &Terminated)| {
            let of_port = |port| {
                let incident = equations.apply(&linear.incident, port, harmonic);
                (incident, equations.apply(&linear.outputs, port, harmonic) - incident)
            };
            (0..linear.outputs.nrows()).map(of_port).collect()
        };
        SteadyState {
            supply_currents: (0..dc.nrows())
                .map(|supply| equations.apply(dc, supply, 0).re)
                .collect(),
            waves: equations.linear.iter().enumerate().skip(1).map(waves).collect(),
            spectra,
        }
    }

    /// The intrinsic vgs and vds of a FET and its channel's current, at `count` instants.
    /// `state` must be the latest.
    pub(crate) fn waveforms(
        &mut self,
        state: &SteadyState,
        fet: usize,
        count: usize,
    ) -> Vec<[f64; 3]> {
        let (reduced, length) = (self.equations.reduced, self.equations.reduced.sampling.length());
        let (spectra, model) =
            (&state.spectra[3 * length * fet..], &reduced.circuit.fets[fet].model);
        let parameters = self.equations.fets[fet].current_parameters();
        let drive = self.equations.fets[fet].find_drive(spectra).to_vec();
        let (vds, corrections) =
            (&spectra[2 * length..], self.equations.fets[fet].corrections.as_ref());
        let instant = |sample: usize| {
            let waves: Vec<f64> =
                (0..length).map(|place| wave(place, TAU * sample as f64 / count as f64)).collect();
            let volts @ [vgs, vds, felt, _] =
                [spectra, vds, &drive, corrections.map_or(vds, |own| &own.drain_drive)].map(
                    |spectrum| {
                        spectrum.iter().zip(&waves).map(|(amount, wave)| amount * wave).sum()
                    },
                );
            [
                vgs,
                vds,
                corrections.map_or_else(
                    || equations::current(model.kind(), &parameters, felt, vds),
                    |own| own.current(volts),
                ),
            ]
        };
        (0..count).map(instant).collect()
    }
}

/// The polynomial through the known solutions, of a lower degree where they lie close together
/// for the length of the leap.
fn extrapolated(known: &[(f64, Vec<f64>)], amplitude: f64) -> Vec<f64> {
    let leap = (amplitude - known[0].0).abs();
    let is_spaced = |pair: &&[(f64, Vec<f64>)]| leap < 3.0 * (pair[0].0 - pair[1].0).abs();
    let used = &known[..1 + known.windows(2).take_while(is_spaced).count()];
    let mut x = vec![0.0; known[0].1.len()];
    for (own, solution) in used {
        let others = used.iter().filter(|(other, _)| other != own);
        let weight: f64 = others.map(|(other, _)| (amplitude - other) / (own - other)).product();
        x.iter_mut().zip(solution).for_each(|(x, known)| *x += weight * known);
    }
    x
}
