//! What was asked for, as texts: editing a profile's file afterwards changes nothing.

use crate::campaign::{self, Campaign};
use crate::error::Result;
use crate::plan::{Inherited, Plan};
use crate::profiles::Source;
use crate::profiles::bench::Bench;
use crate::profiles::device::Device;
use crate::recipes;
use serde::{Deserialize, Serialize};
use std::collections::BTreeMap;

#[derive(Clone, Serialize, Deserialize)]
pub struct Order {
    pub recipe: Source,
    pub device: Source,
    /// The recipes of a campaign's steps, by what the campaign calls them.
    pub steps: BTreeMap<String, Source>,
    pub sample: String,
    #[serde(default)]
    pub notes: String,
}

/// An order that has been checked against the limits.
pub enum Work {
    Run(Box<Plan>),
    Campaign(Box<Campaign>),
}

/// What `recipe` calls the recipes of its steps, if it is a campaign.
pub fn step_names(recipe: &Source) -> Result<Vec<toml::Spanned<String>>> {
    match recipes::kind_of(recipe)?.get_ref() == recipes::CAMPAIGN {
        true => campaign::step_recipes(recipe),
        false => Ok(Vec::new()),
    }
}

/// Those recipes themselves.
pub fn steps_of(
    recipe: &Source,
    find: impl Fn(&str) -> Result<Source>,
) -> Result<BTreeMap<String, Source>> {
    let found = |name: toml::Spanned<String>| {
        let source = find(name.get_ref()).map_err(|error| error.at(recipe.place(name.span())))?;
        Ok((name.into_inner(), source))
    };
    step_names(recipe)?.into_iter().map(found).collect()
}

impl Order {
    pub fn plan(&self, bench: &Bench) -> Result<Work> {
        let device = Device::new(self.device.clone())?;
        Ok(match recipes::kind_of(&self.recipe)?.get_ref() == recipes::CAMPAIGN {
            true => Work::Campaign(Box::new(Campaign::new(self, bench, device)?)),
            false => {
                let plan = recipes::plan(self.recipe.clone(), bench, device, &Inherited::default());
                Work::Run(Box::new(plan?))
            }
        })
    }
}
