//! The commands that talk to the daemon.

use crate::daemon::api::{Place, Submission};
use crate::daemon::client::Client;
use crate::daemon::{Job, JobState, Queue};
use crate::error::{Error, Result};
use crate::notify::may_be_unsafe;
use crate::order;
use crate::profiles::Source;
use crate::runner::Concessions;
use crate::settings::Settings;
use crate::terminal::{printable, remark, say, say_json, say_table};
use std::collections::BTreeMap;
use std::num::NonZeroUsize;
use std::path::Path;
use std::time::Duration;

const POLL: Duration = Duration::from_millis(200);
/// `pause` gives the daemon's next attempts this long to make the bench safe.
const POLLS_WHILE_UNSAFE: usize = 15;

#[derive(clap::Subcommand)]
pub enum Request {
    /// Add a recipe or a campaign to the daemon's queue
    Submit(Submit),
    /// List the daemon's jobs
    Queue(Common),
    /// Show what the daemon is doing, or one job
    Status(AnyJob),
    /// Move a waiting job
    Reorder {
        #[command(flatten)]
        job: OneJob,
        /// Its new place among the waiting jobs; 1 is next
        position: NonZeroUsize,
    },
    /// Take a waiting job out of the queue
    Cancel(OneJob),
    /// Hold the queue, and pause the running job; returns once the outputs are off, and fails if the bench may be unsafe
    Pause(Common),
    /// Release the queue and a paused job; or go on with a job that has ended short
    Continue {
        #[command(flatten)]
        job: AnyJob,
        #[command(flatten)]
        concessions: Concessions,
    },
    /// Stop the running job, and keep its points; the next job then starts
    Abort(AnyJob),
}

#[derive(clap::Args)]
pub struct Common {
    /// The daemon; by default, where the settings say that it listens
    #[arg(long, value_name = "URL")]
    server: Option<String>,
    /// Print the daemon's answer as JSON
    #[arg(long)]
    json: bool,
}

#[derive(clap::Args)]
pub struct OneJob {
    /// The job's number
    #[arg(value_name = "JOB")]
    id: u64,
    #[command(flatten)]
    common: Common,
}

#[derive(clap::Args)]
pub struct AnyJob {
    /// The job's number
    #[arg(value_name = "JOB")]
    id: Option<u64>,
    #[command(flatten)]
    common: Common,
}

#[derive(clap::Args)]
pub struct Submit {
    /// A file, which is sent; or the name of one of the daemon's recipes, or of a built-in
    recipe: String,
    /// The device's limits, likewise, instead of those that the bench names
    #[arg(long, value_name = "FILE")]
    device: Option<String>,
    #[command(flatten)]
    label: super::Label,
    /// Return only when the job has ended, and fail unless it ended cleanly
    #[arg(long)]
    wait: bool,
    #[command(flatten)]
    common: Common,
}

pub fn execute(request: Request, settings: &Settings) -> Result<()> {
    let common = match &request {
        Request::Submit(Submit { common, .. })
        | Request::Queue(common)
        | Request::Pause(common) => common,
        Request::Reorder { job, .. } | Request::Cancel(job) => &job.common,
        Request::Status(job) | Request::Continue { job, .. } | Request::Abort(job) => &job.common,
    };
    let client = Client::new(common.server.as_deref(), settings)?;
    let of_job = |id: &u64, action: &str| format!("jobs/{id}/{action}");
    match &request {
        Request::Submit(given) => return submit(given, &client),
        Request::Pause(_) => return pause(common, &client),
        Request::Queue(_) => common.list(&client.get("queue")?),
        Request::Status(AnyJob { id: None, .. }) => common.sum_up(&client.get("queue")?),
        Request::Status(AnyJob { id: Some(id), .. }) => {
            common.show(&client.get(&format!("jobs/{id}"))?)
        }
        Request::Reorder { job, position } => {
            client.post::<Job>(&of_job(&job.id, "reorder"), &Place { position: *position })?;
            common.list(&client.get("queue")?);
        }
        Request::Cancel(job) => common.show(&client.post(&of_job(&job.id, "cancel"), &())?),
        Request::Continue { job: AnyJob { id: None, .. }, concessions }
            if *concessions != Concessions::default() =>
        {
            return Err(Error::input("--accept-drift and --skip-device need the job's number"));
        }
        Request::Continue { job: AnyJob { id: None, .. }, .. } => {
            common.sum_up(&client.post("continue", &())?)
        }
        Request::Continue { job: AnyJob { id: Some(id), .. }, concessions } => {
            common.show(&client.post(&of_job(id, "continue"), concessions)?);
        }
        Request::Abort(job) => {
            let route = job.id.map_or("abort".into(), |id| of_job(&id, "abort"));
            common.show(&client.post(&route, &())?);
        }
    }
    Ok(())
}

/// Polls while `job` is in such a state.
fn wait_while(mut job: Job, client: &Client, goes_on: fn(JobState) -> bool) -> Result<Job> {
    while goes_on(job.state) {
        std::thread::sleep(POLL);
        job = client.get(&format!("jobs/{}", job.id))?;
    }
    Ok(job)
}

