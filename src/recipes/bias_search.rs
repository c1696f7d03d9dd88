//! `bias-search`: the gate voltage for a wanted drain current.

use super::{HealthSection, Procedure, sections};
use crate::analysis::Method;
use crate::error::Result;
use crate::plan::Planner;
use crate::profiles::quantity::{Ampere, Quantity, Second, Volt};
use serde::Deserialize;
use serde::de::IgnoredAny;

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct BiasSearch {
    #[serde(rename = "recipe")]
    _kind: IgnoredAny,
    settle: Option<Quantity<Second>>,
    vds: Quantity<Volt>,
    id: Quantity<Ampere>,
    #[serde(default)]
    health: HealthSection,
}

pub fn plan(planner: &mut Planner) -> Result<Procedure> {
    let file: BiasSearch = planner.recipe.parse()?;
    planner.add_drain_currents(&[file.id.step()], &[file.vds.step()])?;
    Ok(Procedure {
        settle: sections::settle(&file.settle, planner.recipe)?,
        sweep: None,
        pulsing: None,
        method: Method::BiasSearch,
        health: file.health.checks(planner)?,
    })
}
