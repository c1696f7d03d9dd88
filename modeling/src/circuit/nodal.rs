//! Modified nodal analysis: the linear part of a circuit as (G + s C) x = b.
//!
//! Unknown 0 is ground, and the circuit's nodes follow. The row of a node sums the currents that
//! leave it. Supplies, ports and networks have a current each, which flows into the circuit.

use super::{Circuit, CircuitError, Feed, Fet, Lumped, Node};
use crate::large_signal::Part;
use crate::large_signal::equations::cell_times;
use crate::small_signal::Z0;
use nalgebra::{ComplexField, DMatrix, Scalar};
use rf::Complex;
use std::f64::consts::TAU;
use std::ops::{AddAssign, Neg};

/// From each node to ground, so that one between two capacitors has a DC voltage.
const LEAK_SIEMENS: f64 = 1e-14;
/// Of an inductor, so that a loop of them has a DC current.
const WIRE_OHMS: f64 = 1e-8;

/// Two unknowns whose difference counts, or two rows of which the first gains what the second loses.
pub(super) type Pair = [usize; 2];

/// Adds `value` times the difference `of` to the rows `to`.
pub(super) fn stamp<T: Scalar + Copy + AddAssign + Neg<Output = T>>(
    matrix: &mut DMatrix<T>,
    to: Pair,
    of: Pair,
    value: T,
) {
    for (row, column, value) in [(0, 0, value), (0, 1, -value), (1, 0, -value), (1, 1, value)] {
        if to[row] != 0 && of[column] != 0 {
            matrix[(to[row], of[column])] += value;
        }
    }
}

pub(super) fn pair(nodes: [Node; 2]) -> Pair {
    nodes.map(|node| node.0)
}

/// Where a FET's nonlinear branches are.
#[derive(Clone, Copy)]
pub(super) struct Inside {
    /// Gate-source, gate-drain and drain-source.
    pub(super) branches: [Pair; 3],
    /// What the channel feels of the gate, less the true gate voltage.
    pub(super) surplus: Pair,
    /// The unknown of each trap cell, and of the rise in temperature. Ground stands for one that
    /// the model lacks.
    pub(super) cells: [usize; 3],
    pub(super) rise: usize,
    /// Likewise, what the corrections add to the drain drive, and the mean dissipation.
    pub(super) corrections: [usize; 2],
}

#[derive(Clone)]
pub(super) struct Nodal {
    pub(super) g: DMatrix<f64>,
    pub(super) c: DMatrix<f64>,
    pub(super) fets: Vec<Inside>,
    /// The unknown of each supply's current. One that feeds a port shares that port's.
    pub(super) supplies: Vec<usize>,
    /// The unknown of each port's current. Its row is left to each analysis.
    pub(super) ports: Vec<usize>,
    /// The unknown of the current at each network's first port. Their rows are left likewise.
    pub(super) networks: Vec<usize>,
    used: usize,
}

impl Nodal {
    pub(super) fn new(circuit: &Circuit) -> Self {
        let nodes = circuit.names.len();
        let (g, c) = (DMatrix::identity(1, 1), DMatrix::zeros(1, 1));
        let mut nodal =
            Self { g, c, fets: vec![], supplies: vec![], ports: vec![], networks: vec![], used: 1 };
        for _ in 0..nodes {
            let node = nodal.unknown();
            nodal.g[(node, node)] = LEAK_SIEMENS;
        }
        for &(nodes, element) in &circuit.lumped {
            match element {
                Lumped::Resistor(ohms) => nodal.series(pair(nodes), ohms.max(WIRE_OHMS), 0.0),
                Lumped::Inductor(henries) => nodal.series(pair(nodes), WIRE_OHMS, henries),
                Lumped::Capacitor(farads) => stamp(&mut nodal.c, pair(nodes), pair(nodes), farads),
            }
        }
        circuit.fets.iter().for_each(|fet| nodal.add_fet(fet));
        nodal.ports =
            circuit.ports.iter().map(|port| nodal.current_into(pair(port.nodes))).collect();
        for supply in &circuit.supplies {
            let current = match supply.feed {
                Feed::Port(port) => nodal.ports[port],
                Feed::Between(nodes) => {
                    let current = nodal.current_into(pair(nodes));
                    stamp(&mut nodal.g, [current, 0], pair(nodes), 1.0);
                    current
                }
            };
            nodal.supplies.push(current);
        }
        for network in &circuit.networks {
            nodal.networks.push(nodal.used);
            network.nodes().iter().for_each(|node| _ = nodal.current_into([node.0, 0]));
        }
        nodal.trim();
        nodal
    }

    pub(super) fn unknown(&mut self) -> usize {
        if self.used == self.g.nrows() {
            self.resize(2 * self.used);
        }
        self.used += 1;
        self.used - 1
    }

    /// Gives back the room that `unknown` has taken in advance.
    pub(super) fn trim(&mut self) {
        self.resize(self.used);
    }

    fn resize(&mut self, size: usize) {
        self.g.resize_mut(size, size, 0.0);
        self.c.resize_mut(size, size, 0.0);
    }

    fn current_into(&mut self, nodes: Pair) -> usize {
        let current = self.unknown();
        stamp(&mut self.g, nodes, [current, 0], -1.0);
        current
    }

    /// With its current as an unknown, so that both values may be zero.
    fn series(&mut self, nodes: Pair, ohms: f64, henries: f64) {
        let current = [self.current_into(nodes), 0];
        stamp(&mut self.g, current, nodes, 1.0);
        stamp(&mut self.g, current, current, ohms);
        stamp(&mut self.c, current, current, henries);
    }

