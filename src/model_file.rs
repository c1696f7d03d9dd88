//! Model files: TOML that people can read and edit. docs/models.md describes them.

use crate::error::{Error, Result};
use crate::inputs::{limits, typed};
use crate::profiles::Source;
use indexmap::IndexMap;
use modeling::Extraction;
use modeling::large_signal::{Coverage, Kind, Model, Parameter, Part};
use modeling::resistor::{self, Resistor};
use modeling::small_signal::{Extrinsic, Intrinsic, TableModel, TableRow};
use rf::units::significant;
use serde::Deserialize;
use serde::de::IgnoredAny;
use std::path::{Path, PathBuf};
use toml::Spanned;

pub const MODEL_FILE: &str = "model.toml";
pub const TABLE_FILE: &str = "table-model.toml";

const FORMAT: &str = "fetbench-model";
const VERSION: i64 = 1;
const TABLE: &str = "table";
const RESISTOR: &str = "resistor";

pub enum Stored {
    Nonlinear(Model),
    Table(TableModel),
    Resistor(Resistor),
}

pub struct ModelFile {
    pub model: Stored,
    /// What its extraction has warned of.
    pub notes: Vec<String>,
}

#[derive(Deserialize)]
struct Stamp {
    format: Option<toml::Value>,
    format_version: Option<toml::Value>,
}

type Values = IndexMap<Spanned<String>, Spanned<toml::Value>>;

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct File {
    #[serde(rename = "format")]
    _format: IgnoredAny,
    #[serde(rename = "format_version")]
    _version: IgnoredAny,
    model: Spanned<String>,
    #[serde(default)]
    notes: Vec<String>,
    #[serde(default)]
    data: Ranges,
    current: Option<Values>,
    charges: Option<Values>,
    delays: Option<Values>,
    dispersion: Option<Values>,
    diodes: Option<Values>,
    parasitics: Option<Values>,
    traps: Option<Values>,
    heat: Option<Values>,
    corrections: Option<Values>,
    gate: Option<Values>,
    temperature: Option<Values>,
    resistor: Option<Values>,
    table: Option<Rows>,
}

