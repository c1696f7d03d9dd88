//! Turns runs and users' files into the types that extractions take.

mod bias_table;
mod bias_text;
pub mod circuit;
mod delimited;
mod driven;
pub mod extrinsics;
mod iv_table;
pub mod limits;
mod load_pull;
pub mod loads;
mod mps;
mod named_table;
mod pulsed;
mod run;
mod sweeps;
mod touchstone;
pub mod typed;

use crate::error::{Error, Result, read_file};
use crate::storage::{RunFolder, run_file};
use indexmap::IndexSet;
pub use load_pull::Pulled;
use modeling::dc_iv::DcPoint;
use modeling::dispersion::LoadLine;
use modeling::model_fit::IvPoint;
use modeling::pulsed::{PulsedPoint, Record};
use modeling::resistor::ResistorData;
use modeling::small_signal::{BiasPoint, Z0};
use modeling::two_tone::{SpacedTones, ToneBias};
pub use run::{doubts, facts_of};
use std::collections::HashSet;
use std::path::{Path, PathBuf};
pub use sweeps::datasets;

/// What was read from one or more inputs.
#[derive(Default)]
pub struct Measurements {
    /// What the data is, for the head of a report.
    pub facts: Vec<(String, String)>,
    pub warnings: Vec<String>,
    pub sweeps: Vec<BiasPoint>,
    pub dc: Vec<IvPoint>,
    /// The points at which a wanted drain current was reached.
    pub sought: Vec<DcPoint>,
    pub pulsed: Vec<PulsedPoint>,
    pub records: Vec<Record>,
    pub resistor: ResistorData,
    pub tones: Vec<ToneBias>,
    pub spaced_tones: Vec<SpacedTones>,
    pub load_lines: Vec<LoadLine>,
    pub loads: Vec<Pulled>,
    /// At which a run has ended its power sweeps.
    pub compression: Option<f64>,
    /// Whether any run has had a drain current that is not negligible. `None` if no run can tell.
    pub has_drawn_current: Option<bool>,
}

/// What users say of files that do not make it plain themselves.
#[derive(Default)]
pub struct Hints {
    pub table: Option<PathBuf>,
    pub vgs_name: Option<String>,
    pub vds_name: Option<String>,
    /// What a table holds, unless it is one of biases.
    pub tables: Tables,
    /// The network in a file that has several.
    pub matrix: Option<String>,
    /// `NAME=COLUMN`.
    pub columns: Vec<String>,
    /// The power of ten of currents that come without a unit.
    pub current_exponent: Option<i32>,
    /// The drain voltages of all S-parameters are zero, whatever their files say.
    pub are_all_cold: bool,
    /// A bias of Touchstone files may have the drain current in the place of vgs.
    pub may_lack_vgs: bool,
}

#[derive(Default, Clone, Copy, PartialEq)]
pub enum Tables {
    #[default]
    Biases,
    Curves,
    Presets,
    Quiescents,
    Records,
    Resistor,
    Tones,
    LoadLines,
    Loads,
}

impl Hints {
    fn column(&self, name: &str) -> Option<&str> {
        self.columns
            .iter()
            .find_map(|entry| {
                entry.split_once('=').filter(|(own, _)| own.trim().eq_ignore_ascii_case(name))
            })
            .map(|(_, column)| column.trim())
    }

    /// The one way in for tables, whatever their encoding and format.
    fn text_of(&self, path: &Path) -> Result<String> {
        let text = if sweeps::is_named_like(path) {
            sweeps::as_table(path)?
        } else {
            rf::text::decode(&read_file(path)?).into_owned()
        };
        // I/V tables may have no header at all, and see to their own columns.
        match self.columns.is_empty() || self.tables == Tables::Curves {
            true => Ok(text),
            false => {
                delimited::renamed(&text, &self.columns).map_err(|why| Error::reading(path, why))
            }
        }
    }

