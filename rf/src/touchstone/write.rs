//! The Touchstone writer.

use super::NoisePoint;
use crate::text::write_number;
use crate::{Complex, Network, Parameter, Reference};
use std::io::{self, Write};

/// Version 1 allows four pairs on a line.
const PAIRS_PER_LINE: usize = 4;

/// How a file is written. The default is S-parameters in the lowest version that holds them.
#[derive(Debug, Clone, Copy, PartialEq, Default)]
#[non_exhaustive]
pub struct Style {
    /// Even where version 1 would do.
    pub is_version_2: bool,
    /// Another kind than S.
    pub parameter: Option<Parameter>,
}

/// Writes S-parameters so that they read back bit for bit.
///
/// The file is version 1 if all ports share one resistance, and version 2 if each has its own.
/// Touchstone has no complex or varying reference: such a network is renormalized to 50 Ω.
pub fn write(network: &Network, comments: &[&str], out: impl Write) -> io::Result<()> {
    write_styled(network, &[], comments, Style::default(), out)
}

/// As [`write`], with the noise of a two-port.
pub fn write_styled(
    network: &Network,
    noise: &[NoisePoint],
    comments: &[&str],
    style: Style,
    mut out: impl Write,
) -> io::Result<()> {
    let (ports, frequencies, parameter) =
        (network.ports(), network.frequencies(), style.parameter.unwrap_or(Parameter::S));
    let (z0, per_port) = match network.reference() {
        Reference::Uniform(z0) => (*z0, None),
        Reference::PerPort(z0) if z0.iter().all(|z| z.im == 0.0) => (z0[0].re, Some(z0)),
        _ => {
            return write_styled(
                &network.renormalized(50.0).map_err(io::Error::other)?,
                noise,
                comments,
                style,
                out,
            );
        }
    };
    // Version 1 finds its noise by the frequency's falling back.
    let is_version_2 = style.is_version_2
        || per_port.is_some()
        || noise.first().is_some_and(|first| Some(&first.frequency) > frequencies.last());
    for line in comments.iter().flat_map(|comment| comment.split(['\n', '\r'])) {
        writeln!(out, "! {line}")?;
    }
    writeln!(
        out,
        "{}# Hz {parameter:?} RI R {z0}",
        if is_version_2 { "[Version] 2.0\n" } else { "" }
    )?;
    if is_version_2 {
        writeln!(out, "[Number of Ports] {ports}")?;
        if ports == 2 {
            writeln!(out, "[Two-Port Data Order] 21_12")?;
        }
        writeln!(out, "[Number of Frequencies] {}", frequencies.len())?;
        if !noise.is_empty() {
            writeln!(out, "[Number of Noise Frequencies] {}", noise.len())?;
        }
        if let Some(z0) = per_port {
            writeln!(
                out,
                "[Reference] {}",
                Vec::from_iter(z0.iter().map(|z| z.re.to_string())).join(" ")
            )?;
        }
        writeln!(out, "[Network Data]")?;
    }
    let (mut values, ohms) =
        (network.to(parameter).map_err(io::Error::other)?, if is_version_2 { 1.0 } else { z0 });
    if parameter != Parameter::S {
        let factor = |port| {
            if parameter.is_current_driven(port) { ohms.sqrt().recip() } else { ohms.sqrt() }
        };
        values
            .iter_mut()
            .enumerate()
            .for_each(|(at, value)| *value *= factor(at / ports % ports) * factor(at % ports));
    }
    for (frequency, matrix) in frequencies.iter().zip(values.chunks(ports * ports)) {
        write!(out, "{frequency}")?;
        match *matrix {
            [s11, s12, s21, s22] => write_line(&[s11, s21, s12, s22], &mut out)?,
            _ => matrix
                .chunks(ports)
                .flat_map(|row| row.chunks(PAIRS_PER_LINE))
                .try_for_each(|line| write_line(line, &mut out))?,
        }
    }
    if is_version_2 && !noise.is_empty() {
        writeln!(out, "[Noise Data]")?;
    }
    noise.iter().try_for_each(|point| point.write(ohms, &mut out))?;
    if is_version_2 { writeln!(out, "[End]") } else { Ok(()) }
}

fn write_line(values: &[Complex], out: &mut impl Write) -> io::Result<()> {
    values
        .iter()
        .flat_map(|value| [value.re, value.im])
        .try_for_each(|number| write_number(number, out))?;
    out.write_all(b"\n")
}

impl NoisePoint {
    /// With its resistance as a multiple of `ohms`.
    pub(crate) fn write(&self, ohms: f64, out: &mut impl Write) -> io::Result<()> {
        let (size, angle) = self.gamma_opt.to_polar();
        writeln!(
            out,
            "{} {} {size} {} {}",
            self.frequency,
            self.figure_db,
            angle.to_degrees(),
            self.resistance / ohms
        )
    }
}
