//! `small-signal`: the cold states, then S-parameters over a grid of biases.

use super::Procedure;
use super::sections::{self, ColdSection, ExtractSection, GridSection, VnaSection};
use crate::error::Result;
use crate::plan::Planner;
use crate::profiles::quantity::{Quantity, Second};
use serde::Deserialize;
use serde::de::IgnoredAny;

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct SmallSignal {
    #[serde(rename = "recipe")]
    _kind: IgnoredAny,
    settle: Option<Quantity<Second>>,
    vna: VnaSection,
    cold: ColdSection,
    hot: GridSection,
    #[serde(default)]
    extract: ExtractSection,
}

pub fn plan(planner: &mut Planner) -> Result<Procedure> {
    let file: SmallSignal = planner.recipe.parse()?;
    file.cold.add_to(planner)?;
    file.hot.add_to(planner)?;
    sections::s_parameter_procedure(&file.settle, &file.vna, &file.extract, planner)
}
