//! `/appliance`: the bootable image's version, updates and support bundle. The console has no
//! privileges, so it passes each request on to a service that has.

use std::io;
use std::time::Duration;

use axum::body::Body;
use axum::http::StatusCode;
use axum::response::{IntoResponse, Response};
use axum::{Extension, Json};
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::UnixStream;
use tokio::time::timeout;
use utoipa_axum::routes;

use super::fields::Fields;
use super::query::NoQuery;
use super::transfer::{self, FileBytes};
use super::{Access, Problem, Routes};
use crate::appliance::{self, Answer, Request, Status};
use crate::audit;
use crate::https::Moved;

/// For the service to take a piece of a file, and for its answer.
const PATIENCE: Duration = Duration::from_secs(280);
const MAX_ANSWER: u64 = 64 << 20;

pub fn routes(routes: Routes) -> Routes {
    routes
        .add(Access::ReadAll, routes!(show))
        .add(Access::Admin, routes!(update))
        .add(Access::Admin, routes!(restart))
        .add(Access::Admin, routes!(bundle))
}

/// Gives the appliance's version, and how its last update and this boot went.
#[utoipa::path(get, path = "/appliance", operation_id = "appliance.show",
    responses((status = 200, body = Status)))]
async fn show(_: NoQuery) -> Result<Json<Status>, Problem> {
    Ok(Json(answer(ask(Request::Status).await?).await?.0))
}

/// Installs a signed update, and restarts the appliance to try it.
#[utoipa::path(post, path = "/appliance/update", operation_id = "appliance.update",
    request_body(content = FileBytes, content_type = "application/octet-stream"),
    responses((status = 202, body = Status)))]
async fn update(
    Extension(moved): Extension<Moved>,
    _: NoQuery,
    mut body: Body,
) -> Result<Response, Problem> {
    let mut service = ask(Request::Update).await?;
    while let Some(piece) = transfer::receive(&mut body).await? {
        moved.add(piece.len());
        // The service stops reading a file that it refuses, and its answer says why.
        if !matches!(timeout(PATIENCE, service.write_all(&piece)).await, Ok(Ok(()))) {
            transfer::discard(&mut body).await;
            break;
        }
    }
    let (status, _) = answer(service).await?;
    if let Some(update) = &status.update {
        audit::note(format!("from {} to {}", update.from, update.to));
    }
    Ok((StatusCode::ACCEPTED, Json(status)).into_response())
}

/// Restarts the appliance, which keeps its items.
#[utoipa::path(post, path = "/appliance/restart", operation_id = "appliance.restart",
    responses((status = 202, body = Status)))]
async fn restart(_: NoQuery, fields: Fields) -> Result<Response, Problem> {
    fields.allow_only(&[])?;
    let (status, _) = answer(ask(Request::Restart).await?).await?;
    Ok((StatusCode::ACCEPTED, Json(status)).into_response())
}

/// Gives the appliance's logs, settings and state of health, without secrets or items.
#[utoipa::path(get, path = "/appliance/support-bundle", operation_id = "appliance.bundle",
    responses((status = 200, body = FileBytes, content_type = "application/gzip")))]
async fn bundle(_: NoQuery) -> Result<Response, Problem> {
    let (_, file) = answer(ask(Request::Bundle).await?).await?;
    audit::note(format!("{} bytes", file.len()));
    Ok((transfer::attachment("larder-support.tar.gz", "application/gzip"), file).into_response())
}

async fn ask(request: Request) -> Result<UnixStream, Problem> {
    let socket = appliance::socket().ok_or_else(|| {
        Problem::new(StatusCode::NOT_FOUND, "this server does not run from the appliance's image")
    })?;
    let mut service = UnixStream::connect(socket).await.map_err(silent)?;
    service.write_all(&appliance::line(&request)).await.map_err(silent)?;
    Ok(service)
}

async fn answer(mut service: UnixStream) -> Result<(Status, Vec<u8>), Problem> {
    // It may have answered and gone already.
    let _ = service.shutdown().await;
    let mut bytes = Vec::new();
    let read = timeout(PATIENCE, service.take(MAX_ANSWER).read_to_end(&mut bytes)).await;
    match read.map_err(|late| silent(late.into()))? {
        // That follows the answer when some of a file was left unread.
        Err(error) if error.kind() != io::ErrorKind::ConnectionReset => return Err(silent(error)),
        _ => {}
    }
    let mut rest = &bytes[..];
    let (status, words) = match appliance::read_line(&mut rest).map_err(silent)? {
        Answer::Done(status) => return Ok((status, rest.to_vec())),
        Answer::Unfit(words) => (StatusCode::UNPROCESSABLE_ENTITY, words),
        Answer::Busy(words) => (StatusCode::CONFLICT, words),
        Answer::Failed(words) => (StatusCode::INTERNAL_SERVER_ERROR, words),
    };
    Err(Problem::new(status, words))
}

fn silent(error: io::Error) -> Problem {
    let detail = format!("the appliance's service did not answer: {error}");
    Problem::new(StatusCode::SERVICE_UNAVAILABLE, detail)
}
