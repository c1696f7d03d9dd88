//! An MDIF file with a block for each bias.

use super::{FileBias, Hints};
use crate::error::{Error, Result, read_file};
use modeling::small_signal::BiasPoint;
use rf::mdif::{self, Block, Values, plain_name};
use rf::units::{Unit, scale};
use std::path::Path;

/// Set values come first: measured ones differ from block to block within one curve.
const VGS_NAMES: [&str; 7] = ["vgs_set", "vg_set", "v1_set", "vgs", "vg", "vgate", "v1"];
const VDS_NAMES: [&str; 7] = ["vds_set", "vd_set", "v2_set", "vds", "vd", "vdrain", "v2"];
const IG_NAMES: [&str; 3] = ["ig", "igs", "i1"];
const ID_NAMES: [&str; 3] = ["id", "ids", "i2"];

pub(super) fn load(path: &Path, hints: &Hints) -> Result<Vec<BiasPoint>> {
    let (mut points, bare_current) = (Vec::new(), hints.bare_current());
    for block in mdif::parse(&read_file(path)?).map_err(|cause| Error::parsing(path, cause))? {
        let Some(network) = block.network().map_err(|cause| Error::parsing(path, cause))? else {
            continue;
        };
        let here = |error: Error| error.on_line(path, block.line);
        let bias = FileBias {
            vgs: voltage(&block, "vgs", hints.vgs_name.as_deref(), &VGS_NAMES).map_err(here)?,
            vds: voltage(&block, "vds", hints.vds_name.as_deref(), &VDS_NAMES).map_err(here)?,
            ig: value(&block, &IG_NAMES, Unit::Ampere, bare_current).map_err(here)?,
            id: value(&block, &ID_NAMES, Unit::Ampere, bare_current).map_err(here)?,
        };
        let label = format!("vgs = {} V, vds = {} V", bias.vgs, bias.vds);
        points.push(
            bias.with(label, &network).map_err(|cause| here(Error::input(cause.to_string())))?,
        );
    }
    match points.is_empty() {
        true => Err(Error::reading(path, "none of its blocks has S-parameter columns")),
        false => Ok(points),
    }
}

fn voltage(block: &Block, what: &str, chosen: Option<&str>, usual: &[&str]) -> Result<f64> {
    let names = chosen.as_ref().map_or(usual, std::slice::from_ref);
    value(block, names, Unit::Volt, 0)?.ok_or_else(|| {
        let known: Vec<&str> = block.variables.iter().map(|(name, _)| &name[..]).collect();
        Error::input(format!("this block has no variable for {what}; it has: {}", known.join(", ")))
            .help(format!("name the right one with --{what}-name"))
    })
}

/// The first of `names` that the block has, as a variable or as a column that repeats it.
/// A bare number is in 10^`exponent` of the unit.
fn value(block: &Block, names: &[&str], unit: Unit, exponent: i32) -> Result<Option<f64>> {
    for wanted in names.iter().map(|name| plain_name(name)) {
        if let Some((name, text)) =
            block.variables.iter().find(|(name, _)| plain_name(name) == wanted)
        {
            let number =
                text.parse().map(|bare| scale(bare, exponent)).or_else(|_| unit.parse(text));
            return number.map(Some).map_err(|cause| Error::input(format!("{name}: {cause}")));
        }
        let column = block.columns.iter().find(|column| plain_name(&column.name) == wanted);
        if let Some(Values::Real(values)) = column.map(|column| &column.values) {
            return Ok(values.first().map(|bare| scale(*bare, exponent)));
        }
    }
    Ok(None)
}
