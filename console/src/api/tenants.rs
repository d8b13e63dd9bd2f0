//! `/tenants` and the routes of one tenant.

use axum::Json;
use axum::http::StatusCode;
use axum::http::header::LOCATION;
use axum::response::{IntoResponse, Response};
use larder_link::control::{Curve, TenantStats};
use serde_json::Value;

use super::fields::{Fields, Parsed, text};
use super::paging::Page;
use super::query::{NoQuery, Query};
use super::tenant_config::{self, TenantView};
use super::{PREFIX, Path, Problem, State, reservations, written};
use crate::store::Transaction;
use crate::tenant::{BadTenantName, Tenant, TenantConfig, TenantName};

/// With the most tokens each, this many still fit in one message to the gateway.
const MAX_TENANTS: u32 = 10_000;

pub async fn list(console: State, query: Query) -> Result<Response, Problem> {
    let page = Page::read(query)?;
    let mut reading = console.store.begin().await?;
    let tenants = reading.tenants(&page.after, page.fetch()).await?.into_iter();
    let views = tenants.map(|tenant| TenantView::new(tenant, console.cache_memory));
    Ok(page.answer("/tenants", views.collect(), |tenant| &tenant.name))
}

pub async fn create(console: State, _: NoQuery, fields: Fields) -> Result<Response, Problem> {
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
    let pending = console.commit(change).await?;
    tracing::info!(tenant = %name, "tenant created");

    let view = TenantView::new(tenant, console.cache_memory);
    let location = [(LOCATION, format!("{PREFIX}/tenants/{name}"))];
    Ok((location, written::with_body(StatusCode::CREATED, view, pending)).into_response())
}

pub async fn show(console: State, Path(name): Path<String>) -> Result<Json<TenantView>, Problem> {
    let tenant = find(&mut console.store.begin().await?, &name).await?;
    Ok(Json(TenantView::new(tenant, console.cache_memory)))
}

pub async fn update(
    console: State,
    Path(name): Path<String>,
    query: Query,
    fields: Fields,
) -> Result<Response, Problem> {
    let confirmed = confirmed(query)?;
    let mut change = console.store.begin().await?;
    let old = find(&mut change, &name).await?;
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
    let pending = console.commit(change).await?;
    tracing::info!(tenant = %name, "tenant updated");

    let view = TenantView::new(tenant, console.cache_memory);
    Ok(written::with_body(StatusCode::OK, view, pending))
}

pub async fn delete(
    console: State,
    Path(name): Path<String>,
    _: NoQuery,
) -> Result<Response, Problem> {
    let mut change = console.store.begin().await?;
    let tenant = find(&mut change, &name).await?;
    change.delete_tenant(tenant.id).await?;
    let pending = console.commit(change).await?;
    tracing::info!(tenant = %name, "tenant deleted");
    Ok(written::without_body(pending))
}

pub async fn stats(console: State, Path(name): Path<String>) -> Result<Json<TenantStats>, Problem> {
    let tenant = find(&mut console.store.begin().await?, &name).await?;
    Ok(Json(console.peers.stats(tenant.id).await?))
}

pub async fn curve(console: State, Path(name): Path<String>) -> Result<Json<Curve>, Problem> {
    let tenant = find(&mut console.store.begin().await?, &name).await?;
    Ok(Json(console.peers.curve(tenant.id).await?))
}

pub async fn flush(
    console: State,
    Path(name): Path<String>,
    _: NoQuery,
    fields: Fields,
) -> Result<StatusCode, Problem> {
    // Someone who sends `db` or `pattern` does not mean to lose everything.
    fields.allow_only(&[])?;
    let tenant = find(&mut console.store.begin().await?, &name).await?;
    console.peers.flush(tenant.id).await?;
    tracing::info!(tenant = %name, "tenant flushed");
    Ok(StatusCode::NO_CONTENT)
}

/// The tenant that a path names.
pub async fn find(transaction: &mut Transaction, name: &str) -> Result<Tenant, Problem> {
    transaction.tenant(name).await?.ok_or_else(|| {
        let detail = format!("there is no tenant with the name {name:?}");
        Problem::new(StatusCode::NOT_FOUND, detail).about("name")
    })
}

fn tenant_name(value: &Value) -> Parsed<TenantName> {
    text(value)?.parse().map_err(|error: BadTenantName| error.to_string())
}

fn confirmed(Query(query): Query) -> Result<bool, Problem> {
    query.allow_only(&["confirm"])?;
    let flag = |value: &Value| {
        let flag = text(value)?.to_ascii_lowercase().parse();
        flag.map_err(|_| "write true or false".to_owned())
    };
    Ok(query.get("confirm", flag)?.unwrap_or(false))
}
