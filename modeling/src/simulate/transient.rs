//! Voltages and currents in time.

use super::{
    add_snapshots, check_rows, report_convergence, warn_of_frequencies, warn_of_snapshots, watts,
};
use crate::circuit::{Circuit, CircuitError, Tone, Transient};
use crate::extraction::{Extraction, TableBuilder};
use rf::Complex;
use rf::units::format;

/// When to look at a transient, and what drives it besides the supplies' waveforms.
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub struct Timing {
    /// The instants to report, rising from zero or later. The solver chooses its own steps.
    pub times: Vec<f64>,
    /// The frequency and the available power in dBm of a sine that starts at time zero.
    pub drive: Option<(f64, f64)>,
}

impl Timing {
    /// Without a drive.
    pub fn new(times: Vec<f64>) -> Self {
        Self { times, drive: None }
    }
}

/// The table `transient`, from the DC solution at time zero on.
///
/// Under a drive, each bias tee is a choke with its corner a hundred times lower. Without one,
/// supplies feed their ports directly, as a pulser does.
pub fn transient(circuit: &Circuit, timing: &Timing) -> Result<Extraction, CircuitError> {
    check_rows([timing.times.len()])?;
    if !(timing.times.is_sorted()
        && timing.times[0] >= 0.0
        && timing.times.iter().all(|time| time.is_finite()))
    {
        return Err(CircuitError("the times must rise, from zero or later".into()));
    }
    if let Some((frequency, _)) = timing.drive {
        super::power_sweep::check_drive(
            circuit.ports.iter().any(|port| port.drive != Complex::ZERO),
            frequency,
        )?;
    }
    let tone = timing.drive.map(|(frequency, dbm)| Tone { frequency, watts: watts(dbm) });
    let mut solver = Transient::new(circuit, tone)?;
    let rows: Vec<_> = timing.times.iter().map(|time| (*time, solver.advance(*time))).collect();

    let mut table = TableBuilder::new(&rows);
    table.column("time", "s", |(time, _)| *time);
    for (k, supply) in circuit.supplies.iter().enumerate() {
        table.column(&supply.columns()[0], "V", |(_, at)| {
            at.as_ref().map_or(f64::NAN, |at| at.supply_volts[k])
        });
    }
    add_snapshots(&mut table, circuit, |(_, snapshot)| snapshot);
    let mut result = Extraction::new("transient");
    result.tables.insert("transient".into(), table.table);
    if let Some(tone) = tone {
        warn_of_frequencies(circuit, &[tone.frequency], &mut result.warnings);
    }
    warn_of_snapshots(
        circuit,
        rows.iter().filter_map(|(_, snapshot)| snapshot.as_ref()),
        &mut result.warnings,
    );
    if solver.is_exhausted() {
        result.warnings.insert(
            0,
            "the run took too many steps: it spans too many RF periods, or the circuit oscillates"
                .into(),
        );
    }
    let failed =
        rows.iter().filter(|(_, snapshot)| snapshot.is_none()).map(|(time, _)| format(*time, "s"));
    report_convergence(&mut result, rows.len(), &failed.collect::<Vec<_>>());
    if !circuit.networks.is_empty() {
        result.set_metrics([("network_fit_error", solver.network_error)]);
    }
    Ok(result)
}
