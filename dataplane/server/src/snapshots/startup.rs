//! The start-up snapshot: loaded when its tenant appears, and saved on an interval and at the end.
//!
//! Only a crash may bring an outdated value back. So a clean stop that does not write a tenant's
//! snapshot marks the old one, unless all of it still holds.

use std::collections::HashSet;
use std::sync::Arc;
use std::sync::atomic::Ordering::SeqCst;
use std::thread;
use std::time::{Duration, Instant};

use larder_engine::internal::lower_priority;
use larder_engine::internal::snapshot::{self, LoadOptions};
use larder_link::ids::TenantId;
use larder_link::snapshots::Name;
use parking_lot::Mutex;

use super::{Error, Job, MAX_RUNNING, Order, Snapshots, Work, tasks};
use crate::directory::Directory;
use crate::tenant::Tenant;
use crate::threads;

/// How long a stop waits for the jobs that it has cancelled.
const CANCEL_PATIENCE: Duration = Duration::from_secs(1);

/// A job that has its tenant, and is yet to be run.
pub type Claimed = (Order, Arc<Job>);

impl Snapshots {
    /// Keeps clients from a tenant that has just appeared, if it has a snapshot to load first.
    pub fn welcome(&self, tenant: &Arc<Tenant>) -> Option<Claimed> {
        self.shelf(tenant).startup_size()?;
        tenant.snapshots.set_warming_up(true);
        self.claim_startup(tenant, Work::WarmUp)
    }

    /// Loads in the background, the small snapshots first.
    pub fn warm_up_all(self: &Arc<Self>, mut loads: Vec<Claimed>) {
        loads.sort_by_cached_key(|(order, _)| self.shelf(&order.owner).startup_size());
        self.run_urgently(loads);
    }

    pub(super) fn warm_up(&self, tenant: &Tenant, job: &Job) -> Result<(), Error> {
        let (shelf, name) = (self.shelf(tenant), &tenant.desired().name);
        if shelf.is_outdated() {
            tracing::info!(
                tenant = name,
                "not loading the snapshot: items changed after it, and the last stop saved none"
            );
            return Ok(());
        }
        let file = shelf.open(&Name::startup())?;
        let reader = tasks::open(&file, job)?;
        let age = Duration::from_millis(self.engine.now().saturating_sub(reader.summary().created));
        if self.follows_clean_end {
            tracing::info!(tenant = name, ?age, "loading the snapshot");
        } else if self.settings.snapshot.max_age.is_some_and(|most| age >= most) {
            tracing::warn!(
                tenant = name,
                ?age,
                "not loading the snapshot: after a crash, it is older than snapshot.max_age"
            );
            return Ok(());
        } else {
            let lost = "loading the snapshot after a crash; what changed since it is lost";
            tracing::warn!(tenant = name, ?age, "{lost}");
        }
        tenant.cache.mark_intact();
        let options = LoadOptions { only_absent: true, ..self.load_options(true) };
        snapshot::load(&tenant.cache, reader, options, &job.progress)?;
        // A key that was left out could be written anew, and nothing would tell.
        tenant.snapshots.set_startup_current(job.progress.report().skipped == 0);
        Ok(())
    }

    /// Saves one tenant after another, so that it takes one thread. Never returns.
    pub fn save_every(self: &Arc<Self>, interval: Duration, directory: &Directory) {
        lower_priority();
        let mut began = Instant::now();
        loop {
            thread::sleep(interval.saturating_sub(began.elapsed()));
            began = Instant::now();
            for tenant in directory.tenants().iter().filter(|tenant| self.needs_saving(tenant)) {
                if let Some((order, job)) = self.claim_startup(tenant, Work::Save { fast: false }) {
                    self.run(order, &job);
                }
            }
        }
    }

    /// For when no client is left. False if the next start has to take this end for a crash.
    pub fn stop(self: &Arc<Self>, directory: &Directory) -> bool {
        self.is_stopping.store(true, SeqCst);
        let mut tenants = directory.tenants();
        cancel_jobs(&tenants);
        // No client has seen these, so their files are as good as they were, and no better: after
        // a crash, the next start has to mind their age too.
        let unseen = tenants.extract_if(.., |tenant| tenant.snapshots.is_warming_up()).count();
        let has_seen_all = unseen == 0 && directory.revision().is_some();
        if self.settings.snapshot.on_exit {
            let saved = self.save_all(&tenants);
            tenants.retain(|tenant| !saved.contains(&tenant.id));
        }
        let unsettled = tenants.iter().filter(|tenant| !self.settle(tenant)).count();
        unsettled == 0 && (has_seen_all || self.follows_clean_end)
    }

