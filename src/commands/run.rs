//! `fetbench run` and `fetbench resume`

use super::{DataFolder, Job};
use crate::error::Result;
use crate::notify::{Message, Notice, Notifier};
use crate::order::Order;
use crate::profiles::bench::Bench;
use crate::runner::{Concessions, Ending, Runner, Unfinished};
use crate::safety::{Claim, Control};
use crate::settings::Settings;
use crate::terminal::{Progress, ProgressKind, aligned, remark, say};
use std::path::{Path, PathBuf};

#[derive(clap::Args)]
pub struct Arguments {
    #[command(flatten)]
    job: Job,
    #[command(flatten)]
    pub folder: DataFolder,
    #[command(flatten)]
    label: super::Label,
    #[command(flatten)]
    presentation: Presentation,
}

#[derive(clap::Args)]
pub struct Resume {
    /// The run or the campaign, as `fetbench runs` lists it
    run_id: String,
    #[command(flatten)]
    pub folder: DataFolder,
    /// The bench profile, if its addresses have changed; by default, the one stored with the run
    #[arg(long, value_name = "FILE")]
    bench: Option<PathBuf>,
    #[command(flatten)]
    concessions: Concessions,
    #[command(flatten)]
    presentation: Presentation,
}

#[derive(clap::Args, Clone)]
pub struct Presentation {
    /// How to show progress, on standard error
    #[arg(long, value_enum, value_name = "KIND", default_value = "bar")]
    progress: ProgressKind,
    /// Print the result as JSON, and nothing else
    #[arg(long)]
    json: bool,
    /// What to say of a result in the place of its own text.
    #[arg(skip)]
    pub digest: Option<fn(&Ending) -> Option<String>>,
}

pub async fn start(arguments: &Arguments, settings: &Settings) -> Result<()> {
    let (bench, order) = arguments.job.order(&arguments.label)?;
    // Before the bench is claimed, so that a slip is named even while that is in use.
    order.plan(&bench)?;
    arguments.presentation.start(&bench, &order, settings.data(), &Notifier::new(settings)?).await
}

pub async fn resume(arguments: &Resume, settings: &Settings) -> Result<()> {
    let (data, notifier) = (settings.data(), Notifier::new(settings)?);
    let earlier = Unfinished::open(data, &arguments.run_id)?;
    if earlier.is_done {
        remark(format_args!("{} is complete already", arguments.run_id));
        return Ok(());
    }
    let stored = || Bench::new(earlier.bench.clone(), Path::new(""));
    let bench = arguments.bench.as_deref().map_or_else(stored, Bench::load)?;
    let sample = earlier.order.sample.clone();
    let work = async |runner: &mut Runner| runner.resume(earlier, arguments.concessions).await;
    arguments.presentation.follow(&bench, data, &notifier, &sample, work).await
}

impl Presentation {
    pub fn shows_bar(&self) -> bool {
        self.progress == ProgressKind::Bar
    }

    pub async fn start(
        &self,
        bench: &Bench,
        order: &Order,
        data: &Path,
        notifier: &Notifier,
    ) -> Result<()> {
        self.follow(bench, data, notifier, &order.sample, async |runner| runner.start(order).await)
            .await
    }

    async fn follow(
        &self,
        bench: &Bench,
        data: &Path,
        notifier: &Notifier,
        sample: &str,
        work: impl AsyncFnOnce(&mut Runner) -> Result<Ending>,
    ) -> Result<()> {
        let outcome = {
            let control = Control::on_signals()?;
            let _listening = control.stop_for_safe(bench);
            let claim = &Claim::as_owner(bench)?;
            let mut progress = Progress::new(self.progress);
            let watcher = &mut |event: crate::engine::Event| progress.show(event);
            work(&mut Runner { bench, claim, data, control, watcher, is_attended: true }).await
        };
        outcome.iter().for_each(|ending| self.show(ending));
        notifier.send(&Message::End(Notice::of(&outcome).about(None, sample)));
        outcome?.complaint().map_or(Ok(()), Err)
    }

    fn show(&self, ending: &Ending) {
        let Some(results) = &ending.results else { return };
        let rows = [
            (if ending.is_campaign { "campaign" } else { "run" }, ending.id.clone()),
            ("data", ending.kept_in.display().to_string()),
            ("report", results.report.display().to_string()),
        ];
        let places = aligned(&rows.map(|(name, text)| vec![name.into(), text]), false);
        let text =
            self.digest.and_then(|digest| digest(ending)).unwrap_or_else(|| results.text.clone());
        say(if self.json { results.json.clone() } else { format!("{text}\n\n{places}") });
    }
}
