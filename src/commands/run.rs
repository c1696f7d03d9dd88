//! `fetbench run`

use super::{DataFolder, Job};
use crate::engine::{Engine, Outcome, Resumption};
use crate::error::{Error, Result};
use crate::inputs::Measurements;
use crate::plan::Plan;
use crate::profiles::bench::Bench;
use crate::safety::{Gatekeeper, Stop};
use crate::storage::{Header, Journal, Run, RunFolder, Status, run_file};
use crate::terminal::{self, Progress, ProgressKind, remark, say};
use std::path::Path;

#[derive(clap::Args)]
pub struct Arguments {
    #[command(flatten)]
    job: Job,
    #[command(flatten)]
    folder: DataFolder,
    /// The sample's name, kept with the data
    #[arg(long, value_name = "TEXT")]
    sample: Option<String>,
    #[command(flatten)]
    presentation: Presentation,
}

#[derive(clap::Args)]
pub struct Presentation {
    /// How to show progress, on standard error
    #[arg(long, value_enum, value_name = "KIND", default_value = "bar")]
    progress: ProgressKind,
    /// Print the extraction's result as JSON, and nothing else
    #[arg(long)]
    json: bool,
}

impl Presentation {
    pub fn shows_bar(&self) -> bool {
        self.progress == ProgressKind::Bar
    }
}

pub async fn execute(arguments: Arguments) -> Result<()> {
    let (bench, plan) = arguments.job.plan()?;
    let sample = arguments.sample.unwrap_or_default();
    measure_and_extract(&bench, &plan, &arguments.folder.data, &sample, &arguments.presentation)
        .await
}

pub async fn measure_and_extract(
    bench: &Bench,
    plan: &Plan,
    data: &Path,
    sample: &str,
    presentation: &Presentation,
) -> Result<()> {
    let keeper = Gatekeeper::connect(bench, plan, Stop::on_signals()?).await?;
    let (folder, journal) = RunFolder::create(data, header(bench, plan, &keeper, sample))?;
    carry_out(plan, Resumption::default(), keeper, &folder, journal, presentation).await
}

/// Measures from `from` on, then stores and extracts.
pub async fn carry_out(
    plan: &Plan,
    from: Resumption,
    keeper: Gatekeeper,
    folder: &RunFolder,
    mut journal: Journal,
    presentation: &Presentation,
) -> Result<()> {
    let progress = Progress::new(presentation.progress, folder.id(), from.done, plan.points.len());
    let Outcome { status, errors, outputs_are_off } =
        Engine::new(plan, from, keeper, &mut journal, &mut |event| progress.show(event))
            .run()
            .await;
    drop(progress);

    // At once, because one of them may call the operator to the bench.
    errors.iter().for_each(remark);

    // The measurement has its file before anything is extracted from it.
    let (run, file) = (folder.read(true)?, folder.file_path());
    run_file::write(&file, &run, None).map_err(|error| {
        error.help("the journal has the points; `fetbench runs` tries to write the file again")
    })?;
    if status == Status::Complete {
        extract(&run, plan, folder, presentation.json)?;
    }
    let ending = match status {
        Status::Complete if errors.is_empty() => return Ok(()),
        Status::Complete => "did not end cleanly",
        Status::Aborted => "was stopped",
        _ => "failed",
    };
    let outputs =
        if outputs_are_off { "all outputs are off" } else { "SOME OUTPUTS MAY STILL BE ON" };
    let kept = format!(
        "{} of {} points are kept in {}; `fetbench resume` goes on from there",
        run.points.len(),
        plan.points.len(),
        file.display()
    );
    Err(Error::failure(format!("the run {ending}; {outputs}")).help(kept))
}

fn header(bench: &Bench, plan: &Plan, keeper: &Gatekeeper, sample: &str) -> Header {
    let now = jiff::Timestamp::now();
    let profiles =
        [("recipe", &plan.recipe), ("bench", &bench.source), ("device", &plan.device.source)];
    Header {
        id: format!("{}-{}", now.strftime("%Y%m%d-%H%M%S"), plan.kind),
        program_version: env!("CARGO_PKG_VERSION").into(),
        started: format!("{now:.3}"),
        kind: plan.kind.into(),
        sample: sample.into(),
        device: plan.device.name.clone(),
        planned: plan.points.len(),
        profiles: profiles.map(|(name, source)| (name.into(), source.text.clone())).into(),
        instruments: keeper.identities.clone(),
        frequencies: keeper.grid.as_ref().map(|grid| grid.frequencies.clone()).unwrap_or_default(),
        calibration: keeper.grid.as_ref().and_then(|grid| grid.calibration.clone()),
        reference_plane: bench
            .vna
            .as_ref()
            .and_then(|vna| vna.reference_plane.clone())
            .unwrap_or_default(),
    }
}

fn extract(run: &Run, plan: &Plan, folder: &RunFolder, as_json: bool) -> Result<()> {
    let file = folder.file_path();
    let mut measurements = Measurements::default();
    measurements.add_run(run);
    let analysis = plan.method.run(measurements).map_err(|cause| {
        Error::failure(format!(
            "the measurement is complete, but its extraction failed: {}",
            cause.message()
        ))
        .help(format!("the data is in {}; try `fetbench extract` on it", file.display()))
    })?;
    run_file::write(&file, run, Some(&analysis.result))?;
    let report = analysis.save(&folder.path)?;
    match as_json {
        true => say(analysis.json()),
        false => say(format_args!(
            "{}\n\nrun     {}\ndata    {}\nreport  {}",
            terminal::summary(&analysis.result),
            folder.id(),
            file.display(),
            report.display()
        )),
    }
    Ok(())
}
