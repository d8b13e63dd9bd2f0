//! The routes. A handler reads its input with `fields`, and refuses with a [`Problem`].

mod auth;
mod credentials;
mod fields;
mod health;
mod issue;
mod paging;
mod password;
mod problem;
mod query;
mod reservations;
mod tenant_config;
mod tenants;
mod written;

use std::sync::Arc;

use axum::body::HttpBody;
use axum::extract::{FromRequestParts, Request};
use axum::http::header::{CACHE_CONTROL, CONNECTION, X_CONTENT_TYPE_OPTIONS};
use axum::http::request::Parts;
use axum::http::{HeaderValue, Method, StatusCode};
use axum::middleware::{Next, from_fn, from_fn_with_state, map_response};
use axum::response::Response;
use axum::routing::{delete, get, post};
use axum::{Extension, Router};
use serde::de::DeserializeOwned;

use crate::console::Console;
use crate::store::Kind;
use problem::Problem;

const PREFIX: &str = "/api/v1";

type State = axum::extract::State<Arc<Console>>;

pub fn router(console: Arc<Console>) -> Router {
    let tenant = get(tenants::show).patch(tenants::update);
    let list = |kind: Kind| get(credentials::list).layer(Extension(kind));
    let revoke = |kind: Kind| delete(credentials::revoke).layer(Extension(kind));
    let password = get(password::show).put(password::set).delete(password::remove);
    let guarded = Router::new()
        .route("/tenants", get(tenants::list).post(tenants::create))
        .route("/tenants/{name}", tenant.delete(tenants::delete))
        .route("/tenants/{name}/stats", get(tenants::stats))
        .route("/tenants/{name}/curve", get(tenants::curve))
        .route("/tenants/{name}/flush", post(tenants::flush))
        .route("/tenants/{name}/tokens", list(Kind::Token).post(issue::token))
        .route("/tenants/{name}/tokens/{id}", revoke(Kind::Token))
        .route("/tenants/{name}/certificates", list(Kind::Certificate).post(issue::certificate))
        .route("/tenants/{name}/certificates/{id}", revoke(Kind::Certificate))
        .route("/tenants/{name}/password", password)
        .fallback(no_route)
        .method_not_allowed_fallback(wrong_method)
        .layer(from_fn_with_state(Arc::clone(&console), auth::require_token));
    Router::new()
        .route("/", get(health::introduction))
        .route("/health", get(health::health))
        .route("/ready", get(health::ready))
        .method_not_allowed_fallback(wrong_method)
        .nest(PREFIX, guarded)
        .fallback(no_route)
        .layer(map_response(protect))
        .layer(from_fn(close_after_unread_body))
        .with_state(console)
}

async fn no_route() -> Problem {
    let detail = format!("there is no such route; the API's routes start with {PREFIX}/tenants");
    Problem::new(StatusCode::NOT_FOUND, detail)
}

async fn wrong_method(method: Method) -> Problem {
    let detail = format!("this route does not take {method}; the Allow header lists what it takes");
    Problem::new(StatusCode::METHOD_NOT_ALLOWED, detail)
}

/// Answers can hold a secret or repeat a client's text: none is cached, or taken for HTML.
async fn protect(mut response: Response) -> Response {
    let headers = response.headers_mut();
    headers.insert(CACHE_CONTROL, HeaderValue::from_static("no-store"));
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
