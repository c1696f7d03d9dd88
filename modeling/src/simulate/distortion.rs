//! Which nonlinearity makes how much of AM/AM and AM/PM, by chapter 3 of Nunes' thesis.
//!
//! The solved waveforms give each element an admittance at the fundamental. A linear circuit
//! with one of them as it is under drive, and the rest as they are at low drive, shows its share.

use super::matching::Matched;
use super::{Design, PowerSweep, dbm, harmonic_of, warn_of_frequencies, warn_of_voltages, watts};
use crate::circuit::{Balance, Circuit, CircuitError, Reduced, SteadyState};
use crate::extraction::TableBuilder;
use crate::large_signal::{Linearized, Model, OperatingPoint};
use crate::small_signal::Z0;
use crate::statistics::largest;
use rf::{Complex, Matrix2};
use std::f64::consts::TAU;

const CLASSES: [&str; 4] = ["AB", "B", "C", "given"];
const CAUSES: [&str; 5] = ["current", "Cgs", "Cgd", "Cds", "input"];
const SAMPLES: usize = 64;
/// Class C has no gain at low drive, so a curve begins within this of its highest gain.
const FIRST_DB: f64 = 6.0;
const LAST_COMPRESSION: f64 = 3.0;

/// What to analyse.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct Distortion {
    /// The fundamental, in Hz.
    pub frequency: f64,
    /// The drain's supply.
    pub vds: f64,
    /// One bias, instead of the classes AB, B and C.
    pub vgs: Option<f64>,
    /// The highest harmonic to keep.
    pub harmonics: usize,
    /// The source's reflection at each harmonic, and the load's. By default a match, a real load line, and shorts.
    pub terminations: [Vec<Complex>; 2],
}

impl Distortion {
    /// With five harmonics.
    pub fn new(frequency: f64, vds: f64) -> Self {
        Self { frequency, vds, vgs: None, harmonics: 5, terminations: Default::default() }
    }
}

struct Level {
    class: usize,
    pavs_dbm: f64,
    /// The output wave over the root of the available power, by harmonic balance.
    gain: Complex,
    /// Each of the first four [`CAUSES`], as its part of the intrinsic Y.
    parts: [Matrix2; 4],
    /// Against the curve's first level: by harmonic balance, by the equations, and for each cause.
    changes: [Complex; 7],
    compression: f64,
}

fn admittances(
    model: &Model,
    omega: f64,
    state: &SteadyState,
    channel: &[[f64; 3]],
) -> [Matrix2; 4] {
    let (volts @ [vgs, vgd, vds], jw) = (&state.phasors(0), Complex::new(0.0, omega));
    let at = |sample: usize| {
        let instant = |spectrum: &Vec<Complex>| {
            spectrum
                .iter()
                .enumerate()
                .map(|(k, phasor)| {
                    (phasor * Complex::cis(TAU * (k * sample) as f64 / SAMPLES as f64)).re
                })
                .sum()
        };
        model.linearized(&OperatingPoint {
            inner: volts.each_ref().map(instant),
            ..OperatingPoint::default()
        })
    };
    let slopes = Vec::from_iter((0..SAMPLES).map(at));
    // The fundamental of C(t) dv/dt, from the harmonics of v up to `most`.
    let current = |pick: fn(&Linearized) -> f64, v: &[Complex], most: usize| {
        let c = |k: usize| harmonic_of(slopes.iter().map(pick), k);
        let mixed = |k: usize| {
            (c(k - 1).conj() * v[k] - if most > 2 { c(k + 1) * v[k].conj() } else { Complex::ZERO })
                * (k as f64 / 2.0)
        };
        jw * (c(0) * v[1] - c(2) * v[1].conj() / 2.0
            + (2..v.len().min(most + 1)).map(mixed).sum::<Complex>())
    };
    let igs = current(|own| own.cgs, vgs, 2) + current(|own| own.cgs_by_vds, vds, 2);
    let igd =
        current(|own| own.cgd, vgd, vgd.len()) + current(|own| own.cgd_by_vds, vds, vds.len());
    let (gate, drain, zero) = (vgs[1] + slopes[0].rgs * igs, vds[1], Complex::ZERO);
    [
        Matrix2::new(zero, zero, harmonic_of(channel.iter().map(|at| at[2]), 1) / gate, zero),
        Matrix2::diagonal(igs / gate, zero),
        // Miller's two halves.
        Matrix2::diagonal(igd / gate, -igd / drain),
        Matrix2::diagonal(zero, current(|own| own.cds, vds, 2) / drain),
    ]
}

