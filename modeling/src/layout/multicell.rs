//! A power bar of equal cells between two manifolds, after Raffo and others.

use super::networks::{Matrix, common_band, enclosed, matrix_of, network_of, tied, two_port_of};
use super::{Biased, Named, scaled};
use crate::circuit::{AtDc, Circuit, CircuitError, Fet, NPort, Node};
use crate::extraction::TableBuilder;
use crate::simulate::{Design, PowerSweep, harmonic_of, one_tone};
use crate::small_signal::Z0;
use crate::statistics::largest;
use rf::calibration::ErrorTerms;
use rf::{Complex, Matrix2};

/// What a bar is made of. Each structure has its first port outward.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct Multicell {
    /// The gate's and the drain's.
    pub manifolds: [Named; 2],
    /// How many of a manifold's ports belong to each cell: on the gate's side, and on the drain's.
    pub fingers: [usize; 2],
    /// One cell as it was measured.
    pub unit: Option<Named>,
    /// What lies before and behind it in that measurement.
    pub launchers: [Option<Named>; 2],
    /// The bare cell's model, which stands in for a missing measurement.
    pub cell: Option<Biased>,
    /// The difference of an S-parameter, relative where that is above 1, at which the two models have parted.
    pub tolerance: f64,
}

impl Multicell {
    /// With a port for each cell, a tolerance of 5 %, and no cell yet.
    pub fn new(manifolds: [Named; 2]) -> Self {
        Self {
            manifolds,
            fingers: [1; 2],
            unit: None,
            launchers: [None, None],
            cell: None,
            tolerance: 0.05,
        }
    }

    /// With one port for each cell.
    fn tied_manifolds(&self) -> Result<[Named; 2], CircuitError> {
        let [gate, drain] = [0, 1].map(|side| {
            let fingers = self.fingers[side].max(1);
            let fits = |ports: usize| ports > 1 && (ports - 1).is_multiple_of(fingers);
            self.manifolds[side]
                .with_ports(fits, &format!("one outward and {fingers} for each cell"))?
                .passive()?
                .tied(fingers)
        });
        let (gate, drain) = (gate?, drain?);
        match [&gate, &drain].map(|own| own.network.ports() - 1) {
            [cells, others] if cells != others => Err(drain.fault(format!(
                "it has ports for {others} cell(s), and {} for {cells}",
                gate.name
            ))),
            _ => Ok([gate, drain]),
        }
    }

    fn bare_cell(
        &self,
        frequencies: &[f64],
        design: &mut Design,
    ) -> Result<Vec<Matrix2>, CircuitError> {
        let Some(unit) = &self.unit else {
            return self
                .cell
                .as_ref()
                .ok_or_else(|| CircuitError("the cell needs a measurement or a model".into()))?
                .s_parameters(frequencies);
        };
        let mut sides = [0, 1].map(|_| vec![Matrix2::THRU; frequencies.len()]);
        for (side, launcher) in
            self.launchers.iter().enumerate().filter_map(|(side, own)| Some((side, own.as_ref()?)))
        {
            let whole = launcher
                .with_ports(|ports| ports > 1, "at least 2")?
                .passive()?
                .tied(launcher.network.ports() - 1)?;
            sides[side] = whole
                .two_port_at(frequencies)?
                .into_iter()
                .map(|s| if side == 0 { s } else { s.flipped() })
                .collect();
            let fixture = network_of(
                frequencies,
                &Vec::from_iter(sides[side].iter().copied().map(matrix_of)),
            )?;
            design
                .networks
                .push((["input-fixture.s2p", "output-fixture.s2p"][side].into(), fixture));
        }
        let bare = |(at, s): (usize, Matrix2)| {
            ErrorTerms::of_boxes(sides[0][at], sides[1][at], [Complex::ZERO; 2]).corrected(s)
        };
        Ok(unit.two_port_at(frequencies)?.into_iter().enumerate().map(bare).collect())
    }
}

/// The distributed model and the compact one.
fn joined(cell: Matrix2, gate: &Matrix, drain: &Matrix) -> [Matrix2; 2] {
    let cells = gate.nrows() - 1;
    let all = matrix_of(cell).kronecker(&Matrix::identity(cells, cells));
    let one = matrix_of((cell.s_to_y(Z0) * cells as f64).y_to_s(Z0));
    [enclosed(&[gate, drain], &all), enclosed(&[&tied(gate, cells), &tied(drain, cells)], &one)]
        .map(|s| two_port_of(&s))
}

fn bar(
    cell: &Biased,
    times: usize,
    manifolds: [&Named; 2],
    prefix: &str,
) -> Result<Circuit, CircuitError> {
    let (mut circuit, model) = (cell.terminals(), scaled(&cell.model, 1.0, times as f64)?);
    let cells = manifolds[0].network.ports() - 1;
    let [gates, drains] = ["gate", "drain"].map(|side| {
        Vec::from_iter(
            [side.into()]
                .into_iter()
                .chain((1..=cells).map(|k| format!("{side}{k}")))
                .map(|name: String| circuit.node(&name)),
        )
    });
    circuit.fets.extend((1..=cells).map(|k| {
        Fet::new(&format!("{prefix}{k}"), [gates[k], drains[k], Node::GROUND], model.clone())
    }));
    for (manifold, nodes) in manifolds.into_iter().zip([gates, drains]) {
        let at_dc = (manifold.network.frequencies()[0] > 0.0).then_some(AtDc::Through);
        circuit.networks.push(NPort::new(&manifold.name, nodes, &manifold.network, at_dc)?);
    }
    Ok(circuit)
}

