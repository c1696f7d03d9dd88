//! What all the file formats hold, so that any can be turned into any other.

mod grid;

use crate::mdif::{self, Block, Column, Values, plain_name};
use crate::text::ParseError;
use crate::touchstone::{self, NoisePoint, Style};
use crate::{Network, citi, mdm};
pub(crate) use grid::Grid;
use std::io::{self, Write};

const Z0: f64 = 50.0;

/// A kind of file.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum Format {
    /// With the ports that its extension gives. Without them, it is version 2.
    Touchstone(Option<usize>),
    /// `.mdf` or `.mdif`.
    Mdif,
    /// `.cti` or `.citi`.
    Citi,
    /// IC-CAP's `.mdm`.
    Mdm,
}

impl Format {
    /// In any case.
    pub fn of_extension(extension: &str) -> Option<Self> {
        match &extension.to_ascii_lowercase()[..] {
            "ts" => Some(Self::Touchstone(None)),
            "mdf" | "mdif" => Some(Self::Mdif),
            "cti" | "citi" => Some(Self::Citi),
            "mdm" => Some(Self::Mdm),
            other => {
                touchstone::ports_in_extension(other).map(|ports| Self::Touchstone(Some(ports)))
            }
        }
    }
}

/// One sweep at one setting, such as the S-parameters at one bias.
#[derive(Debug, Clone, PartialEq, Default)]
#[non_exhaustive]
pub struct Dataset {
    /// Where it begins in its file, from 1.
    pub line: usize,
    /// What stays the same over the sweep.
    pub variables: Vec<(String, String)>,
    /// A Touchstone file's.
    pub comments: Vec<String>,
    /// If it has one.
    pub network: Option<Network>,
    /// With the best source as a reflection in 50 Ω.
    pub noise: Vec<NoisePoint>,
    /// Whatever else changes over the sweep. Without a network, the first is what was swept.
    pub columns: Vec<Column>,
}

/// The name of the matrix that a column is an entry of.
fn matrix_of(name: &str) -> Option<String> {
    let name = plain_name(name);
    let bare = name
        .trim_end_matches(['x', 'y'])
        .trim_end_matches(|c: char| c.is_ascii_digit() || c == '_');
    match name.split_once(['[', '(']) {
        Some((matrix, _)) => Some(matrix.into()),
        None => (bare.len() == 1 && name.len() > 2).then(|| bare.into()),
    }
}

impl Dataset {
    fn of_block(block: Block, matrix: Option<&str>) -> Result<Self, ParseError> {
        let network = matrix.map_or_else(|| block.network(), |name| block.network_named(name))?;
        let mut own =
            Self { line: block.line, variables: block.variables, network, ..Self::default() };
        let chosen = matrix.map(plain_name);
        for column in block.columns {
            // Y and Z say the same as S, and with another matrix chosen, S would pass for it.
            let is_taken = matrix_of(&column.name).is_some_and(|name| {
                ["s", "y", "z", "n", "portz"].contains(&&name[..]) || Some(&name) == chosen.as_ref()
            });
            match (&column.values, &own.network) {
                (_, Some(_))
                    if is_taken
                        || ["freq", "frequency", "f"].contains(&&plain_name(&column.name)[..]) => {}
                (Values::Real(cells), Some(_))
                    if !cells.is_empty() && cells.iter().all(|cell| *cell == cells[0]) =>
                {
                    own.variables.push((column.name, cells[0].to_string()))
                }
                _ => own.columns.push(column),
            }
        }
        Ok(own)
    }

    /// The names of any matrices beside its network, such as `s_deemb`.
    pub fn other_matrices(&self) -> Vec<String> {
        let mut names = Vec::from_iter(self.columns.iter().filter(|column| matches!(&column.values, Values::Complex(cells) if cells.iter().any(|cell| cell.re != 0.0))).filter_map(|column| matrix_of(&column.name)));
        names.dedup();
        names
    }

    /// All that changes: the frequencies and S in 50 Ω, and then the other columns.
    pub fn table(&self) -> io::Result<Vec<Column>> {
        let mut columns = Vec::new();
        if let Some(network) = &self.network {
            let (ports, network) =
                (network.ports(), network.renormalized(Z0).map_err(io::Error::other)?);
            columns.push(Column {
                name: "freq".into(),
                values: Values::Real(network.frequencies().into()),
            });
            columns.extend((0..ports * ports).map(|at| Column {
                name: format!("S[{},{}]", at / ports + 1, at % ports + 1),
                values: Values::Complex(
                    network.s().iter().copied().skip(at).step_by(ports * ports).collect(),
                ),
            }));
        }
        columns.extend_from_slice(&self.columns);
        Ok(columns)
    }

