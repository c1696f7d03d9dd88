//! `cold-fet`: S-parameters at vds = 0, for the extrinsic elements.

use super::sections::{self, ColdSection, ExtractSection, VnaSection};
use super::{HealthSection, Procedure};
use crate::error::Result;
use crate::plan::Planner;
use crate::profiles::quantity::{Quantity, Second};
use serde::Deserialize;
use serde::de::IgnoredAny;

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct ColdFet {
    #[serde(rename = "recipe")]
    _kind: IgnoredAny,
    settle: Option<Quantity<Second>>,
    vna: VnaSection,
    cold: ColdSection,
    #[serde(default)]
    extract: ExtractSection,
    #[serde(default)]
    health: HealthSection,
}

pub fn plan(planner: &mut Planner) -> Result<Procedure> {
    let file: ColdFet = planner.recipe.parse()?;
    file.cold.add_to(planner, None)?;
    sections::s_parameter_procedure(
        &file.settle,
        &file.vna,
        &file.extract,
        &file.health,
        None,
        planner,
    )
}