    fn add_fet(&mut self, fet: &Fet) {
        let (outer, [rgs, rgd, tau]) = (fet.model.extrinsic(), fet.model.array(Part::Delays));
        let [gate_pad, drain_pad, source_pad] = fet.nodes.map(|node| node.0);
        let [gate, drain, source, behind_cgs, behind_cgd, slow, lag, fast] =
            [(); 8].map(|()| self.unknown());
        self.series([gate_pad, gate], outer.rg, outer.lg);
        self.series([drain_pad, drain], outer.rd, outer.ld);
        self.series([source_pad, source], outer.rs, outer.ls);
        self.series([behind_cgs, source], rgs, 0.0);
        self.series([behind_cgd, drain], rgd, 0.0);
        for (pad, farads) in [(gate_pad, outer.cpg), (drain_pad, outer.cpd)] {
            stamp(&mut self.c, [pad, source_pad], [pad, source_pad], farads);
        }
        // The all-pass: slow + lag/2 + tau/12 lag' = vgs, and lag = tau slow'.
        stamp(&mut self.g, [slow, 0], [gate, behind_cgs], -1.0);
        (self.g[(slow, slow)], self.g[(slow, lag)], self.c[(slow, lag)]) = (1.0, 0.5, tau / 12.0);
        (self.g[(lag, lag)], self.c[(lag, slow)]) = (1.0, -tau);
        // The dispersion: fast + tau_disp fast' = tau_disp (disp_gg vgs + disp_gd vds)'.
        let [by_gate, by_drain, fading] = fet.model.array(Part::Dispersion);
        (self.g[(fast, fast)], self.c[(fast, fast)]) = (1.0, fading);
        stamp(&mut self.c, [fast, 0], [gate, behind_cgs], -fading * by_gate);
        stamp(&mut self.c, [fast, 0], [drain, source], -fading * by_drain);
        let mut cells = [0; 3];
        for (k, cell) in cells.iter_mut().enumerate().take(fet.model.cell_count()) {
            *cell = self.unknown();
            // `Instant` adds the nonlinear rest of these rows, and of that of the rise.
            self.c[(*cell, *cell)] = cell_times(fet.model.part(Part::Traps), k)[1];
            self.g[(*cell, *cell)] = 1.0;
        }
        let ([rth, cth, _], mut rise) = (fet.model.array(Part::Heat), 0);
        if fet.model.has(Part::Heat) {
            rise = self.unknown();
            (self.g[(rise, rise)], self.c[(rise, rise)]) = (1.0, rth * cth);
        }
        let ([by_gate, by_drain, _], mut corrections) =
            (fet.model.array(Part::Corrections), [0; 2]);
        if fet.model.has(Part::Corrections) {
            corrections = [self.unknown(), self.unknown()];
            corrections
                .iter()
                .for_each(|&row| (self.g[(row, row)], self.c[(row, row)]) = (1.0, fading));
            stamp(&mut self.c, [corrections[0], 0], [gate, behind_cgs], -fading * by_gate);
            stamp(&mut self.c, [corrections[0], 0], [drain, source], -fading * by_drain);
        }
        self.fets.push(Inside {
            corrections,
            cells,
            rise,
            branches: [[gate, behind_cgs], [gate, behind_cgd], [drain, source]],
            surplus: [fast, lag],
        });
    }

    /// At DC a port is its supply, or open.
    pub(super) fn close_ports_at_dc(&self, circuit: &Circuit, g: &mut DMatrix<f64>) {
        for (index, (port, &current)) in circuit.ports.iter().zip(&self.ports).enumerate() {
            let of = if circuit.supply_through(index).is_some() {
                pair(port.nodes)
            } else {
                [current, 0]
            };
            stamp(g, [current, 0], of, 1.0);
        }
    }

    pub(super) fn at_dc(&self, circuit: &Circuit) -> DMatrix<f64> {
        let mut g = self.g.clone();
        self.close_ports_at_dc(circuit, &mut g);
        for (network, &first) in circuit.networks.iter().zip(&self.networks) {
            stamp_scattering(&mut g, network.nodes(), first, &network.dc);
        }
        g
    }

    /// Every port is 50 Ω here: its row takes twice the incident voltage wave.
    pub(super) fn at_rf(
        &self,
        circuit: &Circuit,
        frequency: f64,
    ) -> Result<DMatrix<Complex>, CircuitError> {
        let mut matrix = self.g.zip_map(&self.c, |g, c| Complex::new(g, TAU * frequency * c));
        for (port, &current) in circuit.ports.iter().zip(&self.ports) {
            stamp(&mut matrix, [current, 0], pair(port.nodes), Complex::ONE);
            matrix[(current, current)] += Z0;
        }
        for (network, &first) in circuit.networks.iter().zip(&self.networks) {
            stamp_scattering(&mut matrix, network.nodes(), first, &network.at(frequency)?);
        }
        Ok(matrix)
    }
}

/// The rows of (v + 50 i) = S (v − 50 i), as the currents leave the network.
pub(super) fn stamp_scattering<T: ComplexField<RealField = f64> + Copy>(
    matrix: &mut DMatrix<T>,
    nodes: &[Node],
    first: usize,
    s: &DMatrix<T>,
) {
    for row in 0..nodes.len() {
        for (column, node) in nodes.iter().enumerate() {
            let (own, s) = (T::from_real(f64::from(row == column)), s[(row, column)]);
            stamp(matrix, [first + row, 0], [node.0, 0], own - s);
            stamp(matrix, [first + row, 0], [first + column, 0], (own + s).scale(Z0));
        }
    }
}

pub(super) fn singular(frequency: f64) -> CircuitError {
    let frequency = rf::units::format(frequency, "Hz");
    CircuitError(format!(
        "the circuit has no unique solution at {frequency}: look for a loop of supplies, and of networks that are wires there"
    ))
}
