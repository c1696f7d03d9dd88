//! The same amplifier from circuit models: their load-pulls make the tables, and harmonic balance checks the result.

use super::{Doherty, LoadPullTable, Sample, from_tables};
use crate::circuit::{
    AtDc, Balance, Circuit, CircuitError, Feed, Fet, NPort, Node, Port, Reduced, Supply,
};
use crate::large_signal::Model;
use crate::layout::networks::{Matrix, divided, enclosed, matrix_of, network_of};
use crate::layout::{Biased, Named};
use crate::load_pull::{disc, impedance_of};
use crate::simulate::matching::Matched;
use crate::simulate::{Design, PowerSweep, power_sweep, watts};
use crate::small_signal::Z0;
use crate::statistics::largest;
use rayon::prelude::*;
use rf::{Complex, Matrix2};

const LOADS: usize = 300;
const REACH: f64 = 0.88;
/// A sweep that nobody has set ends where a decibel of drive adds less than this.
const SATURATED_SLOPE: f64 = 0.2;

/// The carrier and the peaking device.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct Devices {
    /// Their models.
    pub models: [Model; 2],
    /// The drains' supply.
    pub vds: f64,
    /// By default, class AB, and a class C that turns on at half the drive.
    pub vgs: [Option<f64>; 2],
    /// The sources' reflection at each harmonic. By default each input is matched.
    pub source: Vec<Complex>,
    /// The highest harmonic to keep.
    pub harmonics: usize,
}

impl Devices {
    /// With five harmonics.
    pub fn new(models: [Model; 2], vds: f64) -> Self {
        Self { models, vds, vgs: [None; 2], source: Vec::new(), harmonics: 5 }
    }
}

/// A quarter wave between the two current sources, another to the load, and shorts at the harmonics.
fn ideal_combiner(
    matched: &[Matched; 2],
    frequency: f64,
    harmonics: usize,
) -> Result<Named, CircuitError> {
    let together = (matched[0].ohms.recip() + matched[1].ohms.recip()).recip();
    let (mut y, identity) = (Matrix::zeros(3, 3), Matrix::identity(3, 3));
    for (port, ohms) in [matched[0].ohms, (together * Z0).sqrt()].into_iter().enumerate() {
        (y[(port, port + 1)], y[(port + 1, port)]) =
            (Complex::I * Z0 / ohms, Complex::I * Z0 / ohms);
    }
    let outer =
        [matched[0].compensation(), matched[1].compensation(), Matrix2::THRU].map(matrix_of);
    let shorts = |k: usize| {
        Matrix::from_diagonal(&vec![matched[0].short(k), matched[1].short(k), -Complex::ONE].into())
    };
    let all = Vec::from_iter(
        [enclosed(&outer.each_ref(), &divided(&identity + &y, &(&identity - &y)))]
            .into_iter()
            .chain((2..=harmonics).map(shorts)),
    );
    Ok(Named {
        name: "the ideal combiner".into(),
        network: network_of(&Vec::from_iter((1..=harmonics).map(|k| k as f64 * frequency)), &all)?,
    })
}

/// Over a disc of passive loads round class B's.
fn load_pull(
    name: &str,
    stage: &Circuit,
    matched: &Matched,
    sweep: &PowerSweep,
) -> Result<LoadPullTable, CircuitError> {
    sweep.check(stage)?;
    let reduced = Reduced::new(stage, sweep.frequency, sweep.harmonics)?;
    let swept = |place: &Complex| {
        let load = matched.load(impedance_of(*place) * (1.4 * matched.ohms / Z0), 1)[0];
        let mut balance = Balance::new(&reduced, Some(load))?;
        let sample = |&pavs_dbm: &f64| {
            balance.solve(watts(pavs_dbm)).map(|state| Sample {
                pavs_dbm,
                wave: state.waves[0][1].1,
                supplied: state.supply_currents[1] * stage.supplies[1].volts,
            })
        };
        Some((load, sweep.powers.iter().map_while(sample).collect()))
    };
    Ok(LoadPullTable {
        name: format!("the {name}'s simulated load-pull"),
        loads: disc(Complex::ZERO, REACH, LOADS).par_iter().filter_map(swept).collect(),
    })
}

fn amplifier(
    stages: &[Circuit; 2],
    combiner: &Named,
    split: Complex,
) -> Result<Circuit, CircuitError> {
    let (mut circuit, mut nodes) = (Circuit::default(), Vec::new());
    let output = circuit.node("output");
    circuit.ports.push(Port::new("load", [output, Node::GROUND]));
    for (name, stage, drive) in [
        ("carrier", &stages[0], Complex::ONE),
        ("peaking", &stages[1], split),
        ("peaking2", &stages[1], split),
    ]
    .into_iter()
    .take(combiner.network.ports() - 1)
    {
        let [gate, drain] =
            ["gate", "drain"].map(|terminal| circuit.node(&format!("{name}_{terminal}")));
        circuit.fets.push(Fet::new(name, [gate, drain, Node::GROUND], stage.fets[0].model.clone()));
        // An open port is an ideal bias tee.
        for (k, node, reflections, drive) in [
            (0, gate, stage.ports[0].reflections.clone(), drive),
            (1, drain, vec![Complex::ONE], Complex::ZERO),
        ] {
            let label = format!("{name}_{}", stage.supplies[k].name);
            circuit.supplies.push(Supply::new(
                &label,
                stage.supplies[k].volts,
                Feed::Port(circuit.ports.len()),
            ));
            circuit.ports.push(Port {
                reflections,
                drive,
                ..Port::new(&label, [node, Node::GROUND])
            });
        }
        nodes.push(drain);
    }
    nodes.insert(2, output);
    circuit.networks.push(NPort::new(&combiner.name, nodes, &combiner.network, Some(AtDc::Open))?);
    Ok(circuit)
}

