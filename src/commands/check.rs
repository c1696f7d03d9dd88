//! `fetbench check`

use super::Job;
use crate::error::Result;
use crate::terminal::{aligned, remark, say};
use crate::wording;
use rf::units::format;

pub fn execute(job: Job) -> Result<()> {
    let (bench, plan) = job.plan()?;
    let device = &plan.device;
    let mut rows = vec![
        ("recipe", format!("{} ({})", plan.kind, plan.recipe.name)),
        ("device", format!("{} ({})", device.name, device.source.name)),
        ("points", format!("{}, all within the limits", plan.points.len())),
    ];
    if plan.points.iter().any(|bias| bias.vds > 0.0) {
        let (power, current) = (
            format(device.power_max, "W"),
            format(device.id_max.min(bench.drain.current_max), "A"),
        );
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
    rows.push(("duration", format!("about {}", wording::duration(plan.duration(&bench)))));
    say(aligned(
        &rows.into_iter().map(|(name, text)| vec![name.into(), text]).collect::<Vec<_>>(),
        false,
    ));
    if let Some(link) = bench.links().find(|link| link.connection.address.is_placeholder()) {
        remark(format_args!(
            "note: {}:{} still has a placeholder address",
            link.place.file, link.place.line
        ));
    }
    Ok(())
}
