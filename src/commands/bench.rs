//! `fetbench bench test` and `replay`

use super::DataFolder;
use crate::error::{Error, Result};
use crate::inputs::typed;
use crate::logging::{self, Recording};
use crate::profiles::bench::Bench;
use crate::safety::{Claim, rehearsal};
use crate::storage::RunFolder;
use crate::terminal::{remark, say, say_json, say_table};
use crate::{replay, wording};
use rf::units::Unit;
use std::path::{Path, PathBuf};

#[derive(clap::Subcommand)]
pub enum Arguments {
    /// Try the commands that recipes use on every instrument, with the outputs off
    Test(Test),
    /// Measure a run again from its recorded traffic, and compare; touches no instrument
    Replay(Replay),
}

#[derive(clap::Args)]
pub struct Test {
    /// The bench profile
    #[arg(long, value_name = "FILE")]
    bench: PathBuf,
    /// Where the VNA's sweep starts, and the other instruments work
    #[arg(long, default_value = "1GHz", value_name = "FREQUENCY", value_parser = typed::above_zero(Unit::Hertz))]
    start: f64,
    /// Where it stops, within the VNA's calibration
    #[arg(long, default_value = "2GHz", value_name = "FREQUENCY", value_parser = typed::above_zero(Unit::Hertz))]
    stop: f64,
    /// Append all commands and replies to this file
    #[arg(long, value_name = "FILE")]
    record: Option<PathBuf>,
    /// Print a JSON array
    #[arg(long)]
    json: bool,
}

#[derive(clap::Args)]
pub struct Replay {
    /// Its id or its folder
    run: PathBuf,
    /// Where the calibrations that its bench names are now
    #[arg(long, value_name = "DIR")]
    files: Option<PathBuf>,
    #[command(flatten)]
    pub folder: DataFolder,
}

pub async fn test(arguments: &Test) -> Result<()> {
    let bench = Bench::load(&arguments.bench)?;
    let (_claim, recording) = (Claim::as_owner(&bench)?, Recording::start());
    arguments.record.iter().for_each(|path| recording.keep_in(path, logging::ROOM));
    let trials = rehearsal::hold(&bench, [arguments.start, arguments.stop]).await?;
    if arguments.json {
        say_json(&trials);
    } else {
        let row = |trial: &rehearsal::Trial| {
            [
                trial.instrument,
                trial.step,
                if trial.passed { "ok" } else { "FAILED" },
                &trial.detail,
            ]
            .map(String::from)
        };
        say_table(["instrument", "step", "result", ""], trials.iter().map(row));
    }
    remark(format_args!("not tried: {}", rehearsal::UNTRIED));
    match trials.iter().filter(|trial| !trial.passed).count() {
        0 => Ok(()),
        count => Err(Error::failure(format!("{} failed", wording::count(count, "step")))),
    }
}

pub async fn replay(arguments: &Replay, data: &Path) -> Result<()> {
    let folder = RunFolder::find(&arguments.run, data)?;
    let scratch =
        tempfile::tempdir().map_err(|cause| Error::writing(&std::env::temp_dir(), cause))?;
    let points = replay::replay(&folder, arguments.files.as_deref(), scratch.path()).await?;
    say(format_args!(
        "every command was as recorded, and all {} came out as stored",
        wording::count(points, "point")
    ));
    Ok(())
}
