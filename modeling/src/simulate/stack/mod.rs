//! FETs in series, for more voltage and so more power, after Choupan and others.

mod stability;

use super::matching::{Matched, source_for};
use super::{Design, PowerSweep, dbm, power_sweep, s_parameters, watts};
use crate::circuit::{
    Balance, Circuit, CircuitError, Feed, Fet, Lumped, Node, Port, Reduced, Supply, reflection_of,
};
use crate::large_signal::Model;
use crate::layout::Biased;
use crate::simplex::maximize;
use crate::small_signal::Z0;
use rayon::prelude::*;
use rf::{Complex, Matrix2};
use stability::Damping;
use std::f64::consts::TAU;

/// The divider takes this share of the quiescent current.
const DIVIDER_SHARE: f64 = 0.02;
const MOST_DEVICES: usize = 8;
/// How far a gate's capacitor may go from its estimate. Beyond that, the stack turns into a cascode.
const CAPACITOR_REACH: f64 = 8.0;
const UPPER_GATE_OHMS: [f64; 4] = [0.0, 3.0, 8.0, 20.0];
/// A stack that is so many dB short of its devices' sum gets a warning.
const SHORTFALL: f64 = 1.5;

/// What to design.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct Stack {
    /// Each device, at its own voltages.
    pub device: Biased,
    /// The model of the upper devices, if their layout is another.
    pub upper: Option<Model>,
    /// In Hz.
    pub frequency: f64,
    /// How many are stacked.
    pub devices: usize,
    /// The gain's fall in dB at which the power counts as saturated.
    pub compression: f64,
    /// The highest harmonic to keep.
    pub harmonics: usize,
}

/// What is chosen, for a stack of one more device than it has capacitors.
#[derive(Clone, Default)]
struct Values {
    capacitors: Vec<f64>,
    load: Complex,
    damping: Damping,
}

struct Designer<'a> {
    plan: &'a Stack,
    matched: Matched,
    quiescent: f64,
    first_dbm: f64,
}

impl Stack {
    /// Two devices, at 3 dB of compression, with five harmonics.
    pub fn new(device: Biased, frequency: f64) -> Self {
        Self { device, upper: None, frequency, devices: 2, compression: 3.0, harmonics: 5 }
    }
}

