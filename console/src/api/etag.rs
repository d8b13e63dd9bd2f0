//! `ETag` and `If-Match`, which keep one change from undoing another that it has not seen.

use std::convert::Infallible;

use axum::extract::FromRequestParts;
use axum::http::header::{ETAG, IF_MATCH};
use axum::http::request::Parts;
use axum::http::{HeaderName, StatusCode};
use base64::Engine;
use base64::prelude::BASE64_URL_SAFE_NO_PAD;
use larder_link::token::sha256;
use serde::Serialize;
use utoipa::IntoParams;

use super::Problem;

/// The header for an answer that shows `resource`.
pub fn of(resource: &impl Serialize) -> [(HeaderName, String); 1] {
    [(ETAG, tag(resource))]
}

/// A request without the header always passes.
#[derive(IntoParams)]
#[into_params(parameter_in = Header, names("If-Match"))]
pub struct IfMatch(
    /// The `ETag` of an earlier answer. If the resource has changed since, the answer is 412.
    #[param(nullable = false)]
    Option<String>,
);

impl IfMatch {
    /// `current` must have been read in the transaction that changes it.
    pub fn check(&self, current: &impl Serialize) -> Result<(), Problem> {
        let Some(tags) = &self.0 else { return Ok(()) };
        let current = tag(current);
        // A proxy that compresses marks a tag as weak, and a shell eats its quotes.
        let mut tags = tags.split(',').map(|tag| tag.trim().trim_start_matches("W/"));
        if tags.any(|tag| tag == "*" || tag.trim_matches('"') == current.trim_matches('"')) {
            return Ok(());
        }
        let detail = "it has changed since you read it, so nothing was saved; read it again";
        Err(Problem::new(StatusCode::PRECONDITION_FAILED, detail))
    }
}

impl<S: Send + Sync> FromRequestParts<S> for IfMatch {
    type Rejection = Infallible;

    async fn from_request_parts(parts: &mut Parts, _: &S) -> Result<Self, Infallible> {
        let lines = parts.headers.get_all(IF_MATCH).iter();
        let lines: Vec<_> = lines.map(|line| String::from_utf8_lossy(line.as_bytes())).collect();
        Ok(Self((!lines.is_empty()).then(|| lines.join(","))))
    }
}

fn tag(resource: &impl Serialize) -> String {
    let json = serde_json::to_vec(resource).expect("what an answer shows is JSON");
    format!("\"{}\"", BASE64_URL_SAFE_NO_PAD.encode(&sha256(&json)[..12]))
}
