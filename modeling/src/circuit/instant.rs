//! The whole nonlinear equations at one instant: for DC, and for each stage of a transient.

use super::nodal::{Inside, Nodal, Pair, pair, singular, stamp};
use super::{Circuit, CircuitError};
use crate::large_signal::Part;
use crate::large_signal::equations::{Branch, cell_drift, cell_times, power_factor, trap_state};
use crate::newton::{Jacobian, Newton, System, continuation};
use crate::numbers::Dual;
use nalgebra::{DMatrix, DVector, DVectorView, DVectorViewMut};
use rf::Complex;
use std::f64::consts::TAU;

pub(super) fn across(x: &[f64], [plus, minus]: Pair) -> f64 {
    x[plus] - x[minus]
}

/// g x + i(x) + `rate` · (c x + q(x)) = `sources`.
#[derive(Clone)]
pub(super) struct Instant<'a> {
    pub(super) circuit: &'a Circuit,
    pub(super) nodal: Nodal,
    pub(super) rate: f64,
    pub(super) sources: DVector<f64>,
    scratch: DMatrix<f64>,
}

/// What a circuit does at one instant.
pub(crate) struct Snapshot {
    pub(crate) nodes: Vec<f64>,
    pub(crate) supply_volts: Vec<f64>,
    pub(crate) supply_currents: Vec<f64>,
    /// The intrinsic vgs and vds of each FET, and its channel's current.
    pub(crate) channels: Vec<[f64; 3]>,
}

impl<'a> Instant<'a> {
    /// Every row of `nodal` must have been filled.
    pub(super) fn new(circuit: &'a Circuit, nodal: Nodal) -> Self {
        let (sources, scratch) = (DVector::zeros(nodal.g.nrows()), nodal.g.clone());
        Self { circuit, nodal, rate: 0.0, sources, scratch }
    }

    fn branches(&self, fet: usize, x: &[f64]) -> [Branch<Dual<f64, 4>>; 3] {
        let (Inside { branches, surplus, cells, rise, corrections }, model) =
            (self.nodal.fets[fet], &self.circuit.fets[fet].model);
        let inner = branches.map(|pair| across(x, pair));
        let slow = [trap_state(model.part(Part::Traps), cells.map(|cell| x[cell])), x[rise]];
        let mut found = model.slopes(inner, inner[0] + across(x, surplus), slow);
        if corrections[0] != 0 {
            found[2].current = Dual::fixed(self.corrected(fet, x).0);
        }
        found
    }

    /// The channel's current under the corrections, and its slope by each voltage.
    fn corrected(&self, fet: usize, x: &[f64]) -> (f64, [(Pair, f64); 5]) {
        let (Inside { branches: [gs, _, ds], surplus, corrections: [shift, usual], .. }, model) =
            (self.nodal.fets[fet], &self.circuit.fets[fet].model);
        let (vgs, vds, corrections) = (across(x, gs), across(x, ds), model.part(Part::Corrections));
        let [dc, fast] = [(vgs, vds), (vgs + across(x, surplus), vds + x[shift])]
            .map(|(drive, vds)| model.slopes([vgs, 0.0, vds], drive, [0.0; 2])[2].current);
        let (factor, by_watt) =
            (power_factor(corrections, vds * dc.value, x[usual]), corrections[2] * fast.value);
        let slopes = [
            (gs, factor * fast.slopes[0] + by_watt * vds * dc.slopes[0]),
            (surplus, factor * fast.slopes[0]),
            (ds, factor * fast.slopes[1] + by_watt * (dc.value + vds * dc.slopes[1])),
            ([shift, 0], factor * fast.slopes[1]),
            ([usual, 0], -by_watt),
        ];
        (factor * fast.value, slopes)
    }

    /// What drives each trap cell that there is, beyond its own decay: by itself, and by vds.
    fn cell_drives(&self, fet: usize, x: &[f64]) -> impl Iterator<Item = (usize, Dual<f64, 2>)> {
        let (inside, traps) =
            (self.nodal.fets[fet], self.circuit.fets[fet].model.part(Part::Traps));
        let vds = Dual::variable(across(x, inside.branches[2]), 1);
        inside.cells.into_iter().enumerate().filter(|(_, row)| *row != 0).map(move |(k, row)| {
            let cell = Dual::variable(x[row], 0);
            (row, cell_drift(cell_times(traps, k).map(Dual::fixed), cell, vds) + cell)
        })
    }

