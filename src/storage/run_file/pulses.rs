//! Each point's pulse, and the waveforms of pulses and load lines.

use super::parse::{Parsed, misshapen};
use crate::pulse::{Preset, Pulse};
use crate::storage::hdf5::{Data, Group};
use crate::storage::record::{Point, Reading};

const WAVEFORMS: &str = "waveforms";

pub(super) fn add(root: &mut Group, points: &[Point]) {
    let has_pulses = points.iter().any(|point| point.bias.pulse.is_some());
    if has_pulses {
        add_pulses(root, points);
    }
    if has_pulses || points.iter().any(|point| !point.waveform.is_empty()) {
        add_waveforms(root, points);
    }
}

fn add_pulses(root: &mut Group, points: &[Point]) {
    let mut column = |name, unit, description, cell: fn(Pulse) -> Option<f64>| {
        let values = points.iter().map(|point| point.bias.pulse.and_then(cell).unwrap_or(f64::NAN));
        root.add(name, &["point"], Data::Real(values.collect()), unit, description);
    };
    column("vgs_quiescent", "V", "gate voltage between the pulses", |p| Some(p.rest[0]));
    column("vds_quiescent", "V", "drain voltage between the pulses", |p| Some(p.rest[1]));
    column("preset", "V", "drain voltage of the pre-pulse", |p| Some(p.preset?.vds));
    column("preset_width", "s", "width of the pre-pulse", |p| Some(p.preset?.width));
    column("pulse_width", "s", "width of the pulse", |p| Some(p.width));
    column("pulse_period", "s", "time from pulse to pulse", |p| Some(p.period));
    column("is_step", "1", "1 if the whole pulse is recorded", |p| Some(p.is_recorded.into()));
}

fn add_waveforms(root: &mut Group, points: &[Point]) {
    let samples = || {
        points.iter().flat_map(|point| point.waveform.iter().map(|sample| (point.index, sample)))
    };
    let group = root.groups.entry(WAVEFORMS.into()).or_default();
    group.add_counter("sample", samples().count());
    let owners = samples().map(|(index, _)| index as i64).collect();
    group.add("of_point", &["sample"], Data::Integer(owners), "", "the point that it belongs to");
    let mut column = |name, unit, description, cell: fn(&(f64, Reading)) -> f64| {
        let values = samples().map(|(_, sample)| cell(sample)).collect();
        group.add(name, &["sample"], Data::Real(values), unit, description);
    };
    column("time", "s", "time since the start of the pulse or the period", |(time, _)| *time);
    column("vgs", "V", "gate voltage", |(_, reading)| reading.vgs);
    column("vds", "V", "drain voltage", |(_, reading)| reading.vds);
    column("ig", "A", "gate current", |(_, reading)| reading.ig);
    column("id", "A", "drain current", |(_, reading)| reading.id);
}

/// Gives `points`, which are in the order of the plan, what [`add`] has stored of them.
pub(super) fn restore(root: &Group, points: &mut [Point]) -> Parsed<()> {
    let Some(group) = root.groups.get(WAVEFORMS) else { return Ok(()) };
    let count = points.len();
    for (row, point) in
        points.iter_mut().enumerate().filter(|_| root.variables.contains_key("pulse_width"))
    {
        let cell = |name: &str| root.reals(name, Some(count)).map(|values| values[row]);
        let preset = Preset { vds: cell("preset")?, width: cell("preset_width")? };
        let pulse = Pulse {
            rest: [cell("vgs_quiescent")?, cell("vds_quiescent")?],
            preset: Some(preset).filter(|preset| !preset.vds.is_nan()),
            width: cell("pulse_width")?,
            period: cell("pulse_period")?,
            is_recorded: cell("is_step")? == 1.0,
        };
        point.bias.pulse = Some(pulse).filter(|pulse| !pulse.width.is_nan());
    }
    let Data::Integer(owners) = group.data("of_point")? else { return Err(misshapen("of_point")) };
    for (row, owner) in owners.iter().enumerate() {
        let cell = |name: &str| group.reals(name, Some(owners.len())).map(|values| values[row]);
        let place = points.binary_search_by_key(owner, |point| point.index as i64);
        let reading =
            Reading { vgs: cell("vgs")?, vds: cell("vds")?, ig: cell("ig")?, id: cell("id")? };
        points[place.map_err(|_| misshapen("of_point"))?].waveform.push((cell("time")?, reading));
    }
    Ok(())
}
