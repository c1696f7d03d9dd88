//! The routes that read the data folder.

use super::library::file_inside;
use super::problem::Named;
use super::{Problem, Shared, in_background, turns};
use crate::campaign::{self, ListedCampaign};
use crate::daemon::{Daemon, extractions};
use crate::storage::RunFolder;
use crate::storage::listing::{self, ListedRun};
use crate::{exports, model_file};
use axum::Json;
use axum::body::Body;
use axum::extract::State;
use axum::http::{StatusCode, header};
use axum::response::{IntoResponse, Response};
use std::path::{Path, PathBuf};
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

/// A file of a run, a campaign or an extraction, such as run.h5, result.json, summary.csv or report.html
///
/// These are made when they are asked for: points.csv, s-parameters.mdif, point-N.s2p, model.va and model.cir.
#[utoipa::path(get, path = "/api/runs/{id}/{name}", params(("id" = String, Path), ("name" = String, Path)), responses(
    (status = 200, description = "The file"),
    (status = 404, description = "There is no such file", body = Problem),
))]
pub(super) async fn file(
    State(daemon): Shared,
    Named((id, name)): Named<(String, String)>,
) -> Result<Response, Problem> {
    let missing = || Problem::new(StatusCode::NOT_FOUND, format!("{id:?} has no file {name:?}"));
    let folder = folder_of(&daemon, &id).ok_or_else(missing)?;
    let headers =
        [(header::CONTENT_TYPE, kind_of(&name)), (header::CONTENT_SECURITY_POLICY, NO_SCRIPTS)];
    let Some(path) = file_inside(&daemon.data, &format!("{id}/{name}")) else {
        let wanted = name.clone();
        let made = turns::READINGS
            .admit()?
            .run(move || Ok(made_on_demand(&folder, &wanted).transpose()?))
            .await?;
        return Ok((headers, made.ok_or_else(missing)?).into_response());
    };
    let file = tokio::fs::File::open(&path).await.map_err(|_| missing())?;
    let chunks = futures_util::stream::try_unfold(file, async |mut file| {
        let mut chunk = Vec::with_capacity(CHUNK);
        file.read_buf(&mut chunk).await.map(|count| (count > 0).then_some((chunk, file)))
    });
    Ok((headers, Body::from_stream(chunks)).into_response())
}

/// The data folder may hold other things too, such as the settings.
pub(super) fn folder_of(daemon: &Daemon, id: &str) -> Option<PathBuf> {
    let marker = ["journal", "run.h5", "campaign.json", extractions::MARKER]
        .into_iter()
        .find_map(|marker| file_inside(&daemon.data, &format!("{id}/{marker}")))?;
    marker.parent().map(Path::to_owned)
}

fn kind_of(name: &str) -> &'static str {
    match name.rsplit('.').next() {
        Some("html") => "text/html; charset=utf-8",
        Some("json") => "application/json",
        Some("csv") => "text/csv; charset=utf-8",
        Some("log") => "text/plain; charset=utf-8",
        _ => "application/octet-stream",
    }
}

fn made_on_demand(folder: &Path, name: &str) -> Option<crate::error::Result<Vec<u8>>> {
    if let "model.va" | "model.cir" = name {
        let file = model_file::read(&file_inside(folder, model_file::MODEL_FILE)?);
        return Some(
            file.and_then(|file| exports::model(&file, name == "model.cir", None))
                .map(String::into_bytes),
        );
    }
    let run = RunFolder::open(folder)?;
    Some(match name {
        "points.csv" => run.read(false).map(|run| exports::points_csv(&run).into_bytes()),
        "s-parameters.mdif" => run.read(true).and_then(|run| exports::mdif(&run)),
        _ => {
            let index = name.strip_prefix("point-")?.strip_suffix(".s2p")?.parse().ok()?;
            run.read(true).and_then(|run| exports::touchstone(&run, index))
        }
    })
}
