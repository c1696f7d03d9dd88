//! `fetbench calibrate` on files.

use super::present;
use crate::commands::convert;
use crate::conversion::{Conversion, Options};
use crate::correction::{self, Calibration, Kit, Part, Stage};
use crate::error::{Error, Result};
use crate::inputs::typed;
use crate::terminal::remark;
use rf::calibration::{Line, TrlStandards};
use rf::units::Unit;
use rf::{Complex, Matrix2, is_same_frequency};
use std::path::{Path, PathBuf};

#[derive(clap::Subcommand)]
pub enum Arguments {
    /// Correct files by TRL, with one line or many
    Trl {
        /// The thru, with its length unless the lines' count from it
        #[arg(long, value_name = "FILE[=LENGTH]")]
        thru: String,
        /// A line, such as line.s2p=450um; may be repeated
        #[arg(long, required = true, num_args = 1.., value_name = "FILE=LENGTH")]
        line: Vec<String>,
        /// The reflect: a two-port, or a file for each port
        #[arg(long, required = true, value_name = "FILE[,FILE]", value_delimiter = ',')]
        reflect: Vec<PathBuf>,
        /// The forward and the reverse term, or one two-port that has them as S21 and S12
        #[arg(long, value_name = "FWD,REV", value_delimiter = ',')]
        switch_terms: Vec<PathBuf>,
        #[command(flatten)]
        estimates: Estimates,
        #[command(flatten)]
        solving: Solving,
    },
    /// Correct files by short, open, load and thru
    Solt {
        /// A two-port with the open on both ports, or a file for each port
        #[arg(long, required = true, value_name = "FILE[,FILE]", value_delimiter = ',')]
        open: Vec<PathBuf>,
        /// Likewise
        #[arg(long, required = true, value_name = "FILE[,FILE]", value_delimiter = ',')]
        short: Vec<PathBuf>,
        /// Likewise
        #[arg(long, required = true, value_name = "FILE[,FILE]", value_delimiter = ',')]
        load: Vec<PathBuf>,
        /// The thru
        #[arg(long, value_name = "FILE")]
        thru: PathBuf,
        #[command(flatten)]
        kit: Definitions,
        #[command(flatten)]
        solving: Solving,
    },
    /// Correct files by a calibration that was saved
    Saved {
        /// What --save or `calibrate vna` has written
        calibration: PathBuf,
        #[command(flatten)]
        target: Target,
    },
    /// Take pads and leads out of files, by their open and short dummies
    OpenShort {
        /// The open dummy
        #[arg(long, value_name = "FILE")]
        open: PathBuf,
        /// The short dummy
        #[arg(long, value_name = "FILE")]
        short: PathBuf,
        #[command(flatten)]
        target: Target,
    },
    /// Take two-port fixtures out of files
    #[command(group(clap::ArgGroup::new("sides").required(true).multiple(true)))]
    Fixture {
        /// Before the device, with its port 2 on that
        #[arg(long, group = "sides", value_name = "FILE")]
        input: Option<PathBuf>,
        /// Behind the device, with its port 1 on that
        #[arg(long, group = "sides", value_name = "FILE")]
        output: Option<PathBuf>,
        #[command(flatten)]
        target: Target,
    },
}

#[derive(clap::Args)]
pub struct Definitions {
    /// What the standards really are, as files or values: open=-9fF,short=2.4pH,load=-3pH,thru=1ps
    #[arg(long, value_name = "NAME=FILE", value_delimiter = ',')]
    pub(super) kit: Vec<String>,
}

#[derive(clap::Args)]
pub struct Estimates {
    /// About the lines' effective permittivity
    #[arg(long, value_name = "X", value_parser = permittivity)]
    eps: Option<f64>,
    /// What the reflect is; by default an open if its file is named so, and else a short
    #[arg(long, value_parser = ["short", "open"], value_name = "KIND")]
    reflect_kind: Option<String>,
    /// Where it lies from the middle of the thru; negative toward the VNA
    #[arg(long, value_name = "LENGTH", allow_hyphen_values = true, value_parser = length)]
    reflect_offset: Option<f64>,
}

#[derive(clap::Args)]
pub struct Target {
    /// What to correct: a file, a folder of them, or a run
    #[arg(long, value_name = "INPUT", requires = "out")]
    apply: Option<PathBuf>,
    /// Where it goes, in the format of the extension
    #[arg(long, value_name = "OUTPUT", requires = "apply")]
    out: Option<PathBuf>,
    #[command(flatten)]
    options: Options,
}

#[derive(clap::Args)]
pub struct Solving {
    #[command(flatten)]
    target: Target,
    /// Write the calibration, for a bench profile or `calibrate saved`
    #[arg(long, value_name = "FILE")]
    save: Option<PathBuf>,
    /// Print the result as JSON, with the lines' permittivity and loss
    #[arg(long)]
    json: bool,
}

fn permittivity(text: &str) -> std::result::Result<f64, &'static str> {
    text.parse()
        .ok()
        .filter(|value| (0.01..=1e4).contains(value))
        .ok_or("expected a number from 0.01 to 10000")
}

/// A bare 450 is micrometres to its writer, so only small numbers may go without a unit.
pub(super) fn length(text: &str) -> std::result::Result<f64, String> {
    let metres = typed::quantity(text, Unit::Metre)?;
    if metres.abs() < 1.0 {
        Ok(metres)
    } else {
        Err(format!("{text} is a metre or more: give its unit, as in 450um"))
    }
}

impl Estimates {
    pub(super) fn standards(&self, reflect_name: &str) -> TrlStandards {
        let mut all = TrlStandards::default();
        all.is_open =
            self.reflect_kind.as_deref().unwrap_or(reflect_name).to_lowercase().contains("open");
        (all.permittivity, all.reflect_offset) = (self.eps, self.reflect_offset.unwrap_or(0.0));
        all
    }
}

