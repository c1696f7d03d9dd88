//! The linear circuit as the nonlinear branches see it, at each harmonic.
//!
//! It is solved once with 50 Ω ports. Each set of terminations then costs a matrix of the size
//! of the ports, however large the circuit is.

use super::harmonics::Sampling;
use super::instant::Steady;
use super::nodal::{Nodal, Pair, pair, singular, stamp};
use super::{Circuit, CircuitError};
use nalgebra::{DMatrix, DVector};
use rf::Complex;
use std::f64::consts::TAU;

/// Across each nonlinear branch in the linear circuit, and taken off its current again. Without
/// it, a node that only channels reach would float.
pub(super) const SHUNT_SIEMENS: f64 = 0.02;

pub(crate) struct Reduced<'a> {
    pub(super) circuit: &'a Circuit,
    pub(super) omega: f64,
    pub(super) sampling: Sampling,
    /// For each harmonic from DC. Rows are the branches' voltages, and then the supplies' currents
    /// at DC or the ports' voltages at RF. Columns are the branches' currents, and then all
    /// supplies together at DC or the ports' incident waves at RF.
    responses: Vec<DMatrix<Complex>>,
    /// The branches' voltages without drive, if there is a DC solution.
    pub(super) quiescent: Option<Vec<f64>>,
}

/// One harmonic with its terminations. Each matrix has a column for each branch's current, and
/// a last one for the sources: the supplies, or a drive of 1 W.
pub(super) struct Terminated {
    pub(super) controls: DMatrix<Complex>,
    /// The supplies' currents at DC; else the ports' voltages.
    pub(super) outputs: DMatrix<Complex>,
    /// The ports' incident voltage waves.
    pub(super) incident: DMatrix<Complex>,
}

fn response(
    mut matrix: DMatrix<Complex>,
    nodal: &Nodal,
    sources: &[Vec<(usize, f64)>],
    outputs: &[Pair],
) -> Option<DMatrix<Complex>> {
    let branches: Vec<Pair> = nodal.fets.iter().flat_map(|fet| fet.branches).collect();
    let mut right = DMatrix::zeros(matrix.nrows(), branches.len() + sources.len());
    for (column, &branch @ [from, to]) in branches.iter().enumerate() {
        stamp(&mut matrix, branch, branch, SHUNT_SIEMENS.into());
        (right[(from, column)], right[(to, column)]) = (-Complex::ONE, Complex::ONE);
    }
    for (column, entries) in sources.iter().enumerate() {
        entries
            .iter()
            .for_each(|&(row, value)| right[(row, branches.len() + column)] = value.into());
    }
    let (solved, rows) = (matrix.lu().solve(&right)?, [&branches, outputs].concat());
    Some(DMatrix::from_fn(rows.len(), right.ncols(), |row, column| {
        solved[(rows[row][0], column)] - solved[(rows[row][1], column)]
    }))
}

impl<'a> Reduced<'a> {
    pub(crate) fn new(
        circuit: &'a Circuit,
        frequency: f64,
        harmonics: usize,
    ) -> Result<Self, CircuitError> {
        let mut steady = Steady::new(circuit)?;
        let volts: Vec<f64> = circuit.supplies.iter().map(|supply| supply.volts).collect();
        let quiescent = steady.solve(&volts).map(|_| steady.controls());
        let nodal = &steady.open;
        let supplies = [nodal.supplies.iter().copied().zip(volts).collect()];
        let currents: Vec<Pair> = nodal.supplies.iter().map(|row| [*row, 0]).collect();
        let dc = response(nodal.at_dc(circuit).map(Complex::from), nodal, &supplies, &currents);
        let mut responses = vec![dc.ok_or_else(|| singular(0.0))?];
        let waves: Vec<_> = nodal.ports.iter().map(|row| vec![(*row, 2.0)]).collect();
        let voltages: Vec<Pair> = circuit.ports.iter().map(|port| pair(port.nodes)).collect();
        for hertz in (1..=harmonics).map(|harmonic| harmonic as f64 * frequency) {
            let found = response(nodal.at_rf(circuit, hertz)?, nodal, &waves, &voltages);
            responses.push(found.ok_or_else(|| singular(hertz))?);
        }
        Ok(Self {
            circuit,
            omega: TAU * frequency,
            sampling: Sampling::new(harmonics),
            responses,
            quiescent,
        })
    }

    /// Each harmonic with the ports' own reflections, but `load` at the output's fundamental.
    /// All are multiplied by `share`.
    pub(super) fn terminated(&self, load: Option<Complex>, share: f64) -> Option<Vec<Terminated>> {
        let (circuit, dc) = (self.circuit, &self.responses[0]);
        let (branches, ports) = (3 * circuit.fets.len(), circuit.ports.len());
        let split = |all: &DMatrix<Complex>, incident| Terminated {
            controls: all.rows(0, branches).into(),
            outputs: all.rows_range(branches..).into(),
            incident,
        };
        let mut all = vec![split(dc, DMatrix::zeros(0, branches + 1))];
        for (harmonic, response) in self.responses.iter().enumerate().skip(1) {
            let mut reflections =
                DVector::from_fn(ports, |port, _| circuit.ports[port].reflection(harmonic));
            if let (1, Some(load), Some(output)) = (harmonic, load, circuit.output_port()) {
                reflections[output] = load;
            }
            let full = reflections.clone();
            reflections.scale_mut(share);
            // a = Γ (v − a) + (1 − Γ) Vs / 2, where v follows from the currents and from a.
            let mut by_currents =
                response.columns(0, branches).insert_column(branches, Complex::ZERO);
            let (by_waves, gamma) =
                (response.columns(branches, ports), DMatrix::from_diagonal(&reflections));
            let mut right = &gamma * by_currents.rows(branches, ports);
            for (port, volts) in
                circuit.source_volts().into_iter().enumerate().filter(|_| harmonic == 1)
            {
                right[(port, branches)] = (1.0 - full[port]) * volts / 2.0;
            }
            let left =
                DMatrix::identity(ports, ports) + &gamma - &gamma * by_waves.rows(branches, ports);
            let incident = left.lu().solve(&right)?;
            by_currents += by_waves * &incident;
            all.push(split(&by_currents, incident));
        }
        Some(all)
    }
}
