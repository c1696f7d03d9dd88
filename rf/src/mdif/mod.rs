//! MDIF files: generic ones as ADS and IC-CAP write them, and those with `ACDATA` blocks.

mod network;
mod read;
mod write;

use crate::Complex;
use crate::option_line::OptionLine;
pub use read::parse;
pub use write::write_block;
pub(crate) use write::{write_noise, write_table};

/// One `BEGIN` to `END` block, with the variables that are in force there.
#[derive(Debug, Clone, PartialEq)]
pub struct Block {
    /// The name after `BEGIN`.
    pub name: String,
    /// The line of that `BEGIN`, from 1.
    pub line: usize,
    /// `VAR` lines and `# name = value` lines, as text without quotes.
    pub variables: Vec<(String, String)>,
    /// The table. Its columns have one length.
    pub columns: Vec<Column>,
    options: Option<OptionLine>,
}

impl Block {
    pub(crate) fn new(
        name: &str,
        line: usize,
        variables: Vec<(String, String)>,
        columns: Vec<Column>,
    ) -> Self {
        Self { name: name.into(), line, variables, columns, options: None }
    }
}

/// A named column of a block.
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub struct Column {
    /// The name, without its type.
    pub name: String,
    /// A value for each row.
    pub values: Values,
}

/// The cells of a column.
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub enum Values {
    /// Real numbers or integers.
    Real(Vec<f64>),
    /// Complex numbers.
    Complex(Vec<Complex>),
    /// Strings.
    Text(Vec<String>),
}

impl Values {
    /// The number of rows.
    pub fn len(&self) -> usize {
        match self {
            Self::Real(cells) => cells.len(),
            Self::Complex(cells) => cells.len(),
            Self::Text(cells) => cells.len(),
        }
    }

    /// Whether there is no row.
    pub fn is_empty(&self) -> bool {
        self.len() == 0
    }

    /// The one or two numbers of a row; none for text.
    pub(crate) fn numbers(&self, row: usize) -> Vec<f64> {
        match self {
            Self::Real(cells) => vec![cells[row]],
            Self::Complex(cells) => vec![cells[row].re, cells[row].im],
            Self::Text(_) => Vec::new(),
        }
    }
}

/// The quantity that a name stands for, in lower case: `id` for IC-CAP's `OUT.Id.m`.
///
/// IC-CAP's simulated twin, `OUT.Id.s`, keeps its suffix and so stays apart.
pub fn plain_name(name: &str) -> String {
    let lowered = name.to_ascii_lowercase();
    let prefixes = ["sweep.", "out.", "xform."];
    let unprefixed = prefixes.iter().find_map(|prefix| lowered.strip_prefix(prefix));
    let name = unprefixed.unwrap_or(&lowered);
    name.strip_suffix(".m").unwrap_or(name).replace(".m[", "[")
}
