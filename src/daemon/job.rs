//! A job, and the states that it goes through.

use crate::runner::Concessions;
use crate::storage::{Status, name_of};
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "snake_case")]
pub enum JobState {
    Queued,
    Running,
    /// A pause was asked for, and the outputs are on their way down.
    Pausing,
    /// The outputs are off.
    Paused,
    /// An abort was asked for, and the outputs are on their way down.
    Aborting,
    Complete,
    Aborted,
    Failed,
    /// The daemon ended while the job had the bench.
    Interrupted,
    Cancelled,
}

/// What can happen to a job.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Trigger {
    Start,
    Pause,
    OutputsOff,
    Continue,
    Abort,
    Cancel,
    End(Status),
}

impl JobState {
    /// `None` if that cannot happen now.
    pub fn after(self, trigger: Trigger) -> Option<Self> {
        use JobState::*;
        Some(match (self, trigger) {
            (Queued, Trigger::Start) => Running,
            (Queued, Trigger::Cancel) => Cancelled,
            (Running, Trigger::Pause) => Pausing,
            (Pausing, Trigger::OutputsOff) => Paused,
            (Pausing | Paused, Trigger::Continue) => Running,
            (Aborted | Failed | Interrupted | Cancelled, Trigger::Continue) => Queued,
            (_, Trigger::Abort) if self.has_the_bench() => Aborting,
            (_, Trigger::End(status)) if self.has_the_bench() => match status {
                Status::Complete => Complete,
                Status::Failed => Failed,
                // What the operator has aborted must never be resumed unasked.
                _ if self == Aborting => Aborted,
                _ => Interrupted,
            },
            _ => return None,
        })
    }

    pub fn has_the_bench(self) -> bool {
        matches!(self, Self::Running | Self::Pausing | Self::Paused | Self::Aborting)
    }

    pub fn has_ended(self) -> bool {
        self != Self::Queued && !self.has_the_bench()
    }
}

impl std::fmt::Display for JobState {
    fn fmt(&self, f: &mut std::fmt::Formatter) -> std::fmt::Result {
        f.pad(&name_of(self))
    }
}

/// The serde names are part of the API, and of the queue's format.
#[derive(Debug, Clone, Serialize, Deserialize, ToSchema)]
pub struct Job {
    pub id: u64,
    pub state: JobState,
    pub recipe: String,
    pub sample: String,
    /// RFC 3339, in UTC.
    pub submitted: String,
    /// The id of its run or campaign, once that has begun.
    pub run: Option<String>,
    pub progress: JobProgress,
    /// Why it did not end cleanly.
    pub errors: Vec<String>,
    /// For its next start only.
    pub concessions: Concessions,
    /// How often it has been resumed unasked since it last stored a point.
    pub restarts: u32,
    /// Whether it sets the probes down itself.
    pub moves_probes: bool,
    /// Whether it brings the chuck to a temperature of its own.
    #[serde(default)]
    pub sets_temperature: bool,
    /// About how long it takes on real instruments.
    #[serde(default)]
    pub seconds: Option<f64>,
}

#[derive(Debug, Clone, Default, Serialize, Deserialize, ToSchema)]
pub struct JobProgress {
    /// Of the present run.
    pub points: usize,
    pub planned: usize,
    /// A campaign's present step, from 1, over all its sites and temperatures.
    pub step: Option<usize>,
    pub steps: Option<usize>,
    /// What it is waiting for; at a campaign's end, how its devices have fared.
    pub remark: Option<String>,
}

impl Job {
    pub fn new(id: u64, recipe: String, sample: String) -> Self {
        Self {
            id,
            state: JobState::Queued,
            recipe,
            sample,
            submitted: format!("{:.3}", jiff::Timestamp::now()),
            run: None,
            progress: JobProgress::default(),
            errors: Vec::new(),
            concessions: Concessions::default(),
            restarts: 0,
            moves_probes: false,
            sets_temperature: false,
            seconds: None,
        }
    }

    /// Returns whether it could happen.
    pub fn undergo(&mut self, trigger: Trigger) -> bool {
        self.state.after(trigger).map(|next| self.state = next).is_some()
    }
}

#[cfg(test)]
mod tests {
    use super::JobState::*;
    use super::*;

    #[test]
    fn every_state_answers_every_trigger_as_this_table_says() {
        let triggers = [
            Trigger::Start,
            Trigger::Pause,
            Trigger::OutputsOff,
            Trigger::Continue,
            Trigger::Abort,
            Trigger::Cancel,
            Trigger::End(Status::Complete),
            Trigger::End(Status::Failed),
            Trigger::End(Status::Aborted),
            Trigger::End(Status::Interrupted),
        ];
        for (state, row) in [
            (Queued, "running - - - - cancelled - - - -"),
            (Running, "- pausing - - aborting - complete failed interrupted interrupted"),
            (Pausing, "- - paused running aborting - complete failed interrupted interrupted"),
            (Paused, "- - - running aborting - complete failed interrupted interrupted"),
            (Aborting, "- - - - aborting - complete failed aborted aborted"),
            (Complete, "- - - - - - - - - -"),
            (Aborted, "- - - queued - - - - - -"),
            (Failed, "- - - queued - - - - - -"),
            (Interrupted, "- - - queued - - - - - -"),
            (Cancelled, "- - - queued - - - - - -"),
        ] {
            let next = triggers
                .map(|trigger| state.after(trigger).map_or("-".into(), |next| next.to_string()));
            assert_eq!(next.join(" "), row, "{state}");
        }
    }
}
