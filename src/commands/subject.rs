//! What `simulate` and `export` work on: a model or a circuit, at some biases.

use super::DataFolder;
use crate::error::{Error, Result, unknown_name};
use crate::inputs::{self, typed};
use crate::model_file::{self, ModelFile, Stored};
use crate::profiles::Source;
use modeling::circuit::{Circuit, CircuitError};
use modeling::simulate::{self, Scattering, Sweep};
use rf::units::{Unit, format};
use std::path::{Path, PathBuf};

#[derive(clap::Args)]
pub struct Subject {
    /// A model file, the folder or the run that has it, or a circuit file
    #[arg(value_name = "MODEL")]
    pub input: PathBuf,
    /// Gate voltages, such as -2.5, or -3,-2, or -3:0:0.25
    #[arg(long, value_name = "SWEEP", allow_hyphen_values = true)]
    vgs: Option<String>,
    /// Drain voltages
    #[arg(long, value_name = "SWEEP", allow_hyphen_values = true)]
    vds: Option<String>,
    /// Instead of --vgs: the quiescent drain current, such as 100mA
    #[arg(long, value_name = "CURRENT", conflicts_with = "vgs", value_parser = |text: &str| typed::quantity(text, Unit::Ampere))]
    idq: Option<f64>,
    /// The voltages of a circuit's supply; may be repeated
    #[arg(long, value_name = "SUPPLY=SWEEP")]
    set: Vec<String>,
    #[command(flatten)]
    pub folder: DataFolder,
}

pub enum Loaded {
    Model(ModelFile),
    Circuit(Circuit),
}

pub fn refusal(cause: CircuitError) -> Error {
    Error::input(cause.to_string())
}

pub fn sweep(flag: &str, text: &str, unit: Unit) -> Result<Vec<f64>> {
    typed::sweep(text, unit).map_err(|why| Error::input(format!("--{flag}: {why}")))
}

/// The place of the supply that `NAME=…` names, and what follows the name.
pub fn assignment<'a>(circuit: &Circuit, flag: &str, text: &'a str) -> Result<(usize, &'a str)> {
    let (name, rest) = (text.split_once('=')).ok_or_else(|| {
        Error::input(format!("--{flag} needs a supply's name and `=` before `{text}`"))
    })?;
    let names: Vec<&str> = circuit.supplies.iter().map(|supply| &supply.name[..]).collect();
    let place = names.iter().position(|known| *known == name.trim());
    Ok((place.ok_or_else(|| unknown_name("supply", name, &names))?, rest))
}

impl Subject {
    pub fn load(&self, data: &Path) -> Result<Loaded> {
        let path = model_file::locate(&self.input, data)?;
        if path.extension().is_some_and(|extension| !extension.eq_ignore_ascii_case("toml"))
            && path.is_file()
        {
            return Err(Error::reading(&path, "a model or a circuit is a .toml file")
                .help("`fetbench extract model INPUT --out DIR` writes one"));
        }
        let source = Source::read(&path)?;
        match model_file::parse(&source)? {
            Some(file) => Ok(Loaded::Model(file)),
            None => inputs::circuit::parse(&source, path.parent().unwrap_or(Path::new("")))
                .map(Loaded::Circuit),
        }
    }

    pub fn has_bias(&self) -> bool {
        self.vgs.is_some() || self.vds.is_some() || self.idq.is_some() || !self.set.is_empty()
    }

