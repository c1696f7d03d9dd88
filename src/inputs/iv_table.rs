//! I/V curves in a table: a row for each point, or a matrix of vgs by vds.

use super::Hints;
use super::delimited::{
    Column, DELIMITERS, Layout, Parsed, QUANTITIES, lines, number, split, unit_after,
};
use crate::error::{Error, Result, unknown_name};
use modeling::dc_iv::DcPoint;
use rf::text::ParseError;
use rf::units::{Unit, format};
use std::path::Path;

/// Without a stated unit, a peak above this is refused, and one above `DOUBTFUL_AMPERES` doubted.
const IMPLAUSIBLE_AMPERES: f64 = 20.0;
const DOUBTFUL_AMPERES: f64 = 5.0;

struct Curves {
    points: Vec<DcPoint>,
    states_unit: bool,
}

pub(super) fn load(
    path: &Path,
    text: &str,
    hints: &Hints,
    warnings: &mut Vec<String>,
) -> Result<Vec<DcPoint>> {
    let Curves { points, states_unit } =
        parse(text, &chosen_columns(&hints.columns)?, hints.bare_current())
            .map_err(|cause| Error::parsing(path, cause))?
            .ok_or_else(|| {
                Error::reading(
            path,
            "no line names the columns vgs, vds and id, or heads a matrix with its voltages",
        )
        .help("say which they are, by number or heading: --columns vgs=1,vds=2,id=3")
            })?;
    if !states_unit && hints.current_exponent.is_none() {
        doubt_unit(path, &points, warnings)?;
    }
    Ok(points)
}

/// For currents that came without a unit.
fn doubt_unit(path: &Path, points: &[DcPoint], warnings: &mut Vec<String>) -> Result<()> {
    let peak = points.iter().map(|point| point.id).fold(0.0, f64::max);
    let finding = format!("the drain current in {} reaches {}", path.display(), format(peak, "A"));
    if peak > IMPLAUSIBLE_AMPERES {
        return Err(Error::input(format!("{finding}: it seems to be in mA"))
            .help("add --current-unit mA, or --current-unit A if the device is that large"));
    }
    if peak > DOUBTFUL_AMPERES {
        warnings.push(format!("{finding}: if that is mA, add --current-unit mA"));
    }
    Ok(())
}

/// From `--columns`: for each quantity, a column's number or heading.
fn chosen_columns(assignments: &[String]) -> Result<[Option<&str>; 4]> {
    let (mut chosen, known) = ([None; 4], QUANTITIES.map(|(names, _)| names[0]));
    for assignment in assignments {
        let (name, column) = (assignment.split_once('=')).ok_or_else(|| {
            Error::input(format!("--columns needs NAME=COLUMN, such as vgs=1, not `{assignment}`"))
        })?;
        let place = known.iter().position(|known| known.eq_ignore_ascii_case(name.trim()));
        chosen[place.ok_or_else(|| unknown_name("quantity", name, &known))?] = Some(column.trim());
    }
    match chosen {
        [None, None, None, None] | [Some(_), Some(_), _, Some(_)] => Ok(chosen),
        _ => Err(Error::input("--columns must name vgs, vds and id")),
    }
}