impl Designer<'_> {
    /// From ground up.
    fn divider(&self, devices: usize) -> Vec<f64> {
        let Biased { vgs, vds, .. } = self.plan.device;
        let taps = Vec::from_iter(
            (0..=devices)
                .map(|k| k as f64 * vds + if k.is_multiple_of(devices) { 0.0 } else { vgs }),
        );
        taps.windows(2).map(|pair| (pair[1] - pair[0]) / (DIVIDER_SHARE * self.quiescent)).collect()
    }

    fn circuit(&self, values: &Values) -> Circuit {
        let (mut circuit, Biased { model, vgs, vds, .. }, devices) =
            (Circuit::default(), &self.plan.device, values.capacitors.len() + 1);
        let (input, gate) = (circuit.node("input"), circuit.node("gate1"));
        let drains = Vec::from_iter((1..=devices).map(|k| circuit.node(&format!("drain{k}"))));
        let (output, mut taps) = (drains[devices - 1], vec![Node::GROUND]);
        circuit.fets.push(Fet::new("q1", [gate, drains[0], Node::GROUND], model.clone()));
        for (k, farads) in (2..).zip(&values.capacitors) {
            let [gate, tap] = ["gate", "tap"].map(|name| circuit.node(&format!("{name}{k}")));
            circuit.fets.push(Fet::new(
                &format!("q{k}"),
                [gate, drains[k - 1], drains[k - 2]],
                self.plan.upper.as_ref().unwrap_or(model).clone(),
            ));
            circuit.lumped.extend([
                ([gate, tap], Lumped::Resistor(values.damping.upper_gate)),
                ([tap, Node::GROUND], Lumped::Capacitor(*farads)),
            ]);
            taps.push(tap);
        }
        taps.push(output);
        let divider = taps.windows(2).zip(self.divider(devices)).filter(|_| devices > 1);
        circuit
            .lumped
            .extend(divider.map(|(ends, ohms)| ([ends[0], ends[1]], Lumped::Resistor(ohms))));
        values.damping.add_to(&mut circuit, [input, gate, output], self.plan.frequency);
        circuit.ports = vec![
            Port { drive: Complex::ONE, ..Port::new("source", [input, Node::GROUND]) },
            Port::new("load", [output, Node::GROUND]),
        ];
        circuit.ports[1].reflections = vec![values.load, -Complex::ONE];
        circuit.supplies = vec![
            Supply::new("vgs", *vgs, Feed::Port(0)),
            Supply::new("vds", vds * devices as f64, Feed::Port(1)),
        ];
        circuit
    }

    fn scattering(
        &self,
        values: &Values,
        frequencies: &[f64],
    ) -> Result<Vec<Matrix2>, CircuitError> {
        let network =
            s_parameters(&self.circuit(values), &[], frequencies)?.biases.remove(0).network;
        network
            .and_then(|own| own.two_port(Z0).ok())
            .ok_or_else(|| CircuitError("the stack has no DC solution".into()))
    }

    fn driven(&self, values: &Values) -> Result<Circuit, CircuitError> {
        let mut circuit = self.circuit(values);
        circuit.ports[0].reflections = vec![
            source_for(
                self.scattering(values, &[self.plan.frequency])?[0].input_reflection(values.load),
            ),
            -Complex::ONE,
        ];
        Ok(circuit)
    }

    /// The drive and the output in dBm, and the PAE, at the plan's compression.
    fn saturation(&self, values: &Values) -> Option<[f64; 3]> {
        let circuit = self.driven(values).ok().filter(|_| values.load.norm() < 0.98)?;
        let reduced = Reduced::new(&circuit, self.plan.frequency, self.plan.harmonics).ok()?;
        let (mut balance, mut highest, mut last) =
            (Balance::new(&reduced, None)?, f64::MIN, [0.0; 3]);
        for drive in (0..70).map(|step| self.first_dbm + f64::from(step)) {
            let state = balance.solve(watts(drive))?;
            let [input, output] = [0, 1].map(|port| {
                (state.waves[0][port].0.norm_sqr() - state.waves[0][port].1.norm_sqr()) / (2.0 * Z0)
            });
            let here = [
                drive,
                dbm(-output),
                -(output + input) / (state.supply_currents[1] * circuit.supplies[1].volts),
            ];
            let (gain, wanted) = (here[1] - drive, highest - self.plan.compression);
            if gain <= wanted {
                let share = (last[1] - last[0] - wanted) / (last[1] - last[0] - gain);
                return Some([0, 1, 2].map(|k| last[k] + share * (here[k] - last[k])));
            }
            (highest, last) = (highest.max(gain), here);
        }
        None
    }

    /// The load, and the first `count` capacitors.
    fn optimized(&self, from: &Values, count: usize) -> Values {
        let at =
            |place: &[f64]| {
                let mut values =
                    Values { load: from.load + Complex::new(place[0], place[1]), ..from.clone() };
                values.capacitors.iter_mut().zip(&place[2..]).for_each(|(farads, step)| {
                    *farads *= CAPACITOR_REACH.powf((1.5 * step).tanh())
                });
                values
            };
        at(&maximize(&vec![0.0; 2 + count], 0.1, 80 + 80 * count, |place| {
            self.saturation(&at(place)).map_or(f64::NAN, |found| found[1])
        }))
    }

    fn first_capacitors(&self, devices: usize) -> Vec<f64> {
        let (slopes, ohms) = (&self.matched.slopes, self.matched.ohms);
        (1..devices)
            .map(|below| slopes.cgs / (below as f64 * slopes.gm * ohms - 1.0).max(0.2))
            .collect()
    }

    /// Damping changes the best load, which in turn does not change the stability.
    fn design(&self, devices: usize, band: &[f64]) -> Result<(Values, [f64; 3]), CircuitError> {
        let line =
            crate::load_pull::impedance_of(self.matched.load(self.matched.ohms.into(), 1)[0]);
        let candidate = |&ohms: &f64| {
            let first = Values {
                capacitors: self.first_capacitors(devices),
                load: reflection_of(line * devices as f64),
                damping: Damping::at_upper_gates(ohms),
            };
            let (mut values, frequency) =
                (self.optimized(&first, devices - 1), self.plan.frequency);
            let (all, at_work) = (
                self.scattering(&values, band).ok()?,
                self.scattering(&values, &[frequency]).ok()?[0],
            );
            values.damping = values.damping.completed(band, &all, frequency, at_work);
            let is_stable =
                stability::least_mu(self.scattering(&values, band).ok()?.into_iter()) > 1.0;
            let values = self.optimized(&values, 0);
            let found = self.saturation(&values)?;
            Some((is_stable && found[2] > 0.0, found, values))
        };
        let candidates = UPPER_GATE_OHMS[..if devices > 1 { UPPER_GATE_OHMS.len() } else { 1 }]
            .par_iter()
            .filter_map(candidate);
        let failure = || {
            CircuitError(format!(
                "{devices} device(s) do not reach {} dB of compression, or do not converge",
                self.plan.compression
            ))
        };
        candidates
            .max_by(|a, b| a.0.cmp(&b.0).then(a.1[1].total_cmp(&b.1[1])))
            .map(|(_, found, values)| (values, found))
            .ok_or_else(failure)
    }
}

