//! The plots of a `small-signal` result.

use super::plot::{Axes, Colour, Panel, Plot, Section, Series, Stroke, family};
use modeling::Extraction;
use modeling::small_signal::{BiasPoint, FittedBias};
use rf::Matrix2;

/// These keep the report of a large sweep to a few megabytes.
const MOST_PANELS: usize = 100;
const MOST_FREQUENCIES: usize = 120;

const ELEMENTS: [&str; 12] =
    ["Cgs", "Cgd", "Cds", "gm", "gds", "tau", "Rgs", "Rgd", "fT", "fmax", "K", "s_error"];

pub fn sections(result: &Extraction, biases: &[FittedBias]) -> Vec<Section> {
    let (cold, hot): (Vec<&FittedBias>, Vec<&FittedBias>) =
        biases.iter().partition(|bias| bias.measured.is_cold());
    let mut by_error = if hot.is_empty() { cold.clone() } else { hot.clone() };
    by_error.sort_by(|a, b| a.s_error.total_cmp(&b.s_error));
    let examples =
        [("Median fit: ", by_error.get(by_error.len() / 2)), ("Worst fit: ", by_error.last())];
    let mut sections = vec![Section {
        title: "Measured against modelled".into(),
        note: "Dots are measured, and lines are the model.".into(),
        panels: examples
            .into_iter()
            .filter_map(|(rank, bias)| Some(fitted(rank, bias?, true)))
            .collect(),
    }];
    if !hot.is_empty() {
        let table = &result.tables["intrinsic"];
        // A vendor's biases may be known by their current alone.
        let gate = if table["vgs"].values.iter().any(|vgs| vgs.is_nan()) { "id" } else { "vgs" };
        let mut panels = vec![family(table, gate, "vds", &ELEMENTS)];
        panels.extend(
            (gate == "vgs")
                .then(|| Panel { open: false, ..family(table, "vds", "vgs", &ELEMENTS) }),
        );
        let k_frequency = rf::units::format(result.metrics["k_frequency"], "Hz");
        sections.push(Section {
            title: "Elements against bias".into(),
            note: format!("Undetermined values are left out. fT and fmax are the model's, and K is at {k_frequency}."),
            panels,
        });
    }
    for (title, biases) in [("Cold states", cold), ("Hot biases", hot)]
        .into_iter()
        .filter(|(_, biases)| !biases.is_empty())
    {
        let stride = biases.len().div_ceil(MOST_PANELS);
        sections.push(Section {
            title: title.into(),
            note: if stride > 1 {
                format!("One bias in {stride} is drawn; the tables have all.")
            } else {
                String::new()
            },
            panels: biases
                .into_iter()
                .step_by(stride)
                .map(|bias| fitted("", bias, false))
                .collect(),
        });
    }
    sections
}

fn fitted(rank: &str, bias: &FittedBias, open: bool) -> Panel {
    Panel { open, ..comparison(rank, &bias.measured, &bias.modelled(), bias.s_error) }
}

pub(super) fn comparison(
    rank: &str,
    point: &BiasPoint,
    modelled: &[Matrix2],
    s_error: f64,
) -> Panel {
    let stride = point.s.len().div_ceil(MOST_FREQUENCIES);
    let plot = |title: &str, axes: Axes, colour: Colour, pick: fn(&Matrix2) -> rf::Complex| {
        let trace =
            |s: &[Matrix2]| s.iter().step_by(stride).map(|s| (pick(s).re, pick(s).im)).collect();
        let series = vec![
            Series { points: trace(&point.s), colour, dots: true, line: None },
            Series {
                points: trace(modelled),
                colour: Colour::INK,
                dots: false,
                line: Some(Stroke::Solid),
            },
        ];
        Plot { title: title.into(), axes, series }
    };
    let gate = match point.id.filter(|_| point.vgs.is_nan()) {
        Some(id) => format!("id = {}", rf::units::format(id, "A")),
        None => format!("vgs = {} V", rf::units::significant(point.vgs, 4)),
    };
    let mut name = format!("{gate}, vds = {} V", rf::units::significant(point.vds, 4));
    if !point.label.starts_with("vgs = ") {
        name = format!("{name} ({})", point.label);
    }
    Panel {
        title: Some(format!("{rank}{name}, s_error {:.2} %", 100.0 * s_error)),
        open: true,
        legend: Vec::new(),
        plots: vec![
            plot("S11", Axes::Smith(modeling::small_signal::Z0), Colour::BLUE, |s| s.m11),
            plot("S22", Axes::Smith(modeling::small_signal::Z0), Colour::BLUE, |s| s.m22),
            plot("S21", Axes::Polar, Colour::ORANGE, |s| s.m21),
            plot("S12", Axes::Polar, Colour::ORANGE, |s| s.m12),
        ],
    }
}
