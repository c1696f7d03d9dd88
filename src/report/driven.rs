//! The plots of spectra, envelopes and load lines.

use super::plot::{Panel, Section, family, labelled_curves};
use super::pulsed::{logarithmic, rows_of};
use super::simulation::runs;
use modeling::two_tone::TERMS;
use modeling::{Extraction, Table};

const LEGEND: &str = "Dots are measured, and lines are modelled.";
const LINES: [&str; 5] =
    ["gain_db", "im3_lower_dbc", "im3_upper_dbc", "im5_lower_dbc", "im5_upper_dbc"];

pub fn sections(result: &Extraction) -> Vec<Section> {
    let section = |(name, table): (&String, &Table)| {
        let is_compared = table.keys().any(|column| column.ends_with("_model"));
        let (title, panels) = match &name[..] {
            _ if modeling::row_count(table) == 0 => return None,
            "taylor" => (
                "Taylor coefficients",
                vec![family(table, "vgs", "vds", &TERMS.map(|(name, ..)| name))],
            ),
            "im3" => (
                "Predicted intermodulation",
                vec![family(table, "vgs", "vds", &["pout_dbm", "im3_dbc", "oip3_dbm"])],
            ),
            "tones" => (
                "Intermodulation",
                vec![
                    labelled_curves(table, "pavs_dbm", &runs(table, &["spacing"]), &LINES),
                    over_spacing(table),
                ],
            ),
            "dynamic_gain" => ("Dynamic gain at the highest power", vec![dynamic_gain(table)]),
            "load_lines" => ("Load lines", load_lines(table)),
            _ => return None,
        };
        Some(Section {
            title: title.into(),
            note: if is_compared { LEGEND } else { "" }.into(),
            panels,
        })
    };
    result.tables.iter().filter_map(section).collect()
}

fn rows_where(table: &Table, column: &str, test: impl Fn(f64) -> bool) -> Vec<usize> {
    (0..modeling::row_count(table)).filter(|row| test(table[column].values[*row])).collect()
}

fn over_spacing(table: &Table) -> Panel {
    let mut rows = rows_where(table, "spacing", |_| true);
    let key = |row: &usize| [table["pavs_dbm"].values[*row], table["spacing"].values[*row]];
    rows.sort_by(|a, b| key(a).partial_cmp(&key(b)).unwrap_or(std::cmp::Ordering::Equal));
    logarithmic(&rows_of(table, &rows), "spacing", &["pavs_dbm"], &LINES)
}

fn dynamic_gain(table: &Table) -> Panel {
    let highest = table["pavs_dbm"].values.iter().copied().fold(f64::MIN, f64::max);
    let top = rows_of(table, &rows_where(table, "pavs_dbm", |dbm| dbm == highest));
    labelled_curves(&top, "instant_dbm", &runs(&top, &["spacing"]), &["gain_db", "phase_deg"])
}

/// The fitted lines and the held-out ones, each beside the corrected model and the DC one.
fn load_lines(table: &Table) -> Vec<Panel> {
    let mut table = table.clone();
    table.insert("id against the DC model".into(), table["id"].clone());
    table.insert("id against the DC model_model".into(), table["id_dc"].clone());
    let panel = |(title, is_held_out): (&str, f64)| {
        let part = rows_of(&table, &rows_where(&table, "held_out", |own| own == is_held_out));
        let lines = runs(&part, &["line"]);
        let mut panel = labelled_curves(&part, "vds", &lines, &["id", "id against the DC model"]);
        panel.plots.extend(labelled_curves(&part, "phase", &lines, &["vds", "id"]).plots);
        (!lines.is_empty()).then(|| Panel { title: Some(title.into()), ..panel })
    };
    [("Fitted", 0.0), ("Held out", 1.0)].into_iter().filter_map(panel).collect()
}
