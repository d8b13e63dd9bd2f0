//! `/config/versions`: the history of the saved settings, and the way back.

use std::collections::BTreeMap;

use axum::Json;
use axum::http::StatusCode;
use axum::response::Response;
use larder_link::settings::Saved;
use serde::Serialize;
use utoipa::ToSchema;

use super::Draft;
use super::view::{Change, Changed};
use crate::api::credentials::timestamp;
use crate::api::etag::IfMatch;
use crate::api::fields::Fields;
use crate::api::paging::{Page, PageParams};
use crate::api::query::Query;
use crate::api::{Caller, Path, Problem, State, shapes};
use crate::store::{Transaction, Version};

#[derive(Serialize, ToSchema)]
pub struct ConfigVersion {
    version: i64,
    at: Option<String>,
    actor: String,
    /// From the version before.
    changes: Vec<Change>,
    saved: BTreeMap<String, String>,
}

impl From<Version> for ConfigVersion {
    fn from(version: Version) -> Self {
        Self {
            version: version.number,
            at: timestamp(version.at),
            actor: version.actor,
            changes: Change::between(&version.previous, &version.saved),
            saved: version.saved.values,
        }
    }
}

/// Lists the versions of the saved settings, newest first: 100 at a time, or up to 1,000.
#[utoipa::path(get, path = "/config/versions", operation_id = "config.versions",
    params(PageParams), responses((status = 200, body = Vec<ConfigVersion>)))]
pub async fn list(console: State, query: Query) -> Result<Response, Problem> {
    let page = Page::read(query)?.bounded();
    let before = page.after_number()?;
    let found = console.store.begin().await?.settings_versions(before, page.fetch()).await?;
    let views = found.into_iter().map(ConfigVersion::from).collect();
    Ok(page.answer("/config/versions", views, |view| &view.version))
}

/// Shows one version, with what it changed.
#[utoipa::path(get, path = "/config/versions/{version}", operation_id = "config.version",
    params(("version" = u32, Path)), responses((status = 200, body = ConfigVersion)))]
pub async fn show(console: State, Path(number): Path<u32>) -> Result<Json<ConfigVersion>, Problem> {
    Ok(Json(find(&mut console.store.begin().await?, number).await?.into()))
}

/// Saves an earlier version's values as a new version. Version 0 has none.
#[utoipa::path(post, path = "/config/versions/{version}/restore", operation_id = "config.restore",
    params(("version" = u32, Path), IfMatch, shapes::DryRun),
    responses((status = 200, body = Changed)))]
pub async fn restore(
    console: State,
    caller: Caller,
    Path(number): Path<u32>,
    if_match: IfMatch,
    query: Query,
    fields: Fields,
) -> Result<Response, Problem> {
    fields.allow_only(&[])?;
    let mut draft = Draft::begin(&console, &if_match, &query).await?;
    let saved = match number {
        0 => Saved::default(),
        _ => find(&mut draft.change, number).await?.saved,
    };
    draft.save(&console, &caller, saved).await
}

async fn find(transaction: &mut Transaction, number: u32) -> Result<Version, Problem> {
    transaction.settings_version(number.into()).await?.ok_or_else(|| {
        let detail =
            format!("there is no version {number} of the settings, or it is no longer kept");
        Problem::new(StatusCode::NOT_FOUND, detail).about("version")
    })
}
