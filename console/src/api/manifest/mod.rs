//! `/export` and `/apply`: tenants, quotas and the hashes of their logins as one TOML file.

mod read;
mod reconcile;
mod section;
mod write;

use axum::Json;
use axum::body::Body;
use axum::http::StatusCode;
use axum::response::{IntoResponse, Response};
use larder_link::text;
use larder_link::units::MIB;
use serde::Serialize;
use utoipa::ToSchema;
use utoipa_axum::routes;

use super::query::{NoQuery, Query};
use super::{Access, Problem, Routes, State, body, transfer, written};
use crate::audit;
use reconcile::{Change, Reconciler};

/// Of the file's format.
const VERSION: u64 = 1;
const MAX_BYTES: usize = 16 * MIB as usize;
const HASH_PREFIX: &str = "sha256:";

pub fn routes(routes: Routes) -> Routes {
    routes.add(Access::Admin, routes!(export)).add(Access::Admin, routes!(apply))
}

#[derive(Serialize, ToSchema)]
struct Applied {
    /// False for a dry run.
    applied: bool,
    changes: Vec<Change>,
}

/// Gives all tenants, with the hashes of their tokens and passwords.
#[utoipa::path(get, path = "/export", operation_id = "manifest.export",
    responses((status = 200, body = String, content_type = "application/toml")))]
async fn export(console: State, _: NoQuery) -> Result<Response, Problem> {
    let mut reading = console.store.begin().await?;
    let tenants = reading.tenants().await?;
    let text = write::file(&tenants, reading.all_credentials().await?);
    audit::note(format!("tenants: {}", tenants.len()));
    Ok((transfer::attachment("tenants.toml", "application/toml"), text).into_response())
}

/// Makes the tenants of a file as it describes them: all, or none.
#[utoipa::path(post, path = "/apply", operation_id = "manifest.apply",
    params(
        ("dry_run" = Option<bool>, Query, description = "Only lists the changes."),
        ("prune" = Option<bool>, Query,
            description = "Deletes the tenants, tokens and passwords that the file lacks."),
        ("confirm" = Option<bool>, Query, description = "Allows changes that lose items."),
    ),
    request_body(content = String, content_type = "application/toml"),
    responses((status = 200, body = Applied)))]
async fn apply(console: State, query: Query, body: Body) -> Result<Response, Problem> {
    let [dry_run, prune, confirm] = query.flags(["dry_run", "prune", "confirm"])?;
    let text = text::decode(&body::read(body, MAX_BYTES).await?)
        .map_err(|error| Problem::new(StatusCode::BAD_REQUEST, error.to_string()))?;
    // A large file takes long enough to hold up the console's other requests.
    let parsed = tokio::task::spawn_blocking(move || read::file(&text)).await;
    let tenants = parsed
        .map_err(|error| Problem::new(StatusCode::INTERNAL_SERVER_ERROR, error.to_string()))??;

    // A dry run does the same work, and drops the transaction.
    let mut change = console.store.begin().await?;
    let changes = Reconciler::run(&mut change, console.cache_memory, tenants, prune).await?;
    if dry_run || changes.is_empty() {
        audit::skip();
        return Ok(Json(Applied { applied: !dry_run, changes }).into_response());
    }
    if let Some(loss) = changes.iter().find(|change| change.loses_items).filter(|_| !confirm) {
        let detail = format!("this loses items ({loss}); add ?confirm=true to go ahead");
        return Err(Problem::new(StatusCode::CONFLICT, detail).about("confirm"));
    }
    let listed = Vec::from_iter(changes.iter().map(Change::to_string)).join("; ");
    audit::note(format!("changes: {}; {listed}", changes.len()));
    let pending = console.commit(change).await?;
    tracing::info!(changes = changes.len(), "tenants applied from a file");
    Ok(written::with_body(StatusCode::OK, Applied { applied: true, changes }, pending))
}
