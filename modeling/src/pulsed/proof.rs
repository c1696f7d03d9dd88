//! Whether a set of pulsed points shows one state of the traps.
//!
//! Only then are gm and gds the slopes of one surface, so that each integrates to the current.

use super::PulsedPoint;
use crate::extraction::{Table, TableBuilder};
use crate::small_signal::{Extrinsic, Fit};
use crate::statistics::{largest, rms};

pub(super) struct Row {
    /// The set that it belongs to.
    set: f64,
    nominal: [f64; 2],
    volts: [f64; 2],
    id: f64,
    /// gm and gds at the terminals.
    slopes: [f64; 2],
    /// The currents that integrating gm, and gds, gives.
    integrals: [f64; 2],
}

/// `circuits` are those of the hot ones among `points`.
pub(super) fn integrate(set: f64, points: &[&PulsedPoint], circuits: &Fit) -> Vec<Row> {
    let Extrinsic { rd, rs, .. } = circuits.extrinsic;
    let row = |point: &&PulsedPoint| {
        let sweep = point.sweep.as_ref()?;
        let bias = circuits
            .biases
            .iter()
            .find(|bias| (bias.measured.vgs, bias.measured.vds) == (sweep.vgs, sweep.vds))?;
        let (inner, at) = (bias.intrinsic()?, point.measured);
        let feedback = 1.0 + inner.gm * rs + inner.gds * (rs + rd);
        let slopes = [inner.gm / feedback, inner.gds / feedback];
        Some(Row {
            set,
            nominal: point.nominal.into(),
            volts: [at.vgs, at.vds],
            id: at.id,
            slopes,
            integrals: [f64::NAN; 2],
        })
    };
    let mut rows: Vec<Row> = points.iter().filter_map(row).collect();
    for (swept, held) in [(1, 0), (0, 1)] {
        rows.sort_by(|a, b| {
            a.nominal[held]
                .total_cmp(&b.nominal[held])
                .then(a.nominal[swept].total_cmp(&b.nominal[swept]))
        });
        rows.chunk_by_mut(|a, b| a.nominal[held] == b.nominal[held])
            .for_each(|line| integrate_line(line, swept));
    }
    rows
}

/// From the measured current at the line's start, by cubics through the slopes.
fn integrate_line(line: &mut [Row], swept: usize) {
    if line.len() < 3 {
        return;
    }
    let held = 1 - swept;
    let chord = |k: usize| {
        let width = line[k + 1].volts[swept] - line[k].volts[swept];
        ((line[k + 1].slopes[swept] - line[k].slopes[swept]) / width, width)
    };
    // The weighted harmonic mean of Fritsch and Butland, which cannot overshoot in the knee.
    let bend =
        |k: usize| match (k.checked_sub(1).map(chord), (k + 1 < line.len()).then(|| chord(k))) {
            (Some((left, a)), Some((right, b))) if left * right > 0.0 => {
                3.0 * (a + b) / ((2.0 * b + a) / left + (b + 2.0 * a) / right)
            }
            (Some((only, _)), None) | (None, Some((only, _))) => only,
            _ => 0.0,
        };
    let mut sums = vec![line[0].id];
    for (k, pair) in line.windows(2).enumerate() {
        let along = |axis: usize| {
            (pair[1].volts[axis] - pair[0].volts[axis])
                * (pair[0].slopes[axis] + pair[1].slopes[axis])
                / 2.0
        };
        sums.push(
            sums[k]
                + along(swept)
                + along(held)
                + chord(k).1.powi(2) * (bend(k) - bend(k + 1)) / 12.0,
        );
    }
    line.iter_mut().zip(sums).for_each(|(row, sum)| row.integrals[swept] = sum);
}

/// As shares of the peak current, RMS: between the two integrals, and of the worse from the current.
pub(super) fn disagreement(rows: &[Row]) -> [(&'static str, f64); 2] {
    let peak = largest(rows.iter().map(|row| row.id));
    let from_current = [0, 1].map(|axis| rms(rows.iter().map(|row| row.integrals[axis] - row.id)));
    [
        (
            "integration_error",
            rms(rows.iter().map(|row| row.integrals[0] - row.integrals[1])) / peak,
        ),
        ("integration_error_to_current", largest(from_current) / peak),
    ]
}

/// `set` names the column that tells the sets apart.
pub(super) fn table(rows: &[Row], set: &str, unit: &'static str) -> Table {
    let mut table = TableBuilder::new(rows);
    table.column(set, unit, |row| row.set);
    table.column("vgs", "V", |row| row.nominal[0]);
    table.column("vds", "V", |row| row.nominal[1]);
    table.column("id", "A", |row| row.id);
    table.column("id_from_gm", "A", |row| row.integrals[0]);
    table.column("id_from_gds", "A", |row| row.integrals[1]);
    table.table
}

/// The tables `intrinsic` of several sets as one, after a column that tells them apart.
pub(super) fn joined_elements(sets: &[(f64, Fit)], set: &str, unit: &'static str) -> Table {
    let rows: Vec<(f64, &Table, usize)> = (sets
        .iter()
        .map(|(label, fit)| (*label, &fit.result.tables["intrinsic"])))
    .flat_map(|(label, table)| (0..crate::row_count(table)).map(move |row| (label, table, row)))
    .collect();
    let mut joined = TableBuilder::new(&rows);
    joined.column(set, unit, |(label, ..)| *label);
    for (name, column) in rows.first().into_iter().flat_map(|(_, table, _)| *table) {
        joined.column(name, column.unit, |(_, table, row)| table[name].values[*row]);
    }
    joined.table
}
