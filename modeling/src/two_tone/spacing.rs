//! `tone-spacing`: measured intermodulation over the spacing of two RF tones, beside a model's.

use crate::circuit::Circuit;
use crate::extraction::{Extraction, TableBuilder};
use crate::large_signal::Model;
use crate::model_fit::FitError;
use crate::simulate::envelope::add_lines;
use crate::simulate::{TwoTones, envelope};
use crate::statistics::{largest, rms};
use rayon::prelude::*;

/// What a device between 50 Ω gives for two equal tones.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct SpacedTones {
    /// vgs and vds.
    pub volts: [f64; 2],
    /// The mean drain current.
    pub id: f64,
    /// Midway between the tones, in Hz.
    pub frequency: f64,
    /// From one to the other.
    pub spacing: f64,
    /// The available power of each.
    pub dbm: f64,
    /// From the lower IM5 to the upper; NaN for a line that was not found.
    pub lines_dbm: [f64; 6],
}

/// The table `tones`. With a model, each column has a twin from its envelope simulation.
pub fn tone_spacing(points: &[SpacedTones], model: Option<&Model>) -> Result<Extraction, FitError> {
    if points.is_empty() {
        return Err(FitError::TooFew("no input has two RF tones".into()));
    }
    let (mut result, mut table) = (Extraction::new("tone-spacing"), TableBuilder::new(points));
    ["vgs", "vds"]
        .into_iter()
        .enumerate()
        .for_each(|(k, name)| table.column(name, "V", |point| point.volts[k]));
    add_lines(
        &mut table,
        |point| [point.spacing, point.dbm],
        |point, place| point.lines_dbm[(place + 5.0) as usize / 2],
    );
    table.column("id", "A", |point| point.id);
    let column = |name: &str| table.table[name].values.clone();
    let (lower, upper) = (column("im3_lower_dbc"), column("im3_upper_dbc"));
    result.set_parameter("im3_worst", largest(lower.iter().chain(&upper).copied()), "dB", f64::NAN);
    result.set_parameter(
        "im3_asymmetry",
        largest(lower.iter().zip(&upper).map(|(a, b)| (a - b).abs())),
        "dB",
        f64::NAN,
    );
    let mut table = table.table;
    if let Some(model) = model {
        let simulate = |point: &SpacedTones| {
            let circuit = Circuit::common_source(model.clone(), point.volts[0], point.volts[1]);
            envelope(
                &circuit,
                &TwoTones::new(point.frequency, vec![point.spacing], vec![point.dbm]),
            )
            .map_err(|cause| FitError::Invalid(cause.0))
        };
        let simulated = points.par_iter().map(simulate).collect::<Result<Vec<_>, _>>()?;
        for (name, mut twin) in table.clone().into_iter().skip(4) {
            twin.values =
                simulated.iter().map(|own| own.tables["tones"][&name].values[0]).collect();
            table.insert(format!("{name}_model"), twin);
        }
        let error = |names: &[&str]| {
            rms(names.iter().flat_map(|name| {
                table[*name]
                    .values
                    .iter()
                    .zip(&table[&format!("{name}_model")].values)
                    .map(|(a, b)| a - b)
            }))
        };
        result.set_metrics([
            ("gain_miss_db", error(&["gain_db"])),
            ("im3_miss_db", error(&["im3_lower_dbc", "im3_upper_dbc"])),
        ]);
        let strongest = points.iter().zip(&simulated).max_by(|a, b| a.0.dbm.total_cmp(&b.0.dbm));
        result.warnings.extend(strongest.into_iter().flat_map(|(_, own)| own.warnings.clone()));
    }
    let has_tones = table["gain_db"].values.iter().any(|gain| gain.is_finite());
    result.tables.insert("tones".into(), table);
    if !has_tones {
        result.discard_figures(super::NO_TONES);
    } else if result.parameters["im3_worst"].value.is_nan() {
        result
            .warnings
            .push("IM3 is undetermined: its lines are in the noise at every point".into());
    }
    Ok(result)
}
