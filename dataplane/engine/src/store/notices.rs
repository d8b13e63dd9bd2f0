//! Tells the store, without its lock, that a unit was used or lost an item.
//!
//! The stack runs through the units themselves, and each is on it once at most, so it needs no
//! memory. Reports of hits are dropped past a bound, since each makes work for a writer.

use super::unit::Unit;
use crate::sync::{AtomicUsize, Ordering};

const MAX_REPORTS: usize = 1024;

#[derive(Default)]
pub(crate) struct Notices {
    top: AtomicUsize,
    reports: AtomicUsize,
}

/// Notices that the store has taken off the stack and not yet read.
#[derive(Default)]
pub(super) struct Backlog(Option<Unit>);

impl Notices {
    /// The caller holds the pin under which it found `unit`.
    pub(crate) fn post(&self, unit: Unit) {
        let node = unit.node();
        // If it is on the stack already, the reader's swap comes later and sees what was done.
        if node.noticed.swap(true, Ordering::AcqRel) {
            return;
        }
        let push = |top| {
            node.next_notice.store(top, Ordering::Relaxed);
            Some(unit.address())
        };
        let _ = self.top.fetch_update(Ordering::Release, Ordering::Relaxed, push);
    }

    #[inline]
    pub(crate) fn report_hit(&self, unit: Unit) {
        unit.count_hit();
        let reports = self.reports.load(Ordering::Relaxed);
        if reports < MAX_REPORTS && !unit.node().noticed.load(Ordering::Relaxed) {
            self.reports.store(reports + 1, Ordering::Relaxed);
            self.post(unit);
        }
    }
}

impl Backlog {
    pub(super) fn next(&mut self, notices: &Notices) -> Option<Unit> {
        if self.0.is_none() && notices.top.load(Ordering::Relaxed) != 0 {
            self.0 = Unit::from_word(notices.top.swap(0, Ordering::Acquire));
            notices.reports.store(0, Ordering::Relaxed);
        }
        let unit = self.0?;
        self.0 = Unit::from_word(unit.node().next_notice.load(Ordering::Relaxed));
        unit.node().noticed.swap(false, Ordering::AcqRel);
        Some(unit)
    }
}