/// The tables `stability`, `sweep` and `waveforms`, and `single_sweep` of one device that was designed alike.
pub fn stack(plan: &Stack) -> Result<Design, CircuitError> {
    let Stack { device, frequency, devices, .. } = plan;
    let (matched, at) =
        (Matched::new(&device.model, device.vds, *frequency)?, device.operating_point()?);
    if !(2..=MOST_DEVICES).contains(devices)
        || device.vgs.abs() >= device.vds
        || at.id < 1e-3 * matched.most_current
    {
        return Err(CircuitError(format!(
            "a stack takes 2 to {MOST_DEVICES} devices, with a quiescent current, and a vgs smaller than vds, which its divider can give"
        )));
    }
    let (slopes, mut design) = (device.model.linearized(&at), Design::new("stack"));
    let transit = slopes.gm / (TAU * (slopes.cgs + slopes.cgd));
    let (most, first_dbm) = (
        (frequency / transit).ln_1p().recip().floor(),
        (matched.drive_for(matched.open_vgs - device.vgs, matched.source(1)[0]) - 25.0).round(),
    );
    if *devices as f64 > most {
        return Err(CircuitError(format!(
            "at this frequency, more than {most} device(s) add no power"
        )));
    }
    let designer = Designer { plan, matched, quiescent: at.id, first_dbm };
    PowerSweep { harmonics: plan.harmonics, ..PowerSweep::new(*frequency, vec![first_dbm]) }
        .check(&designer.circuit(&Values::default()))?;
    let band = stability::band(*frequency, transit);
    let (single, whole) =
        rayon::join(|| designer.design(1, &band), || designer.design(*devices, &band));
    let (single, whole) = (single?, whole?);
    for (prefix, (values, [drive, output, pae]), file) in
        [("", &whole, "stack.toml"), ("single_", &single, "single.toml")]
    {
        let (circuit, powers) = (
            designer.driven(values)?,
            (0..=(drive - first_dbm).ceil() as u32).map(|step| first_dbm + f64::from(step)),
        );
        let swept = power_sweep(
            &circuit,
            &PowerSweep {
                harmonics: plan.harmonics,
                ..PowerSweep::new(*frequency, powers.collect())
            },
        )?;
        for (name, value) in [
            ("psat_dbm", *output),
            ("gain_db", swept.tables["loads"]["small_signal_gain_db"].values[0]),
            ("pae", *pae),
        ] {
            design.result.metrics.insert(format!("{prefix}{name}"), value);
        }
        design.adopt(
            prefix,
            swept,
            if prefix.is_empty() { &["sweep", "waveforms"] } else { &["sweep"] },
        );
        design.circuits.push((file.into(), circuit));
    }
    let (values, result) = (&whole.0, &mut design.result);
    result.set_metrics([
        ("power_gained_db", whole.1[1] - single.1[1]),
        ("devices", *devices as f64),
        ("most_devices", most),
        ("transit_frequency", transit),
        ("frequency", *frequency),
    ]);
    let shortfall = 10.0 * (*devices as f64).log10() - result.metrics["power_gained_db"];
    result.warnings.extend((shortfall > SHORTFALL).then(|| format!("the stack is {shortfall:.1} dB short of {devices} devices' sum: it needs matching between them, or a stabilizing network with less loss, which is not designed here")));
    let load = crate::load_pull::impedance_of(values.load);
    let mut set = |name: &str, value: f64, unit| result.set_parameter(name, value, unit, f64::NAN);
    [
        ("vgs", device.vgs, "V"),
        ("supply", device.vds * *devices as f64, "V"),
        ("R_load", load.re, "ohm"),
        ("X_load", load.im, "ohm"),
    ]
    .into_iter()
    .for_each(|(name, value, unit)| set(name, value, unit));
    for (k, (farads, first)) in
        (2..).zip(values.capacitors.iter().zip(designer.first_capacitors(*devices)))
    {
        set(&format!("Cg{k}"), *farads, "F");
        set(&format!("Cg{k}_estimate"), first, "F");
    }
    (1..)
        .zip(designer.divider(*devices))
        .for_each(|(k, ohms)| set(&format!("R_divider{k}"), ohms, "ohm"));
    let bare =
        designer.scattering(&Values { damping: Damping::default(), ..values.clone() }, &band)?;
    values.damping.report(&band, &bare, &designer.scattering(values, &band)?, *frequency, result);
    Ok(design)
}
