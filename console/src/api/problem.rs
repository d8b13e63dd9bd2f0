//! Errors, as RFC 9457 problems.

use axum::Json;
use axum::http::StatusCode;
use axum::http::header::CONTENT_TYPE;
use axum::response::{IntoResponse, Response};
use larder_link::logging::Limiter;
use serde_json::json;

use crate::{peers, store};

#[derive(Debug)]
pub struct Problem {
    status: StatusCode,
    /// What is wrong, and what to do about it.
    detail: String,
    /// The field of the body, or the parameter, that is at fault.
    field: Option<String>,
}

impl Problem {
    pub fn new(status: StatusCode, detail: impl Into<String>) -> Self {
        Self { status, detail: detail.into(), field: None }
    }

    /// A well-formed request with a field that cannot be accepted.
    pub fn invalid(field: &str, reason: impl std::fmt::Display) -> Self {
        let detail = format!("{field}: {reason}");
        Self::new(StatusCode::UNPROCESSABLE_ENTITY, detail).about(field)
    }

    pub fn about(self, field: &str) -> Self {
        let field = Some(field.into());
        Self { field, ..self }
    }
}

impl IntoResponse for Problem {
    fn into_response(self) -> Response {
        let mut body = json!({
            "type": "about:blank",
            "title": self.status.canonical_reason(),
            "status": self.status.as_u16(),
            "detail": self.detail,
        });
        if let Some(field) = self.field {
            body["field"] = field.into();
        }
        let kind = [(CONTENT_TYPE, "application/problem+json")];
        (self.status, kind, Json(body)).into_response()
    }
}

impl From<store::Error> for Problem {
    fn from(error: store::Error) -> Self {
        static FAILURES: Limiter = Limiter::new();
        if let Some(suppressed) = FAILURES.admit() {
            tracing::error!(%error, suppressed, "the database failed");
        }
        let detail = "the console's database failed, and nothing was changed; its log says why";
        Self::new(StatusCode::INTERNAL_SERVER_ERROR, detail)
    }
}

impl From<peers::Error> for Problem {
    fn from(error: peers::Error) -> Self {
        Self::new(StatusCode::SERVICE_UNAVAILABLE, error.to_string())
    }
}
