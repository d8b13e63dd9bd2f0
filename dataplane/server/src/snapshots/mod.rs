//! The tenants' snapshots. The engine writes and reads them; this says when, where and on which thread.
//!
//! An [`Order`] becomes a [`Job`], which has its tenant's [`Ledger`] to itself, and is done by one
//! of the `tasks` on the tenant's `shelf` of files. Orders come from clients, from the console
//! through `link`, and from `startup`.

mod error;
mod job;
mod ledger;
mod link;
mod report;
mod shelf;
mod startup;
mod tasks;

use std::collections::HashSet;
use std::path::PathBuf;
use std::sync::atomic::Ordering::SeqCst;
use std::sync::atomic::{AtomicBool, AtomicUsize};
use std::sync::{Arc, mpsc};
use std::time::Instant;
use std::{fs, io, thread};

use larder_engine::internal::{Engine, lower_priority};
use larder_link::ids::TenantId;
use larder_link::settings::Settings;
use larder_link::snapshots::{Failure, Name};
use parking_lot::Mutex;

pub use error::{Error, blame};
pub use job::{Job, Order, Work};
pub use ledger::Ledger;
pub use link::Link;
use shelf::Shelf;

use crate::clients::Client;
use crate::flush::DelayedFlushes;
use crate::runs::Run;
use crate::session::Server;
use crate::shared::Shared;
use crate::tenant::Tenant;
use crate::threads;

/// The jobs that run at once. The others wait in line, at most one for each tenant.
const MAX_RUNNING: usize = 4;
/// An upload goes at its sender's pace, so it has a thread of its own.
const MAX_UPLOADS: usize = 16;

type Errand = Box<dyn FnOnce() + Send>;

pub struct Snapshots {
    root: PathBuf,
    settings: Settings,
    engine: Engine,
    delayed_flushes: Arc<DelayedFlushes>,
    run: u64,
    follows_clean_end: bool,
    cpus: usize,
    line: mpsc::Sender<Errand>,
    uploads: AtomicUsize,
    is_stopping: AtomicBool,
    /// The tenants whose start-up snapshots the stop has judged. Held to take a mark away.
    settled: Mutex<HashSet<TenantId>>,
    totals: Mutex<report::Totals>,
}

/// What a client may ask for its own tenant.
#[derive(Clone, Copy)]
pub enum Verb {
    Save,
    Load,
}

impl Snapshots {
    /// The threads start now, since one that a worker started would be pinned to its CPU.
    pub fn open(root: PathBuf, shared: &Shared, run: &Run) -> io::Result<Arc<Self>> {
        if let Err(error) = shelf::clear_leftovers(&root) {
            tracing::warn!(folder = %root.display(), %error, "cannot remove unfinished snapshots");
        }
        let (line, errands) = mpsc::channel::<Errand>();
        let errands = Arc::new(Mutex::new(errands));
        for _ in 0..MAX_RUNNING {
            let errands = Arc::clone(&errands);
            threads::spawn("snapshot", move || {
                lower_priority();
                std::iter::from_fn(|| errands.lock().recv().ok()).for_each(|errand| errand());
            })?;
        }
        Ok(Arc::new(Self {
            root,
            settings: shared.server.settings.clone(),
            engine: shared.directory.engine.clone(),
            delayed_flushes: Arc::clone(&shared.server.delayed_flushes),
            run: run.number,
            follows_clean_end: run.follows_clean_end,
            cpus: thread::available_parallelism().map_or(1, usize::from),
            line,
            uploads: AtomicUsize::new(0),
            is_stopping: AtomicBool::new(false),
            settled: Mutex::default(),
            totals: Mutex::default(),
        }))
    }

    /// Never waits, so a worker may call it. `waiter` is woken at the end.
    pub fn start(
        self: &Arc<Self>,
        order: Order,
        waiter: Option<Arc<Client>>,
    ) -> Result<Arc<Job>, Error> {
        let job = self.claim(&order, waiter)?;
        let (snapshots, running) = (Arc::clone(self), Arc::clone(&job));
        if !matches!(order.work, Work::Upload(_)) {
            self.send(move || snapshots.run(order, &running));
            return Ok(job);
        }
        let subject = Arc::clone(order.subject());
        let upload = move || {
            lower_priority();
            snapshots.run(order, &running);
            snapshots.uploads.fetch_sub(1, SeqCst);
        };
        let is_one_too_many = self.uploads.fetch_add(1, SeqCst) >= MAX_UPLOADS;
        if is_one_too_many || threads::spawn("snapshot", upload).is_err() {
            self.uploads.fetch_sub(1, SeqCst);
            subject.snapshots.release();
            return Err(Error::TooManyUploads);
        }
        Ok(job)
    }

    /// Ends the job of a tenant that has been deleted, and deletes its files.
    pub fn forget(&self, tenant: &Tenant) {
        tenant.snapshots.job().inspect(|job| job.progress.cancel());
        let name = tenant.desired().name.clone();
        let complain = move |error: io::Error| {
            tracing::error!(tenant = name, %error, "cannot delete a deleted tenant's snapshots");
        };
        match self.shelf(tenant).discard() {
            Ok(Some(path)) => self.send(|| fs::remove_dir_all(path).unwrap_or_else(complain)),
            Ok(None) => {}
            Err(error) => complain(error),
        }
    }

    fn claim(&self, order: &Order, waiter: Option<Arc<Client>>) -> Result<Arc<Job>, Error> {
        let (job, ledger) = (Arc::new(Job::new(order, waiter)), &order.subject().snapshots);
        ledger.claim(&job)?;
        // After the claim, so that a stop either finds the job or is seen here.
        if self.is_stopping.load(SeqCst) {
            ledger.release();
            job.end(Err(Error::Cancelled.into()));
            return Err(Error::Cancelled);
        }
        Ok(job)
    }

    fn run(&self, order: Order, job: &Job) {
        let began = Instant::now();
        let (subject, outcome) = (Arc::clone(order.subject()), self.perform(&order, job));
        if subject.is_deleted() {
            // The job may have made the folder again.
            self.forget(&subject);
        } else {
            self.record(&order, job, &outcome, began.elapsed());
        }
        if !matches!(outcome, Err(Error::Cancelled)) {
            subject.snapshots.set_warming_up(false);
        }
        // Whoever hears of the end finds the tenant free for the next job.
        subject.snapshots.release();
        job.end(outcome.map_err(Failure::from));
    }

    fn send(&self, errand: impl FnOnce() + Send + 'static) {
        self.line.send(Box::new(errand)).expect("the threads end only with the line");
    }

    fn shelf(&self, tenant: &Tenant) -> Shelf<'_> {
        Shelf::of(tenant, &self.root)
    }
}

impl Verb {
    /// Starts it on a tenant's own snapshot, which is the start-up one unless it is named.
    pub fn start(
        self,
        server: &Server,
        tenant: &Arc<Tenant>,
        name: Option<Name>,
        fast: bool,
        waiter: Option<&Arc<Client>>,
    ) -> Result<Arc<Job>, Failure> {
        let work = match self {
            Self::Save => Work::Save { fast },
            Self::Load => Work::Load { into: Arc::clone(tenant), flush: false, fast },
        };
        let name = name.unwrap_or_else(Name::startup);
        let order = Order { owner: Arc::clone(tenant), name, work };
        Ok(server.snapshots.as_ref().ok_or(Error::Embedded)?.start(order, waiter.cloned())?)
    }
}

impl std::fmt::Debug for Snapshots {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_tuple("Snapshots").field(&self.root).finish()
    }
}
