//! The plots of power bars, packages, common gates, stacks, distortion and Doherty amplifiers.

use super::plot::{Axes, Colour, Panel, Plot, Section, Series, Stroke};
use super::simulation;
use crate::wording;
use modeling::circuit::reflection_of;
use modeling::small_signal::Z0;
use modeling::{Extraction, Table};
use rf::Complex;

const COLOURS: [Colour; 6] = [
    Colour::BLUE,
    Colour::ORANGE,
    Colour([0x28, 0xa5, 0x73]),
    Colour([0xc8, 0x46, 0x8c]),
    Colour([0x7d, 0x46, 0xbe]),
    Colour::INK,
];

/// The first is solid, so that it shows beneath those that agree with it.
fn curve(place: usize, points: Vec<(f64, f64)>) -> Series {
    Series::line(points, COLOURS[place], if place == 0 { Stroke::Solid } else { Stroke::Dashed })
}

fn section(title: &str, note: &str, labels: &[&str], plots: Vec<Plot>) -> Section {
    let legend = labels
        .iter()
        .zip(COLOURS)
        .map(|(label, colour)| (label.replace('_', " "), colour))
        .collect();
    Section { title: title.into(), note: note.into(), panels: vec![Panel::plain(legend, plots)] }
}

/// A curve for each table and column, over those rows that are `kept`.
fn plot(title: &str, x: &str, curves: &[(&Table, String)], kept: impl Fn(usize) -> bool) -> Plot {
    let points = |(table, name): &(&Table, String)| {
        table[x]
            .values
            .iter()
            .zip(&table[name].values)
            .enumerate()
            .filter(|(row, _)| kept(*row))
            .map(|(_, (x, y))| (*x, *y))
            .collect()
    };
    let (first, name) = &curves[0];
    let axes = Axes::cartesian(x, first[x].unit, wording::shown_unit(name, first[name].unit));
    Plot {
        title: title.into(),
        axes,
        series: curves
            .iter()
            .map(points)
            .enumerate()
            .map(|(place, points)| curve(place, points))
            .collect(),
    }
}

fn complex(table: &Table, name: &str) -> Vec<Complex> {
    table[&format!("{name}_re")]
        .values
        .iter()
        .zip(&table[&format!("{name}_im")].values)
        .map(|(re, im)| Complex::new(*re, *im))
        .collect()
}

fn s_parameters(result: &Extraction) -> Option<Section> {
    let names = Vec::from_iter(
        ["distributed", "compact", "common_gate", "packaged", "naive", "measured"]
            .into_iter()
            .filter(|name| result.tables.contains_key(*name)),
    );
    let chart = |entry: &str| {
        let is_reflection = entry[1..2] == entry[2..];
        let series = |(place, name): (usize, &&str)| {
            let table = &result.tables[*name];
            let point = |(s, hertz): (Complex, &f64)| {
                if is_reflection { (s.re, s.im) } else { (*hertz, 20.0 * s.norm().log10()) }
            };
            curve(
                place,
                complex(table, entry)
                    .into_iter()
                    .zip(&table["frequency"].values)
                    .map(point)
                    .collect(),
            )
        };
        let axes =
            if is_reflection { Axes::Smith(Z0) } else { Axes::cartesian("frequency", "Hz", "dB") };
        Plot {
            title: entry.to_uppercase(),
            axes,
            series: names.iter().enumerate().map(series).collect(),
        }
    };
    let difference = result.tables.get("difference").map(|table| {
        plot("Their difference", "frequency", &[(table, "difference".into())], |_| true)
    });
    (!names.is_empty()).then(|| {
        section(
            "S-parameters",
            "",
            &names,
            ["s11", "s22", "s21", "s12"].map(chart).into_iter().chain(difference).collect(),
        )
    })
}

