//! The queue's rules. Nothing here touches a disk or an instrument.

use super::job::{Job, JobState, Trigger};
use crate::notify::may_be_unsafe;
use crate::runner::Concessions;
use crate::storage::Status;
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

pub const MOST_WAITING: usize = 1000;
const MOST_ENDED: usize = 200;
/// A job that takes the daemon down with it must not do so for ever.
const MOST_RESTARTS: u32 = 3;

#[derive(Debug, PartialEq)]
pub enum Refusal {
    NoSuchJob(u64),
    NotNow(String),
}

type Allowed<T> = Result<T, Refusal>;

#[derive(Debug, Clone, Default, Serialize, Deserialize, ToSchema)]
pub struct Queue {
    /// Why no job starts, if none does.
    pub held: Option<String>,
    /// Those that have ended, the one that has the bench, and those that wait, in that order.
    pub jobs: Vec<Job>,
    pub last_id: u64,
    /// The job that the daemon's last orderly end has interrupted.
    pub left_off: Option<u64>,
    /// Whether a campaign may have left the probes off the device.
    pub probes_may_be_up: bool,
    /// What may be unsafe on the bench. No job starts until the daemon has cleared all of it.
    #[serde(default)]
    pub may_be_unsafe: Vec<String>,
}

impl Queue {
    pub fn job(&mut self, id: u64) -> Allowed<&mut Job> {
        self.jobs.iter_mut().find(|job| job.id == id).ok_or(Refusal::NoSuchJob(id))
    }

    pub fn active(&mut self) -> Option<&mut Job> {
        self.jobs.iter_mut().find(|job| job.state.has_the_bench())
    }

    fn first_waiting(&self) -> usize {
        self.jobs.iter().position(|job| job.state == JobState::Queued).unwrap_or(self.jobs.len())
    }

    /// Restores the order of `jobs`, and forgets the oldest. Their runs stay.
    pub fn tidy(&mut self) -> Vec<u64> {
        self.jobs.sort_by_key(|job| (job.state == JobState::Queued, job.state.has_the_bench()));
        let ended = self.jobs.iter().filter(|job| job.state.has_ended()).count();
        self.jobs.drain(..ended.saturating_sub(MOST_ENDED)).map(|job| job.id).collect()
    }

    pub fn submit(&mut self, recipe: String, sample: String) -> Allowed<&mut Job> {
        if self.jobs.len() - self.first_waiting() >= MOST_WAITING {
            return Err(Refusal::NotNow(format!(
                "{MOST_WAITING} jobs are waiting, which is the most"
            )));
        }
        self.last_id += 1;
        self.jobs.push(Job::new(self.last_id, recipe, sample));
        self.job(self.last_id)
    }

    pub fn apply(&mut self, id: u64, trigger: Trigger, verb: &str) -> Allowed<&mut Job> {
        let job = self.job(id)?;
        match job.undergo(trigger) {
            true => Ok(job),
            false => {
                Err(Refusal::NotNow(format!("job {id} is {}, and cannot be {verb}", job.state)))
            }
        }
    }

    /// Place 1 is next, and any beyond the end is last.
    pub fn reorder(&mut self, id: u64, place: usize) -> Allowed<&mut Job> {
        let state = self.job(id)?.state;
        if state != JobState::Queued {
            return Err(Refusal::NotNow(format!("job {id} is {state}, and cannot be moved")));
        }
        let (moved, others): (Vec<_>, _) =
            std::mem::take(&mut self.jobs).into_iter().partition(|job| job.id == id);
        self.jobs = others;
        let at = self.first_waiting().saturating_add(place.saturating_sub(1)).min(self.jobs.len());
        self.jobs.splice(at..at, moved);
        self.job(id)
    }

    /// Until the operator releases it. An earlier such reason stays, since it may be the graver.
    pub fn hold(&mut self, why: &str) {
        if !self.is_held_for_the_operator() {
            self.held = Some(why.into());
        }
    }

    /// A hold for hazards alone ends by itself, and not at the operator's word.
    pub fn is_held_for_the_operator(&self) -> bool {
        self.held.is_some() && self.held != self.hold_for_hazards()
    }

    fn hold_for_hazards(&self) -> Option<String> {
        (!self.may_be_unsafe.is_empty()).then(|| may_be_unsafe(&self.may_be_unsafe))
    }

    pub fn set_hazards(&mut self, hazards: Vec<String>) {
        let is_held_anyway = self.is_held_for_the_operator();
        self.may_be_unsafe = hazards;
        if !is_held_anyway {
            self.held = self.hold_for_hazards();
        }
    }

    pub fn pause(&mut self) {
        self.hold("paused by the operator");
        self.active().map(|job| job.undergo(Trigger::Pause));
    }

    pub fn release(&mut self) {
        self.held = self.hold_for_hazards();
        self.active().map(|job| job.undergo(Trigger::Continue));
    }

