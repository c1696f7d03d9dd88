//! Loads and their figures in a table, or in a generic MDIF file with the same names.

use super::{Parsed, Pulled};
use crate::error::{Error, Result};
use crate::inputs::Hints;
use crate::inputs::named_table::{self, Kind, Wanted};
use indexmap::IndexMap;
use modeling::circuit::reflection_of;
use modeling::load_pull::{Conditions, DriveLevel, LoadSweep};
use rf::Complex;
use rf::mdif::Values;
use rf::text::ParseError;
use rf::units::Unit;
use std::path::Path;

/// As results name them.
const NAMES: [&str; 17] = [
    "gamma_re",
    "gamma_im",
    "pavs_dbm",
    "pin_dbm",
    "pout_dbm",
    "gain_db",
    "efficiency",
    "pae",
    "id",
    "ig",
    "am_pm_deg",
    "frequency",
    "z_re",
    "z_im",
    "vgs",
    "vds",
    "phase_deg",
];
/// The places in it of the two efficiencies.
const SHARES: [usize; 2] = [6, 7];
type Row = [f64; NAMES.len()];
/// A measured reflection wanders this far within a sweep, whose drive rises by at least so many dB a row.
const JITTER: f64 = 0.02;
const LEAST_RISE: f64 = 0.09;

const fn figure(names: &'static [&'static str], kind: Kind) -> Wanted {
    Wanted::needed(names, kind).optional().with_gaps().with_known_unit()
}

pub(super) fn read(path: &Path, hints: &Hints, warnings: &mut Vec<String>) -> Result<Vec<Pulled>> {
    let columns = [
        Wanted::needed(&["gamma_re", "gammare"], Kind::Plain),
        Wanted::needed(&["gamma_im", "gammaim"], Kind::Plain),
        figure(&["pavs", "pavsdbm"], Kind::Written("dBm")),
        figure(&["pin", "pindbm"], Kind::Written("dBm")),
        figure(&["pout", "poutdbm"], Kind::Written("dBm")),
        figure(&["gain", "gaindb"], Kind::Written("dB")),
        figure(&["efficiency", "eff", "drainefficiency"], Kind::Share),
        figure(&["pae"], Kind::Share),
        Wanted::ID.optional(),
        Wanted::needed(&["ig"], Kind::Quantity(Unit::Ampere)).optional(),
        figure(&["ampm"], Kind::Written("deg")),
        figure(&["frequency", "freq"], Kind::Quantity(Unit::Hertz)),
        figure(&["zre"], Kind::Quantity(Unit::Ohm)),
        figure(&["zim"], Kind::Quantity(Unit::Ohm)),
        Wanted::VGS.optional().with_gaps(),
        Wanted::VDS.optional().with_gaps(),
        figure(&["phase"], Kind::Written("deg")),
    ];
    let mut rows = named_table::read(path, columns, hints)?;
    for place in SHARES {
        if rows.iter().any(|row| row[place] > 1.5) {
            rows.iter_mut().for_each(|row| row[place] /= 100.0);
            warnings.push(format!(
                "{} in {} was taken to be in per cent",
                NAMES[place],
                path.display()
            ));
        }
    }
    if rows.iter().all(|row| row[4..8].iter().all(|cell| cell.is_nan())) {
        return Err(Error::reading(
            path,
            "it has none of the columns pout_dbm, gain_db, efficiency and pae",
        ));
    }
    Ok(sweeps(&rows))
}

/// Each name may be a column, or a block's variable.
pub(super) fn of_mdif(bytes: &[u8]) -> Parsed<Vec<Pulled>> {
    let mut all = Vec::new();
    for block in rf::mdif::parse(bytes)? {
        let variable = |name: &str| {
            block
                .variables
                .iter()
                .find(|(own, _)| own.eq_ignore_ascii_case(name))?
                .1
                .parse::<f64>()
                .ok()
        };
        let column = |name: &str| {
            block.columns.iter().find_map(|own| match &own.values {
                Values::Real(values) if own.name.eq_ignore_ascii_case(name) => Some(values),
                _ => None,
            })
        };
        let (columns, variables) = (NAMES.map(column), NAMES.map(variable));
        let row = |k: usize| {
            std::array::from_fn(|place| {
                columns[place].map(|values| values[k]).or(variables[place]).unwrap_or(f64::NAN)
            })
        };
        let rows: Vec<Row> = (0..columns.iter().flatten().next().map_or(0, |values| values.len()))
            .map(row)
            .collect();
        if rows.first().is_none_or(|row| (row[0] + row[1]).is_nan()) {
            return Err(ParseError::new(
                block.line,
                "this block has no gamma_re and gamma_im with figures such as pout_dbm",
            ));
        }
        all.extend(sweeps(&rows));
    }
    Ok(all)
}

/// Rows with one load and different drives are a sweep. An impedance, where there is one, holds in any reference.
fn sweeps(rows: &[Row]) -> Vec<Pulled> {
    let mut all: IndexMap<([u64; 3], usize), Pulled> = IndexMap::new();
    let mut last = (Complex::ZERO, f64::NAN);
    for &[
        re,
        im,
        pavs,
        pin,
        pout,
        gain,
        efficiency,
        pae,
        id,
        ig,
        phase,
        frequency,
        z_re,
        z_im,
        vgs,
        vds,
        whole_phase,
    ] in rows
    {
        let mut level = DriveLevel::of_powers(pavs, pin, pout, f64::NAN);
        (level.efficiency, level.pae, level.id, level.ig, level.phase_deg) =
            (efficiency, pae, id, ig, if whole_phase.is_nan() { phase } else { whole_phase });
        level.gain_db = if gain.is_nan() { level.gain_db } else { gain };
        let ohms = Complex::new(z_re, z_im);
        let load = if ohms.is_finite() { reflection_of(ohms) } else { Complex::new(re, im) };
        let goes_on = (load - last.0).norm() < JITTER && level.drive() > last.1 + LEAST_RISE;
        last = (if goes_on { last.0 } else { load }, level.drive());
        let place = [last.0.re, last.0.im, frequency].map(f64::to_bits);
        let is_another = |(sweep, known): &Pulled| {
            let differs = |known: Option<f64>, own: f64| {
                known.is_some_and(|known| (own - known).abs() > 0.05 * known.abs().max(1.0))
            };
            differs(known.vds, vds)
                || sweep
                    .levels
                    .iter()
                    .any(|own| own.drive() == level.drive() || level.drive().is_nan())
        };
        let repeat = (0..rows.len())
            .find(|repeat| !all.get(&(place, *repeat)).is_some_and(is_another))
            .unwrap_or(0);
        let (sweep, _) = all.entry((place, repeat)).or_insert_with(|| {
            let mut conditions = Conditions::default();
            [conditions.frequency, conditions.vgs, conditions.vds] =
                [frequency, vgs, vds].map(|own| own.is_finite().then_some(own));
            (LoadSweep::new(load, Vec::new()), conditions)
        });
        // The strongest signal shows the load best.
        sweep.load = load;
        sweep.levels.push(level);
    }
    all.into_values().collect()
}
