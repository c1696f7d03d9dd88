//! The plots of the results from pulsed measurements.

use super::plot::{Colour, Panel, Plot, Section, family, labelled_curves};
use super::simulation::runs;
use modeling::{Extraction, Table};

const LEGEND: &str = "Dots are measured, and lines are fitted.";

pub fn sections(result: &Extraction) -> Vec<Section> {
    let section = |(name, table): (&String, &Table)| {
        if modeling::row_count(table) == 0 {
            return None;
        }
        let set = table.get_index(0).map_or("", |(first, _)| first);
        let whole = || [(String::new(), (0..modeling::row_count(table)).collect())];
        let (title, note, panels) = match &name[..] {
            "trap_states" => (
                "Threshold and knee against the preset",
                "",
                vec![labelled_curves(table, "preset", &whole(), &["VT", "alpha"])],
            ),
            "fit" if set == "preset" => {
                ("Currents", LEGEND, by_set(table, |part| curves(part, &["id"])))
            }
            "curves" => ("Currents from each quiescent point", "", quiescent_curves(table, result)),
            "intrinsic" => (
                "Intrinsic elements",
                "",
                by_set(table, |part| family(part, "vgs", "vds", &["gm", "gds", "Cgs", "Cgd"])),
            ),
            "proof" => (
                "The integration proof",
                "Dots are integrated from gm or gds, and lines are the pulsed current.",
                by_set(table, proof),
            ),
            "fit" => ("Steps", LEGEND, by_set(table, step)),
            "spectrum" => (
                "Spectrum of time constants",
                "",
                vec![logarithmic(table, "tau", &["record"], &["amplitude"])],
            ),
            "emission"
                if result
                    .tables
                    .get("arrhenius")
                    .is_some_and(|table| modeling::row_count(table) > 0) =>
            {
                ("Arrhenius plot", "", vec![arrhenius(table)])
            }
            "pulsed" => (
                "Short pulses",
                LEGEND,
                vec![labelled_curves(table, "v", &by_temperature(table), &["i"])],
            ),
            "dc" => (
                "Once the heat has settled",
                LEGEND,
                vec![labelled_curves(table, "v", &by_temperature(table), &["i"])],
            ),
            "transient" => (
                "Warming up",
                LEGEND,
                vec![labelled_curves(table, "time", &by_temperature(table), &["i"])],
            ),
            "harmonics" => (
                "Third harmonic against the fundamental",
                "",
                vec![together(labelled_curves(
                    table,
                    "v_peak",
                    &whole(),
                    &["h3_dc_only", "h3_electrothermal"],
                ))],
            ),
            _ => return None,
        };
        Some(Section { title: title.into(), note: note.into(), panels })
    };
    result.tables.iter().filter_map(section).collect()
}

pub(super) fn rows_of(table: &Table, rows: &[usize]) -> Table {
    let mut part = table.clone();
    for (column, whole) in part.values_mut().zip(table.values()) {
        column.values = rows.iter().map(|row| whole.values[*row]).collect();
    }
    part
}

/// A panel for each run of one value in the first column. The last two are open.
fn by_set(table: &Table, draw: impl Fn(&Table) -> Panel) -> Vec<Panel> {
    let sets = runs(table, &[table.get_index(0).map_or("", |(first, _)| first)]);
    let panel = |(index, (label, rows)): (usize, &(String, Vec<usize>))| Panel {
        title: Some(label.clone()),
        open: index + 2 >= sets.len(),
        ..draw(&rows_of(table, rows))
    };
    sets.iter().enumerate().map(panel).collect()
}

fn curves(table: &Table, columns: &[&str]) -> Panel {
    family(table, "vds", "vgs", columns)
}

