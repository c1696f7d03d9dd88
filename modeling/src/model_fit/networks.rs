//! Where the fit of the `neural` family starts.
//!
//! Every hidden unit starts at a place where FETs have a bend, and with no share in the result.
//! The fit draws each weight back toward its start, so what the data leaves open stays smooth.

use super::Limit;
use super::shape::Shape;
use crate::fitting::search::{Guess, Search};

/// The weights of the gate and the drain input, and the two inputs at the middle of the step.
/// The gate input is 0 at the threshold and 1 at the largest current. The drain input is 0.35 at
/// the knee, and 1.2 at ten times that.
const CURRENT_UNITS: [[f64; 4]; 12] = [
    [6.0, 0.0, -0.05, 0.0],
    [5.0, 0.0, 0.12, 0.0],
    [3.0, 0.0, 0.35, 0.0],
    [3.0, 0.0, 0.65, 0.0],
    [3.0, 0.0, 0.95, 0.0],
    [0.0, 5.0, 0.0, 0.15],
    [0.0, 4.0, 0.0, 0.45],
    [0.0, 1.0, 0.0, 0.9],
    [3.0, -5.0, 0.3, 0.2],
    [2.0, -4.0, 0.8, 0.4],
    [3.0, 1.0, 0.1, 0.7],
    [1.5, 1.5, 0.7, 0.6],
];

pub(super) fn current_guesses(shape: &Shape) -> Vec<Guess> {
    let knee = shape.knee_or_guess();
    let mut guesses = vec![
        Guess::held(shape.peak),
        Guess::held(shape.threshold),
        Guess::positive(2.0 / knee, 1e-3 / knee, 1e3 / knee),
        Guess::held(shape.span()),
        Guess::held(knee),
        Guess::free(0.0, 0.2),
        Guess::linear(1.2, 0.1, 0.0, 3.0),
        Guess::positive(0.04, 0.004, 0.5),
        Guess::held(0.0),
    ];
    for [by_gate, by_drain, gate, drain] in CURRENT_UNITS {
        guesses.extend([
            Guess::free(by_gate, 0.7),
            Guess::free(by_drain, 0.5),
            Guess::free(-by_gate * gate - by_drain * drain, 0.7),
            Guess::free(0.0, 0.07),
            Guess::free(0.0, 0.25),
            Guess::held(0.0),
        ]);
    }
    guesses
}

/// The pull on the weights fades with the misfit. Beyond the data, where it alone shapes the
/// current, it must not: this makes it `factor` times stronger on each unit's two shares.
pub(super) fn tighten_current(search: &mut Search, factor: f64) {
    let is_share = |name: &str| name.ends_with("_drive") || name.ends_with("_knee");
    for unknown in search.0.iter_mut().filter(|unknown| is_share(unknown.parameter.name)) {
        unknown.guess.scale = unknown.guess.scale.map(|scale| scale / factor.sqrt());
    }
}

/// Frees the weights of the drain lag among the unknowns of a current, unless the user holds them.
pub(super) fn free_drain_lag(search: &mut Search, shape: &Shape, limits: &[Limit]) {
    let guess = Guess::free(0.0, 0.03 * shape.knee_or_guess() / shape.vds_max);
    for unknown in search.0.iter_mut().filter(|unknown| unknown.parameter.name.ends_with("_lag")) {
        *unknown = Search::of([unknown.parameter], &[guess], limits).0.swap_remove(0);
    }
}

/// Where a capacitance has a step, and how steep that is.
#[derive(Clone, Copy)]
enum Step {
    /// At this gate input.
    Gate(f64, f64),
    /// Along the knee, which passes through this gate input at this many knee voltages.
    Knee(f64, f64, f64),
    /// Where the current falls short of the gate input by this share of its peak.
    Starved(f64, f64),
    /// At this many knee voltages.
    LowDrain(f64, f64),
    /// At this share of the largest vds.
    Drain(f64, f64),
    /// Where the drain is above the gate's threshold by this share of the largest vds.
    GateDrain(f64, f64),
}
use Step::*;

const GATE_SOURCE: [Step; 12] = [
    Gate(0.0, 25.0),
    Gate(0.08, 12.0),
    Gate(-0.25, 5.0),
    Gate(0.45, 6.0),
    Gate(0.9, 6.0),
    Knee(0.15, 0.2, 12.0),
    Knee(0.7, 0.9, 5.0),
    Starved(0.0, 12.0),
    Starved(0.15, 8.0),
    Starved(0.45, 4.0),
    LowDrain(1.0, 2.0),
    Drain(0.4, 5.0),
];

const GATE_DRAIN: [Step; 12] = [
    Gate(0.0, 25.0),
    Gate(0.1, 10.0),
    Knee(0.15, 0.2, 12.0),
    Knee(0.7, 0.9, 5.0),
    Starved(0.0, 12.0),
    Starved(0.15, 8.0),
    Starved(0.45, 4.0),
    GateDrain(0.0, 30.0),
    GateDrain(0.08, 20.0),
    GateDrain(0.22, 15.0),
    GateDrain(0.5, 6.0),
    LowDrain(1.0, 2.0),
];

const DRAIN_SOURCE: [Step; 4] =
    [LowDrain(0.3, 3.0), Drain(0.1, 15.0), Drain(0.3, 10.0), Drain(0.6, 8.0)];

/// `sizes` are the usual Cgs, Cgd and Cds.
pub(super) fn charge_guesses(shape: &Shape, sizes: [f64; 3]) -> Vec<Guess> {
    let (span, top, knee) = (shape.span(), shape.vds_max, shape.knee_or_guess());
    let scale: f64 = sizes.iter().sum();
    let mut guesses =
        Vec::from([scale, shape.threshold, span, top, knee, shape.peak].map(Guess::held));
    guesses.extend(sizes.map(|size| Guess::free(size / scale, 0.3)));
    for (branch, steps) in [&GATE_SOURCE[..], &GATE_DRAIN, &DRAIN_SOURCE].into_iter().enumerate() {
        for step in steps {
            let [gate, high, low, offset] = match *step {
                Gate(at, slope) => [slope, 0.0, 0.0, -slope * at],
                Knee(at, knees, slope) => [slope, 0.0, -slope * at / knees.asinh(), 0.0],
                Starved(at, slope) => [slope, 0.0, 0.0, -slope * at],
                LowDrain(knees, slope) => [0.0, 0.0, -slope, slope * knees.asinh()],
                Drain(at, slope) => [0.0, -slope, 0.0, slope * at],
                GateDrain(at, slope) => [slope * span / top, -slope, 0.0, slope * at],
            };
            let flow = if let Starved(_, slope) = step { -slope } else { 0.0 };
            // The height of the unit's step in the capacitances, for a share of 1.
            let height = gate.hypot(high * span / top).hypot(0.5 * low * span / knee);
            let loose = |value: f64, least: f64| Guess::free(value, 0.15 * value.abs().max(least));
            guesses.extend([
                if branch == 2 { Guess::held(0.0) } else { loose(gate, 5.0) },
                loose(high, 5.0),
                loose(low, 3.0),
                if branch == 2 { Guess::held(0.0) } else { loose(flow, 10.0) },
                Guess::free(offset, 0.7),
                Guess::free(0.0, 0.07 / height),
            ]);
        }
    }
    guesses
}
