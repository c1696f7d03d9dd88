//! Every refusal, as JSON.

use crate::daemon::Denial;
use crate::daemon::queue::Refusal;
use crate::error::{Error, Kind};
use axum::Json;
use axum::body::Bytes;
use axum::extract::{FromRequest, FromRequestParts, Path, Request};
use axum::http::StatusCode;
use axum::http::request::Parts;
use axum::response::{IntoResponse, Response};
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

#[derive(Serialize, Deserialize, utoipa::ToSchema)]
pub struct Problem {
    #[serde(skip)]
    status: StatusCode,
    /// The cause.
    pub error: String,
    /// The profile in which it lies.
    file: Option<String>,
    line: Option<usize>,
    /// What to do about it.
    help: Option<String>,
    /// All of it, with the line and what to do, as the command line shows it.
    pub text: String,
}

impl Problem {
    pub(super) fn new(status: StatusCode, message: impl Into<String>) -> Self {
        Self { status, ..Error::failure(message).into() }
    }
}

impl From<Error> for Problem {
    fn from(error: Error) -> Self {
        Self {
            status: if error.kind() == Kind::BadInput {
                StatusCode::BAD_REQUEST
            } else {
                StatusCode::INTERNAL_SERVER_ERROR
            },
            error: error.message().into(),
            file: error.place().map(|place| place.file.clone()),
            line: error.place().map(|place| place.line),
            help: error.advice().map(String::from),
            text: error.to_string(),
        }
    }
}

impl From<Denial> for Problem {
    fn from(denial: Denial) -> Self {
        match denial {
            Denial::Refused(Refusal::NoSuchJob(id)) => {
                Self::new(StatusCode::NOT_FOUND, format!("there is no job {id}"))
            }
            Denial::Refused(Refusal::NotNow(why)) => Self::new(StatusCode::CONFLICT, why),
            Denial::Failed(error) => error.into(),
        }
    }
}

impl IntoResponse for Problem {
    fn into_response(self) -> Response {
        (self.status, Json(self)).into_response()
    }
}

/// A JSON body, of whatever declared type. None at all reads as `{}`.
pub(super) struct JsonBody<T>(pub(super) T);

impl<S: Send + Sync, T: DeserializeOwned> FromRequest<S> for JsonBody<T> {
    type Rejection = Problem;

    async fn from_request(request: Request, state: &S) -> Result<Self, Problem> {
        let bytes =
            Bytes::from_request(request, state).await.map_err(|cause| match cause.status() {
                StatusCode::PAYLOAD_TOO_LARGE => {
                    Problem::new(cause.status(), "a body holds at most 1 MiB")
                }
                status => Problem::new(status, cause.body_text()),
            })?;
        let read = serde_json::from_slice(if bytes.is_empty() { b"{}" } else { &bytes });
        read.map(Self).map_err(|cause| Error::input(format!("the body is wrong: {cause}")).into())
    }
}

/// The variable parts of a route.
pub(super) struct Named<T>(pub(super) T);

impl<S: Send + Sync, T: DeserializeOwned + Send> FromRequestParts<S> for Named<T> {
    type Rejection = Problem;

    async fn from_request_parts(parts: &mut Parts, state: &S) -> Result<Self, Problem> {
        let path = Path::from_request_parts(parts, state).await;
        path.map(|Path(names)| Self(names))
            .map_err(|cause| Problem::new(StatusCode::NOT_FOUND, cause.body_text()))
    }
}