/// The highest curve of each set, and then each set.
fn quiescent_curves(table: &Table, result: &Extraction) -> Vec<Panel> {
    let is_top = |row: &usize| table["vgs"].values[*row] == result.parameters["vgs_compared"].value;
    let top = rows_of(table, &(0..modeling::row_count(table)).filter(is_top).collect::<Vec<_>>());
    let rests = &result.tables["quiescent"];
    let label = |set: usize| {
        format!(
            "from vgs = {} V, vds = {} V",
            rests["vgs_quiescent"].values[set], rests["vds_quiescent"].values[set]
        )
    };
    let tops: Vec<_> = runs(&top, &["set"])
        .into_iter()
        .enumerate()
        .map(|(set, (_, rows))| (label(set), rows))
        .collect();
    let each = by_set(table, |part| curves(part, &["id"])).into_iter().enumerate();
    [labelled_curves(&top, "vds", &tops, &["id"])]
        .into_iter()
        .chain(each.map(|(set, panel)| Panel { title: Some(label(set)), ..panel }))
        .collect()
}

/// A chuck wanders by a fraction of a kelvin.
fn by_temperature(table: &Table) -> Vec<(String, Vec<usize>)> {
    let celsius = &table["temperature"].values;
    let rows: Vec<usize> = (0..celsius.len()).collect();
    let curves = rows.chunk_by(|a, b| (celsius[*a] - celsius[*b]).abs() < 1.0);
    curves.map(|rows| (format!("{:.0} °C", celsius[rows[0]]), rows.into())).collect()
}

fn proof(table: &Table) -> Panel {
    let mut table = table.clone();
    for name in ["id_from_gm_model", "id_from_gds_model"] {
        table.insert(name.into(), table["id"].clone());
    }
    curves(&table, &["id_from_gm", "id_from_gds"])
}

fn step(table: &Table) -> Panel {
    let mut table = table.clone();
    if let Some(simulated) = table.get("id_simulated").cloned() {
        table.insert("id against the model_model".into(), simulated);
        table.insert("id against the model".into(), table["id"].clone());
    }
    logarithmic(&table, "time", &[], &["id", "id against the model"])
}

/// Against a time or a frequency, over its decades.
pub(super) fn logarithmic(table: &Table, swept: &str, held: &[&str], columns: &[&str]) -> Panel {
    let panel = labelled_curves(table, swept, &runs(table, held), columns);
    Panel { plots: panel.plots.into_iter().map(Plot::over_decades).collect(), ..panel }
}

fn arrhenius(emission: &Table) -> Panel {
    let (mut x, mut y) = (emission["tau"].clone(), emission["tau"].clone());
    (x.unit, y.unit) = ("", "");
    for (row, celsius) in emission["temperature"].values.iter().enumerate() {
        let kelvin = celsius + 273.15;
        (x.values[row], y.values[row]) = (1e3 / kelvin, (y.values[row] * kelvin * kelvin).ln());
    }
    let table: Table = [("1000 K / T".into(), x), ("ln(tau T²)".into(), y)].into_iter().collect();
    // A line for each trap, which is the same rank in each record.
    let records = runs(emission, &["record"]);
    let ranks = records.iter().map(|(_, rows)| rows.len()).max().unwrap_or(0);
    let line = |rank: usize| {
        (
            format!("constant {}", rank + 1),
            records.iter().filter_map(|(_, rows)| rows.get(rank).copied()).collect(),
        )
    };
    labelled_curves(
        &table,
        "1000 K / T",
        &(0..ranks).map(line).collect::<Vec<_>>(),
        &["ln(tau T²)"],
    )
}

/// Lays the first two plots of a panel over each other.
fn together(mut panel: Panel) -> Panel {
    panel.legend = panel
        .plots
        .iter()
        .map(|plot| plot.title.clone())
        .zip([Colour::BLUE, Colour::ORANGE])
        .collect();
    if let [first, second] = &mut panel.plots[..] {
        second.series.iter_mut().for_each(|series| series.colour = Colour::ORANGE);
        first.series.append(&mut second.series);
        first.title = "h3".into();
        panel.plots.truncate(1);
    }
    panel
}
