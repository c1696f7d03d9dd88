//! Finds the network among a block's columns.

use super::{Block, Values, plain_name};
use crate::option_line::PairFormat;
use crate::text::ParseError;
use crate::touchstone::{MAX_PORTS, NoisePoint};
use crate::{Complex, Network, Parameter, Reference};
use std::collections::HashMap;

type Columns<'a> = HashMap<String, &'a Values>;

impl Block {
    /// The network in this block, or `None` if it has no columns of S, Y or Z.
    ///
    /// Columns are found by name (`S[2,1]`, `S21`, or `N21X` and `N21Y`), never by position.
    pub fn network(&self) -> Result<Option<Network>, ParseError> {
        let mut found = ["s", "y", "z"].into_iter().map(|name| self.network_named(name));
        found.find(|found| !matches!(found, Ok(None))).unwrap_or(Ok(None))
    }

    /// The network whose columns are like `name[2,1]`. Its first letter says whether that is S, Y or Z.
    pub fn network_named(&self, name: &str) -> Result<Option<Network>, ParseError> {
        self.find_network(&plain_name(name)).map_err(|message| ParseError::new(self.line, message))
    }

    fn by_name(&self) -> Columns<'_> {
        self.columns.iter().map(|column| (plain_name(&column.name), &column.values)).collect()
    }

    /// The noise parameters of an `NDATA` block, for 50 Ω.
    pub(crate) fn noise(&self) -> Option<Vec<NoisePoint>> {
        let (options, columns) =
            (self.options.filter(|_| self.name.eq_ignore_ascii_case("NDATA"))?, self.by_name());
        let [hertz, figures, first, second, ohms] =
            ["f", "nfmin", "n11x", "n11y", "rn"].map(|name| real(&columns, name));
        let format = if options.format == PairFormat::RealImaginary {
            options.format
        } else {
            PairFormat::MagnitudeAngle
        };
        let point = |row: usize| {
            Some(
                NoisePoint {
                    frequency: hertz?[row] * options.hertz_per_unit,
                    figure_db: figures?[row],
                    gamma_opt: format.complex(first?[row], second?[row]),
                    resistance: ohms?[row] * options.z0.re,
                }
                .referred(options.z0.re, 50.0),
            )
        };
        (0..hertz?.len()).map(point).collect()
    }

    fn find_network(&self, name: &str) -> Result<Option<Network>, String> {
        let columns = self.by_name();
        let ports = (1..=MAX_PORTS)
            .take_while(|&port| self.entry(&columns, name, port, port).is_some())
            .count();
        // Its N11 is the best source reflection.
        if ports == 0 || self.name.eq_ignore_ascii_case("NDATA") {
            return Ok(None);
        }
        let frequencies = (["freq", "frequency", "f"].iter())
            .find_map(|name| real(&columns, name))
            .ok_or("this block has S-parameters but no `freq` column")?;
        if let Some(bad) = frequencies.iter().find(|f| !(f.is_finite() && **f >= 0.0)) {
            return Err(format!("{bad} in this block is not a frequency"));
        }
        let mut entries = Vec::new();
        for (row, column) in (0..ports * ports).map(|at| (at / ports + 1, at % ports + 1)) {
            let entry = self.entry(&columns, name, row, column);
            entries.push(entry.ok_or(format!("this block lacks the column S[{row},{column}]"))?);
        }
        let mut values = interleave(&entries);
        let (parameter, hertz_per_unit, reference) = match &self.options {
            Some(options) => {
                options.denormalize(ports, &mut values);
                (options.parameter, options.hertz_per_unit, options.reference(ports))
            }
            None if columns.contains_key("n11x") => {
                return Err("this block lacks an option line, such as `# GHz S RI R 50`".into());
            }
            None => (
                match name.chars().next() {
                    Some('y') => Parameter::Y,
                    Some('z') => Parameter::Z,
                    _ => Parameter::S,
                },
                1.0,
                port_impedances(&columns, ports),
            ),
        };
        let frequencies = frequencies.iter().map(|f| f * hertz_per_unit).collect();
        let network = Network::new(parameter, ports, frequencies, values, reference);
        network.map(Some).map_err(|error| error.to_string())
    }

    fn entry(
        &self,
        columns: &Columns,
        name: &str,
        row: usize,
        column: usize,
    ) -> Option<Vec<Complex>> {
        let names = [
            format!("{name}[{row},{column}]"),
            format!("{name}({row},{column})"),
            format!("{name}{row}{column}"),
        ];
        if let Some(values) = names.iter().find_map(|name| complex(columns, name)) {
            return Some(values.to_vec());
        }
        let part = |axis| {
            real(columns, &format!("n{row}{column}{axis}"))
                .or_else(|| real(columns, &format!("n{row}_{column}{axis}")))
        };
        let pair = |(&x, &y)| self.options.map_or(Complex::new(x, y), |o| o.format.complex(x, y));
        Some(part('x').filter(|_| name == "s")?.iter().zip(part('y')?).map(pair).collect())
    }
}

fn real<'a>(columns: &Columns<'a>, name: &str) -> Option<&'a [f64]> {
    match columns.get(name)? {
        Values::Real(values) => Some(values),
        _ => None,
    }
}

fn complex<'a>(columns: &Columns<'a>, name: &str) -> Option<&'a [Complex]> {
    match columns.get(name)? {
        Values::Complex(values) => Some(values),
        _ => None,
    }
}

fn interleave(columns: &[impl AsRef<[Complex]>]) -> Vec<Complex> {
    let rows = columns.iter().map(|column| column.as_ref().len()).min().unwrap_or(0);
    (0..rows).flat_map(|row| columns.iter().map(move |column| column.as_ref()[row])).collect()
}

/// ADS gives the reference as `PortZ[n]` columns; without them it is 50 Ω.
fn port_impedances(columns: &Columns, ports: usize) -> Reference {
    let per_port: Option<Vec<_>> =
        (1..=ports).map(|port| complex(columns, &format!("portz[{port}]"))).collect();
    match per_port.map(|columns| Reference::of_ports(interleave(&columns))) {
        Some(Reference::PerPort(z0)) => Reference::PerFrequency(z0, crate::Waves::Power),
        Some(uniform) => uniform,
        None => Reference::Uniform(50.0),
    }
}
