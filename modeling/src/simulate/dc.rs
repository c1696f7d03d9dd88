//! DC currents over a grid of supply voltages.

use super::{add_snapshots, check_rows, report_convergence, warn_of_networks, warn_of_snapshots};
use crate::circuit::{Circuit, CircuitError, Snapshot, Steady};
use crate::extraction::{Extraction, TableBuilder};
use crate::large_signal::Model;
use rayon::prelude::*;
use rf::units::format;

/// Each point starts from the one before. Fixed runs keep that apart from the number of cores.
const POINTS_PER_RUN: usize = 32;

/// The name of a supply, and the voltages that it takes.
pub type Sweep = (String, Vec<f64>);

/// All supplies' voltages at each point. The last sweep changes fastest.
pub(super) fn grid(circuit: &Circuit, sweeps: &[Sweep]) -> Result<Vec<Vec<f64>>, CircuitError> {
    check_rows(sweeps.iter().map(|(_, values)| values.len()))?;
    let mut points = vec![circuit.supplies.iter().map(|supply| supply.volts).collect::<Vec<_>>()];
    for (name, values) in sweeps {
        let place = circuit.supplies.iter().position(|supply| supply.name == *name);
        let place =
            place.ok_or_else(|| CircuitError(format!("the circuit has no supply `{name}`")))?;
        let vary = |point: Vec<f64>| {
            values.iter().map(move |volts| {
                let mut point = point.clone();
                point[place] = *volts;
                point
            })
        };
        points = points.into_iter().flat_map(vary).collect();
    }
    Ok(points)
}

/// Calls `then` at each point in turn, with its solution if it has one.
pub(super) fn solve_each<T: Send>(
    circuit: &Circuit,
    points: &[Vec<f64>],
    then: impl Fn(&Steady, &[f64], Option<Snapshot>) -> T + Sync,
) -> Result<Vec<T>, CircuitError> {
    let start = Steady::new(circuit)?;
    let run = |points: &[Vec<f64>]| {
        let mut steady = start.clone();
        let solve = |volts: &Vec<f64>| {
            let snapshot = steady.solve(volts);
            then(&steady, volts, snapshot)
        };
        points.iter().map(solve).collect::<Vec<T>>()
    };
    Ok(points.par_chunks(POINTS_PER_RUN).flat_map_iter(run).collect())
}

pub(super) fn point_name(volts: &[f64]) -> String {
    format!("({})", volts.iter().map(|volts| format(*volts, "V")).collect::<Vec<_>>().join(", "))
}

/// The table `dc`, with a row for each combination of `sweeps`.
pub fn dc(circuit: &Circuit, sweeps: &[Sweep]) -> Result<Extraction, CircuitError> {
    let rows = solve_each(circuit, &grid(circuit, sweeps)?, |_, volts, snapshot| {
        (volts.to_vec(), snapshot)
    })?;
    let mut table = TableBuilder::new(&rows);
    for (k, supply) in circuit.supplies.iter().enumerate() {
        table.column(&supply.columns()[0], "V", |(volts, _)| volts[k]);
    }
    add_snapshots(&mut table, circuit, |(_, snapshot)| snapshot);
    let mut result = Extraction::new("dc");
    result.tables.insert("dc".into(), table.table);
    warn_of_snapshots(
        circuit,
        rows.iter().filter_map(|(_, snapshot)| snapshot.as_ref()),
        &mut result.warnings,
    );
    warn_of_networks(circuit, &[], &mut result.warnings);
    let failed =
        rows.iter().filter(|(_, snapshot)| snapshot.is_none()).map(|(volts, _)| point_name(volts));
    report_convergence(&mut result, rows.len(), &failed.collect::<Vec<_>>());
    Ok(result)
}

/// The lowest gate voltage within ±20 V at which the drain current rises through `id`.
pub fn gate_voltage_for(model: &Model, id: f64, vds: f64) -> Option<f64> {
    let is_below = |vgs: f64| model.operating_point(vgs, vds).is_some_and(|at| at.id < id);
    let mut grid = (-200..200).map(|step| (0.1 * f64::from(step), 0.1 * f64::from(step + 1)));
    let (mut low, mut high) = grid.find(|(low, high)| is_below(*low) && !is_below(*high))?;
    for _ in 0..40 {
        let middle = (low + high) / 2.0;
        *(if is_below(middle) { &mut low } else { &mut high }) = middle;
    }
    model.operating_point(high, vds).map(|_| high)
}
