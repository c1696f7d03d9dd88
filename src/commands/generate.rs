//! `fetbench generate`

use crate::error::{Error, Result};
use crate::terminal::say;
use clap::CommandFactory;
use clap_complete::Shell;
use std::path::PathBuf;

#[derive(clap::Subcommand)]
pub enum Arguments {
    /// Write a man page for each command
    Man {
        /// The folder for them
        dir: PathBuf,
    },
    /// Print the completions for a shell
    Completions { shell: Shell },
}

pub fn execute(arguments: Arguments) -> Result<()> {
    let mut command = crate::Cli::command();
    match arguments {
        Arguments::Man { dir } => std::fs::create_dir_all(&dir)
            .and_then(|()| clap_mangen::generate_to(command, &dir))
            .map_err(|cause| Error::writing(&dir, cause)),
        Arguments::Completions { shell } => {
            let mut script = Vec::new();
            clap_complete::generate(shell, &mut command, "fetbench", &mut script);
            say(String::from_utf8_lossy(&script));
            Ok(())
        }
    }
}
