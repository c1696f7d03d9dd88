//! The plots of a simulation.

use super::plot::{Axes, Colour, Panel, Plot, Section, Series, Stroke, labelled_curves};
use modeling::{Extraction, Table};
use rf::units::{format, significant};

const MOST_CURVES: usize = 24;
/// Of a transient. The CSV file has all.
const MOST_INSTANTS: usize = 5000;

pub(super) type Curves = Vec<(String, Vec<usize>)>;

pub fn sections(result: &Extraction) -> Vec<Section> {
    let section = |(name, table): (&String, &Table)| {
        let (title, panels) = match &name[..] {
            "dc" => ("Currents", vec![dc(table)?]),
            "s_parameters" => ("S-parameters", vec![s_parameters(table)]),
            "transient" => ("Waveforms", vec![transient(table)]),
            "sweep" => ("Against the available power", vec![power_sweep(table)]),
            "waveforms" => ("Intrinsic load lines and waveforms", load_lines(table)),
            _ => return None,
        };
        Some(Section { title: title.into(), note: String::new(), panels })
    };
    result.tables.iter().filter_map(section).collect()
}

/// Some of the runs of rows over which the columns `held` stay the same, the last among them.
pub(super) fn runs(table: &Table, held: &[&str]) -> Curves {
    let rows: Vec<usize> = (0..modeling::row_count(table)).collect();
    let is_same = |a: &usize, b: &usize| {
        held.iter().all(|name| table[*name].values[*a] == table[*name].values[*b])
    };
    let all: Vec<&[usize]> = rows.chunk_by(is_same).collect();
    let label = |row: usize| {
        let entry = |name: &&str| match (&table[*name], table[*name].values[row]) {
            (column, value) if column.unit.is_empty() => {
                format!("{name} = {}", significant(value, 3))
            }
            (column, value) => format!("{name} = {}", format(value, column.unit)),
        };
        held.iter().map(entry).collect::<Vec<_>>().join(", ")
    };
    let some = all.iter().rev().step_by(all.len().div_ceil(MOST_CURVES).max(1));
    some.rev().map(|rows| (label(rows[0]), rows.to_vec())).collect()
}

fn names(table: &Table, test: impl Fn(&str, &str) -> bool) -> Vec<&str> {
    table
        .iter()
        .filter(|(name, column)| test(name, column.unit))
        .map(|(name, _)| &name[..])
        .collect()
}

/// The supplies' voltages, which open a table.
fn supplies(table: &Table) -> Vec<&str> {
    table.iter().take_while(|(_, column)| column.unit == "V").map(|(name, _)| &name[..]).collect()
}

/// Against the supply that changes fastest, if any changes.
fn dc(table: &Table) -> Option<Panel> {
    let changes =
        |name: &&str| table[*name].values.windows(2).filter(|pair| pair[0] != pair[1]).count();
    let mut held = supplies(table);
    let swept = held.iter().copied().max_by_key(changes).filter(|name| changes(name) > 0)?;
    held.retain(|name| *name != swept);
    Some(labelled_curves(table, swept, &runs(table, &held), &names(table, |_, unit| unit == "A")))
}

fn s_parameters(table: &Table) -> Panel {
    const MOST_PLOTS: usize = 16;
    let curves = runs(table, &supplies(table));
    let colour = |index| Colour::of_curve(index, curves.len());
    let plot = |real: &&str| {
        let name = real.trim_end_matches("_re");
        let (re, im) = (&table[*real].values, &table[&format!("{name}_im")].values);
        let series = |(index, (_, rows)): (usize, &(String, Vec<usize>))| Series {
            points: rows.iter().map(|row| (re[*row], im[*row])).collect(),
            colour: colour(index),
            dots: rows.len() == 1,
            line: Some(Stroke::Solid),
        };
        let ports = name[1..].replace('_', "");
        let is_reflection = ports[..ports.len() / 2] == ports[ports.len() / 2..];
        let axes =
            if is_reflection { Axes::Smith(modeling::small_signal::Z0) } else { Axes::Polar };
        Plot {
            title: name.to_uppercase(),
            axes,
            series: curves.iter().enumerate().map(series).collect(),
        }
    };
    let plots = names(table, |name, unit| unit.is_empty() && name.ends_with("_re"))
        .iter()
        .take(MOST_PLOTS)
        .map(plot)
        .collect();
    Panel { plots, ..labelled_curves(table, "frequency", &curves, &[]) }
}

fn transient(table: &Table) -> Panel {
    let count = modeling::row_count(table);
    // Thinning out would alias an RF wave, so a long run shows its end.
    let (label, first) = match count.checked_sub(MOST_INSTANTS) {
        Some(first @ 1..) => (format!("the last {MOST_INSTANTS} instants"), first),
        _ => (String::new(), 0),
    };
    labelled_curves(
        table,
        "time",
        &[(label, (first..count).collect())],
        &names(table, |_, unit| matches!(unit, "V" | "A")),
    )
}

fn power_sweep(table: &Table) -> Panel {
    let figures = ["pout_dbm", "gain_db", "am_am_db", "am_pm_deg", "efficiency", "pae"];
    let columns = [&figures[..], &names(table, |_, unit| unit == "A")].concat();
    labelled_curves(table, "pavs_dbm", &runs(table, &["gamma_re", "gamma_im"]), &columns)
}

fn load_lines(table: &Table) -> Vec<Panel> {
    let periods = runs(table, &["pavs_dbm"]);
    let closed: Curves = periods
        .iter()
        .map(|(label, rows)| (label.clone(), [&rows[..], &rows[..1]].concat()))
        .collect();
    let of_fet = |current: &&str| {
        let [vgs, vds] =
            ["vgs", "vds"].map(|voltage| format!("{}{voltage}", &current[..current.len() - 3]));
        let mut panel = labelled_curves(table, &vds, &closed, &[current]);
        panel.plots.extend(labelled_curves(table, "time", &periods, &[&vgs, &vds, current]).plots);
        panel
            .plots
            .iter_mut()
            .flat_map(|plot| &mut plot.series)
            .for_each(|series| series.dots = false);
        panel
    };
    names(table, |_, unit| unit == "A").iter().map(of_fet).collect()
}
