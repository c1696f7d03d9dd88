//! Two tones through an amplifier whose traps and heat follow the envelope.
//!
//! The envelope is so slow that each instant of it is a harmonic balance of its own, with the
//! memory held. The memory is then run round the envelope's period, and both are repeated.

use super::power_sweep::{PowerSweep, SMALL_SIGNAL_WATTS};
use super::{check_rows, dbm, report_convergence, warn_of_frequencies, warn_of_voltages, watts};
use crate::circuit::{Balance, Circuit, CircuitError, Lumped, Reduced};
use crate::extraction::{Extraction, Table, TableBuilder};
use crate::large_signal::{Memory, Part};
use crate::small_signal::Z0;
use crate::statistics::largest;
use rayon::prelude::*;
use rf::Complex;
use rf::units::format;
use std::f64::consts::PI;

/// Of one period of the envelope, and of one of the carrier.
const INSTANTS: usize = 64;
const CARRIER_SAMPLES: usize = 24;
const MOST_ROUNDS: usize = 60;
/// In volts of a trap cell, and in kelvin.
const TOLERANCE: f64 = 2e-4;

/// What to sweep.
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub struct TwoTones {
    /// Midway between the tones, in Hz.
    pub frequency: f64,
    /// From one tone to the other, in Hz.
    pub spacings: Vec<f64>,
    /// The available power of each tone, in dBm, rising.
    pub powers: Vec<f64>,
    /// The highest harmonic of the carrier to keep.
    pub harmonics: usize,
}

impl TwoTones {
    /// With five harmonics.
    pub fn new(frequency: f64, spacings: Vec<f64>, powers: Vec<f64>) -> Self {
        Self { frequency, spacings, powers, harmonics: 5 }
    }
}

struct Instant {
    available: f64,
    /// Its square is the power in the load.
    output: Complex,
    supply_currents: Vec<f64>,
    /// Each FET's vgs, vds and current over a period of the carrier.
    channels: Vec<Vec<[f64; 3]>>,
}

/// The envelope's phase at an instant. It runs from one null to the next.
fn angle(instant: usize) -> f64 {
    PI * ((instant as f64 + 0.5) / INSTANTS as f64 - 0.5)
}

struct Point {
    spacing: f64,
    dbm: f64,
    /// `None` if it has not converged.
    instants: Option<Vec<Instant>>,
}

impl Point {
    fn mean(&self, of: impl Fn(usize, &Instant) -> Complex) -> Complex {
        let sum = |all: &Vec<Instant>| {
            all.iter().enumerate().map(|(k, instant)| of(k, instant)).sum::<Complex>()
                / INSTANTS as f64
        };
        self.instants.as_ref().map_or(f64::NAN.into(), sum)
    }

    /// Of the line this many half spacings above the middle.
    fn line_dbm(&self, place: f64) -> f64 {
        dbm(self.mean(|k, instant| instant.output * Complex::cis(-place * angle(k))).norm_sqr())
    }
}

struct Solver<'a> {
    circuit: &'a Circuit,
    balance: Balance<'a>,
    output: usize,
    /// Of each FET, at each instant.
    memories: Vec<Vec<Memory>>,
}

impl<'a> Solver<'a> {
    fn new(circuit: &'a Circuit, reduced: &'a Reduced<'a>, output: usize) -> Option<Self> {
        let mut solver =
            Self { circuit, balance: Balance::new(reduced, None)?, output, memories: Vec::new() };
        let idle = solver.instant(SMALL_SIGNAL_WATTS)?;
        let settled = circuit
            .fets
            .iter()
            .zip(&idle.channels)
            .map(|(fet, inside)| fet.model.settled(inside[0][1], inside[0][1] * inside[0][2]));
        solver.memories = settled.map(|memory| vec![memory; INSTANTS]).collect();
        Some(solver)
    }

