//! Extrinsic elements that the user gives.

use super::extension;
use crate::error::{Error, Result, unknown_name};
use crate::profiles::Source;
use modeling::small_signal::Extrinsic;
use std::collections::BTreeMap;
use std::path::Path;
use toml::Spanned;

/// In the order of [`Extrinsic::ELEMENTS`].
pub type Given = [Option<f64>; 8];

/// Takes `name` and a value with its unit.
fn set(given: &mut Given, name: &str, value: &str) -> Result<()> {
    let names = Extrinsic::ELEMENTS.map(|(name, _)| name);
    let index = (names.iter().position(|known| known.eq_ignore_ascii_case(name.trim())))
        .ok_or_else(|| unknown_name("extrinsic element", name, &names))?;
    let value = Extrinsic::ELEMENTS[index].1.parse(value);
    given[index] = Some(value.map_err(|cause| Error::input(format!("{}: {cause}", names[index])))?);
    Ok(())
}

/// The elements in `file`, overruled by `NAME=VALUE` assignments.
pub fn load(file: Option<&Path>, assignments: &[String]) -> Result<Given> {
    let mut given = match file {
        Some(path) if path.is_dir() => from_result(&path.join(crate::analysis::RESULT_FILE))?,
        Some(path) if extension(path) == "json" => from_result(path)?,
        Some(path) => from_profile(path)?,
        None => Given::default(),
    };
    for assignment in assignments {
        let (name, value) = assignment.split_once('=').ok_or_else(|| {
            Error::input(format!("--fix needs NAME=VALUE, such as Rg=1.2ohm, not `{assignment}`"))
        })?;
        set(&mut given, name, value)?;
    }
    Ok(given)
}

/// An earlier extraction's JSON. An element that it left undetermined stays free.
fn from_result(path: &Path) -> Result<Given> {
    let result: serde_json::Value = serde_json::from_str(&Source::read(path)?.text)
        .map_err(|cause| Error::input(cause.to_string()).on_line(path, cause.line()))?;
    let given = Extrinsic::ELEMENTS.map(|(name, _)| result["parameters"][name]["value"].as_f64());
    match given.iter().any(Option::is_some) {
        true => Ok(given),
        false => Err(Error::reading(path, "it is not the result of a small-signal extraction")),
    }
}

/// TOML with lines such as `Rg = "1.2 ohm"`.
fn from_profile(path: &Path) -> Result<Given> {
    let source = Source::read(path)?;
    let mut given = Given::default();
    for (name, value) in source.parse::<BTreeMap<String, Spanned<toml::Value>>>()? {
        let text =
            value.get_ref().as_str().map_or_else(|| value.get_ref().to_string(), str::to_owned);
        set(&mut given, &name, &text).map_err(|error| error.at(source.place(value.span())))?;
    }
    Ok(given)
}
