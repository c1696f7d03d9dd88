//! What only all temperatures together give: activation energies, Rth, and a resistor's laws.

use super::outcome::{StepOutcome, values_of};
use super::{Campaign, Verdict};
use crate::analysis::{Analysis, Method, despite_bugs};
use crate::error::Result;
use crate::inputs::{self, Hints};
use crate::safety::Position;
use drivers::Site;
use indexmap::IndexMap;
use serde::Serialize;
use std::path::{Path, PathBuf};

/// One step's runs on one device.
#[derive(Serialize)]
pub struct JointResult {
    pub step: String,
    /// Column, row and subsite.
    site: Option<(i32, i32, u32)>,
    /// Within the campaign's folder. `None` if the extraction has failed.
    pub folder: Option<String>,
    /// Each with its unit.
    pub values: IndexMap<String, (f64, String)>,
    pub remarks: Vec<String>,
    #[serde(skip)]
    pub title: String,
}

/// Writes each result into a folder of its own, within the campaign's `folder`.
pub(super) fn extract_all(
    campaign: &Campaign,
    outcomes: &[Option<StepOutcome>],
    data: &Path,
    folder: &Path,
) -> Vec<JointResult> {
    let mut all = Vec::new();
    for (number, step) in campaign.steps.iter().enumerate() {
        let Method::Pulsed(own) = &step.method else { continue };
        let Some(method) = own.over_temperature().map(|method| Method::Pulsed(Box::new(method)))
        else {
            continue;
        };
        let mut runs: IndexMap<Option<Site>, Vec<(Option<f64>, PathBuf)>> = IndexMap::new();
        for (position, outcome) in campaign
            .positions
            .iter()
            .zip(outcomes.iter().skip(number).step_by(campaign.steps.len()))
        {
            let sound = outcome.as_ref().filter(|outcome| {
                outcome.verdict <= Verdict::Flagged && outcome.draws_current != Some(false)
            });
            runs.entry(position.site).or_default().extend(
                sound.and_then(|outcome| Some((position.kelvin, data.join(outcome.run.as_ref()?)))),
            );
        }
        for (site, runs) in
            runs.into_iter().filter(|(_, runs)| runs.iter().any(|(kelvin, _)| *kelvin != runs[0].0))
        {
            let paths: Vec<PathBuf> = runs.into_iter().map(|(_, path)| path).collect();
            let extracted =
                despite_bugs(|| method.run(inputs::load(&paths, data, &Hints::default())?));
            all.push(JointResult::keep(&step.name, site, extracted, folder));
        }
    }
    all
}

impl JointResult {
    fn keep(step: &str, site: Option<Site>, extracted: Result<Analysis>, campaign: &Path) -> Self {
        let title = format!("{step} on {}, over all temperatures", Position { site, kelvin: None });
        let site = site.map(|site| (site.column, site.row, site.subsite));
        let place = site.map(|(column, row, subsite)| format!("_{column}_{row}_{subsite}"));
        let name = format!("over-temperature/{step}{}", place.unwrap_or_default());
        let mut kept = Self {
            step: step.into(),
            site,
            folder: None,
            values: IndexMap::new(),
            remarks: Vec::new(),
            title,
        };
        match extracted
            .and_then(|analysis| analysis.save(&campaign.join(&name)).map(|_| analysis.result))
        {
            Ok(result) => {
                kept.values = values_of(&result, &Default::default());
                // Each temperature's own constants are in the summary already.
                kept.values.retain(|name, _| !name.contains("_tau"));
                (kept.folder, kept.remarks) = (Some(name), result.warnings);
            }
            Err(error) => kept.remarks.push(error.message().into()),
        }
        kept
    }

    /// Names, and values with their units.
    pub fn rows(&self) -> impl Iterator<Item = (String, String)> {
        self.values.iter().map(|(name, (value, unit))| {
            let scale = crate::wording::Scale::of(unit, &[*value]);
            (name.clone(), format!("{} {}", scale.cell(*value), scale.unit))
        })
    }
}
