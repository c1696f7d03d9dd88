//! The layout of a run's HDF5 file, which stands alone. docs/files.md describes it for users.

mod parse;
mod pulses;
mod rewrite;
mod signals;

pub(super) use rewrite::{Draft, OldFile};

use super::hdf5::{self, Data, Group, Variable};
use super::record::{Header, Point, Run, Status, from_name, name_of};
use crate::error::{Error, Result};
use crate::plan::Gate;
use modeling::Extraction;
use rf::Complex;
use std::path::Path;

const FORMAT: &str = "fetbench-run";
const VERSION: &str = "1";
const RESULTS: &str = "results";
/// The scales along which the lists in a result lie: its warnings, and its tables' columns.
const RESULT_COUNTERS: [&str; 2] = ["warning", "row"];

/// All of a run's S-parameters, in the file's order, and then any raw ones.
#[derive(Default)]
pub struct SArray(Vec<Complex>, Vec<Complex>);

impl SArray {
    /// Moves the next point's over. A skipped point has NaN.
    pub fn take_from(&mut self, header: &Header, point: &mut Point) {
        let kinds = [(&mut self.0, &mut point.s), (&mut self.1, &mut point.raw_s)];
        for (all, own) in kinds.into_iter().take(if header.correction.is_empty() { 1 } else { 2 }) {
            let length = all.len() + 4 * header.frequencies.len();
            all.extend(std::mem::take(own).iter().flat_map(|matrix| matrix.entries()));
            all.resize(length, Complex::new(f64::NAN, f64::NAN));
        }
    }
}

pub fn write(path: &Path, run: &Run, s: SArray, results: &[&Extraction]) -> Result<()> {
    hdf5::write(path, layout(run, s, results))
}

pub fn read(path: &Path) -> Result<Run> {
    run_in(path, &hdf5::read(path)?)
}

fn run_in(path: &Path, root: &Group) -> Result<Run> {
    check_version(path, root)?;
    if !is_a_run(root) || !root.attributes.contains_key("format_version") {
        return Err(Error::reading(path, "it is HDF5, but not a fetbench run"));
    }
    parse::parse(root).map_err(|why| Error::reading(path, why))
}

fn is_a_run(root: &Group) -> bool {
    root.attributes.get("format").is_some_and(|format| format == FORMAT)
}

fn check_version(path: &Path, root: &Group) -> Result<()> {
    match root.attributes.get("format_version") {
        Some(version) if is_a_run(root) && version != VERSION => Err(Error::reading(
            path,
            format!("it has format {version}, from a newer fetbench; this one reads {VERSION}"),
        )),
        _ => Ok(()),
    }
}

/// How far a run had come when its file was written.
pub(super) struct Progress {
    pub status: Status,
    pub points: usize,
}

/// Reads no array. `None` for a file that is missing or damaged.
pub(super) fn progress(path: &Path) -> Option<Progress> {
    let file = hdf5::Glance::at(path).ok()?;
    let status = from_name(&file.attribute("status").ok()?).ok()?;
    Some(Progress { status, points: *file.shape("point").ok()?.first()? })
}

/// HDF5 strings end at a NUL.
fn storable(text: &str) -> String {
    text.replace('\0', "\u{fffd}")
}

impl Group {
    fn with_attributes<'a>(pairs: impl IntoIterator<Item = (&'a str, &'a str)>) -> Self {
        let attributes =
            pairs.into_iter().map(|(name, text)| (name.to_owned(), storable(text))).collect();
        Self { attributes, ..Self::default() }
    }

    /// Adds a variable. Its scales must be there already, unless it is one.
    fn add(
        &mut self,
        name: &str,
        dimensions: &[&'static str],
        data: Data,
        unit: &str,
        description: &str,
    ) {
        let length = |scale: &&str| match (self.variables.get(*scale), &data) {
            (Some(scale), _) => scale.shape[0],
            (None, Data::Integer(values)) => values.len(),
            (None, Data::Real(values)) => values.len(),
            (None, _) => 0,
        };
        let shape = dimensions.iter().map(length).collect();
        let described = [("units", unit), ("long_name", description)]
            .into_iter()
            .filter(|(_, text)| !text.is_empty());
        let attributes = Self::with_attributes(described).attributes;
        self.variables.insert(
            name.into(),
            Variable { shape, data, attributes, dimensions: dimensions.to_vec() },
        );
    }

    fn add_counter(&mut self, name: &'static str, count: usize) {
        self.add(name, &[name], Data::Integer((0..count as i64).collect()), "", "");
    }

    fn add_texts(
        &mut self,
        name: &str,
        dimension: &'static str,
        texts: impl Iterator<Item = String>,
        description: &str,
    ) {
        self.add(
            name,
            &[dimension],
            Data::Text(texts.map(|text| storable(&text)).collect()),
            "",
            description,
        );
    }
}

