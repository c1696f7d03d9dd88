//! An amplifier's figures over drive and load, by harmonic balance.

use super::{
    CHANNEL, check_rows, dbm, report_convergence, warn_of_frequencies, warn_of_networks,
    warn_of_voltages, watts,
};
use crate::circuit::{Balance, Circuit, CircuitError, Reduced, SteadyState};
use crate::extraction::{Extraction, Table, TableBuilder};
use crate::large_signal::Part;
use crate::large_signal::equations::cell_times;
use crate::small_signal::Z0;
use crate::statistics::largest;
use rayon::prelude::*;
use rf::Complex;
use rf::units::{format, significant};
use std::f64::consts::{PI, TAU};

const MOST_HARMONICS: usize = 64;
/// The Jacobian is dense.
const MOST_UNKNOWNS: usize = 3000;
/// So weak that every amplifier is linear.
pub(super) const SMALL_SIGNAL_WATTS: f64 = 1e-11;
const WAVEFORM_SAMPLES: usize = 64;
const LONGEST_STEP_DB: f64 = 2.001;

/// What to sweep.
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub struct PowerSweep {
    /// The fundamental, in Hz.
    pub frequency: f64,
    /// The highest harmonic to keep.
    pub harmonics: usize,
    /// The power that is available from the driven ports together, in dBm, rising.
    pub powers: Vec<f64>,
    /// Reflections in 50 Ω that the output port takes at the fundamental. With none it keeps its
    /// own, and the result has waveforms.
    pub loads: Vec<Complex>,
}

impl PowerSweep {
    /// With five harmonics, into the circuit's own load.
    pub fn new(frequency: f64, powers: Vec<f64>) -> Self {
        Self { frequency, harmonics: 5, powers, loads: Vec::new() }
    }

    /// Returns the output port.
    pub(super) fn check(&self, circuit: &Circuit) -> Result<usize, CircuitError> {
        check_rows([self.powers.len(), self.loads.len().max(1)])?;
        check_drive(circuit.ports.iter().any(|port| port.drive != Complex::ZERO), self.frequency)?;
        let unknowns = 3 * circuit.fets.len() * (2 * self.harmonics.min(MOST_HARMONICS) + 1);
        let objection = if !(1..=MOST_HARMONICS).contains(&self.harmonics) {
            format!("the number of harmonics must be from 1 to {MOST_HARMONICS}")
        } else if unknowns > MOST_UNKNOWNS {
            format!(
                "these FETs and harmonics make {unknowns} unknowns, and {MOST_UNKNOWNS} is the most"
            )
        } else if !self.powers.is_sorted_by(|a, b| a < b)
            || !self.powers.iter().all(|dbm| dbm.abs() <= 100.0)
        {
            "the powers must rise, and lie within ±100 dBm".into()
        } else if let Some(load) =
            self.loads.iter().find(|load| load.is_nan() || load.norm() >= 1.0)
        {
            format!("the load {} takes no power: its reflection must be below 1", load_name(*load))
        } else if let Some(output) = circuit.output_port() {
            return Ok(output);
        } else {
            "the circuit has no port without drive, to be its output".into()
        };
        Err(CircuitError(objection))
    }
}

pub(super) fn check_drive(has_driven_port: bool, frequency: f64) -> Result<(), CircuitError> {
    match (has_driven_port, frequency > 0.0 && frequency.is_finite()) {
        (false, _) => Err(CircuitError("the circuit has no driven port".into())),
        (_, false) => Err(CircuitError("the frequency must be above zero".into())),
        _ => Ok(()),
    }
}

fn load_name(load: Complex) -> String {
    let sign = if load.im < 0.0 { "-" } else { "+" };
    format!("Γ = {}{sign}{}j", significant(load.re, 3), significant(load.im.abs(), 3))
}

/// One converged point. Powers are in watts.
struct Figures {
    delivered: f64,
    /// At each harmonic from the first.
    output: Vec<f64>,
    supplied: f64,
    supply_currents: Vec<f64>,
    gain_db: f64,
    /// Of the wave that leaves the output, in radians.
    phase: f64,
}

