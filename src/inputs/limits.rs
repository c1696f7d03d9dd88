//! `--fix` and `--bound`.

use super::typed::parameter_value;
use crate::error::{Error, Result, unknown_name};
use modeling::large_signal::{Kind, Parameter};
use modeling::model_fit::Limit;

/// The one of `known` that has this name, in any case.
pub fn among(
    model: &str,
    known: impl Iterator<Item = &'static Parameter>,
    name: &str,
) -> Result<&'static Parameter> {
    let known: Vec<_> = known.collect();
    let found = known.iter().find(|known| known.name.eq_ignore_ascii_case(name.trim()));
    found.copied().ok_or_else(|| {
        let names: Vec<_> = known
            .iter()
            .filter(|parameter| !parameter.is_weight())
            .map(|parameter| parameter.name)
            .collect();
        unknown_name(&format!("{model} parameter"), name, &names)
    })
}

pub fn parameter(kind: Kind, name: &str) -> Result<&'static Parameter> {
    let of = |kind: Kind| among(kind.name(), kind.parameters(), name);
    of(kind).map_err(|error| {
        let owner = Kind::ALL.iter().find(|other| of(**other).is_ok());
        owner.into_iter().fold(error, |error, other| {
            error.help(format!("it belongs to the model {}", other.name()))
        })
    })
}

pub fn kind(name: &str) -> Result<Kind> {
    let found = Kind::ALL.iter().find(|kind| kind.name().eq_ignore_ascii_case(name));
    found.copied().ok_or_else(|| {
        unknown_name("model", name, &Kind::ALL.iter().map(|kind| kind.name()).collect::<Vec<_>>())
    })
}

/// From `NAME=VALUE` and `NAME=LOWER..UPPER`, where either end may be left out.
pub fn parse(
    find: impl Fn(&str) -> Result<&'static Parameter>,
    fixed: &[String],
    bounded: &[String],
) -> Result<Vec<Limit>> {
    let mut limits = Vec::new();
    for text in fixed {
        let (name, value) = (text.split_once('=')).ok_or_else(|| {
            Error::input(format!("--fix needs NAME=VALUE, such as Rs=0.1ohm, not `{text}`"))
        })?;
        let parameter = find(name)?;
        limits.push(Limit::fixed(
            parameter.name,
            parameter_value(parameter, value).map_err(Error::input)?,
        ));
    }
    for text in bounded {
        let parts =
            text.split_once('=').and_then(|(name, range)| Some((name, range.split_once("..")?)));
        let (name, (lower, upper)) = parts.ok_or_else(|| {
            Error::input(format!(
                "--bound needs NAME=LOWER..UPPER, such as Rs=0..2ohm, not `{text}`"
            ))
        })?;
        let parameter = find(name)?;
        let end = |text: &str| {
            (!text.trim().is_empty())
                .then(|| parameter_value(parameter, text))
                .transpose()
                .map_err(Error::input)
        };
        limits.push(Limit { name: parameter.name.into(), lower: end(lower)?, upper: end(upper)? });
    }
    Ok(limits)
}