fn layout(run: &Run, s: SArray, results: &[&Extraction]) -> Group {
    let header = &run.header;
    let (status, planned) = (run.status.to_string(), header.planned.to_string());
    let optional = [
        ("calibration", &header.calibration),
        ("campaign", &header.campaign),
        ("site", &header.site),
    ];
    let mut root = Group::with_attributes(
        [
            ("format", FORMAT),
            ("format_version", VERSION),
            ("program_version", &header.program_version),
            ("run_id", &header.id),
            ("started", &header.started),
            ("status", &status),
            ("recipe", &header.kind),
            ("sample", &header.sample),
            ("notes", &header.notes),
            ("device", &header.device),
            ("planned_points", &planned),
            ("reference_plane", &header.reference_plane),
        ]
        .into_iter()
        .chain(optional.into_iter().filter_map(|(name, text)| Some((name, text.as_deref()?)))),
    );
    add_points(&mut root, &run.points);
    pulses::add(&mut root, &run.points);
    signals::add(&mut root, &run.points);
    if !header.frequencies.is_empty() {
        add_s_parameters(&mut root, header, s);
    }
    for (name, ohms) in
        ["gate_cable", "drain_cable"].into_iter().zip(header.cable_ohms.into_iter().flatten())
    {
        root.add(
            name,
            &[],
            Data::Real(vec![ohms]),
            "ohm",
            "resistance whose drop is out of the measured voltage",
        );
    }
    if let Some(kelvin) = header.temperature {
        root.add(
            "temperature_set",
            &[],
            Data::Real(vec![kelvin]),
            "K",
            "chuck temperature asked for",
        );
    }
    for (name, texts) in [("profiles", &header.profiles), ("instruments", &header.instruments)] {
        root.groups.insert(
            name.into(),
            Group::with_attributes(texts.iter().map(|(key, text)| (&key[..], &text[..]))),
        );
    }
    let log = root.groups.entry("log".into()).or_default();
    log.add_counter("entry", run.log.len());
    log.add(
        "time",
        &["entry"],
        Data::Real(run.log.iter().map(|(time, _)| *time).collect()),
        "s",
        "time since the start",
    );
    log.add_texts("message", "entry", run.log.iter().map(|(_, message)| message.clone()), "");
    for result in results {
        root.groups
            .entry(RESULTS.into())
            .or_default()
            .groups
            .insert(result.method.clone(), result_group(result));
    }
    lengthen_clashing_scalars(&mut root);
    root
}

/// xarray takes a scalar that is named as one of the root's scales, such as a load-pull's metric
/// `frequency`, for a list along that scale, and then cannot load it. So it becomes a list of one.
fn lengthen_clashing_scalars(root: &mut Group) {
    let Some(results) = root.groups.get_mut(RESULTS) else { return };
    for group in results.groups.values_mut().flat_map(|result| result.groups.values_mut()) {
        let mut has_clash = false;
        for (name, variable) in &mut group.variables {
            let is_a_scale = root.variables.get(name).is_some_and(|own| own.is_scale(name));
            if is_a_scale && variable.shape.is_empty() {
                variable.shape = vec![1];
                variable.dimensions = vec!["row"];
                has_clash = true;
            }
        }
        if has_clash {
            group.add_counter("row", 1);
        }
    }
}

fn add_points(root: &mut Group, points: &[Point]) {
    let indices = points.iter().map(|point| point.index as i64).collect();
    root.add("point", &["point"], Data::Integer(indices), "", "place in the plan");
    let mut column = |name, unit, description, cell: fn(&Point) -> Option<f64>| {
        let values = points.iter().map(|point| cell(point).unwrap_or(f64::NAN)).collect();
        root.add(name, &["point"], Data::Real(values), unit, description);
    };
    column("time", "s", "time since the start", |p| Some(p.time));
    column("vgs_set", "V", "gate voltage asked for", |p| {
        if let Gate::Voltage(vgs) = p.bias.gate { Some(vgs) } else { None }
    });
    column("ig_set", "A", "gate current asked for", |p| {
        if let Gate::Current(ig) = p.bias.gate { Some(ig) } else { None }
    });
    column("id_set", "A", "drain current asked for", |p| {
        if let Gate::DrainCurrent(id) = p.bias.gate { Some(id) } else { None }
    });
    column("vds_set", "V", "drain voltage asked for", |p| Some(p.bias.vds));
    column("vgs", "V", "gate voltage", |p| Some(p.reading?.vgs));
    column("vds", "V", "drain voltage", |p| Some(p.reading?.vds));
    column("ig", "A", "gate current", |p| Some(p.reading?.ig));
    column("id", "A", "drain current", |p| Some(p.reading?.id));
    column("temperature", "K", "chuck temperature", |p| p.temperature);
    let flags =
        points.iter().map(|point| point.flags.iter().map(name_of).collect::<Vec<_>>().join(" "));
    root.add_texts("flags", "point", flags, "why a point was skipped or is in doubt");
}

