//! Draws a wafer map as SVG, with rows running downward.

use super::escape;
use super::plot::{Cell, Colour};
use super::svg::label;
use std::collections::BTreeSet;

/// The square that the dies may fill: its corner and its side.
const CORNER: (f64, f64) = (45.0, 26.0);
const SIDE: f64 = 220.0;
const LARGEST_DIE: f64 = 70.0;

pub(super) fn draw(cells: &[Cell], range: Option<&(String, String)>) -> String {
    let ends = |coordinate: fn(&Cell) -> i32| {
        let values = || cells.iter().map(coordinate);
        (values().min().unwrap_or(0), values().max().unwrap_or(0))
    };
    let (columns, rows) = (ends(|cell| cell.site.column), ends(|cell| cell.site.row));
    let count = |(first, last): (i32, i32)| f64::from(last - first + 1);
    let die = (SIDE / count(columns).max(count(rows))).min(LARGEST_DIE);
    let place = |corner: f64, ends: (i32, i32), at: i32| {
        corner + (SIDE - die * count(ends)) / 2.0 + die * f64::from(at - ends.0)
    };
    let (x, y) = (|column| place(CORNER.0, columns, column), |row| place(CORNER.1, rows, row));
    // A die's subsites share it in strips.
    let subsites: BTreeSet<u32> = cells.iter().map(|cell| cell.site.subsite).collect();
    let strip = die / subsites.len() as f64;

    let mut out = String::new();
    for Cell { site, colour, mark, tip } in cells {
        let (left, top) =
            (x(site.column) + strip * subsites.range(..site.subsite).count() as f64, y(site.row));
        let gap = (0.06 * strip).min(1.5);
        out += &format!(
            "<rect x={left:.1} y={top:.1} width={:.1} height={:.1} fill={colour}><title>{}</title></rect>",
            strip - gap,
            die - gap,
            escape(tip)
        );
        if !mark.is_empty() && strip >= 9.0 {
            let (middle, base) = (left + (strip - gap) / 2.0, top + die / 2.0 + 3.5);
            out += &format!(
                "<text class=mark x={middle:.1} y={base:.1} text-anchor=middle>{mark}</text>"
            );
        }
    }
    let every = (22.0 / die).ceil() as usize;
    for column in (columns.0..=columns.1).step_by(every) {
        out += &label(x(column) + die / 2.0, y(rows.1) + die + 12.0, "middle", &column.to_string());
    }
    for row in (rows.0..=rows.1).step_by(every) {
        out += &label(x(columns.0) - 5.0, y(row) + die / 2.0 + 3.5, "end", &row.to_string());
    }
    out + &range.map_or_else(|| label(155.0, 284.0, "middle", "column across, row down"), ramp)
}

fn ramp((least, most): &(String, String)) -> String {
    const PATCHES: u8 = 24;
    let patch = |index: u8| {
        let colour = Colour::on_ramp(f64::from(index) / f64::from(PATCHES - 1));
        format!("<rect x={} y=274 width=5.5 height=12 fill={colour}></rect>", 95 + 5 * index)
    };
    (0..PATCHES).map(patch).collect::<String>()
        + &label(90.0, 284.0, "end", least)
        + &label(220.0, 284.0, "start", most)
}
