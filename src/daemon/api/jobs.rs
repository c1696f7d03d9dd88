//! The routes that read and change the queue.

use super::library::Library;
use super::problem::{JsonBody, Named};
use super::{Problem, Shared, turns};
use crate::daemon::job::Trigger;
use crate::daemon::{Daemon, Denial, Job, Queue};
use crate::error::Error;
use crate::order::{self, Order};
use crate::runner::Concessions;
use axum::Json;
use axum::extract::State;
use axum::http::StatusCode;
use serde::{Deserialize, Serialize};
use std::collections::BTreeMap;
use std::num::NonZeroUsize;
use utoipa::ToSchema;

const LONGEST_NAME: usize = 255;
const LONGEST_NOTES: usize = 10_000;

type Reply<T> = Result<Json<T>, Problem>;

/// A name is looked up in `files`, then among the built-ins, then in the daemon's profile folder.
#[derive(Serialize, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct Submission {
    #[schema(example = "small-signal", max_length = 255)]
    pub recipe: String,
    /// The device's limits; by default, those that the bench names.
    #[schema(max_length = 255)]
    pub device: Option<String>,
    #[serde(default)]
    #[schema(max_length = 255)]
    pub sample: String,
    #[serde(default)]
    #[schema(max_length = 10000)]
    pub notes: String,
    /// The texts of profiles, by name.
    #[serde(default)]
    pub files: BTreeMap<String, String>,
}

#[derive(Serialize, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct Place {
    /// Among the waiting jobs: 1 is next, and any beyond the end is last.
    #[schema(value_type = usize, minimum = 1)]
    pub position: NonZeroUsize,
}

impl Submission {
    pub(super) fn order(&self, daemon: &Daemon) -> crate::error::Result<Order> {
        let names =
            [&self.recipe, &self.sample].into_iter().chain(&self.device).chain(self.files.keys());
        if names.into_iter().any(|name| name.chars().count() > LONGEST_NAME) {
            return Err(Error::input(format!("a name holds at most {LONGEST_NAME} characters")));
        }
        if self.notes.chars().count() > LONGEST_NOTES {
            return Err(Error::input(format!("notes hold at most {LONGEST_NOTES} characters")));
        }
        let library = Library { sent: &self.files, profiles: &daemon.profiles };
        let recipe = library.find("recipes", &self.recipe)?;
        let device = match &self.device {
            Some(name) => library.find("devices", name)?,
            None => daemon.bench.device(None)?.source,
        };
        let steps = order::steps_of(&recipe, |name| library.find("recipes", name))?;
        Ok(Order { recipe, device, steps, sample: self.sample.clone(), notes: self.notes.clone() })
    }
}

/// The queue
#[utoipa::path(get, path = "/api/queue", responses((status = 200, description = "The queue", body = Queue)))]
pub(super) async fn queue(State(daemon): Shared) -> Json<Queue> {
    Json(daemon.queue())
}

/// Check a recipe or a campaign against the limits, and queue it
#[utoipa::path(post, path = "/api/jobs", request_body = Submission, responses(
    (status = 201, description = "It is queued, and on disk", body = Job),
    (status = "4XX", description = "It is wrong or too large, or the queue is full", body = Problem),
))]
pub(super) async fn submit(
    State(daemon): Shared,
    JsonBody(submission): JsonBody<Submission>,
) -> Result<(StatusCode, Json<Job>), Problem> {
    turns::PLANS
        .admit()?
        .run(move || {
            let order = submission.order(&daemon)?;
            Ok((StatusCode::CREATED, Json(daemon.submit(submission.recipe, &order)?)))
        })
        .await
}

/// Declares a route that acts on the job in its path.
macro_rules! job_route {
    ($(#[$doc:meta])* $method:ident $path:literal $(, $body:ty)?; $function:item) => {
        $(#[$doc])*
        #[utoipa::path($method, path = $path, params(("id" = u64, Path)), $(request_body = $body,)? responses(
            (status = 200, description = "The job", body = Job),
            (status = "4XX", description = "There is no such job (404), or its state forbids this (409)", body = Problem),
        ))]
        $function
    };
}

job_route! {
    /// One job
    get "/api/jobs/{id}";
    pub(super) async fn job(State(daemon): Shared, Named(id): Named<u64>) -> Reply<Job> {
        Ok(Json(daemon.state().queue.job(id).map_err(Denial::from)?.clone()))
    }
}

job_route! {
    /// Move a waiting job
    post "/api/jobs/{id}/reorder", Place;
    pub(super) async fn reorder(
        State(daemon): Shared,
        Named(id): Named<u64>,
        JsonBody(place): JsonBody<Place>,
    ) -> Reply<Job> {
        Ok(Json(daemon.change(|queue| Ok(queue.reorder(id, place.position.get())?.clone()))?))
    }
}

job_route! {
    /// Take a waiting job out of the queue
    post "/api/jobs/{id}/cancel";
    pub(super) async fn cancel(State(daemon): Shared, Named(id): Named<u64>) -> Reply<Job> {
        let cancel = |queue: &mut Queue| Ok(queue.apply(id, Trigger::Cancel, "cancelled")?.clone());
        Ok(Json(daemon.change(cancel)?))
    }
}

job_route! {
    /// Stop this job, if it has the bench; the next one then starts
    post "/api/jobs/{id}/abort";
    pub(super) async fn abort_job(State(daemon): Shared, Named(id): Named<u64>) -> Reply<Job> {
        Ok(Json(daemon.abort(Some(id))?))
    }
}

job_route! {
    /// Go on with a job that is paused, or has ended short, and release the queue
    post "/api/jobs/{id}/continue", Concessions;
    pub(super) async fn continue_job(
        State(daemon): Shared,
        Named(id): Named<u64>,
        JsonBody(concessions): JsonBody<Concessions>,
    ) -> Reply<Job> {
        Ok(Json(daemon.change(|queue| Ok(queue.continue_job(id, concessions)?.clone()))?))
    }
}

/// Hold the queue, and pause the running job with its outputs off
#[utoipa::path(post, path = "/api/pause", responses((status = 200, description = "The queue", body = Queue)))]
pub(super) async fn pause(State(daemon): Shared) -> Json<Queue> {
    daemon.force(|state| state.queue.pause());
    Json(daemon.queue())
}

/// Release the queue, and let a paused job go on
#[utoipa::path(post, path = "/api/continue", responses((status = 200, description = "The queue", body = Queue)))]
pub(super) async fn release(State(daemon): Shared) -> Reply<Queue> {
    daemon.change(|queue| {
        queue.release();
        Ok(())
    })?;
    Ok(Json(daemon.queue()))
}

/// Stop whichever job has the bench; the next one then starts
#[utoipa::path(post, path = "/api/abort", responses(
    (status = 200, description = "The job", body = Job),
    (status = 409, description = "No job is running", body = Problem),
))]
pub(super) async fn abort(State(daemon): Shared) -> Reply<Job> {
    Ok(Json(daemon.abort(None)?))
}

/// Abort the running job, hold the queue, and take every output down
#[utoipa::path(post, path = "/api/safe", responses(
    (status = 200, description = "All outputs are off", body = Queue),
    (status = 500, description = "What may still be on", body = Problem),
))]
pub(super) async fn safe(State(daemon): Shared) -> Reply<Queue> {
    daemon.make_safe().await?;
    Ok(Json(daemon.queue()))
}
