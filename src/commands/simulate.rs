//! `fetbench simulate`

use super::extract::frequency;
use super::subject::{Subject, assignment, refusal, sweep};
use super::{DataFolder, Output, load_modulation};
use crate::analysis::{self, Analysis};
use crate::error::{Error, Result};
use crate::inputs::{loads, typed};
use modeling::Extraction;
use modeling::circuit::{Circuit, Port};
use modeling::simulate::{self, PowerSweep, Timing, TwoTones};
use rf::Complex;
use rf::units::Unit;
use std::path::{Path, PathBuf};

#[derive(clap::Subcommand)]
pub enum Arguments {
    #[command(flatten)]
    Circuit(OfCircuit),
    /// Efficiency against the load-pull ratio at several quiescent currents, with traps and without
    LoadModulation(load_modulation::Arguments),
    #[command(flatten)]
    Design(super::design::Arguments),
}

impl Arguments {
    pub fn folder(&self) -> &DataFolder {
        match self {
            Self::Circuit(given) => &given.common().subject.folder,
            Self::LoadModulation(given) => &given.folder,
            Self::Design(given) => &given.common().folder,
        }
    }
}

#[derive(clap::Subcommand)]
pub enum OfCircuit {
    /// DC currents over the supplies' voltages
    Dc(Common),
    /// S-parameters in 50 Ω, over bias
    SParameters {
        #[command(flatten)]
        common: Common,
        /// Frequencies, such as 1GHz:20GHz:0.5GHz or 1MHz:10GHz:10/dec
        #[arg(long, value_name = "SWEEP")]
        frequency: String,
    },
    /// Voltages and currents in time, under the supplies' waveforms or a sine
    Transient(Transient),
    /// Gain, AM/AM, AM/PM, efficiency and load lines over drive and load, by harmonic balance
    #[command(visible_alias = "harmonic-balance")]
    PowerSweep(Balance),
    /// IM3, IM5 and the dynamic gain of two RF tones, with traps and heat following their envelope
    Envelope(Envelope),
}

#[derive(clap::Args)]
pub struct Common {
    #[command(flatten)]
    subject: Subject,
    #[command(flatten)]
    output: Output,
}

#[derive(clap::Args)]
pub struct Terminations {
    /// The source at each harmonic: ohms (5+3j), a reflection (0.8@170), short or open. The last holds for all above [default: 50]
    #[arg(long, value_name = "Z,…", value_delimiter = ',', allow_hyphen_values = true, value_parser = typed::reflection)]
    source: Vec<Complex>,
    /// The load at each harmonic, likewise, such as 25+10j,short
    #[arg(long, value_name = "Z,…", value_delimiter = ',', allow_hyphen_values = true, value_parser = typed::reflection)]
    load: Vec<Complex>,
}

#[derive(clap::Args)]
pub struct Transient {
    #[command(flatten)]
    common: Common,
    /// The instants to report, such as 0:10ns:10ps
    #[arg(long, value_name = "SWEEP")]
    times: String,
    /// A supply's corners, such as vds=0:25V,1us:25V,1.1us:45V; may be repeated
    #[arg(long, value_name = "SUPPLY=TIME:VOLTS,…")]
    waveform: Vec<String>,
    /// The frequency of a sine that starts at time zero
    #[arg(long, value_parser = frequency, requires = "power")]
    frequency: Option<f64>,
    /// Its available power, such as 20dBm
    #[arg(long, allow_hyphen_values = true, requires = "frequency", value_parser = |text: &str| typed::quantity(text, Unit::Dbm))]
    power: Option<f64>,
    #[command(flatten)]
    terminations: Terminations,
}

#[derive(clap::Args)]
pub struct Balance {
    #[command(flatten)]
    common: Common,
    /// The fundamental, such as 2GHz
    #[arg(long, value_parser = frequency)]
    frequency: f64,
    /// Available input powers in dBm, such as -10:30:1
    #[arg(long, value_name = "SWEEP", allow_hyphen_values = true)]
    power: String,
    /// The highest harmonic to keep
    #[arg(long, value_name = "COUNT", default_value_t = 5)]
    harmonics: usize,
    #[command(flatten)]
    terminations: Terminations,
    /// A table of loads to sweep at the fundamental, with the columns gamma_re and gamma_im
    #[arg(long, value_name = "FILE")]
    loads: Option<PathBuf>,
}

#[derive(clap::Args)]
pub struct Envelope {
    #[command(flatten)]
    common: Common,
    /// Midway between the tones, such as 2GHz
    #[arg(long, value_parser = frequency)]
    frequency: f64,
    /// From one tone to the other, such as 10Hz:1MHz:1/dec
    #[arg(long, value_name = "SWEEP")]
    spacing: String,
    /// The available power of each tone in dBm, such as -10:20:2
    #[arg(long, value_name = "SWEEP", allow_hyphen_values = true)]
    power: String,
    /// The highest harmonic of the carrier to keep
    #[arg(long, value_name = "COUNT", default_value_t = 5)]
    harmonics: usize,
    #[command(flatten)]
    terminations: Terminations,
}