/// Two sweeps, each at the load that gives it the most power.
fn two_sweeps(result: &Extraction) -> Option<Section> {
    let (labels, other) =
        [(["distributed", "compact"], "compact_sweep"), (["stack", "one device"], "single_sweep")]
            .into_iter()
            .find_map(|(labels, name)| Some((labels, result.tables.get(name)?)))?;
    let tables = [&result.tables["sweep"], other].map(|table| {
        let (powers, loads) = (&table["pout_dbm"].values, complex(table, "gamma"));
        let best = (0..powers.len())
            .filter(|row| powers[*row].is_finite())
            .max_by(|a, b| powers[*a].total_cmp(&powers[*b]))
            .unwrap_or(0);
        let mut own = table.clone();
        own.values_mut().for_each(|column| {
            column.values = column
                .values
                .iter()
                .zip(&loads)
                .filter(|(_, load)| **load == loads[best])
                .map(|(value, _)| *value)
                .collect()
        });
        own
    });
    let plots = ["pout_dbm", "gain_db", "am_pm_deg", "pae"].map(|name| {
        plot(name, "pavs_dbm", &tables.each_ref().map(|table| (table, name.into())), |_| true)
    });
    Some(section("Side by side", "Each at its best load.", &labels, plots.into()))
}

fn stability(table: &Table) -> Section {
    let mut mu =
        plot("mu", "frequency", &["mu", "mu_bare"].map(|name| (table, name.into())), |_| true)
            .over_decades();
    mu.series
        .iter_mut()
        .flat_map(|series| &mut series.points)
        .for_each(|(_, mu)| *mu = mu.clamp(-1.0, 3.0));
    section(
        "Stability",
        "Above 1, no passive termination can make it oscillate. Values are cut off at 3.",
        &["with the resistors", "without"],
        vec![mu],
    )
}

fn distortion(table: &Table) -> Vec<Section> {
    let classes = &table["class"];
    let of_class = |(place, class): (usize, &&str)| {
        let figure = |(title, name, unit)| {
            let curves = ["", "_equations", "_current", "_Cgs", "_Cgd", "_Cds"]
                .map(|cause| (table, format!("{name}{cause}_{unit}")));
            plot(title, "pavs_dbm", &curves, |row| classes.values[row] == place as f64)
        };
        let labels =
            ["harmonic balance", "equations", "current source", "Cgs", "Miller Cgd", "Cds"];
        classes.values.contains(&(place as f64)).then(|| {
            section(
                &format!("Class {class}"),
                "",
                &labels,
                [("AM/AM", "am_am", "db"), ("AM/PM", "am_pm", "deg")].map(figure).into(),
            )
        })
    };
    classes.words.iter().enumerate().filter_map(of_class).collect()
}

fn doherty(table: &Table) -> [Section; 2] {
    let ways = [
        ("", "tables"),
        ("_without_off", "tables without the off admittance"),
        ("_balance", "harmonic balance"),
    ];
    let (suffixes, labels): (Vec<_>, Vec<_>) = ways
        .into_iter()
        .filter(|(suffix, _)| table.contains_key(&format!("gain_db{suffix}")))
        .unzip();
    let figure = |name: &str| {
        plot(
            name,
            "pavs_dbm",
            &Vec::from_iter(suffixes.iter().map(|suffix| (table, format!("{name}{suffix}")))),
            |_| true,
        )
    };
    let devices = ["carrier", "peaking"];
    let trajectory =
        |place: usize| {
            let reflections =
                complex(table, &format!("{}_z", devices[place])).into_iter().map(reflection_of);
            Series {
                dots: true,
                ..curve(
                    place,
                    reflections
                        .map(|own| {
                            if own.norm() <= 1.0 { (own.re, own.im) } else { (f64::NAN, f64::NAN) }
                        })
                        .collect(),
                )
            }
        };
    let loads = Plot {
        title: "Loads".into(),
        axes: Axes::Smith(Z0),
        series: [0, 1].map(trajectory).into(),
    };
    let currents = plot(
        "Currents",
        "pavs_dbm",
        &devices.map(|device| (table, format!("{device}_current"))),
        |_| true,
    );
    [
        section(
            "Against the available power",
            "",
            &labels,
            ["pout_dbm", "gain_db", "am_pm_deg", "efficiency"].map(figure).into(),
        ),
        section(
            "Load modulation",
            "The peaking device's load includes its off admittance.",
            &devices,
            vec![loads, currents],
        ),
    ]
}

pub fn sections(result: &Extraction) -> Vec<Section> {
    let table = |name: &str| result.tables.get(name);
    let own = s_parameters(result)
        .into_iter()
        .chain(two_sweeps(result))
        .chain(table("stability").map(stability));
    own.chain(table("distortion").into_iter().flat_map(distortion))
        .chain(table("doherty").into_iter().flat_map(doherty))
        .chain(simulation::sections(result))
        .collect()
}
