//! What the routes of tokens, client certificates and passwords have in common.

use axum::http::StatusCode;
use axum::response::Response;
use larder_link::ids::{BadTokenId, TenantId, TokenId, UnixMillis};
use larder_link::state::Scope;
use serde::Serialize;
use serde_json::Value;
use time::format_description::well_known::Rfc3339;
use time::{Duration, OffsetDateTime};
use utoipa::ToSchema;
use utoipa_axum::routes;

use super::fields::{Fields, Parsed, choice, seconds, text};
use super::paging::{Page, PageParams};
use super::query::{NoQuery, Query};
use super::{Access, Path, Problem, Routes, State, shapes, tenants, written};
use crate::audit;
use crate::store::{Details, Kind, Transaction};

/// Tokens and certificates of one tenant, together.
pub const MAX_CREDENTIALS: usize = 100;
const MAX_LABEL_CHARS: usize = 200;

/// The fields that [`details`] reads.
pub const FIELDS: &[&str] = &["label", "scope", "expires_in"];

pub fn routes(routes: Routes) -> Routes {
    routes
        .add(Access::Read, routes!(tokens))
        .add(Access::Read, routes!(certificates))
        .add(Access::Manage, routes!(revoke_token))
        .add(Access::Manage, routes!(revoke_certificate))
}

/// A credential in an answer.
#[derive(Serialize, ToSchema)]
#[schema(as = Credential)]
pub struct View {
    id: String,
    label: Option<String>,
    #[schema(value_type = shapes::Scope)]
    scope: Scope,
    created_at: Option<String>,
    expires_at: Option<String>,
    last_used_at: Option<String>,
}

impl View {
    pub fn new(id: TokenId, details: Details) -> Self {
        Self {
            id: id.to_string(),
            label: details.label,
            scope: details.scope,
            created_at: timestamp(details.created),
            expires_at: details.expires.and_then(timestamp),
            last_used_at: details.last_used.and_then(timestamp),
        }
    }
}

/// Lists a tenant's tokens by id, without their secrets.
#[utoipa::path(get, path = "/tenants/{name}/tokens", operation_id = "token.list",
    params(PageParams), responses((status = 200, body = Vec<View>)))]
async fn tokens(
    console: State,
    Path(name): Path<String>,
    query: Query,
) -> Result<Response, Problem> {
    list(console, Kind::Token, &name, query).await
}

/// Revokes a token, and ends its connections.
#[utoipa::path(delete, path = "/tenants/{name}/tokens/{id}",
    operation_id = "token.revoke", responses((status = 204)))]
async fn revoke_token(
    console: State,
    Path((name, id)): Path<(String, String)>,
    _: NoQuery,
) -> Result<Response, Problem> {
    revoke(console, Kind::Token, &name, &id).await
}

/// Lists a tenant's certificates by id, without their secrets.
#[utoipa::path(get, path = "/tenants/{name}/certificates", operation_id = "certificate.list",
    params(PageParams), responses((status = 200, body = Vec<View>)))]
async fn certificates(
    console: State,
    Path(name): Path<String>,
    query: Query,
) -> Result<Response, Problem> {
    list(console, Kind::Certificate, &name, query).await
}

/// Revokes a certificate, and ends its connections.
#[utoipa::path(delete, path = "/tenants/{name}/certificates/{id}",
    operation_id = "certificate.revoke", responses((status = 204)))]
async fn revoke_certificate(
    console: State,
    Path((name, id)): Path<(String, String)>,
    _: NoQuery,
) -> Result<Response, Problem> {
    revoke(console, Kind::Certificate, &name, &id).await
}

async fn list(console: State, kind: Kind, name: &str, query: Query) -> Result<Response, Problem> {
    let page = Page::read(query)?;
    let views = views(&console, kind, name).await?.filter(|view| view.id > page.after);
    let route = format!("/tenants/{name}/{kind}s");
    Ok(page.answer(&route, views.collect(), |view| &view.id))
}

