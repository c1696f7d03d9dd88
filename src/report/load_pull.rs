//! The plots of a load-pull, and of the estimates beside it.

use super::plot::{Axes, Colour, Panel, Plot, Section, Series, Stroke, labelled_curves};
use super::pulsed::rows_of;
use super::simulation::runs;
use crate::wording::quantity_value;
use modeling::{Extraction, Table, row_count};

const FIGURES: [&str; 7] = ["pout_dbm", "gain_db", "am_pm_deg", "efficiency", "pae", "id", "ig"];
const MOST_SWEEPS: usize = 8;

pub fn sections(result: &Extraction) -> Vec<Section> {
    let section = |(name, table): (&String, &Table)| {
        let whole = [(String::new(), (0..row_count(table)).collect())];
        let is_compared = table.keys().any(|column| column.ends_with("_model"));
        let (title, note, panels) = match &name[..] {
            _ if row_count(table) == 0 => return None,
            "optima" => (
                "Contours",
                "Grey dots are the loads, and the coloured one is the optimum.",
                contours(result),
            ),
            "front" => ("The trade-off of power and efficiency", "", vec![front(table, &whole)]),
            "sweeps" if row_count(table) > row_count(&result.tables["loads"]) => {
                let note =
                    if is_compared { "Dots are measured, and lines are modelled." } else { "" };
                ("Power sweeps", note, vec![sweeps(table, &result.tables["loads"])?])
            }
            "class_b" => (
                "Against the load-pull ratio",
                "",
                vec![labelled_curves(table, "ratio", &whole, &FIGURES)],
            ),
            "load_modulation" => ("Against the load-pull ratio", "", modulation(table)),
            _ => return None,
        };
        Some(Section { title: title.into(), note: note.into(), panels })
    };
    result.tables.iter().filter_map(section).collect()
}

fn reflections(table: &Table, suffix: &str, rows: impl Iterator<Item = usize>) -> Vec<(f64, f64)> {
    let [re, im] = ["re", "im"].map(|part| &table[&format!("gamma_{part}{suffix}")].values);
    rows.map(|row| (re[row], im[row])).collect()
}

fn contours(result: &Extraction) -> Vec<Panel> {
    let [optima, contours, loads] =
        ["optima", "contours", "loads"].map(|name| &result.tables[name]);
    let is_compared = optima.contains_key("value_model");
    let plot = |top: usize| {
        let quantity = optima["quantity"].word(top).unwrap_or_default();
        let dots = |points, colour| Series { points, colour, dots: true, line: None };
        let measured = (0..row_count(loads)).filter(|row| loads[quantity].values[*row].is_finite());
        let mut series = vec![dots(reflections(loads, "", measured), Colour::SLATE)];
        let rows: Vec<usize> = (0..row_count(contours))
            .filter(|row| contours["quantity"].word(*row) == Some(quantity))
            .collect();
        for line in rows.chunk_by(|a, b| contours["line"].values[*a] == contours["line"].values[*b])
        {
            let (colour, stroke) = if contours["is_model"].values[line[0]] > 0.0 {
                (Colour::ORANGE, Stroke::Dashed)
            } else {
                (Colour::BLUE, Stroke::Solid)
            };
            series.push(Series {
                points: reflections(contours, "", line.iter().copied()),
                colour,
                dots: false,
                line: Some(stroke),
            });
        }
        series.extend(
            is_compared.then(|| dots(reflections(optima, "_model", top..top + 1), Colour::ORANGE)),
        );
        series.push(dots(reflections(optima, "", top..top + 1), Colour::BLUE));
        let title = format!(
            "{quantity}: {} at best",
            quantity_value(quantity, optima["value"].values[top])
        );
        Plot { title, axes: Axes::Smith(result.parameters["z0"].value), series }
    };
    let steps = "measured: 0.25, 0.5, 1, 2 and 3 dB down, or 2, 5, 10, 15 and 20 points";
    let legend = [
        Some((steps.into(), Colour::BLUE)),
        is_compared.then(|| ("modelled, at the same values".into(), Colour::ORANGE)),
    ];
    let legend: Vec<_> = legend.into_iter().flatten().collect();
    // Two in a row leave each chart room.
    let pair = |tops: &[usize]| Panel {
        title: None,
        open: true,
        legend: legend.clone(),
        plots: tops.iter().copied().map(plot).collect(),
    };
    Vec::from_iter(0..row_count(optima)).chunks(2).map(pair).collect()
}

fn front(table: &Table, whole: &[(String, Vec<usize>)]) -> Panel {
    let mut panel = labelled_curves(table, "pout_dbm", whole, &["efficiency", "pae"]);
    panel.plots.extend(labelled_curves(table, "ratio", whole, &FIGURES).plots);
    panel
}

/// Of some loads, from that of the most power down.
fn sweeps(table: &Table, loads: &Table) -> Option<Panel> {
    let drive =
        ["pavs_dbm", "pin_dbm", "pout_dbm"].into_iter().find(|name| table.contains_key(*name))?;
    let power = |load: &usize| {
        loads.get("pout_dbm").map_or(0.0, |column| column.values[*load].max(f64::MIN))
    };
    let mut order: Vec<usize> = (0..row_count(loads)).collect();
    order.sort_by(|a, b| power(b).total_cmp(&power(a)));
    let curve = |load: &usize| {
        let (re, im) = reflections(loads, "", *load..load + 1)[0];
        (
            format!("Γ = {re:.2}{im:+.2}j"),
            (0..row_count(table))
                .filter(|row| table["load"].values[*row] == *load as f64)
                .collect(),
        )
    };
    Some(labelled_curves(
        table,
        drive,
        &order.iter().step_by(order.len().div_ceil(MOST_SWEEPS)).map(curve).collect::<Vec<_>>(),
        &FIGURES,
    ))
}

fn modulation(table: &Table) -> Vec<Panel> {
    let panel = |(title, traps, columns): (&str, f64, &[&str])| {
        let part = rows_of(
            table,
            &(0..row_count(table))
                .filter(|row| table["traps"].values[*row] == traps)
                .collect::<Vec<_>>(),
        );
        (row_count(&part) > 0).then(|| Panel {
            title: Some(title.into()),
            ..labelled_curves(&part, "ratio", &runs(&part, &["idq"]), columns)
        })
    };
    let panels: [(&str, f64, &[&str]); 2] = [
        ("With traps", 1.0, &["efficiency", "pout_dbm"]),
        ("With the traps held as at rest", 0.0, &["efficiency", "pout_dbm", "efficiency_class_b"]),
    ];
    panels.into_iter().filter_map(panel).collect()
}
