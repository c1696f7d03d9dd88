//! `fetbench runs`

use super::DataFolder;
use crate::error::Result;
use crate::storage::{RunFolder, Status, run_file};
use crate::terminal::{aligned, remark, say};
use serde::Serialize;

#[derive(clap::Args)]
pub struct Arguments {
    #[command(flatten)]
    folder: DataFolder,
    /// Print a JSON array
    #[arg(long)]
    json: bool,
}

#[derive(Serialize)]
struct Entry {
    id: String,
    status: Status,
    points: usize,
    planned: usize,
    /// `None` until the HDF5 file is written.
    file: Option<String>,
    sample: String,
}

pub fn execute(arguments: Arguments) -> Result<()> {
    // One damaged run must not hide the others.
    let described = |folder: RunFolder| {
        describe(folder)
            .inspect_err(|error| remark(format_args!("warning: {}", error.message())))
            .ok()
    };
    let entries: Vec<Entry> =
        RunFolder::all(&arguments.folder.data)?.into_iter().filter_map(described).collect();
    if arguments.json {
        say(serde_json::to_string_pretty(&entries).expect("entries have only string keys"));
        return Ok(());
    }
    let row = |entry: Entry| {
        let (points, sample) = (
            format!("{}/{}", entry.points, entry.planned),
            entry.sample.replace(char::is_control, " "),
        );
        vec![entry.id, entry.status.to_string(), points, sample, entry.file.unwrap_or_default()]
    };
    let head = ["id", "status", "points", "sample", "file"].map(String::from).to_vec();
    say(aligned(
        &std::iter::once(head).chain(entries.into_iter().map(row)).collect::<Vec<_>>(),
        false,
    ));
    Ok(())
}

/// Also writes the HDF5 file of a run that was killed before it could.
fn describe(mut folder: RunFolder) -> Result<Entry> {
    let run = folder.read(false)?;
    let path = folder.file_path();
    if run.status != Status::Running
        && !path.exists()
        && let Err(error) = folder
            .claim()
            .and_then(|()| folder.read(true))
            .and_then(|run| run_file::write(&path, &run, None))
    {
        remark(format_args!("warning: {}", error.message()));
    }
    Ok(Entry {
        id: folder.id(),
        status: run.status,
        points: run.points.len(),
        planned: run.header.planned,
        file: path
            .exists()
            .then(|| std::path::absolute(&path).unwrap_or(path).display().to_string()),
        sample: run.header.sample,
    })
}