    /// Gives those that were saved.
    fn save_all(self: &Arc<Self>, tenants: &[Arc<Tenant>]) -> HashSet<TenantId> {
        let timeout = self.settings.snapshot.exit_timeout;
        let deadline = Instant::now() + timeout;
        let claim = |tenant: &Arc<Tenant>| {
            let order = startup_order(tenant, Work::Save { fast: true });
            let job = Arc::new(Job::new(&order, None));
            tenant.snapshots.claim(&job).ok().map(|()| (order, job))
        };
        let wanted = tenants.iter().filter(|tenant| self.needs_saving(tenant));
        let mut saves: Vec<_> = wanted.filter_map(claim).collect();
        saves.sort_by_cached_key(|(order, _)| order.owner.cache.stats().memory_bytes);
        let jobs: Vec<_> = saves.iter().map(|(order, job)| (order.owner.id, job.clone())).collect();
        self.run_urgently(saves);
        if !jobs.iter().all(|(_, job)| job.wait_until(deadline)) {
            tracing::error!(?timeout, "snapshot.exit_timeout is over; giving up the other saves");
            cancel_jobs(tenants);
        }
        jobs.iter().filter(|(_, job)| job.outcome() == Some(Ok(()))).map(|(id, _)| *id).collect()
    }

    /// Keeps an outdated snapshot from being loaded at the next start. False if it cannot.
    fn settle(&self, tenant: &Tenant) -> bool {
        let (shelf, name) = (self.shelf(tenant), &tenant.desired().name);
        self.settled.lock().insert(tenant.id);
        // In this order, since the flush may be done meanwhile.
        let is_current = self.delayed_flushes.get(tenant.id).is_none()
            && tenant.snapshots.is_startup_current()
            && tenant.cache.is_intact();
        // A save that is too slow to be cancelled may yet leave one.
        let has_none = tenant.snapshots.job().is_none() && shelf.startup_size().is_none();
        if is_current || has_none || shelf.is_outdated() {
            return true;
        }
        let marked = shelf.mark_outdated();
        match &marked {
            Ok(()) => tracing::warn!(
                tenant = name,
                "items have changed since the last snapshot, so the next start will not load it"
            ),
            Err(error) => {
                tracing::error!(tenant = name, %error, "cannot mark the snapshot as outdated");
            }
        }
        marked.is_ok()
    }

    fn needs_saving(&self, tenant: &Tenant) -> bool {
        tenant.cache.stats().items > 0 || self.shelf(tenant).startup_size().is_some()
    }

    fn claim_startup(&self, tenant: &Arc<Tenant>, work: Work) -> Option<Claimed> {
        let order = startup_order(tenant, work);
        self.claim(&order, None).ok().map(|job| (order, job))
    }

    /// Runs jobs in their order, a few at a time, and at full priority: a start or a stop waits.
    fn run_urgently(self: &Arc<Self>, jobs: Vec<Claimed>) {
        let count = jobs.len().min(MAX_RUNNING);
        let jobs = Arc::new(Mutex::new(jobs.into_iter()));
        for _ in 0..count {
            let (snapshots, jobs) = (Arc::clone(self), Arc::clone(&jobs));
            let work = move || {
                let next = || jobs.lock().next();
                std::iter::from_fn(next).for_each(|(order, job)| snapshots.run(order, &job));
            };
            if threads::spawn("snapshot", work.clone()).is_err() {
                work();
            }
        }
    }
}

fn startup_order(tenant: &Arc<Tenant>, work: Work) -> Order {
    Order { owner: Arc::clone(tenant), name: Name::startup(), work }
}

fn cancel_jobs(tenants: &[Arc<Tenant>]) {
    let jobs: Vec<_> = tenants.iter().filter_map(|tenant| tenant.snapshots.job()).collect();
    jobs.iter().for_each(|job| job.progress.cancel());
    let deadline = Instant::now() + CANCEL_PATIENCE;
    for job in jobs {
        job.wait_until(deadline);
    }
}
