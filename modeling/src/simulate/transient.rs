//! Voltages and currents in time.

use super::{
    add_snapshots, check_rows, report_convergence, warn_of_frequencies, warn_of_networks,
    warn_of_voltages, watts,
};
use crate::circuit::{Circuit, CircuitError, Tone, Transient};
use crate::extraction::{Extraction, TableBuilder};
use rf::Complex;
use rf::units::format;
use std::f64::consts::TAU;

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
    if let Some(tone) = tone {
        circuit.networks.iter().try_for_each(|network| network.at(tone.frequency).map(drop))?;
        let end = timing.times[timing.times.len() - 1];
        if !Transient::can_reach(end, tone) {
            return Err(CircuitError(format!(
                "{} spans too many periods of {}",
                format(end, "s"),
                format(tone.frequency, "Hz")
            )));
        }
    }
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
    warn_of_networks(
        circuit,
        &Vec::from_iter(tone.map(|tone| 3.0 * tone.frequency)),
        &mut result.warnings,
    );
    for (fet, extremes) in circuit.fets.iter().zip(&solver.extremes) {
        warn_of_voltages(
            &fet.name,
            &fet.model,
            &extremes.map(|[vgs, vds]| [vgs, vds, 0.0]),
            &mut result.warnings,
        );
    }
    if let Some(tone) = tone {
        warn_of_frequencies(circuit, &[tone.frequency], &mut result.warnings);
        let unsettled = solver.unsettled_volts().filter(|volts| *volts > 0.03);
        result.warnings.extend(unsettled.map(|volts| {
            format!(
                "this is no steady state yet: at the end a bias tee still takes {}",
                format(volts, "V")
            )
        }));
    }
    if let Some(pole) = solver.instability {
        result
            .warnings
            .insert(0, format!("the circuit is unstable at {}", format(pole.im.abs() / TAU, "Hz")));
    }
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
