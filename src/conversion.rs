//! Files and runs into files of any format, with their networks changed on the way.

use crate::correction::Stage;
use crate::error::{Error, Result};
use crate::inputs::{self, Hints};
use crate::{exports, wording};
use modeling::small_signal::{BiasPoint, Z0};
use rayon::prelude::*;
use rf::dataset::{self, Dataset, Format};
use rf::touchstone::Style;
use rf::{Network, Parameter};
use std::collections::BTreeSet;
use std::path::{Path, PathBuf};

#[derive(clap::Args)]
pub struct Options {
    /// The extension of the files that a folder is turned into, such as ts; by default each keeps its own
    #[arg(long, value_name = "EXTENSION")]
    to: Option<String>,
    /// The network in a file that has several, such as S_deemb
    #[arg(long, value_name = "NAME")]
    matrix: Option<String>,
}

pub struct Conversion<'a> {
    pub options: &'a Options,
    pub stage: Option<&'a Stage>,
    pub data: &'a Path,
}

fn extension(path: &Path) -> String {
    path.extension().unwrap_or_default().to_string_lossy().to_lowercase()
}

fn is_known(path: &Path) -> bool {
    Format::of_extension(&extension(path)).is_some()
}

fn of_bias(bias: BiasPoint) -> Dataset {
    let mut one = Dataset::default();
    let values =
        [("Vgs", Some(bias.vgs)), ("Vds", Some(bias.vds)), ("Ig", bias.ig), ("Id", bias.id)];
    one.variables = values
        .into_iter()
        .filter_map(|(name, value)| Some((name.into(), value?.to_string())))
        .collect();
    one.network = Network::from_two_port(bias.frequencies, &bias.s, Z0).ok();
    one
}

impl Conversion<'_> {
    /// Returns what was written, in words, and any warnings.
    pub fn carry_out(&self, input: &Path, output: &Path) -> Result<(String, BTreeSet<String>)> {
        let is_to_file = is_known(output) || extension(output) == "csv";
        let is_folder = input.is_dir() && crate::storage::RunFolder::open(input).is_none();
        let done = match (is_to_file, is_folder) {
            (true, _) => vec![self.convert(input, output)?],
            (false, true) => self.convert_folder(input, output)?,
            (false, false) => {
                return Err(Error::input(format!("{} has no known extension", output.display()))
                    .help("use .s2p, .y2p, .z2p, .ts, .mdif, .cti, .mdm or .csv"));
            }
        };
        let written = Vec::from_iter(done.iter().flat_map(|(paths, _)| paths));
        let words = match written[..] {
            [one] => one.display().to_string(),
            _ => format!(
                "{}, from {} on",
                wording::count(written.len(), "file"),
                written[0].display()
            ),
        };
        Ok((words, done.into_iter().flat_map(|(_, warnings)| warnings).collect()))
    }

    fn convert_folder(
        &self,
        input: &Path,
        output: &Path,
    ) -> Result<Vec<(Vec<PathBuf>, Vec<String>)>> {
        let entries = std::fs::read_dir(input).map_err(|cause| Error::reading(input, cause))?;
        let mut names = Vec::from_iter(
            entries
                .flatten()
                .map(|entry| PathBuf::from(entry.file_name()))
                .filter(|name| is_known(name) && !name.to_string_lossy().starts_with('.')),
        );
        names.sort();
        let renamed = |name: &PathBuf| {
            self.options
                .to
                .as_ref()
                .map_or(name.clone(), |to| name.with_extension(to.trim_start_matches('.')))
        };
        if names.is_empty() || BTreeSet::from_iter(names.iter().map(renamed)).len() < names.len() {
            return Err(Error::reading(
                input,
                "it has no file of a known format, or two that would get one name",
            ));
        }
        std::fs::create_dir_all(output).map_err(|cause| Error::writing(output, cause))?;
        let done = names
            .par_iter()
            .map(|name| self.convert(&input.join(name), &output.join(renamed(name))))
            .collect::<Vec<_>>()
            .into_iter()
            .collect::<Result<_>>()?;
        if names.iter().all(|name| renamed(name) == *name) && input.join("bias.csv").is_file() {
            std::fs::copy(input.join("bias.csv"), output.join("bias.csv"))
                .map_err(|cause| Error::writing(output, cause))?;
        }
        Ok(done)
    }

    fn convert(&self, input: &Path, output: &Path) -> Result<(Vec<PathBuf>, Vec<String>)> {
        let (mut all, mut warnings) = (Vec::new(), Vec::new());
        if is_known(input) {
            all = inputs::datasets(input, self.options.matrix.as_deref())?;
        } else {
            let measured = inputs::load(&[input.into()], self.data, &Hints::default())?;
            all.extend(measured.sweeps.into_iter().map(of_bias));
            warnings = measured.warnings;
        }
        if let Some(stage) = self.stage {
            all.iter_mut()
                .try_for_each(|one| correct(one, stage, &mut warnings))
                .map_err(|error| error.with_message(|why| format!("{}: {why}", input.display())))?;
        }
        let is_split = all.len() > 1
            && matches!(Format::of_extension(&extension(output)), Some(Format::Touchstone(_)));
        let mut written = Vec::new();
        for (number, part) in (1..).zip(all.chunks(if is_split { 1 } else { all.len().max(1) })) {
            let (stem, width) = (
                output.file_stem().unwrap_or_default().to_string_lossy(),
                all.len().to_string().len(),
            );
            let path = if is_split {
                output.with_file_name(format!("{stem}_{number:0width$}.{}", extension(output)))
            } else {
                output.into()
            };
            if path
                .canonicalize()
                .is_ok_and(|path| input.canonicalize().is_ok_and(|input| input == path))
            {
                return Err(Error::input(format!("{} would replace itself", input.display()))
                    .help("write it under another name"));
            }
            warnings.extend(
                write(part, &path)?
                    .into_iter()
                    .map(|name| format!(".{} files have no place for {name}", extension(output))),
            );
            written.push(path);
        }
        if written.is_empty() {
            Err(Error::reading(input, "it has nothing to convert"))
        } else {
            Ok((written, warnings))
        }
    }
}

