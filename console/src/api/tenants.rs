//! `/tenants` and the routes of one tenant.

use axum::Json;
use axum::http::StatusCode;
use axum::http::header::LOCATION;
use axum::response::{IntoResponse, Response};
use larder_link::control::{Curve, TenantStats};
use larder_link::ids::TenantId;
use serde_json::Value;
use utoipa_axum::routes;

use super::etag::{self, IfMatch};
use super::fields::{Fields, Parsed, text};
use super::query::{NoQuery, Query};
use super::tenant_config::{self, TenantView};
use super::{
    Access, PREFIX, Path, Problem, Routes, State, reservations, shapes, tenant_list, written,
};
use crate::audit;
use crate::store::Transaction;
use crate::tenant::{BadTenantName, Tenant, TenantConfig, TenantName};

/// With the most tokens each, this many still fit in one message to the gateway.
pub const MAX_TENANTS: u32 = 10_000;

pub fn routes(routes: Routes) -> Routes {
    routes
        .add(Access::Read, routes!(tenant_list::list))
        .add(Access::Admin, routes!(create))
        .add(Access::Read, routes!(show))
        .add(Access::Admin, routes!(update))
        .add(Access::Admin, routes!(delete))
        .add(Access::Read, routes!(stats))
        .add(Access::Read, routes!(curve))
        .add(Access::Manage, routes!(flush))
}

/// Makes a tenant.
#[utoipa::path(post, path = "/tenants", operation_id = "tenant.create",
    request_body = shapes::NewTenant,
    responses((status = 201, body = TenantView)))]
async fn create(console: State, _: NoQuery, fields: Fields) -> Result<Response, Problem> {
    let default = TenantConfig::default();
    let mut config = tenant_config::merge(&default, &fields, console.cache_memory)?;
    let name = fields.get("name", tenant_name)?;
    let name = name.ok_or_else(|| Problem::invalid("name", "a tenant needs a name"))?;

    let mut change = console.store.begin().await?;
    if change.tenant(name.as_str()).await?.is_some() {
        let detail = format!("a tenant with the name \"{name}\" exists already");
        return Err(Problem::new(StatusCode::CONFLICT, detail).about("name"));
    }
    if change.count_tenants().await? >= MAX_TENANTS {
        let detail = format!("a server has at most {MAX_TENANTS} tenants; delete one first");
        return Err(Problem::new(StatusCode::CONFLICT, detail));
    }
    reservations::settle(&mut change, console.cache_memory, &default, &mut config).await?;
    let tenant = change.insert_tenant(&name, config).await?;
    let plain = TenantView::new(Tenant { config: default, ..tenant.clone() }, console.cache_memory);
    let view = TenantView::new(tenant, console.cache_memory);
    audit::about(name.as_str());
    audit::note(tenant_config::changes(&plain, &view));
    let pending = console.commit(change).await?;
    tracing::info!(tenant = %name, "tenant created");

    let location = [(LOCATION, format!("{PREFIX}/tenants/{name}"))];
    Ok((location, etag::of(&view), written::with_body(StatusCode::CREATED, view, pending))
        .into_response())
}

/// Shows a tenant.
#[utoipa::path(get, path = "/tenants/{name}", operation_id = "tenant.show",
    responses((status = 200, body = TenantView)))]
async fn show(console: State, Path(name): Path<String>) -> Result<Response, Problem> {
    let tenant = find(&mut console.store.begin().await?, &name).await?;
    let view = TenantView::new(tenant, console.cache_memory);
    Ok((etag::of(&view), Json(view)).into_response())
}

/// Changes the fields that are sent.
#[utoipa::path(patch, path = "/tenants/{name}", operation_id = "tenant.update",
    params(IfMatch, ("confirm" = Option<bool>, Query,
        description = "Allows a change of backend, which empties the tenant.")),
    request_body = shapes::TenantFields,
    responses((status = 200, body = TenantView)))]
