//! `/backup` and `/restore`: the console's own database, while it runs.

use std::io::{self, ErrorKind};
use std::path::PathBuf;

use axum::body::Body;
use axum::http::StatusCode;
use axum::response::{IntoResponse, Response};
use axum::{Extension, Json};
use larder_link::folder::Role;
use larder_link::settings::Saved;
use larder_link::units::GIB;
use serde::Serialize;
use tokio::fs::{self, File};
use tokio::io::AsyncWriteExt;
use tokio::sync::{Mutex, MutexGuard};
use utoipa::ToSchema;
use utoipa_axum::routes;

use super::query::{NoQuery, Query};
use super::transfer::{self, FileBytes};
use super::{Access, Caller, Problem, Routes, State, config, written};
use crate::audit;
use crate::https::Moved;
use crate::store::{self, Restored, Store};

const MAX_BYTES: u64 = GIB;

pub fn routes(routes: Routes) -> Routes {
    routes.add(Access::Admin, routes!(backup)).add(Access::Admin, routes!(restore))
}

#[derive(Serialize, ToSchema)]
struct RestoredBackup {
    /// False for a dry run.
    applied: bool,
    #[serde(flatten)]
    restored: Restored,
    settings: config::Adopted,
}

/// Gives a copy of the console's database.
#[utoipa::path(get, path = "/backup", operation_id = "backup.create",
    responses((status = 200, body = FileBytes, content_type = "application/octet-stream")))]
async fn backup(
    console: State,
    Extension(moved): Extension<Moved>,
    _: NoQuery,
) -> Result<Response, Problem> {
    let (scratch, file) = Scratch::make(&console).await?;
    console.store.copy_to(&scratch.file).await?;
    let bytes = file.metadata().await.map_err(storage)?.len();
    audit::note(format!("{bytes} bytes"));
    Ok(transfer::send(file, bytes, "larder-backup.db", moved))
}

/// Replaces the tenants, credentials, people, API tokens and saved settings with those of a backup.
#[utoipa::path(post, path = "/restore", operation_id = "backup.restore",
    params(("dry_run" = Option<bool>, Query, description = "Only tells what it would do.")),
    request_body(content = FileBytes, content_type = "application/octet-stream"),
    responses((status = 200, body = RestoredBackup)))]
async fn restore(
    console: State,
    caller: Caller,
    Extension(moved): Extension<Moved>,
    query: Query,
    mut body: Body,
) -> Result<Response, Problem> {
    let dry_run = query.only_flag("dry_run")?;
    let (scratch, file) = Scratch::make(&console).await?;
    if let Err(problem) = receive(&mut body, file, &moved).await {
        drop(scratch);
        transfer::discard(&mut body).await;
        return Err(problem);
    }
    let saved = Store::check_copy(&scratch.file).await.map_err(unfit)?;
    console.store.attach_copy(&scratch.file).await?;
    let answer = take_over(&console, &caller, &saved, dry_run).await;
    if let Err(error) = console.store.detach_copy().await {
        tracing::error!(%error, "cannot close a backup; restart the console before the next restore");
    }
    answer
}

async fn take_over(
    console: &State,
    caller: &Caller,
    saved: &Saved,
    dry_run: bool,
) -> Result<Response, Problem> {
    let mut change = console.store.begin().await?;
    let restored = change.restore().await.map_err(unfit)?;
    let settings = config::adopt(console, &mut change, caller, saved).await?;
    let answer = RestoredBackup { applied: !dry_run, restored, settings };
    if dry_run {
        audit::skip();
        return Ok(Json(answer).into_response());
    }
    let Restored { tenants, people, emptied, .. } = &answer.restored;
    audit::note(format!("tenants: {tenants}, people: {people}, emptied: [{}]", emptied.join(", ")));
    let pending = console.commit(change).await?;
    tracing::info!(tenants, people, "backup restored");
    Ok(written::with_body(StatusCode::OK, answer, pending))
}

async fn receive(body: &mut Body, mut file: File, moved: &Moved) -> Result<(), Problem> {
    let mut bytes = 0;
    while let Some(piece) = transfer::receive(body).await? {
        bytes += piece.len() as u64;
        if bytes > MAX_BYTES {
            return Err(Problem::new(StatusCode::PAYLOAD_TOO_LARGE, "a backup has at most 1 GiB"));
        }
        file.write_all(&piece).await.map_err(storage)?;
        moved.add(piece.len());
    }
    file.flush().await.map_err(storage)
}

fn unfit(error: store::Error) -> Problem {
    let detail = match error {
        store::Error::Newer(_) => "a newer Larder wrote this backup; run that version".into(),
        store::Error::NotBackup => error.to_string(),
        other => format!("{} ({other})", store::Error::NotBackup),
    };
    Problem::new(StatusCode::UNPROCESSABLE_ENTITY, detail)
}

fn storage(error: io::Error) -> Problem {
    let detail = format!("cannot keep a copy of the database in the state folder: {error}");
    Problem::new(StatusCode::INSUFFICIENT_STORAGE, detail)
}

/// A folder for one copy at a time, with the files that SQLite puts beside it.
struct Scratch {
    folder: PathBuf,
    file: PathBuf,
    _turn: MutexGuard<'static, ()>,
}

impl Scratch {
    async fn make(console: &State) -> Result<(Self, File), Problem> {
        static TURN: Mutex<()> = Mutex::const_new(());
        let _turn = TURN.try_lock().map_err(|_| {
            Problem::new(StatusCode::CONFLICT, "another backup or restore is under way; try again")
        })?;
        let folder = console.folder.home(Role::Console).join("backup.tmp");
        // A crash leaves it behind.
        match fs::remove_dir_all(&folder).await {
            Err(error) if error.kind() != ErrorKind::NotFound => return Err(storage(error)),
            _ => fs::DirBuilder::new().mode(0o700).create(&folder).await.map_err(storage)?,
        }
        let scratch = Self { file: folder.join("copy.db"), folder, _turn };
        let mut options = File::options();
        let file = options.read(true).write(true).create_new(true).open(&scratch.file).await;
        Ok((scratch, file.map_err(storage)?))
    }
}

impl Drop for Scratch {
    fn drop(&mut self) {
        let _ = std::fs::remove_dir_all(&self.folder);
    }
}
