//! A table of loads, by the columns `gamma_re` and `gamma_im`.

use super::delimited::{DELIMITERS, lines, number, split};
use crate::error::{Error, Result, read_file};
use rf::Complex;
use rf::units::Unit;
use std::path::Path;

pub fn read(path: &Path) -> Result<Vec<Complex>> {
    let bytes = read_file(path)?;
    let text = rf::text::decode(&bytes);
    let mut lines = lines(&text);
    let header = |(line, delimiter)| {
        let cells = split(line, delimiter);
        let place = |name| cells.iter().position(|cell| cell.eq_ignore_ascii_case(name));
        Some((delimiter, cells.len(), [place("gamma_re")?, place("gamma_im")?]))
    };
    let (delimiter, width, columns) = (lines
        .find_map(|(_, line)| DELIMITERS.map(|d| (line, d)).into_iter().find_map(header)))
    .ok_or_else(|| Error::reading(path, "no line names the columns `gamma_re` and `gamma_im`"))?;
    let mut loads = Vec::new();
    for (line, cells) in lines.map(|(line, text)| (line, split(text, delimiter))) {
        let part = |column: usize| number(cells.get(column)?, delimiter, 0, Unit::Volt).ok()?;
        match (cells.iter().rposition(|cell| !cell.is_empty()), columns.map(part)) {
            (None, _) => {}
            (Some(last), [Some(re), Some(im)]) if last < width => loads.push(Complex::new(re, im)),
            _ => {
                return Err(
                    Error::input("this row is not a number for each heading").on_line(path, line)
                );
            }
        }
    }
    if loads.is_empty() {
        Err(Error::reading(path, "no load follows the header"))
    } else {
        Ok(loads)
    }
}
