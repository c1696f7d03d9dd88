//! The routes that describe what has been measured, and extract from it again.

use super::files::folder_of;
use super::problem::Named;
use super::{LARGEST_UPLOAD, Problem, Shared, in_background, turns};
use crate::daemon::extractions::{self, ListedExtraction, Method, Request};
use crate::error::{Error, Result};
use crate::model_file::MODEL_FILE;
use crate::report::{Section, measured};
use crate::storage::{RunFolder, listing};
use crate::{exports, inputs};
use axum::Json;
use axum::body::Body;
use axum::extract::State;
use axum::http::{StatusCode, header};
use axum::response::IntoResponse;
use serde::Serialize;
use std::collections::BTreeMap;
use std::path::Path;
use utoipa::ToSchema;

type Reply<T> = std::result::Result<T, Problem>;

const MOST_DRAWN: usize = 20_000;

#[derive(Serialize, ToSchema, Default)]
pub(super) struct Overview {
    /// Those in its folder, and those that are made on demand.
    files: Vec<String>,
    /// The points that have a `point-N.s2p`, each with its bias in words.
    #[schema(value_type = Vec<Object>)]
    sweeps: Vec<(usize, String)>,
    #[schema(value_type = Vec<Vec<String>>)]
    facts: Vec<(String, String)>,
    /// Seconds since the start, and messages.
    #[schema(value_type = Vec<Object>)]
    log: Vec<(f64, String)>,
    /// The plots of a run's points. Their layout is the console's own, and may change.
    #[schema(value_type = Vec<Object>)]
    sections: Vec<Section>,
    /// The extraction that suits it, with the options that it had.
    method: Option<String>,
    options: BTreeMap<String, String>,
}

fn method_for(recipe: &str) -> &str {
    match recipe {
        "cold-fet" => "small-signal",
        "bias-search" => "dc-iv",
        "double-pulse" => "iso-dynamic",
        "thermal-step" => "thermal",
        "load-line" => "dispersion",
        "power-sweep" => "load-pull",
        same => same,
    }
}

impl Overview {
    fn of(folder: &Path) -> Result<Self> {
        let entries =
            std::fs::read_dir(folder).map_err(|cause| Error::reading(folder, cause))?.flatten();
        let names = entries
            .filter(|entry| entry.path().is_file())
            .filter_map(|entry| entry.file_name().into_string().ok());
        let mut overview =
            Self { files: names.filter(|name| name.contains('.')).collect(), ..Self::default() };
        if overview.files.iter().any(|name| name == MODEL_FILE) {
            overview.files.extend(["model.va".into(), "model.cir".into()]);
        }
        if let Some(extraction) = extractions::read(folder) {
            (overview.method, overview.options) = (Some(extraction.method), extraction.options);
        }
        if let Some(run) = RunFolder::open(folder)
            .map(|run| run.read_with_some_s(measured::MOST_TRACES))
            .transpose()?
        {
            overview.sweeps = exports::swept(&run)
                .map(|(point, _)| (point.index, point.bias.to_string()))
                .collect();
            overview.files.extend(
                ["points.csv".into()]
                    .into_iter()
                    .chain(overview.sweeps.first().map(|_| "s-parameters.mdif".into())),
            );
            let stride = run.points.len().div_ceil(MOST_DRAWN).max(1);
            let drawn = Vec::from_iter(
                run.points
                    .iter()
                    .filter(|point| point.index.is_multiple_of(stride) || !point.s.is_empty()),
            );
            (overview.sections, overview.facts) =
                (measured::sections(&drawn, &run.header.frequencies), inputs::facts_of(&run));
            (overview.method, overview.log) = (Some(method_for(&run.header.kind).into()), run.log);
        }
        overview.files.sort();
        Ok(overview)
    }
}

/// What a run, a campaign or an extraction holds
#[utoipa::path(get, path = "/api/runs/{id}", params(("id" = String, Path)), responses(
    (status = 200, description = "Its overview", body = Overview),
    (status = 404, description = "There is none of that id", body = Problem),
))]
pub(super) async fn overview(
    State(daemon): Shared,
    Named(id): Named<String>,
) -> Reply<impl IntoResponse> {
    let folder = folder_of(&daemon, &id)
        .ok_or_else(|| Problem::new(StatusCode::NOT_FOUND, format!("there is no run {id:?}")))?;
    turns::READINGS.admit()?.run(move || Ok(Json(Overview::of(&folder)?).into_response())).await
}

/// The runs as a table for a spreadsheet
#[utoipa::path(get, path = "/api/runs.csv", responses((status = 200, description = "The table", content_type = "text/csv", body = String)))]
pub(super) async fn runs_csv(State(daemon): Shared) -> Reply<impl IntoResponse> {
    in_background(move || {
        Ok((
            [(header::CONTENT_TYPE, "text/csv; charset=utf-8")],
            exports::runs_csv(&listing::runs(&daemon.data)?),
        ))
    })
    .await
}

/// The methods of extraction, and the options that a request can give them
#[utoipa::path(get, path = "/api/methods", responses((status = 200, description = "The methods", body = [Method])))]
pub(super) async fn methods() -> Json<Vec<Method>> {
    Json(extractions::methods())
}

/// The extractions that were asked for here, oldest first
#[utoipa::path(get, path = "/api/extractions", responses((status = 200, description = "The extractions", body = [ListedExtraction])))]
pub(super) async fn list_extractions(State(daemon): Shared) -> Reply<Json<Vec<ListedExtraction>>> {
    in_background(move || Ok(Json(extractions::list(&daemon.data)?))).await
}

/// Extract from runs or from files, into a new folder beside the runs
#[utoipa::path(post, path = "/api/extractions", request_body = Request, responses(
    (status = 201, description = "It has ended; its files are served like a run's", body = ListedExtraction),
    (status = "4XX", description = "The request or its data is wrong, or too large", body = Problem),
))]
pub(super) async fn extract(
    State(daemon): Shared,
    body: Body,
) -> Reply<(StatusCode, Json<ListedExtraction>)> {
    let too_large = |_| {
        Problem::new(
            StatusCode::PAYLOAD_TOO_LARGE,
            "the files of an extraction hold at most 70 MB together",
        )
    };
    let ticket = turns::EXTRACTIONS.admit()?;
    let bytes = axum::body::to_bytes(body, LARGEST_UPLOAD).await.map_err(too_large)?;
    ticket
        .run(move || {
            let request = Request::from_json(&bytes)?;
            drop(bytes);
            Ok((StatusCode::CREATED, Json(extractions::carry_out(request, &daemon.data)?)))
        })
        .await
}
