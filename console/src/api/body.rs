//! Reads a request's body within bounds of size and time.

use std::future::poll_fn;
use std::pin::Pin;
use std::time::Duration;

use axum::body::{Body, HttpBody};
use axum::http::StatusCode;

use super::Problem;

const BODY_TIME: Duration = Duration::from_secs(10);

pub async fn read(body: Body, max_bytes: usize) -> Result<Vec<u8>, Problem> {
    tokio::time::timeout(BODY_TIME, collect(body, max_bytes)).await.unwrap_or_else(|_| {
        let detail = format!("the body did not arrive within {BODY_TIME:?}");
        Err(Problem::new(StatusCode::REQUEST_TIMEOUT, detail))
    })
}

async fn collect(mut body: Body, max_bytes: usize) -> Result<Vec<u8>, Problem> {
    let mut bytes = Vec::new();
    while let Some(frame) = poll_fn(|context| Pin::new(&mut body).poll_frame(context)).await {
        let frame = frame.map_err(|error| {
            Problem::new(StatusCode::BAD_REQUEST, format!("cannot read the body: {error}"))
        })?;
        bytes.extend_from_slice(&frame.into_data().unwrap_or_default());
        if bytes.len() > max_bytes {
            let detail = format!("the body is larger than the limit of {max_bytes} bytes");
            return Err(Problem::new(StatusCode::PAYLOAD_TOO_LARGE, detail));
        }
    }
    Ok(bytes)
}
