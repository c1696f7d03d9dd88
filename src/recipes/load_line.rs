//! `load-line`: DC curves, and then low-frequency waveforms like those of amplifiers.

use super::sections::{self, GridSection};
use super::{HealthSection, Procedure};
use crate::analysis::Driven;
use crate::drive::{Class, Drive};
use crate::error::Result;
use crate::plan::Planner;
use crate::profiles::quantity::{Hertz, Quantity, Second, Volt, or_default};
use crate::profiles::sweep::Sweep;
use serde::Deserialize;
use serde::de::IgnoredAny;
use std::collections::BTreeMap;
use toml::Spanned;

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct LoadLine {
    #[serde(rename = "recipe")]
    _kind: IgnoredAny,
    settle: Option<Quantity<Second>>,
    frequency: Option<Quantity<Hertz>>,
    vds: Sweep<Volt>,
    vds_min: Quantity<Volt>,
    vgs_peak: Quantity<Volt>,
    classes: Spanned<BTreeMap<Class, Quantity<Volt>>>,
    dc: GridSection,
    #[serde(default)]
    health: HealthSection,
}

pub fn plan(planner: &mut Planner) -> Result<Procedure> {
    let (file, recipe) = (planner.recipe.parse::<LoadLine>()?, planner.recipe);
    let generator =
        planner.bench.generator.as_ref().filter(|generator| generator.current_probe.is_some());
    let generator =
        generator.ok_or_else(|| planner.lacks("a [generator] with a `current_probe`"))?;
    let (frequency, supplies) = (
        or_default(&file.frequency, 2e6, 1e4..=2.5e6, "frequency", recipe)?,
        file.vds.steps(recipe)?,
    );
    let lowest = supplies.iter().map(|(vds, _)| *vds).fold(f64::INFINITY, f64::min);
    let (vds_min, vgs_peak) =
        (file.vds_min.within(0.0..=0.9 * lowest, "vds_min", recipe)?, file.vgs_peak.value);
    if file.classes.get_ref().is_empty() {
        return Err(recipe
            .error(file.classes.span(), "name a class and its gate bias, such as AB = \"-2 V\""));
    }
    file.dc.add_to(planner)?;
    for (&class, bias) in file.classes.get_ref() {
        let vgs =
            bias.within(vgs_peak - generator.reach(0)..=vgs_peak - 0.05, "a class's bias", recipe)?;
        planner.check_voltages(
            &[file.vgs_peak.step(), (2.0 * vgs - vgs_peak, bias.span.clone())],
            &[],
        )?;
        for (vds, span) in &supplies {
            let rise = -class.dip(0.5) * (vds - vds_min);
            planner.check_limit(
                "the drain's peak",
                vds + rise,
                "V",
                span,
                ("vds_peak_max", planner.device.vds_peak_max),
                true,
            )?;
            if rise > generator.reach(1) {
                return Err(recipe.error(
                    span.clone(),
                    format!(
                        "the generator cannot raise the drain by {rise:.1} V, only by {} V",
                        generator.reach(1)
                    ),
                ));
            }
        }
        planner.add_driven(
            &[bias.step()],
            &supplies,
            Drive::LoadLine { class, frequency, vgs_peak, vds_min },
        )?;
    }
    sections::driven_procedure(
        &file.settle,
        Driven::Dispersion { into: None },
        &file.health,
        planner,
    )
}
