//! `--json` and `--out`, for the commands that compute a result.

use crate::analysis::Analysis;
use crate::error::{Error, Result};
use crate::storage::RunFolder;
use crate::terminal::{self, remark, say};
use std::path::PathBuf;

#[derive(clap::Args)]
pub struct Output {
    /// Print the result as JSON
    #[arg(long)]
    json: bool,
    /// Write the result, its tables and the report into this folder
    #[arg(long, value_name = "DIR")]
    out: Option<PathBuf>,
}

impl Output {
    /// For before the work is done.
    pub fn check(&self) -> Result<()> {
        self.out.as_ref().filter(|folder| RunFolder::open(folder).is_some()).map_or(
            Ok(()),
            |folder| {
                Err(Error::input(format!(
                    "{} is a run, whose own results would be replaced",
                    folder.display()
                ))
                .help("give --out a new folder, which may be inside it"))
            },
        )
    }

    /// As text, the result shows those of `tables` that it has.
    pub fn give(&self, analysis: &Analysis, tables: &[&str]) -> Result<()> {
        if self.json {
            say(analysis.json());
        } else {
            // The tables go first, so that the warnings are not scrolled away.
            let shown = tables.iter().filter_map(|name| analysis.result.tables.get(*name));
            shown
                .filter(|table| modeling::row_count(table) > 0)
                .for_each(|table| say(terminal::table(table) + "\n"));
            say(analysis.summary());
        }
        if let Some(folder) = &self.out {
            remark(format_args!("report: {}", analysis.save(folder)?.display()));
        }
        Ok(())
    }
}
