//! `small-signal`: the cold states, then S-parameters over a grid of biases.

use super::sections::{self, ColdSection, ExtractSection, GridSection, VnaSection};
use super::{HealthSection, Procedure};
use crate::error::Result;
use crate::plan::Planner;
use crate::profiles::quantity::{Quantity, Second};
use modeling::large_signal::Kind;
use serde::Deserialize;
use serde::de::IgnoredAny;

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct SmallSignal {
    #[serde(rename = "recipe")]
    _kind: IgnoredAny,
    settle: Option<Quantity<Second>>,
    vna: VnaSection,
    cold: Option<ColdSection>,
    hot: GridSection,
    #[serde(default)]
    extract: ExtractSection,
    #[serde(default)]
    health: HealthSection,
}

pub fn plan(planner: &mut Planner) -> Result<Procedure> {
    let file: SmallSignal = planner.recipe.parse()?;
    match &file.cold {
        Some(cold) => cold.add_to(planner, None)?,
        None if !planner.inherited.extrinsics.is_empty() => {}
        None => {
            let help = "add [cold], or in a campaign let this step's `uses` name a cold-fet step";
            return Err(planner.recipe.error(0..0, "this recipe has no [cold] states").help(help));
        }
    }
    file.hot.add_to(planner)?;
    sections::s_parameter_procedure(
        &file.settle,
        &file.vna,
        &file.extract,
        &file.health,
        Some(Kind::default()),
        planner,
    )
}
