//! I/V curves in a table: a row for each point, or a matrix of vgs by vds.

mod long;
mod matrix;

use super::Hints;
use super::delimited::{QUANTITIES, number, split};
use crate::error::{Error, Result, unknown_name};
use modeling::dc_iv::DcPoint;
use rf::text::ParseError;
use rf::units::{Unit, format};
use std::path::Path;

/// Without a stated unit, a peak above this is refused, and one above `DOUBTFUL_AMPERES` doubted.
const IMPLAUSIBLE_AMPERES: f64 = 20.0;
const DOUBTFUL_AMPERES: f64 = 5.0;

type Read<T> = std::result::Result<T, ParseError>;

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
            "no line names all of the columns vgs, vds and id, or heads a matrix with its voltages",
        )
        .help("say which they are, by number or heading: --columns vgs=1,vds=2,id=3")
            })?;
    if !states_unit && hints.current_exponent.is_none() {
        let title = text.lines().take_while(|line| {
            !line.trim_start().starts_with(|c: char| c == '-' || c.is_ascii_digit())
        });
        if title.take(30).any(|line| line.contains("(mA)") || line.contains("[mA]")) {
            warnings.push(format!("{} mentions mA, but not for the drain current, which is read as amperes; --current-unit changes that", path.display()));
        }
        doubt_unit(path, points.iter().map(|point| point.id), warnings)?;
    }
    Ok(points)
}

/// For currents that came without a unit.
pub(super) fn doubt_unit(
    path: &Path,
    currents: impl Iterator<Item = f64>,
    warnings: &mut Vec<String>,
) -> Result<()> {
    let peak = currents.fold(0.0, f64::max);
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

fn parse(text: &str, chosen: &[Option<&str>; 4], bare_current: i32) -> Read<Option<Curves>> {
    // A line of settings can look like the head of a matrix, so that is the last resort.
    match long::read(text, chosen, bare_current)? {
        None if chosen[0].is_none() => matrix::read(text, bare_current),
        found => Ok(found),
    }
}

/// The delimiter and the cells of a line with three or more. A comma may be a decimal mark, so it
/// is tried after the delimiters that cannot be.
fn cells_of(line: &str) -> Option<(u8, Vec<String>)> {
    let mut tries =
        [b';', b'\t', b',', b' '].into_iter().map(|delimiter| (delimiter, split(line, delimiter)));
    tries.find(|(_, cells)| cells.len() >= 3)
}

/// A number, which may have a name before it: `Vgs = -1 V`.
fn voltage(cell: &str, delimiter: u8) -> Option<f64> {
    number(cell.rsplit('=').next()?.trim(), delimiter, 0, Unit::Volt).ok()?
}

/// The unit anywhere in a heading of any language: `(mA)`, or the end of `IdmA`.
fn unit_in(heading: &str, unit: Unit) -> Option<i32> {
    let is_milli =
        |word: &str| word.strip_suffix(unit.symbol()).is_some_and(|rest| rest.ends_with('m'));
    let mut words =
        heading.split(|c: char| !c.is_alphanumeric()).filter(|word| word.ends_with(unit.symbol()));
    words.find_map(|word| unit.exponent_of(word).or(is_milli(word).then_some(-3)))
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
            ("Die,3,7\n# vgs vds id\n-1.5 0.5 0.1\n-1.5 2 0.2\n0 0.5 0.3\n", ""),
            (
                "DrainI(1),DrainV(1),GateV(1),DrainI(2),DrainV(2),GateV(2)\n0.1,0.5,-1.5,0.3,0.5,0\n0.2,2,-1.5,,,\n",
                "",
            ),
            ("Vgs,Id (mA) @ Vds=0.5,Id (mA) @ Vds=2\n-1.5,100,200\n0,300\n", ""),
            ("Vds/Vgs,0.5,2\nVgs=-1.5,0.1,0.2\nVgs=0,0.3\n", ""),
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
            ("a,b,c (mA/mm)\n1,2,3\n", "vgs=1,vds=2,id=3", "for each width"),
            ("a,b,c\n1,2,3\n", "vgs=1,vds=2,id=b", "twice"),
            ("vg,1,2\nmean,1,2\n", "", "not with a voltage"),
        ] {
            let message = read(text, columns).unwrap_err();
            assert!(message.contains(cause), "{text}: {message}");
        }
    }
}
