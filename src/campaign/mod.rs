//! Campaigns: recipes in sequence, at each site of a wafer, at each temperature.

mod conduction;
mod folder;
mod outcome;
mod over_temperature;
mod profile;
mod progress;
pub mod summary;
mod wafer;

pub use folder::{CampaignFolder, ListedCampaign, list};
pub use outcome::Verdict;
pub use profile::{schema, step_recipes};
pub use progress::carry_out;

use crate::analysis::Method;
use crate::error::Result;
use crate::health::Health;
use crate::plan::{Bias, Inherited, Plan};
use crate::profiles::Source;
use crate::profiles::bench::Bench;
use crate::profiles::device::Device;
use crate::safety::Position;
use std::time::Duration;

/// A campaign whose every step has been checked against the limits.
pub struct Campaign {
    pub source: Source,
    pub device: Device,
    /// In the order of their visits: all sites at one temperature, then at the next.
    pub positions: Vec<Position>,
    pub steps: Vec<CampaignStep>,
    final_temperature: Option<f64>,
    /// So many skipped devices in a row are taken for a fault of the bench.
    skips_max: usize,
    health: Health,
}

pub struct CampaignStep {
    pub name: String,
    pub kind: &'static str,
    recipe: Source,
    /// The earlier steps whose results it takes.
    uses: Vec<usize>,
    pub points: usize,
    /// Enough of them to draw.
    pub some_points: Vec<Bias>,
    pub duration: Duration,
    /// What is wrong with its timing.
    pub doubts: Vec<String>,
    method: Method,
    gives_model: bool,
}

impl Campaign {
    /// The number of runs: each step, at each position.
    pub fn len(&self) -> usize {
        self.positions.len() * self.steps.len()
    }

    pub fn duration(&self) -> Duration {
        let each =
            self.steps.iter().fold(Duration::ZERO, |sum, step| sum.saturating_add(step.duration));
        each.saturating_mul(self.positions.len() as u32)
    }

    fn plan_step(&self, recipe: &Source, bench: &Bench, inherited: &Inherited) -> Result<Plan> {
        let plan = crate::recipes::plan(recipe.clone(), bench, self.device.clone(), inherited)?;
        // The other checks need the DC sources, which are not on the device while the pulser is.
        let of_pulses = Health { compliance: self.health.compliance, ..Health::default() };
        Ok(Plan {
            health: plan.health.or(if plan.pulsing.is_some() { of_pulses } else { self.health }),
            ..plan
        })
    }
}
