//! Joins and ties S matrices, all in 50 Ω.

use super::Named;
use crate::circuit::CircuitError;
use crate::extraction::{Table, TableBuilder};
use crate::small_signal::Z0;
use nalgebra::DMatrix;
use rf::units::format;
use rf::{Complex, Matrix2, Network, Parameter, Reference, is_same_frequency};

pub(crate) type Matrix = DMatrix<Complex>;

/// Field solvers overshoot a little.
const MOST_GAIN: f64 = 1.01;

pub(crate) fn matrix_of(s: Matrix2) -> Matrix {
    Matrix::from_row_slice(2, 2, &s.entries())
}

pub(crate) fn two_port_of(s: &Matrix) -> Matrix2 {
    Matrix2::new(s[(0, 0)], s[(0, 1)], s[(1, 0)], s[(1, 1)])
}

/// NaN where there is no solution.
pub(crate) fn divided(left: Matrix, right: &Matrix) -> Matrix {
    left.lu().solve(right).unwrap_or_else(|| right.scale(f64::NAN))
}

/// With its first port as it is, and each `count` of the others tied into one.
pub(crate) fn tied(s: &Matrix, count: usize) -> Matrix {
    // Ports that are one node already would leave the current round them open.
    const WIRE: f64 = 1e-12;
    let (ports, identity) = (s.nrows(), Matrix::identity(s.nrows(), s.nrows()));
    let heads = Vec::from_iter([0].into_iter().chain((1..ports).step_by(count)));
    let (volts, amperes) = (&identity + s + (&identity - s).scale(WIRE), &identity - s);
    let mut equations = Matrix::zeros(ports, ports);
    for port in 0..ports {
        let head = heads[heads.partition_point(|head| *head <= port) - 1];
        let own = if port == head {
            volts.row(port).scale(0.5)
        } else {
            volts.row(port) - volts.row(head)
        };
        equations.set_row(port, &own);
        equations.set_row(head, &(equations.row(head) + amperes.row(port).scale(0.5)));
    }
    volts.select_rows(&heads) * divided(equations, &identity.select_columns(&heads))
        - Matrix::identity(heads.len(), heads.len())
}

/// Each of `outer` has its first port outward, and its others on the next ports of `inner`.
pub(crate) fn enclosed(outer: &[&Matrix], inner: &Matrix) -> Matrix {
    let (mut all, mut outward) =
        (Matrix::zeros(outer.len() + inner.nrows(), outer.len() + inner.nrows()), Vec::new());
    outer.iter().fold(0, |first, own| {
        all.view_mut((first, first), own.shape()).copy_from(own);
        outward.push(first);
        first + own.nrows()
    });
    let inward = Vec::from_iter((0..all.nrows()).filter(|port| !outward.contains(port)));
    let part = |rows: &[usize], columns: &[usize]| all.select_rows(rows).select_columns(columns);
    let echoes = Matrix::identity(inward.len(), inward.len()) - part(&inward, &inward) * inner;
    part(&outward, &outward)
        + part(&outward, &inward) * inner * divided(echoes, &part(&inward, &outward))
}

pub(crate) fn network_of(frequencies: &[f64], all: &[Matrix]) -> Result<Network, CircuitError> {
    let values = all.iter().flat_map(|s| s.transpose().as_slice().to_vec()).collect();
    Network::new(
        Parameter::S,
        all.first().map_or(0, Matrix::nrows),
        frequencies.into(),
        values,
        Reference::Uniform(Z0),
    )
    .map_err(|cause| CircuitError(cause.to_string()))
}

impl Named {
    pub(crate) fn fault(&self, why: impl std::fmt::Display) -> CircuitError {
        CircuitError(format!("{}: {why}", self.name))
    }

    pub(crate) fn at(&self, frequencies: &[f64]) -> Result<Vec<Matrix>, CircuitError> {
        let (own, ports) = (
            self.network.interpolated(frequencies, Z0).map_err(|cause| self.fault(cause))?,
            self.network.ports(),
        );
        Ok(own.s().chunks(ports * ports).map(|s| Matrix::from_row_slice(ports, ports, s)).collect())
    }

    pub(crate) fn with_ports(
        &self,
        fits: impl Fn(usize) -> bool,
        wanted: &str,
    ) -> Result<&Self, CircuitError> {
        let ports = self.network.ports();
        if fits(ports) {
            Ok(self)
        } else {
            Err(self.fault(format!("it has {ports} port(s), and needs {wanted}")))
        }
    }

