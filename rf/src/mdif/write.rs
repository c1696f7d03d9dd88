//! The MDIF writer.

use super::{Column, Values};
use crate::Network;
use crate::text::write_number;
use crate::touchstone::NoisePoint;
use std::io::{self, Write};

/// Writes a network as an `ACDATA` block in 50 Ω, after a `VAR` line for each of `variables`.
/// Blocks that follow each other in one file make a sweep.
pub fn write_block(
    variables: &[(String, f64)],
    network: &Network,
    mut out: impl Write,
) -> io::Result<()> {
    let (ports, network) = (network.ports(), network.renormalized(50.0).map_err(io::Error::other)?);
    for (name, value) in variables {
        writeln!(out, "VAR {name}(real) = {value:?}")?;
    }
    // Two-ports go by columns, as in Touchstone: some readers go by position, not by name.
    let place = |at: usize| if ports == 2 { (at % 2, at / 2) } else { (at / ports, at % ports) };
    let places: Vec<_> = (0..ports * ports).map(place).collect();
    write!(out, "BEGIN ACDATA\n# Hz S RI R 50\n%F")?;
    for (row, column) in &places {
        let name = format!("n{}{}{}", row + 1, if ports > 9 { "_" } else { "" }, column + 1);
        write!(out, " {name}x {name}y")?;
    }
    for (frequency, s) in network.frequencies().iter().zip(network.s().chunks(ports * ports)) {
        write!(out, "\n{frequency}")?;
        for (row, column) in &places {
            let value = s[row * ports + column];
            write_number(value.re, &mut out)?;
            write_number(value.im, &mut out)?;
        }
    }
    writeln!(out, "\nEND\n")
}

pub(crate) fn write_noise(noise: &[NoisePoint], mut out: impl Write) -> io::Result<()> {
    writeln!(out, "BEGIN NDATA\n# Hz S MA R 50\n%F nfmin n11x n11y rn")?;
    noise.iter().try_for_each(|point| point.write(50.0, &mut out))?;
    writeln!(out, "END\n")
}

/// A generic block.
pub(crate) fn write_table(columns: &[Column], mut out: impl Write) -> io::Result<()> {
    write!(out, "BEGIN data\n%")?;
    for Column { name, values } in columns {
        let kind = match values {
            Values::Real(_) => "real",
            Values::Complex(_) => "complex",
            Values::Text(_) => "string",
        };
        write!(out, " {name}({kind})")?;
    }
    for row in 0..columns.first().map_or(0, |first| first.values.len()) {
        writeln!(out)?;
        for Column { values, .. } in columns {
            match values {
                Values::Text(cells) => write!(out, " \"{}\"", cells[row])?,
                _ => values
                    .numbers(row)
                    .into_iter()
                    .try_for_each(|number| write_number(number, &mut out))?,
            }
        }
    }
    writeln!(out, "\nEND\n")
}
