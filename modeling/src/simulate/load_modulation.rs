//! How much efficiency is left as the load is pulled away from that of the most power (Nunes, §4.4.2).

use super::{PowerSweep, gate_voltage_for, report_convergence};
use crate::circuit::{Circuit, CircuitError};
use crate::extraction::{Extraction, TableBuilder};
use crate::large_signal::{Model, Part};
use crate::load_pull::{
    At, ClassB, DriveLevel, Goal, Search, at_ratio, is_stable, simulated_levels,
};
use rayon::prelude::*;
use rf::Complex;
use rf::units::format;
use std::f64::consts::TAU;

const MOST_LOADS: usize = 40;
const ANGLES: usize = 24;

/// What to simulate.
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub struct LoadModulation {
    /// The fundamental, in Hz.
    pub frequency: f64,
    /// The drain's supply.
    pub vds: f64,
    /// The quiescent drain currents.
    pub currents: Vec<f64>,
    /// The load-pull ratios, from 1.
    pub ratios: Vec<f64>,
    /// By how many dB the gain has fallen where loads are compared.
    pub compression: f64,
    /// The source's reflection at each harmonic from the first.
    pub source: Vec<Complex>,
    /// The load's, from the second.
    pub load_harmonics: Vec<Complex>,
}

impl LoadModulation {
    /// At 2 dB of compression and ratios up to 4, from 50 Ω, with the load's harmonics shorted.
    pub fn new(frequency: f64, vds: f64, currents: Vec<f64>) -> Self {
        let ratios = vec![1.0, 1.25, 1.5, 2.0, 2.5, 3.0, 4.0];
        Self {
            frequency,
            vds,
            currents,
            ratios,
            compression: 2.0,
            source: Vec::new(),
            load_harmonics: vec![-Complex::ONE],
        }
    }
}

struct Row {
    idq: f64,
    has_traps: bool,
    ratio: f64,
    load: Complex,
    level: DriveLevel,
    class_b: f64,
}

/// The table `load_modulation`: at each ratio, the stable load with the best efficiency. Without
/// traps, they stay as the quiescent bias has left them.
pub fn load_modulation(model: &Model, plan: &LoadModulation) -> Result<Extraction, CircuitError> {
    let is_sound = plan.ratios.iter().all(|ratio| (1.0..=100.0).contains(ratio))
        && (0.1..=10.0).contains(&plan.compression);
    if !is_sound || !(1..=1000).contains(&(plan.currents.len() * plan.ratios.len())) {
        return Err(CircuitError("this takes up to 1000 pairs of a current and a ratio from 1 to 100, at 0.1 to 10 dB of compression".into()));
    }
    let variants: &[bool] = if model.has(Part::Traps) { &[true, false] } else { &[false] };
    let cases: Vec<(f64, bool)> =
        plan.currents.iter().flat_map(|idq| variants.iter().map(|traps| (*idq, *traps))).collect();
    let curves: Vec<Vec<Row>> = cases
        .into_par_iter()
        .map(|(idq, has_traps)| curve(model, plan, idq, has_traps))
        .collect::<Result<_, _>>()?;
    let rows: Vec<Row> = curves.into_iter().flatten().collect();

    let mut table = TableBuilder::new(&rows);
    table.column("idq", "A", |row| row.idq);
    table.column("traps", "", |row| f64::from(row.has_traps));
    table.column("ratio", "", |row| row.ratio);
    table.column("gamma_re", "", |row| row.load.re);
    table.column("gamma_im", "", |row| row.load.im);
    table.column("pout_dbm", "dBm", |row| row.level.pout_dbm);
    table.column("efficiency", "", |row| row.level.efficiency);
    table.column("efficiency_class_b", "", |row| row.class_b);
    table.column("converged", "", |row| f64::from(!row.load.is_nan()));
    let mut result = Extraction::new("load-modulation");
    result.tables.insert("load_modulation".into(), table.table);
    let name = |row: &Row| format!("a ratio of {} at {}", row.ratio, format(row.idq, "A"));
    report_convergence(
        &mut result,
        rows.len(),
        &rows.iter().filter(|row| row.load.is_nan()).map(name).collect::<Vec<_>>(),
    );
    if !model.has(Part::Traps) {
        result.warnings.push("the model has no traps, so there is nothing to compare".into());
    }
    result.set_metrics([("frequency", plan.frequency), ("compression_db", plan.compression)]);
    Ok(result)
}

