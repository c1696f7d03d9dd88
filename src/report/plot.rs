//! What to draw, apart from how it is drawn. A report draws it by `svg`, and the console from its JSON.

use crate::wording;
use modeling::Table;
use serde::{Serialize, Serializer};
use std::fmt;

#[derive(Serialize)]
pub struct Section {
    pub title: String,
    pub note: String,
    pub panels: Vec<Panel>,
}

/// Plots that share a legend. With a title, the panel can be folded away.
#[derive(Serialize)]
pub struct Panel {
    pub title: Option<String>,
    pub open: bool,
    pub legend: Vec<(String, Colour)>,
    pub plots: Vec<Plot>,
}

#[derive(Serialize)]
pub struct Plot {
    pub title: String,
    pub axes: Axes,
    pub series: Vec<Series>,
}

#[derive(Serialize)]
#[serde(rename_all = "snake_case", tag = "kind", content = "of")]
pub enum Axes {
    /// The horizontal quantity's name, and both units.
    Cartesian {
        x_name: String,
        x_unit: &'static str,
        y_unit: String,
        /// The points then hold the decimal logarithm of x.
        is_logarithmic: bool,
    },
    /// With the resistance at its centre.
    Smith(f64),
    Polar,
    /// Sites instead of series. With a range, its ends label the ramp of colours.
    Wafer {
        cells: Vec<Cell>,
        range: Option<(String, String)>,
    },
}

#[derive(Serialize)]
pub struct Cell {
    #[serde(serialize_with = "site_as_numbers")]
    pub site: drivers::Site,
    pub colour: Colour,
    /// A sign on the cell, for those who cannot tell the colours apart.
    pub mark: &'static str,
    pub tip: String,
}

#[derive(Serialize)]
pub struct Series {
    /// A point that is not finite leaves a gap.
    #[serde(serialize_with = "with_few_digits")]
    pub points: Vec<(f64, f64)>,
    pub colour: Colour,
    pub dots: bool,
    pub line: Option<Stroke>,
}

#[derive(Clone, Copy, PartialEq, Serialize)]
#[serde(rename_all = "snake_case")]
pub enum Stroke {
    Solid,
    /// Lets a line beneath it show.
    Dashed,
}

#[derive(Clone, Copy)]
pub struct Colour(pub [u8; 3]);

/// Each shows on white and on black.
impl Colour {
    pub const BLUE: Self = Self([0x2b, 0x7b, 0xd4]);
    pub const ORANGE: Self = Self([0xe0, 0x82, 0x14]);
    pub const INK: Self = Self([0x6a, 0x73, 0x85]);

    pub const SLATE: Self = Self([0xb4, 0xbb, 0xc6]);
    pub const GREY: Self = Self([0xdd, 0xe1, 0xe8]);

    pub fn of_curve(index: usize, count: usize) -> Self {
        Self::on_ramp(index as f64 / (count.max(2) - 1) as f64)
    }

    /// From 0 to 1, on a ramp that also reads without colour vision.
    pub fn on_ramp(share: f64) -> Self {
        const STOPS: [[f64; 3]; 4] = [
            [125.0, 70.0, 190.0],
            [45.0, 125.0, 205.0],
            [40.0, 165.0, 115.0],
            [225.0, 165.0, 10.0],
        ];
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

impl Serialize for Colour {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_str(self)
    }
}

fn site_as_numbers<S: Serializer>(site: &drivers::Site, serializer: S) -> Result<S::Ok, S::Error> {
    (site.column, site.row, site.subsite).serialize(serializer)
}

fn with_few_digits<S: Serializer>(points: &[(f64, f64)], serializer: S) -> Result<S::Ok, S::Error> {
    serializer.collect_seq(points.iter().map(|(x, y)| (*x as f32, *y as f32)))
}

impl Axes {
    pub fn cartesian(x_name: &str, x_unit: &'static str, y_unit: &str) -> Self {
        Self::Cartesian {
            x_name: x_name.into(),
            x_unit,
            y_unit: y_unit.into(),
            is_logarithmic: false,
        }
    }
}

impl Plot {
    /// With a logarithmic horizontal axis. What is not above zero there is left out.
    pub fn over_decades(mut self) -> Self {
        if let Axes::Cartesian { is_logarithmic, .. } = &mut self.axes {
            *is_logarithmic = true;
            self.series
                .iter_mut()
                .flat_map(|series| &mut series.points)
                .for_each(|(x, _)| *x = x.log10());
        }
        self
    }
}

impl Series {
    pub fn dots(points: Vec<(f64, f64)>, colour: Colour) -> Self {
        Self { points, colour, dots: true, line: None }
    }

