//! A table with one voltage by row, and the other by column.

use super::{Curves, Read, cells_of, unit_in, voltage};
use crate::inputs::delimited::{QUANTITIES, lines, number, split, unit_after};
use modeling::dc_iv::DcPoint;
use rf::text::ParseError;
use rf::units::Unit;

/// `None` if no line heads such a table.
pub(super) fn read(text: &str, bare_current: i32) -> Read<Option<Curves>> {
    let mut lines = lines(text);
    let head = |(_, line)| {
        cells_of(line).and_then(|(delimiter, cells)| Matrix::of_header(&cells, delimiter))
    };
    lines.find_map(head).map(|matrix| matrix.read(lines, bare_current)).transpose()
}

/// Whether the first voltage that a text names is the gate's, or the drain's.
fn names_gate(text: &str) -> Option<bool> {
    let word_starts =
        text.char_indices().filter(|(at, _)| !text[..*at].ends_with(char::is_alphanumeric));
    let named = |(at, _)| (0..2).find(|k| unit_after(&text[at..], QUANTITIES[*k].0).is_some());
    word_starts.take(20).find_map(named).map(|k| k == 0)
}

struct Matrix {
    delimiter: u8,
    /// The voltage of each column after the first.
    levels: Vec<f64>,
    gate_by_row: Option<bool>,
    current_exponent: Option<i32>,
}

impl Matrix {
    fn of_header(cells: &[String], delimiter: u8) -> Option<Self> {
        let width = cells.iter().rposition(|cell| !cell.is_empty())? + 1;
        let (corner, heads) = cells[..width].split_first()?;
        let levels: Vec<f64> =
            heads.iter().map(|cell| voltage(cell, delimiter)).collect::<Option<_>>()?;
        // With a number in the corner, a row of a table without headings could look the same.
        let fewest = if voltage(corner, delimiter).is_some() { 5 } else { 2 };
        let is_sweep = levels.is_sorted_by(|a, b| a < b) || levels.is_sorted_by(|a, b| a > b);
        (levels.len() >= fewest && (is_sweep || fewest == 2)).then(|| Self {
            delimiter,
            levels,
            gate_by_row: names_gate(&heads[0]).map(|is_gate| !is_gate).or(names_gate(corner)),
            current_exponent: unit_in(corner, Unit::Ampere).or(unit_in(&heads[0], Unit::Ampere)),
        })
    }

    fn read<'a>(
        &self,
        lines: impl Iterator<Item = (usize, &'a str)>,
        bare_current: i32,
    ) -> Read<Curves> {
        let (mut cells_found, mut gate_by_row) = (Vec::new(), self.gate_by_row);
        for (line, text) in lines {
            let cells = split(text, self.delimiter);
            let Some(last) = cells.iter().rposition(|cell| !cell.is_empty()) else { continue };
            let here = |why: String| ParseError::new(line, why);
            // Blanks cannot mark which cell of a short row is missing.
            if last > self.levels.len() || (self.delimiter == b' ' && last < self.levels.len()) {
                return Err(here(format!(
                    "this row has {last} currents, and the header has {} voltages",
                    self.levels.len()
                )));
            }
            let own = voltage(&cells[0], self.delimiter).ok_or_else(|| {
                here(format!(
                    "this row starts with `{}`, not with a voltage",
                    cells[0].escape_debug()
                ))
            })?;
            gate_by_row = names_gate(&cells[0]).or(gate_by_row);
            for (level, cell) in
                self.levels.iter().zip(&cells[1..]).filter(|(_, cell)| !cell.is_empty())
            {
                let id = number(
                    cell,
                    self.delimiter,
                    self.current_exponent.unwrap_or(bare_current),
                    Unit::Ampere,
                )
                .map_err(here)?;
                cells_found.push((own, *level, id.unwrap_or(f64::NAN)));
            }
        }
        // Unnamed voltages are vgs by row, unless only the columns' can be the gate's.
        let is_negative = |volts: &f64| *volts < -0.05;
        let columns_are_gate = self.levels.iter().any(is_negative)
            && !cells_found.iter().any(|(own, ..)| is_negative(own));
        let point = |(row, column, id)| {
            let (vgs, vds) = if gate_by_row.unwrap_or(!columns_are_gate) {
                (row, column)
            } else {
                (column, row)
            };
            DcPoint { vgs, vds, ig: f64::NAN, id }
        };
        Ok(Curves {
            points: cells_found.into_iter().map(point).collect(),
            states_unit: self.current_exponent.is_some(),
        })
    }
}
