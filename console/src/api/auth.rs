//! Who may use the API.

use axum::extract::Request;
use axum::http::header::{AUTHORIZATION, WWW_AUTHENTICATE};
use axum::http::{HeaderMap, StatusCode};
use axum::middleware::Next;
use axum::response::{IntoResponse, Response};
use larder_link::token::Token;

use super::{Problem, State};

/// Lets a request through only with an API token. Its body is not read before that.
pub async fn require_token(
    console: State,
    request: Request,
    next: Next,
) -> Result<Response, Problem> {
    let Some(bearer) = bearer(request.headers()) else {
        return Ok(refuse(
            "send the header \"Authorization: Bearer TOKEN\", \
             with the token from admin.token in the state folder",
        ));
    };
    let known = match bearer.parse::<Token>() {
        Ok(token) => console.store.begin().await?.is_api_token(&token).await?,
        Err(_) => false,
    };
    if !known {
        return Ok(refuse(
            "that is not an API token of this server: use the one from admin.token \
             in the state folder; a tenant's token opens only the cache",
        ));
    }
    Ok(next.run(request).await)
}

fn bearer(headers: &HeaderMap) -> Option<&str> {
    let (scheme, token) = headers.get(AUTHORIZATION)?.to_str().ok()?.split_once(' ')?;
    scheme.eq_ignore_ascii_case("bearer").then(|| token.trim())
}

fn refuse(detail: &str) -> Response {
    let challenge = [(WWW_AUTHENTICATE, "Bearer realm=\"larder\"")];
    (challenge, Problem::new(StatusCode::UNAUTHORIZED, detail)).into_response()
}
