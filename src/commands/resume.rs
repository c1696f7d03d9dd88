//! `fetbench resume`

use super::DataFolder;
use super::run::{Presentation, carry_out};
use crate::drift;
use crate::engine::Resumption;
use crate::error::{Error, Result};
use crate::plan::Plan;
use crate::profiles::Source;
use crate::profiles::bench::Bench;
use crate::profiles::device::Device;
use crate::safety::{Gatekeeper, Stop};
use crate::storage::{Header, Point, Record, Run, RunFolder, Status};
use crate::terminal::remark;
use std::path::{Path, PathBuf};

#[derive(clap::Args)]
pub struct Arguments {
    /// The run, as `fetbench runs` lists it
    run_id: String,
    #[command(flatten)]
    folder: DataFolder,
    /// The bench profile, if its addresses have changed; by default, the one stored with the run
    #[arg(long, value_name = "FILE")]
    bench: Option<PathBuf>,
    /// Go on even if an earlier point no longer measures as it did; the result says so
    #[arg(long)]
    accept_drift: bool,
    #[command(flatten)]
    presentation: Presentation,
}

pub async fn execute(arguments: Arguments) -> Result<()> {
    let (data, id) = (&arguments.folder.data, &arguments.run_id);
    let mut folder = RunFolder::open(&data.join(id)).ok_or_else(|| {
        Error::input(format!("there is no run {id} in {}", data.display()))
            .help("`fetbench runs` lists them")
    })?;
    folder.claim()?;
    let mut run = folder.read(true)?;
    if run.status == Status::Complete {
        remark(format_args!("{id} is complete already"));
        return Ok(());
    }
    let (bench, plan) = plan_again(&run, arguments.bench.as_deref())?;
    let keeper = Gatekeeper::connect(&bench, &plan, Stop::on_signals()?).await?;
    let time = seconds_since_start(&run);
    let notes = compare_setup(&run.header, &keeper)?;
    let journal = folder.reopen(&run).and_then(|mut journal| {
        notes
            .into_iter()
            .try_for_each(|message| journal.append(&Record::Note { time, message }))?;
        Ok(journal)
    })?;
    let points = std::mem::take(&mut run.points);
    let reference =
        drift::best_reference(&points).filter(|_| points.len() < plan.points.len()).cloned();
    let from =
        Resumption { done: points.len(), time, reference, accept_drift: arguments.accept_drift };
    drop(points);
    carry_out(&plan, from, keeper, &folder, journal, &arguments.presentation).await
}

/// The plan comes from the profiles that the run stored, whatever has become of their files.
fn plan_again(run: &Run, bench: Option<&Path>) -> Result<(Bench, Plan)> {
    let stored = |kind: &str| Source {
        name: format!("the {kind} stored with the run"),
        text: run.header.profiles.get(kind).cloned().unwrap_or_default(),
    };
    let bench = bench.map_or_else(|| Bench::new(stored("bench"), Path::new("")), Bench::load)?;
    let plan = crate::recipes::plan(stored("recipe"), &bench, Device::new(stored("device"))?)?;
    let is_planned = |(index, point): (usize, &Point)| {
        point.index == index && plan.points.get(index) == Some(&point.bias)
    };
    if plan.points.len() != run.header.planned || !run.points.iter().enumerate().all(is_planned) {
        return Err(Error::input("the run's points are not those that its recipe gives now").help(
            format!("resume it with fetbench {}, which started it", run.header.program_version),
        ));
    }
    Ok((bench, plan))
}

fn seconds_since_start(run: &Run) -> f64 {
    let by_clock = run
        .header
        .started
        .parse()
        .map(|started| jiff::Timestamp::now().duration_since(started).as_secs_f64());
    // The computer's clock may have been set back.
    run.points.last().map_or(0.0, |point| point.time).max(by_clock.unwrap_or(0.0))
}

/// Refuses a sweep that the stored points cannot share a file with. Returns the lesser changes.
fn compare_setup(header: &Header, keeper: &Gatekeeper) -> Result<Vec<String>> {
    let mut notes = Vec::new();
    if let Some(grid) = &keeper.grid {
        let same = |(old, new): (&f64, &f64)| (old - new).abs() <= 1.0;
        if grid.frequencies.len() != header.frequencies.len()
            || !header.frequencies.iter().zip(&grid.frequencies).all(same)
        {
            return Err(Error::failure("the VNA now sweeps other frequencies than the run has"));
        }
        match (&header.calibration, &grid.calibration) {
            (Some(old), Some(new)) if old != new => {
                notes.push(format!("the calibration is now {new}"))
            }
            (Some(_), None) | (None, Some(_)) => {
                return Err(Error::failure(
                    "the run cannot mix calibrated and uncalibrated points",
                ));
            }
            _ => {}
        }
    }
    let changed = keeper
        .identities
        .iter()
        .filter(|(role, identity)| header.instruments.get(*role) != Some(identity));
    notes.extend(changed.map(|(role, identity)| format!("the {role} is now {identity}")));
    Ok(notes)
}