#[derive(Deserialize, Default)]
#[serde(deny_unknown_fields)]
struct Ranges {
    vgs: Option<(f64, f64)>,
    vds: Option<(f64, f64)>,
    frequency: Option<(f64, f64)>,
    temperature: Option<(f64, f64)>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Rows {
    columns: Spanned<Vec<String>>,
    rows: Vec<Spanned<Vec<f64>>>,
}

/// `path` itself, or the model in that folder, or that of the run of that id in `data`.
pub fn locate(path: &Path, data: &Path) -> Result<PathBuf> {
    let folder = if path.exists() { path.into() } else { data.join(path) };
    if !folder.is_dir() {
        return Ok(path.into());
    }
    Some(folder.join(MODEL_FILE)).filter(|place| place.is_file()).ok_or_else(|| {
        Error::reading(&folder, format!("it has no {MODEL_FILE}"))
            .help("`fetbench extract model INPUT --out DIR` writes one")
    })
}

pub fn read(path: &Path) -> Result<ModelFile> {
    let source = Source::read(&locate(path, Path::new(""))?)?;
    parse(&source)?
        .ok_or_else(|| Error::reading(path, format!("it lacks the line format = \"{FORMAT}\"")))
}

/// `None` for TOML that does not claim to be a model.
pub fn parse(source: &Source) -> Result<Option<ModelFile>> {
    let stamp: Stamp = source.parse()?;
    match (
        stamp.format.as_ref().and_then(toml::Value::as_str),
        stamp.format_version.and_then(|version| version.as_integer()),
    ) {
        (Some(FORMAT), Some(VERSION)) => {}
        (Some(FORMAT), Some(version)) if version > VERSION => {
            return Err(Error::input(format!(
                "{} has format {version}, from a newer fetbench; this one reads {VERSION}",
                source.name
            )));
        }
        (Some(FORMAT), _) => {
            return Err(Error::input(format!(
                "{} needs the line format_version = {VERSION}",
                source.name
            )));
        }
        _ => return Ok(None),
    }
    let file: File = source.parse()?;
    let Ranges { vgs, vds, frequency, temperature } = file.data;
    if ![vgs, vds, frequency, temperature].into_iter().flatten().all(|(least, most)| least <= most)
    {
        return Err(Error::input(format!("in {}, a range under [data] must rise", source.name)));
    }
    let model = match (&file.model.get_ref()[..], &file.table) {
        (TABLE, Some(rows)) => Stored::Table(file.table_model(rows, source)?),
        (TABLE, None) | (_, Some(_)) => {
            return Err(source.error(
                file.model.span(),
                "the model \"table\" and the section [table] go together",
            ));
        }
        (RESISTOR, None) => {
            file.values(Kind::default(), &[], source)?;
            let read = |(name, value): (&Spanned<String>, _)| {
                let parameter =
                    limits::among(RESISTOR, resistor::PARAMETERS.iter(), name.get_ref())
                        .map_err(|error| error.at(source.place(name.span())))?;
                Ok((parameter.name, number(parameter, value, source)?))
            };
            let values = file.resistor.iter().flatten().map(read).collect::<Result<Vec<_>>>()?;
            Stored::Resistor(
                Resistor::new(&values)
                    .map_err(|cause| Error::input(format!("in {}, {cause}", source.name)))?,
            )
        }
        (_, None) if file.resistor.is_some() => {
            return Err(source.error(file.model.span(), "this model has no section [resistor]"));
        }
        (name, None) => {
            let kind =
                limits::kind(name).map_err(|error| error.at(source.place(file.model.span())))?;
            let mut model = Model::new(kind, &file.values(kind, Part::ALL, source)?)
                .map_err(|cause| Error::input(format!("in {}, {cause}", source.name)))?;
            (model.coverage.vgs, model.coverage.vds, model.coverage.frequency) =
                (vgs, vds, frequency);
            model.coverage.celsius = temperature;
            Stored::Nonlinear(model)
        }
    };
    Ok(Some(ModelFile { model, notes: file.notes }))
}

impl File {
    fn values(
        &self,
        kind: Kind,
        allowed: &[Part],
        source: &Source,
    ) -> Result<Vec<(&'static str, f64)>> {
        let sections = [
            &self.current,
            &self.charges,
            &self.delays,
            &self.dispersion,
            &self.diodes,
            &self.parasitics,
            &self.traps,
            &self.heat,
            &self.corrections,
            &self.gate,
            &self.temperature,
        ];
        let mut values = Vec::new();
        for (part, section) in Part::ALL.iter().zip(sections) {
            for (name, value) in section.iter().flatten() {
                let parameter = limits::parameter(kind, name.get_ref())
                    .map_err(|error| error.at(source.place(name.span())))?;
                let is_again = values.iter().any(|(known, _)| *known == parameter.name);
                if is_again
                    || !allowed.contains(part)
                    || !kind.parameters_of(*part).contains(parameter)
                {
                    let fault = if is_again { "is given twice" } else { "does not belong here" };
                    return Err(source.error(name.span(), format!("{} {fault}", parameter.name)));
                }
                values.push((parameter.name, number(parameter, value, source)?));
            }
        }
        Ok(values)
    }

    fn table_model(&self, table: &Rows, source: &Source) -> Result<TableModel> {
        let given = self.values(Kind::default(), &[Part::Parasitics], source)?;
        let value = |(name, _)| {
            given.iter().find(|(given, _)| *given == name).map_or(0.0, |(_, value)| *value)
        };
        if *table.columns.get_ref() != table_columns() || table.rows.is_empty() {
            let columns = table_columns().join(", ");
            return Err(source.error(
                table.columns.span(),
                format!("a table has rows, and the columns {columns}"),
            ));
        }
        let row = |row: &Spanned<Vec<f64>>| match row.get_ref()[..] {
            [vgs, vds, a, b, c, d, e, f, g, h]
                if row.get_ref().iter().all(|value| value.is_finite())
                    && [a, b, c, d, e].iter().all(|value| *value >= 0.0) =>
            {
                Ok(TableRow {
                    vgs,
                    vds,
                    intrinsic: Intrinsic::from_values([a, b, c, d, e, f, g, h]),
                })
            }
            _ => Err(source.error(
                row.span(),
                "a row has a number for each column, and no negative capacitor or resistor",
            )),
        };
        let rows = table.rows.iter().map(row).collect::<Result<_>>()?;
        let mut model =
            TableModel::new(Extrinsic::from_values(Extrinsic::ELEMENTS.map(value)), rows);
        model.band = self.data.frequency;
        Ok(model)
    }
}

fn number(parameter: &Parameter, value: &Spanned<toml::Value>, source: &Source) -> Result<f64> {
    let text = value.get_ref().as_str().map_or_else(|| value.get_ref().to_string(), str::to_owned);
    let number = typed::parameter_value(parameter, &text)
        .and_then(|number| parameter.objection(number).map_or(Ok(number), Err));
    number.map_err(|why| source.error(value.span(), why))
}

fn table_columns() -> Vec<&'static str> {
    ["vgs", "vds"].into_iter().chain(Intrinsic::ELEMENTS.map(|(name, _)| name)).collect()
}