    fn write_touchstone(
        &self,
        ports: Option<usize>,
        style: Style,
        out: impl Write,
    ) -> io::Result<()> {
        let network = self.network.as_ref().ok_or_else(|| {
            io::Error::other("Touchstone holds only networks, and this data has none")
        })?;
        if ports.is_some_and(|ports| ports != network.ports()) {
            return Err(io::Error::other(format!(
                "the network has {0} port(s), so name it *.s{0}p or *.ts",
                network.ports()
            )));
        }
        let variables =
            Vec::from_iter(self.variables.iter().map(|(name, value)| format!("{name} = {value}")));
        let comments = Vec::from_iter(self.comments.iter().chain(&variables).map(String::as_str));
        let noise = Vec::from_iter(
            self.noise.iter().map(|point| point.referred(Z0, noise_reference(network))),
        );
        touchstone::write_styled(
            network,
            &noise,
            &comments,
            Style { is_version_2: ports.is_none(), ..style },
            out,
        )
    }

    fn write_mdif(&self, mut out: impl Write) -> io::Result<()> {
        self.comments.iter().try_for_each(|comment| writeln!(out, "! {comment}"))?;
        for (name, value) in &self.variables {
            match value.parse::<f64>() {
                Ok(_) => writeln!(out, "VAR {name}(real) = {value}")?,
                Err(_) => writeln!(out, "VAR {name}(string) = \"{}\"", value.replace('"', "'"))?,
            }
        }
        match &self.network {
            Some(network) if self.columns.is_empty() => mdif::write_block(&[], network, &mut out)?,
            _ => mdif::write_table(&self.table()?, &mut out)?,
        }
        if self.noise.is_empty() { Ok(()) } else { mdif::write_noise(&self.noise, out) }
    }
}

/// What a Touchstone file's option line gives for this network.
fn noise_reference(network: &Network) -> f64 {
    match network.reference() {
        crate::Reference::Uniform(z0) => *z0,
        crate::Reference::PerPort(z0) if z0.iter().all(|z| z.im == 0.0) => z0[0].re,
        _ => Z0,
    }
}

/// Reads a file. `matrix` names its network, where that is not the usual S, Y or Z.
pub fn read(
    bytes: &[u8],
    format: Format,
    matrix: Option<&str>,
) -> Result<Vec<Dataset>, ParseError> {
    let blocks = match format {
        Format::Touchstone(ports) => {
            let file = touchstone::parse(bytes, ports)?;
            let modes = (!file.mixed_mode_order.is_empty())
                .then(|| ("mixed_mode_order".into(), file.mixed_mode_order.join(" ")));
            let noise = file
                .noise
                .iter()
                .map(|point| point.referred(noise_reference(&file.network), Z0))
                .collect();
            return Ok(vec![Dataset {
                line: 1,
                variables: Vec::from_iter(modes),
                comments: file.comments,
                network: Some(file.network),
                noise,
                columns: Vec::new(),
            }]);
        }
        Format::Mdif => mdif::parse(bytes)?,
        Format::Citi => citi::parse(bytes)?,
        Format::Mdm => mdm::parse(bytes)?,
    };
    let mut all: Vec<Dataset> = Vec::new();
    // IC-CAP opens with a description of its set-up.
    for block in blocks.into_iter().filter(|block| !block.name.starts_with("DSCR")) {
        match (block.noise(), all.last_mut()) {
            (Some(noise), Some(last)) => last.noise = noise,
            _ => all.push(Dataset::of_block(block, matrix)?),
        }
    }
    Ok(all)
}

/// Writes a file, and returns the names of what its format has no place for. Touchstone takes one dataset.
pub fn write(
    all: &[Dataset],
    format: Format,
    style: Style,
    mut out: impl Write,
) -> io::Result<Vec<String>> {
    match (format, all) {
        (_, []) => Err(io::Error::other("there is no data")),
        (Format::Touchstone(ports), [one]) => {
            one.write_touchstone(ports, style, out)?;
            let mut names = Vec::from_iter(
                one.columns
                    .iter()
                    .map(|column| matrix_of(&column.name).unwrap_or(column.name.clone())),
            );
            names.dedup();
            Ok(names)
        }
        (Format::Touchstone(_), _) => Err(io::Error::other("a Touchstone file holds one network")),
        (Format::Mdif, _) => {
            all.iter().try_for_each(|one| one.write_mdif(&mut out)).map(|()| Vec::new())
        }
        (Format::Citi | Format::Mdm, _) => {
            let grid = Grid::of(all)?;
            if format == Format::Citi { citi::write(&grid, out) } else { mdm::write(&grid, out) }
                .map(|()| grid.left_out)
        }
    }
}
