//! The pages. A template lays one out for its caller's role, and its script fills it from the
//! REST API. So a page can do nothing that a route does not allow.

pub mod assets;
mod views;

use std::sync::Arc;

use askama::Template;
use axum::Router;
use axum::extract::{FromRequestParts, Path, State};
use axum::http::StatusCode;
use axum::http::header::{CONTENT_SECURITY_POLICY, REFERRER_POLICY, X_FRAME_OPTIONS};
use axum::http::request::Parts;
use axum::response::{Html, IntoResponse, Redirect, Response};
use axum::routing::get;
use percent_encoding::{NON_ALPHANUMERIC, utf8_percent_encode};

use crate::api::Caller;
use crate::console::Console;
use crate::store::{self, Kind};
use views::Frame;

/// Nothing inline and nothing from elsewhere. Trusted Types with no policy make the browser refuse
/// to turn any string into markup.
const POLICY: &str = "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; \
                      connect-src 'self'; form-action 'none'; base-uri 'none'; \
                      frame-ancestors 'none'; require-trusted-types-for 'script'; \
                      trusted-types 'none'";

pub fn router() -> Router<Arc<Console>> {
    Router::new()
        .route("/", get(|frame| async { show(&views::Overview { frame }) }))
        .route("/login", get(|| async { login() }))
        .route("/account", get(|frame| async { show(&views::Account { frame }) }))
        .route("/tenants", get(|frame| async { show(&views::Tenants { frame }) }))
        .route("/tenants/{name}", get(tenant))
        .route("/tenants/{name}/{tab}", get(tenant))
        .route("/settings", get(settings))
        .route("/people", get(people))
        .route("/audit", get(audit))
        .route("/appliance", get(appliance))
        .fallback(|| async { no_page(Frame::default()) })
}

fn login() -> Response {
    show(&views::Login { frame: Frame::default() })
}

async fn settings(frame: Frame) -> Response {
    if frame.sees_all() { show(&views::Settings { frame }) } else { forbidden(frame) }
}

async fn people(frame: Frame) -> Response {
    if frame.is_admin() { show(&views::People { frame }) } else { forbidden(frame) }
}

async fn audit(frame: Frame) -> Response {
    if frame.sees_all() { show(&views::Audit { frame }) } else { forbidden(frame) }
}

async fn appliance(frame: Frame) -> Response {
    match crate::appliance::socket() {
        None => no_page(frame),
        Some(_) if frame.sees_all() => show(&views::Appliance { frame }),
        Some(_) => forbidden(frame),
    }
}

#[derive(serde::Deserialize)]
struct TenantPath {
    name: String,
    #[serde(default)]
    tab: String,
}

async fn tenant(
    console: State<Arc<Console>>,
    mut frame: Frame,
    Path(TenantPath { name, tab }): Path<TenantPath>,
) -> Response {
    match credential_kinds(&console, &name).await {
        Ok(Some(kinds)) if frame.may_see(&name) => {
            frame.has_password = kinds.contains(&Kind::Password);
            frame.tenant = name;
        }
        Ok(_) => {
            let text = "There is no tenant of that name, or it is not one of yours.";
            return refuse(frame, StatusCode::NOT_FOUND, "No such tenant", text);
        }
        Err(error) => return failure(&error),
    }
    frame.tab = tab;
    match frame.tab.as_str() {
        "" => show(&views::Activity { frame }),
        "access" => show(&views::Access { frame }),
        "quotas" => show(&views::Quotas { frame }),
        "keys" => show(&views::Keys { frame }),
        "clients" => show(&views::Clients { frame }),
        "snapshots" => show(&views::Snapshots { frame }),
        _ => no_page(frame),
    }
}

/// `None` if there is no such tenant.
async fn credential_kinds(
    console: &Console,
    name: &str,
) -> Result<Option<Vec<Kind>>, store::Error> {
    let mut reading = console.store.begin().await?;
    let Some(tenant) = reading.tenant(name).await? else { return Ok(None) };
    let credentials = reading.credentials(tenant.id).await?;
    Ok(Some(credentials.iter().map(|(_, details)| details.kind).collect()))
}

/// Whoever has not logged in is sent to do so, and comes back afterwards.
impl FromRequestParts<Arc<Console>> for Frame {
    type Rejection = Response;

    async fn from_request_parts(parts: &mut Parts, state: &Arc<Console>) -> Result<Self, Response> {
        let caller = Caller::of(state, &parts.headers).await.map_err(|error| failure(&error))?;
        match (caller, parts.uri.path_and_query().map_or("/", |wanted| wanted.as_str())) {
            (Some(caller), _) => Ok(Self::new(caller, parts.uri.path())),
            (None, "/") => Err(login()),
            (None, wanted) => {
                let next = utf8_percent_encode(wanted, NON_ALPHANUMERIC);
                Err(Redirect::to(&format!("/login?next={next}")).into_response())
            }
        }
    }
}

fn show(page: &impl Template) -> Response {
    let headers = [
        (CONTENT_SECURITY_POLICY, POLICY),
        (X_FRAME_OPTIONS, "DENY"),
        (REFERRER_POLICY, "same-origin"),
    ];
    match page.render() {
        Ok(html) => (headers, Html(html)).into_response(),
        Err(error) => (StatusCode::INTERNAL_SERVER_ERROR, error.to_string()).into_response(),
    }
}

fn refuse(frame: Frame, status: StatusCode, title: &'static str, text: &'static str) -> Response {
    (status, show(&views::Refusal { frame, title, text })).into_response()
}

fn no_page(frame: Frame) -> Response {
    refuse(frame, StatusCode::NOT_FOUND, "No such page", "Check the address for a slip.")
}

fn forbidden(frame: Frame) -> Response {
    let text = "Your role does not open this page. An admin can change that.";
    refuse(frame, StatusCode::FORBIDDEN, "Not for your role", text)
}

fn failure(error: &store::Error) -> Response {
    error.log();
    let text = "The console cannot read its database. Its log says why.";
    refuse(Frame::default(), StatusCode::INTERNAL_SERVER_ERROR, "Something went wrong", text)
}
