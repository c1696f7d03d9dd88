//! `common-gate`: S-parameters over a grid of biases, with the source on port 1.

use super::sections::{self, GridSection, VnaSection};
use super::{HealthSection, Procedure};
use crate::analysis::Method;
use crate::error::Result;
use crate::plan::Planner;
use crate::profiles::quantity::{Quantity, Second};
use serde::Deserialize;
use serde::de::IgnoredAny;

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct CommonGate {
    #[serde(rename = "recipe")]
    _kind: IgnoredAny,
    settle: Option<Quantity<Second>>,
    vna: VnaSection,
    sweep: GridSection,
    #[serde(default)]
    health: HealthSection,
}

pub fn plan(planner: &mut Planner) -> Result<Procedure> {
    let file: CommonGate = planner.recipe.parse()?;
    file.sweep.add_to(planner)?;
    let procedure = sections::s_parameter_procedure(
        &file.settle,
        &file.vna,
        &Default::default(),
        &file.health,
        None,
        planner,
    )?;
    // The equivalent circuit is one of common source.
    Ok(Procedure { method: Method::DcIv, ..procedure })
}