async fn update(
    console: State,
    Path(name): Path<String>,
    if_match: IfMatch,
    query: Query,
    fields: Fields,
) -> Result<Response, Problem> {
    let confirmed = query.only_flag("confirm")?;
    let mut change = console.store.begin().await?;
    let old = find(&mut change, &name).await?;
    let before = TenantView::new(old.clone(), console.cache_memory);
    if_match.check(&before)?;
    let mut config = tenant_config::merge(&old.config, &fields, console.cache_memory)?;
    if fields.get("name", text)?.is_some_and(|new| new != name) {
        return Err(Problem::invalid("name", "a tenant cannot be renamed"));
    }
    if config.backend != old.config.backend && !confirmed {
        let detail = format!(
            "changing the backend from {} to {} empties the tenant; add ?confirm=true to go ahead",
            old.config.backend, config.backend
        );
        return Err(Problem::new(StatusCode::CONFLICT, detail).about("backend"));
    }
    reservations::settle(&mut change, console.cache_memory, &old.config, &mut config).await?;
    let tenant = Tenant { config, ..old };
    change.update_tenant(&tenant).await?;
    let view = TenantView::new(tenant, console.cache_memory);
    audit::note(tenant_config::changes(&before, &view));
    let pending = console.commit(change).await?;
    tracing::info!(tenant = %name, "tenant updated");
    Ok((etag::of(&view), written::with_body(StatusCode::OK, view, pending)).into_response())
}

/// Deletes a tenant, with its items and credentials.
#[utoipa::path(delete, path = "/tenants/{name}", operation_id = "tenant.delete",
    params(IfMatch),
    responses((status = 204)))]
async fn delete(
    console: State,
    Path(name): Path<String>,
    if_match: IfMatch,
    _: NoQuery,
) -> Result<Response, Problem> {
    let mut change = console.store.begin().await?;
    let tenant = find(&mut change, &name).await?;
    if_match.check(&TenantView::new(tenant.clone(), console.cache_memory))?;
    change.delete_tenant(tenant.id).await?;
    let pending = console.commit(change).await?;
    tracing::info!(tenant = %name, "tenant deleted");
    Ok(written::without_body(pending))
}

/// Gives a tenant's gauges and counters.
#[utoipa::path(get, path = "/tenants/{name}/stats", operation_id = "tenant.stats",
    responses((status = 200, body = shapes::Stats)))]
async fn stats(console: State, Path(name): Path<String>) -> Result<Json<TenantStats>, Problem> {
    Ok(Json(console.peers.stats(tenant_id(&console, &name).await?).await?))
}

/// Gives a tenant's estimated miss-ratio curve.
#[utoipa::path(get, path = "/tenants/{name}/curve", operation_id = "tenant.curve",
    responses((status = 200, body = shapes::Curve)))]
async fn curve(console: State, Path(name): Path<String>) -> Result<Json<Curve>, Problem> {
    Ok(Json(console.peers.curve(tenant_id(&console, &name).await?).await?))
}

/// Empties all of a tenant's databases.
#[utoipa::path(post, path = "/tenants/{name}/flush", operation_id = "tenant.flush",
    responses((status = 204)))]
async fn flush(
    console: State,
    Path(name): Path<String>,
    _: NoQuery,
    fields: Fields,
) -> Result<StatusCode, Problem> {
    // Someone who sends `db` or `pattern` does not mean to lose everything.
    fields.allow_only(&[])?;
    console.peers.flush(tenant_id(&console, &name).await?).await?;
    tracing::info!(tenant = %name, "tenant flushed");
    Ok(StatusCode::NO_CONTENT)
}

/// The tenant that a path names.
pub async fn find(transaction: &mut Transaction, name: &str) -> Result<Tenant, Problem> {
    transaction.tenant(name).await?.ok_or_else(|| missing(name))
}

/// As [`find`], for a route that needs nothing else from the database.
pub async fn tenant_id(console: &State, name: &str) -> Result<TenantId, Problem> {
    Ok(find(&mut console.store.begin().await?, name).await?.id)
}

pub fn missing(name: &str) -> Problem {
    let detail = format!("there is no tenant with the name {name:?}");
    Problem::new(StatusCode::NOT_FOUND, detail).about("name")
}

fn tenant_name(value: &Value) -> Parsed<TenantName> {
    text(value)?.parse().map_err(|error: BadTenantName| error.to_string())
}
