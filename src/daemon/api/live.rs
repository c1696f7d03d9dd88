//! The routes that show the bench as it is now.

use super::Shared;
use crate::daemon::job::JobProgress;
use crate::daemon::live::LogEntry;
use crate::daemon::{JobState, Queue};
use crate::safety::survey::Instrument;
use crate::storage::Reading;
use axum::Json;
use axum::extract::State;
use axum::http::Uri;
use axum::response::{IntoResponse, Response};
use serde::Serialize;
use serde_json::value::RawValue;
use utoipa::ToSchema;

/// A part that the viewer has already is left out.
#[derive(Serialize, ToSchema)]
struct Now<'a> {
    /// To be sent back with the next request.
    seen: String,
    bench: &'a str,
    is_simulated: bool,
    instruments: Vec<Instrument>,
    /// Whether an output may be on, if that is known; and how many seconds ago that was seen.
    outputs_on: Option<bool>,
    outputs_age: Option<f64>,
    /// The last vgs, vds, ig and id while outputs are on, and their age in seconds.
    #[schema(value_type = Option<Object>)]
    reading: Option<Reading>,
    reading_age: Option<f64>,
    /// The present run, or else the last since the daemon started.
    run: Option<String>,
    progress: Option<JobProgress>,
    /// Of that run, at its pace so far.
    seconds_left: Option<f64>,
    #[serde(skip_serializing_if = "Option::is_none")]
    queue: Option<Queue>,
    #[serde(skip_serializing_if = "Option::is_none")]
    log: Option<Vec<LogEntry>>,
    /// The plots of that run. Their layout is the console's own, and may change.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schema(value_type = Option<Vec<Object>>)]
    sections: Option<&'a RawValue>,
}

/// The bench and the present run, for a viewer that asks again and again
#[utoipa::path(get, path = "/api/live", params(
    ("seen" = Option<String>, Query, description = "From the last answer"),
    ("plots" = Option<bool>, Query, description = "Whether to include the plots"),
), responses((status = 200, description = "What is known now", body = Now)))]
pub(super) async fn live(State(daemon): Shared, uri: Uri) -> Response {
    let asked = |key: &str| {
        uri.query()?.split('&').find_map(|pair| pair.strip_prefix(key)?.strip_prefix('='))
    };
    let life = daemon.started.as_microsecond().to_string();
    let seen: Vec<&str> = asked("seen")
        .and_then(|seen| seen.strip_prefix(&life))
        .unwrap_or_default()
        .split('-')
        .collect();
    let is_new = |part: usize, changes: u64| {
        seen.get(part).and_then(|count| count.parse().ok()) != Some(changes)
    };
    let drawing = (asked("plots") == Some("true")).then(|| daemon.live.drawing());

    let mut state = daemon.state();
    let (known, queue_changes) = (state.control.known(), state.queue_changes);
    let (queue, active) = (
        is_new(1, queue_changes).then(|| state.queue.clone()),
        state.queue.active().map(|job| (job.state, job.progress.clone())),
    );
    drop(state);
    let record = daemon.live.record();
    let running = active.as_ref().filter(|(state, _)| *state == JobState::Running);
    let now = Now {
        seen: format!(
            "{life}-{queue_changes}-{}-{}",
            record.log_changes,
            drawing.as_ref().map(|own| own.changes.to_string()).unwrap_or_default()
        ),
        bench: &daemon.bench.source.name,
        is_simulated: daemon.bench.simulated_clock.is_some(),
        instruments: record.instruments.clone(),
        outputs_on: known.is_live.map(|(is_live, _)| is_live),
        outputs_age: known.is_live.map(|(_, when)| when.elapsed().as_secs_f64()),
        reading: known.reading.map(|(reading, _)| reading),
        reading_age: known.reading.map(|(_, when)| when.elapsed().as_secs_f64()),
        run: record.run.clone(),
        seconds_left: running
            .and_then(|(_, progress)| record.seconds_left(progress.points, progress.planned)),
        progress: active.map(|(_, progress)| progress),
        queue,
        log: is_new(2, record.log_changes).then(|| record.log.iter().cloned().collect()),
        sections: drawing.as_ref().filter(|own| is_new(3, own.changes)).map(|own| &*own.sections),
    };
    drop(record);
    Json(now).into_response()
}

/// Ask each instrument who it is and how it stands, unless a job has the bench
#[utoipa::path(post, path = "/api/survey", responses((status = 200, description = "What is known of them", body = [Instrument])))]
pub(super) async fn survey(State(daemon): Shared) -> Json<Vec<Instrument>> {
    daemon.survey().await;
    Json(daemon.live.record().instruments.clone())
}
