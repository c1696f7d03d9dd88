//! `fetbench export`

use super::subject::{Loaded, Subject};
use crate::error::{Error, Result};
use crate::model_file::Stored;
use crate::storage::write_whole;
use crate::terminal::{remark, say};
use modeling::simulate::Scattering;
use std::path::{Path, PathBuf};

#[derive(clap::Args)]
pub struct Arguments {
    #[command(flatten)]
    pub subject: Subject,
    /// The file to write: .va; .cir, .lib, .sp or .spice; .s2p; .mdf or .mdif [default: standard output]
    #[arg(value_name = "FILE", required_unless_present = "format")]
    file: Option<PathBuf>,
    /// The format, if the file's extension does not say it
    #[arg(long)]
    format: Option<Format>,
    /// The name of the module or the subcircuit [default: fet, or gaas_resistor]
    #[arg(long)]
    name: Option<String>,
    /// The frequencies of S-parameters, such as 1GHz:20GHz:0.5GHz
    #[arg(long, value_name = "SWEEP")]
    frequency: Option<String>,
}

#[derive(Clone, Copy, PartialEq, clap::ValueEnum)]
enum Format {
    /// The large-signal model, as a module
    VerilogA,
    /// The large-signal model, as a subcircuit
    Spice,
    /// S-parameters at one bias
    Touchstone,
    /// S-parameters at many biases
    Mdif,
}

impl Arguments {
    fn extension(&self) -> String {
        self.file
            .as_ref()
            .and_then(|file| file.extension())
            .unwrap_or_default()
            .to_string_lossy()
            .to_lowercase()
    }

    fn format(&self) -> Result<Format> {
        Ok(match (self.format, &self.extension()[..]) {
            (Some(format), _) => format,
            (_, "va" | "vams") => Format::VerilogA,
            (_, "cir" | "lib" | "sp" | "spice" | "sub" | "ckt") => Format::Spice,
            (_, "mdf" | "mdif") => Format::Mdif,
            (_, other)
                if other.starts_with('s')
                    && rf::touchstone::ports_in_extension(other).is_some() =>
            {
                Format::Touchstone
            }
            _ => {
                return Err(Error::input("the file's extension does not say what to write")
                    .help("use .va, .cir, .s2p or .mdif, or give --format"));
            }
        })
    }

    fn model_text(&self, loaded: Loaded, format: Format) -> Result<String> {
        if self.subject.has_bias() || self.frequency.is_some() {
            return Err(Error::input(
                "biases and frequencies are for S-parameters: a model holds at all",
            ));
        }
        let Loaded::Model(file) = loaded else {
            return Err(Error::input(
                "Verilog-A and SPICE need a large-signal model, not a circuit",
            ));
        };
        if matches!(&file.model, Stored::Nonlinear(model) if !model.has(modeling::large_signal::Part::Charges))
        {
            remark("warning: the model has no capacitances, so it holds at low frequencies only");
        }
        crate::exports::model(&file, format == Format::Spice, self.name.as_deref())
    }

    fn s_parameter_text(&self, loaded: Loaded, format: Format) -> Result<String> {
        let frequencies =
            self.frequency.as_ref().ok_or_else(|| Error::input("S-parameters need --frequency"))?;
        let Scattering { biases, result, .. } = self.subject.s_parameters(loaded, frequencies)?;
        if format == Format::Touchstone && biases.len() > 1 {
            return Err(Error::input(format!(
                "a Touchstone file holds one bias, not {}",
                biases.len()
            ))
            .help("write a .mdif file"));
        }
        let origin =
            format!("Modelled, not measured. Written by fetbench {}.", env!("CARGO_PKG_VERSION"));
        let mut text =
            if format == Format::Mdif { format!("! {origin}\n").into_bytes() } else { Vec::new() };
        for bias in &biases {
            let network =
                bias.network.as_ref().ok_or_else(|| Error::failure(&result.warnings[0]))?;
            let ports = rf::touchstone::ports_in_extension(&self.extension());
            if format == Format::Touchstone && ports.is_some_and(|ports| ports != network.ports()) {
                return Err(Error::input(format!(
                    "with {0} ports, the file must end in .s{0}p",
                    network.ports()
                )));
            }
            let written = if format == Format::Mdif {
                rf::mdif::write_block(
                    &[&bias.voltages[..], &bias.currents].concat(),
                    network,
                    &mut text,
                )
            } else {
                let values = bias
                    .voltages
                    .iter()
                    .map(|value| (value, "V"))
                    .chain(bias.currents.iter().map(|value| (value, "A")));
                let values: Vec<_> = values
                    .map(|((name, value), unit)| format!("{name} = {value:?} {unit}"))
                    .collect();
                rf::touchstone::write(network, &[&origin, &values.join(", ")], &mut text)
            };
            written.map_err(|cause| Error::failure(cause.to_string()))?;
        }
        result.warnings.iter().for_each(|warning| remark(format_args!("warning: {warning}")));
        Ok(String::from_utf8_lossy(&text).into())
    }
}

pub fn execute(arguments: &Arguments, data: &Path) -> Result<()> {
    if arguments.extension() == "toml" {
        return Err(Error::input("a .toml file is a model or a profile, and is not written over"));
    }
    let (format, loaded) = (arguments.format()?, arguments.subject.load(data)?);
    let text = match format {
        Format::VerilogA | Format::Spice => arguments.model_text(loaded, format)?,
        Format::Touchstone | Format::Mdif => arguments.s_parameter_text(loaded, format)?,
    };
    match &arguments.file {
        Some(file) => write_whole(file, text.as_bytes())?,
        None => say(text.trim_end()),
    }
    Ok(())
}