fn correct(one: &mut Dataset, stage: &Stage, warnings: &mut Vec<String>) -> Result<()> {
    let network =
        one.network.as_ref().ok_or_else(|| Error::input("it has a block without S-parameters"))?;
    let unfit = |cause: rf::NetworkError| Error::input(cause.to_string());
    let mut s = network.two_port(Z0).map_err(unfit)?;
    stage.apply(network.frequencies(), &mut s)?;
    one.network =
        Some(Network::from_two_port(network.frequencies().into(), &s, Z0).map_err(unfit)?);
    one.comments.push(format!("Corrected by fetbench: {}", stage.description()));
    warnings.extend(
        (!std::mem::take(&mut one.noise).is_empty())
            .then(|| "noise parameters are not corrected, and are left out".into()),
    );
    Ok(())
}

/// Without syncing: the file can be made again, and a thousand syncs take seconds.
fn write(all: &[Dataset], path: &Path) -> Result<Vec<String>> {
    let (extension, mut style, mut bytes) = (extension(path), Style::default(), Vec::new());
    style.parameter =
        [("y", Parameter::Y), ("z", Parameter::Z), ("h", Parameter::H), ("g", Parameter::G)]
            .into_iter()
            .find(|(letter, _)| extension.starts_with(letter))
            .map(|(_, own)| own);
    let left_out = match Format::of_extension(&extension) {
        Some(format) => dataset::write(all, format, style, &mut bytes),
        None if extension == "csv" => {
            exports::datasets_csv(all).map(|text| bytes = text.into()).map(|()| {
                Vec::from_iter(all.iter().any(|one| !one.noise.is_empty()).then(|| "noise".into()))
            })
        }
        None => Err(std::io::Error::other("its extension is not a known one")),
    };
    let left_out = left_out
        .map_err(|cause| Error::input(format!("cannot write {}: {cause}", path.display())))?;
    path.parent()
        .map_or(Ok(()), std::fs::create_dir_all)
        .and_then(|()| std::fs::write(path, bytes))
        .map(|()| left_out)
        .map_err(|cause| Error::writing(path, cause))
}
