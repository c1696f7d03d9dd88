//! Tells somebody that a job has ended, by a webhook, a program, or both; and the webhook, that the bench may be unsafe.

use crate::error::{Error, Result};
use crate::http_client;
use crate::runner::Ending;
use crate::settings::Settings;
use crate::storage::{Status, listing};
use serde::Serialize;
use std::io::{self, Write};
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};
use std::time::{Duration, Instant};
use ureq::http::Uri;

const ATTEMPTS: u32 = 3;
const REQUEST_PATIENCE: Duration = Duration::from_secs(10);
const PROGRAM_PATIENCE: Duration = Duration::from_secs(60);

#[derive(Default, Serialize)]
pub struct Notice {
    /// All of it in a sentence, under the name that chat services show.
    text: String,
    /// A job's, or else `may_be_unsafe` or `safe`.
    status: String,
    /// Of the run or the campaign, if one was begun.
    id: Option<String>,
    /// The daemon's job, if it was one.
    job: Option<u64>,
    sample: String,
    errors: Vec<String>,
    /// How a campaign's devices have fared.
    devices: Option<String>,
    /// `None` if that is not known.
    outputs_off: Option<bool>,
    report: Option<String>,
}

impl Notice {
    /// For a job that has no ending of its own: it never began, or the program was killed.
    pub fn without_ending(status: Status, id: Option<String>, errors: Vec<String>) -> Self {
        Self { status: status.to_string(), id, errors, ..Self::default() }
    }

    pub fn of(outcome: &Result<Ending>) -> Self {
        let message = |error: &Error| error.message().to_owned();
        match outcome {
            Err(error) => Self::without_ending(Status::Failed, None, vec![message(error)]),
            Ok(ending) => Self {
                devices: ending.tally.clone(),
                outputs_off: Some(ending.outputs_are_off),
                report: ending
                    .results
                    .as_ref()
                    .and_then(|results| listing::if_written(&results.report)),
                ..Self::without_ending(
                    ending.status,
                    Some(ending.id.clone()),
                    ending.errors.iter().map(message).collect(),
                )
            },
        }
    }

    /// That the bench may be unsafe, or without `hazards`, that it is safe again.
    pub fn of_safety(hazards: Vec<String>, outputs_off: bool) -> Self {
        Self {
            text: format!("fetbench: {}", without_markup(&safety_sentence(&hazards))),
            status: if hazards.is_empty() { "safe" } else { "may_be_unsafe" }.into(),
            errors: hazards,
            outputs_off: Some(outputs_off),
            ..Self::default()
        }
    }

    pub fn with_status(self, status: Status) -> Self {
        Self { status: status.to_string(), ..self }
    }

    pub fn about(self, job: Option<u64>, sample: &str) -> Self {
        let name =
            self.id.clone().or(job.map(|job| format!("job {job}"))).unwrap_or("a run".into());
        let errors: String =
            self.errors.iter().chain(&self.devices).map(|error| format!("; {error}")).collect();
        let plain = without_markup(&errors);
        Self {
            text: format!("fetbench: {name}: {}{plain}", self.status),
            job,
            sample: sample.into(),
            ..self
        }
    }
}

/// Chat services read these three characters as markup.
fn without_markup(text: &str) -> String {
    text.replace('&', "and").replace('<', "‹").replace('>', "›")
}

pub fn safety_sentence(hazards: &[String]) -> String {
    if hazards.is_empty() { "the bench is safe again".into() } else { may_be_unsafe(hazards) }
}

pub fn may_be_unsafe(hazards: &[String]) -> String {
    format!("the bench may be unsafe: {}", hazards.join("; "))
}

pub enum Message {
    End(Notice),
    Safety(Notice),
}

#[derive(Default)]
pub struct Notifier {
    webhook: Option<Uri>,
    program: Option<PathBuf>,
}

impl Notifier {
    pub fn new(settings: &Settings) -> Result<Self> {
        let webhook =
            settings.webhook.as_deref().map(|url| http_client::parse_url(url, "`webhook`"));
        let search_path = std::env::var_os("PATH").unwrap_or_default();
        let is_missing = |program: &&PathBuf| match program.components().count() {
            1 => !std::env::split_paths(&search_path).any(|folder| folder.join(program).is_file()),
            _ => !program.is_file(),
        };
        if let Some(path) = settings.on_end.as_ref().filter(is_missing) {
            return Err(Error::input(format!(
                "there is no program {} for `on_end`",
                path.display()
            ))
            .help("give its path, such as ./end.sh, or its whole name on the PATH"));
        }
        Ok(Self { webhook: webhook.transpose()?, program: settings.on_end.clone() })
    }

    /// Blocks for a bounded time. A failure is logged, and changes nothing else.
    pub fn send(&self, message: &Message) {
        let (notice, program) = match message {
            Message::End(notice) => (notice, self.program.as_ref()),
            // A user's `on_end` program takes each call for the end of a job.
            Message::Safety(notice) => (notice, None),
        };
        let json = serde_json::to_string(notice).expect("a notice has only string keys");
        if let Some(Err(cause)) = self.webhook.as_ref().map(|url| post(url, &json)) {
            tracing::warn!("the webhook was not delivered: {cause}");
        }
        if let Some(Err(cause)) = program.map(|program| run(program, json)) {
            tracing::warn!("the `on_end` program failed: {cause}");
        }
    }
}

fn post(url: &Uri, json: &str) -> std::result::Result<(), String> {
    let agent =
        http_client::agent(REQUEST_PATIENCE, !url.host().is_some_and(http_client::is_loopback));
    let mut failure = String::new();
    for attempt in 0..ATTEMPTS {
        std::thread::sleep(Duration::from_secs(attempt.into()));
        failure = match agent.post(url).content_type("application/json").send(json) {
            Ok(response) if response.status().is_success() => return Ok(()),
            Ok(response) => format!("it answered {}", response.status()),
            Err(cause) => cause.to_string(),
        };
    }
    Err(failure)
}

/// No shell is involved, and the notice is its input, so no text in that can become a command.
fn run(program: &Path, json: String) -> io::Result<()> {
    let mut command = Command::new(program);
    command.env_remove("FETBENCH_TOKEN").stdin(Stdio::piped()).stdout(io::stderr());
    let mut child = command.spawn()?;
    let input = child.stdin.take();
    // A program that does not read must not hold this thread.
    std::thread::spawn(move || input.map(|mut input| writeln!(input, "{json}")));
    let deadline = Instant::now() + PROGRAM_PATIENCE;
    while child.try_wait()?.is_none() && Instant::now() < deadline {
        std::thread::sleep(Duration::from_millis(20));
    }
    child.kill().ok();
    match child.wait()? {
        status if status.success() => Ok(()),
        status => Err(io::Error::other(status.to_string())),
    }
}
