//! `/tenants/{name}/snapshots`. The dataplane keeps the files and does the work.

mod files;
mod jobs;

use axum::Json;
use axum::http::StatusCode;
use axum::response::Response;
use larder_link::ids::UnixMillis;
use larder_link::snapshots::{BadName, Details, Failure, FailureKind, Name, Snapshot, Task};
use serde::Serialize;
use serde_json::Value;
use utoipa::ToSchema;
use utoipa_axum::routes;

use super::credentials::timestamp;
use super::fields::{Fields, Parsed, boolean, text};
use super::paging::{Page, PageParams};
use super::query::{NoQuery, Query};
use super::tenants::tenant_id;
use super::{Access, Caller, Path, Problem, Routes, State, tenants};
use crate::audit;
use jobs::{JobView, Wait};

/// The tenant's name and the snapshot's.
type Names = Path<(String, String)>;

pub fn routes(routes: Routes) -> Routes {
    routes
        .add(Access::Read, routes!(list))
        .add(Access::Manage, routes!(take))
        .add(Access::Read, routes!(show))
        .add(Access::Manage, routes!(delete))
        .add(Access::Manage, routes!(restore))
        .add(Access::Manage, routes!(verify))
        .add(Access::Manage, routes!(files::download))
        .add(Access::Manage, routes!(files::upload))
        .add(Access::Read, routes!(jobs::show))
}

#[derive(Serialize, ToSchema)]
#[schema(as = Snapshot)]
struct View {
    name: String,
    /// The size of its file.
    bytes: u64,
    created_at: Option<String>,
    /// Null if the file's end is missing or damaged.
    items: Option<u64>,
    /// Why it cannot be loaded at all.
    problem: Option<String>,
}

#[derive(ToSchema)]
#[allow(dead_code)]
struct NewSnapshot {
    /// By default, the time. The one called `startup` is loaded at start.
    #[schema(pattern = "^[A-Za-z0-9][A-Za-z0-9._-]{0,63}$")]
    name: Option<String>,
    /// Uses several threads.
    fast: Option<bool>,
}

#[derive(ToSchema)]
#[allow(dead_code)]
struct SnapshotRestore {
    /// Another tenant to load it into.
    into: Option<String>,
    /// Deletes all items first.
    flush: Option<bool>,
    /// Uses several threads.
    fast: Option<bool>,
}

/// Lists a tenant's snapshots by name.
#[utoipa::path(get, path = "/tenants/{name}/snapshots", operation_id = "snapshot.list",
    params(PageParams), responses((status = 200, body = Vec<View>)))]
async fn list(console: State, Path(name): Path<String>, query: Query) -> Result<Response, Problem> {
    let page = Page::read(query)?;
    let all = console.peers.snapshots.list(tenant_id(&console, &name).await?).await?;
    let views = all.into_iter().map(View::from).filter(|view| view.name > page.after);
    Ok(page.answer(&format!("/tenants/{name}/snapshots"), views.collect(), |view| &view.name))
}

/// Saves a tenant's items, in place of a snapshot of the same name.
#[utoipa::path(post, path = "/tenants/{name}/snapshots", operation_id = "snapshot.take",
    params(Wait), request_body = Option<NewSnapshot>,
    responses((status = 200, body = JobView), (status = 202, body = JobView)))]
async fn take(
    console: State,
    Path(tenant): Path<String>,
    wait: Wait,
    fields: Fields,
) -> Result<Response, Problem> {
    fields.allow_only(&["name", "fast"])?;
    let name = fields.get("name", snapshot_name)?.unwrap_or_else(name_from_clock);
    let task = Task::Take { fast: flag(&fields, "fast")? };
    let snapshot = Snapshot { tenant: tenant_id(&console, &tenant).await?, name };
    audit::note(snapshot.name.as_str());
    jobs::run(&console, snapshot, task, wait).await
}

/// Describes a snapshot.
#[utoipa::path(get, path = "/tenants/{name}/snapshots/{snapshot}", operation_id = "snapshot.show",
    responses((status = 200, body = View)))]
async fn show(console: State, names: Names) -> Result<Json<View>, Problem> {
    let Snapshot { tenant, name } = named(&console, names).await?;
    let all = console.peers.snapshots.list(tenant).await?;
    let found = all.into_iter().find(|details| details.name == name).ok_or_else(|| {
        Problem::new(StatusCode::NOT_FOUND, format!("there is no snapshot called {name}"))
    })?;
    Ok(Json(found.into()))
}

