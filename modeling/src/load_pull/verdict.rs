//! The tables and figures of `load-pull`.

use super::contours::{Surface, contours};
use super::optimum::{Sample, best, optimum, stands_alone};
use super::{
    At, DriveLevel, LoadSweep, Options, QUANTITIES, doubts, impedance_of, load_pull_ratio,
};
use crate::extraction::{Extraction, Table, TableBuilder};
use crate::model_fit::FitError;
use crate::small_signal::Z0;
use crate::statistics::{extent, largest, rms, spread};
use rf::Complex;

/// How far below its optimum each quantity has contours.
const DROPS: [&[f64]; 4] = [DECIBELS, DECIBELS, POINTS, POINTS];
const DECIBELS: &[f64] = &[0.25, 0.5, 1.0, 2.0, 3.0];
const POINTS: &[f64] = &[0.02, 0.05, 0.1, 0.15, 0.2];
/// A model is judged at the loads within so many dB of the most power.
const JUDGED: f64 = 2.0;
const MOST_FRONT_ROWS: usize = 24;
/// Closer loads are one, measured twice.
const SAME_LOAD: f64 = 1e-4;

/// A load, with what was measured and what was modelled there.
type Row = (Complex, [DriveLevel; 2]);

/// One quantity over the loads.
struct Map {
    quantity: usize,
    surface: Surface,
    grid: Vec<Sample>,
    top: Sample,
}

/// Writes reflections in the resistance that the user has chosen.
#[derive(Clone, Copy)]
struct Chart(f64);

impl Chart {
    fn add<R>(self, table: &mut TableBuilder<R>, suffix: &str, load: impl Fn(&R) -> Complex) {
        let own = (self.0 - Z0) / (self.0 + Z0);
        let reflection = |row: &R| {
            if own == 0.0 { load(row) } else { (load(row) - own) / (1.0 - own * load(row)) }
        };
        table.column(&format!("gamma_re{suffix}"), "", |row| reflection(row).re);
        table.column(&format!("gamma_im{suffix}"), "", |row| reflection(row).im);
    }
}

fn add_impedance<R>(table: &mut TableBuilder<R>, load: impl Fn(&R) -> Complex) {
    table.column("z_re", "ohm", |row| impedance_of(load(row)).re);
    table.column("z_im", "ohm", |row| impedance_of(load(row)).im);
}

fn usual_level(sweeps: &[LoadSweep]) -> Result<Option<At>, FitError> {
    let mut ends: Vec<f64> = sweeps
        .iter()
        .map(|sweep| largest(sweep.levels.iter().map(DriveLevel::drive)))
        .filter(|dbm| dbm.is_finite())
        .collect();
    ends.sort_by(f64::total_cmp);
    match sweeps.iter().any(|sweep| sweep.levels.len() > 1) {
        true => Ok(Some(At::InputPower(*ends.get(ends.len() / 10).ok_or_else(|| {
            FitError::Invalid("a load has several rows, but no input power".into())
        })?))),
        false => Ok(None),
    }
}

