//! `tone-spacing`: intermodulation of two RF tones, over their spacing and power.

use super::{HealthSection, Procedure, sections};
use crate::analysis::Driven;
use crate::drive::Drive;
use crate::error::{Error, Result};
use crate::plan::Planner;
use crate::profiles::quantity::{Dbm, Hertz, Quantity, Second, Volt};
use crate::profiles::sweep::Sweep;
use crate::pull::PowerCalibration;
use serde::Deserialize;
use serde::de::IgnoredAny;

/// In Hz. An analyzer's narrowest filter needs this much room.
const LEAST_SPACING: f64 = 15.0;

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct ToneSpacing {
    #[serde(rename = "recipe")]
    _kind: IgnoredAny,
    settle: Option<Quantity<Second>>,
    vgs: Quantity<Volt>,
    vds: Quantity<Volt>,
    frequency: Quantity<Hertz>,
    spacing: Sweep<Hertz>,
    power: Sweep<Dbm>,
    #[serde(default)]
    health: HealthSection,
}

pub fn plan(planner: &mut Planner) -> Result<Procedure> {
    let (file, recipe, bench) =
        (planner.recipe.parse::<ToneSpacing>()?, planner.recipe, planner.bench);
    let source = bench
        .rf_source
        .as_ref()
        .filter(|source| source.links.len() == 2)
        .ok_or_else(|| planner.lacks("an [rf_source] with a `second`"))?;
    bench
        .analyzer
        .as_ref()
        .and_then(|analyzer| analyzer.rf_loss)
        .ok_or_else(|| planner.lacks("an [analyzer] with its `rf_loss`"))?;
    let (frequency, mut powers) =
        (file.frequency.within(1e7..=1e11, "frequency", recipe)?, file.power.steps(recipe)?);
    // The tones are not levelled, so too low a `gain` would overdrive the device.
    if let Some(known) = PowerCalibration::of(source, bench, frequency)
        .ok()
        .filter(|known| known.gain > source.gain + 1.0)
    {
        let message = format!(
            "`gain` in [rf_source] is {:.1} dB, but its power calibration has {:.1} dB",
            source.gain, known.gain
        );
        return Err(Error::input(message).at(source.links[0].place.clone()));
    }
    powers.sort_by(|a, b| a.0.total_cmp(&b.0));
    for (spacing, span) in file.spacing.steps(recipe)? {
        if !(LEAST_SPACING..=0.1 * frequency).contains(&spacing) {
            return Err(recipe.error(
                span,
                format!("a spacing must be from {LEAST_SPACING} Hz to a tenth of the frequency"),
            ));
        }
        for (pavs_dbm, span) in &powers {
            planner.check_limit(
                "the tones' joint peak",
                pavs_dbm + 6.0,
                "dBm",
                span,
                ("drive_max", planner.device.drive_max),
                true,
            )?;
            planner.add_driven(
                &[file.vgs.step()],
                &[file.vds.step()],
                Drive::RfTones { frequency, spacing, pavs_dbm: *pavs_dbm },
            )?;
        }
    }
    sections::driven_procedure(
        &file.settle,
        Driven::ToneSpacing { model: planner.inherited.model.clone() },
        &file.health,
        planner,
    )
}