    /// Calls `add` with the rows, the voltage, the conductance and the capacitance of each slope.
    fn each_slope(&self, fet: usize, x: &[f64], mut add: impl FnMut(Pair, Pair, f64, f64)) {
        let Inside {
            branches: pairs @ [gs, gd, ds],
            surplus,
            cells,
            rise,
            corrections: [_, usual],
        } = self.nodal.fets[fet];
        let (branches, model) = (self.branches(fet, x), &self.circuit.fets[fet].model);
        for ((rows, gate), Branch { current, charge }) in
            pairs.into_iter().zip([gs, gd]).zip(branches)
        {
            add(rows, gate, current.slopes[0], charge.slopes[0]);
            add(rows, ds, current.slopes[1], charge.slopes[1]);
        }
        let (ids, rth) = (branches[2].current, model.part(Part::Heat)[0]);
        let [gm, gds, by_traps, by_rise] = ids.slopes;
        let of_cell = |k: usize| {
            let alone = [0, 1, 2].map(|cell| f64::from(cell == k));
            ([cells[k], 0], by_traps * trap_state(model.part(Part::Traps), alone))
        };
        for (of, slope) in [
            (gs, gm),
            (surplus, gm),
            (ds, gds),
            ([rise, 0], by_rise),
            of_cell(0),
            of_cell(1),
            of_cell(2),
        ] {
            add(ds, of, slope, 0.0);
            add([0, rise], of, rth * across(x, ds) * slope, 0.0);
        }
        add(ds, ds, 0.0, branches[2].charge.slopes[1]);
        add([0, rise], ds, rth * ids.value, 0.0);
        add([0, usual], ds, ids.value, 0.0);
        for (of, slope) in (usual != 0).then(|| self.corrected(fet, x).1).into_iter().flatten() {
            add(ds, of, slope, 0.0);
            add([0, usual], of, across(x, ds) * slope, 0.0);
        }
        for (row, drive) in self.cell_drives(fet, x) {
            add([0, row], [row, 0], drive.slopes[0], 0.0);
            add([0, row], ds, drive.slopes[1], 0.0);
        }
    }

    /// c x + q(x).
    pub(super) fn charges(&self, x: &[f64]) -> DVector<f64> {
        let mut charges = &self.nodal.c * DVectorView::from(x);
        for (fet, inside) in self.nodal.fets.iter().enumerate() {
            for (rows, branch) in inside.branches.into_iter().zip(self.branches(fet, x)) {
                add_between(charges.as_mut_slice(), rows, branch.charge.value);
            }
        }
        charges
    }

    /// The fastest-growing natural frequency of the circuit, if it has one that grows, in radians
    /// a second. The poles s solve (g + s c) v = 0, which a shift turns into plain eigenvalues.
    pub(super) fn growing_mode(&self, x: &[f64]) -> Option<Complex> {
        const SHIFT: f64 = 1e10;
        let (mut g, mut c) = (self.nodal.g.clone(), self.nodal.c.clone());
        for fet in 0..self.circuit.fets.len() {
            self.each_slope(fet, x, |rows, of, conductance, capacitance| {
                stamp(&mut g, rows, of, conductance);
                stamp(&mut c, rows, of, capacitance);
            });
        }
        c *= SHIFT;
        let eigenvalues = (g + &c).lu().solve(&c)?.try_schur(1e-13, 5000)?.complex_eigenvalues();
        let poles = eigenvalues.iter().map(|value| SHIFT * (1.0 - value.inv()));
        // Rounding makes up poles beyond any device's reach, and blurs those near zero.
        poles
            .filter(|pole| pole.norm() < 3e12 && pole.re > 1e3 + 1e-6 * pole.norm())
            .max_by(|a, b| a.re.total_cmp(&b.re))
    }

    /// Moves `x` from the DC solution at the supply voltages `from` to that at `to`.
    pub(super) fn settle(
        &mut self,
        newton: &mut Newton,
        x: &mut [f64],
        from: &[f64],
        to: &[f64],
    ) -> bool {
        let mut solve = |share: f64, x: &mut [f64]| {
            for ((row, from), to) in self.nodal.supplies.iter().zip(from).zip(to) {
                self.sources[*row] = from + share * (to - from);
            }
            newton.solve(self, x)
        };
        let mut direct = x.to_vec();
        if solve(1.0, &mut direct) {
            x.copy_from_slice(&direct);
            return true;
        }
        continuation(x, solve)
    }

    pub(super) fn snapshot(&self, x: &[f64], supply_volts: &[f64]) -> Snapshot {
        let channel = |(fet, inside): (usize, &Inside)| {
            let [gs, _, ds] = inside.branches;
            [across(x, gs), across(x, ds), self.branches(fet, x)[2].current.value]
        };
        Snapshot {
            nodes: x[1..=self.circuit.names.len()].to_vec(),
            supply_volts: supply_volts.to_vec(),
            supply_currents: self.nodal.supplies.iter().map(|row| x[*row]).collect(),
            channels: self.nodal.fets.iter().enumerate().map(channel).collect(),
        }
    }
}

