//! What a circuit does, in the shape of an extraction's result.
//!
//! Every table has a column `converged`. Where it is 0, all that was to be computed is NaN.

mod dc;
mod distortion;
pub mod doherty;
pub(crate) mod envelope;
mod load_modulation;
mod matching;
mod one_tone;
mod power_sweep;
mod s_parameters;
mod stack;
mod transient;

use crate::circuit::{Circuit, CircuitError, Snapshot};
use crate::extraction::{Extraction, TableBuilder};
use crate::large_signal::{Model, Part};
use crate::statistics::{extent, largest};
use crate::wording::list;
pub use dc::{Sweep, dc, gate_voltage_for};
pub use distortion::{Distortion, distortion};
pub use envelope::{TwoTones, envelope};
pub use load_modulation::{LoadModulation, load_modulation};
pub use one_tone::{OneTone, one_tone};
pub use power_sweep::{PowerSweep, power_sweep};
use rf::units::format;
pub use s_parameters::{BiasedNetwork, Scattering, s_parameters, table_s_parameters};
pub use stack::{Stack, stack};
pub use transient::{Timing, transient};

/// A result, with the circuits and the networks that it is of, each under the name of a file.
#[derive(Debug, Clone, Default)]
#[non_exhaustive]
pub struct Design {
    /// The figures.
    pub result: Extraction,
    /// What can be simulated further.
    pub circuits: Vec<(String, Circuit)>,
    /// S-parameters.
    pub networks: Vec<(String, rf::Network)>,
}

impl Design {
    pub(crate) fn new(method: &str) -> Self {
        Self { result: Extraction::new(method), ..Self::default() }
    }

    /// Sweeps a circuit, and takes its tables and its highest output, with `prefix` before their names.
    pub(crate) fn add_sweep(
        &mut self,
        prefix: &str,
        circuit: &Circuit,
        sweep: &PowerSweep,
    ) -> Result<(), CircuitError> {
        let swept = power_sweep(circuit, sweep)?;
        let most = largest(swept.tables["sweep"]["pout_dbm"].values.iter().copied());
        self.result.set_metrics([(&format!("{prefix}pout_max_dbm")[..], most)]);
        self.adopt(prefix, swept, &["sweep", "loads"]);
        Ok(())
    }

    /// Takes some tables of another result, with `prefix` before their names, and its warnings.
    pub(crate) fn adopt(&mut self, prefix: &str, mut other: Extraction, tables: &[&str]) {
        self.result.tables.extend(tables.iter().filter_map(|name| {
            Some((format!("{prefix}{name}"), other.tables.shift_remove(*name)?))
        }));
        let owner = prefix.strip_suffix('_').map(|owner| format!("{owner}: ")).unwrap_or_default();
        self.result
            .warnings
            .extend(other.warnings.iter().map(|warning| format!("{owner}{warning}")));
    }
}

/// Of evenly spaced samples of one period: the mean, or a harmonic's peak phasor.
pub(crate) fn harmonic_of(
    samples: impl ExactSizeIterator<Item = f64>,
    harmonic: usize,
) -> rf::Complex {
    let count = samples.len() as f64;
    let sum: rf::Complex = samples
        .enumerate()
        .map(|(k, value)| {
            rf::Complex::cis(-std::f64::consts::TAU * (harmonic * k) as f64 / count) * value
        })
        .sum();
    sum * if harmonic == 0 { 1.0 } else { 2.0 } / count
}

/// No result has more rows than this.
pub const MOST_ROWS: usize = 1_000_000;

fn check_rows(counts: impl IntoIterator<Item = usize>) -> Result<(), CircuitError> {
    match counts.into_iter().fold(1, usize::saturating_mul) {
        0 => Err(CircuitError("there is no point to simulate".into())),
        1..=MOST_ROWS => Ok(()),
        rows => Err(CircuitError(format!(
            "these sweeps make {rows} points, and {MOST_ROWS} is the most"
        ))),
    }
}

/// In watts.
pub fn watts(dbm: f64) -> f64 {
    1e-3 * 10f64.powf(dbm / 10.0)
}

/// NaN for a power that is not above zero.
pub fn dbm(watts: f64) -> f64 {
    if watts > 0.0 { 10.0 * watts.log10() + 30.0 } else { f64::NAN }
}

/// `failed` names each point that has not converged.
fn report_convergence(result: &mut Extraction, points: usize, failed: &[String]) {
    result.set_metrics([("points", points as f64), ("unconverged", failed.len() as f64)]);
    if !failed.is_empty() {
        let count = failed.len();
        result.warnings.insert(
            0,
            format!(
                "{count} of {points} points did not converge, and have no values: {}",
                list(failed)
            ),
        );
    }
}