/// From far below compression to 3 dB of it.
fn curve(
    circuit: &Circuit,
    plan: &Distortion,
    class: usize,
    first_dbm: f64,
    warnings: &mut Vec<String>,
) -> Result<Vec<Level>, CircuitError> {
    let (reduced, model) =
        (Reduced::new(circuit, plan.frequency, plan.harmonics)?, &circuit.fets[0].model);
    let [source, load] = [0, 1].map(|port| circuit.ports[port].reflection(1));
    let (mut balance, mut levels, mut highest, mut channel) =
        (Balance::new(&reduced, None), Vec::<Level>::new(), 0.0f64, Vec::new());
    for pavs_dbm in (0..120).map(|step| first_dbm + 0.5 * f64::from(step)) {
        let Some((state, balance)) =
            balance.as_mut().and_then(|own| Some((own.solve(watts(pavs_dbm))?, own)))
        else {
            warnings
                .push(format!("class {} does not converge from {pavs_dbm} dBm on", CLASSES[class]));
            break;
        };
        let gain =
            state.waves[0][1].1 * ((1.0 - load.norm_sqr()) / (2.0 * Z0 * watts(pavs_dbm))).sqrt();
        highest = highest.max(gain.norm());
        // What leaks through a closed channel may have a dip, which is no compression.
        let compression =
            if gain.norm() > 1.0 { 20.0 * (highest / gain.norm()).log10() } else { 0.0 };
        if compression > LAST_COMPRESSION {
            break;
        }
        channel = balance.waveforms(&state, 0, SAMPLES);
        levels.push(Level {
            class,
            pavs_dbm,
            gain,
            parts: admittances(model, TAU * plan.frequency, &state, &channel),
            changes: Default::default(),
            compression,
        });
    }
    warn_of_voltages(&format!("class {}", CLASSES[class]), model, &channel, warnings);
    levels.drain(
        ..levels
            .iter()
            .take_while(|level| 20.0 * (highest / level.gain.norm()).log10() > FIRST_DB)
            .count(),
    );
    let Some((first_gain, first)) = levels.first().map(|level| (level.gain, level.parts)) else {
        return Ok(levels);
    };
    let transmission = |parts: &[Matrix2; 4], driven: &[usize]| {
        let y = (0..4).fold(Matrix2::default(), |sum, k| {
            sum + if driven.contains(&k) { parts[k] } else { first[k] }
        });
        let s = model.extrinsic().embed(y, plan.frequency);
        s.m21 / ((1.0 - s.m11 * source) * (1.0 - s.m22 * load) - s.m12 * s.m21 * source * load)
    };
    for level in &mut levels {
        let [all, current, cgs, cgd, cds, input] =
            [&[0, 1, 2, 3][..], &[0], &[1], &[2], &[3], &[1, 2]]
                .map(|driven| transmission(&level.parts, driven) / transmission(&first, &[]));
        level.changes = [level.gain / first_gain, all, current, cgs, cgd, cds, input];
    }
    Ok(levels)
}

fn decibels(change: Complex) -> f64 {
    20.0 * change.norm().log10()
}