impl OfCircuit {
    fn common(&self) -> &Common {
        match self {
            Self::Dc(common)
            | Self::SParameters { common, .. }
            | Self::Transient(Transient { common, .. })
            | Self::PowerSweep(Balance { common, .. })
            | Self::Envelope(Envelope { common, .. }) => common,
        }
    }
}

impl Terminations {
    pub(super) fn both(&self) -> [Vec<Complex>; 2] {
        [self.source.clone(), self.load.clone()]
    }

    fn apply(&self, circuit: &mut Circuit) -> Result<()> {
        let output = circuit.output_port();
        for (flag, given) in [("source", &self.source), ("load", &self.load)]
            .into_iter()
            .filter(|(_, given)| !given.is_empty())
        {
            let is_meant = |(index, port): &(usize, &mut Port)| {
                if flag == "source" { port.drive != Complex::ZERO } else { Some(*index) == output }
            };
            let mut ports: Vec<_> = circuit.ports.iter_mut().enumerate().filter(is_meant).collect();
            ports.iter_mut().for_each(|(_, port)| port.reflections.clone_from(given));
            if ports.is_empty() {
                return Err(Error::input(format!("the circuit has no port for --{flag}")));
            }
        }
        Ok(())
    }
}

impl Transient {
    fn run(&self, data: &Path) -> Result<Extraction> {
        let mut circuit = self.common.subject.biased(data, &self.waveform)?;
        self.terminations.apply(&mut circuit)?;
        let mut shaped = std::collections::HashSet::new();
        for text in &self.waveform {
            let (supply, corners) = assignment(&circuit, "waveform", text)?;
            if !shaped.insert(supply) {
                return Err(Error::input("--waveform is given twice for one supply"));
            }
            let corner = |corner: &str| {
                let (time, volts) =
                    corner.split_once(':').ok_or(format!("`{corner}` is not TIME:VOLTS"))?;
                Ok((typed::quantity(time, Unit::Second)?, typed::quantity(volts, Unit::Volt)?))
            };
            let corners =
                corners.split(',').map(corner).collect::<std::result::Result<_, String>>();
            circuit.supplies[supply].waveform =
                corners.map_err(|why| Error::input(format!("--waveform: {why}")))?;
        }
        let mut timing = Timing::new(sweep("times", &self.times, Unit::Second)?);
        timing.drive = self.frequency.zip(self.power);
        simulate::transient(&circuit, &timing).map_err(refusal)
    }
}

impl Balance {
    fn run(&self, data: &Path) -> Result<Extraction> {
        let mut circuit = self.common.subject.biased(data, &[])?;
        self.terminations.apply(&mut circuit)?;
        let mut plan = PowerSweep::new(self.frequency, sweep("power", &self.power, Unit::Dbm)?);
        plan.harmonics = self.harmonics;
        plan.loads = self.loads.as_deref().map(loads::read).transpose()?.unwrap_or_default();
        simulate::power_sweep(&circuit, &plan).map_err(refusal)
    }
}

impl Envelope {
    fn run(&self, data: &Path) -> Result<Extraction> {
        let mut circuit = self.common.subject.biased(data, &[])?;
        self.terminations.apply(&mut circuit)?;
        let mut tones = TwoTones::new(
            self.frequency,
            sweep("spacing", &self.spacing, Unit::Hertz)?,
            sweep("power", &self.power, Unit::Dbm)?,
        );
        tones.harmonics = self.harmonics;
        simulate::envelope(&circuit, &tones).map_err(refusal)
    }
}

pub fn execute(arguments: &Arguments, data: &Path) -> Result<()> {
    let arguments = match arguments {
        Arguments::Circuit(given) => given,
        Arguments::LoadModulation(given) => return load_modulation::execute(given, data),
        Arguments::Design(given) => return given.execute(data),
    };
    let Common { subject, output } = arguments.common();
    output.check()?;
    let (result, shown) = match arguments {
        OfCircuit::Dc(_) => {
            let (circuit, sweeps) = subject.circuit(subject.load(data)?, &[])?;
            (simulate::dc(&circuit, &sweeps).map_err(refusal)?, &["dc"][..])
        }
        OfCircuit::SParameters { frequency, .. } => {
            (subject.s_parameters(subject.load(data)?, frequency)?.result, &["s_parameters"][..])
        }
        OfCircuit::Transient(given) => (given.run(data)?, &["transient"][..]),
        OfCircuit::Envelope(given) => (given.run(data)?, &[][..]),
        OfCircuit::PowerSweep(given) if given.loads.is_some() => (given.run(data)?, &["loads"][..]),
        OfCircuit::PowerSweep(given) => (given.run(data)?, &["sweep", "loads"][..]),
    };
    let has_failed = result.metrics["unconverged"] == result.metrics["points"];
    let mut analysis = Analysis::new(result, analysis::Subject::Simulation);
    analysis.facts.push(("Input".into(), subject.input.display().to_string()));
    output.give(&analysis, shown)?;
    if has_failed { Err(Error::failure("no point has converged")) } else { Ok(()) }
}