fn parse(
    text: &str,
    chosen: &[Option<&str>; 4],
    bare_current: i32,
) -> std::result::Result<Option<Curves>, ParseError> {
    let mut rest = lines(text);
    loop {
        let from_here = rest.clone();
        let Some((line, text)) = rest.next() else { return Ok(None) };
        let here = |why| ParseError::new(line, why);
        // A comma may be a decimal mark, so it is tried after the delimiters that cannot be.
        let delimiter =
            [b';', b'\t'].into_iter().chain(DELIMITERS).find(|d| split(text, *d).len() >= 3);
        let Some((delimiter, cells)) =
            delimiter.map(|delimiter| (delimiter, split(text, delimiter)))
        else {
            continue;
        };
        if chosen[0].is_some() {
            let is_data = |cells: &[String]| {
                cells.iter().filter(|cell| voltage(cell, delimiter).is_some()).count() >= 3
            };
            let next = rest
                .clone()
                .map(|(_, text)| split(text, delimiter))
                .find(|cells| cells.iter().any(|cell| !cell.is_empty()));
            if is_data(&cells) || next.is_some_and(|next| is_data(&next)) {
                let layout =
                    chosen_layout(&cells, delimiter, chosen, is_data(&cells)).map_err(here)?;
                return long_table(
                    layout,
                    if is_data(&cells) { from_here } else { rest },
                    bare_current,
                )
                .map(Some);
            }
        } else if let Some(layout) = Layout::of_header(&cells, delimiter)
            .filter(|layout| !matches!(layout, Ok(Layout { columns: [.., None], .. })))
        {
            return long_table(layout.map_err(here)?, rest, bare_current).map(Some);
        } else if let Some(matrix) = Matrix::of_header(&cells, delimiter) {
            return matrix.read(rest, bare_current).map(Some);
        }
    }
}

/// The unit at the end of a heading in any language, such as `(mA)`.
fn trailing_unit(heading: &str, unit: Unit) -> Option<i32> {
    let mut words = heading.split(|c: char| !c.is_alphanumeric()).filter(|word| !word.is_empty());
    unit.exponent_of(words.next_back()?)
}

fn chosen_layout(
    cells: &[String],
    delimiter: u8,
    chosen: &[Option<&str>; 4],
    is_data: bool,
) -> Parsed<Layout> {
    let mut columns = [None; 4];
    for ((column, wanted), (_, unit)) in columns.iter_mut().zip(chosen).zip(QUANTITIES) {
        let Some(wanted) = wanted else { continue };
        let by_number =
            || wanted.parse::<usize>().ok()?.checked_sub(1).filter(|index| *index < cells.len());
        let index =
            by_number().or_else(|| cells.iter().position(|cell| cell.eq_ignore_ascii_case(wanted)));
        let index =
            index.ok_or_else(|| format!("none of these {} columns is `{wanted}`", cells.len()))?;
        *column = Some(Column {
            index,
            exponent: trailing_unit(&cells[index], unit).filter(|_| !is_data),
        });
    }
    Ok(Layout { delimiter, width: cells.len(), columns })
}

fn long_table<'a>(
    mut layout: Layout,
    lines: impl Iterator<Item = (usize, &'a str)>,
    bare_current: i32,
) -> std::result::Result<Curves, ParseError> {
    let (mut points, mut cells_have_units) = (Vec::new(), true);
    for (line, text) in lines {
        let cells = split(text, layout.delimiter);
        if cells.iter().all(String::is_empty) || (points.is_empty() && layout.take_units(&cells)) {
            continue;
        }
        let [Some(vgs), Some(vds), ig, id] =
            layout.values(&cells, bare_current).map_err(|why| ParseError::new(line, why))?
        else {
            return Err(ParseError::new(line, "this row's vgs or vds is NaN or missing"));
        };
        let cell = layout.columns[3].and_then(|column| cells.get(column.index));
        cells_have_units &= id.is_none() || cell.is_some_and(|cell| cell.ends_with('A'));
        points.push(DcPoint { vgs, vds, ig: ig.unwrap_or(f64::NAN), id: id.unwrap_or(f64::NAN) });
    }
    Ok(Curves {
        points,
        states_unit: cells_have_units
            || layout.columns[3].is_some_and(|column| column.exponent.is_some()),
    })
}

/// A number, which may have a name before it: `Vgs = -1 V`.
fn voltage(cell: &str, delimiter: u8) -> Option<f64> {
    number(cell.rsplit('=').next()?.trim(), delimiter, 0, Unit::Volt).ok()?
}

