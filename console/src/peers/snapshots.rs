//! The dataplane's snapshots. Each call has a connection of its own, and none takes long.

use std::fmt::Display;
use std::os::fd::{AsFd, BorrowedFd};
use std::os::unix::net::UnixStream as StdStream;
use std::time::Duration;

use larder_link::channel::{self, Received, asynchronous};
use larder_link::folder::{Socket, StateFolder};
use larder_link::ids::TenantId;
use larder_link::snapshots::{
    Details, Failure, FailureKind, Job, JobId, Reply, Request, Snapshot, Task,
};
use tokio::fs::File;
use tokio::net::UnixStream;
use tokio::sync::Semaphore;
use tokio::time::{sleep, timeout};

/// Calls under way at once. The dataplane serves twice as many.
const MAX_CALLS: usize = 4;
/// A call may have to wait for a busy disk.
const PATIENCE: Duration = Duration::from_secs(15);
const POLL_EVERY: Duration = Duration::from_millis(25);

pub struct Snapshots {
    socket: Socket,
    calls: Semaphore,
}

impl Snapshots {
    pub fn new(folder: &StateFolder) -> Self {
        Self { socket: folder.dataplane_snapshots(), calls: Semaphore::new(MAX_CALLS) }
    }

    pub async fn list(&self, tenant: TenantId) -> Result<Vec<Details>, Failure> {
        match self.ask(Request::List(tenant), None).await?.message {
            Reply::List(snapshots) => Ok(snapshots),
            other => Err(failure(other)),
        }
    }

    /// Starts a take, a restore or a verification. It goes on whether or not anyone waits for it.
    pub async fn start(&self, snapshot: Snapshot, task: Task) -> Result<Job, Failure> {
        self.ask_for_job(Request::Start(snapshot, task), None).await
    }

    /// Starts an upload. Write the file to the stream, drop that, and wait for the job. If a write
    /// fails, the job tells why. Part of a file is never kept.
    pub async fn upload(&self, snapshot: Snapshot) -> Result<(Job, UnixStream), Failure> {
        let (ours, theirs) = StdStream::pair().map_err(unavailable)?;
        ours.set_nonblocking(true).map_err(unavailable)?;
        let ours = UnixStream::from_std(ours).map_err(unavailable)?;
        let request = Request::Start(snapshot, Task::Upload);
        Ok((self.ask_for_job(request, Some(theirs.as_fd())).await?, ours))
    }

    pub async fn job(&self, id: JobId) -> Result<Job, Failure> {
        self.ask_for_job(Request::Job(id), None).await
    }

    /// Gives the job once it has an outcome, good or bad.
    pub async fn wait(&self, mut job: Job) -> Result<Job, Failure> {
        while job.outcome.is_none() {
            sleep(POLL_EVERY).await;
            job = self.job(job.id).await?;
        }
        Ok(job)
    }

    pub async fn delete(&self, snapshot: Snapshot) -> Result<(), Failure> {
        match self.ask(Request::Delete(snapshot), None).await?.message {
            Reply::Deleted => Ok(()),
            other => Err(failure(other)),
        }
    }

    /// The file stays whole, even if the snapshot is replaced or deleted while it is read.
    pub async fn download(&self, snapshot: Snapshot) -> Result<(Details, File), Failure> {
        let Received { message, descriptor } = self.ask(Request::Download(snapshot), None).await?;
        let Reply::Download(details) = message else { return Err(failure(message)) };
        let file = descriptor.ok_or_else(|| unavailable("the console has too many open files"))?;
        Ok((details, File::from_std(file.into())))
    }

    async fn ask_for_job(
        &self,
        request: Request,
        descriptor: Option<BorrowedFd<'_>>,
    ) -> Result<Job, Failure> {
        match self.ask(request, descriptor).await?.message {
            Reply::Job(job) => Ok(job),
            other => Err(failure(other)),
        }
    }

    async fn ask(
        &self,
        request: Request,
        descriptor: Option<BorrowedFd<'_>>,
    ) -> Result<Received<Reply>, Failure> {
        let call = async {
            let _turn = self.calls.acquire().await;
            let (mut sender, mut receiver) = asynchronous::open_std(
                self.socket.connect()?,
                &channel::Peers::of(self.socket.owner()),
            )?;
            sender.send_with(&request, descriptor).await?;
            receiver.receive_with_descriptor().await
        };
        match timeout(PATIENCE, call).await {
            Ok(Ok(reply)) => Ok(reply),
            Ok(Err(channel::Error::Closed | channel::Error::Io(_))) => {
                Err(unavailable(super::Error::Down("dataplane")))
            }
            Ok(Err(error)) => Err(unavailable(error)),
            Err(_) => Err(unavailable(format!("the dataplane did not answer within {PATIENCE:?}"))),
        }
    }
}

fn failure(reply: Reply) -> Failure {
    match reply {
        Reply::Failed(failure) => failure,
        _ => unavailable("the dataplane answered another question"),
    }
}

fn unavailable(reason: impl Display) -> Failure {
    Failure::new(FailureKind::Unavailable, reason)
}
