//! The plots of an `iv` or a `model` result.

use super::plot::{Panel, Section, curves, family};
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
    let mut sections = vec![Section { title: "DC currents".into(), note, panels }];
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