    fn instant(&mut self, available: f64) -> Option<Instant> {
        let state = self.balance.solve(available)?;
        let taken = 1.0 - self.circuit.ports[self.output].reflection(1).norm_sqr();
        let channels = (0..self.circuit.fets.len())
            .map(|fet| self.balance.waveforms(&state, fet, CARRIER_SAMPLES))
            .collect();
        let output = state.waves[0][self.output].1 * (taken / (2.0 * Z0)).sqrt();
        Some(Instant { available, output, supply_currents: state.supply_currents, channels })
    }

    fn solve(&mut self, spacing: f64, each: f64) -> Option<Vec<Instant>> {
        let (mut share, mut last_change) = (1.0, f64::INFINITY);
        for _ in 0..MOST_ROUNDS {
            let at = |k: usize| {
                self.memories
                    .iter()
                    .enumerate()
                    .for_each(|(fet, own)| self.balance.hold(fet, &own[k]));
                self.instant(4.0 * each * angle(k).cos().powi(2))
            };
            let instants: Vec<Instant> = (0..INSTANTS).map(at).collect::<Option<_>>()?;
            let mut change: f64 = 0.0;
            for (index, (fet, own)) in self.circuit.fets.iter().zip(&mut self.memories).enumerate()
            {
                let periods: Vec<&[[f64; 3]]> =
                    instants.iter().map(|instant| &instant.channels[index][..]).collect();
                for (old, new) in
                    own.iter_mut().zip(fet.model.periodic_memory(&periods, spacing.recip()))
                {
                    for (old, new) in
                        old.cells.iter_mut().zip(new.cells).chain([(&mut old.rise, new.rise)])
                    {
                        change = change.max((new - *old).abs());
                        *old += share * (new - *old);
                    }
                }
            }
            if change < TOLERANCE {
                return Some(instants);
            }
            // Full traps lower the peaks that fill them, which can make whole steps swing.
            share *=
                if change > 0.8 * std::mem::replace(&mut last_change, change) { 0.7 } else { 1.0 };
        }
        None
    }
}

/// The tables `tones` and `dynamic_gain`.
pub fn envelope(circuit: &Circuit, tones: &TwoTones) -> Result<Extraction, CircuitError> {
    let output = PowerSweep {
        harmonics: tones.harmonics,
        ..PowerSweep::new(tones.frequency, tones.powers.clone())
    }
    .check(circuit)?;
    check_rows([tones.spacings.len(), tones.powers.len(), INSTANTS])?;
    if !tones.spacings.iter().all(|spacing| (1e-6..=0.1 * tones.frequency).contains(spacing)) {
        return Err(CircuitError(
            "a spacing must be above zero, and at most a tenth of the frequency".into(),
        ));
    }
    let reduced = Reduced::new(circuit, tones.frequency, tones.harmonics)?;
    let sweep = |&spacing: &f64| {
        let mut solver = Solver::new(circuit, &reduced, output);
        let point = |&dbm: &f64| Point {
            spacing,
            dbm,
            instants: solver.as_mut().and_then(|solver| solver.solve(spacing, watts(dbm))),
        };
        tones.powers.iter().map(point).collect::<Vec<_>>()
    };
    let points: Vec<Point> = tones.spacings.par_iter().flat_map_iter(sweep).collect();

    let mut result = Extraction::new("envelope");
    result.tables.insert("tones".into(), tones_table(&points, circuit));
    result.tables.insert("dynamic_gain".into(), gain_table(&points));
    let stores_energy =
        circuit.lumped.iter().any(|(_, element)| !matches!(element, Lumped::Resistor(_)));
    if stores_energy || !circuit.networks.is_empty() {
        result.warnings.push("only traps and heat have a memory here: the circuit is taken at the carrier for every line, and at DC for the envelope".into());
    }
    warn_of_frequencies(circuit, &[tones.frequency], &mut result.warnings);
    for (k, fet) in circuit.fets.iter().enumerate() {
        if fet.model.has(Part::Dispersion)
            && tones
                .spacings
                .iter()
                .any(|spacing| spacing * fet.model.part(Part::Dispersion)[2] > 0.02)
        {
            result.warnings.push(format!("the dispersion of `{}` is taken to fade faster than the envelope moves, which `tau_disp` does not", fet.name));
        }
        let instants = points.iter().flat_map(|point| point.instants.iter().flatten());
        let seen: Vec<[f64; 3]> =
            instants.flat_map(|instant| instant.channels[k].iter().copied()).collect();
        warn_of_voltages(&fet.name, &fet.model, &seen, &mut result.warnings);
    }
    let failed = points.iter().filter(|point| point.instants.is_none());
    let failed: Vec<_> = failed
        .map(|point| format!("{} at {}", format(point.dbm, "dBm"), format(point.spacing, "Hz")))
        .collect();
    report_convergence(&mut result, points.len(), &failed);
    result.set_metrics([("frequency", tones.frequency), ("harmonics", tones.harmonics as f64)]);
    Ok(result)
}