/// As [`from_tables`], with columns `…_balance` by harmonic balance. What the plan leaves open is designed.
pub fn from_models(plan: &Doherty, devices: &Devices) -> Result<Design, CircuitError> {
    let (Devices { models, vds, harmonics, .. }, mut plan) = (devices, plan.clone());
    let matched = [
        Matched::new(&models[0], *vds, plan.frequency)?,
        Matched::new(&models[1], *vds, plan.frequency)?,
    ];
    let sweep = |powers: Vec<f64>| PowerSweep {
        harmonics: *harmonics,
        ..PowerSweep::new(plan.frequency, powers)
    };
    sweep(vec![0.0]).check(&Circuit::common_source(models[0].clone(), 0.0, *vds))?;
    plan.combiner = Some(
        plan.combiner
            .take()
            .map_or_else(|| ideal_combiner(&matched, plan.frequency, *harmonics), Ok)?,
    );
    let combiner = plan.checked_combiner()?.clone();
    let at_harmonics =
        combiner.at(&Vec::from_iter((1..=*harmonics).map(|k| k as f64 * plan.frequency)))?;
    let swings = matched.each_ref().map(|own| own.open_vgs - own.biased.vgs);
    let stages = [0, 1].map(|k| {
        let mut stage = Circuit::common_source(
            models[k].clone(),
            devices.vgs[k].unwrap_or(matched[k].biased.vgs - k as f64 * 0.6 * swings[k]),
            *vds,
        );
        stage.ports[0].reflections = if devices.source.is_empty() {
            matched[k].source(*harmonics)
        } else {
            devices.source.clone()
        };
        stage.ports[1].reflections = at_harmonics.iter().map(|s| s[(k, k)]).collect();
        stage
    });
    let circuit = amplifier(&stages, &combiner, plan.split)?;
    let shares = plan.shares(combiner.network.ports() - 2);
    if plan.powers.is_empty() {
        let full =
            (matched[0].drive_for(swings[0], stages[0].ports[0].reflection(1)) - shares[0]).round();
        plan.powers = (-26..=12).map(|step| full + f64::from(step)).collect();
        let outputs =
            power_sweep(&circuit, &sweep(plan.powers.clone()))?.tables["sweep"]["pout_dbm"]
                .values
                .clone();
        let rising =
            outputs[26..].windows(2).take_while(|pair| pair[1] - pair[0] > SATURATED_SLOPE).count();
        plan.powers.truncate(27 + rising);
    }
    let off = Biased::new(models[1].clone(), stages[1].supplies[0].volts, *vds);
    let output = off.model.s_parameters(&off.operating_point()?, &[plan.frequency])[0]
        .flipped()
        .input_reflection(stages[1].ports[0].reflection(1));
    plan.off_admittance.get_or_insert(impedance_of(output).inv());
    let [carrier, peaking] = [(0, "carrier"), (1, "peaking device")].map(|(k, name)| {
        load_pull(
            name,
            &stages[k],
            &matched[k],
            &sweep(plan.powers.iter().map(|dbm| dbm + shares[k]).collect()),
        )
    });
    let mut design = from_tables(&plan, &carrier?, &peaking?)?;

    let balanced = power_sweep(&circuit, &sweep(plan.powers.clone()))?;
    let table = &mut design.result.tables["doherty"];
    let first = table["gain_db"].values.iter().position(|gain| gain.is_finite()).unwrap_or(0);
    for name in ["pout_dbm", "gain_db", "am_am_db", "am_pm_deg", "efficiency"] {
        let mut column = balanced.tables["sweep"][name].clone();
        let start = if name.starts_with("am_") { column.values[first] } else { 0.0 };
        column.values.iter_mut().for_each(|value| *value -= start);
        table.insert(format!("{name}_balance"), column);
    }
    for (suffix, (name, unit)) in ["", "_without_off"]
        .into_iter()
        .flat_map(|suffix| [("gain_db", "db"), ("am_pm_deg", "deg")].map(|figure| (suffix, figure)))
    {
        let pairs = table[&format!("{name}{suffix}")]
            .values
            .iter()
            .zip(&table[&format!("{name}_balance")].values);
        design.result.metrics.insert(
            format!("table_error{suffix}_{unit}"),
            largest(pairs.map(|(own, wanted)| (own - wanted).abs())),
        );
    }
    design.adopt("", balanced, &["waveforms"]);
    ["carrier_vgs", "peaking_vgs"].into_iter().zip(&stages).for_each(|(name, stage)| {
        design.result.set_parameter(name, stage.supplies[0].volts, "V", f64::NAN)
    });
    design.circuits = ["doherty.toml", "carrier.toml", "peaking.toml"]
        .map(String::from)
        .into_iter()
        .zip([circuit].into_iter().chain(stages))
        .collect();
    Ok(design)
}
