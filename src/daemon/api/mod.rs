//! The HTTP API. Its description is made from the same routes that serve it.

mod access;
mod console;
mod events;
mod files;
mod jobs;
mod launch;
mod library;
mod live;
mod problem;
mod results;
mod turns;

pub use access::Access;
pub use jobs::{Place, Submission};
pub(super) use library::file_inside;
pub use problem::Problem;

use super::Daemon;
use axum::extract::DefaultBodyLimit;
use axum::http::{StatusCode, header};
use axum::routing::get;
use axum::{Router, middleware};
use std::sync::Arc;
use utoipa::OpenApi;
use utoipa::openapi::security::{Http, HttpAuthScheme, SecurityScheme};
use utoipa_axum::router::OpenApiRouter;
use utoipa_axum::routes;

pub const LARGEST_BODY: usize = 1 << 20;
/// Of an extraction, which may bring files.
const LARGEST_UPLOAD: usize = 96 << 20;

type Shared = axum::extract::State<Arc<Daemon>>;

#[derive(OpenApi)]
#[openapi(info(
    title = "fetbench",
    description = "A bench's queue, runs and live events. A body holds at most 1 MiB, and an extraction's 96. Any request may be \
                   refused with 401 (the token) or 403 (the Host or the Origin), and a Problem; a costly \
                   one also with 429, if too many of its kind are under way."
), security((), ("token" = [])))]
struct Description;

pub fn router(daemon: Arc<Daemon>, access: Access) -> Router {
    let (router, mut description) = OpenApiRouter::with_openapi(Description::openapi())
        .routes(routes!(jobs::queue))
        .routes(routes!(jobs::submit))
        .routes(routes!(jobs::job))
        .routes(routes!(jobs::reorder))
        .routes(routes!(jobs::cancel))
        .routes(routes!(jobs::abort_job))
        .routes(routes!(jobs::continue_job))
        .routes(routes!(jobs::pause))
        .routes(routes!(jobs::release))
        .routes(routes!(jobs::abort))
        .routes(routes!(jobs::safe))
        .routes(routes!(files::runs))
        .routes(routes!(files::campaigns))
        .routes(routes!(files::file))
        .routes(routes!(events::events))
        .routes(routes!(live::live))
        .routes(routes!(live::survey))
        .routes(routes!(launch::profiles))
        .routes(routes!(launch::check))
        .routes(routes!(results::overview))
        .routes(routes!(results::runs_csv))
        .routes(routes!(results::methods))
        .routes(routes!(results::list_extractions, results::extract))
        .split_for_parts();
    let bearer = SecurityScheme::Http(Http::new(HttpAuthScheme::Bearer));
    description.components.get_or_insert_default().add_security_scheme("token", bearer);
    let description =
        ([(header::CONTENT_TYPE, "application/json")], description.to_json().unwrap_or_default());
    router
        .route("/api/openapi.json", get(description))
        .merge(console::router())
        .fallback(async || {
            Problem::new(
                StatusCode::NOT_FOUND,
                "there is no such route; /api/openapi.json lists them",
            )
        })
        .layer(DefaultBodyLimit::max(LARGEST_BODY))
        .layer(middleware::from_fn_with_state(Arc::new(access), access::check))
        .with_state(daemon)
}

/// For work that would keep the one thread of the API from an abort.
async fn in_background<T: Send + 'static>(
    work: impl FnOnce() -> Result<T, Problem> + Send + 'static,
) -> Result<T, Problem> {
    let bug =
        |_| Problem::new(StatusCode::INTERNAL_SERVER_ERROR, "fetbench has met a bug of its own");
    tokio::task::spawn_blocking(work).await.map_err(bug)?
}
