//! Errors, as RFC 9457 problems.

use std::time::Duration;

use axum::Json;
use axum::http::StatusCode;
use axum::http::header::{CONTENT_TYPE, RETRY_AFTER, WWW_AUTHENTICATE};
use axum::response::{IntoResponse, Response};
use serde::Serialize;
use utoipa::ToSchema;

use crate::{peers, store};

pub const MEDIA_TYPE: &str = "application/problem+json";

#[derive(Debug)]
pub struct Problem {
    status: StatusCode,
    /// What is wrong, and what to do about it.
    detail: String,
    /// The field of the body, or the parameter, that is at fault.
    field: Option<String>,
    /// The seconds after which the same request may pass.
    retry_after: Option<u64>,
}

/// A problem as it is sent.
#[derive(Serialize, ToSchema)]
pub struct Body {
    r#type: &'static str,
    title: Option<&'static str>,
    status: u16,
    /// What is wrong, and what to do about it.
    detail: String,
    /// The field of the body, or the parameter, that is at fault.
    #[serde(skip_serializing_if = "Option::is_none")]
    field: Option<String>,
}

impl Problem {
    pub fn new(status: StatusCode, detail: impl Into<String>) -> Self {
        Self { status, detail: detail.into(), field: None, retry_after: None }
    }

    /// A well-formed request with a field that cannot be accepted.
    pub fn invalid(field: &str, reason: impl std::fmt::Display) -> Self {
        let detail = format!("{field}: {reason}");
        Self::new(StatusCode::UNPROCESSABLE_ENTITY, detail).about(field)
    }

    pub fn later(reason: &str, wait: Duration) -> Self {
        let seconds = wait.as_millis().div_ceil(1000) as u64;
        let detail = format!("{reason}; try again in {seconds} s");
        Self { retry_after: Some(seconds), ..Self::new(StatusCode::TOO_MANY_REQUESTS, detail) }
    }

    pub fn about(self, field: &str) -> Self {
        let field = Some(field.into());
        Self { field, ..self }
    }

    pub fn field(&self) -> Option<&str> {
        self.field.as_deref()
    }

    pub fn into_detail(self) -> String {
        self.detail
    }

    /// For a mistake in a file.
    pub fn at_line(self, line: usize) -> Self {
        Self { detail: format!("line {line}: {}", self.detail), ..self }
    }
}

impl IntoResponse for Problem {
    fn into_response(self) -> Response {
        let Self { status, detail, field, retry_after } = self;
        let title = status.canonical_reason();
        let body = Body { r#type: "about:blank", title, status: status.as_u16(), detail, field };
        let challenge = [(WWW_AUTHENTICATE, "Bearer realm=\"larder\"")];
        let challenge = (status == StatusCode::UNAUTHORIZED).then_some(challenge);
        let retry = retry_after.map(|seconds| [(RETRY_AFTER, seconds.to_string())]);
        (status, [(CONTENT_TYPE, MEDIA_TYPE)], challenge, retry, Json(body)).into_response()
    }
}

impl From<store::Error> for Problem {
    fn from(error: store::Error) -> Self {
        error.log();
        let detail = "the console's database failed, and nothing was changed; its log says why";
        Self::new(StatusCode::INTERNAL_SERVER_ERROR, detail)
    }
}

impl From<peers::Error> for Problem {
    fn from(error: peers::Error) -> Self {
        Self::new(StatusCode::SERVICE_UNAVAILABLE, error.to_string())
    }
}