/// The tables `distortion`, with a row for each class and drive, and `causes`, with one for each class.
pub fn distortion(model: &Model, plan: &Distortion) -> Result<Design, CircuitError> {
    let (matched, mut design) =
        (Matched::new(model, plan.vds, plan.frequency)?, Design::new("distortion"));
    // Class B is where the tangent at a tenth of the current meets zero, and AB is half way there.
    let threshold = matched.biased.vgs - 0.1 * matched.most_current / matched.slopes.gm;
    let swing = matched.open_vgs - threshold;
    let biases = plan.vgs.map_or(
        vec![
            (0, (matched.biased.vgs + threshold) / 2.0),
            (1, threshold),
            (2, threshold - 0.15 * swing),
        ],
        |vgs| vec![(3, vgs)],
    );
    let usual = [matched.source(plan.harmonics), matched.load(matched.ohms.into(), plan.harmonics)];
    let mut curves = Vec::new();
    for &(class, vgs) in &biases {
        let mut circuit = Circuit::common_source(model.clone(), vgs, plan.vds);
        (0..2).for_each(|port| {
            circuit.ports[port].reflections.clone_from(if plan.terminations[port].is_empty() {
                &usual[port]
            } else {
                &plan.terminations[port]
            })
        });
        PowerSweep { harmonics: plan.harmonics, ..PowerSweep::new(plan.frequency, vec![0.0]) }
            .check(&circuit)?;
        let first_dbm = (matched.drive_for(swing, circuit.ports[0].reflection(1)) - 35.0).round();
        curves.push((vgs, curve(&circuit, plan, class, first_dbm, &mut design.result.warnings)?));
        design.circuits.push((format!("class-{}.toml", CLASSES[class].to_lowercase()), circuit));
    }
    warn_of_frequencies(&design.circuits[0].1, &[plan.frequency], &mut design.result.warnings);
    curves.retain(|(_, levels)| !levels.is_empty());
    if curves.is_empty() {
        return Err(CircuitError("no point has converged".into()));
    }
    let rows = Vec::from_iter(curves.iter().flat_map(|(_, levels)| levels));
    let mut table = TableBuilder::new(&rows);
    table.words("class", &CLASSES, |level| level.class);
    table.column("pavs_dbm", "dBm", |level| level.pavs_dbm);
    table.column("pout_dbm", "dBm", |level| dbm(level.gain.norm_sqr() * watts(level.pavs_dbm)));
    table.column("compression_db", "dB", |level| level.compression);
    for (k, name) in ["", "_equations", "_current", "_Cgs", "_Cgd", "_Cds"].into_iter().enumerate()
    {
        table.column(&format!("am_am{name}_db"), "dB", |level| decibels(level.changes[k]));
        table.column(&format!("am_pm{name}_deg"), "deg", |level| {
            level.changes[k].arg().to_degrees()
        });
    }
    design.result.tables.insert("distortion".into(), table.table);

    // Class AB loses a decibel long before it clips, so all classes are judged up to the best one's P1dB.
    let output = |level: &Level| level.gain.norm_sqr() * watts(level.pavs_dbm);
    let linear = curves
        .iter()
        .flat_map(|(_, levels)| levels.iter().take_while(|level| level.compression <= 1.0));
    let most_watts = largest(linear.map(output));
    let most = |levels: &[Level], figure: &dyn Fn(&[Complex; 7]) -> f64| {
        let figures = levels
            .iter()
            .take_while(|level| output(level) <= most_watts)
            .map(|level| figure(&level.changes));
        figures.max_by(|a, b| a.abs().total_cmp(&b.abs())).unwrap_or(f64::NAN)
    };
    let main = |levels: &[Level], part: fn(Complex) -> f64| {
        [0, 3, 4]
            .into_iter()
            .max_by(|a, b| {
                most(levels, &|all| part(all[2 + a]).abs())
                    .total_cmp(&most(levels, &|all| part(all[2 + b]).abs()))
            })
            .unwrap_or(0)
    };
    let mut table = TableBuilder::new(&curves);
    table.words("class", &CLASSES, |(_, levels)| levels[0].class);
    table.column("vgs", "V", |(vgs, _)| *vgs);
    table.words("am_am_cause", &CAUSES, |(_, levels)| main(levels, decibels));
    table.words("am_pm_cause", &CAUSES, |(_, levels)| main(levels, Complex::arg));
    for (k, name) in [(0, ""), (2, "_current"), (6, "_input"), (5, "_Cds")] {
        table.column(&format!("am_pm{name}_deg"), "deg", |(_, levels)| {
            most(levels, &|all| all[k].arg().to_degrees())
        });
    }
    table.column("equations_error_db", "dB", |(_, levels)| {
        most(levels, &|all| decibels(all[1] / all[0]).abs())
    });
    table.column("equations_error_deg", "deg", |(_, levels)| {
        most(levels, &|all| (all[1] / all[0]).arg().to_degrees().abs())
    });
    design.result.tables.insert("causes".into(), table.table);
    design.result.set_metrics([("frequency", plan.frequency)]);
    design.result.set_parameter("Ropt", matched.ohms, "ohm", f64::NAN);
    Ok(design)
}