fn heading(name: &str, notes: &[String], coverage: Coverage) -> String {
    let notes: String =
        notes.iter().map(|note| format!("    {},\n", toml::Value::from(&note[..]))).collect();
    let ranges = [
        ("vgs", coverage.vgs),
        ("vds", coverage.vds),
        ("frequency", coverage.frequency),
        ("temperature", coverage.celsius),
    ];
    let ranges = ranges.into_iter().filter_map(|(name, range)| {
        range.map(|(least, most)| format!("{name} = [{least:?}, {most:?}]\n"))
    });
    format!(
        "# A model, written by fetbench {}. Numbers are in SI units; \"2.9 pF\" may stand for one.\n\
         format = \"{FORMAT}\"\nformat_version = {VERSION}\nmodel = \"{name}\"\nnotes = [\n{notes}]\n\n\
         [data]  # what it was fitted to\n{}",
        env!("CARGO_PKG_VERSION"),
        ranges.collect::<String>()
    )
}

/// With the standard errors of `result`.
pub fn model_text(model: &Model, notes: &[String], result: &Extraction) -> String {
    let parts = Part::ALL.iter().filter(|part| model.has(**part));
    let sections: String =
        parts.map(|part| section(part.name(), model.entries(*part), result)).collect();
    heading(model.kind().name(), notes, model.coverage) + &sections
}

pub fn resistor_text(resistor: &Resistor, result: &Extraction) -> String {
    heading(RESISTOR, &result.warnings, Coverage::default())
        + &section(RESISTOR, resistor.entries(), result)
}

fn section(
    name: &str,
    entries: impl Iterator<Item = (&'static Parameter, f64)>,
    result: &Extraction,
) -> String {
    let line = |(parameter, value): (&Parameter, f64)| {
        let stderr = result
            .parameters
            .get(parameter.name)
            .map(|estimate| estimate.stderr)
            .filter(|error| error.is_finite());
        let error = stderr.map(|error| format!("± {} ", significant(error, 2))).unwrap_or_default();
        let size = format!("{error}{}", parameter.unit);
        let size = if size.is_empty() { size } else { format!("{}: ", size.trim_end()) };
        format!("{:33} # {size}{}\n", format!("{} = {value:?}", parameter.name), parameter.meaning)
    };
    format!("\n[{name}]\n{}", entries.map(line).collect::<String>())
}

pub fn table_text(model: &TableModel, notes: &[String]) -> String {
    let mut coverage = Coverage::default();
    coverage.frequency = model.band;
    let mut text = heading(TABLE, notes, coverage) + "\n[parasitics]\n";
    for ((name, unit), value) in Extrinsic::ELEMENTS.into_iter().zip(model.extrinsic.values()) {
        text += &format!("{:33} # {}\n", format!("{name} = {value:?}"), unit.symbol());
    }
    text += &format!("\n[table]\ncolumns = {:?}\nrows = [\n", table_columns());
    for row in &model.rows {
        let elements = row.intrinsic.values().map(|value| format!("{value:13.6e}")).join(",");
        text += &format!("    [{:8?},{:8?},{elements}],\n", row.vgs, row.vds);
    }
    text + "]\n"
}

/// A large-signal model, and its notes.
pub fn read_nonlinear(path: &Path) -> Result<(Model, Vec<String>)> {
    match read(path)? {
        ModelFile { model: Stored::Nonlinear(model), notes } => Ok((model, notes)),
        _ => Err(Error::reading(path, "it is no large-signal model of a FET")),
    }
}

/// The model that an option names, if it was given.
pub fn read_given(path: &Option<PathBuf>, data: &Path) -> Result<Option<(Model, Vec<String>)>> {
    path.as_ref().map(|path| read_nonlinear(&locate(path, data)?)).transpose()
}
