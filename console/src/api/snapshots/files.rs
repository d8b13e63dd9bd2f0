//! A snapshot's file, downloaded and uploaded.

use std::time::Duration;

use axum::Extension;
use axum::body::Body;
use axum::http::StatusCode;
use axum::response::Response;
use tokio::io::AsyncWriteExt;
use tokio::time::timeout;

use super::jobs::{self, JobView, Wait};
use super::{Names, named};
use crate::api::query::NoQuery;
use crate::api::transfer::{self, FileBytes};
use crate::api::{Problem, State};
use crate::audit;
use crate::https::Moved;

/// An upload may have to wait for other tenants' jobs.
const TURN_TIME: Duration = Duration::from_secs(240);

/// Gives a snapshot's file.
#[utoipa::path(get, path = "/tenants/{name}/snapshots/{snapshot}/file",
    operation_id = "snapshot.download",
    responses((status = 200, body = FileBytes, content_type = "application/octet-stream")))]
pub async fn download(
    console: State,
    names: Names,
    Extension(moved): Extension<Moved>,
    _: NoQuery,
) -> Result<Response, Problem> {
    let snapshot = named(&console, names).await?;
    let (details, file) = console.peers.snapshots.download(snapshot).await?;
    audit::note(details.name.as_str());
    Ok(transfer::send(file, details.bytes, &format!("{}.snapshot", details.name), moved))
}

/// Keeps a file that verifies, in place of a snapshot of the same name.
#[utoipa::path(put, path = "/tenants/{name}/snapshots/{snapshot}/file",
    operation_id = "snapshot.upload", params(Wait),
    request_body(content = FileBytes, content_type = "application/octet-stream"),
    responses((status = 200, body = JobView), (status = 202, body = JobView)))]
pub async fn upload(
    console: State,
    names: Names,
    Extension(moved): Extension<Moved>,
    mut wait: Wait,
    mut body: Body,
) -> Result<Response, Problem> {
    let snapshot = named(&console, names).await?;
    audit::note(snapshot.name.as_str());
    let (job, mut stream) = console.peers.snapshots.upload(snapshot).await?;
    while let Some(piece) = transfer::receive(&mut body).await? {
        let written = timeout(TURN_TIME, stream.write_all(&piece)).await.map_err(|_| {
            let detail = format!("the dataplane took none of the file for {TURN_TIME:?}");
            Problem::new(StatusCode::SERVICE_UNAVAILABLE, detail)
        })?;
        if written.is_err() {
            // The job has failed, and says why.
            transfer::discard(&mut body).await;
            wait = Wait::YES;
            break;
        }
        moved.add(piece.len());
    }
    drop(stream);
    jobs::answer(&console, job, wait).await
}
