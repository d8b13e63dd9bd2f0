//! `/audit`.

use axum::response::Response;
use serde::Serialize;
use utoipa::ToSchema;

use super::credentials::timestamp;
use super::fields::text;
use super::paging::{Page, PageParams};
use super::query::Query;
use super::{Access, Problem, Routes, State};
use crate::audit::Entry;
use crate::store::{AuditFilter, Recorded};

pub fn routes(routes: Routes) -> Routes {
    routes.add(Access::ReadAll, utoipa_axum::routes!(list))
}

#[derive(Serialize, ToSchema)]
struct AuditEntry {
    id: i64,
    at: Option<String>,
    #[serde(flatten)]
    #[schema(inline)]
    entry: Entry,
}

/// Lists changes and logins, newest first: 100 at a time, or up to 1,000.
#[utoipa::path(get, path = "/audit", operation_id = "audit.list",
    params(
        PageParams,
        ("actor" = Option<String>, Query),
        ("action" = Option<String>, Query),
        ("tenant" = Option<String>, Query),
    ),
    responses((status = 200, body = Vec<AuditEntry>)))]
async fn list(console: State, query: Query) -> Result<Response, Problem> {
    let page = Page::read_with(&query, &["actor", "action", "tenant"])?;
    let page = page.bounded();
    // A form sends its empty fields too.
    let wanted = |name| query.0.get(name, text).map(|text| text.filter(|text| !text.is_empty()));
    let only = AuditFilter {
        before: page.after_number()?,
        actor: wanted("actor")?,
        action: wanted("action")?,
        tenant: wanted("tenant")?,
    };
    let found = console.store.begin().await?.audit(&only, page.fetch()).await?.into_iter();
    let views = found.map(|Recorded { id, at, entry }| AuditEntry { id, at: timestamp(at), entry });
    Ok(page.answer("/audit", views.collect(), |view| &view.id))
}
