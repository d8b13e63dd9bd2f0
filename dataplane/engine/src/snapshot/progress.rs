//! How far a save or a load has come.

use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;

use parking_lot::Mutex;

use super::{Result, SnapshotError};

/// What a save or a load did.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct SnapshotReport {
    /// Items that were saved or stored. To make room, a load may evict some of its own again.
    pub items: u64,
    /// Bytes of the file that were written or read.
    pub bytes: u64,
    /// Items that a load left out because their time was up.
    pub expired: u64,
    /// Items that were left out because they did not fit, or are not strings.
    pub skipped: u64,
    /// Places where the file is damaged or cut short. The items there are lost.
    pub damaged: u64,
}

/// Shared between the threads that do one save or load, and whoever watches them.
#[derive(Debug, Default)]
pub struct Progress {
    report: Mutex<SnapshotReport>,
    cancelled: AtomicBool,
}

impl Progress {
    pub fn report(&self) -> SnapshotReport {
        *self.report.lock()
    }

    /// Makes the work end soon, with [`SnapshotError::Cancelled`].
    pub fn cancel(&self) {
        self.cancelled.store(true, Relaxed);
    }

    pub fn check(&self) -> Result<()> {
        if self.cancelled.load(Relaxed) { Err(SnapshotError::Cancelled) } else { Ok(()) }
    }

    pub(super) fn count(&self, change: impl FnOnce(&mut SnapshotReport)) {
        change(&mut self.report.lock());
    }
}
