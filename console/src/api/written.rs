//! The answer to a write, which says so if a process has not applied it.

use axum::Json;
use axum::http::StatusCode;
use axum::response::{IntoResponse, Response};
use serde::Serialize;

use crate::console::Pending;

/// Answers with `resource`, and a `pending` field in it if need be.
pub fn with_body(status: StatusCode, resource: impl Serialize, pending: Pending) -> Response {
    #[derive(Serialize)]
    struct Body<T> {
        #[serde(flatten)]
        resource: T,
        #[serde(skip_serializing_if = "Vec::is_empty")]
        pending: Vec<&'static str>,
    }
    let header = header(&pending);
    let pending = pending.0;
    (status, header, Json(Body { resource, pending })).into_response()
}

pub fn without_body(pending: Pending) -> Response {
    (StatusCode::NO_CONTENT, header(&pending), ()).into_response()
}

fn header(Pending(processes): &Pending) -> Option<[(&'static str, String); 1]> {
    (!processes.is_empty()).then(|| [("larder-pending", processes.join(", "))])
}