pub(super) fn of(
    sweeps: &[LoadSweep],
    simulated: Option<&[Vec<DriveLevel>]>,
    options: &Options,
) -> Result<Extraction, FitError> {
    let at = options.at.map_or_else(|| usual_level(sweeps), |at| Ok(Some(at)))?;
    let chart = Chart(options.z0.unwrap_or(Z0));
    let modelled = |k: usize| simulated.map_or(&[][..], |all| &all[k]);
    let reduce = |levels: &[DriveLevel]| {
        at.map_or(levels.first().copied(), |at| at.of(levels)).unwrap_or_default()
    };
    let rows: Vec<Row> = sweeps
        .iter()
        .enumerate()
        .map(|(k, sweep)| (sweep.load, [&sweep.levels, modelled(k)].map(reduce)))
        .collect();
    let mut result = Extraction::new(if sweeps.len() == 1 { "power-sweep" } else { "load-pull" });
    let reached = rows.iter().filter(|(_, [level, _])| level.has_figure()).count();
    if let Some(at) = at {
        let (name, value, unit) = at.parameter();
        result.set_parameter(name, value, unit, f64::NAN);
        let why = || doubts::why_missed(sweeps, at);
        match (reached, rows.len()) {
            (0, 1) => result.warnings.push(format!("the sweep does not pass {at}: {}", why())),
            (0, _) => {
                return Err(FitError::TooFew(format!("no load's sweep passes {at}: {}", why())));
            }
            (some, all) if some < all => result.warnings.push(format!(
                "{} of {all} loads are left out: their sweeps do not pass {at} ({})",
                all - some,
                why()
            )),
            _ => {}
        }
    }
    result.set_parameter("z0", chart.0, "ohm", f64::NAN);
    result.set_metrics([("loads", reached as f64)]);
    if rows.iter().any(|(_, [level, _])| level.efficiency > 1.0 || level.pae > 1.0) {
        result
            .warnings
            .push("an efficiency is above 100 %: check the power calibration and the units".into());
    }
    result.warnings.extend(doubts::of(sweeps, at));
    match sweeps {
        [only] => add_compression_points(&mut result, only),
        _ => add_maps(&mut result, &rows, at, chart),
    }
    let mut table = TableBuilder::new(&rows);
    chart.add(&mut table, "", |(load, _)| *load);
    add_impedance(&mut table, |(load, _)| *load);
    add_levels(&mut table, |(_, levels)| *levels);
    result.tables.insert("loads".into(), table.table);

    let steps: Vec<(usize, [DriveLevel; 2])> = sweeps
        .iter()
        .enumerate()
        .flat_map(|(k, sweep)| steps_of(&sweep.levels, modelled(k)).map(move |pair| (k, pair)))
        .collect();
    let mut table = TableBuilder::new(&steps);
    table.column("load", "", |(k, _)| *k as f64);
    chart.add(&mut table, "", |(k, _)| sweeps[*k].load);
    add_impedance(&mut table, |(k, _)| sweeps[*k].load);
    add_levels(&mut table, |(_, levels)| *levels);
    if steps.iter().any(|(_, [level, _])| level.phase_deg.is_finite()) {
        table.column("am_pm_deg", "deg", |(_, [level, _])| level.phase_deg);
        simulated.into_iter().for_each(|_| {
            table.column("am_pm_deg_model", "deg", |(_, [_, level])| level.phase_deg)
        });
    }
    result.tables.insert("sweeps".into(), table.table);
    if simulated.is_some() {
        add_errors(&mut result, &rows, &steps);
    }
    Ok(result)
}

/// Each measured step beside the model's, with phases that count from the first.
fn steps_of<'a>(
    measured: &'a [DriveLevel],
    modelled: &'a [DriveLevel],
) -> impl Iterator<Item = [DriveLevel; 2]> + 'a {
    (0..measured.len()).map(move |step| {
        [measured, modelled].map(|levels| {
            let turned = |level: &DriveLevel| {
                (level.phase_deg - levels[0].phase_deg + 180.0).rem_euclid(360.0) - 180.0
            };
            levels
                .get(step)
                .map(|level| DriveLevel { phase_deg: turned(level), ..*level })
                .unwrap_or_default()
        })
    })
}

/// Only the columns that have a value.
fn add_levels<R>(table: &mut TableBuilder<R>, levels: impl Fn(&R) -> [DriveLevel; 2]) {
    type Cell = fn(&DriveLevel) -> f64;
    let columns: [(&str, &str, Cell); 9] = [
        ("pavs_dbm", "dBm", |at| at.pavs_dbm),
        ("pin_dbm", "dBm", |at| at.pin_dbm),
        ("pout_dbm", "dBm", |at| at.pout_dbm),
        ("gain_db", "dB", |at| at.gain_db),
        ("power_gain_db", "dB", |at| at.pout_dbm - at.pin_dbm),
        ("efficiency", "", |at| at.efficiency),
        ("pae", "", |at| at.pae),
        ("id", "A", |at| at.id),
        ("ig", "A", |at| at.ig),
    ];
    for (name, unit, cell) in columns {
        for (side, name) in [name.to_owned(), format!("{name}_model")].into_iter().enumerate() {
            table.column(&name, unit, |row| cell(&levels(row)[side]));
            if table.table[&name].values.iter().all(|value| value.is_nan()) {
                table.table.shift_remove(&name);
                break;
            }
        }
    }
}

fn add_compression_points(result: &mut Extraction, sweep: &LoadSweep) {
    let output = |decibels: f64| {
        At::Compression(decibels).of(&sweep.levels).map_or(f64::NAN, |level| level.pout_dbm)
    };
    let most =
        |quantity: usize| largest(sweep.levels.iter().map(|level| level.figures()[quantity]));
    for (name, value, unit) in [
        ("gain_db", sweep.levels[0].gain_db, "dB"),
        ("p1db_dbm", output(1.0), "dBm"),
        ("p3db_dbm", output(3.0), "dBm"),
        ("pout_max_dbm", most(0), "dBm"),
    ] {
        result.set_parameter(name, value, unit, f64::NAN);
    }
    result.set_metrics([("efficiency_max", most(2)), ("pae_max", most(3))]);
}

