//! The steady state at one drive, by harmonic balance.

use super::{PowerSweep, watts};
use crate::circuit::{Balance, Circuit, CircuitError, Reduced};
use crate::small_signal::Z0;
use rf::Complex;

const SAMPLES: usize = 64;

/// What flows at a circuit's terminals under one tone.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct OneTone {
    /// For each harmonic from the first and each port, the waves into and out of the circuit, in the root of watts.
    pub waves: Vec<Vec<(Complex, Complex)>>,
    /// The mean current of each supply.
    pub supply_currents: Vec<f64>,
    /// For each FET, its intrinsic vgs, vds and channel current over a period.
    pub channels: Vec<Vec<[f64; 3]>>,
}

/// At an available power of `dbm`. `None` if it does not converge.
pub fn one_tone(
    circuit: &Circuit,
    frequency: f64,
    harmonics: usize,
    dbm: f64,
) -> Result<Option<OneTone>, CircuitError> {
    PowerSweep { harmonics, ..PowerSweep::new(frequency, vec![dbm]) }.check(circuit)?;
    let reduced = Reduced::new(circuit, frequency, harmonics)?;
    let Some(mut balance) = Balance::new(&reduced, None) else { return Ok(None) };
    let scale = (2.0 * Z0).sqrt();
    Ok(balance.solve(watts(dbm)).map(|state| OneTone {
        channels: (0..circuit.fets.len())
            .map(|fet| balance.waveforms(&state, fet, SAMPLES))
            .collect(),
        waves: state
            .waves
            .iter()
            .map(|ports| ports.iter().map(|(a, b)| (a / scale, b / scale)).collect())
            .collect(),
        supply_currents: state.supply_currents,
    }))
}