impl Figures {
    fn of(state: &SteadyState, available: f64, circuit: &Circuit, output: usize) -> Self {
        let into_circuit = |(a, b): &(Complex, Complex)| (a.norm_sqr() - b.norm_sqr()) / (2.0 * Z0);
        let driven = circuit
            .ports
            .iter()
            .zip(&state.waves[0])
            .filter(|(port, _)| port.drive != Complex::ZERO);
        // What a lossless termination seems to take is rounding.
        let taken = |waves: &(Complex, Complex)| match -into_circuit(waves) {
            watts if watts > 1e-12 * waves.1.norm_sqr() => watts,
            _ => 0.0,
        };
        let powers: Vec<f64> = state.waves.iter().map(|waves| taken(&waves[output])).collect();
        let supplies = circuit.supplies.iter().zip(&state.supply_currents);
        Self {
            delivered: driven.map(|(_, waves)| into_circuit(waves)).sum(),
            gain_db: dbm(powers[0]) - dbm(available),
            output: powers,
            supplied: supplies.map(|(supply, amperes)| supply.volts * amperes).sum(),
            supply_currents: state.supply_currents.clone(),
            phase: state.waves[0][output].1.arg(),
        }
    }

    fn share_of_supplied(&self, watts: f64) -> f64 {
        // Drive that merely passes through a closed FET is no efficiency.
        if self.supplied > self.output[0].max(1e-9) { watts / self.supplied } else { f64::NAN }
    }

    fn pae(&self) -> f64 {
        self.share_of_supplied(self.output[0] - self.delivered)
    }
}

/// The sweep at one load.
struct Curve {
    load: Complex,
    /// The small-signal gain in dB, and phase.
    reference: (f64, f64),
    points: Vec<Option<Figures>>,
    has_jumped: bool,
    /// For some powers, by their index, each FET's inside over a period.
    waveforms: Vec<(usize, Vec<Vec<[f64; 3]>>)>,
}

impl Curve {
    fn solve(
        reduced: &Reduced,
        circuit: &Circuit,
        sweep: &PowerSweep,
        output: usize,
        load: Complex,
    ) -> Self {
        let points = sweep.powers.iter().map(|_| None).collect();
        let mut curve = Self {
            load,
            reference: (f64::NAN, f64::NAN),
            points,
            has_jumped: false,
            waveforms: Vec::new(),
        };
        let Some(mut balance) = Balance::new(reduced, Some(load)) else { return curve };
        if let Some(state) = balance.solve(SMALL_SIGNAL_WATTS) {
            let small = Figures::of(&state, SMALL_SIGNAL_WATTS, circuit, output);
            curve.reference = (small.gain_db, small.phase);
        }
        let mut last_phase = curve.reference.1;
        for (index, available) in sweep.powers.iter().map(|dbm| watts(*dbm)).enumerate() {
            let Some(state) = balance.solve(available) else { continue };
            let mut figures = Figures::of(&state, available, circuit, output);
            figures.phase = last_phase + (figures.phase - last_phase + PI).rem_euclid(TAU) - PI;
            last_phase = figures.phase;
            curve.points[index] = Some(figures);
            // The last power shows how far every load drives the models.
            if sweep.loads.is_empty() || index + 1 == sweep.powers.len() {
                let samples = if sweep.loads.is_empty() { WAVEFORM_SAMPLES } else { 16 };
                let fets =
                    (0..circuit.fets.len()).map(|fet| balance.waveforms(&state, fet, samples));
                curve.waveforms.push((index, fets.collect()));
            }
        }
        curve.has_jumped = balance.has_jumped;
        curve
    }

    /// The output in dBm at which the gain has fallen this far below its highest at lower drive.
    /// `Some(NaN)` if that happens before the sweep's start, or within a step too long to interpolate.
    fn compressed_by(&self, decibels: f64, powers: &[f64]) -> Option<f64> {
        let (mut highest, mut last): (f64, Option<(f64, &Figures)>) = (self.reference.0, None);
        for (power, point) in powers.iter().zip(&self.points) {
            let (here, wanted) = (point.as_ref()?, highest - decibels);
            if here.gain_db <= wanted {
                let Some((_, before)) =
                    last.filter(|(earlier, _)| power - earlier <= LONGEST_STEP_DB)
                else {
                    return Some(f64::NAN);
                };
                let share = (before.gain_db - wanted) / (before.gain_db - here.gain_db);
                return Some(dbm(before.output[0]) * (1.0 - share) + dbm(here.output[0]) * share);
            }
            (highest, last) = (highest.max(here.gain_db), Some((*power, here)));
        }
        None
    }

