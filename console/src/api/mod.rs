//! The routes. A handler reads its input with `fields`, and refuses with a [`Problem`].

mod api_tokens;
mod appliance;
mod audit;
mod backup;
mod body;
mod caller;
mod config;
mod connection;
mod credentials;
mod etag;
mod fields;
mod guard;
mod health;
mod issue;
mod manifest;
mod monitoring;
mod openapi;
mod paging;
mod password;
mod people;
mod problem;
mod query;
mod recheck;
mod reservations;
mod rights;
mod routes;
mod session;
mod shapes;
mod snapshots;
mod tenant_config;
mod tenant_list;
mod tenants;
mod transfer;
mod written;

use std::sync::Arc;

use axum::Router;
use axum::body::HttpBody;
use axum::extract::{FromRequestParts, Request};
use axum::http::header::{ACCEPT, CACHE_CONTROL, CONNECTION, X_CONTENT_TYPE_OPTIONS};
use axum::http::request::Parts;
use axum::http::{HeaderValue, Method, StatusCode};
use axum::middleware::{Next, from_fn, map_response};
use axum::response::{IntoResponse, Response};
use serde::de::DeserializeOwned;

use crate::console::Console;
use crate::pages;
pub use caller::Caller;
use guard::Access;
use problem::Problem;
use routes::Routes;

const PREFIX: &str = "/api/v1";

type State = axum::extract::State<Arc<Console>>;

fn routes(console: &Arc<Console>) -> Routes {
    Routes::new(console)
        .with(health::routes)
        .with(tenants::routes)
        .with(credentials::routes)
        .with(issue::routes)
        .with(monitoring::routes)
        .with(connection::routes)
        .with(password::routes)
        .with(snapshots::routes)
        .with(manifest::routes)
        .with(backup::routes)
        .with(session::routes)
        .with(people::routes)
        .with(api_tokens::routes)
        .with(audit::routes)
        .with(config::routes)
        .with(appliance::routes)
}

pub fn router(console: Arc<Console>) -> Router {
    pages::router()
        .method_not_allowed_fallback(wrong_method)
        .layer(from_fn(only_for_browsers))
        .merge(pages::assets::router())
        .merge(routes(&console).into_router())
        .layer(map_response(protect))
        .layer(from_fn(close_after_unread_body))
        .with_state(console)
}

/// Any other client at `/tenants` has left out the prefix, and is told so.
async fn only_for_browsers(request: Request, next: Next) -> Response {
    let accepted = request.headers().get(ACCEPT).and_then(|value| value.to_str().ok());
    let is_browser = accepted.is_some_and(|types| types.contains("text/html"));
    match request.uri().path() {
        _ if is_browser => next.run(request).await,
        "/" if request.method().is_safe() => health::introduction().into_response(),
        "/" => next.run(request).await,
        _ => no_route().await.into_response(),
    }
}

async fn no_route() -> Problem {
    let detail = format!(
        "there is no such route; the API's routes start with {PREFIX}/tenants, \
         and {PREFIX}/openapi.json lists them"
    );
    Problem::new(StatusCode::NOT_FOUND, detail)
}

async fn wrong_method(method: Method) -> Problem {
    let detail = format!("this route does not take {method}; the Allow header lists what it takes");
    Problem::new(StatusCode::METHOD_NOT_ALLOWED, detail)
}

/// Answers can hold a secret or repeat a client's text: none is cached unless it says so, and
/// none is taken for another type.
async fn protect(mut response: Response) -> Response {
    let headers = response.headers_mut();
    headers.entry(CACHE_CONTROL).or_insert(HeaderValue::from_static("no-store"));
    headers.insert(X_CONTENT_TYPE_OPTIONS, HeaderValue::from_static("nosniff"));
    response
}

/// A refusal may leave a body unread, and then the connection ends. A client that was not told
/// would send its next request into it.
async fn close_after_unread_body(request: Request, next: Next) -> Response {
    let has_body = !request.body().is_end_stream();
    let mut response = next.run(request).await;
    if has_body && !response.status().is_success() {
        response.headers_mut().insert(CONNECTION, HeaderValue::from_static("close"));
    }
    response
}

/// The parameters in a route's path. Unlike axum's own, it refuses with a problem.
struct Path<T>(T);

impl<T: DeserializeOwned + Send, S: Send + Sync> FromRequestParts<S> for Path<T> {
    type Rejection = Problem;

    async fn from_request_parts(parts: &mut Parts, state: &S) -> Result<Self, Problem> {
        match axum::extract::Path::from_request_parts(parts, state).await {
            Ok(axum::extract::Path(parameters)) => Ok(Self(parameters)),
            Err(rejection) => Err(Problem::new(rejection.status(), rejection.body_text())),
        }
    }
}