    pub(super) fn two_port_at(&self, frequencies: &[f64]) -> Result<Vec<Matrix2>, CircuitError> {
        Ok(self
            .with_ports(|ports| ports == 2, "2")?
            .at(frequencies)?
            .iter()
            .map(two_port_of)
            .collect())
    }

    pub(crate) fn passive(&self) -> Result<&Self, CircuitError> {
        let frequencies = self.network.frequencies();
        for (s, hertz) in self.at(frequencies)?.into_iter().zip(frequencies) {
            let gain = if s.iter().all(|entry| entry.is_finite()) {
                s.singular_values().max()
            } else {
                f64::INFINITY
            };
            if gain > MOST_GAIN {
                return Err(self.fault(format!(
                    "it is not passive: at {} it has {:.2} dB of gain",
                    format(*hertz, "Hz"),
                    20.0 * gain.log10()
                )));
            }
        }
        Ok(self)
    }

    /// At its own frequencies, with each `count` ports after the first as one.
    pub(super) fn tied(&self, count: usize) -> Result<Self, CircuitError> {
        let frequencies = self.network.frequencies();
        let all = Vec::from_iter(
            self.at(frequencies)?
                .iter()
                .map(|s| if count == 1 { s.clone() } else { tied(s, count) }),
        );
        Ok(Self { name: self.name.clone(), network: network_of(frequencies, &all)? })
    }
}

/// The frequencies of the first that all the others reach.
pub(super) fn common_band(
    all: &[&Named],
    warnings: &mut Vec<String>,
) -> Result<Vec<f64>, CircuitError> {
    let mut kept = all[0].network.frequencies().to_vec();
    for other in &all[1..] {
        let (own, count) = (other.network.frequencies(), kept.len());
        let is_known = |hertz: &f64| own.iter().any(|known| is_same_frequency(*hertz, *known));
        kept.retain(|hertz| {
            is_known(hertz) || (own.first() < Some(hertz) && Some(hertz) < own.last())
        });
        match (kept.len(), count - kept.len()) {
            (0, _) => {
                return Err(other.fault(format!("it has no band in common with {}", all[0].name)));
            }
            (_, 0) => {}
            (_, lost) => warnings.push(format!(
                "{} does not reach {lost} of the frequencies, which are left out",
                other.name
            )),
        }
    }
    Ok(kept)
}

pub(super) fn table_of(frequencies: &[f64], all: &[Matrix2]) -> Table {
    let rows = Vec::from_iter(frequencies.iter().zip(all));
    let mut table = TableBuilder::new(&rows);
    table.column("frequency", "Hz", |row| *row.0);
    for (k, name) in ["s11", "s12", "s21", "s22"].into_iter().enumerate() {
        table.column(&format!("{name}_re"), "", |row| row.1.entries()[k].re);
        table.column(&format!("{name}_im"), "", |row| row.1.entries()[k].im);
    }
    table.table
}

/// Each entry's RMS.
pub(super) fn sizes(all: &[Matrix2]) -> [f64; 4] {
    [0, 1, 2, 3]
        .map(|k| crate::statistics::rms(all.iter().map(|s| s.entries()[k].norm())).max(1e-6))
}

pub(super) fn scaled_parts(all: &[Matrix2], scales: [f64; 4]) -> Vec<f64> {
    let entries = all.iter().flat_map(|own| own.entries().into_iter().zip(scales));
    entries.flat_map(|(entry, scale)| [entry.re / scale, entry.im / scale]).collect()
}

/// As the small-signal extraction defines it.
pub(super) fn s_error(modelled: &[Matrix2], measured: &[Matrix2]) -> f64 {
    let misses = Vec::from_iter(modelled.iter().zip(measured).map(|(a, b)| *a - *b));
    crate::statistics::rms(scaled_parts(&misses, sizes(measured))) * std::f64::consts::SQRT_2
}

impl crate::simulate::Design {
    /// As a table, and as a file.
    pub(super) fn add_two_port(
        &mut self,
        name: &str,
        frequencies: &[f64],
        all: &[Matrix2],
    ) -> Result<(), CircuitError> {
        self.result.tables.insert(name.into(), table_of(frequencies, all));
        self.networks.push((
            format!("{}.s2p", name.replace('_', "-")),
            network_of(frequencies, &Vec::from_iter(all.iter().copied().map(matrix_of)))?,
        ));
        Ok(())
    }
}
