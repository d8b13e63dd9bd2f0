//! Bodies that are files: streamed, so that their size costs no memory.

use std::future::poll_fn;
use std::io;
use std::pin::Pin;
use std::time::Duration;

use axum::body::{Body, Bytes, HttpBody};
use axum::http::StatusCode;
use axum::http::header::{CONTENT_DISPOSITION, CONTENT_LENGTH, CONTENT_TYPE};
use axum::response::{IntoResponse, Response};
use futures_util::stream;
use tokio::fs::File;
use tokio::io::AsyncReadExt;
use tokio::time::timeout;

use super::Problem;
use crate::https::Moved;

const CHUNK: usize = 256 << 10;
const SILENCE: Duration = Duration::from_secs(30);

/// For the OpenAPI document: the bytes of a file.
#[derive(utoipa::ToSchema)]
#[schema(value_type = String, format = Binary)]
#[allow(dead_code)]
pub struct FileBytes(Vec<u8>);

/// Makes a browser save an answer. `name` must need no escaping.
pub fn attachment(name: &str, kind: &str) -> [(axum::http::HeaderName, String); 2] {
    [(CONTENT_TYPE, kind.into()), (CONTENT_DISPOSITION, format!("attachment; filename=\"{name}\""))]
}

/// The stated length lets a client tell a broken download from a whole one.
pub fn send(file: File, bytes: u64, name: &str, moved: Moved) -> Response {
    let chunks = stream::try_unfold((file.take(bytes), moved), |(mut file, moved)| async {
        let mut chunk = Vec::with_capacity(CHUNK);
        let count = file.read_buf(&mut chunk).await?;
        moved.add(count);
        Ok::<_, io::Error>((count > 0).then_some((chunk, (file, moved))))
    });
    let headers = attachment(name, "application/octet-stream");
    (headers, [(CONTENT_LENGTH, bytes)], Body::from_stream(chunks)).into_response()
}

/// The next piece of an upload, or `None` at its end.
pub async fn receive(body: &mut Body) -> Result<Option<Bytes>, Problem> {
    let frame = timeout(SILENCE, poll_fn(|context| Pin::new(&mut *body).poll_frame(context))).await;
    let frame = frame.map_err(|_| {
        Problem::new(StatusCode::REQUEST_TIMEOUT, format!("the file stalled for {SILENCE:?}"))
    })?;
    let frame = frame.transpose().map_err(|error| {
        Problem::new(StatusCode::BAD_REQUEST, format!("cannot read the file: {error}"))
    })?;
    Ok(frame.map(|frame| frame.into_data().unwrap_or_default()))
}

/// Reads the rest of an upload that has failed, since most clients hear no answer while they send.
/// The connection's age bounds it.
pub async fn discard(body: &mut Body) {
    while let Ok(Some(_)) = receive(body).await {}
}