    /// A model stands in a common-source circuit. Both its supplies must be set, unless
    /// `otherwise_set` names them.
    pub fn circuit(
        &self,
        loaded: Loaded,
        otherwise_set: &[String],
    ) -> Result<(Circuit, Vec<Sweep>)> {
        let (circuit, is_model) = match loaded {
            Loaded::Circuit(circuit) => (circuit, false),
            Loaded::Model(ModelFile { model: Stored::Nonlinear(model), .. }) => {
                (Circuit::common_source(model, 0.0, 0.0), true)
            }
            Loaded::Model(ModelFile { model: Stored::Resistor(_), .. }) => {
                return Err(Error::input("a resistor cannot be simulated here")
                    .help("export it as Verilog-A or SPICE"));
            }
            Loaded::Model(_) => {
                return Err(Error::input("a table model gives S-parameters only")
                    .help("use the large-signal model, model.toml"));
            }
        };
        let flags = [("vgs", &self.vgs), ("vds", &self.vds)];
        let flags = flags
            .into_iter()
            .filter_map(|(name, text)| Some((name, format!("{name}={}", text.as_ref()?))));
        let mut sweeps: Vec<Sweep> = Vec::new();
        for (flag, text) in flags.chain(self.set.iter().map(|text| ("set", text.clone()))) {
            let (place, values) = assignment(&circuit, flag, &text)?;
            let name = circuit.supplies[place].name.clone();
            if sweeps.iter().any(|(earlier, _)| *earlier == name) {
                return Err(Error::input(format!("the supply `{name}` is set twice")));
            }
            sweeps.push((name, sweep(flag, values, Unit::Volt)?));
        }
        if let Some(id) = self.idq {
            let (true, [(name, volts)]) = (is_model, &sweeps[..]) else {
                return Err(idq_misplaced());
            };
            let ("vds", &[vds]) = (&name[..], &volts[..]) else { return Err(idq_misplaced()) };
            let vgs =
                simulate::gate_voltage_for(&circuit.fets[0].model, id, vds).ok_or_else(|| {
                    Error::input(format!(
                        "no gate voltage gives {} at vds = {}",
                        format(id, "A"),
                        format(vds, "V")
                    ))
                })?;
            sweeps.insert(0, ("vgs".into(), vec![vgs]));
        }
        let is_set = |name: &&str| {
            sweeps.iter().any(|(set, _)| set == name)
                || otherwise_set.iter().any(|text| text.trim_start().starts_with(name))
        };
        match ["vgs", "vds"].iter().find(|name| is_model && !is_set(name)) {
            Some(name) => Err(Error::input(format!("a model needs --{name}"))),
            None => Ok((circuit, sweeps)),
        }
    }

    /// The circuit with one voltage for each supply.
    pub fn biased(&self, data: &Path, otherwise_set: &[String]) -> Result<Circuit> {
        let (mut circuit, sweeps) = self.circuit(self.load(data)?, otherwise_set)?;
        for (name, values) in sweeps {
            let [volts] = values[..] else {
                return Err(Error::input(format!(
                    "this analysis takes one value of `{name}`, not a sweep"
                )));
            };
            let named = circuit.supplies.iter_mut().filter(|supply| supply.name == name);
            named.for_each(|supply| (supply.volts, supply.waveform) = (volts, Vec::new()));
        }
        Ok(circuit)
    }

    pub fn s_parameters(&self, loaded: Loaded, frequencies: &str) -> Result<Scattering> {
        let frequencies = sweep("frequency", frequencies, Unit::Hertz)?;
        if !frequencies.is_sorted_by(|a, b| a < b)
            || frequencies.iter().any(|hertz| !(0.0..1e15).contains(hertz))
        {
            return Err(Error::input("--frequency: the frequencies must rise, from 0 Hz or above"));
        }
        let Loaded::Model(ModelFile { model: Stored::Table(table), .. }) = &loaded else {
            let (circuit, sweeps) = self.circuit(loaded, &[])?;
            return simulate::s_parameters(&circuit, &sweeps, &frequencies).map_err(refusal);
        };
        let biases: Vec<(f64, f64)> = match (&self.vgs, &self.vds) {
            (Some(vgs), Some(vds)) if self.set.is_empty() => {
                let (vgs, vds) = (sweep("vgs", vgs, Unit::Volt)?, sweep("vds", vds, Unit::Volt)?);
                let grid = vgs.iter().flat_map(|vgs| vds.iter().map(move |vds| (*vgs, *vds)));
                grid.take(simulate::MOST_ROWS + 1).collect()
            }
            _ if !self.has_bias() => table.rows.iter().map(|row| (row.vgs, row.vds)).collect(),
            _ => {
                return Err(Error::input(
                    "a table model takes --vgs and --vds, or neither for its own biases",
                ));
            }
        };
        simulate::table_s_parameters(table, &biases, &frequencies).map_err(refusal)
    }
}

fn idq_misplaced() -> Error {
    Error::input("--idq needs a model, not a circuit, and one value of --vds")
}
