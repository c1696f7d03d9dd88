//! From a campaign's profile to a checked campaign.

use super::wafer::WaferSection;
use super::{Campaign, CampaignStep};
use crate::analysis::Method;
use crate::error::{Error, Result, unknown_name};
use crate::order::Order;
use crate::plan::{Inherited, Planner};
use crate::profiles::Source;
use crate::profiles::bench::Bench;
use crate::profiles::device::Device;
use crate::profiles::quantity::{Kind, Quantity, Temperature};
use crate::pull;
use crate::recipes::HealthSection;
use crate::safety::Position;
use modeling::small_signal::Extrinsic;
use serde::Deserialize;
use serde::de::IgnoredAny;
use std::collections::HashMap;
use std::path::Path;
use toml::Spanned;

const MOST_STEPS: usize = 100;
const MOST_RUNS: usize = 10_000;
const MOST_POINTS: usize = 10_000_000;
const LONGEST_NAME: usize = 40;

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct CampaignFile {
    #[serde(rename = "recipe")]
    _kind: IgnoredAny,
    #[serde(default)]
    temperatures: Vec<Quantity<Temperature>>,
    final_temperature: Option<Quantity<Temperature>>,
    wafer: Option<Spanned<WaferSection>>,
    #[serde(default)]
    health: HealthSection,
    step: Spanned<Vec<StepSection>>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct StepSection {
    recipe: Spanned<String>,
    name: Option<Spanned<String>>,
    #[serde(default)]
    uses: Vec<Spanned<String>>,
}

fn parse(source: &Source) -> Result<CampaignFile> {
    let file: CampaignFile = source.parse()?;
    match file.step.get_ref().len() {
        1..=MOST_STEPS => Ok(file),
        _ => Err(source.error(file.step.span(), format!("a campaign has 1 to {MOST_STEPS} steps"))),
    }
}

pub fn schema() -> serde_json::Value {
    crate::profiles::schema::of::<CampaignFile>()
}

pub fn step_recipes(campaign: &Source) -> Result<Vec<Spanned<String>>> {
    Ok(parse(campaign)?.step.into_inner().into_iter().map(|step| step.recipe).collect())
}

/// Counts a campaign's points as its steps are planned, so that planning ends at the first step
/// that shows them to be too many.
struct PointBudget<'a> {
    /// For each recipe that is not counted yet, the number of runs that it has.
    uncounted_runs: HashMap<&'a str, usize>,
    points: usize,
}

impl<'a> PointBudget<'a> {
    fn new(steps: &'a [StepSection], positions: usize) -> Self {
        let mut uncounted_runs = HashMap::new();
        for step in steps {
            *uncounted_runs.entry(step.recipe.get_ref().as_str()).or_default() += positions;
        }
        Self { uncounted_runs, points: 0 }
    }

    /// Counts every run of this step's recipe at once, those of later steps too.
    fn count(
        &mut self,
        step: &StepSection,
        points_per_run: usize,
        campaign: &Source,
    ) -> Result<()> {
        let runs = self.uncounted_runs.remove(step.recipe.get_ref().as_str()).unwrap_or(0);
        self.points = self.points.saturating_add(runs.saturating_mul(points_per_run));
        if self.points > MOST_POINTS {
            return Err(Error::input(format!(
                "{} has at least {} points, and {MOST_POINTS} is the most",
                campaign.name, self.points
            )));
        }
        Ok(())
    }
}

impl Campaign {
    pub fn new(order: &Order, bench: &Bench, device: Device) -> Result<Self> {
        let (source, inherited) = (&order.recipe, Inherited::default());
        let file = parse(source)?;
        let planner = Planner::new(source, bench, &device, &inherited);
        if let (Some(last), []) = (&file.final_temperature, &file.temperatures[..]) {
            return Err(source.error(last.span.clone(), "`final_temperature` needs `temperatures`"));
        }
        let skips_max = file.wafer.as_ref().and_then(|wafer| wafer.get_ref().skips_max);
        let mut campaign = Self {
            source: source.clone(),
            positions: positions(&file, &planner)?,
            steps: Vec::new(),
            final_temperature: file
                .final_temperature
                .as_ref()
                .map(|kelvin| admit(kelvin, &planner))
                .transpose()?,
            skips_max: skips_max.map_or(5, |count| count.get().into()),
            health: file.health.checks(&planner)?,
            device,
        };
        let mut budget = PointBudget::new(file.step.get_ref(), campaign.positions.len());
        for section in file.step.get_ref() {
            let step = campaign.check_step(section, order, bench, &mut budget)?;
            campaign.steps.push(step);
        }
        Ok(campaign)
    }

