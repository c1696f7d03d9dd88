//! A table of numbers, whose columns are found by their headings.

use super::delimited::{DELIMITERS, QUANTITIES, lines, number, split, unit_after};
use crate::error::{Error, Result};
use rf::units::Unit;
use std::path::Path;

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Kind {
    Quantity(Unit),
    /// In °C, unless the heading says K.
    Temperature,
    Plain,
    /// In this unit, which has no prefixes.
    Written(&'static str),
    /// A fraction, unless the heading says per cent.
    Share,
}

#[derive(Clone, Copy)]
pub(super) struct Wanted {
    /// Without case, blanks or punctuation.
    pub(super) names: &'static [&'static str],
    pub(super) kind: Kind,
    pub(super) is_needed: bool,
    may_have_gaps: bool,
    /// Whether another unit is an error, and not just another column.
    needs_known_unit: bool,
}

impl Wanted {
    pub(super) const VGS: Self = Self::needed(QUANTITIES[0].0, Kind::Quantity(Unit::Volt));
    pub(super) const VDS: Self = Self::needed(QUANTITIES[1].0, Kind::Quantity(Unit::Volt));
    pub(super) const ID: Self = Self::needed(QUANTITIES[3].0, Kind::Quantity(Unit::Ampere));
    pub(super) const TIME: Self = Self::needed(&["time", "t"], Kind::Quantity(Unit::Second));
    pub(super) const TEMPERATURE: Self =
        Self::needed(&["temperature", "temp"], Kind::Temperature).optional();

    pub(super) const fn needed(names: &'static [&'static str], kind: Kind) -> Self {
        Self {
            names,
            kind,
            is_needed: true,
            may_have_gaps: false,
            needs_known_unit: matches!(kind, Kind::Temperature),
        }
    }

    pub(super) const fn optional(self) -> Self {
        Self { is_needed: false, ..self }
    }

    pub(super) const fn with_gaps(self) -> Self {
        Self { may_have_gaps: true, ..self }
    }

    pub(super) const fn with_known_unit(self) -> Self {
        Self { needs_known_unit: true, ..self }
    }

    /// The power of ten and the offset that a heading's unit stands for.
    fn scale(&self, symbol: &str) -> Option<(i32, f64)> {
        match (self.kind, symbol) {
            (_, "") | (Kind::Temperature, "C" | "degC" | "deg C") => Some((0, 0.0)),
            (Kind::Temperature, "K") => Some((0, -273.15)),
            (Kind::Written(unit), _) if unit.eq_ignore_ascii_case(symbol) => Some((0, 0.0)),
            (Kind::Share, "%" | "pct" | "percent") => Some((-2, 0.0)),
            (Kind::Quantity(unit), _) => Some((unit.exponent_of(symbol)?, 0.0)),
            _ => None,
        }
    }
}

/// The place of a column, the power of ten of its unit if that is stated, and its offset.
type Found = Option<(usize, Option<i32>, f64)>;

