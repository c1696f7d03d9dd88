//! The daemon: a queue, a thread that works it off, and an HTTP API.

pub mod api;
pub mod client;
mod extractions;
mod job;
mod live;
mod queue;
mod store;
mod upkeep;
mod worker;

pub use job::{Job, JobState};
pub use queue::Queue;
pub use worker::work;

use crate::error::{Error, Result};
use crate::order::{Order, Work};
use crate::profiles::bench::Bench;
use crate::safety::{Control, Position, survey};
use job::Trigger;
use live::Live;
use queue::Refusal;
use serde::Serialize;
use std::path::PathBuf;
use std::sync::{Arc, Condvar, Mutex, MutexGuard, PoisonError};
use store::Store;
use tokio::sync::{broadcast, oneshot};

/// A listener that falls further behind gets the whole queue again. The run never waits for one.
const EVENT_BACKLOG: usize = 1024;

pub struct Daemon {
    pub bench: Bench,
    pub data: PathBuf,
    pub profiles: PathBuf,
    store: Store,
    live: Live,
    /// Tells this process's counts of changes from an earlier one's.
    started: jiff::Timestamp,
    state: Mutex<State>,
    /// Wakes the worker.
    changed: Condvar,
    events: broadcast::Sender<Arc<Broadcast>>,
}

struct State {
    queue: Queue,
    /// That of the job that has the bench.
    control: Control,
    /// Those who wait for all outputs to be taken down.
    want_safety: Vec<oneshot::Sender<Result<()>>>,
    /// Those who wait for the instruments to be asked how they stand.
    want_survey: Vec<oneshot::Sender<()>>,
    queue_changes: u64,
    is_closing: bool,
}

struct Broadcast {
    name: &'static str,
    json: String,
}

impl Broadcast {
    fn new(name: &'static str, contents: &impl Serialize) -> Arc<Self> {
        Arc::new(Self {
            name,
            json: serde_json::to_string(contents).expect("events have only string keys"),
        })
    }
}

/// Why a request was not carried out.
pub enum Denial {
    Refused(Refusal),
    Failed(Error),
}

impl From<Refusal> for Denial {
    fn from(refusal: Refusal) -> Self {
        Self::Refused(refusal)
    }
}

impl From<Error> for Denial {
    fn from(error: Error) -> Self {
        Self::Failed(error)
    }
}

type Answer<T> = std::result::Result<T, Denial>;

impl Daemon {
    pub fn new(bench: Bench, data: PathBuf, profiles: PathBuf) -> Result<Self> {
        let (store, queue) = Store::open(&data)?;
        let state = State {
            queue,
            control: Control::default(),
            want_safety: Vec::new(),
            want_survey: Vec::new(),
            queue_changes: 0,
            is_closing: false,
        };
        let (changed, events) = (Condvar::new(), broadcast::Sender::new(EVENT_BACKLOG));
        let (live, started) = (Live::default(), jiff::Timestamp::now());
        live.record().instruments = survey::instruments(&bench);
        Ok(Self {
            bench,
            data,
            profiles,
            store,
            live,
            started,
            state: Mutex::new(state),
            changed,
            events,
        })
    }