    fn bare_current(&self) -> i32 {
        self.current_exponent.unwrap_or(0)
    }
}

/// A bias as a user's file gives it.
#[derive(Debug, Clone, Copy, PartialEq)]
struct FileBias {
    /// NaN where `id` stands in its place.
    vgs: f64,
    vds: f64,
    ig: Option<f64>,
    id: Option<f64>,
}

impl FileBias {
    fn with(
        self,
        label: String,
        network: &rf::Network,
    ) -> std::result::Result<BiasPoint, rf::NetworkError> {
        let mut point = BiasPoint::new(
            label,
            self.vgs,
            self.vds,
            network.frequencies().to_vec(),
            network.two_port(Z0)?,
        );
        (point.ig, point.id) = (self.ig, self.id);
        Ok(point)
    }
}

/// Reads each input: a run (its folder, its HDF5 file, or its id in `data`), an MDIF, CITI or .mdm file, a
/// folder of Touchstone files, a table of biases or of I/V curves, or one Touchstone file.
pub fn load(inputs: &[PathBuf], data: &Path, hints: &Hints) -> Result<Measurements> {
    let is_mdif = |path: &PathBuf| sweeps::is_named_like(path);
    let is_touchstone = |path: &PathBuf| {
        touchstone::is_named_like(path) || (path.is_dir() && RunFolder::open(path).is_none())
    };
    if hints.table.is_some() && !inputs.iter().any(is_touchstone) {
        return Err(Error::input("--bias is for Touchstone files, and no input is one"));
    }
    if (hints.vgs_name.is_some() || hints.vds_name.is_some()) && !inputs.iter().any(is_mdif) {
        return Err(Error::input(
            "--vgs-name and --vds-name are for MDIF, CITI and .mdm files, and no input is one",
        ));
    }
    let mut all = Measurements::default();
    // Neighbouring Touchstone files are read together, and so in parallel.
    for group in
        inputs.chunk_by(|a, b| touchstone::is_named_like(a) && touchstone::is_named_like(b))
    {
        let path = &group[0];
        if touchstone::is_named_like(path) {
            touchstone::load_files(group, hints, &mut all)?;
        } else if let Some(folder) = RunFolder::open(path)
            .or_else(|| RunFolder::open(&data.join(path)).filter(|_| !path.exists()))
        {
            all.add_run(folder.read(true)?);
            continue;
        } else if path.is_dir() && hints.tables == Tables::Resistor {
            all.add_resistor_folder(path, hints)?;
        } else if path.is_dir() {
            touchstone::load_folder(path, hints, &mut all)?;
        } else {
            match &extension(path)[..] {
                "h5" | "hdf5" if path.exists() => {
                    all.add_run(run_file::read(path)?);
                    continue;
                }
                own if hints.tables == Tables::Loads && load_pull::EXTENSIONS.contains(&own) => {
                    all.add_load_pull_file(path, hints)?
                }
                _ if is_mdif(path) => all.add_sweeps(path, hints)?,
                "mps" => {
                    let points = mps::load(path)?;
                    all.sweeps.extend(points.iter().filter_map(|point| point.sweep.clone()));
                    all.pulsed.extend(points);
                }
                "csv" | "tsv" | "txt" | "dat" => all.add_table(path, hints)?,
                _ if !path.exists() => {
                    return Err(Error::reading(path, "there is no such file, folder or run"));
                }
                _ => {
                    let kinds = if hints.tables == Tables::Loads {
                        ".spl, .cst or .lpcwave"
                    } else {
                        ".mps or .s2p"
                    };
                    return Err(Error::reading(path, "its extension is not a known one").help(format!("give a run, a .h5, .mdif, .cti, .mdm, {kinds} file, a .csv table, or a folder")));
                }
            }
        }
        let others =
            if group.len() > 1 { format!(" and {} more", group.len() - 1) } else { String::new() };
        all.facts.push(("Input".into(), format!("{}{others}", path.display())));
    }
    if hints.are_all_cold {
        let furthest = all
            .sweeps
            .iter_mut()
            .map(|sweep| std::mem::take(&mut sweep.vds).abs())
            .fold(0.0, f64::max);
        all.warnings.push(format!(
            "drain voltages of up to {} were taken as 0 V",
            rf::units::format(furthest, "V")
        ));
    }
    Ok(all)
}

