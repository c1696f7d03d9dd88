//! What driven points have besides: tables whose columns are the fields of their records.

use super::parse::{Parsed, misshapen};
use crate::storage::hdf5::{Data, Group};
use crate::storage::record::Point;
use serde::Serialize;
use serde::de::DeserializeOwned;
use serde_json::{Map, Value};
use std::collections::BTreeSet;

fn unit_of(column: &str) -> &'static str {
    match column {
        "f_gate" | "f_drain" | "frequency" | "spacing" | "bandwidth" | "bandwidth_min" => "Hz",
        "z_re" | "z_im" => "ohm",
        "gm" => "S",
        "ig" | "id" => "A",
        "phase_deg" => "deg",
        _ if column == "attenuation" || column.ends_with("_db") => "dB",
        _ if column.ends_with("_watts") => "W",
        _ if ["_re", "_im", "_carriage", "_probe"].iter().any(|end| column.ends_with(end)) => "1",
        _ if column.ends_with("_dbm") => "dBm",
        _ => "V",
    }
}

pub(super) fn add(root: &mut Group, points: &[Point]) {
    add_table(root, "drives", points, |point| point.bias.drive.as_slice());
    add_table(root, "tones", points, |point| point.tones.as_slice());
    add_table(root, "spectra", points, |point| &point.spectrum);
    add_table(root, "tunings", points, |point| point.tuning.as_slice());
    add_table(root, "power_sweeps", points, |point| &point.powers);
}

pub(super) fn restore(root: &Group, points: &mut [Point]) -> Parsed<()> {
    restore_table(root, "drives", points, |point, drive| point.bias.drive = Some(drive))?;
    restore_table(root, "tones", points, |point, tones| point.tones = Some(tones))?;
    restore_table(root, "tunings", points, |point, tuning| point.tuning = Some(tuning))?;
    restore_table(root, "power_sweeps", points, |point, step| point.powers.push(step))?;
    restore_table(root, "spectra", points, |point, line| point.spectrum.push(line))
}

fn add_table<T: Serialize>(
    root: &mut Group,
    name: &str,
    points: &[Point],
    records: fn(&Point) -> &[T],
) {
    let own =
        |point: &Point| {
            Vec::from_iter(records(point).iter().map(|record| {
                (point.index as i64, serde_json::to_value(record).unwrap_or_default())
            }))
        };
    let (owners, rows): (Vec<i64>, Vec<Value>) = points.iter().flat_map(own).unzip();
    if rows.is_empty() {
        return;
    }
    let group = root.groups.entry(name.into()).or_default();
    group.add_counter("row", rows.len());
    group.add("of_point", &["row"], Data::Integer(owners), "", "the point that it belongs to");
    for column in
        rows.iter().filter_map(Value::as_object).flat_map(Map::keys).collect::<BTreeSet<_>>()
    {
        let cells = || rows.iter().map(|row| &row[column]);
        match cells().any(Value::is_string) {
            true => group.add_texts(
                column,
                "row",
                cells().map(|cell| cell.as_str().unwrap_or_default().into()),
                "",
            ),
            false => group.add(
                column,
                &["row"],
                Data::Real(cells().map(|cell| cell.as_f64().unwrap_or(f64::NAN)).collect()),
                unit_of(column),
                "",
            ),
        }
    }
}

fn restore_table<T: DeserializeOwned>(
    root: &Group,
    name: &str,
    points: &mut [Point],
    give: fn(&mut Point, T),
) -> Parsed<()> {
    let Some(group) = root.groups.get(name) else { return Ok(()) };
    let Data::Integer(owners) = group.data("of_point")? else { return Err(misshapen(name)) };
    for (row, owner) in owners.iter().enumerate() {
        let cell = |data: &Data| match data {
            Data::Real(values) => Some(Value::from(*values.get(row)?)),
            Data::Text(texts) => Some(Value::from(texts.get(row)?.clone())),
            _ => None,
        };
        let fields = group
            .variables
            .iter()
            .filter_map(|(column, variable)| Some((column.clone(), cell(&variable.data)?)));
        let record =
            serde_json::from_value(Value::Object(fields.collect())).map_err(|_| misshapen(name))?;
        let place = points
            .binary_search_by_key(owner, |point| point.index as i64)
            .map_err(|_| misshapen(name))?;
        give(&mut points[place], record);
    }
    Ok(())
}
