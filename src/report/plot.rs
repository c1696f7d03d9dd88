//! What to draw, apart from how it is drawn.

use modeling::Table;
use std::fmt;

pub struct Section {
    pub title: String,
    pub note: String,
    pub panels: Vec<Panel>,
}

/// Plots that share a legend. With a title, the panel can be folded away.
pub struct Panel {
    pub title: Option<String>,
    pub open: bool,
    pub legend: Vec<(String, Colour)>,
    pub plots: Vec<Plot>,
}

pub struct Plot {
    pub title: String,
    pub axes: Axes,
    pub series: Vec<Series>,
}

pub enum Axes {
    /// The horizontal quantity's name, and both units.
    Cartesian {
        x_name: &'static str,
        x_unit: &'static str,
        y_unit: String,
    },
    Smith,
    Polar,
    /// Sites instead of series. With a range, its ends label the ramp of colours.
    Wafer {
        cells: Vec<Cell>,
        range: Option<(String, String)>,
    },
}

pub struct Cell {
    pub site: drivers::Site,
    pub colour: Colour,
    /// A sign on the cell, for those who cannot tell the colours apart.
    pub mark: &'static str,
    pub tip: String,
}

pub struct Series {
    /// A point that is not finite leaves a gap.
    pub points: Vec<(f64, f64)>,
    pub colour: Colour,
    pub dots: bool,
    pub line: bool,
}

#[derive(Clone, Copy)]
pub struct Colour(pub [u8; 3]);

impl Colour {
    pub const BLUE: Self = Self([0x2b, 0x7b, 0xd4]);
    pub const ORANGE: Self = Self([0xe0, 0x82, 0x14]);
    pub const INK: Self = Self([0x1c, 0x24, 0x30]);

    pub const GREY: Self = Self([0xdd, 0xe1, 0xe8]);

    fn of_curve(index: usize, count: usize) -> Self {
        Self::on_ramp(index as f64 / (count.max(2) - 1) as f64)
    }

    /// From 0 to 1, on a ramp that also reads without colour vision.
    pub fn on_ramp(share: f64) -> Self {
        const STOPS: [[f64; 3]; 4] =
            [[55.0, 20.0, 110.0], [35.0, 110.0, 175.0], [40.0, 165.0, 115.0], [225.0, 165.0, 10.0]];
        let position = share.clamp(0.0, 1.0) * 3.0;
        let below = (position as usize).min(2);
        let part = position - below as f64;
        Self(std::array::from_fn(|k| {
            (STOPS[below][k] * (1.0 - part) + STOPS[below + 1][k] * part) as u8
        }))
    }
}

impl fmt::Display for Colour {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        write!(f, "#{:02x}{:02x}{:02x}", self.0[0], self.0[1], self.0[2])
    }
}

/// Each of `columns` against the voltage `swept`, with a curve for each value of `held`.
pub fn family(table: &Table, swept: &'static str, held: &str, columns: &[&str]) -> Panel {
    /// Measured voltages of one curve differ a little.
    const SAME_CURVE: f64 = 0.005;
    const MOST_LEGEND_ENTRIES: usize = 16;
    let (x, level) = (&table[swept].values, &table[held].values);
    let mut rows: Vec<usize> = (0..x.len()).collect();
    rows.sort_by(|&a, &b| level[a].total_cmp(&level[b]));
    let mut curves: Vec<Vec<usize>> =
        rows.chunk_by(|&a, &b| level[b] - level[a] <= SAME_CURVE).map(Vec::from).collect();
    curves.iter_mut().for_each(|curve| curve.sort_by(|&a, &b| x[a].total_cmp(&x[b])));
    let coloured = || {
        curves
            .iter()
            .enumerate()
            .map(|(index, curve)| (curve, Colour::of_curve(index, curves.len())))
    };

    let plot = |name: &&str| {
        let column = table
            .get(*name)
            .filter(|column| column.values.iter().any(|value| value.is_finite()))?;
        let series = |(curve, colour): (&Vec<usize>, Colour)| Series {
            points: curve.iter().map(|&row| (x[row], column.values[row])).collect(),
            colour,
            dots: true,
            line: true,
        };
        let y_unit = if *name == "s_error" { "%" } else { column.unit };
        let axes = Axes::Cartesian { x_name: swept, x_unit: "V", y_unit: y_unit.into() };
        Some(Plot { title: name.to_string(), axes, series: coloured().map(series).collect() })
    };
    let entry = |(curve, colour): (&Vec<usize>, Colour)| {
        (format!("{held} = {} V", rf::units::significant(level[curve[0]], 4)), colour)
    };
    Panel {
        title: Some(format!("Against {swept}")),
        open: true,
        legend: coloured()
            .step_by(curves.len().div_ceil(MOST_LEGEND_ENTRIES).max(1))
            .map(entry)
            .collect(),
        plots: columns.iter().filter_map(plot).collect(),
    }
}