/// What to give an extraction for these files of one folder, which Touchstone files and their
/// bias table stand for together. Such a table may name no file outside it.
pub fn of_folder(folder: &Path, names: &[String]) -> Result<Vec<PathBuf>> {
    /// The daemon reads such a table itself, beside a running job.
    const LARGEST_TABLE_MIB: usize = 2;
    let known: HashSet<&String> = names.iter().collect();
    let mut inputs = IndexSet::new();
    for name in names {
        let path = folder.join(name);
        let bytes = read_file(&path)?;
        let is_table = bias_table::is_one(&rf::text::decode(&bytes));
        if is_table && bytes.len() > LARGEST_TABLE_MIB << 20 {
            return Err(Error::input(format!(
                "{name} is a table of biases, which holds at most {LARGEST_TABLE_MIB} MiB"
            )));
        }
        if is_table
            && let Some(row) = bias_table::read(&path, &Hints::default())?
                .iter()
                .find(|row| !known.contains(&row.file))
        {
            return Err(Error::input(format!(
                "{name} names {:?}, which is not among the files",
                row.file
            )));
        }
        let input =
            if is_table || touchstone::is_named_like(&path) { PathBuf::new() } else { name.into() };
        inputs.insert(input);
    }
    Ok(inputs.into_iter().collect())
}

fn extension(path: &Path) -> String {
    path.extension().unwrap_or_default().to_string_lossy().to_lowercase()
}

impl Measurements {
    fn add_table(&mut self, path: &Path, hints: &Hints) -> Result<()> {
        let text = hints.text_of(path)?;
        match if bias_table::is_one(&text) { Tables::Biases } else { hints.tables } {
            Tables::Biases => touchstone::load_table(path, None, hints, self).map(drop),
            Tables::Curves => iv_table::load(path, &text, hints, &mut self.warnings)
                .map(|points| self.dc.extend(points.into_iter().map(IvPoint::from))),
            Tables::Presets => self.add_presets(path, hints),
            Tables::Quiescents => self.add_quiescents(path, hints),
            Tables::Records => self.add_records(path, hints),
            Tables::Tones => self.add_tone_table(path, hints),
            Tables::LoadLines => self.add_load_line_table(path, hints),
            Tables::Loads => self.add_load_pull_file(path, hints),
            Tables::Resistor => self.add_resistor_table(path, 0, hints),
        }
    }

    /// An extraction may have failed for the points that a run has not measured.
    pub fn with_skips(&self, error: Error) -> Error {
        let skips =
            self.warnings.iter().filter(|warning| warning.contains(" points were ")).cloned();
        error.with_message(|message| {
            [message.into()].into_iter().chain(skips).collect::<Vec<String>>().join("; ")
        })
    }

    /// The DC points, without their temperatures.
    pub fn plain_dc(&self) -> Vec<DcPoint> {
        self.dc.iter().map(|point| point.dc).collect()
    }

    /// The DC points, and the currents that came with S-parameters.
    pub fn all_dc(&self) -> Vec<IvPoint> {
        let key = |point: &IvPoint| [point.vgs, point.vds, point.id].map(f64::to_bits);
        let listed: HashSet<_> = self.dc.iter().map(key).collect();
        let of_sweeps = self.sweeps.iter().filter(|bias| bias.id.is_some()).map(IvPoint::of);
        let unlisted = of_sweeps.filter(|point| !listed.contains(&key(point)));
        self.dc.iter().copied().chain(unlisted).collect()
    }
}
