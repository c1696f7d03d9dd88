//! `dc-iv`: DC output curves.

use super::sections::{self, GridSection};
use super::{HealthSection, Procedure};
use crate::analysis::Method;
use crate::error::Result;
use crate::plan::Planner;
use crate::profiles::quantity::{Quantity, Second};
use serde::Deserialize;
use serde::de::IgnoredAny;

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct DcIv {
    #[serde(rename = "recipe")]
    _kind: IgnoredAny,
    settle: Option<Quantity<Second>>,
    sweep: GridSection,
    #[serde(default)]
    health: HealthSection,
}

pub fn plan(planner: &mut Planner) -> Result<Procedure> {
    let file: DcIv = planner.recipe.parse()?;
    file.sweep.add_to(planner)?;
    Ok(Procedure {
        settle: sections::settle(&file.settle, planner.recipe)?,
        sweep: None,
        pulsing: None,
        method: Method::DcIv,
        health: file.health.checks(planner)?,
    })
}
