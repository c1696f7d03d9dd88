//! `fetbench init`

use crate::error::{Error, Result};
use crate::profiles::BUILT_IN;
use crate::storage::write_whole;
use crate::terminal::{remark, say};
use std::path::PathBuf;

#[derive(clap::Args)]
pub struct Arguments {
    /// Where to put benches/, devices/ and recipes/; existing files are kept
    #[arg(default_value = ".")]
    dir: PathBuf,
}

pub fn execute(arguments: Arguments) -> Result<()> {
    for (name, text) in BUILT_IN {
        let path = arguments.dir.join(name);
        if path.exists() {
            say(format_args!("kept   {}", path.display()));
            continue;
        }
        path.parent()
            .map_or(Ok(()), std::fs::create_dir_all)
            .map_err(|cause| Error::writing(&path, cause))?;
        write_whole(&path, text.as_bytes())?;
        say(format_args!("wrote  {}", path.display()));
    }
    remark(
        "Put your addresses in the bench and your device's limits in the device, then `fetbench check` a recipe.",
    );
    Ok(())
}
