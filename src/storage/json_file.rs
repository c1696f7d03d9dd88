//! Small versioned JSON files, which are replaced whole.

use super::write_whole;
use crate::error::{Error, Result, read_file};
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};
use std::path::Path;

const VERSION: u32 = 1;

#[derive(Serialize)]
struct Versioned<T> {
    format_version: u32,
    #[serde(flatten)]
    contents: T,
}

pub fn write(path: &Path, contents: &impl Serialize) -> Result<()> {
    let json = serde_json::to_string_pretty(&Versioned { format_version: VERSION, contents });
    write_whole(path, (json.map_err(|cause| Error::writing(path, cause))? + "\n").as_bytes())
}

pub fn read<T: DeserializeOwned>(path: &Path) -> Result<T> {
    #[derive(Deserialize)]
    struct Head {
        format_version: u32,
    }
    let bytes = read_file(path)?;
    let damaged = |cause| Error::reading(path, format!("it is damaged: {cause}"));
    match serde_json::from_slice::<Head>(&bytes).map_err(damaged)?.format_version {
        VERSION => serde_json::from_slice(&bytes).map_err(damaged),
        version => Err(Error::reading(
            path,
            format!("it has format {version}, from a newer fetbench; this one reads {VERSION}"),
        )),
    }
}