async fn revoke(console: State, kind: Kind, name: &str, id: &str) -> Result<Response, Problem> {
    let not_found = |detail| Problem::new(StatusCode::NOT_FOUND, detail).about("id");
    let mut change = console.store.begin().await?;
    let tenant = tenants::find(&mut change, name).await?;
    // Text that is not an id is not repeated: it may be a whole token.
    let id: TokenId = id.parse().map_err(|_: BadTokenId| {
        not_found(format!(
            "there is no such {kind}: an id is twelve hex digits, in a token the part after lrd_"
        ))
    })?;
    if !of_kind(&mut change, tenant.id, kind).await?.any(|(known, _)| known == id) {
        return Err(not_found(format!("the tenant \"{name}\" has no {kind} with the id {id}")));
    }
    change.delete_credential(id).await?;
    audit::note(id.to_string());
    let pending = console.commit(change).await?;
    tracing::info!(tenant = %name, %id, "{kind} revoked");
    Ok(written::without_body(pending))
}

/// A tenant's credentials of one kind, with their last use as of now.
pub async fn views(
    console: &State,
    kind: Kind,
    name: &str,
) -> Result<impl Iterator<Item = View> + use<>, Problem> {
    console.collect_uses().await;
    let mut reading = console.store.begin().await?;
    let tenant = tenants::find(&mut reading, name).await?;
    let found = of_kind(&mut reading, tenant.id, kind).await?;
    Ok(found.map(|(id, details)| View::new(id, details)))
}

pub async fn of_kind(
    transaction: &mut Transaction,
    tenant: TenantId,
    kind: Kind,
) -> Result<impl Iterator<Item = (TokenId, Details)> + use<>, Problem> {
    let all = transaction.credentials(tenant).await?.into_iter();
    Ok(all.filter(move |(_, details)| details.kind == kind))
}

/// What a request asks of a new credential.
pub fn details(kind: Kind, fields: &Fields) -> Result<Details, Problem> {
    let now = UnixMillis::now();
    let scope = fields.get("scope", choice("read-write or read-only"))?;
    let life = fields.get("expires_in", seconds)?;
    Ok(Details {
        kind,
        label: fields.get("label", label)?,
        scope: scope.unwrap_or_default(),
        created: now,
        expires: life.map(|seconds| UnixMillis(now.0 + seconds * 1000)),
        last_used: None,
    })
}

/// Begins to add a token or a certificate. Expired ones stay listed until their places are needed.
pub async fn make_room(console: &State, name: &str) -> Result<(Transaction, TenantId), Problem> {
    let mut change = console.store.begin().await?;
    let tenant = tenants::find(&mut change, name).await?.id;
    let mut held = change.credentials(tenant).await?;
    held.retain(|(_, details)| details.kind != Kind::Password);
    if held.len() >= MAX_CREDENTIALS {
        let expiries = held.iter().filter_map(|(id, details)| Some((details.expires?, *id)));
        let Some((_, oldest)) = expiries.min().filter(|(at, _)| *at <= UnixMillis::now()) else {
            let detail = format!(
                "a tenant has at most {MAX_CREDENTIALS} tokens and certificates; revoke one first"
            );
            return Err(Problem::new(StatusCode::CONFLICT, detail));
        };
        change.delete_credential(oldest).await?;
    }
    Ok((change, tenant))
}

/// Tells the audit log of a new credential.
pub fn note(id: TokenId, details: &Details) {
    let label = details.label.as_ref().map(|label| format!(" ({label})")).unwrap_or_default();
    let scope = if details.scope == Scope::ReadOnly { "read-only" } else { "read-write" };
    audit::note(format!("{id}{label}: {scope}"));
}

pub fn label(value: &Value) -> Parsed<String> {
    let label = text(value)?;
    if label.chars().count() > MAX_LABEL_CHARS || label.contains(char::is_control) {
        return Err(format!(
            "write at most {MAX_LABEL_CHARS} characters, none a control character"
        ));
    }
    Ok(label)
}

/// RFC 3339 in UTC, to the second. `None` for a time past the year 9999.
pub fn timestamp(time: UnixMillis) -> Option<String> {
    let seconds = Duration::seconds((time.0 / 1000).cast_signed());
    let time = OffsetDateTime::UNIX_EPOCH.checked_add(seconds)?;
    time.format(&Rfc3339).ok()
}