/// What each cell's channel gives of the fundamental, at the load and the drive of the most output.
fn add_shares(
    circuit: &Circuit,
    sweep: &PowerSweep,
    design: &mut Design,
) -> Result<(), CircuitError> {
    let (table, mut loaded) = (&design.result.tables["sweep"], circuit.clone());
    let powers = &table["pout_dbm"].values;
    let Some(best) = powers.iter().position(|dbm| *dbm == largest(powers.iter().copied())) else {
        return Ok(());
    };
    let [re, im, drive] = ["gamma_re", "gamma_im", "pavs_dbm"].map(|name| table[name].values[best]);
    loaded.ports[1].reflections = (1..=sweep.harmonics)
        .map(|k| if k == 1 { Complex::new(re, im) } else { circuit.ports[1].reflection(k) })
        .collect();
    let Some(state) = one_tone(&loaded, sweep.frequency, sweep.harmonics, drive)? else {
        return Ok(());
    };
    let figures = |(cell, period): (usize, &Vec<[f64; 3]>)| {
        let [volts, amperes] = [1, 2].map(|k| harmonic_of(period.iter().map(|at| at[k]), 1));
        [
            cell as f64 + 1.0,
            -(volts * amperes.conj()).re / 2.0,
            harmonic_of(period.iter().map(|at| at[1] * at[2]), 0).re,
        ]
    };
    let rows = Vec::from_iter(state.channels.iter().enumerate().map(figures));
    let (mut table, total) = (TableBuilder::new(&rows), rows.iter().map(|row| row[1]).sum::<f64>());
    table.column("cell", "", |row| row[0]);
    table.column("power", "W", |row| row[1]);
    table.column("power_share", "", |row| row[1] / total);
    table.column("dissipation", "W", |row| row[2]);
    design.result.tables.insert("cells".into(), table.table);
    design.result.set_metrics([("best_gamma_re", re), ("best_gamma_im", im)]);
    Ok(())
}

/// The tables `cell`, `distributed`, `compact` and `difference`; and under drive `sweep`, `loads`, their `compact_` twins, and `cells`.
pub fn multicell(parts: &Multicell) -> Result<Design, CircuitError> {
    let (mut design, [gate, drain]) = (Design::new("multicell"), parts.tied_manifolds()?);
    let files = parts
        .unit
        .iter()
        .chain([&gate, &drain])
        .chain(parts.launchers.iter().flatten().filter(|_| parts.unit.is_some()));
    let (frequencies, cells) = (
        common_band(&Vec::from_iter(files), &mut design.result.warnings)?,
        gate.network.ports() - 1,
    );
    let cell = parts.bare_cell(&frequencies, &mut design)?;
    let manifolds = gate.at(&frequencies)?.into_iter().zip(drain.at(&frequencies)?);
    let both = Vec::from_iter(
        cell.iter().zip(manifolds).map(|(cell, (gate, drain))| joined(*cell, &gate, &drain)),
    );
    design.add_two_port("cell", &frequencies, &cell)?;
    for (k, name) in ["distributed", "compact"].into_iter().enumerate() {
        design.add_two_port(
            name,
            &frequencies,
            &Vec::from_iter(both.iter().map(|pair| pair[k])),
        )?;
    }
    let apart = |[a, b]: &[Matrix2; 2]| {
        largest(
            a.entries()
                .into_iter()
                .zip(b.entries())
                .map(|(a, b)| (a - b).norm() / a.norm().max(1.0)),
        )
    };
    let rows = Vec::from_iter(frequencies.iter().copied().zip(both.iter().map(apart)));
    let parting = rows.iter().position(|row| row.1 > parts.tolerance).map(|at| {
        match (at.checked_sub(1).map(|before| rows[before]), rows[at]) {
            (Some(before), after) => {
                before.0
                    + (after.0 - before.0) * (parts.tolerance - before.1) / (after.1 - before.1)
            }
            (None, first) => first.0,
        }
    });
    let mut table = TableBuilder::new(&rows);
    table.column("frequency", "Hz", |row| row.0);
    table.column("difference", "", |row| row.1);
    design.result.tables.insert("difference".into(), table.table);
    design.result.set_metrics([
        ("cells", cells as f64),
        ("parting_frequency", parting.unwrap_or(f64::NAN)),
        ("difference_max", largest(rows.iter().map(|row| row.1))),
    ]);
    design.result.warnings.extend(
        (parting == Some(rows[0].0))
            .then(|| "the two models have parted at the lowest frequency already".into()),
    );

    if parts.unit.as_ref().is_some_and(Named::is_noise) {
        return Ok(design.discarded());
    }
    let Some(biased) = &parts.cell else { return Ok(design) };
    let (distributed, compact) = (
        bar(biased, 1, [&gate, &drain], "cell")?,
        bar(biased, cells, [&gate.tied(cells)?, &drain.tied(cells)?], "bar")?,
    );
    if let Some(sweep) = &biased.sweep {
        design.add_sweep("", &distributed, sweep)?;
        design.add_sweep("compact_", &compact, sweep)?;
        add_shares(&distributed, sweep, &mut design)?;
    }
    design.circuits =
        vec![("distributed.toml".into(), distributed), ("compact.toml".into(), compact)];
    Ok(design)
}
