//! What a model makes of the measured loads and drives.

use super::{Conditions, DriveLevel, LoadSweep};
use crate::circuit::{Circuit, CircuitError};
use crate::large_signal::Model;
use crate::model_fit::FitError;
use crate::simulate::{PowerSweep, power_sweep};
use crate::statistics::largest;
use rayon::prelude::*;
use rf::Complex;

const HARMONICS: usize = 7;
/// The model may compress later than the device, so its sweep goes on by so many steps of 1 dB.
const FURTHER: u8 = 4;

/// At the sweep's one load, with its warnings.
pub(crate) fn simulated_levels(
    circuit: &Circuit,
    sweep: &PowerSweep,
) -> Result<(Vec<DriveLevel>, Vec<String>), CircuitError> {
    let result = power_sweep(circuit, sweep)?;
    let level = |row: usize| {
        let cell = |name: &str| result.tables["sweep"][name].values[row];
        let level =
            DriveLevel::of_powers(cell("pavs_dbm"), cell("pin_dbm"), cell("pout_dbm"), cell("pdc"));
        DriveLevel { ig: cell("ig"), id: cell("id"), phase_deg: cell("am_pm_deg"), ..level }
    };
    Ok(((0..sweep.powers.len()).map(level).collect(), result.warnings.clone()))
}

/// For each load, a level for each measured one, and a few beyond.
pub(super) fn simulate(
    model: &Model,
    sweeps: &[LoadSweep],
    conditions: &Conditions,
    warnings: &mut Vec<String>,
) -> Result<Vec<Vec<DriveLevel>>, FitError> {
    let (Some(frequency), Some(vgs), Some(vds)) =
        (conditions.frequency, conditions.vgs, conditions.vds)
    else {
        return Err(FitError::Invalid(
            "to simulate the model, the frequency, vgs and vds must be known".into(),
        ));
    };
    let of_load = |measured: &LoadSweep| {
        let mut powers: Vec<f64> = measured.levels.iter().map(|level| level.pavs_dbm).collect();
        if !powers.is_sorted_by(|a, b| a < b) || powers.iter().any(|dbm| dbm.is_nan()) {
            return Err(FitError::Invalid(
                "to simulate the model, each load needs its available input powers, each once"
                    .into(),
            ));
        }
        let last = powers[powers.len() - 1];
        powers.extend((1..=FURTHER).map(|step| last + f64::from(step)));
        let mut circuit = Circuit::common_source(model.clone(), vgs, vds);
        let above =
            |given: &[Complex]| if given.is_empty() { vec![Complex::ZERO] } else { given.to_vec() };
        circuit.ports[0].reflections =
            [vec![measured.source], above(&conditions.source_harmonics)].concat();
        circuit.ports[1].reflections =
            [vec![measured.load], above(&conditions.load_harmonics)].concat();
        let sweep = PowerSweep {
            harmonics: HARMONICS,
            loads: vec![measured.load],
            ..PowerSweep::new(frequency, powers)
        };
        let invalid = |cause: CircuitError| FitError::Invalid(cause.to_string());
        let (mut levels, _) = simulated_levels(&circuit, &sweep).map_err(invalid)?;
        // As it was measured: a scalar bench knows neither the delivered power nor the phase.
        if measured.levels.iter().all(|level| level.pin_dbm.is_nan()) {
            for level in &mut levels {
                let supplied = vds * level.id + vgs * level.ig;
                *level = DriveLevel {
                    ig: level.ig,
                    id: level.id,
                    ..DriveLevel::of_powers(level.pavs_dbm, f64::NAN, level.pout_dbm, supplied)
                };
            }
        }
        Ok((levels, circuit, PowerSweep { powers: vec![last], ..sweep }))
    };
    let all: Vec<(Vec<DriveLevel>, Circuit, PowerSweep)> =
        sweeps.par_iter().map(of_load).collect::<Result<_, _>>()?;
    let strongest = |k: &usize| largest(sweeps[*k].levels.iter().map(|level| level.pout_dbm));
    if let Some((_, circuit, sweep)) =
        (0..sweeps.len()).max_by(|a, b| strongest(a).total_cmp(&strongest(b))).map(|k| &all[k])
    {
        let doubts = simulated_levels(circuit, sweep).map(|(_, doubts)| doubts).unwrap_or_default();
        warnings.extend(
            doubts
                .iter()
                .filter(|doubt| doubt.contains("the model"))
                .map(|doubt| format!("at the load of the most power, {doubt}")),
        );
    }
    let failed = all
        .iter()
        .zip(sweeps)
        .filter(|((levels, ..), measured)| {
            levels[..measured.levels.len()].iter().any(|level| level.pout_dbm.is_nan())
        })
        .count();
    if failed > 0 {
        warnings.push(format!(
            "at {failed} of {} loads, the model has not converged at every drive",
            sweeps.len()
        ));
    }
    if conditions.load_harmonics.is_empty() {
        warnings.push("the load's harmonics are not known, and the model has 50 Ω there".into());
    }
    Ok(all.into_iter().map(|(levels, ..)| levels).collect())
}