/// Deletes a snapshot.
#[utoipa::path(delete, path = "/tenants/{name}/snapshots/{snapshot}",
    operation_id = "snapshot.delete", responses((status = 204)))]
async fn delete(console: State, names: Names, _: NoQuery) -> Result<StatusCode, Problem> {
    let snapshot = named(&console, names).await?;
    audit::note(snapshot.name.as_str());
    console.peers.snapshots.delete(snapshot).await?;
    Ok(StatusCode::NO_CONTENT)
}

/// Loads a snapshot. Its keys are overwritten, and the others stay.
#[utoipa::path(post, path = "/tenants/{name}/snapshots/{snapshot}/restore",
    operation_id = "snapshot.restore", params(Wait), request_body = Option<SnapshotRestore>,
    responses((status = 200, body = JobView), (status = 202, body = JobView)))]
async fn restore(
    console: State,
    caller: Caller,
    names: Names,
    wait: Wait,
    fields: Fields,
) -> Result<Response, Problem> {
    fields.allow_only(&["into", "flush", "fast"])?;
    let (flush, fast) = (flag(&fields, "flush")?, flag(&fields, "fast")?);
    let source = names.0.0.clone();
    let target = fields.get("into", text)?.unwrap_or_else(|| source.clone());
    let snapshot = named(&console, names).await?;
    let into = console.store.begin().await?.tenant(&target).await?;
    let into = into.filter(|_| caller.may_see(&target));
    let into = into.ok_or_else(|| tenants::missing(&target).about("into"))?.id;
    let flushing = if flush { ", flushed first" } else { "" };
    audit::about(&target);
    audit::note(format!("{} of {source}{flushing}", snapshot.name));
    jobs::run(&console, snapshot, Task::Restore { into, flush, fast }, wait).await
}

/// Reads all of a snapshot, and fails if any of it is damaged.
#[utoipa::path(post, path = "/tenants/{name}/snapshots/{snapshot}/verify",
    operation_id = "snapshot.verify", params(Wait),
    responses((status = 200, body = JobView), (status = 202, body = JobView)))]
async fn verify(
    console: State,
    names: Names,
    wait: Wait,
    fields: Fields,
) -> Result<Response, Problem> {
    fields.allow_only(&[])?;
    let snapshot = named(&console, names).await?;
    audit::skip();
    jobs::run(&console, snapshot, Task::Verify, wait).await
}

async fn named(console: &State, Path((tenant, name)): Names) -> Result<Snapshot, Problem> {
    let tenant = tenant_id(console, &tenant).await?;
    Ok(Snapshot { tenant, name: name.parse().map_err(|bad| Problem::invalid("snapshot", bad))? })
}

fn flag(fields: &Fields, name: &str) -> Result<bool, Problem> {
    Ok(fields.get(name, boolean)?.unwrap_or(false))
}

fn snapshot_name(value: &Value) -> Parsed<Name> {
    text(value)?.parse().map_err(|error: BadName| error.to_string())
}

/// Such as `2026-03-01T09-30-00.250Z`. Two takes in one second must not replace each other.
fn name_from_clock() -> Name {
    let now = UnixMillis::now();
    let second = timestamp(now).unwrap_or_default().replace(':', "-");
    let name = format!("{:0>1}.{:03}Z", second.trim_end_matches('Z'), now.0 % 1000);
    name.parse().expect("a time is a valid name")
}

impl From<Details> for View {
    fn from(Details { name, bytes, created, items, problem }: Details) -> Self {
        Self { name: name.to_string(), bytes, created_at: timestamp(created), items, problem }
    }
}

impl From<Failure> for Problem {
    fn from(Failure { kind, message }: Failure) -> Self {
        let status = match kind {
            FailureKind::NotFound => StatusCode::NOT_FOUND,
            FailureKind::Busy | FailureKind::Limit => StatusCode::CONFLICT,
            FailureKind::Invalid => StatusCode::UNPROCESSABLE_ENTITY,
            FailureKind::Storage => StatusCode::INSUFFICIENT_STORAGE,
            FailureKind::Unavailable => StatusCode::SERVICE_UNAVAILABLE,
        };
        Self::new(status, message)
    }
}