/// The columns that a measurement has too. `line_dbm` is of the line so many half spacings above the middle.
pub(crate) fn add_lines<Row>(
    table: &mut TableBuilder<Row>,
    drive: impl Fn(&Row) -> [f64; 2],
    line_dbm: impl Fn(&Row, f64) -> f64,
) {
    table.column("spacing", "Hz", |row| drive(row)[0]);
    table.column("pavs_dbm", "dBm", |row| drive(row)[1]);
    table.column("gain_db", "dB", |row| {
        (line_dbm(row, -1.0) + line_dbm(row, 1.0)) / 2.0 - drive(row)[1]
    });
    let sides = [("lower", -1.0), ("upper", 1.0)];
    sides.iter().for_each(|(side, sign)| {
        table.column(&format!("pout_{side}_dbm"), "dBm", |row| line_dbm(row, *sign))
    });
    for (order, (side, sign)) in
        [3.0, 5.0].into_iter().flat_map(|order| sides.map(|side| (order, side)))
    {
        table.column(&format!("im{order}_{side}_dbc"), "dB", |row| {
            line_dbm(row, order * sign) - line_dbm(row, sign)
        });
    }
}

fn tones_table(points: &[Point], circuit: &Circuit) -> Table {
    let mut table = TableBuilder::new(points);
    add_lines(&mut table, |point| [point.spacing, point.dbm], Point::line_dbm);
    for (k, supply) in circuit.supplies.iter().enumerate() {
        table.column(&supply.columns()[1], "A", |point| {
            point.mean(|_, instant| instant.supply_currents[k].into()).re
        });
    }
    for (k, fet) in circuit.fets.iter().enumerate() {
        let peak = |point: &Point| {
            largest(
                point
                    .instants
                    .iter()
                    .flatten()
                    .flat_map(|instant| &instant.channels[k])
                    .map(|inside| inside[1]),
            )
        };
        table.column(&format!("{}_vds_peak", fet.name), "V", peak);
    }
    table.column("converged", "", |point| point.instants.is_some().into());
    table.table
}

fn gain_table(points: &[Point]) -> Table {
    let rows: Vec<_> = points
        .iter()
        .flat_map(|point| {
            point.instants.iter().flatten().enumerate().map(move |(k, instant)| (point, k, instant))
        })
        .collect();
    let mut table = TableBuilder::new(&rows);
    table.column("spacing", "Hz", |(point, ..)| point.spacing);
    table.column("pavs_dbm", "dBm", |(point, ..)| point.dbm);
    table.column("time", "s", |(point, k, _)| (angle(*k) / PI + 0.5) / point.spacing);
    table.column("instant_dbm", "dBm", |(.., instant)| dbm(instant.available));
    table.column("gain_db", "dB", |(.., instant)| {
        dbm(instant.output.norm_sqr()) - dbm(instant.available)
    });
    table.column("phase_deg", "deg", |(point, _, instant)| {
        (instant.output / point.mean(|_, instant| instant.output)).arg().to_degrees()
    });
    table.table
}
