//! The leads, bond wires and pre-match capacitor round a known die.

use super::Biased;
use super::networks::{s_error, scaled_parts, sizes};
use crate::circuit::{Circuit, CircuitError, Fet, Lumped, Node};
use crate::large_signal::Model;
use crate::least_squares::{Bounds, Quadratic, inverse_curvature, minimize};
use crate::simulate::Design;
use crate::small_signal::{BiasPoint, Z0};
use crate::statistics::{largest, median, spread};
use nalgebra::DVector;
use rayon::prelude::*;
use rf::{Complex, Matrix2};
use std::f64::consts::TAU;

/// Names and units, from the gate's lead inward, and from the drain outward. The last is shared by both.
pub const PACKAGE_ELEMENTS: [(&str, &str); 9] = [
    ("C_gate_lead", "F"),
    ("L_gate_lead", "H"),
    ("C_match", "F"),
    ("L_gate_wire", "H"),
    ("R_gate_wire", "ohm"),
    ("L_drain_wire", "H"),
    ("R_drain_wire", "ohm"),
    ("C_drain_lead", "F"),
    ("L_source", "H"),
];
/// The search works in multiples of these.
const TYPICAL: [f64; 9] = [1e-12, 2e-10, 1e-11, 3e-10, 0.1, 3e-10, 0.1, 1e-12, 2e-11];
const STARTS: usize = 48;
const DRAIN_WIRE: usize = 6;

/// One bias.
struct Target {
    frequencies: Vec<f64>,
    /// As Z.
    die: Vec<Matrix2>,
    measured: Vec<Matrix2>,
    /// What each entry's misses are divided by.
    scales: [f64; 4],
}

impl Target {
    fn modelled(&self, shares: &[f64]) -> Vec<Matrix2> {
        let [c_lead, l_lead, c_match, l_gate, r_gate, l_drain, r_drain, c_drain, l_source] =
            std::array::from_fn(|k| shares[k] * TYPICAL[k]);
        let packaged = |(hertz, die): (&f64, &Matrix2)| {
            let (jw, zero) = (Complex::new(0.0, TAU * hertz), Complex::ZERO);
            let common = jw * l_source;
            let wired = *die
                + Matrix2::new(
                    common + r_gate + jw * l_gate,
                    common,
                    common,
                    common + r_drain + jw * l_drain,
                );
            let matched =
                (wired.inverse() + Matrix2::diagonal(jw * c_match, jw * c_drain)).inverse();
            ((matched + Matrix2::diagonal(jw * l_lead, zero)).inverse()
                + Matrix2::diagonal(jw * c_lead, zero))
            .y_to_s(Z0)
        };
        self.frequencies.iter().zip(&self.die).map(packaged).collect()
    }

    /// A few of the frequencies in this lowest share of its band.
    fn thinned(&self, share: f64) -> Self {
        let places =
            Vec::from_iter(spread((self.frequencies.len() as f64 * share).ceil() as usize, 16));
        Self {
            frequencies: places.iter().map(|at| self.frequencies[*at]).collect(),
            die: places.iter().map(|at| self.die[*at]).collect(),
            measured: places.iter().map(|at| self.measured[*at]).collect(),
            scales: self.scales,
        }
    }

    fn misses(&self, shares: &[f64]) -> Vec<Matrix2> {
        self.modelled(shares).into_iter().zip(&self.measured).map(|(a, b)| a - *b).collect()
    }
}

fn linearized(targets: &[Target], shares: &[f64]) -> Quadratic {
    Quadratic::differenced(shares, |shares| {
        DVector::from_vec(
            targets.iter().flat_map(|own| scaled_parts(&own.misses(shares), own.scales)).collect(),
        )
    })
}

fn circuit_of(die: &Biased, values: [f64; 9]) -> Circuit {
    let mut circuit = die.terminals();
    let [lead, out, matched, bond, gate, drain, foot, source] = [
        "gate",
        "drain",
        "match",
        "gate_wire",
        "die_gate",
        "die_drain",
        "drain_wire",
        "die_source",
    ]
    .map(|name| circuit.node(name));
    let ground = Node::GROUND;
    let places = [
        [lead, ground],
        [lead, matched],
        [matched, ground],
        [matched, bond],
        [bond, gate],
        [drain, foot],
        [foot, out],
        [out, ground],
        [source, ground],
    ];
    let element = |((_, unit), value)| match unit {
        "F" => Lumped::Capacitor(value),
        "H" => Lumped::Inductor(value),
        _ => Lumped::Resistor(value),
    };
    circuit.lumped =
        places.into_iter().zip(PACKAGE_ELEMENTS.into_iter().zip(values).map(element)).collect();
    circuit.fets.push(Fet::new("die", [gate, drain, source], die.model.clone()));
    circuit
}

