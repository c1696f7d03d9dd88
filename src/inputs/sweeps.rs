//! MDIF, CITI and IC-CAP files, which hold a sweep for each bias.

use super::{FileBias, Hints, Measurements, extension, iv_table};
use crate::error::{Error, Result, read_file};
use crate::exports;
use rf::dataset::{self, Dataset, Format};
use rf::mdif::{Values, plain_name};
use rf::units::{Unit, scale};
use std::path::Path;

/// Set values come first: measured ones differ from block to block within one curve.
const VGS_NAMES: [&str; 7] = ["vgs_set", "vg_set", "v1_set", "vgs", "vg", "vgate", "v1"];
const VDS_NAMES: [&str; 7] = ["vds_set", "vd_set", "v2_set", "vds", "vd", "vdrain", "v2"];
const IG_NAMES: [&str; 3] = ["ig", "igs", "i1"];
const ID_NAMES: [&str; 3] = ["id", "ids", "i2"];

pub(super) fn is_named_like(path: &Path) -> bool {
    matches!(
        Format::of_extension(&extension(path)),
        Some(Format::Mdif | Format::Citi | Format::Mdm)
    )
}

/// Of any of those, or of a Touchstone file. `matrix` names the network, where that is not the usual one.
pub fn datasets(path: &Path, matrix: Option<&str>) -> Result<Vec<Dataset>> {
    let bytes = read_file(path)?;
    let format = Format::of_extension(&extension(path)).ok_or_else(|| {
        Error::reading(path, "it is not named like a Touchstone, MDIF, CITI or .mdm file")
    })?;
    let all = dataset::read(&bytes, format, matrix).map_err(|cause| Error::parsing(path, cause))?;
    match matrix.filter(|_| all.iter().all(|one| one.network.is_none())) {
        Some(name) => Err(Error::reading(path, format!("it has no columns like {name}[1,1]"))),
        None => Ok(all),
    }
}

/// Such a file as a table, with its variables among the columns.
pub(super) fn as_table(path: &Path) -> Result<String> {
    exports::datasets_csv(&datasets(path, None)?).map_err(|cause| Error::reading(path, cause))
}

impl Measurements {
    pub(super) fn add_sweeps(&mut self, path: &Path, hints: &Hints) -> Result<()> {
        let (all, first) = (datasets(path, hints.matrix.as_deref())?, self.sweeps.len());
        if all.iter().all(|one| one.network.is_none()) {
            return match hints.tables {
                super::Tables::Biases => {
                    Err(Error::reading(path, "none of its blocks has S-parameter columns"))
                }
                _ => self.add_table(path, hints),
            };
        }
        for (one, network) in all.iter().filter_map(|one| Some((one, one.network.as_ref()?))) {
            let here = |error: Error| error.on_line(path, one.line);
            let current = |what: &str, usual: &[&str]| {
                value(
                    one,
                    hints.column(what).as_ref().map_or(usual, std::slice::from_ref),
                    Unit::Ampere,
                    hints.bare_current(),
                )
                .map_err(here)
            };
            let bias = FileBias {
                vgs: voltage(
                    one,
                    "vgs",
                    hints.vgs_name.as_deref().or(hints.column("vgs")),
                    &VGS_NAMES,
                )
                .map_err(here)?,
                vds: voltage(
                    one,
                    "vds",
                    hints.vds_name.as_deref().or(hints.column("vds")),
                    &VDS_NAMES,
                )
                .map_err(here)?,
                ig: current("ig", &IG_NAMES)?,
                id: current("id", &ID_NAMES)?,
            };
            let label = format!("vgs = {} V, vds = {} V", bias.vgs, bias.vds);
            self.sweeps.push(
                bias.with(label, network).map_err(|cause| here(Error::input(cause.to_string())))?,
            );
        }
        let others = Some(all[0].other_matrices())
            .filter(|names| !names.is_empty() && hints.matrix.is_none());
        self.warnings.extend(others.map(|names| {
            format!(
                "{} also holds {}, which --matrix would choose",
                path.display(),
                names.join(" and ")
            )
        }));
        if hints.tables == super::Tables::Curves && hints.current_exponent.is_none() {
            iv_table::doubt_unit(
                path,
                self.sweeps[first..].iter().filter_map(|bias| bias.id),
                &mut self.warnings,
            )?;
        }
        Ok(())
    }
}

fn voltage(one: &Dataset, what: &str, chosen: Option<&str>, usual: &[&str]) -> Result<f64> {
    let names = chosen.as_ref().map_or(usual, std::slice::from_ref);
    value(one, names, Unit::Volt, 0)?.ok_or_else(|| {
        let known: Vec<&str> = one.variables.iter().map(|(name, _)| &name[..]).collect();
        Error::input(format!("this block has no variable for {what}; it has: {}", known.join(", ")))
            .help(format!("name the right one with --{what}-name"))
    })
}

/// The first variable that has one of `names`, or else the first row of such a column. A bare number is in 10^`exponent` of the unit.
fn value(one: &Dataset, names: &[&str], unit: Unit, exponent: i32) -> Result<Option<f64>> {
    let rank = |name: &str| names.iter().position(|wanted| plain_name(wanted) == plain_name(name));
    // `vgs` and `vg` rank alike, and then what was swept comes before what was measured.
    let variables = one.variables.iter().filter_map(|(name, text)| {
        Some((rank(name)?.checked_sub(3).map(|rest| rest / 3), name, text))
    });
    if let Some((_, name, text)) = variables.min_by_key(|(rank, ..)| *rank) {
        let number = text.parse().map(|bare| scale(bare, exponent)).or_else(|_| unit.parse(text));
        return number.map(Some).map_err(|cause| Error::input(format!("{name}: {cause}")));
    }
    Ok(one.columns.iter().filter(|column| rank(&column.name).is_some()).find_map(|column| {
        match &column.values {
            Values::Real(values) => values.first().map(|bare| scale(*bare, exponent)),
            _ => None,
        }
    }))
}
