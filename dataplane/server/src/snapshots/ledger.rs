//! What a tenant's snapshots are at, and have come to. Workers read it, so no lock here waits for a disk.

use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};
use std::time::Duration;

use larder_engine::SnapshotReport;
use larder_link::ids::UnixMillis;
use parking_lot::Mutex;

use super::{Error, Job};

#[derive(Default)]
pub struct Ledger {
    /// A tenant has one at a time.
    job: Mutex<Option<Arc<Job>>>,
    is_warming_up: AtomicBool,
    /// The start-up snapshot held no outdated value when the engine's mark was last set.
    is_startup_current: AtomicBool,
    tally: Mutex<Tally>,
}

/// Since the dataplane started.
#[derive(Clone, Copy, Debug, Default)]
pub struct Tally {
    pub saves: u64,
    pub save_failures: u64,
    /// Loads that failed, or met damage.
    pub load_failures: u64,
    /// When the last good save ended.
    pub last_save: Option<UnixMillis>,
    pub last_save_time: Option<Duration>,
    pub has_last_save_failed: bool,
    pub last_load: SnapshotReport,
}

impl Ledger {
    pub fn job(&self) -> Option<Arc<Job>> {
        self.job.lock().clone()
    }

    /// Whether its clients have to wait for its start-up snapshot.
    pub fn is_warming_up(&self) -> bool {
        self.is_warming_up.load(Acquire)
    }

    pub fn tally(&self) -> Tally {
        *self.tally.lock()
    }

    pub(super) fn claim(&self, job: &Arc<Job>) -> Result<(), Error> {
        match &mut *self.job.lock() {
            Some(_) if self.is_warming_up() => Err(Error::Loading),
            Some(other) if other.is_save => Err(Error::Saving),
            Some(_) => Err(Error::Busy),
            free => {
                *free = Some(Arc::clone(job));
                Ok(())
            }
        }
    }

    pub(super) fn release(&self) {
        self.job.lock().take();
    }

    pub(super) fn set_warming_up(&self, is_warming_up: bool) {
        self.is_warming_up.store(is_warming_up, Release);
    }

    pub(super) fn is_startup_current(&self) -> bool {
        self.is_startup_current.load(Relaxed)
    }

    pub(super) fn set_startup_current(&self, is_current: bool) {
        self.is_startup_current.store(is_current, Relaxed);
    }

    pub(super) fn count_save(&self, is_good: bool, took: Duration) {
        let mut tally = self.tally.lock();
        (tally.has_last_save_failed, tally.last_save_time) = (!is_good, Some(took));
        if is_good {
            tally.saves += 1;
            tally.last_save = Some(UnixMillis::now());
        } else {
            tally.save_failures += 1;
        }
    }

    pub(super) fn count_load(&self, is_good: bool, report: SnapshotReport) {
        let mut tally = self.tally.lock();
        tally.load_failures += u64::from(!is_good);
        tally.last_load = report;
    }
}
