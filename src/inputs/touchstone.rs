//! Touchstone files, one for each bias.

use super::{FileBias, Hints, Measurements, bias_table, bias_text, extension};
use crate::error::{Error, Result, read_file};
use modeling::small_signal::BiasPoint;
use rayon::prelude::*;
use rf::touchstone::{self, Touchstone, ports_in_extension};
use std::collections::HashSet;
use std::path::{Path, PathBuf};

const BIAS_HELP: &str = "list the files in a bias.csv with the columns file,vgs,vds; or put the bias in each \
    file's comments (`! Vgs = -2.5 V, Vds = 28 V`) or name (`Vgs_-2p5V_Vds_28V.s2p`); \
    with `small-signal --hot-only`, id may stand for vgs (`28V_125mA.s2p`)";

pub(super) fn is_named_like(path: &Path) -> bool {
    let extension = extension(path);
    extension == "ts" || ports_in_extension(&extension).is_some()
}

fn name(path: &Path) -> String {
    path.file_name().unwrap_or_default().to_string_lossy().into()
}

fn read(path: &Path) -> Result<Touchstone> {
    let file = touchstone::parse(&read_file(path)?, ports_in_extension(&extension(path)));
    let file = file.map_err(|cause| Error::parsing(path, cause))?;
    match file.mixed_mode_order.is_empty() {
        true => Ok(file),
        false => Err(Error::reading(path, "it holds mixed-mode data, not a gate and a drain")),
    }
}

fn at_bias(path: &Path, file: &Touchstone, bias: FileBias) -> Result<BiasPoint> {
    bias.with(name(path), &file.network).map_err(|cause| Error::reading(path, cause))
}

/// Reads in parallel, but reports the first error in input order, so that it is always the same.
fn read_all<T: Sync, U: Send>(
    items: &[T],
    read_one: impl Fn(&T) -> Result<U> + Sync + Send,
) -> Result<Vec<U>> {
    items.par_iter().map(read_one).collect::<Vec<_>>().into_iter().collect()
}

fn warn_of_unused(unused: &[String], why: &str, all: &mut Measurements) {
    if let Some(first) = unused.first() {
        let others = if unused.len() > 1 {
            format!(" and {} more", unused.len() - 1)
        } else {
            String::new()
        };
        all.warnings.push(format!("left out because {why}: {first}{others}"));
    }
}

pub(super) fn load_folder(folder: &Path, hints: &Hints, all: &mut Measurements) -> Result<()> {
    let entries = std::fs::read_dir(folder).map_err(|cause| Error::reading(folder, cause))?;
    // macOS leaves `._name.s2p` files, which are not Touchstone, on foreign drives.
    let mut paths: Vec<PathBuf> = entries
        .flatten()
        .map(|entry| entry.path())
        .filter(|path| !name(path).starts_with('.'))
        .collect();
    paths.sort();
    let table = hints
        .table
        .clone()
        .or(paths.iter().find(|path| name(path).eq_ignore_ascii_case("bias.csv")).cloned());
    paths.retain(|path| matches!(&extension(path)[..], "s2p" | "ts"));
    match table {
        Some(table) => {
            let listed = load_table(&table, Some(folder), hints, all)?;
            let unlisted: Vec<String> = paths
                .iter()
                .map(|path| name(path))
                .filter(|name| !listed.contains(&name.to_lowercase()))
                .collect();
            warn_of_unused(&unlisted, &format!("{} does not list it", name(&table)), all);
            Ok(())
        }
        None if paths.is_empty() => {
            Err(Error::reading(folder, "it is no run, and has neither .s2p files nor a bias.csv"))
        }
        None => load_files(&paths, hints, all),
    }
}

/// Reads the files that `table` lists, from `folder` or else from beside it. Returns their
/// names in lower case.
pub(super) fn load_table(
    table: &Path,
    folder: Option<&Path>,
    hints: &Hints,
    all: &mut Measurements,
) -> Result<HashSet<String>> {
    let folder = folder.or(table.parent()).unwrap_or(Path::new(""));
    let rows = bias_table::read(table, hints)?;
    let load = |row: &bias_table::Row| {
        let path = folder.join(&row.file);
        let file = read(&path)
            .map_err(|error| if path.is_file() { error } else { error.on_line(table, row.line) })?;
        at_bias(&path, &file, row.bias)
    };
    all.sweeps.extend(read_all(&rows, load)?);
    Ok(rows.iter().map(|row| name(Path::new(&row.file)).to_lowercase()).collect())
}

/// Reads files whose bias is in the `--bias` table, or else in their comments or names.
pub(super) fn load_files(paths: &[PathBuf], hints: &Hints, all: &mut Measurements) -> Result<()> {
    let rows = hints.table.as_deref().map(|table| bias_table::read(table, hints)).transpose()?;
    let load = |path: &PathBuf| {
        let file = read(path)?;
        let (bias, doubt) = match &rows {
            Some(rows) => {
                (rows.iter().find(|row| path.ends_with(&row.file)).map(|row| row.bias), None)
            }
            None => {
                let stem = path.file_stem().unwrap_or_default().to_string_lossy();
                let found = match bias_text::of_file(&stem, &file.comments) {
                    Ok((None, doubt)) if hints.may_lack_vgs => {
                        bias_text::by_current(&stem, &file.comments).map(|bias| (bias, doubt))
                    }
                    found => found,
                };
                found.map_err(|why| Error::reading(path, why).help(BIAS_HELP))?
            }
        };
        Ok((bias.map(|bias| at_bias(path, &file, bias)).transpose()?, doubt))
    };
    let mut unknown = Vec::new();
    for (path, (point, doubt)) in paths.iter().zip(read_all(paths, load)?) {
        all.warnings.extend(doubt.map(|doubt| format!("{}: {doubt}", name(path))));
        match point {
            Some(point) => all.sweeps.push(point),
            None => unknown.push(name(path)),
        }
    }
    if let (Some(first), true) = (paths.first(), unknown.len() == paths.len()) {
        return Err(Error::input(format!(
            "nothing gives both vgs and vds for {}",
            first.display()
        ))
        .help(BIAS_HELP));
    }
    warn_of_unused(&unknown, "nothing gives its vgs and vds", all);
    Ok(())
}