/// Fits the [`PACKAGE_ELEMENTS`] that are not `fixed`. The tables `packaged` and `measured` are of the last bias.
pub fn package(
    die: &Model,
    measured: &[BiasPoint],
    fixed: [Option<f64>; 9],
) -> Result<Design, CircuitError> {
    let target = |bias: &BiasPoint, drain_ohms: f64| {
        let known = bias
            .frequencies
            .iter()
            .copied()
            .zip(bias.s.iter().copied())
            .filter(|(hertz, s)| *hertz > 0.0 && s.is_finite());
        let (frequencies, s): (Vec<_>, Vec<_>) = known.unzip();
        let mut inside = Biased::new(die.clone(), bias.vgs, bias.vds);
        inside.vds -= drain_ohms * inside.operating_point()?.id;
        let bare = inside.s_parameters(&frequencies)?;
        let die = bare.into_iter().map(|s| s.s_to_z(Z0)).collect();
        Ok(Target { frequencies, die, scales: sizes(&s), measured: s })
    };
    let targets_behind = |ohms: f64| {
        measured.iter().map(|bias| target(bias, ohms)).collect::<Result<Vec<_>, CircuitError>>()
    };
    let targets = targets_behind(0.0)?;
    let Some(bias) =
        measured.last().filter(|_| targets.iter().all(|own| own.frequencies.len() >= 5))
    else {
        return Err(CircuitError(
            "a package needs S-parameters at five or more frequencies".into(),
        ));
    };
    let bounds: [Bounds; 9] = std::array::from_fn(|k| {
        fixed[k].map_or(Bounds { lower: 0.0, upper: 1e3 }, |value| Bounds {
            lower: value / TYPICAL[k],
            upper: value / TYPICAL[k],
        })
    });
    // The band widens step by step, so that resonances are met from below.
    let stages = [0.3, 0.6, 1.0]
        .map(|share| Vec::from_iter(spread(targets.len(), 3).map(|at| targets[at].thinned(share))));
    let descent = |start: usize| {
        let scattered = |k: usize| {
            bounds[k].admit(
                30f64.powf(
                    (start as f64
                        * [2.0, 3.0, 5.0, 7.0, 11.0, 13.0, 17.0, 19.0, 23.0f64][k].sqrt())
                    .fract(),
                ) / 6.0,
            )
        };
        let found = stages.iter().fold(Vec::from_iter((0..9).map(scattered)), |shares, stage| {
            minimize(&shares, &bounds, 1e-3, |at| linearized(stage, at)).values
        });
        (linearized(&stages[2], &found).cost.min(f64::MAX), found)
    };
    let best = (1..=STARTS)
        .into_par_iter()
        .map(descent)
        .min_by(|a, b| a.0.total_cmp(&b.0))
        .map(|best| best.1)
        .unwrap_or_default();
    let (mut shares, mut targets) =
        (minimize(&best, &bounds, 1e-8, |at| linearized(&targets, at)).values, targets);
    for _ in 0..3 {
        // The drain's wires take some of the bias.
        targets = targets_behind(shares[DRAIN_WIRE] * TYPICAL[DRAIN_WIRE])?;
        // By its size, a small entry such as S12 would bring its noise in with too much weight.
        targets.iter_mut().for_each(|own| own.scales = sizes(&own.misses(&shares)));
        shares = minimize(&shares, &bounds, 1e-8, |at| linearized(&targets, at)).values;
    }
    let last = &targets[targets.len() - 1];

    let (mut design, end) = (Design::new("package"), linearized(&targets, &shares));
    let free = Vec::from_iter((0..9).filter(|k| fixed[*k].is_none() && shares[*k] > 0.0));
    let inverse = inverse_curvature(&end.curvature.select_rows(&free).select_columns(&free));
    let variance = end.cost
        / (8 * targets.iter().map(|own| own.frequencies.len()).sum::<usize>() - free.len()) as f64;
    let values: [f64; 9] = std::array::from_fn(|k| fixed[k].unwrap_or(shares[k] * TYPICAL[k]));
    for (k, (name, unit)) in PACKAGE_ELEMENTS.into_iter().enumerate() {
        let stderr = free
            .iter()
            .position(|own| *own == k)
            .map_or(f64::NAN, |at| (variance * inverse[(at, at)]).sqrt() * TYPICAL[k]);
        design.result.set_parameter(name, values[k], unit, stderr);
        design.result.warnings.extend(
            (stderr > 0.3 * values[k])
                .then(|| format!("the data hardly determines {name}: widen the band, or fix it")),
        );
    }
    let errors =
        Vec::from_iter(targets.iter().map(|own| s_error(&own.modelled(&shares), &own.measured)));
    design.result.set_metrics([
        ("s_error_median", median(errors.iter().copied())),
        ("s_error_max", largest(errors)),
    ]);
    if design.result.metrics["s_error_median"] > 0.05 {
        design.result.warnings.push("poor fit: check the die's scaling and the biases; the package may have elements that this ladder lacks".into());
    }
    design.add_two_port("packaged", &last.frequencies, &last.modelled(&shares))?;
    design.add_two_port("measured", &last.frequencies, &last.measured)?;
    if !crate::small_signal::shows_a_device(measured) {
        return Ok(design.discarded());
    }
    design.circuits.push((
        "packaged.toml".into(),
        circuit_of(&Biased::new(die.clone(), bias.vgs, bias.vds), values),
    ));
    Ok(design)
}
