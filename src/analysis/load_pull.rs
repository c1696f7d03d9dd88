//! `load-pull`: gathers the loads of one condition, and writes their sweeps as MDIF.

use super::failure::Failure;
use crate::error::{Error, Result};
use crate::health::NEGLIGIBLE_CURRENT;
use crate::inputs::{Measurements, Pulled};
use modeling::Extraction;
use modeling::load_pull::{At, Conditions, LoadSweep, Options, QUANTITIES, load_pull};
use rf::Complex;
use rf::units::format;
use std::collections::HashSet;
use std::path::PathBuf;

pub const MDIF_FILE: &str = "load-pull.mdf";

#[derive(Clone, Default)]
pub struct LoadPull {
    pub options: Options,
    /// What users say of the data. A frequency also chooses among several.
    pub given: Conditions,
    /// At the fundamental.
    pub source: Option<Complex>,
    pub deembed: Option<PathBuf>,
    pub embed: Option<PathBuf>,
}

/// The one value that these loads have, to within `tolerance` of it.
fn shared(
    loads: &[&Pulled],
    name: &str,
    unit: &str,
    tolerance: f64,
    of: fn(&Conditions) -> Option<f64>,
) -> Result<Option<f64>> {
    let mut values: Vec<f64> = loads.iter().filter_map(|(_, conditions)| of(conditions)).collect();
    values.sort_by(f64::total_cmp);
    let middle = values.get(values.len() / 2).copied();
    values.dedup_by(|later, kept| (*later - *kept).abs() <= tolerance * kept.abs().max(1.0));
    if values.len() < 2 {
        return Ok(middle);
    }
    let listed: Vec<String> = values.iter().take(12).map(|value| format(*value, unit)).collect();
    Err(Error::input(format!("the loads differ in their {name}: {}", listed.join(", "))))
}

impl LoadPull {
    pub(super) fn run(&self, data: &Measurements) -> Result<Extraction> {
        let compared = self.compare_loads(data);
        if compared.is_err() && data.has_drawn_current == Some(false) {
            // A run without current may have no sweep at all, or none that compresses.
            let mut result = Extraction::default();
            result.method = "load-pull".into();
            result.discard_figures(NEGLIGIBLE_CURRENT);
            return Ok(result);
        }
        compared
    }