pub(super) fn add_between(rows: &mut [f64], [plus, minus]: Pair, value: f64) {
    for (row, value) in [(plus, value), (minus, -value)] {
        if row != 0 {
            rows[row] += value;
        }
    }
}

impl System for Instant<'_> {
    fn evaluate(&mut self, x: &[f64], residual: &mut [f64], jacobian: Option<&mut Jacobian>) {
        let mut sum = DVectorViewMut::from(&mut *residual);
        sum.copy_from(&self.sources);
        sum.gemv(1.0, &self.nodal.g, &DVectorView::from(x), -1.0);
        sum.gemv(self.rate, &self.nodal.c, &DVectorView::from(x), 1.0);
        let mut matrix = std::mem::take(&mut self.scratch);
        if jacobian.is_some() {
            matrix
                .zip_zip_apply(&self.nodal.g, &self.nodal.c, |sum, g, c| *sum = g + self.rate * c);
        }
        for (fet, inside) in self.nodal.fets.iter().enumerate() {
            let branches = self.branches(fet, x);
            for (rows, Branch { current, charge }) in inside.branches.into_iter().zip(branches) {
                add_between(residual, rows, current.value + self.rate * charge.value);
            }
            let watts = across(x, inside.branches[2]) * branches[2].current.value;
            add_between(
                residual,
                [0, inside.rise],
                self.circuit.fets[fet].model.part(Part::Heat)[0] * watts,
            );
            add_between(residual, [0, inside.corrections[1]], watts);
            self.cell_drives(fet, x).for_each(|(row, drive)| residual[row] -= drive.value);
            if jacobian.is_some() {
                self.each_slope(fet, x, |rows, of, g, c| {
                    stamp(&mut matrix, rows, of, g + self.rate * c)
                });
            }
        }
        jacobian.into_iter().for_each(|jacobian| jacobian.copy_from(&matrix));
        self.scratch = matrix;
    }
}

/// Finds DC solutions, each from the one before, and the S-parameters at the latest.
#[derive(Clone)]
pub(crate) struct Steady<'a> {
    pub(super) open: Nodal,
    instant: Instant<'a>,
    newton: Newton,
    x: Vec<f64>,
    volts: Vec<f64>,
}

impl<'a> Steady<'a> {
    pub(crate) fn new(circuit: &'a Circuit) -> Result<Self, CircuitError> {
        circuit.check()?;
        let open = Nodal::new(circuit);
        let mut closed = open.clone();
        closed.g = open.at_dc(circuit);
        let (size, volts) = (open.g.nrows(), vec![0.0; circuit.supplies.len()]);
        let mut loaded = closed.g.clone();
        open.fets
            .iter()
            .flat_map(|fet| fet.branches)
            .for_each(|pair| stamp(&mut loaded, pair, pair, 1.0));
        if !loaded.lu().is_invertible() {
            return Err(singular(0.0));
        }
        let instant = Instant::new(circuit, closed);
        Ok(Self { open, instant, newton: Newton::new(size), x: vec![0.0; size], volts })
    }

    pub(crate) fn solve(&mut self, volts: &[f64]) -> Option<Snapshot> {
        let converged = self.instant.settle(&mut self.newton, &mut self.x, &self.volts, volts);
        self.volts.copy_from_slice(volts);
        if !converged {
            self.x.fill(0.0);
            self.volts.fill(0.0);
        }
        converged.then(|| self.instant.snapshot(&self.x, volts))
    }

    /// The voltage across each nonlinear branch.
    pub(super) fn controls(&self) -> Vec<f64> {
        self.open
            .fets
            .iter()
            .flat_map(|fet| fet.branches)
            .map(|pair| across(&self.x, pair))
            .collect()
    }

    /// The S matrix in 50 Ω, row by row.
    pub(crate) fn s_parameters(&self, frequency: f64) -> Result<Vec<Complex>, CircuitError> {
        let circuit = self.instant.circuit;
        let mut matrix = self.open.at_rf(circuit, frequency)?;
        for fet in 0..circuit.fets.len() {
            self.instant.each_slope(fet, &self.x, |rows, of, g, c| {
                stamp(&mut matrix, rows, of, Complex::new(g, TAU * frequency * c));
            });
        }
        let ports = circuit.ports.len();
        let drives = DMatrix::from_fn(self.x.len(), ports, |row, port| {
            Complex::from(2.0 * f64::from(row == self.open.ports[port]))
        });
        let solved = matrix.lu().solve(&drives).ok_or_else(|| singular(frequency))?;
        let entry = |at: usize| {
            let (row, column) = (at / ports, at % ports);
            let [plus, minus] = pair(circuit.ports[row].nodes);
            solved[(plus, column)] - solved[(minus, column)] - f64::from(row == column)
        };
        Ok((0..ports * ports).map(entry).collect())
    }
}
