//! `/api-tokens`: what scripts open the API with.

use axum::Json;
use axum::http::StatusCode;
use axum::response::Response;
use larder_link::ids::UnixMillis;
use larder_link::token::Token;
use serde::Serialize;
use utoipa::ToSchema;
use utoipa_axum::routes;
use zeroize::Zeroizing;

use super::credentials::{label, timestamp};
use super::fields::{Fields, seconds};
use super::paging::{Page, PageParams};
use super::query::{NoQuery, Query};
use super::{Access, Path, Problem, Routes, State, rights, shapes};
use crate::audit;
use crate::people::{ADMIN_TOKEN_LABEL, ApiToken, Rights};

const MAX_API_TOKENS: usize = 1000;

pub fn routes(routes: Routes) -> Routes {
    routes
        .add(Access::Admin, routes!(list))
        .add(Access::Admin, routes!(create))
        .add(Access::Admin, routes!(revoke))
}

#[derive(Serialize, ToSchema)]
#[schema(as = ApiToken)]
struct View {
    id: String,
    /// Only in the answer that creates it.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schema(value_type = Option<String>)]
    token: Option<Zeroizing<String>>,
    label: String,
    #[serde(flatten)]
    rights: Rights,
    created_at: Option<String>,
    expires_at: Option<String>,
    /// To the minute.
    last_used_at: Option<String>,
}

impl From<ApiToken> for View {
    fn from(record: ApiToken) -> Self {
        Self {
            id: record.id.to_string(),
            token: None,
            label: record.label,
            rights: record.rights,
            created_at: timestamp(record.created),
            expires_at: record.expires.and_then(timestamp),
            last_used_at: record.last_used.and_then(timestamp),
        }
    }
}

/// Lists API tokens by id, without their secrets.
#[utoipa::path(get, path = "/api-tokens", operation_id = "api_token.list", params(PageParams),
    responses((status = 200, body = Vec<View>)))]
async fn list(console: State, query: Query) -> Result<Response, Problem> {
    let page = Page::read(query)?;
    let records = console.store.begin().await?.api_tokens().await?.into_iter();
    let views = records.map(View::from).filter(|view| view.id > page.after);
    Ok(page.answer("/api-tokens", views.collect(), |view| &view.id))
}

/// Makes an API token, and shows it once.
#[utoipa::path(post, path = "/api-tokens", operation_id = "api_token.create",
    request_body = shapes::NewApiToken, responses((status = 201, body = View)))]
async fn create(
    console: State,
    _: NoQuery,
    fields: Fields,
) -> Result<(StatusCode, Json<View>), Problem> {
    fields.allow_only(&["label", "role", "tenants", "expires_in"])?;
    let label = fields.require("label", label)?;
    if label.trim().is_empty() {
        return Err(Problem::invalid("label", "write what the token is for"));
    }
    if label == ADMIN_TOKEN_LABEL {
        return Err(Problem::invalid("label", "that marks the state folder's own token"));
    }
    let life = fields.get("expires_in", seconds)?;
    let expires = life.map(|seconds| UnixMillis(UnixMillis::now().0 + seconds * 1000));

    let mut change = console.store.begin().await?;
    let rights = rights::merge(&mut change, None, &fields).await?;
    if change.api_tokens().await?.len() >= MAX_API_TOKENS {
        let detail = format!("a server has at most {MAX_API_TOKENS} API tokens; revoke one first");
        return Err(Problem::new(StatusCode::CONFLICT, detail));
    }
    let token = Token::generate();
    audit::note(format!("{} ({label}): {rights}", token.id()));
    let record = change.insert_api_token(&token, &label, rights, expires).await?;
    console.save(change).await?;
    Ok((StatusCode::CREATED, Json(View { token: Some(token.reveal()), ..record.into() })))
}

/// Revokes an API token.
#[utoipa::path(delete, path = "/api-tokens/{id}", operation_id = "api_token.revoke",
    responses((status = 204)))]
async fn revoke(console: State, Path(id): Path<String>, _: NoQuery) -> Result<StatusCode, Problem> {
    let mut change = console.store.begin().await?;
    let records = change.api_tokens().await?;
    // The text is not repeated: it may be a whole token.
    let record = records.iter().find(|record| id.parse() == Ok(record.id)).ok_or_else(|| {
        let detail = "there is no such API token: an id is the twelve hex digits after lrd_";
        Problem::new(StatusCode::NOT_FOUND, detail).about("id")
    })?;
    if record.label == ADMIN_TOKEN_LABEL {
        let detail = "the command line on the host needs this token; to replace it, \
                      delete admin.token in the state folder and restart";
        return Err(Problem::new(StatusCode::CONFLICT, detail).about("id"));
    }
    change.delete_api_token(record.id).await?;
    audit::note(format!("{} ({})", record.id, record.label));
    console.save(change).await?;
    Ok(StatusCode::NO_CONTENT)
}
