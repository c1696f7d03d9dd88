//! The routes that read the data folder.

use super::library::file_inside;
use super::problem::Named;
use super::{Problem, Shared, in_background};
use crate::campaign::{self, ListedCampaign};
use crate::storage::listing::{self, ListedRun};
use axum::Json;
use axum::body::Body;
use axum::extract::State;
use axum::http::{StatusCode, header};
use axum::response::{IntoResponse, Response};
use tokio::io::AsyncReadExt;

const CHUNK: usize = 256 << 10;
/// A report needs its own styles, and nothing else.
const NO_SCRIPTS: &str = "default-src 'none'; style-src 'unsafe-inline'";

/// The runs, oldest first
#[utoipa::path(get, path = "/api/runs", responses((status = 200, description = "The runs", body = [ListedRun])))]
pub(super) async fn runs(State(daemon): Shared) -> Result<Json<Vec<ListedRun>>, Problem> {
    in_background(move || Ok(Json(listing::runs(&daemon.data)?))).await
}

/// The campaigns, oldest first
#[utoipa::path(get, path = "/api/campaigns", responses((status = 200, description = "The campaigns", body = [ListedCampaign])))]
pub(super) async fn campaigns(State(daemon): Shared) -> Result<Json<Vec<ListedCampaign>>, Problem> {
    in_background(move || Ok(Json(campaign::list(&daemon.data)?))).await
}

/// A file of a run or a campaign, such as run.h5, result.json, summary.csv or report.html
#[utoipa::path(get, path = "/api/runs/{id}/{name}", params(("id" = String, Path), ("name" = String, Path)), responses(
    (status = 200, description = "The file"),
    (status = 404, description = "There is no such file", body = Problem),
))]
pub(super) async fn file(
    State(daemon): Shared,
    Named((id, name)): Named<(String, String)>,
) -> Result<Response, Problem> {
    let missing = || Problem::new(StatusCode::NOT_FOUND, format!("{id:?} has no file {name:?}"));
    // The data folder may hold other things too, such as the settings.
    let is_ours = |marker: &&str| file_inside(&daemon.data, &format!("{id}/{marker}")).is_some();
    ["journal", "run.h5", "campaign.json"].into_iter().find(is_ours).ok_or_else(missing)?;
    let path = file_inside(&daemon.data, &format!("{id}/{name}")).ok_or_else(missing)?;
    let file = tokio::fs::File::open(&path).await.map_err(|_| missing())?;
    let chunks = futures_util::stream::try_unfold(file, async |mut file| {
        let mut chunk = Vec::with_capacity(CHUNK);
        file.read_buf(&mut chunk).await.map(|count| (count > 0).then_some((chunk, file)))
    });
    let kind = match path.extension().and_then(|end| end.to_str()) {
        Some("html") => "text/html; charset=utf-8",
        Some("json") => "application/json",
        Some("csv") => "text/csv; charset=utf-8",
        Some("log") => "text/plain; charset=utf-8",
        _ => "application/octet-stream",
    };
    let headers = [(header::CONTENT_TYPE, kind), (header::CONTENT_SECURITY_POLICY, NO_SCRIPTS)];
    Ok((headers, Body::from_stream(chunks)).into_response())
}
