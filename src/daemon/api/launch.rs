//! The routes that help to write a recipe, before it is submitted.

use super::library::Library;
use super::problem::JsonBody;
use super::{Problem, Shared, Submission, in_background, turns};
use crate::daemon::Daemon;
use crate::error::Result;
use crate::profiles::editing::Edit;
use crate::recipes;
use axum::Json;
use axum::extract::State;
use serde::{Deserialize, Serialize};
use serde_json::Value;
use std::collections::BTreeMap;
use utoipa::ToSchema;

#[derive(Serialize, ToSchema)]
pub(super) struct Profiles {
    recipes: Vec<String>,
    devices: Vec<String>,
    /// The one that the bench names, in words.
    device: Option<String>,
}

/// The recipes and devices that a request can name
#[utoipa::path(get, path = "/api/profiles", responses((status = 200, description = "Their names", body = Profiles)))]
pub(super) async fn profiles(
    State(daemon): Shared,
) -> std::result::Result<Json<Profiles>, Problem> {
    in_background(move || {
        let library = Library { sent: &BTreeMap::new(), profiles: &daemon.profiles };
        Ok(Json(Profiles {
            recipes: library.names("recipes"),
            devices: library.names("devices"),
            device: daemon.bench.device(None).ok().map(|device| device.name),
        }))
    })
    .await
}

#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub(super) struct Draft {
    #[schema(example = "small-signal")]
    recipe: String,
    device: Option<String>,
    /// The recipe's text, instead of what its name stands for.
    text: Option<String>,
    #[serde(default)]
    edits: Vec<Edit>,
}

#[derive(Serialize, ToSchema, Default)]
pub(super) struct Checked {
    /// With the edits.
    text: String,
    /// The text as JSON, if it is TOML; the JSON Schema of its kind; and its comments by their paths.
    #[schema(value_type = Option<Object>)]
    values: Option<Value>,
    #[schema(value_type = Option<Object>)]
    schema: Option<Value>,
    comments: BTreeMap<String, String>,
    /// Why it cannot run, and the path of the value at fault.
    problem: Option<Problem>,
    path: Option<String>,
    /// What `fetbench check` says.
    #[schema(value_type = Vec<Vec<String>>)]
    facts: Vec<(&'static str, String)>,
    warnings: Vec<String>,
    /// The plan's plots. Their layout is the console's own, and may change.
    #[schema(value_type = Vec<Object>)]
    sections: Vec<crate::report::Section>,
}

impl Draft {
    fn check(self, daemon: &Daemon) -> Result<Checked> {
        let sent = BTreeMap::from_iter(self.text.map(|text| (self.recipe.clone(), text)));
        let mut source = Library { sent: &sent, profiles: &daemon.profiles }
            .find("recipes", &self.recipe)?
            .edited(&self.edits)?;
        source.name.clone_from(&self.recipe);
        let mut checked = Checked {
            text: source.text.clone(),
            values: source.parse().ok(),
            schema: recipes::kind_of(&source)
                .ok()
                .and_then(|kind| recipes::schema_of(kind.get_ref())),
            comments: source.comments(),
            ..Checked::default()
        };
        let files = [(self.recipe.clone(), source.text.clone())].into();
        let submission = Submission {
            recipe: self.recipe,
            device: self.device,
            sample: String::new(),
            notes: String::new(),
            files,
        };
        match submission.order(daemon).and_then(|order| order.plan(&daemon.bench)) {
            Ok(work) => {
                (checked.facts, checked.warnings, checked.sections) =
                    (work.description(&daemon.bench), work.doubts(), vec![work.section()])
            }
            Err(error) => {
                (checked.path, checked.problem) = (source.path_of(&error), Some(error.into()))
            }
        }
        Ok(checked)
    }
}

/// Edit a recipe's text, and check it against the limits. Nothing is stored
#[utoipa::path(post, path = "/api/check", request_body = Draft, responses(
    (status = 200, description = "The verdict, good or bad", body = Checked),
    (status = "4XX", description = "There is no such recipe, or an edit cannot be made", body = Problem),
))]
pub(super) async fn check(
    State(daemon): Shared,
    JsonBody(draft): JsonBody<Draft>,
) -> std::result::Result<Json<Checked>, Problem> {
    turns::PLANS.admit()?.run(move || Ok(Json(draft.check(&daemon)?))).await
}