fn add_s_parameters(root: &mut Group, header: &Header, s: SArray) {
    let frequencies = &header.frequencies;
    root.add("frequency", &["frequency"], Data::Real(frequencies.to_vec()), "Hz", "frequency");
    for port in ["receiver_port", "source_port"] {
        root.add(port, &[port], Data::Integer(vec![1, 2]), "", "1 is the gate, 2 the drain");
    }
    let dimensions = ["point", "frequency", "receiver_port", "source_port"];
    root.add("s", &dimensions, Data::Complex(s.0), "1", "S-parameters");
    if !header.correction.is_empty() {
        root.add(
            "s_raw",
            &dimensions,
            Data::Complex(s.1),
            "1",
            "S-parameters as the VNA gave them",
        );
        let group = root.groups.entry("correction".into()).or_default();
        group.add("frequency", &["frequency"], Data::Real(frequencies.to_vec()), "Hz", "frequency");
        for (name, trace) in &header.correction {
            group.add(
                name,
                &["frequency"],
                Data::Complex(trace.iter().map(|[re, im]| Complex::new(*re, *im)).collect()),
                "1",
                "",
            );
        }
    }
    root.add("z0", &[], Data::Real(vec![modeling::small_signal::Z0]), "ohm", "reference impedance");
}

fn result_group(result: &Extraction) -> Group {
    let scalar = |value: f64| Data::Real(vec![value]);
    let unit = |symbol: &'static str| if symbol.is_empty() { "1" } else { symbol };
    let json = serde_json::to_string(result).unwrap_or_default();
    let mut group = Group::with_attributes([("json", &json[..])]);
    group.add_counter("warning", result.warnings.len());
    group.add_texts("warnings", "warning", result.warnings.iter().cloned(), "");
    let parameters = group.groups.entry("parameters".into()).or_default();
    for (name, estimate) in &result.parameters {
        parameters.add(name, &[], scalar(estimate.value), unit(estimate.unit), "");
        parameters.add(
            &format!("{name}_stderr"),
            &[],
            scalar(estimate.stderr),
            unit(estimate.unit),
            "",
        );
    }
    let metrics = group.groups.entry("metrics".into()).or_default();
    for (name, value) in &result.metrics {
        metrics.add(
            name,
            &[],
            scalar(*value),
            crate::analysis::metric_unit(name).unwrap_or("1"),
            "",
        );
    }
    for (name, columns) in &result.tables {
        let table = group
            .groups
            .entry("tables".into())
            .or_default()
            .groups
            .entry(name.clone())
            .or_default();
        table.add_counter("row", modeling::row_count(columns));
        for (name, column) in columns {
            let words = (0..column.values.len()).filter_map(|row| column.word(row));
            match column.words {
                [] => table.add(
                    name,
                    &["row"],
                    Data::Real(column.values.clone()),
                    unit(column.unit),
                    "",
                ),
                _ => table.add_texts(name, "row", words.map(String::from), ""),
            }
        }
    }
    group
}

#[cfg(test)]
pub(super) mod tests {
    use super::*;
    use crate::storage::record::tests::sample_run;

    pub fn laid_out(mut run: Run) -> Group {
        let mut s = SArray::default();
        run.points.iter_mut().for_each(|point| s.take_from(&run.header, point));
        layout(&run, s, &[&modeling::dc_iv::extract(&[])])
    }

    #[test]
    fn a_run_reads_back_whole_even_without_points() {
        let folder = tempfile::tempdir().unwrap();
        let path = folder.path().join("run.h5");
        let empty = Run { points: Vec::new(), log: Vec::new(), ..sample_run() };
        for run in [sample_run(), empty] {
            hdf5::write(&path, laid_out(run.clone())).unwrap();
            assert_eq!(read(&path).unwrap(), run);
        }
    }

    #[test]
    fn a_point_keeps_its_temperature_in_a_run_that_has_set_none() {
        let folder = tempfile::tempdir().unwrap();
        let path = folder.path().join("run.h5");
        let mut run = sample_run();
        run.header.temperature = None;
        hdf5::write(&path, laid_out(run)).unwrap();
        let stored = read(&path).unwrap();
        assert_eq!(stored.header.temperature, None);
        assert_eq!(stored.points[0].temperature, Some(358.1));
        assert!(crate::exports::points_csv(&stored).contains(",358.1,"));
    }

    #[test]
    fn a_newer_format_is_refused_by_name() {
        let folder = tempfile::tempdir().unwrap();
        let path = folder.path().join("run.h5");
        let mut root = laid_out(sample_run());
        root.attributes.insert("format_version".into(), "2".into());
        hdf5::write(&path, root).unwrap();
        assert!(read(&path).unwrap_err().message().contains("newer fetbench"));
    }
}
