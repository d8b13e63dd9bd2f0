//! One piece of long work on a snapshot, as those see it who wait for it.

use std::os::unix::net::UnixStream;
use std::sync::Arc;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Instant;

use larder_engine::internal::snapshot::Progress;
use larder_link::snapshots::{self as link, Failure, Name};
use parking_lot::{Condvar, Mutex};

use crate::clients::Client;
use crate::tenant::Tenant;

/// What is to be done, and to which snapshot.
pub struct Order {
    pub owner: Arc<Tenant>,
    pub name: Name,
    pub work: Work,
}

pub enum Work {
    Save {
        fast: bool,
    },
    Load {
        into: Arc<Tenant>,
        flush: bool,
        fast: bool,
    },
    /// The load that comes before the tenant's first client.
    WarmUp,
    Verify,
    Upload(UnixStream),
}

#[derive(Default)]
pub struct Job {
    pub progress: Progress,
    pub is_save: bool,
    /// As [`link::Progress::total`].
    pub(super) total: AtomicU64,
    /// The bytes of an upload that have come.
    pub(super) received: AtomicU64,
    outcome: Mutex<Option<Result<(), Failure>>>,
    ended: Condvar,
    /// The connection that sleeps until the end.
    waiter: Option<Arc<Client>>,
}

impl Order {
    /// The tenant that can have no other job meanwhile.
    pub fn subject(&self) -> &Arc<Tenant> {
        match &self.work {
            Work::Load { into, .. } => into,
            _ => &self.owner,
        }
    }
}

impl Job {
    pub(super) fn new(order: &Order, waiter: Option<Arc<Client>>) -> Self {
        Self { is_save: matches!(order.work, Work::Save { .. }), waiter, ..Self::default() }
    }

    /// `None` while it runs, or waits for its turn.
    pub fn outcome(&self) -> Option<Result<(), Failure>> {
        self.outcome.lock().clone()
    }

    /// The outcome for a client, who sees no counts: a load that met damage has failed.
    pub fn verdict(&self) -> Option<Result<(), Failure>> {
        Some(self.outcome()?.and_then(|()| Ok(self.require_sound()?)))
    }

    pub(super) fn require_sound(&self) -> Result<(), super::Error> {
        let report = self.progress.report();
        match report.damaged {
            0 => Ok(()),
            places => Err(super::Error::Damaged { places, sound: report.items }),
        }
    }

    /// False if it has not ended by `deadline`.
    pub(super) fn wait_until(&self, deadline: Instant) -> bool {
        let mut outcome = self.outcome.lock();
        self.ended.wait_while_until(&mut outcome, |outcome| outcome.is_none(), deadline);
        outcome.is_some()
    }

    pub(super) fn end(&self, outcome: Result<(), Failure>) {
        *self.outcome.lock() = Some(outcome);
        self.ended.notify_all();
        self.waiter.iter().for_each(|client| client.wake());
    }

    pub(super) fn figures(&self) -> link::Progress {
        let report = self.progress.report();
        let bytes = report.bytes.max(self.received.load(Relaxed));
        link::Progress {
            done: if self.is_save { report.items } else { bytes },
            total: self.total.load(Relaxed),
            bytes,
            items: report.items,
            expired: report.expired,
            skipped: report.skipped,
            damaged: report.damaged,
        }
    }
}