/// The supplies' currents, the nodes' voltages, each FET's inside, and `converged`.
fn add_snapshots<Row>(
    table: &mut TableBuilder<Row>,
    circuit: &Circuit,
    snapshot: fn(&Row) -> &Option<Snapshot>,
) {
    let mut add = |name: &str, unit, pick: &dyn Fn(&Snapshot) -> f64| {
        table.column(name, unit, |row| snapshot(row).as_ref().map_or(f64::NAN, pick));
    };
    for (k, supply) in circuit.supplies.iter().enumerate() {
        add(&supply.columns()[1], "A", &|at| at.supply_currents[k]);
    }
    for (k, name) in circuit.node_names().iter().enumerate() {
        add(&format!("node_{name}"), "V", &|at| at.nodes[k]);
    }
    for (k, fet) in circuit.fets.iter().enumerate() {
        for (place, (name, unit)) in CHANNEL.into_iter().enumerate() {
            add(&format!("{}_{name}", fet.name), unit, &|at| at.channels[k][place]);
        }
    }
    table.column("converged", "", |row| f64::from(snapshot(row).is_some()));
}

/// What results hold of each FET's inside.
const CHANNEL: [(&str, &str); 3] = [("vgs", "V"), ("vds", "V"), ("ids", "A")];

/// Says where a FET, whose intrinsic (vgs, vds, ids) were `seen`, has left its model's data.
fn warn_of_voltages(name: &str, model: &Model, seen: &[[f64; 3]], warnings: &mut Vec<String>) {
    let outer = model.extrinsic();
    let at_terminals =
        |[vgs, vds, ids]: &[f64; 3]| [vgs + ids * outer.rs, vds + ids * (outer.rs + outer.rd)];
    let beyond = [("vgs", model.coverage.vgs), ("vds", model.coverage.vds)].into_iter().enumerate();
    let excursions: Vec<String> = beyond
        .filter_map(|(k, (voltage, covered))| {
            let reached = extent(seen.iter().map(|inside| at_terminals(inside)[k]))?;
            excursion(voltage, "V", reached, covered?)
        })
        .collect();
    if !excursions.is_empty() {
        warnings.push(format!("the model of `{name}` is extrapolated: {}", excursions.join("; ")));
    }
}

/// Describes a range that leaves `covered` by more than a twentieth, or a band by a decade downward.
fn excursion(name: &str, unit: &str, reached: (f64, f64), covered: (f64, f64)) -> Option<String> {
    let margin = 0.05 * (covered.1 - covered.0) + 1e-3;
    let least = if unit == "Hz" { covered.0 / 10.0 } else { covered.0 - margin };
    let range = |(least, most)| match (format(least, unit), format(most, unit)) {
        (least, most) if least == most => least,
        (least, most) => format!("{least} to {most}"),
    };
    (reached.0 < least || reached.1 > covered.1 + margin)
        .then(|| format!("{name} is {}, and its data has {}", range(reached), range(covered)))
}

/// Says which FETs cannot be trusted at these frequencies.
fn warn_of_frequencies(circuit: &Circuit, frequencies: &[f64], warnings: &mut Vec<String>) {
    for fet in &circuit.fets {
        let (name, band) = (&fet.name, extent(frequencies.iter().copied()));
        if !fet.model.has(Part::Charges) {
            warnings.push(format!(
                "the model of `{name}` has no capacitances, so it holds at low frequencies only"
            ));
        } else if let Some(text) = band
            .zip(fet.model.coverage.frequency)
            .and_then(|(band, covered)| excursion("the frequency", "Hz", band, covered))
        {
            warnings.push(format!("the model of `{name}` is extrapolated: {text}"));
        }
    }
}

fn warn_of_networks(circuit: &Circuit, frequencies: &[f64], warnings: &mut Vec<String>) {
    warnings.extend(circuit.networks.iter().flat_map(|network| network.doubts(frequencies)));
}

fn warn_of_snapshots<'a>(
    circuit: &Circuit,
    snapshots: impl Iterator<Item = &'a Snapshot> + Clone,
    warnings: &mut Vec<String>,
) {
    for (k, fet) in circuit.fets.iter().enumerate() {
        let seen: Vec<[f64; 3]> = snapshots.clone().map(|snapshot| snapshot.channels[k]).collect();
        warn_of_voltages(&fet.name, &fet.model, &seen, warnings);
    }
}