/// Whether a heading starts with the gate's voltage, or with the drain's.
fn names_gate(heading: &str) -> Option<bool> {
    (0..2).find(|k| unit_after(heading, QUANTITIES[*k].0).is_some()).map(|k| k == 0)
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
            gate_by_row: names_gate(corner).or(names_gate(&heads[0]).map(|is_gate| !is_gate)),
            current_exponent: trailing_unit(corner, Unit::Ampere),
        })
    }

    fn read<'a>(
        &self,
        lines: impl Iterator<Item = (usize, &'a str)>,
        bare_current: i32,
    ) -> std::result::Result<Curves, ParseError> {
        let mut cells_found = Vec::new();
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
            let (vgs, vds) = if self.gate_by_row.unwrap_or(!columns_are_gate) {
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

#[cfg(test)]
mod tests {
    use super::{chosen_columns, parse};

    fn read(text: &str, columns: &str) -> Result<Vec<[f64; 3]>, String> {
        let columns: Vec<String> = columns.split_terminator(',').map(String::from).collect();
        let curves = parse(text, &chosen_columns(&columns).unwrap(), 0)
            .map_err(|error| error.to_string())?;
        let mut points: Vec<_> =
            curves.ok_or("no header")?.points.iter().map(|p| [p.vgs, p.vds, p.id]).collect();
        points.sort_by(|a, b| a.partial_cmp(b).unwrap());
        Ok(points)
    }

    #[test]
    fn every_layout_gives_the_same_points() {
        let wanted = [[-1.5, 0.5, 0.1], [-1.5, 2.0, 0.2], [0.0, 0.5, 0.3]];
        for (text, columns) in [
            ("vgs,vds,id\n-1.5,0.5,0.1\n-1.5,2,0.2\n\n0,0.5,0.3\n", ""),
            (
                "Die 4, row 2, dark\nDrainI (mA);DrainV;GateV\n100;0,5;-1,5\n200;2;-1,5\n300;0,5;0\n",
                "",
            ),
            ("Vg Vd Id\nV V mA\n-1.5 0.5 100\n-1.5 2 200\n0 0.5 300\n", ""),
            (
                "栅(V),x,漏(V),流(mA)\n-1.5,7,0.5,100\n-1.5,7,2,200\n0,7,0.5,300\n",
                "vgs=1,vds=3,id=流(mA)",
            ),
            ("0.1\t-1.5\t0.5\n0.2\t-1.5\t2\n0.3\t0\t0.5\n", "id=1,vgs=2,vds=3"),
            ("vg,0.5,2\n-1.5,0.1,0.2\n0,0.3,\n", ""),
            ("Vgs \\ Vds (mA);0,5;2;\n-1,5;100;200;\n0;300;;\n", ""),
            ("Vds,Vgs=-1.5V,Vgs=0V\n0.5,0.1,0.3\n2,0.2\n", ""),
            (",-1.5,0\n0.5,0.1,0.3\n2,0.2\n", ""),
        ] {
            assert_eq!(read(text, columns).unwrap(), wanted, "{text}");
        }
    }

    #[test]
    fn faults_name_their_line_and_cause() {
        for (text, columns, cause) in [
            ("1,2,3\n4,5,6\n", "", "no header"),
            ("vgs,vds,id\n1,nan,3\n", "", "line 2: this row's vgs or vds is NaN"),
            ("vgs,vds,id\n1,2,3\n1,2,open\n", "", "line 3: id: \"open\""),
            ("vgs,vds,id\n-1,5,2,0,1\n", "", "decimal comma"),
            ("vgs,vds,id (mA/mm)\n1,2,3\n", "", "must be in A"),
            ("a,b,c\n1,2,3\n", "vgs=1,vds=2,id=4", "none of these 3 columns is `4`"),
            ("vg,1,2\n0,1,2,3\n", "", "line 2: this row has 3 currents"),
            ("vg,1,2\nmean,1,2\n", "", "not with a voltage"),
        ] {
            let message = read(text, columns).unwrap_err();
            assert!(message.contains(cause), "{text}: {message}");
        }
    }
}
