//! What a campaign has found: each device's verdict and values, and each value's spread.

use super::outcome::StepOutcome;
use super::over_temperature::JointResult;
use super::{Campaign, Verdict, conduction};
use crate::order::Order;
use crate::safety::Position;
use crate::storage::{Status, name_of};
use crate::terminal::aligned;
use crate::wording::Scale;
use indexmap::IndexMap;
use serde::Serialize;

/// In SI units, temperatures in kelvin.
#[derive(Serialize)]
pub struct Summary {
    pub id: String,
    pub status: Status,
    pub sample: String,
    pub notes: String,
    pub steps: usize,
    pub planned: usize,
    /// What has ended the campaign, if not its last step.
    pub errors: Vec<String>,
    /// Of each value, which is named `step.parameter`.
    pub units: IndexMap<String, String>,
    /// One for each of the campaign's temperatures.
    pub passes: Vec<Pass>,
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub over_temperature: Vec<JointResult>,
}

#[derive(Serialize)]
pub struct Pass {
    pub temperature: Option<f64>,
    pub devices: Vec<Visit>,
    pub spread: IndexMap<String, Spread>,
}

#[derive(Serialize)]
pub struct Visit {
    #[serde(skip)]
    pub position: Position,
    /// Column, row and subsite.
    site: Option<(i32, i32, u32)>,
    pub verdict: Verdict,
    pub remarks: Vec<String>,
    /// By step.
    pub runs: IndexMap<String, String>,
    /// The steps whose runs have a report.
    #[serde(skip)]
    pub reported: Vec<String>,
    /// Empty for a device that was skipped or drew no current: what it gave cannot be trusted.
    pub values: IndexMap<String, f64>,
}

#[derive(Serialize)]
pub struct Spread {
    count: usize,
    pub mean: f64,
    /// Of the sample; undetermined for a single device.
    std: f64,
    pub min: f64,
    median: f64,
    pub max: f64,
}

impl Spread {
    fn of(mut values: Vec<f64>) -> Option<Self> {
        values.sort_by(f64::total_cmp);
        let (count, min, max) = (values.len(), *values.first()?, *values.last()?);
        let mean = values.iter().sum::<f64>() / count as f64;
        let squares: f64 = values.iter().map(|value| (value - mean).powi(2)).sum();
        let median = (values[(count - 1) / 2] + values[count / 2]) / 2.0;
        Some(Self { count, mean, std: (squares / (count - 1) as f64).sqrt(), min, median, max })
    }
}

impl Visit {
    fn new(position: Position, campaign: &Campaign, outcomes: &[Option<StepOutcome>]) -> Self {
        let verdicts = outcomes
            .iter()
            .map(|outcome| outcome.as_ref().map_or(Verdict::Pending, |step| step.verdict));
        let mut visit = Self {
            position,
            site: position.site.map(|site| (site.column, site.row, site.subsite)),
            verdict: verdicts.max().unwrap_or(Verdict::Pending),
            remarks: Vec::new(),
            runs: IndexMap::new(),
            reported: Vec::new(),
            values: IndexMap::new(),
        };
        let is_open = conduction::is_open(outcomes);
        if is_open && visit.verdict <= Verdict::Flagged {
            visit.verdict = Verdict::Flagged;
            visit.remarks.push(conduction::NO_CURRENT.into());
        }
        let is_trusted = visit.verdict != Verdict::Skipped && !is_open;
        for (step, outcome) in campaign.steps.iter().zip(outcomes) {
            let (step, Some(outcome)) = (&step.name, outcome) else { continue };
            visit.remarks.extend(outcome.remarks.iter().map(|remark| format!("{step}: {remark}")));
            visit.runs.extend(outcome.run.clone().map(|run| (step.clone(), run)));
            if !outcome.values.is_empty() || outcome.draws_current.is_some() {
                visit.reported.push(step.clone());
            }
            let values = outcome.values.iter().filter(|_| is_trusted);
            visit
                .values
                .extend(values.map(|(name, (value, _))| (format!("{step}.{name}"), *value)));
        }
        visit
    }
}

impl Summary {
    pub(super) fn new(
        id: String,
        status: Status,
        order: &Order,
        campaign: &Campaign,
        outcomes: &[Option<StepOutcome>],
    ) -> Self {
        let mut units = IndexMap::new();
        for (number, step) in campaign.steps.iter().enumerate() {
            let own = outcomes.iter().skip(number).step_by(campaign.steps.len()).flatten();
            let values = own.flat_map(|outcome| &outcome.values);
            units.extend(
                values.map(|(name, (_, unit))| (format!("{}.{name}", step.name), unit.clone())),
            );
        }
        let mut passes: Vec<Pass> = Vec::new();
        for (&position, outcomes) in
            campaign.positions.iter().zip(outcomes.chunks(campaign.steps.len()))
        {
            // A temperature may come twice, so each pass is told by its first site.
            if position.site == campaign.positions[0].site {
                passes.push(Pass {
                    temperature: position.kelvin,
                    devices: Vec::new(),
                    spread: IndexMap::new(),
                });
            }
            passes
                .last_mut()
                .into_iter()
                .for_each(|pass| pass.devices.push(Visit::new(position, campaign, outcomes)));
        }
        for Pass { devices, spread, .. } in &mut passes {
            let values = |name: &String| {
                devices.iter().filter_map(|visit| visit.values.get(name).copied()).collect()
            };
            spread.extend(
                units.keys().filter_map(|name| Some((name.clone(), Spread::of(values(name))?))),
            );
        }
        let (steps, planned) = (outcomes.iter().flatten().count(), outcomes.len());
        Self {
            id,
            status,
            sample: order.sample.clone(),
            notes: order.notes.clone(),
            steps,
            planned,
            errors: Vec::new(),
            units,
            passes,
            over_temperature: Vec::new(),
        }
    }

