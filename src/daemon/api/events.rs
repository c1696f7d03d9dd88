//! The live event stream.

use super::Shared;
use axum::extract::State;
use axum::response::IntoResponse;
use axum::response::sse::{Event, KeepAlive, Sse};
use std::convert::Infallible;

/// Server-sent events, each with JSON data
///
/// `queue` has the whole queue: first, after each change, and in place of whatever a slow listener
/// has missed. `point` has `job`, `run`, `point` (from 1), `planned`, `time`, `reading` and `flags`,
/// once that point is on disk. `note` and `problem` have `job` and `message`.
#[utoipa::path(get, path = "/api/events", responses(
    (status = 200, description = "The stream", content_type = "text/event-stream", body = String),
))]
pub(super) async fn events(State(daemon): Shared) -> impl IntoResponse {
    let stream = futures_util::stream::unfold((daemon, None), async |(daemon, receiver)| {
        let mut receiver: Option<tokio::sync::broadcast::Receiver<_>> = receiver;
        let next = match &mut receiver {
            Some(receiver) => receiver.recv().await.ok(),
            None => None,
        };
        let (broadcast, receiver) = next.zip(receiver).unwrap_or_else(|| daemon.subscribe());
        let event = Event::default().event(broadcast.name).data(&broadcast.json);
        Some((Ok::<_, Infallible>(event), (daemon, Some(receiver))))
    });
    Sse::new(stream).keep_alive(KeepAlive::default())
}
