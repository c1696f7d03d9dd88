//! From the contents of an HDF5 file back to a run.

use crate::plan::{Bias, Gate};
use crate::storage::hdf5::{Data, Group};
use crate::storage::record::{Header, Point, Reading, Run, from_name};
use rf::Matrix2;
use std::collections::BTreeMap;

pub(super) type Parsed<T> = std::result::Result<T, String>;

impl Group {
    pub(super) fn data(&self, name: &str) -> Parsed<&Data> {
        self.variables.get(name).map(|variable| &variable.data).ok_or(format!("it lacks `{name}`"))
    }

    pub(super) fn reals(&self, name: &str, count: Option<usize>) -> Parsed<&[f64]> {
        match self.data(name)? {
            Data::Real(values) if count.is_none_or(|count| count == values.len()) => Ok(values),
            _ => Err(misshapen(name)),
        }
    }

    fn texts(&self, name: &str, count: usize) -> Parsed<&[String]> {
        match self.data(name)? {
            Data::Text(texts) if texts.len() == count => Ok(texts),
            _ => Err(misshapen(name)),
        }
    }
}

pub(super) fn misshapen(name: &str) -> String {
    format!("its `{name}` has the wrong type or size")
}

pub(super) fn parse(root: &Group) -> Parsed<Run> {
    let text = |name: &str| root.attributes.get(name).cloned().unwrap_or_default();
    let texts = |name: &str| {
        root.groups.get(name).map_or_else(BTreeMap::new, |group| group.attributes.clone())
    };
    let has_s = root.variables.contains_key("s");
    let header = Header {
        id: text("run_id"),
        program_version: text("program_version"),
        started: text("started"),
        kind: text("recipe"),
        sample: text("sample"),
        notes: text("notes"),
        device: text("device"),
        planned: text("planned_points").parse().map_err(|_| misshapen("planned_points"))?,
        profiles: texts("profiles"),
        instruments: texts("instruments"),
        frequencies: if has_s { root.reals("frequency", None)?.to_vec() } else { Vec::new() },
        calibration: root.attributes.get("calibration").cloned(),
        reference_plane: text("reference_plane"),
        correction: root
            .groups
            .get("correction")
            .iter()
            .flat_map(|group| &group.variables)
            .filter_map(|(name, variable)| match &variable.data {
                Data::Complex(trace) => {
                    Some((name.clone(), trace.iter().map(|value| [value.re, value.im]).collect()))
                }
                _ => None,
            })
            .collect(),
        cable_ohms: root
            .reals("gate_cable", Some(1))
            .and_then(|gate| Ok([gate[0], root.reals("drain_cable", Some(1))?[0]]))
            .ok(),
        campaign: root.attributes.get("campaign").cloned(),
        site: root.attributes.get("site").cloned(),
        temperature: root.reals("temperature_set", Some(1)).ok().map(|kelvin| kelvin[0]),
    };
    let log = root.groups.get("log").ok_or("it lacks `log`")?;
    let times = log.reals("time", None)?;
    let log =
        times.iter().copied().zip(log.texts("message", times.len())?.iter().cloned()).collect();
    Ok(Run {
        points: parse_points(root, header.frequencies.len())?,
        header,
        status: from_name(&text("status"))?,
        log,
        lessons: Vec::new(),
    })
}

fn parse_points(root: &Group, frequencies: usize) -> Parsed<Vec<Point>> {
    let Data::Integer(indices) = root.data("point")? else { return Err(misshapen("point")) };
    let count = indices.len();
    let array = |name: &str| match root.data(name) {
        Ok(Data::Complex(s)) if s.len() == count * frequencies * 4 => Ok(&s[..]),
        Ok(_) => Err(misshapen(name)),
        Err(_) => Ok(&[][..]),
    };
    let arrays = [array("s")?, array("s_raw")?];
    let point = |row: usize| {
        let cell = |name: &str| root.reals(name, Some(count)).map(|values| values[row]);
        let given = |name: &str| cell(name).ok().filter(|value| !value.is_nan());
        let gate = match (given("ig_set"), given("id_set")) {
            (Some(ig), _) => Gate::Current(ig),
            (_, Some(id)) => Gate::DrainCurrent(id),
            _ => Gate::Voltage(cell("vgs_set")?),
        };
        let reading =
            Reading { vgs: cell("vgs")?, vds: cell("vds")?, ig: cell("ig")?, id: cell("id")? };
        let reading = (!reading.vds.is_nan()).then_some(reading);
        let [s, raw_s] = arrays.map(|all| {
            let own = all
                .get(row * frequencies * 4..(row + 1) * frequencies * 4)
                .filter(|_| reading.is_some());
            own.unwrap_or_default()
                .chunks_exact(4)
                .map(|s| Matrix2::new(s[0], s[1], s[2], s[3]))
                .collect()
        });
        Ok(Point {
            temperature: given("temperature"),
            flags: root.texts("flags", count)?[row]
                .split_whitespace()
                .map(from_name)
                .collect::<Parsed<_>>()?,
            s,
            raw_s,
            ..Point::new(
                indices[row] as usize,
                cell("time")?,
                Bias::steady(gate, cell("vds_set")?),
                reading,
            )
        })
    };
    let mut points: Vec<Point> = (0..count).map(point).collect::<Parsed<_>>()?;
    super::signals::restore(root, &mut points)?;
    // Of a load-pull, only the first point has a sweep.
    points
        .iter_mut()
        .filter(|point| point.tuning.is_some())
        .for_each(|point| (point.s, point.raw_s) = Default::default());
    super::pulses::restore(root, &mut points).map(|()| points)
}