/// With the mean where a load was measured more than once.
fn samples_of(rows: &[Row], side: usize, quantity: usize) -> Vec<Sample> {
    let cell = |load: &Complex| [load.re, load.im].map(|part| (part / SAME_LOAD).round() as i64);
    let mut all: Vec<Sample> = rows
        .iter()
        .map(|(load, levels)| (*load, levels[side].figures()[quantity]))
        .filter(|(_, value)| value.is_finite())
        .collect();
    all.sort_by_key(|(load, _)| cell(load));
    let mean = |same: &[Sample]| {
        (same[0].0, same.iter().map(|(_, value)| value).sum::<f64>() / same.len() as f64)
    };
    all.chunk_by(|a, b| cell(&a.0) == cell(&b.0)).map(mean).collect()
}

impl Map {
    fn new(rows: &[Row], side: usize, quantity: usize) -> Option<Self> {
        let samples = samples_of(rows, side, quantity);
        let surface = Surface::new(&samples)?;
        let top = optimum(&samples, |load| surface.at(load).is_finite())?;
        Some(Self { quantity, grid: surface.grid(), surface, top })
    }
}

fn add_maps(result: &mut Extraction, rows: &[Row], at: Option<At>, chart: Chart) {
    let is_free = |quantity: &usize| *quantity != 0 || !matches!(at, Some(At::OutputPower(_)));
    let [measured, modelled] = [0, 1].map(|side| {
        (0..4)
            .filter(is_free)
            .filter_map(|quantity| Map::new(rows, side, quantity))
            .collect::<Vec<_>>()
    });
    let find =
        |maps: &'_ [Map], quantity: usize| maps.iter().position(|map| map.quantity == quantity);
    let map_of = |quantity: usize| find(&measured, quantity).map(|place| &measured[place]);
    let top_of = |quantity: usize| {
        Some((
            quantity,
            map_of(quantity).map(|map| map.top).or_else(|| best(&samples_of(rows, 0, quantity)))?,
        ))
    };
    let tops: Vec<(usize, Sample)> = (0..4).filter(is_free).filter_map(top_of).collect();
    for (quantity, (load, _)) in &tops {
        let (name, span) = (
            QUANTITIES[*quantity],
            extent(samples_of(rows, 0, *quantity).iter().map(|(_, value)| *value)),
        );
        result.warnings.extend(stands_alone(&samples_of(rows, 0, *quantity), DROPS[*quantity][2]).then(|| format!("the best {name} stands far above all its neighbours: it may be a wrong reading, and the optimum with it")));
        if span.is_some_and(|(least, most)| least == most) {
            result
                .warnings
                .push(format!("{name} is the same at all loads, so its optimum means nothing"));
        } else if map_of(*quantity).is_none_or(|map| map.surface.is_on_rim(*load)) {
            result.warnings.push(format!("the optimum of {name} is on the rim of the measured area: a better load may lie beyond"));
        }
    }
    let mut table = TableBuilder::new(&tops);
    table.words("quantity", &QUANTITIES, |(quantity, _)| *quantity);
    chart.add(&mut table, "", |(_, (load, _))| *load);
    table.column("value", "", |(_, (_, value))| *value);
    add_impedance(&mut table, |(_, (load, _))| *load);
    if !modelled.is_empty() {
        let unknown = (Complex::new(f64::NAN, f64::NAN), f64::NAN);
        let twin = |quantity: &usize| {
            find(&modelled, *quantity).map_or(unknown, |place| modelled[place].top)
        };
        chart.add(&mut table, "_model", |(quantity, _)| twin(quantity).0);
        table.column("value_model", "", |(quantity, _)| twin(quantity).1);
    }
    result.tables.insert("optima".into(), table.table);

    let mut lines = Vec::new();
    for (side, map) in [&measured, &modelled]
        .into_iter()
        .enumerate()
        .flat_map(|(side, maps)| maps.iter().map(move |map| (side, map)))
    {
        for level in map_of(map.quantity)
            .into_iter()
            .flat_map(|own| DROPS[own.quantity].iter().map(|drop| own.top.1 - drop))
        {
            lines.extend(
                contours(&map.grid, level)
                    .into_iter()
                    .map(|line| (map.quantity, side, level, line)),
            );
        }
    }
    let points: Vec<(usize, Complex)> = lines
        .iter()
        .enumerate()
        .flat_map(|(k, (.., line))| line.iter().map(move |load| (k, *load)))
        .collect();
    let mut table = TableBuilder::new(&points);
    table.words("quantity", &QUANTITIES, |(k, _)| lines[*k].0);
    table.column("is_model", "", |(k, _)| lines[*k].1 as f64);
    table.column("level", "", |(k, _)| lines[*k].2);
    table.column("line", "", |(k, _)| *k as f64);
    chart.add(&mut table, "", |(_, load)| *load);
    result.tables.insert("contours".into(), table.table);

    if let Some((power, thrift)) = map_of(0).zip(map_of(2).or(map_of(3))) {
        result.set_parameter(
            "load_pull_ratio",
            load_pull_ratio(thrift.top.0, power.top.0),
            "",
            f64::NAN,
        );
        result.tables.insert("front".into(), front(power, thrift, chart));
    }
}