pub(super) fn check_lengths(lengths: &[f64]) -> Result<()> {
    let is_twice = |(k, length): (usize, &f64)| lengths[..k].contains(length);
    match lengths.iter().enumerate().any(is_twice)
        || (lengths.len() > 2 && lengths.iter().any(|length| length.is_nan()))
    {
        true => Err(Error::input("the thru and each line need a length of their own")
            .help("such as --line line.s2p=450um")),
        false => Ok(()),
    }
}

/// Raw data cannot be interpolated.
fn raw(path: &Path, frequencies: &[f64]) -> Result<Part> {
    let part = Part::read(path)?;
    let own = part.network.frequencies();
    match own.len() == frequencies.len()
        && own.iter().zip(frequencies).all(|(a, b)| is_same_frequency(*a, *b))
    {
        true if part.network.s().iter().all(|s| s.is_finite()) => Ok(part),
        true => Err(part.fault("some of its values are not numbers")),
        false => Err(part.fault("its frequencies are not those of the thru")),
    }
}

/// A value for each port: from a one-port's file, or else from that one of a two-port's `entries`.
fn on_both_ports(
    paths: &[PathBuf],
    entries: [usize; 2],
    frequencies: &[f64],
) -> Result<Vec<[Complex; 2]>> {
    let side = |port: usize| {
        let part = raw(&paths[port.min(paths.len() - 1)], frequencies)?;
        match (part.network.ports(), paths.len()) {
            (1, 2) => Ok(part.network.s().to_vec()),
            (2, 1 | 2) => Ok(part.network.s().chunks(4).map(|s| s[entries[port]]).collect()),
            _ => Err(part.fault("give one two-port, or a file for each port")),
        }
    };
    Ok(side(0)?.into_iter().zip(side(1)?).map(Into::into).collect())
}

fn with_length(text: &str, unstated: f64) -> Result<(&Path, f64)> {
    match text.rsplit_once('=').filter(|_| !Path::new(text).exists()) {
        Some((path, given)) => Ok((
            Path::new(path),
            length(given).map_err(|why| Error::input(format!("the length of {path}: {why}")))?,
        )),
        None => Ok((Path::new(text), unstated)),
    }
}

fn trl(
    thru: &str,
    lines: &[String],
    reflect: &[PathBuf],
    switch_terms: &[PathBuf],
    estimates: &Estimates,
) -> Result<correction::Solved> {
    let mut all =
        estimates.standards(&reflect[0].file_name().unwrap_or_default().to_string_lossy());
    let named: Vec<_> = [with_length(thru, 0.0)]
        .into_iter()
        .chain(lines.iter().map(|line| with_length(line, f64::NAN)))
        .collect::<Result<_>>()?;
    check_lengths(&Vec::from_iter(named.iter().map(|(_, length)| *length)))?;
    all.frequencies = Part::read(named[0].0)?.network.frequencies().into();
    for (path, length) in named {
        all.lines.push(Line {
            length,
            measured: raw(path, &all.frequencies)?.two_port_at(&all.frequencies)?,
        });
    }
    all.reflect = on_both_ports(reflect, [0, 3], &all.frequencies)?;
    if !switch_terms.is_empty() {
        all.switch_terms = on_both_ports(switch_terms, [2, 1], &all.frequencies)?;
    }
    remark(format_args!(
        "the reflect is taken as {}",
        if all.is_open { "an open" } else { "a short" }
    ));
    correction::trl(&all)
}

fn solt(reflects: [&[PathBuf]; 3], thru: &Path, kit: &Kit) -> Result<correction::Solved> {
    let frequencies = Part::read(thru)?.network.frequencies().to_vec();
    let mut measured = Vec::new();
    for paths in reflects {
        measured.push(
            on_both_ports(paths, [0, 3], &frequencies)?
                .into_iter()
                .map(|[first, second]| Matrix2::diagonal(first, second))
                .collect(),
        );
    }
    measured.push(raw(thru, &frequencies)?.two_port_at(&frequencies)?);
    correction::solt(&frequencies, &measured, kit)
}

pub fn execute(arguments: &Arguments, data: &Path) -> Result<()> {
    let shown = |solved: correction::Solved, solving: &Solving| {
        present(&solved, solving.save.as_deref(), solving.json)
            .map(|()| Stage::Calibration(solved.calibration))
    };
    let side = |path: &Option<PathBuf>| path.as_deref().map(Part::read).transpose();
    let (stage, target) = match arguments {
        Arguments::Trl { thru, line, reflect, switch_terms, estimates, solving } => {
            (shown(trl(thru, line, reflect, switch_terms, estimates)?, solving)?, &solving.target)
        }
        Arguments::Solt { open, short, load, thru, kit, solving } => (
            shown(solt([open, short, load], thru, &Kit::new(&kit.kit)?)?, solving)?,
            &solving.target,
        ),
        Arguments::Saved { calibration, target } => {
            (Stage::Calibration(Calibration::read(calibration)?), target)
        }
        Arguments::OpenShort { open, short, target } => {
            (Stage::OpenShort([Part::read(open)?, Part::read(short)?]), target)
        }
        Arguments::Fixture { input, output, target } => {
            (Stage::Fixtures([side(input)?, side(output)?]), target)
        }
    };
    match (&target.apply, &target.out, arguments) {
        (Some(input), Some(output), _) => convert::carry_out(
            &Conversion { options: &target.options, stage: Some(&stage), data },
            input,
            output,
        ),
        (.., Arguments::Trl { .. } | Arguments::Solt { .. }) => Ok(()),
        _ => Err(Error::input("say what to correct with --apply, and where it goes with --out")),
    }
}
