//! The Touchstone writer.

use crate::{Network, Reference};
use std::io::{self, Write};

/// Version 1 allows four pairs on a line.
const PAIRS_PER_LINE: usize = 4;

/// Writes S-parameters so that they read back bit for bit.
///
/// The file is version 1 if all ports share one resistance, and version 2 if each has its own.
/// Touchstone has no complex or varying reference: such a network is renormalized to 50 Ω.
pub fn write(network: &Network, comments: &[&str], mut out: impl Write) -> io::Result<()> {
    let ports = network.ports();
    let (z0, per_port) = match network.reference() {
        Reference::Uniform(z0) => (*z0, None),
        Reference::PerPort(z0) if z0.iter().all(|z| z.im == 0.0) => (z0[0].re, Some(z0)),
        _ => return write(&network.renormalized(50.0).map_err(io::Error::other)?, comments, out),
    };
    for line in comments.iter().flat_map(|comment| comment.split(['\n', '\r'])) {
        writeln!(out, "! {line}")?;
    }
    if per_port.is_some() {
        writeln!(out, "[Version] 2.0")?;
    }
    writeln!(out, "# Hz S RI R {z0}")?;
    if let Some(z0) = per_port {
        writeln!(out, "[Number of Ports] {ports}")?;
        if ports == 2 {
            writeln!(out, "[Two-Port Data Order] 21_12")?;
        }
        writeln!(out, "[Number of Frequencies] {}", network.frequencies().len())?;
        let resistances: Vec<_> = z0.iter().map(|z| z.re.to_string()).collect();
        writeln!(out, "[Reference] {}\n[Network Data]", resistances.join(" "))?;
    }
    for (frequency, s) in network.frequencies().iter().zip(network.s().chunks(ports * ports)) {
        write!(out, "{frequency}")?;
        let by_columns;
        let lines: Vec<_> = if ports == 2 {
            by_columns = [s[0], s[2], s[1], s[3]];
            vec![&by_columns[..]]
        } else {
            s.chunks(ports).flat_map(|row| row.chunks(PAIRS_PER_LINE)).collect()
        };
        for line in lines {
            for value in line {
                write!(out, " {:e} {:e}", value.re, value.im)?;
            }
            writeln!(out)?;
        }
    }
    if per_port.is_some() {
        writeln!(out, "[End]")?;
    }
    Ok(())
}