/// The loads at which neither power nor efficiency can rise without the other falling.
fn front(power: &Map, thrift: &Map, chart: Chart) -> Table {
    let mut all: Vec<(Complex, f64, f64)> = power
        .grid
        .iter()
        .filter(|(_, dbm)| dbm.is_finite())
        .map(|&(load, dbm)| (load, dbm, thrift.surface.at(load)))
        .collect();
    all.sort_by(|a, b| b.1.total_cmp(&a.1));
    // Between the loads, the surface is a little lower than its fitted top.
    let mut highest = thrift.surface.at(power.top.0).max(f64::MIN);
    all.retain(|(.., share)| {
        let is_better = *share > highest;
        highest = highest.max(*share);
        is_better
    });
    let rows: Vec<_> = spread(all.len(), MOST_FRONT_ROWS).map(|k| all[k]).collect();
    let mut table = TableBuilder::new(&rows);
    chart.add(&mut table, "", |(load, ..)| *load);
    table.column("ratio", "", |(load, ..)| load_pull_ratio(*load, power.top.0));
    table.column("pout_dbm", "dBm", |(_, dbm, _)| *dbm);
    table.column(QUANTITIES[thrift.quantity], "", |(.., share)| *share);
    table.table
}

/// Model less measurement: at the chosen drive condition, and over whole sweeps at equal drive.
fn add_errors(result: &mut Extraction, rows: &[Row], steps: &[(usize, [DriveLevel; 2])]) {
    let most = largest(rows.iter().map(|(_, [level, _])| level.pout_dbm));
    let is_judged = |k: usize| rows.len() == 1 || rows[k].1[0].pout_dbm >= most - JUDGED;
    let compared: Vec<[DriveLevel; 2]> =
        (0..rows.len()).filter(|k| is_judged(*k)).map(|k| rows[k].1).collect();
    let swept: Vec<[DriveLevel; 2]> =
        steps.iter().filter(|(k, _)| is_judged(*k)).map(|(_, pair)| *pair).collect();
    let lacking = compared
        .iter()
        .filter(|[measured, modelled]| measured.has_figure() && !modelled.has_figure())
        .count();
    if lacking > 0 {
        result.warnings.push(format!("the model's errors leave out {lacking} loads, at which it does not reach the drive condition"));
    }
    result.set_metrics([("compared_loads", (compared.len() - lacking) as f64)]);
    for (prefix, pairs) in [("", &compared), ("sweep_", &swept)] {
        for (quantity, name, unit) in
            [(0, "pout", "_db"), (1, "gain", "_db"), (2, "efficiency", ""), (3, "pae", "")]
        {
            let errors = || {
                pairs.iter().map(|[measured, modelled]| {
                    (modelled.figures()[quantity] - measured.figures()[quantity]).abs()
                })
            };
            // At equal drive, the gain's error is the output's.
            if quantity != 1 || prefix.is_empty() {
                let (worst, usual) = (
                    format!("{prefix}{name}_error_max{unit}"),
                    format!("{prefix}{name}_error_rms{unit}"),
                );
                result.set_metrics([(&worst[..], largest(errors())), (&usual[..], rms(errors()))]);
            }
        }
    }
    let phases = largest(
        swept.iter().map(|[measured, modelled]| (modelled.phase_deg - measured.phase_deg).abs()),
    );
    result.set_metrics(phases.is_finite().then_some(("sweep_am_pm_error_max_deg", phases)));
}