    pub fn visits(&self) -> impl Iterator<Item = &Visit> {
        self.passes.iter().flat_map(|pass| &pass.devices)
    }

    pub fn json(&self) -> String {
        serde_json::to_string_pretty(self).expect("a summary has only string keys")
    }

    /// A row for each device and temperature. It holds no text of the user's but plain step names.
    pub(super) fn csv(&self) -> String {
        let head = ["column", "row", "subsite", "temperature", "verdict"].map(String::from);
        let mut rows = vec![head.into_iter().chain(self.units.keys().cloned()).collect::<Vec<_>>()];
        let number =
            |value: Option<&f64>| value.map(|value| format!("{value:?}")).unwrap_or_default();
        for visit in self.visits() {
            let site = visit.site.map(|(column, row, subsite)| format!("{column},{row},{subsite}"));
            let place = [
                site.unwrap_or(",,".into()),
                number(visit.position.kelvin.as_ref()),
                name_of(&visit.verdict),
            ];
            rows.push(
                place
                    .into_iter()
                    .chain(self.units.keys().map(|name| number(visit.values.get(name))))
                    .collect(),
            );
        }
        rows.iter().map(|row| row.join(",") + "\n").collect()
    }

    /// The prefix and unit in which a value is shown, the same at every temperature.
    pub fn scale(&self, name: &str) -> Scale {
        let spreads = self.passes.iter().filter_map(|pass| pass.spread.get(name));
        Scale::of(
            self.unit(name),
            &spreads.flat_map(|spread| [spread.min, spread.max]).collect::<Vec<_>>(),
        )
    }

    pub fn unit(&self, name: &str) -> &str {
        if name.ends_with(".s_error") { "%" } else { &self.units[name] }
    }

    /// With a row of heads. One device has no spread.
    pub fn spread_rows(&self, pass: &Pass) -> Vec<Vec<String>> {
        if pass.devices.len() == 1 {
            let row = |(name, only): (&String, &Spread)| {
                vec![name.clone(), self.scale(name).unit, self.scale(name).cell(only.mean)]
            };
            return [["parameter", "unit", "value"].map(String::from).to_vec()]
                .into_iter()
                .chain(pass.spread.iter().map(row))
                .collect();
        }
        let head = ["parameter", "unit", "devices", "mean", "std", "min", "median", "max"];
        let row = |(name, spread): (&String, &Spread)| {
            let scale = self.scale(name);
            let figures = [spread.mean, spread.std, spread.min, spread.median, spread.max]
                .map(|value| scale.cell(value));
            [name.clone(), scale.unit, spread.count.to_string()]
                .into_iter()
                .chain(figures)
                .collect()
        };
        [head.map(String::from).to_vec()].into_iter().chain(pass.spread.iter().map(row)).collect()
    }

    pub fn text(&self) -> String {
        let doubtful = self
            .visits()
            .filter(|visit| matches!(visit.verdict, Verdict::Flagged | Verdict::Skipped));
        let line = |visit: &Visit| {
            let why =
                visit.remarks.iter().map(|remark| format!("\n  {remark}")).collect::<String>();
            format!("warning: {} was {}{why}", visit.position, name_of(&visit.verdict))
        };
        let warnings = doubtful.map(line).collect::<Vec<_>>().join("\n");
        let table = |pass: &Pass| match pass.spread.is_empty() {
            true => pass.title(),
            false => format!("{}\n{}", pass.title(), aligned(&self.spread_rows(pass), false)),
        };
        let joint = |result: &JointResult| {
            let rows: Vec<_> = result.rows().map(|(name, text)| vec![name, text]).collect();
            let remarks: String =
                result.remarks.iter().map(|remark| format!("\nwarning: {remark}")).collect();
            format!("{}{remarks}\n{}", result.title, aligned(&rows, false))
        };
        let blocks = [warnings]
            .into_iter()
            .chain(self.passes.iter().map(table))
            .chain(self.over_temperature.iter().map(joint));
        blocks.filter(|block| !block.is_empty()).collect::<Vec<_>>().join("\n\n")
    }
}

impl Pass {
    /// Such as "85 °C: 7 passed, 1 skipped".
    pub fn title(&self) -> String {
        let tally = |verdict: Verdict| {
            let count = self.devices.iter().filter(|visit| visit.verdict == verdict).count();
            (count > 0).then(|| format!("{count} {}", name_of(&verdict)))
        };
        let tallies: Vec<_> = Verdict::ALL.into_iter().filter_map(tally).collect();
        let place = Position { site: None, kelvin: self.temperature };
        self.temperature.map(|_| format!("{place}: ")).unwrap_or_default() + &tallies.join(", ")
    }
}