fn pause(common: &Common, client: &Client) -> Result<()> {
    let queue: Queue = client.post("pause", &())?;
    let active = queue.jobs.into_iter().find(|job| job.state.has_the_bench());
    let is_ramping = |state| matches!(state, JobState::Pausing | JobState::Aborting);
    let job = active.map(|job| wait_while(job, client, is_ramping)).transpose()?;
    let mut queue: Queue = client.get("queue")?;
    for _ in 0..POLLS_WHILE_UNSAFE {
        if queue.may_be_unsafe.is_empty() {
            break;
        }
        std::thread::sleep(POLL);
        queue = client.get("queue")?;
    }
    common.sum_up(&queue);
    if !queue.may_be_unsafe.is_empty() {
        return Err(Error::failure(printable(&may_be_unsafe(&queue.may_be_unsafe)))
            .help("the queue is held, and the daemon keeps trying; `fetbench status` shows when that has cleared"));
    }
    match job.filter(|job| job.state == JobState::Running || !job.errors.is_empty()) {
        Some(job) => {
            Err(Error::failure(format!("job {} has not paused, and outputs may be on", job.id))
                .help(describe(&job)))
        }
        None => Ok(()),
    }
}

fn submit(given: &Submit, client: &Client) -> Result<()> {
    let mut files = BTreeMap::new();
    let mut send = |name: &str, folder: &Path| -> Result<Option<Source>> {
        let source = Some(folder.join(name))
            .filter(|path| path.is_file())
            .map(|path| Source::read(&path))
            .transpose()?;
        files.extend(source.iter().map(|source| (name.to_owned(), source.text.clone())));
        Ok(source)
    };
    if let Some(recipe) = send(&given.recipe, Path::new(""))? {
        let beside = Path::new(&given.recipe).parent().unwrap_or(Path::new(""));
        order::step_names(&recipe)?
            .iter()
            .try_for_each(|name| send(name.get_ref(), beside).map(drop))?;
    }
    given.device.iter().try_for_each(|name| send(name, Path::new("")).map(drop))?;
    let (recipe, device) = (given.recipe.clone(), given.device.clone());
    let (sample, notes) = (given.label.sample.clone(), given.label.notes.clone());
    let mut job: Job = client.post("jobs", &Submission { recipe, device, sample, notes, files })?;
    for hold in holds(&client.get("queue")?) {
        remark(format_args!("warning: {hold}"));
    }
    if given.wait {
        job = wait_while(job, client, |state| !state.has_ended())?;
    }
    given.common.show(&job);
    match given.wait && (job.state != JobState::Complete || !job.errors.is_empty()) {
        true => Err(Error::failure(format!("job {} did not end cleanly", job.id))),
        false => Ok(()),
    }
}

/// A sentence for each reason that no job starts.
fn holds(queue: &Queue) -> Vec<String> {
    let mut holds = Vec::new();
    if let Some(why) = queue.held.as_ref().filter(|_| queue.is_held_for_the_operator()) {
        holds.push(format!("the queue is held until `fetbench continue`: {}", printable(why)));
    }
    if !queue.may_be_unsafe.is_empty() {
        let why = printable(&may_be_unsafe(&queue.may_be_unsafe));
        holds.push(format!("the queue is held while {why}"));
    }
    holds
}

fn advise(queue: &Queue) {
    holds(queue).into_iter().for_each(say);
    if let Some(Job { id, .. }) = queue.jobs.iter().rfind(|job| job.state == JobState::Interrupted)
    {
        say(format_args!("job {id} was interrupted; `fetbench continue {id}` goes on with it"));
    }
}

fn progress(job: &Job) -> String {
    let points = format!("{}/{} points", job.progress.points, job.progress.planned);
    match (job.progress.step, job.progress.steps) {
        (_, None) => points,
        (Some(step), Some(steps)) if job.state.has_the_bench() => {
            format!("step {step}/{steps}, {points}")
        }
        (step, Some(steps)) => format!("step {}/{steps}", step.unwrap_or(0)),
    }
}

fn describe(job: &Job) -> String {
    let run = job.run.as_ref().map(|run| format!(", as {run}")).unwrap_or_default();
    let errors: String = job
        .progress
        .remark
        .iter()
        .chain(&job.errors)
        .map(|error| format!("\n  {}", printable(error)))
        .collect();
    format!(
        "job {} ({}) is {}: {}{run}{errors}",
        job.id,
        printable(&job.recipe),
        job.state,
        progress(job)
    )
}

impl Common {
    fn show(&self, job: &Job) {
        if self.json { say_json(job) } else { say(describe(job)) }
    }

    fn sum_up(&self, queue: &Queue) {
        if self.json {
            return say_json(queue);
        }
        say(queue
            .jobs
            .iter()
            .find(|job| job.state.has_the_bench())
            .map_or("no job is running".into(), describe));
        say(format_args!(
            "{} waiting",
            queue.jobs.iter().filter(|job| job.state == JobState::Queued).count()
        ));
        advise(queue);
    }

    fn list(&self, queue: &Queue) {
        if self.json {
            return say_json(queue);
        }
        let row = |job: &Job| {
            let run = job.run.clone().unwrap_or_default();
            [
                job.id.to_string(),
                job.state.to_string(),
                job.recipe.clone(),
                job.sample.clone(),
                progress(job),
                run,
            ]
        };
        say_table(
            ["job", "state", "recipe", "sample", "progress", "run"],
            queue.jobs.iter().map(row),
        );
        advise(queue);
    }
}
