//! Extractions that the console asks for. Each is `fetbench extract` in a process of its own, so
//! that no file can take the bench's daemon down, and gets a folder beside the runs.

use super::api::file_inside;
use crate::commands::extract::Arguments;
use crate::error::{Error, Result};
use crate::model_file::MODEL_FILE;
use crate::storage::{Folder, RunFolder, json_file, write_whole};
use crate::{inputs, platform, wording};
use base64::Engine;
use clap::Subcommand;
use serde::{Deserialize, Serialize};
use std::any::TypeId;
use std::collections::BTreeMap;
use std::path::{Path, PathBuf};
use std::process::Stdio;
use std::time::{Duration, Instant};
use utoipa::ToSchema;

pub const MARKER: &str = "extraction.json";
const INPUTS: &str = "inputs";
const PATIENCE: Duration = Duration::from_secs(600);
/// Runs and files together, with those that earlier extractions bring.
const MOST_INPUTS: usize = 10_000;
/// Of all files together, which is as much as one upload can bring.
const MOST_BYTES: usize = 72 << 20;

#[derive(Serialize, ToSchema)]
pub struct Method {
    name: String,
    about: String,
    options: Vec<MethodOption>,
}

#[derive(Serialize, ToSchema)]
pub struct MethodOption {
    name: String,
    about: String,
    choices: Vec<String>,
    /// It takes no value.
    is_switch: bool,
    /// It takes the id of a run or an extraction that has a model.
    is_model: bool,
}

/// With those options that name no file.
pub fn methods() -> Vec<Method> {
    let words =
        |text: Option<&clap::builder::StyledStr>| text.map(ToString::to_string).unwrap_or_default();
    let option = |argument: &clap::Arg| {
        let is_path = argument.get_value_parser().type_id() == TypeId::of::<PathBuf>();
        let is_model =
            is_path && argument.get_value_names().is_some_and(|names| names[0] == "MODEL");
        let (name, is_switch) = (
            argument.get_long().filter(|name| *name != "json" && (is_model || !is_path))?,
            !argument.get_action().takes_values(),
        );
        let choices = argument
            .get_possible_values()
            .iter()
            .map(|value| value.get_name().into())
            .filter(|_| !is_switch)
            .collect();
        Some(MethodOption {
            name: name.into(),
            about: words(argument.get_help()),
            choices,
            is_switch,
            is_model,
        })
    };
    let method = |own: &clap::Command| Method {
        name: own.get_name().into(),
        about: words(own.get_about()),
        options: own.get_arguments().filter_map(option).collect(),
    };
    Arguments::augment_subcommands(clap::Command::new("extract"))
        .get_subcommands()
        .map(method)
        .collect()
}

#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct Request {
    #[schema(example = "small-signal")]
    method: String,
    /// The ids of runs, or of earlier extractions, whose own inputs then count.
    #[serde(default)]
    runs: Vec<String>,
    /// The contents of files in Base64, by their names.
    #[serde(default)]
    files: BTreeMap<String, String>,
    /// As on the command line, by name. A switch has an empty value.
    #[serde(default)]
    options: BTreeMap<String, String>,
}

/// The serde names are part of the stored format.
#[derive(Serialize, Deserialize, ToSchema)]
pub struct ListedExtraction {
    pub id: String,
    /// RFC 3339, in UTC.
    started: String,
    pub method: String,
    runs: Vec<String>,
    /// Those in its folder `inputs`.
    files: Vec<String>,
    pub options: BTreeMap<String, String>,
}

pub fn read(folder: &Path) -> Option<ListedExtraction> {
    json_file::read(&folder.join(MARKER)).ok()
}

pub fn list(data: &Path) -> Result<Vec<ListedExtraction>> {
    Ok(Folder::all(data)?.iter().filter_map(|folder| read(folder)).collect())
}

fn is_plain_name(name: &str) -> bool {
    (1..=200).contains(&name.len())
        && !name.starts_with('.')
        && !name.contains(|c: char| c.is_control() || "/\\:".contains(c))
}

fn too_many_inputs() -> Error {
    Error::input(format!("an extraction takes at most {MOST_INPUTS} runs and files together"))
}

/// Works on one core, so that a run is not slowed. Nothing is left of an extraction that fails.
pub fn carry_out(request: Request, data: &Path) -> Result<ListedExtraction> {
    let flags = request.flags(data)?;
    let now = jiff::Timestamp::now();
    let folder =
        Folder::create(data, &wording::dated(now, &format!("extract-{}", request.method)))?;
    let outcome = request.gather(data, &folder.path.join(INPUTS)).and_then(|(runs, files)| {
        let mut given = inputs::of_folder(&folder.path.join(INPUTS), &files)?;
        if request.method == "resistor" && !files.is_empty() {
            given = vec![PathBuf::new()];
        }
        let paths = runs
            .iter()
            .map(|id| Path::new("..").join(id))
            .chain(given.iter().map(|name| Path::new(INPUTS).join(name)));
        run(&folder.path, &request.method, &flags, paths)?;
        let record = ListedExtraction {
            id: folder.id(),
            started: format!("{now:.3}"),
            method: request.method,
            runs,
            files,
            options: request.options,
        };
        json_file::write(&folder.path.join(MARKER), &record).map(|()| record)
    });
    let path = folder.path.clone();
    drop(folder);
    outcome.inspect_err(|_| drop(std::fs::remove_dir_all(path)))
}

