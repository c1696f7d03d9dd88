//! The plots of an `iv` or a `model` result.

use super::plot::{Axes, Colour, Panel, Plot, Section, Series, curves, family};
use super::small_signal::comparison;
use modeling::large_signal::Model;
use modeling::small_signal::FittedBias;
use modeling::{Extraction, Table, model_fit};

const MOST_PANELS: usize = 24;
const LEGEND: &str = "Dots are measured, and lines are the model.";

/// `s_errors` are the model's at each of `biases`.
pub fn sections(
    result: &Extraction,
    model: &Model,
    biases: &[FittedBias],
    s_errors: &[f64],
) -> Vec<Section> {
    let mut points = result.tables["fit"].clone();
    let mut note = LEGEND.to_owned();
    if biases.is_empty() {
        add_slopes(&mut points, "gm", "vgs", "vds");
        add_slopes(&mut points, "gds", "vds", "vgs");
        note += " gm and gds are differences between neighbouring points, for both.";
    }
    let panels = vec![
        family(&points, "vds", "vgs", &["id", "gds"]),
        family(&points, "vgs", "vds", &["id", "gm", "ig"]),
    ];
    let mut sections = Vec::from_iter(result.tables.get("held_out").and_then(error_maps));
    sections.push(Section { title: "DC currents".into(), note, panels });
    let Some(elements) = result.tables.get("biases") else { return sections };

    let columns = ["gm", "gds", "Cgs", "Cgd", "Cds", "s_error"];
    sections.push(Section {
        title: "gm, gds and capacitances at RF".into(),
        note: "Dots are the equivalent circuit of each bias by itself, and lines are the model."
            .into(),
        panels: vec![
            family(elements, "vgs", "vds", &columns),
            Panel { open: false, ..family(elements, "vds", "vgs", &columns) },
        ],
    });
    let panel = |rank: &str, row: usize, open: bool| {
        let measured = &biases[row].measured;
        Panel {
            open,
            ..comparison(rank, measured, &model_fit::modelled(model, measured), s_errors[row])
        }
    };
    let mut hot: Vec<usize> = (0..modeling::row_count(elements)).collect();
    hot.sort_by(|a, b| s_errors[*a].total_cmp(&s_errors[*b]));
    let ranked = [("Median fit: ", hot[hot.len() / 2]), ("Worst fit: ", hot[hot.len() - 1])];
    let others = (0..biases.len()).step_by(biases.len().div_ceil(MOST_PANELS));
    let panels = ranked
        .into_iter()
        .map(|(rank, row)| panel(rank, row, true))
        .chain(others.map(|row| panel("", row, false)));
    sections.push(Section {
        title: "S-parameters".into(),
        note: LEGEND.into(),
        panels: panels.collect(),
    });
    sections
}

/// Where in the plane of the biases a second model misses the points that it has not seen.
fn error_maps(held_out: &Table) -> Option<Section> {
    let map = |name: &str, title: &str, edges: [f64; 4]| {
        let (vds, vgs) = (&held_out["vds"].values, &held_out["vgs"].values);
        let errors = || held_out[name].values.iter().map(|error| 100.0 * error.abs()).enumerate();
        let class = |error: f64| edges.iter().filter(|edge| error >= **edge).count();
        let colour = |rank: usize| Colour::of_curve(rank, edges.len() + 1);
        let dots = |rank: usize| {
            let rows = errors().filter(|(_, error)| error.is_finite() && class(*error) == rank);
            Series::dots(rows.map(|(row, _)| (vds[row], vgs[row])).collect(), colour(rank))
        };
        let label = |rank: usize| match edges.get(rank) {
            Some(edge) => (format!("below {edge} %"), colour(rank)),
            None => (format!("{} % or more", edges[rank - 1]), colour(rank)),
        };
        let (axes, series) =
            (Axes::cartesian("vds", "V", "V"), (0..=edges.len()).map(dots).collect());
        let plot = Plot { title: "vgs".into(), axes, series };
        let panel = Panel::plain((0..=edges.len()).map(label).collect(), vec![plot]);
        errors()
            .any(|(_, error)| error.is_finite())
            .then(|| Panel { title: Some(title.into()), ..panel })
    };
    let panels: Vec<Panel> = [
        map("s_error", "s_error", [1.0, 2.5, 5.0, 10.0]),
        map("id_error", "Error of the drain current, as a share of its peak", [0.1, 0.3, 1.0, 3.0]),
    ]
    .into_iter()
    .flatten()
    .collect();
    let note = "A second model was fitted to 70 % of the points. Each dot is one of the others, coloured by that model's error there.";
    (!panels.is_empty()).then(|| Section {
        title: "Map of the held-out errors".into(),
        note: note.into(),
        panels,
    })
}

/// Central differences of the measured and of the modelled current, along `swept`.
fn add_slopes(table: &mut Table, name: &str, swept: &str, held: &str) {
    let curves = curves(table, swept, held);
    for suffix in ["", "_model"] {
        let (volts, amperes) = (&table[swept].values, &table[&format!("id{suffix}")]);
        let mut slopes = amperes.clone();
        slopes.unit = "S";
        slopes.values.fill(f64::NAN);
        for rows in curves.iter().flat_map(|curve| curve.windows(3)) {
            let rise = amperes.values[rows[2]] - amperes.values[rows[0]];
            slopes.values[rows[1]] = rise / (volts[rows[2]] - volts[rows[0]]);
        }
        table.insert(format!("{name}{suffix}"), slopes);
    }
}