/// The rows in SI units and °C, with NaN for what is missing. Only a current may be missing from a
/// column that is there, unless that is to have gaps.
pub(super) fn read<const N: usize>(
    path: &Path,
    wanted: [Wanted; N],
    hints: &super::Hints,
) -> Result<Vec<[f64; N]>> {
    let (text, bare_current) = (hints.text_of(path)?, hints.bare_current());
    let header = |(line, text): (usize, &str)| {
        let mut tries = DELIMITERS
            .into_iter()
            .map(|delimiter| (delimiter, split(text.trim_start_matches(['#', ' ']), delimiter)));
        tries.find_map(|(delimiter, cells)| {
            Some((line, delimiter, cells.len(), columns(&cells, &wanted)?))
        })
    };
    let needed: Vec<_> =
        wanted.iter().filter(|column| column.is_needed).map(|column| column.names[0]).collect();
    let (heading, delimiter, width, found) = ((1..).zip(text.lines()).take(1000).find_map(header))
        .ok_or_else(|| {
            Error::reading(path, format!("no line names all of the columns {}", needed.join(", ")))
                .help(format!(
                    "say which they are, by heading or number: --columns {}=1",
                    needed[0]
                ))
        })?;
    let mut found = found.map_err(|why| Error::input(why).on_line(path, heading))?;
    let mut rows = Vec::new();
    for (line, cells) in lines(&text)
        .filter(|(line, _)| *line > heading)
        .map(|(line, text)| (line, split(text, delimiter)))
    {
        let here = |why: String| Error::input(why).on_line(path, line);
        let Some(last) = cells.iter().rposition(|cell| !cell.is_empty()) else { continue };
        if last >= width {
            return Err(here(format!(
                "this row has more than the header's {width} cells: is there a decimal comma?"
            )));
        }
        if rows.is_empty() && take_units(&cells, &wanted, &mut found) {
            continue;
        }
        let mut row = [f64::NAN; N];
        for ((value, column), found) in row.iter_mut().zip(&wanted).zip(found) {
            let Some((index, exponent, offset)) = found else { continue };
            let (unit, name) = (
                if let Kind::Quantity(unit) = column.kind { unit } else { Unit::Volt },
                column.names[0],
            );
            let (cell, is_current) =
                (cells.get(index).map_or("", String::as_str), unit == Unit::Ampere);
            let percent = cell.strip_suffix('%').filter(|_| column.kind == Kind::Share);
            let (cell, exponent) =
                percent.map_or((cell, exponent), |number| (number.trim_end(), Some(-2)));
            let read = number(
                cell,
                delimiter,
                exponent.unwrap_or(if is_current { bare_current } else { 0 }),
                unit,
            );
            *value = match read {
                Ok(Some(number)) => number + offset,
                Ok(None) if is_current || column.may_have_gaps => f64::NAN,
                Ok(None) => return Err(here(format!("this row's {name} is NaN or missing"))),
                Err(_) => {
                    return Err(here(format!(
                        "{name}: `{}` is not a number in the column's unit",
                        cell.escape_debug()
                    )));
                }
            };
        }
        rows.push(row);
    }
    if rows.is_empty() {
        Err(Error::input("no row follows the header").on_line(path, heading))
    } else {
        Ok(rows)
    }
}

/// `None` unless `cells` name all that is needed.
fn columns<const N: usize>(
    cells: &[String],
    wanted: &[Wanted; N],
) -> Option<std::result::Result<[Found; N], String>> {
    let (mut found, mut fault) = ([None; N], None);
    for (slot, column) in found.iter_mut().zip(wanted) {
        let named: Vec<_> = cells
            .iter()
            .enumerate()
            .filter_map(|(index, cell)| {
                Some((index, unit_after(&cell.replace('%', " pct "), column.names)?))
            })
            // What results write beside a measured column.
            .filter(|(_, symbol)| !symbol.ends_with("model"))
            .collect();
        let mut usable = named
            .iter()
            .filter_map(|(index, symbol)| Some((*index, symbol, column.scale(symbol)?)));
        match (usable.next(), usable.next(), named.first()) {
            (Some((index, symbol, (exponent, offset))), None, _) => {
                *slot = Some((index, (!symbol.is_empty()).then_some(exponent), offset))
            }
            (Some((a, ..)), Some((b, ..)), _) => {
                fault = Some(format!("the columns `{}` and `{}` mean the same", cells[a], cells[b]))
            }
            (None, _, Some((index, _))) if column.is_needed || column.needs_known_unit => {
                fault = Some(format!(
                    "the column `{}` has a unit that is not known for it",
                    cells[*index]
                ));
            }
            _ if column.is_needed => return None,
            _ => {}
        }
    }
    Some(fault.map_or(Ok(found), Err))
}

/// Takes a second header line that holds the units. False for any other.
fn take_units<const N: usize>(
    cells: &[String],
    wanted: &[Wanted; N],
    found: &mut [Found; N],
) -> bool {
    let mut changed = *found;
    for (slot, column) in changed.iter_mut().zip(wanted) {
        let Some((index, ..)) = *slot else { continue };
        let symbol =
            cells.get(index).map_or("", |cell| cell.trim_matches(['(', ')', '[', ']', '°']));
        match column.scale(symbol) {
            Some((exponent, offset)) if !symbol.is_empty() => {
                *slot = Some((index, Some(exponent), offset))
            }
            Some(_) => {}
            None => return false,
        }
    }
    *found = changed;
    true
}
