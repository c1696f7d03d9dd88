//! `fetbench init`

use crate::error::{Error, Result};
use crate::profiles::BUILT_IN;
use crate::storage::write_whole;
use crate::terminal::{remark, say};
use crate::{inputs, profiles, recipes};
use serde_json::Value;
use std::path::{Path, PathBuf};

type Schema = fn() -> Value;

/// By the folder of the profiles that each describes.
const SCHEMAS: [(&str, Schema); 5] = [
    ("benches", profiles::bench::schema),
    ("circuits", inputs::circuit::schema),
    ("devices", profiles::device::schema),
    ("faults", profiles::faults::schema),
    ("recipes", recipes::schema),
];

#[derive(clap::Args)]
pub struct Arguments {
    /// Where to put benches/, devices/, recipes/ and the rest; existing profiles are kept
    #[arg(default_value = ".")]
    dir: PathBuf,
}

fn write(path: &Path, text: &str) -> Result<()> {
    path.parent()
        .map_or(Ok(()), std::fs::create_dir_all)
        .map_err(|cause| Error::writing(path, cause))?;
    write_whole(path, text.as_bytes())
}

pub fn execute(arguments: Arguments) -> Result<()> {
    for (name, text) in BUILT_IN {
        let path = arguments.dir.join(name);
        if path.exists() {
            say(format_args!("kept   {}", path.display()));
            continue;
        }
        let described = SCHEMAS.iter().find(|(folder, _)| name.starts_with(folder));
        let head = described.map(|(folder, _)| format!("#:schema ../schemas/{folder}.json\n"));
        write(&path, &(head.unwrap_or_default() + text))?;
        say(format_args!("wrote  {}", path.display()));
    }
    // These follow the program's version, so they are always written.
    for (folder, schema) in SCHEMAS {
        let mut schema = schema();
        schema["$schema"] = "http://json-schema.org/draft-07/schema#".into();
        write(&arguments.dir.join(format!("schemas/{folder}.json")), &format!("{schema:#}\n"))?;
    }
    remark(
        "Put your addresses in the bench and your device's limits in the device, then `fetbench check` a recipe.",
    );
    Ok(())
}