    /// Plans a step with stand-ins for what the earlier ones will find.
    fn check_step(
        &self,
        section: &StepSection,
        order: &Order,
        bench: &Bench,
        budget: &mut PointBudget,
    ) -> Result<CampaignStep> {
        let source = &self.source;
        let earlier: Vec<&str> = self.steps.iter().map(|step| &step.name[..]).collect();
        let (mut uses, mut stand_in, mut has_model) = (Vec::new(), Inherited::default(), false);
        for used in &section.uses {
            let index =
                earlier.iter().position(|name| name == used.get_ref()).ok_or_else(|| {
                    unknown_name("earlier step", used.get_ref(), &earlier)
                        .at(source.place(used.span()))
                })?;
            match &self.steps[index].method {
                Method::BiasSearch if stand_in.vgs.is_none() => {
                    stand_in.vgs = Some((self.device.pinch_off + self.device.vgs_max) / 2.0);
                }
                Method::SmallSignal { .. } if stand_in.extrinsics.is_empty() => {
                    stand_in
                        .extrinsics
                        .extend(Extrinsic::ELEMENTS.map(|(name, _)| (name.into(), 0.0)));
                }
                Method::DcIv if stand_in.knee.is_none() => {
                    stand_in.knee = Some((0.0, self.device.id_max))
                }
                _ if self.steps[index].gives_model && !has_model => has_model = true,
                _ => {
                    let help = "a step can use one bias-search, one dc-iv, one cold-fet or small-signal, and one step that gives a model with traps";
                    return Err(source
                        .error(used.span(), "this step has nothing more to pass on")
                        .help(help));
                }
            }
            uses.push(index);
        }
        let recipe = order.steps.get(section.recipe.get_ref()).cloned();
        let recipe =
            recipe.ok_or_else(|| source.error(section.recipe.span(), "this recipe is missing"))?;
        let plan = self.plan_step(&recipe, bench, &stand_in)?;
        budget.count(section, plan.points.len(), source)?;
        let step = CampaignStep {
            name: section.name(&earlier, source)?,
            kind: plan.kind,
            recipe,
            uses,
            points: plan.points.len(),
            some_points: plan
                .points
                .iter()
                .rev()
                .step_by(plan.points.len().div_ceil(1000).max(1))
                .rev()
                .copied()
                .collect(),
            duration: plan.duration(bench),
            // A model will give the S-parameters.
            doubts: plan
                .doubts()
                .iter()
                .filter(|doubt| !has_model || *doubt != pull::UNCHECKED)
                .cloned()
                .collect(),
            gives_model: matches!(&plan.method, Method::Pulsed(method) if method.gives_model(has_model)),
            method: plan.method,
        };
        Ok(step)
    }
}

impl StepSection {
    /// It goes into folder names and the heads of columns, so it is plain.
    fn name(&self, taken: &[&str], source: &Source) -> Result<String> {
        let of_file = || {
            Path::new(self.recipe.get_ref())
                .file_stem()
                .unwrap_or_default()
                .to_string_lossy()
                .into()
        };
        let name: String = self.name.as_ref().map_or_else(of_file, |name| name.get_ref().clone());
        let is_plain = name.starts_with(char::is_alphanumeric)
            && name.chars().all(|c| c.is_alphanumeric() || c == '-' || c == '_')
            && name.chars().count() <= LONGEST_NAME;
        let problem = match (is_plain, taken.contains(&&name[..])) {
            (true, false) => return Ok(name),
            (true, true) => format!("two steps are named `{name}`"),
            (false, _) => {
                format!("a step's name has up to {LONGEST_NAME} letters, digits, `-` and `_`")
            }
        };
        let span = self.name.as_ref().unwrap_or(&self.recipe).span();
        Err(source.error(span, problem).help("give this step a `name` that fits"))
    }
}

fn admit(temperature: &Quantity<Temperature>, planner: &Planner) -> Result<f64> {
    let Planner { recipe, bench, device, .. } = planner;
    let refuse = |why: String| recipe.error(temperature.span.clone(), why);
    let shown = Temperature::show(temperature.value);
    match device.temperature_max {
        _ if bench.chuck.is_none() => Err(refuse(format!("{} has no [chuck]", bench.source.name))),
        _ if temperature.value < device.temperature_min => {
            let least = Temperature::show(device.temperature_min);
            Err(refuse(format!("{shown} is below this device's limit of {least}"))
                .help(format!("raise it, or lower `temperature_min` in {}", device.source.name)))
        }
        Some(most) if temperature.value <= most => Ok(temperature.value),
        Some(most) => Err(refuse(format!(
            "{shown} is above this device's limit of {}",
            Temperature::show(most)
        ))
        .help(format!("lower it, or raise `temperature_max` in {}", device.source.name))),
        None => Err(refuse("this device has no limit of temperature".into())
            .help(format!("add `temperature_max` to {}", device.source.name))),
    }
}

fn positions(file: &CampaignFile, planner: &Planner) -> Result<Vec<Position>> {
    fn each_or_none<T>(values: Vec<T>) -> Vec<Option<T>> {
        if values.is_empty() { vec![None] } else { values.into_iter().map(Some).collect() }
    }
    let source = planner.recipe;
    let sites = each_or_none(match &file.wafer {
        Some(wafer) if planner.bench.prober.is_none() => {
            return Err(source
                .error(wafer.span(), format!("{} has no [prober]", planner.bench.source.name)));
        }
        Some(wafer) => wafer.get_ref().sites(wafer.span(), source)?,
        None => Vec::new(),
    });
    let temperatures = file.temperatures.iter().map(|kelvin| admit(kelvin, planner));
    let temperatures = each_or_none(temperatures.collect::<Result<_>>()?);
    let runs =
        temperatures.len().saturating_mul(sites.len()).saturating_mul(file.step.get_ref().len());
    if runs > MOST_RUNS {
        return Err(Error::input(format!(
            "{} has {runs} runs, and {MOST_RUNS} is the most",
            source.name
        )));
    }
    let at = |kelvin: Option<f64>| sites.iter().map(move |&site| Position { site, kelvin });
    Ok(temperatures.into_iter().flat_map(at).collect())
}