    fn compare_loads(&self, data: &Measurements) -> Result<Extraction> {
        let given = &self.given;
        let is_chosen = |(_, own): &&Pulled| {
            own.frequency
                .zip(given.frequency)
                .is_none_or(|(own, wanted)| (own / wanted - 1.0).abs() < 1e-5)
        };
        let chosen: Vec<&Pulled> = data.loads.iter().filter(is_chosen).collect();
        let Some((_, first)) = chosen.first() else {
            let place = given
                .frequency
                .filter(|_| !data.loads.is_empty())
                .map(|hertz| format!(" at {}", format(hertz, "Hz")));
            return Err(Error::input(format!(
                "no input has a measured load{}",
                place.unwrap_or_default()
            )));
        };
        let mut conditions = first.clone();
        let frequency = shared(&chosen, "frequency", "Hz", 1e-5, |own| own.frequency)
            .map_err(|error| error.help("choose one with --frequency"))?;
        conditions.frequency = frequency.or(given.frequency);
        conditions.vgs = given.vgs.map_or_else(
            || shared(&chosen, "vgs", "V", 0.05, |own| own.vgs),
            |vgs| Ok(Some(vgs)),
        )?;
        conditions.vds = given.vds.map_or_else(
            || shared(&chosen, "vds", "V", 0.05, |own| own.vds),
            |vds| Ok(Some(vds)),
        )?;
        for (own, given) in [
            (&mut conditions.source_harmonics, &given.source_harmonics),
            (&mut conditions.load_harmonics, &given.load_harmonics),
        ] {
            if !given.is_empty() {
                own.clone_from(given);
            }
        }
        let mut sweeps: Vec<LoadSweep> = chosen.iter().map(|(sweep, _)| sweep.clone()).collect();
        if sweeps.iter().any(|sweep| (sweep.source - sweeps[0].source).norm() > 0.05)
            && self.source.is_none()
        {
            return Err(Error::input(
                "the source changes from load to load, so this is no load-pull",
            )
            .help("--source takes them as measured from one"));
        }
        sweeps.iter_mut().for_each(|sweep| sweep.source = self.source.unwrap_or(sweep.source));

        let mut options = self.options.clone();
        options.at = options.at.or(data.compression.map(At::Compression));
        let network = |path: &PathBuf| {
            let unknown = || {
                Error::input("to move the plane, the frequency must be known")
                    .help("give --frequency")
            };
            crate::correction::Part::fixture(path, conditions.frequency.ok_or_else(unknown)?)
        };
        (options.deembed, options.embed) = (
            self.deembed.as_ref().map(network).transpose()?,
            self.embed.as_ref().map(network).transpose()?,
        );
        let mut result = load_pull(&sweeps, &conditions, &options)
            .map_err(|cause| Failure::from(cause).into_error())?;
        let repeats = sweeps.len()
            - sweeps
                .iter()
                .map(|sweep| [sweep.load.re, sweep.load.im].map(f64::to_bits))
                .collect::<HashSet<_>>()
                .len();
        result.warnings.extend(
            (repeats > 0)
                .then(|| format!("{repeats} loads repeat another, and contours take their mean")),
        );
        if options.model.is_some() && (self.deembed.is_some() || self.embed.is_some()) {
            result.warnings.push("only the fundamental's plane was moved: the model has the harmonics' terminations as they were given".into());
        }
        Ok(result)
    }
}

/// A generic MDIF file with a block for each load. `None` for another kind of result.
pub fn mdif(result: &Extraction) -> Option<String> {
    let (sweeps, loads) = (result.tables.get("sweeps")?, result.tables.get("loads")?);
    let columns: Vec<_> = sweeps
        .iter()
        .skip_while(|(name, _)| {
            *name == "load" || name.starts_with("gamma") || name.starts_with("z_")
        })
        // The format has no mark for a missing value. A lesser column goes, rather than whole rows.
        .filter(|(name, column)| {
            QUANTITIES.contains(&&name[..]) || column.values.iter().all(|value| value.is_finite())
        })
        .collect();
    let rows: Vec<usize> = (0..modeling::row_count(sweeps)).collect();
    let block = |(load, rows): (usize, &[usize])| {
        let of_all =
            ["vgs", "vds"].map(|name| (name, result.parameters.get(name).map(|own| own.value)));
        let own = ["gamma_re", "gamma_im", "z_re", "z_im"]
            .map(|name| (name, Some(loads[name].values[load])));
        let variables = [("frequency", result.metrics.get("frequency").copied())]
            .into_iter()
            .chain(of_all)
            .chain(own);
        let variables: String = variables
            .filter_map(|(name, value)| Some(format!("VAR {name}(real) = {:?}\n", value?)))
            .collect();
        let names: String = columns.iter().map(|(name, _)| format!(" {name}(real)")).collect();
        let whole = rows
            .iter()
            .filter(|row| columns.iter().all(|(_, column)| column.values[**row].is_finite()));
        let lines: String = whole
            .map(|row| {
                columns
                    .iter()
                    .map(|(_, column)| format!("{:e}", column.values[*row]))
                    .collect::<Vec<_>>()
                    .join(" ")
                    + "\n"
            })
            .collect();
        (!lines.is_empty()).then(|| format!("{variables}BEGIN loadpull\n%{names}\n{lines}END\n\n"))
    };
    Some(
        rows.chunk_by(|a, b| sweeps["load"].values[*a] == sweeps["load"].values[*b])
            .enumerate()
            .filter_map(block)
            .collect(),
    )
}
