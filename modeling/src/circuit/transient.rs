//! Integration in time, by TR-BDF2 on charges.
//!
//! The method damps what a step cannot resolve, so one run can span picoseconds and seconds.

use super::instant::{Instant, Snapshot, Steady, across, add_between};
use super::nodal::{Pair, pair, stamp};
use super::rational::Rational;
use super::{Circuit, CircuitError, Port, Supply};
use crate::newton::Newton;
use crate::small_signal::Z0;
use nalgebra::DVector;
use rf::Complex;
use std::f64::consts::{SQRT_2, TAU};

/// The error that one step may make, relative to each voltage's size and at least to 1 V.
const TOLERANCE: f64 = 3e-6;
const MOST_STEPS: usize = 3_000_000;
/// A bias tee's corner lies this many times below the drive.
const TEE_RATIO: f64 = 100.0;

/// The weights of the method's last stage: twice `SIDE`, and `DIAGONAL`.
const DIAGONAL: f64 = 1.0 - SQRT_2 / 2.0;
const SIDE: f64 = SQRT_2 / 4.0;

/// An RF drive, which starts at time zero as a sine.
#[derive(Clone, Copy)]
pub(crate) struct Tone {
    pub(crate) frequency: f64,
    pub(crate) watts: f64,
}

/// A port as a resistor in series with its source, and with the voltage of its DC block.
struct Termination {
    nodes: Pair,
    siemens: f64,
    source: Complex,
    supply: Option<usize>,
    held_volts: f64,
}

#[derive(Clone)]
struct State {
    time: f64,
    x: Vec<f64>,
    charges: DVector<f64>,
    /// The charges' rate of change.
    flows: DVector<f64>,
}

pub(crate) struct Transient<'a> {
    instant: Instant<'a>,
    newton: Newton,
    terminations: Vec<Termination>,
    omega: f64,
    /// `None` once a step has failed.
    state: Option<State>,
    stride: f64,
    steps: usize,
    /// The largest miss of a network's rational model.
    pub(crate) network_error: f64,
    /// The fastest-growing mode that was found without a drive, in radians a second.
    pub(crate) instability: Option<Complex>,
    /// For each FET, the least and the largest intrinsic (vgs, vds) of any step.
    pub(crate) extremes: Vec<[[f64; 2]; 2]>,
}

impl Supply {
    fn volts_at(&self, time: f64) -> f64 {
        let next = self.waveform.partition_point(|(corner, _)| *corner < time);
        match (next.checked_sub(1).map(|last| self.waveform[last]), self.waveform.get(next)) {
            (Some((from, low)), Some((to, high))) => {
                low + (high - low) * (time - from) / (to - from)
            }
            (Some((_, volts)), None) | (None, Some(&(_, volts))) => volts,
            (None, None) => self.volts,
        }
    }
}

fn resistance(port: &Port) -> Result<f64, CircuitError> {
    let first = port.reflection(1);
    match first.im == 0.0
        && first.re.abs() < 1.0
        && port.reflections.iter().all(|other| *other == first)
    {
        true => Ok(Z0 * (1.0 + first.re) / (1.0 - first.re)),
        false => Err(CircuitError(format!(
            "in a transient, the port `{}` must be one resistance at all harmonics: build its reactances from inductors and capacitors",
            port.name
        ))),
    }
}