    fn is_whole(&self) -> bool {
        self.points.iter().all(Option::is_some)
    }

    fn best(&self, figure: impl Fn(&Figures) -> f64) -> f64 {
        largest(self.points.iter().flatten().filter(|_| self.is_whole()).map(figure))
    }
}

/// The tables `sweep` and `loads`, and without swept loads also `waveforms`.
pub fn power_sweep(circuit: &Circuit, sweep: &PowerSweep) -> Result<Extraction, CircuitError> {
    let output = sweep.check(circuit)?;
    let reduced = Reduced::new(circuit, sweep.frequency, sweep.harmonics)?;
    let own = [circuit.ports[output].reflection(1)];
    let loads = if sweep.loads.is_empty() { &own[..] } else { &sweep.loads };
    let curves: Vec<Curve> = loads
        .par_iter()
        .map(|load| Curve::solve(&reduced, circuit, sweep, output, *load))
        .collect();

    let mut result = Extraction::new("power-sweep");
    result.tables.insert("sweep".into(), sweep_table(&curves, circuit, sweep));
    result.tables.insert("loads".into(), loads_table(&curves, &sweep.powers));
    if sweep.loads.is_empty() {
        result.tables.insert("waveforms".into(), waveform_table(&curves[0], circuit, sweep));
    }
    let points = || {
        curves.iter().flat_map(|curve| {
            curve.points.iter().zip(&sweep.powers).map(move |(point, dbm)| (curve, point, *dbm))
        })
    };
    result.warnings = doubts(&curves, &sweep.powers);
    let harmonics: Vec<f64> = (1..=sweep.harmonics).map(|k| k as f64 * sweep.frequency).collect();
    warn_of_networks(circuit, &harmonics, &mut result.warnings);
    warn_of_frequencies(circuit, &[sweep.frequency], &mut result.warnings);
    for (k, fet) in circuit.fets.iter().enumerate() {
        let captures = (0..fet.model.cell_count())
            .map(|cell| cell_times(fet.model.part(Part::Traps), cell)[0]);
        if captures.fold(f64::INFINITY, f64::min) * sweep.frequency < 3.0 {
            result.warnings.push(format!("the traps of `{}` can follow this frequency, but are taken to stand still: use a transient", fet.name));
        }
        let waveforms = curves.iter().flat_map(|curve| &curve.waveforms);
        let seen: Vec<[f64; 3]> = waveforms.flat_map(|(_, fets)| fets[k].iter().copied()).collect();
        warn_of_voltages(&fet.name, &fet.model, &seen, &mut result.warnings);
    }
    let failed = points().filter(|(_, point, _)| point.is_none());
    let failed = failed
        .map(|(curve, _, dbm)| format!("{} at {}", format(dbm, "dBm"), load_name(curve.load)));
    report_convergence(&mut result, points().count(), &failed.collect::<Vec<_>>());
    result.set_metrics([("frequency", sweep.frequency), ("harmonics", sweep.harmonics as f64)]);
    for supply in &circuit.supplies {
        result.set_parameter(&supply.columns()[0], supply.volts, "V", f64::NAN);
    }
    Ok(result)
}

fn doubts(curves: &[Curve], powers: &[f64]) -> Vec<String> {
    let count = |test: &dyn Fn(&Curve) -> bool| curves.iter().filter(|curve| test(curve)).count();
    let reflects = |curve: &Curve| curve.points.iter().flatten().any(|at| at.delivered < 0.0);
    let is_coarse = |curve: &Curve| {
        [1.0, 3.0]
            .iter()
            .any(|decibels| curve.compressed_by(*decibels, powers).is_some_and(f64::is_nan))
    };
    let findings = [
        (
            count(&reflects),
            "the input gives back more power than it gets, so the circuit may oscillate; harmonic balance does not test stability",
        ),
        (
            count(&|curve| curve.has_jumped),
            "the response jumps as the drive rises, so the circuit has hysteresis or is unstable",
        ),
        (
            count(&is_coarse),
            "P1dB or P3dB is left out: it needs a sweep from below it, in steps of 2 dB or less",
        ),
    ];
    let worded = |(count, finding): (usize, &str)| match count {
        0 => None,
        _ if curves.len() == 1 => Some(finding.into()),
        count => Some(format!("at {count} of {} loads, {finding}", curves.len())),
    };
    findings.into_iter().filter_map(worded).collect()
}

