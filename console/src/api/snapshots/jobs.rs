//! Work on a snapshot that may outlast its request.

use std::time::Duration;

use axum::Json;
use axum::extract::FromRequestParts;
use axum::http::StatusCode;
use axum::http::request::Parts;
use axum::response::{IntoResponse, Response};
use larder_link::snapshots::{FailureKind, Job, JobId, Progress, Snapshot, Task};
use serde::Serialize;
use tokio::time::timeout;
use utoipa::{IntoParams, ToSchema};

use super::tenant_id;
use crate::api::query::Query;
use crate::api::{Path, Problem, State};

/// Less than the time that an old connection gives its last request.
const LONGEST_WAIT: Duration = Duration::from_secs(15);

#[derive(Clone, Copy, IntoParams)]
#[into_params(parameter_in = Query)]
pub struct Wait {
    /// Whether to wait up to 15 s for the job's end. The answer is 202 while it runs.
    #[param(required = false, default = true)]
    wait: bool,
}

#[derive(Serialize, ToSchema)]
#[schema(as = SnapshotJob)]
pub struct JobView {
    id: u64,
    /// The snapshot's.
    name: String,
    #[schema(pattern = "^(take|restore|verify|upload)$")]
    task: &'static str,
    #[schema(pattern = "^(running|done|failed)$")]
    state: &'static str,
    error: Option<String>,
    /// How far it is on the way to `total`: in items for a take, and else in bytes of the file.
    done: u64,
    /// An estimate, which `done` may pass. Zero while it is not known.
    total: u64,
    /// Of the file, written or read.
    bytes: u64,
    /// Saved, stored or found sound.
    items: u64,
    /// Items that a restore left out because their time was up.
    expired: u64,
    /// Items that a restore left out because they did not fit.
    skipped: u64,
    /// Places where the file is damaged or cut short.
    damaged: u64,
}

/// Tells how far a job has come, or how it ended.
#[utoipa::path(get, path = "/tenants/{name}/snapshot-jobs/{id}", operation_id = "snapshot.job",
    responses((status = 200, body = JobView)))]
pub async fn show(
    console: State,
    Path((name, id)): Path<(String, String)>,
) -> Result<Json<JobView>, Problem> {
    let tenant = tenant_id(&console, &name).await?;
    let missing = || {
        let detail = "the tenant has no such job; a restart of the dataplane forgets them";
        Problem::new(StatusCode::NOT_FOUND, detail).about("id")
    };
    match console.peers.snapshots.job(JobId(id.parse().map_err(|_| missing())?)).await {
        Ok(job) if job.snapshot.tenant == tenant => Ok(Json(job.into())),
        Err(failure) if failure.kind != FailureKind::NotFound => Err(failure.into()),
        _ => Err(missing()),
    }
}

pub async fn run(
    console: &State,
    snapshot: Snapshot,
    task: Task,
    wait: Wait,
) -> Result<Response, Problem> {
    let job = console.peers.snapshots.start(snapshot, task).await?;
    // A restore that fails half-way has changed items too, so it is the start that is audited.
    if let Err(error) = async { console.save(console.store.begin().await?).await }.await {
        tracing::error!(%error, "cannot write a snapshot's job to the audit log");
    }
    answer(console, job, wait).await
}

pub async fn answer(
    console: &State,
    mut job: Job,
    Wait { wait }: Wait,
) -> Result<Response, Problem> {
    if wait {
        let snapshots = &console.peers.snapshots;
        job = match timeout(LONGEST_WAIT, snapshots.wait(job.clone())).await {
            Ok(ended) => ended?,
            Err(_) => snapshots.job(job.id).await?,
        };
    }
    let status = match job.outcome.clone().transpose()? {
        Some(()) => StatusCode::OK,
        None => StatusCode::ACCEPTED,
    };
    Ok((status, Json(JobView::from(job))).into_response())
}

impl Wait {
    pub const YES: Self = Self { wait: true };
}

impl<S: Send + Sync> FromRequestParts<S> for Wait {
    type Rejection = Problem;

    async fn from_request_parts(parts: &mut Parts, state: &S) -> Result<Self, Problem> {
        let query = Query::from_request_parts(parts, state).await?;
        Ok(Self { wait: query.only_flag("wait")? || !query.0.has("wait") })
    }
}

impl From<Job> for JobView {
    fn from(job: Job) -> Self {
        let Progress { done, total, bytes, items, expired, skipped, damaged } = job.progress;
        let task = match job.task {
            Task::Take { .. } => "take",
            Task::Restore { .. } => "restore",
            Task::Verify => "verify",
            Task::Upload => "upload",
        };
        let (state, error) = match job.outcome {
            None => ("running", None),
            Some(Ok(())) => ("done", None),
            Some(Err(failure)) => ("failed", Some(failure.message)),
        };
        let (id, name) = (job.id.0, job.snapshot.name.to_string());
        Self { id, name, task, state, error, done, total, bytes, items, expired, skipped, damaged }
    }
}
