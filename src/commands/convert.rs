//! `fetbench convert`

use super::DataFolder;
use crate::conversion::{Conversion, Options};
use crate::error::Result;
use crate::terminal::{printable, remark};
use std::path::{Path, PathBuf};

#[derive(clap::Args)]
pub struct Arguments {
    /// A Touchstone, MDIF, CITI or .mdm file, a folder of them, or a run
    input: PathBuf,
    /// A file whose extension says the format (.s2p, .y2p, .z2p, .ts, .mdif, .cti, .mdm, .csv), or a folder
    output: PathBuf,
    #[command(flatten)]
    options: Options,
    #[command(flatten)]
    pub folder: DataFolder,
}

pub fn execute(arguments: &Arguments, data: &Path) -> Result<()> {
    carry_out(
        &Conversion { options: &arguments.options, stage: None, data },
        &arguments.input,
        &arguments.output,
    )
}

pub(super) fn carry_out(conversion: &Conversion, input: &Path, output: &Path) -> Result<()> {
    let (written, warnings) = conversion.carry_out(input, output)?;
    warnings.iter().for_each(|warning| remark(format_args!("warning: {}", printable(warning))));
    remark(format_args!("wrote {written}"));
    Ok(())
}