    /// Lets a paused job go on, or makes one that has ended short the next.
    pub fn continue_job(&mut self, id: u64, concessions: Concessions) -> Allowed<&mut Job> {
        if concessions != Concessions::default() && self.job(id)?.state.has_the_bench() {
            return Err(Refusal::NotNow(format!(
                "job {id} has not stopped, so there is nothing to accept or to skip"
            )));
        }
        let job = self.apply(id, Trigger::Continue, "continued")?;
        if job.state == JobState::Queued {
            (job.concessions, job.restarts) = (concessions, 0);
            self.reorder(id, 1)?;
        }
        // Another job that is paused stays so: somebody may have a hand on the bench.
        if self.active().is_none_or(|job| job.id == id) {
            self.held = self.hold_for_hazards();
        }
        self.job(id)
    }

    /// The job that starts once the bench is safe for it.
    pub fn next(&self) -> Option<&Job> {
        self.jobs.get(self.first_waiting()).filter(|_| !self.is_held_for_the_operator())
    }

    pub fn start_next(&mut self) -> Option<Job> {
        let next = Some(self.first_waiting()).filter(|_| self.held.is_none())?;
        let job = self.jobs.get_mut(next)?;
        if std::mem::replace(&mut self.probes_may_be_up, job.moves_probes) && !job.moves_probes {
            self.held =
                Some(format!("a campaign has lifted the probes: set them down for job {}", job.id));
            return None;
        }
        job.errors.clear();
        job.undergo(Trigger::Start).then(|| job.clone())
    }

    pub fn has_work(&self) -> bool {
        self.held.is_none() && self.first_waiting() < self.jobs.len()
    }

    /// At the daemon's start. Returns the job that had the bench if the daemon was killed.
    pub fn recover(&mut self, auto_resume: bool) -> Option<Job> {
        let killed = self.active().map(|job| {
            job.undergo(Trigger::End(Status::Interrupted));
            job.clone()
        });
        let id = self.left_off.take().or(killed.as_ref().map(|job| job.id))?;
        let job = self.job(id).ok()?;
        if auto_resume && job.state == JobState::Interrupted {
            if job.restarts < MOST_RESTARTS {
                job.restarts += 1;
                job.undergo(Trigger::Continue);
            } else {
                self.hold(&format!(
                    "job {id} was interrupted {} times without a new point",
                    MOST_RESTARTS + 1
                ));
            }
        }
        killed
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn queue_of(count: usize) -> Queue {
        let mut queue = Queue::default();
        (0..count).for_each(|_| assert!(queue.submit("dc-iv".into(), String::new()).is_ok()));
        queue
    }

    fn ids(queue: &mut Queue) -> Vec<u64> {
        queue.tidy();
        queue.jobs.iter().map(|job| job.id).collect()
    }

    #[test]
    fn only_waiting_jobs_move_and_never_ahead_of_the_running_one() {
        let mut queue = queue_of(4);
        queue.start_next();
        queue.reorder(4, 1).unwrap();
        queue.reorder(2, usize::MAX).unwrap();
        assert_eq!(ids(&mut queue), [1, 4, 3, 2]);
        assert!(matches!(queue.reorder(1, 2), Err(Refusal::NotNow(_))));
        assert_eq!(queue.reorder(9, 1).unwrap_err(), Refusal::NoSuchJob(9));
        queue.apply(2, Trigger::Cancel, "").unwrap();
        assert_eq!(ids(&mut queue), [2, 1, 4, 3]);
        queue.pause();
        queue.continue_job(2, Concessions::default()).unwrap();
        assert_eq!(ids(&mut queue), [1, 2, 4, 3]);
        assert!(queue.held.is_some());
    }

    #[test]
    fn a_job_that_keeps_killing_the_daemon_is_given_up() {
        let mut queue = queue_of(2);
        let mut starts = 0;
        while let Some(job) = queue.start_next() {
            assert_eq!(job.id, 1);
            starts += 1;
            queue.recover(true);
        }
        assert_eq!((starts, queue.jobs[0].state), (4, JobState::Interrupted));
    }

    #[test]
    fn a_hazard_holds_the_queue_against_the_operator_and_its_end_leaves_a_pause_in_force() {
        let mut queue = queue_of(2);
        queue.set_hazards(vec!["the drain may still be on".into()]);
        queue.release();
        assert!(queue.start_next().is_none());
        queue.pause();
        queue.set_hazards(Vec::new());
        assert!(queue.start_next().is_none());
        queue.set_hazards(vec!["the gate may still be on".into()]);
        queue.release();
        queue.set_hazards(Vec::new());
        assert_eq!(queue.start_next().map(|job| job.id), Some(1));
    }

    #[test]
    fn the_queue_and_its_history_are_bounded() {
        let mut queue = queue_of(MOST_WAITING);
        assert!(queue.submit(String::new(), String::new()).is_err());
        (1..=250).for_each(|id| assert!(queue.apply(id, Trigger::Cancel, "").is_ok()));
        assert_eq!(queue.tidy(), Vec::from_iter(1..=50));
    }
}