    fn state(&self) -> MutexGuard<'_, State> {
        self.state.lock().unwrap_or_else(PoisonError::into_inner)
    }

    fn broadcast(&self, name: &'static str, contents: &impl Serialize) {
        if self.events.receiver_count() > 0 {
            self.events.send(Broadcast::new(name, contents)).ok();
        }
    }

    /// The queue as it stands, and all that happens from then on.
    fn subscribe(&self) -> (Arc<Broadcast>, broadcast::Receiver<Arc<Broadcast>>) {
        let state = self.state();
        (Broadcast::new("queue", &state.queue), self.events.subscribe())
    }

    /// A change that counts only once it is on disk.
    fn change<T>(&self, change: impl FnOnce(&mut Queue) -> Answer<T>) -> Answer<T> {
        let mut state = self.state();
        let mut queue = state.queue.clone();
        let answer = change(&mut queue)?;
        self.store.save(&mut queue)?;
        state.queue = queue;
        steer(&mut state);
        self.announce(&mut state);
        Ok(answer)
    }

    /// A change that a full disk must not prevent: a stop, or what has happened anyway.
    fn force<T>(&self, change: impl FnOnce(&mut State) -> T) -> T {
        let mut state = self.state();
        let answer = change(&mut state);
        steer(&mut state);
        if let Err(error) = self.store.save(&mut state.queue) {
            tracing::error!("{}", error.message());
            state.queue.hold(error.message());
        }
        self.announce(&mut state);
        answer
    }

    fn announce(&self, state: &mut State) {
        state.queue_changes += 1;
        self.broadcast("queue", &state.queue);
        self.changed.notify_all();
    }

    fn queue(&self) -> Queue {
        self.state().queue.clone()
    }

    /// Blocks while the order is checked against the limits.
    fn submit(&self, recipe: String, order: &Order) -> Answer<Job> {
        let work = order.plan(&self.bench)?;
        // A large plan takes long to time, and an abort must not wait for that.
        let seconds = work.duration(&self.bench).as_secs_f64();
        self.change(|queue| {
            let job = queue.submit(recipe, order.sample.clone())?;
            job.seconds = Some(seconds);
            match &work {
                Work::Run(plan) => job.progress.planned = plan.points.len(),
                Work::Campaign(campaign) => {
                    job.progress.steps = Some(campaign.len());
                    job.moves_probes =
                        self.bench.prober.is_some() && campaign.positions[0] != Position::default();
                    job.sets_temperature = campaign.positions[0].kelvin.is_some();
                }
            }
            self.store.save_order(job.id, order)?;
            Ok(job.clone())
        })
    }

    /// Without an id, the job that has the bench.
    fn abort(&self, id: Option<u64>) -> Answer<Job> {
        self.force(|State { queue, .. }| {
            let id = id.or(queue.active().map(|job| job.id));
            let id = id.ok_or(Refusal::NotNow("no job is running".into()))?;
            Ok(queue.apply(id, Trigger::Abort, "aborted")?.clone())
        })
    }

    /// Aborts the job, holds the queue, and then takes down whatever is on.
    async fn make_safe(&self) -> Result<()> {
        let (sender, done) = oneshot::channel();
        self.force(|state| {
            stop_and_hold(&mut state.queue);
            state.want_safety.push(sender);
        });
        done.await.unwrap_or_else(|_| Err(Error::failure("the daemon is ending")))
    }

    /// For `fetbench safe`, which takes the outputs down itself.
    pub fn make_way_for_safe(&self) {
        tracing::warn!("`fetbench safe` has stopped the bench");
        self.force(|state| stop_and_hold(&mut state.queue));
    }

    /// While a job has the bench, its instruments are left alone.
    async fn survey(&self) {
        let (sender, done) = oneshot::channel();
        {
            let mut state = self.state();
            if state.queue.active().is_some() || state.is_closing {
                return;
            }
            state.want_survey.push(sender);
        }
        self.changed.notify_all();
        done.await.ok();
    }

    /// Asks the worker to stop its job, and then to end.
    pub fn close(&self) {
        self.force(|state| state.is_closing = true);
    }
}

fn stop_and_hold(queue: &mut Queue) {
    queue.hold("the outputs were switched off by the operator");
    queue.active().map(|job| job.undergo(Trigger::Abort));
}

/// Makes the running job's control follow its state.
fn steer(state: &mut State) {
    let job = state.queue.active().map(|job| job.state);
    state.control.set_paused(matches!(job, Some(JobState::Pausing | JobState::Paused)));
    if state.is_closing || job == Some(JobState::Aborting) {
        state.control.stop();
    }
}
