//! What an order is going to do, for `check` and the console.

use crate::campaign::Campaign;
use crate::order::Work;
use crate::plan::Plan;
use crate::profiles::bench::Bench;
use crate::profiles::quantity::{Kind, Temperature};
use crate::report::{self, Panel, Section};
use crate::wording;
use rf::units::format;
use std::time::Duration;

type Rows = Vec<(&'static str, String)>;

impl Work {
    pub fn description(&self, bench: &Bench) -> Rows {
        match self {
            Self::Run(plan) => describe_run(plan, bench),
            Self::Campaign(campaign) => describe_campaign(campaign),
        }
    }

    pub fn doubts(&self) -> Vec<String> {
        match self {
            Self::Run(plan) => plan.doubts().into(),
            Self::Campaign(campaign) => campaign
                .steps
                .iter()
                .flat_map(|step| step.doubts.iter().map(|doubt| format!("{}: {doubt}", step.name)))
                .collect(),
        }
    }

    /// Without what a chuck and a prober take.
    pub fn duration(&self, bench: &Bench) -> Duration {
        match self {
            Self::Run(plan) => plan.duration(bench),
            Self::Campaign(campaign) => campaign.duration(),
        }
    }

    pub fn section(&self) -> Section {
        let panels = match self {
            Self::Run(plan) => vec![report::plan::panel(&plan.points, &plan.device)],
            Self::Campaign(campaign) => {
                let panel = |(k, step): (usize, &crate::campaign::CampaignStep)| Panel {
                    title: Some(step.name.clone()),
                    open: k == 0,
                    ..report::plan::panel(&step.some_points, &campaign.device)
                };
                campaign.steps.iter().enumerate().map(panel).collect()
            }
        };
        Section { title: "The plan".into(), note: String::new(), panels }
    }
}

fn describe_campaign(campaign: &Campaign) -> Rows {
    let (device, visits) = (&campaign.device, campaign.positions.len());
    let passes =
        campaign.positions.iter().filter(|position| position.site == campaign.positions[0].site);
    let temperatures: Vec<_> =
        passes.clone().filter_map(|pass| pass.kelvin.map(Temperature::show)).collect();
    let mut rows = vec![
        ("recipe", format!("campaign ({})", campaign.source.name)),
        ("device", format!("{} ({})", device.name, device.source.name)),
    ];
    rows.extend(
        campaign.positions[0].site.map(|_| ("sites", (visits / passes.count()).to_string())),
    );
    rows.extend((!temperatures.is_empty()).then(|| ("chuck", temperatures.join(", "))));
    for step in &campaign.steps {
        let time = wording::duration(step.duration);
        rows.push((
            "step",
            format!(
                "{} ({}): {}, about {time}",
                step.name,
                step.kind,
                wording::count(step.points, "point")
            ),
        ));
    }
    let total = wording::duration(campaign.duration());
    rows.push(("runs", format!("{}, all within the limits", campaign.len())));
    rows.push(("duration", format!("about {total}, and whatever the chuck and the prober take")));
    rows
}

fn describe_run(plan: &Plan, bench: &Bench) -> Rows {
    let device = &plan.device;
    let mut rows = vec![
        ("recipe", format!("{} ({})", plan.kind, plan.recipe.name)),
        ("device", format!("{} ({})", device.name, device.source.name)),
        ("points", format!("{}, all within the limits", plan.points.len())),
    ];
    if let Some(pulse) = plan.points.first().and_then(|bias| bias.pulse) {
        let limits = match device.pulse {
            Some(_) => "the limits for pulses or for DC",
            None => "the limits for DC",
        };
        rows.push(("", format!("those that turn out to exceed {limits} will be skipped")));
        let preset =
            pulse.preset.map(|preset| format!(", after a preset of {}", format(preset.width, "s")));
        let [width, period] = [pulse.width, pulse.period].map(|seconds| format(seconds, "s"));
        rows.push(("pulses", format!("{width} in every {period}{}", preset.unwrap_or_default())));
    } else if let Some(dc) =
        bench.dc.as_ref().filter(|_| plan.points.iter().any(|bias| bias.vds > 0.0))
    {
        let (power, current) =
            (format(device.power_max, "W"), format(device.id_max.min(dc.drain.current_max), "A"));
        rows.push((
            "",
            format!("those that turn out to exceed {power} or {current} will be skipped"),
        ));
    }
    if let Some(sweep) = &plan.sweep {
        let (start, stop) = (format(sweep.start, "Hz"), format(sweep.stop, "Hz"));
        rows.push((
            "sweep",
            format!(
                "{} frequencies from {start} to {stop}, at {}",
                sweep.points,
                format(sweep.power_dbm, "dBm")
            ),
        ));
    }
    rows.push(("duration", format!("about {}", wording::duration(plan.duration(bench)))));
    rows
}