impl Request {
    pub fn from_json(body: &[u8]) -> Result<Self> {
        // Millions of short names would take many times the body's size. Base64 has no commas, so
        // they count the entries before any is built. The margin is for options and names.
        if body.iter().filter(|byte| **byte == b',').count() > 10 * MOST_INPUTS {
            return Err(too_many_inputs());
        }
        serde_json::from_slice(body)
            .map_err(|cause| Error::input(format!("the body is wrong: {cause}")))
    }

    fn flags(&self, data: &Path) -> Result<Vec<String>> {
        let method = methods()
            .into_iter()
            .find(|own| own.name == self.method)
            .ok_or_else(|| Error::input(format!("there is no method {:?}", self.method)))?;
        let flag = |(name, value): (&String, &String)| match method
            .options
            .iter()
            .find(|own| own.name == *name)
        {
            None => Err(Error::input(format!("{} has no option {name:?} here", method.name))),
            Some(own) if own.is_switch => Ok(format!("--{name}")),
            Some(own) if !own.is_model => Ok(format!("--{name}={value}")),
            Some(_)
                if is_plain_name(value)
                    && file_inside(data, &format!("{value}/{MODEL_FILE}")).is_some() =>
            {
                Ok(format!("--{name}=../{value}/{MODEL_FILE}"))
            }
            Some(_) => Err(Error::input(format!("{value:?} is no run or extraction with a model"))),
        };
        self.options.iter().map(flag).collect()
    }

    /// Puts the files into `inputs`. Returns the runs' ids, and the files' names.
    fn gather(&self, data: &Path, inputs: &Path) -> Result<(Vec<String>, Vec<String>)> {
        let (mut runs, mut files) = (Vec::new(), BTreeMap::new());
        // Each earlier extraction may bring a whole upload, and may be named again and again.
        let mut bytes_taken_over = 0;
        if self.runs.len() + self.files.len() > MOST_INPUTS {
            return Err(too_many_inputs());
        }
        for id in &self.runs {
            let folder = Some(data.join(id)).filter(|_| is_plain_name(id));
            match folder.as_deref().map(|folder| (RunFolder::open(folder), read(folder))) {
                Some((Some(_), _)) => runs.push(id.clone()),
                Some((_, Some(earlier))) => {
                    runs.extend(earlier.runs);
                    for name in earlier.files {
                        let path = file_inside(data, &format!("{id}/{INPUTS}/{name}")).ok_or_else(
                            || Error::input(format!("{id} has lost its input {name:?}")),
                        )?;
                        let bytes = crate::error::read_file(&path)?;
                        bytes_taken_over += bytes.len();
                        if bytes_taken_over > MOST_BYTES {
                            return Err(Error::input(format!(
                                "earlier extractions can bring at most {} MiB of files",
                                MOST_BYTES >> 20
                            )));
                        }
                        files.insert(name, bytes);
                    }
                }
                _ => return Err(Error::input(format!("there is no run {id:?}"))),
            }
            if runs.len() + files.len() + self.files.len() > MOST_INPUTS {
                return Err(too_many_inputs());
            }
        }
        for (name, text) in &self.files {
            let bytes = base64::engine::general_purpose::STANDARD
                .decode(text)
                .map_err(|_| Error::input(format!("{name:?} is not in Base64")))?;
            files.insert(name.clone(), bytes);
        }
        if runs.is_empty() && files.is_empty() {
            return Err(Error::input("an extraction needs a run or a file"));
        }
        if let Some(name) = files.keys().find(|name| !is_plain_name(name)) {
            return Err(Error::input(format!("{name:?} is no plain name of a file")));
        }
        for (name, bytes) in &files {
            std::fs::create_dir_all(inputs).map_err(|cause| Error::writing(inputs, cause))?;
            write_whole(&inputs.join(name), bytes)?;
        }
        Ok((runs, files.into_keys().collect()))
    }
}

fn run(
    folder: &Path,
    method: &str,
    flags: &[String],
    inputs: impl Iterator<Item = PathBuf>,
) -> Result<()> {
    let lost =
        |cause: std::io::Error| Error::failure(format!("the extraction could not be run: {cause}"));
    let log = folder.join("errors.log");
    let mut command = platform::own_program().map_err(lost)?;
    command
        .args(["extract", method, "--out=."])
        .args(flags)
        .arg("--")
        .args(inputs)
        .current_dir(folder)
        .env("RAYON_NUM_THREADS", "1");
    let mut child = command
        .stdin(Stdio::null())
        .stdout(Stdio::null())
        .stderr(std::fs::File::create(&log).map_err(lost)?)
        .spawn()
        .map_err(lost)?;
    let started = Instant::now();
    let status = loop {
        match child.try_wait().map_err(lost)? {
            Some(status) => break status,
            None if started.elapsed() > PATIENCE => child.kill().map_err(lost)?,
            None => std::thread::sleep(Duration::from_millis(20)),
        }
    };
    let complaint = std::fs::read_to_string(&log).unwrap_or_default();
    std::fs::remove_file(&log).ok();
    let cause =
        complaint.trim().trim_start_matches("error: ").split("\n\n").next().unwrap_or_default();
    match status.code() {
        Some(0) => Ok(()),
        Some(2) => Err(Error::input(cause)),
        _ => Err(Error::failure(format!(
            "the extraction has failed, or taken over ten minutes ({status}). {cause}"
        ))),
    }
}