fn curve(
    model: &Model,
    plan: &LoadModulation,
    idq: f64,
    has_traps: bool,
) -> Result<Vec<Row>, CircuitError> {
    let unreached =
        || CircuitError(format!("the model does not reach {} at {} V", format(idq, "A"), plan.vds));
    let vgs = gate_voltage_for(model, idq, plan.vds).ok_or_else(unreached)?;
    let rest = model.operating_point(vgs, plan.vds).ok_or_else(unreached)?;
    let (estimate, start) =
        ClassB::of_model(model, vgs, plan.vds, plan.frequency).ok_or_else(unreached)?;
    let s = model.s_parameters(&rest, &[plan.frequency])[0];
    let own = if has_traps { model.clone() } else { model.with_still_traps(&rest.memory) };
    let mut circuit = Circuit::common_source(own, vgs, plan.vds);
    circuit.ports[0].reflections.clone_from(&plan.source);
    circuit.ports[1].reflections = [&[start], &plan.load_harmonics[..]].concat();
    // From far below any compression to a gain of 0 dB.
    let top = estimate.at(estimate.best_for_power().into()).0.round() as i32;
    let sweep = PowerSweep::new(plan.frequency, (top - 50..=top).map(f64::from).collect());
    sweep.check(&circuit)?;
    let is_allowed =
        |load: Complex| load.norm() < 0.97 && is_stable(s, circuit.ports[0].reflection(1), load);
    let compressed = |load: Complex| {
        let (levels, _) =
            simulated_levels(&circuit, &PowerSweep { loads: vec![load], ..sweep.clone() }).ok()?;
        At::Compression(plan.compression).of(&levels)
    };
    let (search, mut tried) = (Search { start, goal: Goal::Power }, Vec::new());
    while let Some(load) = search.next(&tried, is_allowed).filter(|_| tried.len() < MOST_LOADS) {
        tried.push((load, compressed(load).unwrap_or_default()));
    }
    let known = tried.iter().filter(|(_, level)| level.pout_dbm.is_finite());
    let strongest =
        known.max_by(|a, b| a.1.pout_dbm.total_cmp(&b.1.pout_dbm)).map(|(load, _)| *load);
    let row = |&ratio: &f64| {
        let best_of = |angles: &mut dyn Iterator<Item = f64>| {
            let loads = angles.filter_map(|angle| {
                Some((angle, at_ratio(strongest?, ratio, angle)))
                    .filter(|(_, load)| is_allowed(*load))
            });
            let levels = loads.filter_map(|(angle, load)| Some((angle, load, compressed(load)?)));
            levels
                .filter(|(.., level)| level.efficiency.is_finite())
                .max_by(|a, b| a.2.efficiency.total_cmp(&b.2.efficiency))
        };
        let step = TAU / ANGLES as f64;
        let coarse =
            best_of(&mut (0..if ratio == 1.0 { 1 } else { ANGLES }).map(|k| step * k as f64));
        let fine = coarse.and_then(|(angle, ..)| {
            best_of(&mut (-3..=3).map(|k| angle + step * f64::from(k) / 4.0))
        });
        let (load, level) = fine.map_or(
            (Complex::new(f64::NAN, f64::NAN), DriveLevel::default()),
            |(_, load, level)| (load, level),
        );
        Row {
            idq,
            has_traps,
            ratio,
            load,
            level,
            class_b: estimate.at((ratio * estimate.best_for_power()).into()).1,
        }
    };
    Ok(plan.ratios.iter().map(row).collect())
}
