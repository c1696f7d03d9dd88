//! The one shape in which every extraction reports.

use crate::signal::Signal;
use indexmap::IndexMap;
use serde::{Serialize, Serializer};

/// The result of an extraction, in SI units. NaN means undetermined, and is `null` in JSON.
#[derive(Debug, Clone, Default, Serialize)]
#[non_exhaustive]
pub struct Extraction {
    /// The name of the method, as on the command line.
    pub method: String,
    /// Single values, by name.
    pub parameters: IndexMap<String, Estimate>,
    /// Tables, by name.
    pub tables: IndexMap<String, Table>,
    /// Figures about the fit itself.
    pub metrics: IndexMap<String, f64>,
    /// What a user must know before trusting the numbers.
    pub warnings: Vec<String>,
    /// Whether the data held a signal. Without one, every figure is undetermined.
    #[serde(skip)]
    pub signal: Signal,
}

impl Extraction {
    pub(crate) fn new(method: &str) -> Self {
        Self { method: method.into(), ..Self::default() }
    }

    pub(crate) fn set_metrics<'a>(&mut self, metrics: impl IntoIterator<Item = (&'a str, f64)>) {
        self.metrics.extend(metrics.into_iter().map(|(name, value)| (name.to_owned(), value)));
    }

    pub(crate) fn set_parameter(
        &mut self,
        name: &str,
        value: f64,
        unit: &'static str,
        stderr: f64,
    ) {
        self.parameters.insert(name.into(), Estimate { value, unit, stderr });
    }
}

/// A value with its unit and standard error.
#[derive(Debug, Clone, Copy, Serialize)]
#[non_exhaustive]
pub struct Estimate {
    /// The value.
    pub value: f64,
    /// The unit's symbol.
    pub unit: &'static str,
    /// One standard error; NaN for a value that was given or read off, not fitted.
    pub stderr: f64,
}

/// Columns of one length, by name.
pub type Table = IndexMap<String, Column>;

/// The number of rows of `table`.
pub fn row_count(table: &Table) -> usize {
    table.first().map_or(0, |(_, column)| column.values.len())
}

/// A column of a table. JSON has its values only.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct Column {
    /// The unit's symbol; empty for a pure number.
    pub unit: &'static str,
    /// A value for each row.
    pub values: Vec<f64>,
    /// If there are any, the column is one of words, and each value is a place among them.
    pub words: &'static [&'static str],
}

impl Column {
    /// What a column of words has in that row.
    pub fn word(&self, row: usize) -> Option<&'static str> {
        self.words.get(*self.values.get(row)? as usize).copied()
    }
}

impl Serialize for Column {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        match self.words {
            [] => self.values.serialize(serializer),
            _ => serializer.collect_seq((0..self.values.len()).map(|row| self.word(row))),
        }
    }
}

/// Builds a table from `rows`, a column at a time.
pub(crate) struct TableBuilder<'a, Row> {
    rows: &'a [Row],
    pub(crate) table: Table,
}

impl<'a, Row> TableBuilder<'a, Row> {
    pub(crate) fn new(rows: &'a [Row]) -> Self {
        Self { rows, table: Table::new() }
    }

    pub(crate) fn column(&mut self, name: &str, unit: &'static str, cell: impl Fn(&Row) -> f64) {
        let values = self.rows.iter().map(cell).collect();
        self.table.insert(name.into(), Column { unit, values, words: &[] });
    }

    pub(crate) fn words(
        &mut self,
        name: &str,
        words: &'static [&'static str],
        place: impl Fn(&Row) -> usize,
    ) {
        self.column(name, "", |row| place(row) as f64);
        self.table[name].words = words;
    }
}
