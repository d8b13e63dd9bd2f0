//! Answers the console's requests about snapshots.

use std::collections::BTreeMap;
use std::fs::File;
use std::io::Seek;
use std::os::fd::{AsFd, OwnedFd};
use std::os::unix::net::UnixStream;
use std::sync::Arc;

use larder_link::channel::{self, Peers, Received, blocking};
use larder_link::folder::Role;
use larder_link::ids::{TenantId, UnixMillis};
use larder_link::snapshots::{self as link, JobId, KEPT_JOBS, Reply, Request, Snapshot, Task};
use parking_lot::Mutex;

use super::{Error, Job, Order, Snapshots, Work, shelf};
use crate::shared::Shared;
use crate::tenant::Tenant;

pub struct Link {
    shared: Arc<Shared>,
    snapshots: Arc<Snapshots>,
    /// Those that the console started. Each tenant has at most one that has not ended.
    jobs: Mutex<BTreeMap<JobId, Started>>,
}

struct Started {
    snapshot: Snapshot,
    task: Task,
    job: Arc<Job>,
}

impl Link {
    pub fn new(shared: Arc<Shared>, snapshots: Arc<Snapshots>) -> Self {
        Self { shared, snapshots, jobs: Mutex::default() }
    }

    pub fn serve(&self, socket: UnixStream) -> Result<(), channel::Error> {
        let (mut sender, mut receiver) = blocking::open(socket, &Peers::of(Role::Console))?;
        loop {
            let Received { message, descriptor } = receiver.receive_with_descriptor()?;
            let answer = self.answer(message, descriptor);
            let (reply, file) = answer.unwrap_or_else(|error| (Reply::Failed(error.into()), None));
            sender.send_with(&reply, file.as_ref().map(AsFd::as_fd))?;
        }
    }

    fn answer(
        &self,
        request: Request,
        descriptor: Option<OwnedFd>,
    ) -> Result<(Reply, Option<File>), Error> {
        let shelf = |id| self.tenant(id).map(|tenant| self.snapshots.shelf(&tenant));
        let reply = match request {
            Request::List(tenant) => Reply::List(shelf(tenant)?.list()?),
            Request::Start(snapshot, task) => Reply::Job(self.start(snapshot, task, descriptor)?),
            Request::Job(id) => Reply::Job(self.jobs.lock().get(&id).ok_or(Error::NoJob)?.show(id)),
            Request::Delete(Snapshot { tenant, name }) => {
                shelf(tenant)?.delete(&name)?;
                Reply::Deleted
            }
            Request::Download(Snapshot { tenant, name }) => {
                let mut file = shelf(tenant)?.open(&name)?;
                let details = shelf::describe(name, &file)?;
                file.rewind()?;
                return Ok((Reply::Download(details), Some(file)));
            }
        };
        Ok((reply, None))
    }

    fn start(
        &self,
        snapshot: Snapshot,
        task: Task,
        descriptor: Option<OwnedFd>,
    ) -> Result<link::Job, Error> {
        let (owner, name) = (self.tenant(snapshot.tenant)?, snapshot.name.clone());
        if matches!(task, Task::Restore { .. } | Task::Verify) {
            // So that a caller who does not wait for the job hears of a wrong name too.
            self.snapshots.shelf(&owner).open(&name)?;
        }
        let work = match task {
            Task::Take { fast } => Work::Save { fast },
            Task::Restore { into, flush, fast } => {
                Work::Load { into: self.tenant(into)?, flush, fast }
            }
            Task::Verify => Work::Verify,
            Task::Upload if name.is_startup() => return Err(Error::UploadAsStartup),
            Task::Upload => Work::Upload(descriptor.ok_or(Error::NoStream)?.into()),
        };
        let job = self.snapshots.start(Order { owner, name, work }, None)?;

        let mut jobs = self.jobs.lock();
        let ended = jobs.iter().filter(|(_, started)| started.job.outcome().is_some());
        for id in Vec::from_iter(ended.rev().skip(KEPT_JOBS).map(|(id, _)| *id)) {
            jobs.remove(&id);
        }
        // Counting on from the time keeps the ids of two runs apart.
        let last = jobs.last_key_value().map_or(UnixMillis::now().0 * 1000, |(id, _)| id.0);
        let id = JobId(last + 1);
        Ok(jobs.entry(id).or_insert(Started { snapshot, task, job }).show(id))
    }

    fn tenant(&self, id: TenantId) -> Result<Arc<Tenant>, Error> {
        self.shared.directory.tenant(id).ok_or(Error::NoTenant)
    }
}

impl Started {
    fn show(&self, id: JobId) -> link::Job {
        // The outcome is read first, so that the figures beside one are final.
        let (outcome, progress) = (self.job.outcome(), self.job.figures());
        link::Job { id, snapshot: self.snapshot.clone(), task: self.task, progress, outcome }
    }
}
