//! `/config`: the settings in force, and the layer of them that the console keeps.

mod checks;
mod versions;
mod view;

use std::sync::Arc;

use axum::Json;
use axum::http::StatusCode;
use axum::response::{IntoResponse, Response};
use larder_link::settings::{KEYS, Key, Saved};
use serde::Serialize;
use serde_json::Value;
use utoipa::ToSchema;
use utoipa_axum::routes;

use super::etag::{self, IfMatch};
use super::fields::{Fields, Parsed};
use super::query::Query;
use super::{Access, Caller, Problem, Routes, State, shapes, written};
use crate::audit;
use crate::console::{Console, Pending};
use crate::store::Transaction;
use view::{Change, Changed, Config};

const MAX_TEXT: usize = 2048;

pub fn routes(routes: Routes) -> Routes {
    routes
        .add(Access::ReadAll, routes!(show))
        .add(Access::Admin, routes!(update))
        .add(Access::ReadAll, routes!(versions::list))
        .add(Access::ReadAll, routes!(versions::show))
        .add(Access::Admin, routes!(versions::restore))
}

/// Shows every setting, with its help and where its value comes from.
#[utoipa::path(get, path = "/config", operation_id = "config.show",
    responses((status = 200, body = Config)))]
async fn show(console: State) -> Result<Response, Problem> {
    let (version, saved) = console.store.begin().await?.saved_settings().await?;
    let config = Config::new(&console.configuration.started, version, &saved);
    Ok((etag::of(&(version, &saved)), Json(config)).into_response())
}

/// Saves the settings that are sent, as a new version.
#[utoipa::path(patch, path = "/config", operation_id = "config.update",
    params(IfMatch, shapes::DryRun), request_body = shapes::SettingValues,
    responses((status = 200, body = Changed)))]
async fn update(
    console: State,
    caller: Caller,
    if_match: IfMatch,
    query: Query,
    fields: Fields,
) -> Result<Response, Problem> {
    let fields = fields.in_lower_case()?;
    fields.allow_only(&Vec::from_iter(KEYS.iter().map(|key| key.name)))?;
    let draft = Draft::begin(&console, &if_match, &query).await?;
    let mut new = draft.old.clone();
    for key in KEYS.iter().filter(|key| fields.has(key.name)) {
        match fields.get(key.name, |value| setting_text(key, value))? {
            Some(text) => new.values.insert(key.name.into(), text),
            None => new.values.remove(key.name),
        };
    }
    draft.save(&console, &caller, new).await
}

/// What became of the settings in a backup.
#[derive(Serialize, ToSchema)]
#[schema(as = RestoredSettings)]
pub struct Adopted {
    changes: Vec<Change>,
    /// Why this server keeps its own instead.
    problem: Option<String>,
}

/// Saves a backup's settings as a new version. Those of another host may not do here, and that
/// must not stand in the way of the rest.
pub async fn adopt(
    console: &Console,
    change: &mut Transaction,
    caller: &Caller,
    new: &Saved,
) -> Result<Adopted, Problem> {
    let changes = Change::between(&change.saved_settings().await?.1, new);
    if !changes.is_empty() {
        let reserved = change.memory_set_aside().await?;
        if let Err(refusal) = checks::check(&console.configuration.started, new, &changes, reserved)
        {
            return Ok(Adopted { changes: Vec::new(), problem: Some(refusal.into_detail()) });
        }
        change.save_settings(&caller.name, new).await?;
    }
    Ok(Adopted { changes, problem: None })
}

/// A change of the saved settings, from reading them to its commit.
struct Draft {
    change: Transaction,
    version: i64,
    old: Saved,
    is_dry_run: bool,
}

impl Draft {
    async fn begin(console: &Console, if_match: &IfMatch, query: &Query) -> Result<Self, Problem> {
        let is_dry_run = query.only_flag("dry_run")?;
        let mut change = console.store.begin().await?;
        let (version, old) = change.saved_settings().await?;
        if_match.check(&(version, &old))?;
        Ok(Self { change, version, old, is_dry_run })
    }

    async fn save(
        self,
        console: &Arc<Console>,
        caller: &Caller,
        new: Saved,
    ) -> Result<Response, Problem> {
        let Self { mut change, version, old, is_dry_run } = self;
        let started = &console.configuration.started;
        let changes = Change::between(&old, &new);
        checks::check(started, &new, &changes, change.memory_set_aside().await?)?;

        let (version, tag, pending) = if is_dry_run || changes.is_empty() {
            audit::skip();
            (version, etag::of(&(version, &old)), Pending(Vec::new()))
        } else {
            let version = change.save_settings(&caller.name, &new).await?;
            let described = Vec::from_iter(changes.iter().map(Change::to_string)).join("; ");
            audit::note(format!("version {version}: {described}"));
            let pending = console.commit(change).await?;
            tracing::info!(version, "settings saved");
            (version, etag::of(&(version, &new)), pending)
        };
        let changed = Changed { config: Config::new(started, version, &new), changes };
        Ok((tag, written::with_body(StatusCode::OK, changed, pending)).into_response())
    }
}

/// A value as it would be written after `--set`.
fn setting_text(key: &Key, value: &Value) -> Parsed<String> {
    if key.is_for_host() {
        return Err("this is set on the host only: in the settings file, or with --set".into());
    }
    let text = match value {
        Value::String(text) => text.trim().to_owned(),
        Value::Number(_) | Value::Bool(_) => value.to_string(),
        _ => return Err("write a string, a number, true or false, or null to remove it".into()),
    };
    match text.len() {
        0 => Err("write a value, or null to remove it".into()),
        1..=MAX_TEXT => Ok(text),
        _ => Err(format!("write at most {MAX_TEXT} bytes")),
    }
}
