//! A table with a row for each point.

use super::{Curves, Read, cells_of, unit_in, voltage};
use crate::inputs::delimited::{Column, Layout, Parsed, QUANTITIES, lines, split};
use modeling::dc_iv::DcPoint;
use rf::text::ParseError;

/// `None` if no line heads such a table.
pub(super) fn read(
    text: &str,
    chosen: &[Option<&str>; 4],
    bare_current: i32,
) -> Read<Option<Curves>> {
    let after = |number: usize| lines(text).skip_while(move |(line, _)| *line <= number);
    for (line, heading) in (1..).zip(text.lines()).take(1000) {
        // NumPy puts the heading into a comment.
        let Some((delimiter, cells)) = cells_of(heading.trim_start_matches(['#', ' '])) else {
            continue;
        };
        let here = |why| ParseError::new(line, why);
        let is_data = |cells: &[String]| {
            cells.iter().filter(|cell| voltage(cell, delimiter).is_some()).count() >= 3
        };
        let (layouts, last_heading) = if chosen[0].is_none() {
            (named_layouts(&cells, delimiter).map_err(here)?, line)
        } else if is_data(&cells) && !heading.trim_start().starts_with(['#', '!']) {
            (vec![chosen_layout(&cells, delimiter, chosen, false).map_err(here)?], line - 1)
        } else if first_row(text.lines().skip(line), delimiter).is_some_and(|next| is_data(&next)) {
            (vec![chosen_layout(&cells, delimiter, chosen, true).map_err(here)?], line)
        } else {
            continue;
        };
        let tables =
            layouts.into_iter().map(|layout| rows(layout, after(last_heading), bare_current));
        let joined = tables.collect::<Read<Vec<Curves>>>()?.into_iter().reduce(|mut all, more| {
            all.points.extend(more.points);
            all
        });
        if joined.is_some() {
            return Ok(joined);
        }
    }
    Ok(None)
}

/// The first of `lines` that has more than blanks and units.
fn first_row<'a>(lines: impl Iterator<Item = &'a str>, delimiter: u8) -> Option<Vec<String>> {
    let is_filler = |cell: &String| {
        let symbol = cell.trim_matches(['(', ')', '[', ']']);
        symbol.is_empty() || QUANTITIES.iter().any(|(_, unit)| unit.exponent_of(symbol).is_some())
    };
    lines.map(|line| split(line, delimiter)).find(|cells| !cells.iter().all(is_filler))
}

/// One layout; or one for each curve, where columns repeat as `DrainI(1)`, …, `DrainI(2)`, ….
fn named_layouts(cells: &[String], delimiter: u8) -> Parsed<Vec<Layout>> {
    let of = |cells: &[String]| {
        let has_id =
            |layout: &Parsed<Layout>| !matches!(layout, Ok(Layout { columns: [.., None], .. }));
        Layout::of_header(cells, delimiter).filter(has_id)
    };
    let of_curve = |curve: usize| {
        let own =
            |cell: &String| cell.strip_suffix(&format!("({curve})")).unwrap_or_default().to_owned();
        of(&cells.iter().map(own).collect::<Vec<_>>())
    };
    match of_curve(1) {
        _ if cells.iter().any(|cell| cell.contains('=')) => Ok(Vec::new()),
        Some(_) => (1..).map_while(of_curve).collect(),
        None => of(cells).into_iter().collect(),
    }
}

fn chosen_layout(
    cells: &[String],
    delimiter: u8,
    chosen: &[Option<&str>; 4],
    is_heading: bool,
) -> Parsed<Layout> {
    let mut columns: [Option<Column>; 4] = [None; 4];
    for (k, (wanted, (_, unit))) in chosen.iter().zip(QUANTITIES).enumerate() {
        let Some(wanted) = wanted else { continue };
        let by_number =
            || wanted.parse::<usize>().ok()?.checked_sub(1).filter(|index| *index < cells.len());
        let index =
            by_number().or_else(|| cells.iter().position(|cell| cell.eq_ignore_ascii_case(wanted)));
        let index =
            index.ok_or_else(|| format!("none of these {} columns is `{wanted}`", cells.len()))?;
        if columns.iter().flatten().any(|other| other.index == index) {
            return Err(format!("column {} is chosen twice", index + 1));
        }
        if ["A/mm", "A/um", "A/µm"].iter().any(|density| cells[index].contains(density)) {
            return Err(format!(
                "the column `{}` has a current for each width, not a current",
                cells[index]
            ));
        }
        columns[k] =
            Some(Column { index, exponent: unit_in(&cells[index], unit).filter(|_| is_heading) });
    }
    Ok(Layout { delimiter, width: cells.len(), columns })
}

fn rows<'a>(
    mut layout: Layout,
    lines: impl Iterator<Item = (usize, &'a str)>,
    bare_current: i32,
) -> Read<Curves> {
    let (mut points, mut cells_have_units) = (Vec::new(), true);
    for (line, text) in lines {
        let cells = split(text, layout.delimiter);
        let cell = |column: &Column| cells.get(column.index).map_or("", String::as_str);
        if layout.columns.iter().flatten().all(|column| cell(column).is_empty())
            || (points.is_empty() && layout.take_units(&cells))
        {
            continue;
        }
        let [Some(vgs), Some(vds), ig, id] =
            layout.values(&cells, bare_current).map_err(|why| ParseError::new(line, why))?
        else {
            return Err(ParseError::new(line, "this row's vgs or vds is NaN or missing"));
        };
        cells_have_units &=
            id.is_none() || layout.columns[3].is_some_and(|column| cell(&column).ends_with('A'));
        points.push(DcPoint { vgs, vds, ig: ig.unwrap_or(f64::NAN), id: id.unwrap_or(f64::NAN) });
    }
    Ok(Curves {
        points,
        states_unit: cells_have_units
            || layout.columns[3].is_some_and(|column| column.exponent.is_some()),
    })
}
