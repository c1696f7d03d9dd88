//! The MDIF writer.

use crate::Network;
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
            write!(out, " {:e} {:e}", value.re, value.im)?;
        }
    }
    writeln!(out, "\nEND\n")
}
