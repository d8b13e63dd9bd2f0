//! `/tenants/{name}/password`: a password that a tenant's clients have already.

use axum::Json;
use axum::http::StatusCode;
use axum::response::Response;
use larder_link::ids::{TenantId, TokenId};
use larder_link::password::MAX_LEN;
use larder_link::token::Token;
use serde_json::Value;
use utoipa_axum::routes;
use zeroize::Zeroizing;

use super::credentials::{self, FIELDS, View};
use super::fields::{Fields, Parsed, text};
use super::query::NoQuery;
use super::{Access, Path, Problem, Routes, State, shapes, tenants, written};
use crate::people::passwords;
use crate::store::{Kind, Transaction};

pub fn routes(routes: Routes) -> Routes {
    routes
        .add(Access::Read, routes!(show))
        .add(Access::Manage, routes!(set))
        .add(Access::Manage, routes!(remove))
}

/// Describes a tenant's password.
#[utoipa::path(get, path = "/tenants/{name}/password", operation_id = "password.show",
    responses((status = 200, body = View)))]
async fn show(console: State, Path(name): Path<String>) -> Result<Json<View>, Problem> {
    let view = credentials::views(&console, Kind::Password, &name).await?.next();
    view.map(Json).ok_or_else(|| unset(&name))
}

/// Sets a tenant's password. It gets a new id, so the connections of the one before it end.
#[utoipa::path(put, path = "/tenants/{name}/password", operation_id = "password.set",
    request_body = shapes::NewPassword,
    responses((status = 200, body = View)))]
async fn set(
    console: State,
    Path(name): Path<String>,
    _: NoQuery,
    fields: Fields,
) -> Result<Response, Problem> {
    fields.allow_only(&[&["password"], FIELDS].concat())?;
    let details = credentials::details(Kind::Password, &fields)?;
    let hash = passwords::hash(fields.require("password", password_text)?).await?;

    let mut change = console.store.begin().await?;
    let tenant = tenants::find(&mut change, &name).await?.id;
    delete(&mut change, tenant).await?;
    let id = TokenId::generate();
    change.insert_credential(tenant, id, hash.as_bytes(), &details).await?;
    credentials::note(id, &details);
    let pending = console.commit(change).await?;
    tracing::info!(tenant = %name, %id, "password set");
    Ok(written::with_body(StatusCode::OK, View::new(id, details), pending))
}

/// Removes a tenant's password.
#[utoipa::path(delete, path = "/tenants/{name}/password", operation_id = "password.remove",
    responses((status = 204)))]
async fn remove(console: State, Path(name): Path<String>, _: NoQuery) -> Result<Response, Problem> {
    let mut change = console.store.begin().await?;
    let tenant = tenants::find(&mut change, &name).await?.id;
    if !delete(&mut change, tenant).await? {
        return Err(unset(&name));
    }
    let pending = console.commit(change).await?;
    tracing::info!(tenant = %name, "password removed");
    Ok(written::without_body(pending))
}

/// Returns whether there was one.
async fn delete(change: &mut Transaction, tenant: TenantId) -> Result<bool, Problem> {
    let Some((id, _)) = credentials::of_kind(change, tenant, Kind::Password).await?.next() else {
        return Ok(false);
    };
    change.delete_credential(id).await?;
    Ok(true)
}

fn password_text(value: &Value) -> Parsed<Zeroizing<String>> {
    let password = Zeroizing::new(text(value)?);
    if !(1..=MAX_LEN).contains(&password.len()) {
        return Err(format!("write from 1 to {MAX_LEN} bytes"));
    }
    if password.parse::<Token>().is_ok() {
        return Err("it has the form of a token, and a login would take it for one".into());
    }
    Ok(password)
}

fn unset(name: &str) -> Problem {
    Problem::new(StatusCode::NOT_FOUND, format!("the tenant \"{name}\" has no password"))
}