impl<'a> Transient<'a> {
    /// Starts from the DC solution at time zero. Without a tone, supplies feed their ports directly.
    pub(crate) fn new(circuit: &'a Circuit, tone: Option<Tone>) -> Result<Self, CircuitError> {
        let mut nodal = Steady::new(circuit)?.open;
        let mut network_error: f64 = 0.0;
        for (index, network) in circuit.networks.iter().enumerate() {
            let rational = Rational::fit(network)?;
            rational.stamp(&mut nodal, network, index);
            network_error = network_error.max(rational.error);
        }
        nodal.trim();
        let mut g = nodal.g.clone();
        nodal.close_ports_at_dc(circuit, &mut g);
        nodal.g = g;

        let (mut newton, mut x) =
            (Newton::with_tolerance(nodal.g.nrows(), 1e-3 * TOLERANCE), vec![0.0; nodal.g.nrows()]);
        let mut instant = Instant::new(circuit, nodal);
        let volts: Vec<f64> = circuit.supplies.iter().map(|supply| supply.volts_at(0.0)).collect();
        let converged = instant.settle(&mut newton, &mut x, &vec![0.0; volts.len()], &volts);

        let (omega, amplitude) =
            tone.map_or((0.0, 0.0), |tone| (TAU * tone.frequency, tone.watts.sqrt()));
        let mut terminations = Vec::new();
        for (index, (port, source)) in circuit.ports.iter().zip(circuit.source_volts()).enumerate()
        {
            let (nodes, ohms, supply) =
                (pair(port.nodes), resistance(port)?, circuit.supply_through(index));
            stamp(&mut instant.nodal.g, nodes, nodes, ohms.recip());
            if supply.is_some() && omega > 0.0 {
                let choke = instant.nodal.ports[index];
                instant.nodal.c[(choke, choke)] = TEE_RATIO * ohms.min(Z0) / omega;
            }
            let (source, held_volts) = (source * amplitude, across(&x, nodes));
            terminations.push(Termination {
                nodes,
                siemens: ohms.recip(),
                source,
                supply,
                held_volts,
            });
        }
        let (charges, flows) = (instant.charges(&x), DVector::zeros(x.len()));
        let state = converged.then_some(State { time: 0.0, x, charges, flows });
        let instability = state
            .as_ref()
            .filter(|_| tone.is_none())
            .and_then(|state| instant.growing_mode(&state.x));
        let extremes = vec![[[f64::NAN; 2]; 2]; circuit.fets.len()];
        Ok(Self {
            instant,
            newton,
            terminations,
            omega,
            state,
            stride: f64::INFINITY,
            steps: 0,
            network_error,
            instability,
            extremes,
        })
    }

    /// Whether the run can reach `time` under this tone within its number of steps.
    pub(crate) fn can_reach(time: f64, tone: Tone) -> bool {
        time * tone.frequency * 100.0 < MOST_STEPS as f64
    }

    /// The largest mean voltage that a bias tee's choke still takes, over one more period.
    pub(crate) fn unsettled_volts(&mut self) -> Option<f64> {
        let (before, period) = (self.state.clone()?, TAU / self.omega);
        self.advance(before.time + period)?;
        let after = self.state.as_ref()?;
        let volts = |choke: &usize| (after.charges[*choke] - before.charges[*choke]).abs() / period;
        self.instant.nodal.ports.iter().map(volts).reduce(f64::max)
    }

    fn take_note_of(&mut self, state: &State, is_corner: bool) {
        for ([least, most], inside) in self.extremes.iter_mut().zip(&self.instant.nodal.fets) {
            for k in 0..2 {
                let volts = across(&state.x, inside.branches[2 * k]);
                (least[k], most[k]) = (least[k].min(volts), most[k].max(volts));
            }
        }
        if is_corner && self.omega == 0.0 && self.instability.is_none() {
            self.instability = self.instant.growing_mode(&state.x);
        }
    }

    fn supply_volts(&self, time: f64) -> Vec<f64> {
        self.instant.circuit.supplies.iter().map(|supply| supply.volts_at(time)).collect()
    }

    /// Integrates up to `time`. `None` from the first failure on.
    pub(crate) fn advance(&mut self, time: f64) -> Option<Snapshot> {
        let mut state = self.state.take()?;
        while state.time < time {
            let corners = self.instant.circuit.supplies.iter().flat_map(|supply| &supply.waveform);
            let ahead = corners.map(|(corner, _)| *corner).filter(|corner| *corner > state.time);
            let corner = ahead.fold(f64::INFINITY, f64::min);
            state = self.step_toward(state, corner.min(time))?;
            self.take_note_of(&state, state.time == corner);
        }
        let snapshot = self.instant.snapshot(&state.x, &self.supply_volts(time));
        self.state = Some(state);
        Some(snapshot)
    }