    pub fn line(points: Vec<(f64, f64)>, colour: Colour, stroke: Stroke) -> Self {
        Self { points, colour, dots: false, line: Some(stroke) }
    }
}

impl Panel {
    pub fn plain(legend: Vec<(String, Colour)>, plots: Vec<Plot>) -> Self {
        Self { title: None, open: true, legend, plots }
    }
}

/// The rows of each curve of one value of `held`, by rising `swept`.
pub fn curves(table: &Table, swept: &str, held: &str) -> Vec<Vec<usize>> {
    /// Measured voltages of one curve differ a little.
    const SAME_CURVE: f64 = 0.005;
    let (x, level) = (&table[swept].values, &table[held].values);
    let mut rows: Vec<usize> = (0..x.len()).collect();
    rows.sort_by(|&a, &b| level[a].total_cmp(&level[b]));
    let mut curves: Vec<Vec<usize>> =
        rows.chunk_by(|&a, &b| level[b] - level[a] <= SAME_CURVE).map(Vec::from).collect();
    curves.iter_mut().for_each(|curve| curve.sort_by(|&a, &b| x[a].total_cmp(&x[b])));
    curves
}

/// Each of `columns` against the voltage `swept`, with a curve for each value of `held`.
pub fn family(table: &Table, swept: &str, held: &str, columns: &[&str]) -> Panel {
    const MOST_CURVES: usize = 64;
    let curves = curves(table, swept, held);
    let label = |curve: &[usize]| {
        format!("{held} = {} V", rf::units::significant(table[held].values[curve[0]], 4))
    };
    // From the top, whose curve says most.
    let mut curves: Vec<_> = curves
        .iter()
        .rev()
        .step_by(curves.len().div_ceil(MOST_CURVES).max(1))
        .map(|curve| (label(curve), curve.clone()))
        .collect();
    curves.reverse();
    Panel {
        title: Some(format!("Against {swept}")),
        ..labelled_curves(table, swept, &curves, columns)
    }
}

/// Each of `columns` against `swept`, with a curve for each labelled list of rows. Where a column
/// has a twin that ends in `_model`, it is drawn as dots, and the twin as lines.
pub fn labelled_curves(
    table: &Table,
    swept: &str,
    curves: &[(String, Vec<usize>)],
    columns: &[&str],
) -> Panel {
    const MOST_LEGEND_ENTRIES: usize = 16;
    const MOST_DOTS: usize = 100;
    let x = &table[swept];
    let colour = |index| {
        if curves.len() == 1 { Colour::BLUE } else { Colour::of_curve(index, curves.len()) }
    };
    let plot = |name: &&str| {
        let column = table
            .get(*name)
            .filter(|column| column.values.iter().any(|value| value.is_finite()))?;
        let twin = table.get(&format!("{name}_model"));
        let mut series = Vec::new();
        for (index, (_, rows)) in curves.iter().enumerate() {
            let points =
                |values: &[f64]| rows.iter().map(|&row| (x.values[row], values[row])).collect();
            let (colour, dots) = (colour(index), twin.is_some() || rows.len() <= MOST_DOTS);
            series.push(Series {
                points: points(&column.values),
                colour,
                dots,
                line: twin.is_none().then_some(Stroke::Solid),
            });
            series.extend(twin.map(|twin| Series {
                points: points(&twin.values),
                colour,
                dots: false,
                line: Some(Stroke::Solid),
            }));
        }
        let y_unit = wording::shown_unit(name, column.unit);
        Some(Plot { title: name.to_string(), axes: Axes::cartesian(swept, x.unit, y_unit), series })
    };
    let legend = curves.iter().enumerate().filter(|(_, (label, _))| !label.is_empty());
    let legend = legend.step_by(curves.len().div_ceil(MOST_LEGEND_ENTRIES).max(1));
    Panel {
        title: None,
        open: true,
        legend: legend.map(|(index, (label, _))| (label.clone(), colour(index))).collect(),
        plots: columns.iter().filter_map(plot).collect(),
    }
}
