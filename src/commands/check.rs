//! `fetbench check`

use super::Job;
use crate::campaign::Campaign;
use crate::error::Result;
use crate::order::Work;
use crate::plan::Plan;
use crate::profiles::bench::Bench;
use crate::profiles::quantity::{Kind, Temperature};
use crate::terminal::{aligned, remark, say};
use crate::wording;
use rf::units::format;
use std::time::Duration;

type Rows = Vec<(&'static str, String)>;

pub fn execute(job: Job) -> Result<()> {
    let (bench, order) = job.order("")?;
    let (rows, doubts) = match order.plan(&bench)? {
        Work::Run(plan) => (describe_run(&plan, &bench), plan.doubts().to_vec()),
        Work::Campaign(campaign) => {
            let of_steps = campaign
                .steps
                .iter()
                .flat_map(|step| step.doubts.iter().map(|doubt| format!("{}: {doubt}", step.name)));
            (describe_campaign(&campaign), of_steps.collect())
        }
    };
    say(aligned(
        &rows.into_iter().map(|(name, text)| vec![name.into(), text]).collect::<Vec<_>>(),
        false,
    ));
    doubts.iter().for_each(|doubt| remark(format_args!("warning: {doubt}")));
    if let Some(link) = bench.links().find(|link| link.connection.address.is_placeholder()) {
        remark(format_args!(
            "note: {}:{} still has a placeholder address",
            link.place.file, link.place.line
        ));
    }
    Ok(())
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
    let each: Duration = campaign.steps.iter().map(|step| step.duration).sum();
    let total = wording::duration(each.saturating_mul(visits as u32));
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