    /// Whether the run has ended for its length, not for a failure of Newton's method.
    pub(crate) fn is_exhausted(&self) -> bool {
        self.steps >= MOST_STEPS
    }

    fn step_toward(&mut self, from: State, until: f64) -> Option<State> {
        let (room, least) = (until - from.time, 1e-13 * until);
        if room < least {
            return Some(State { time: until, ..from });
        }
        while !self.is_exhausted() && self.stride >= least {
            self.steps += 1;
            // A step that passed over a wave of the drive, or of an oscillation, would hide it.
            let fastest = self.instability.map_or(self.omega, Complex::norm);
            let count = (room / self.stride.min(0.3 / fastest)).ceil().max(1.0);
            let stride = room / count;
            let end = if count == 1.0 { until } else { from.time + stride };
            let tried = self.try_step(&from, end);
            let error = tried.as_ref().map_or(f64::INFINITY, |(_, error)| *error);
            self.stride = stride * (0.9 / error.cbrt()).clamp(0.2, 5.0);
            if error <= 1.0 {
                return tried.map(|(state, _)| state);
            }
        }
        None
    }

    /// The new state, and its estimated error as a share of what is allowed.
    fn try_step(&mut self, from: &State, end: f64) -> Option<(State, f64)> {
        let stride = end - from.time;
        self.instant.rate = (DIAGONAL * stride).recip();
        let known = &from.charges * self.instant.rate;
        let middle =
            self.stage(from.time + 2.0 * DIAGONAL * stride, &known + &from.flows, from.x.clone())?;
        let guess =
            from.x.iter().zip(&middle.x).map(|(old, new)| old + (new - old) / (2.0 * DIAGONAL));
        let history = known + (&from.flows + &middle.flows) * (SIDE / DIAGONAL);
        let last = self.stage(end, history, guess.collect())?;

        // The difference from the method's companion of third order, taken back to voltages.
        let mut error = (&from.flows * (4.0 * SIDE - 1.0) - &middle.flows
            + &last.flows * (2.0 * DIAGONAL))
            / (3.0 * DIAGONAL);
        self.newton.divide(error.as_mut_slice());
        let nodes = (1..=self.instant.circuit.names.len()).map(|node| [node, 0]);
        let fets = &self.instant.nodal.fets;
        let slow = fets
            .iter()
            .flat_map(|fet| fet.cells.into_iter().chain([fet.rise]))
            .map(|unknown| [unknown, 0]);
        let watched = nodes.chain(fets.iter().flat_map(|fet| fet.branches)).chain(slow);
        let share =
            |pair| across(error.as_slice(), pair).abs() / across(&last.x, pair).abs().max(1.0);
        let worst = watched.map(share).fold(0.0, f64::max);
        Some((last, worst / TOLERANCE))
    }

    fn stage(&mut self, time: f64, history: DVector<f64>, mut x: Vec<f64>) -> Option<State> {
        let (volts, mut sources) = (self.supply_volts(time), history.clone());
        self.instant
            .nodal
            .supplies
            .iter()
            .zip(&volts)
            .for_each(|(row, volts)| sources[*row] += volts);
        for port in &self.terminations {
            let direct = port.supply.map_or(port.held_volts, |supply| volts[supply]);
            let wave = (port.source * Complex::cis(self.omega * time)).im;
            add_between(sources.as_mut_slice(), port.nodes, (direct + wave) * port.siemens);
        }
        self.instant.sources = sources;
        self.newton.solve(&mut self.instant, &mut x).then_some(())?;
        let charges = self.instant.charges(&x);
        let flows = &charges * self.instant.rate - history;
        Some(State { time, x, charges, flows })
    }
}
