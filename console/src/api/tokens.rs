//! `/tenants/{name}/tokens`.

use axum::http::StatusCode;
use axum::response::Response;
use larder_link::ids::{BadTokenId, TenantId, TokenId, UnixMillis};
use larder_link::state::Scope;
use serde::Serialize;
use serde_json::Value;
use time::format_description::well_known::Rfc3339;
use time::{Duration, OffsetDateTime};
use zeroize::Zeroizing;

use super::fields::{Fields, Parsed, choice, seconds, text};
use super::paging::Page;
use super::query::{NoQuery, Query};
use super::{Path, Problem, State, tenants, written};
use crate::store::{TokenDetails, Transaction};

const MAX_TOKENS: usize = 100;
const MAX_LABEL_CHARS: usize = 200;

/// A token in an answer.
#[derive(Serialize)]
struct TokenView {
    id: String,
    /// Only in the answer that creates it.
    #[serde(skip_serializing_if = "Option::is_none")]
    token: Option<Zeroizing<String>>,
    label: Option<String>,
    scope: Scope,
    created_at: Option<String>,
    expires_at: Option<String>,
}

impl TokenView {
    fn new(id: TokenId, details: TokenDetails) -> Self {
        Self {
            id: id.to_string(),
            token: None,
            label: details.label,
            scope: details.scope,
            created_at: timestamp(details.created),
            expires_at: details.expires.and_then(timestamp),
        }
    }
}

pub async fn list(
    console: State,
    Path(name): Path<String>,
    query: Query,
) -> Result<Response, Problem> {
    let page = Page::read(query)?;
    let mut reading = console.store.begin().await?;
    let tenant = tenants::find(&mut reading, &name).await?;
    let views = reading.tokens(tenant.id).await?.into_iter();
    let views = views
        .map(|(id, details)| TokenView::new(id, details))
        .filter(|token| token.id > page.after);
    let route = format!("/tenants/{name}/tokens");
    Ok(page.answer(&route, views.collect(), |token| &token.id))
}

pub async fn create(
    console: State,
    Path(name): Path<String>,
    _: NoQuery,
    fields: Fields,
) -> Result<Response, Problem> {
    fields.allow_only(&["label", "scope", "expires_in"])?;
    let now = UnixMillis::now();
    let scope = fields.get("scope", choice("read-write or read-only"))?;
    let life = fields.get("expires_in", seconds)?;
    let details = TokenDetails {
        label: fields.get("label", label)?,
        scope: scope.unwrap_or_default(),
        created: now,
        expires: life.map(|seconds| UnixMillis(now.0 + seconds * 1000)),
    };

    let mut change = console.store.begin().await?;
    let tenant = tenants::find(&mut change, &name).await?;
    make_room(&mut change, tenant.id, now).await?;
    let token = change.issue_token(tenant.id, &details).await?;
    let pending = console.commit(change).await?;
    tracing::info!(tenant = %name, token = %token.id(), "token created");

    let view = TokenView { token: Some(token.reveal()), ..TokenView::new(token.id(), details) };
    Ok(written::with_body(StatusCode::CREATED, view, pending))
}

pub async fn revoke(
    console: State,
    Path((name, id)): Path<(String, String)>,
    _: NoQuery,
) -> Result<Response, Problem> {
    let not_found = |detail| Problem::new(StatusCode::NOT_FOUND, detail).about("id");
    let mut change = console.store.begin().await?;
    let tenant = tenants::find(&mut change, &name).await?;
    // Text that is not an id is not repeated: it may be a whole token.
    let id: TokenId = id.parse().map_err(|error: BadTokenId| {
        not_found(format!("there is no such token: {error}, the part after lrd_"))
    })?;
    if !change.delete_token(tenant.id, id).await? {
        return Err(not_found(format!("the tenant \"{name}\" has no token with the id {id}")));
    }
    let pending = console.commit(change).await?;
    tracing::info!(tenant = %name, token = %id, "token revoked");
    Ok(written::without_body(pending))
}

/// Expired tokens stay on the list until their places are needed.
async fn make_room(
    change: &mut Transaction,
    tenant: TenantId,
    now: UnixMillis,
) -> Result<(), Problem> {
    let tokens = change.tokens(tenant).await?;
    if tokens.len() < MAX_TOKENS {
        return Ok(());
    }
    let expiries = tokens.iter().filter_map(|(id, details)| Some((details.expires?, *id)));
    let Some((_, oldest)) = expiries.min().filter(|(expiry, _)| *expiry <= now) else {
        let detail = format!("a tenant has at most {MAX_TOKENS} tokens; revoke one first");
        return Err(Problem::new(StatusCode::CONFLICT, detail));
    };
    change.delete_token(tenant, oldest).await?;
    Ok(())
}

fn label(value: &Value) -> Parsed<String> {
    let label = text(value)?;
    if label.chars().count() > MAX_LABEL_CHARS || label.contains(char::is_control) {
        return Err(format!(
            "write at most {MAX_LABEL_CHARS} characters, none a control character"
        ));
    }
    Ok(label)
}

/// RFC 3339 in UTC, to the second. `None` for a time past the year 9999.
fn timestamp(time: UnixMillis) -> Option<String> {
    let seconds = Duration::seconds((time.0 / 1000).cast_signed());
    let time = OffsetDateTime::UNIX_EPOCH.checked_add(seconds)?;
    time.format(&Rfc3339).ok()
}