fn sweep_table(curves: &[Curve], circuit: &Circuit, sweep: &PowerSweep) -> Table {
    let rows: Vec<(&Curve, usize)> =
        curves.iter().flat_map(|curve| (0..sweep.powers.len()).map(move |k| (curve, k))).collect();
    let mut table = TableBuilder::new(&rows);
    table.column("gamma_re", "", |(curve, _)| curve.load.re);
    table.column("gamma_im", "", |(curve, _)| curve.load.im);
    table.column("pavs_dbm", "dBm", |(_, k)| sweep.powers[*k]);
    let mut add = |name: &str, unit, figure: &dyn Fn(&Figures, &Curve) -> f64| {
        table.column(name, unit, |(curve, k)| {
            curve.points[*k].as_ref().map_or(f64::NAN, |at| figure(at, curve))
        });
    };
    add("pin_dbm", "dBm", &|at, _| dbm(at.delivered));
    add("pout_dbm", "dBm", &|at, _| dbm(at.output[0]));
    add("gain_db", "dB", &|at, _| at.gain_db);
    add("am_am_db", "dB", &|at, curve| at.gain_db - curve.reference.0);
    add("am_pm_deg", "deg", &|at, curve| (at.phase - curve.reference.1).to_degrees());
    add("phase_deg", "deg", &|at, _| at.phase.to_degrees());
    add("efficiency", "", &|at, _| at.share_of_supplied(at.output[0]));
    add("pae", "", &|at, _| at.pae());
    add("pdc", "W", &|at, _| at.supplied);
    for (k, supply) in circuit.supplies.iter().enumerate() {
        add(&supply.columns()[1], "A", &|at, _| at.supply_currents[k]);
    }
    for harmonic in 2..=sweep.harmonics.min(3) {
        add(&format!("pout{harmonic}_dbm"), "dBm", &|at, _| dbm(at.output[harmonic - 1]));
    }
    table.column("converged", "", |(curve, k)| f64::from(curve.points[*k].is_some()));
    table.table
}

fn loads_table(curves: &[Curve], powers: &[f64]) -> Table {
    let mut table = TableBuilder::new(curves);
    table.column("gamma_re", "", |curve| curve.load.re);
    table.column("gamma_im", "", |curve| curve.load.im);
    table.column("small_signal_gain_db", "dB", |curve| curve.reference.0);
    table.column("p1db_dbm", "dBm", |curve| curve.compressed_by(1.0, powers).unwrap_or(f64::NAN));
    table.column("p3db_dbm", "dBm", |curve| curve.compressed_by(3.0, powers).unwrap_or(f64::NAN));
    table.column("pout_max_dbm", "dBm", |curve| curve.best(|at| dbm(at.output[0])));
    table.column("pae_max", "", |curve| curve.best(Figures::pae));
    table.column("converged", "", |curve| f64::from(curve.is_whole()));
    table.table
}

fn waveform_table(curve: &Curve, circuit: &Circuit, sweep: &PowerSweep) -> Table {
    let rows: Vec<_> = curve
        .waveforms
        .iter()
        .flat_map(|period| (0..WAVEFORM_SAMPLES).map(move |k| (period, k)))
        .collect();
    let mut table = TableBuilder::new(&rows);
    table.column("pavs_dbm", "dBm", |((power, _), _)| sweep.powers[*power]);
    table.column("time", "s", |(_, k)| *k as f64 / WAVEFORM_SAMPLES as f64 / sweep.frequency);
    for (index, fet) in circuit.fets.iter().enumerate() {
        for (place, (name, unit)) in CHANNEL.into_iter().enumerate() {
            table.column(&format!("{}_{name}", fet.name), unit, |((_, fets), k)| {
                fets[index][*k][place]
            });
        }
    }
    table.table
}
