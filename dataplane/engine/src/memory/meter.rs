//! Counts bytes against a limit. Each tenant has a meter, and the pool has one for them all.
//!
//! ```text
//! 0                                        Comfortable   Tight   None
//! ├── items, index ────────────────────────────┼─ headroom ─┼─ reserve ─┤ limit
//! ```
//!
//! Eviction starts at the first mark. What it unlinks cannot be reused until readers have moved
//! on, so writes carry on into the headroom meanwhile. The reserve is for eviction itself, which
//! needs somewhere to put the items that it keeps.

use super::EXTENT;
use crate::sync::{AtomicU64, Ordering};

const RESERVE: u64 = EXTENT as u64;
const MAX_HEADROOM: u64 = 4 << 20;

/// How much must stay free after a charge.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Margin {
    Comfortable,
    Tight,
    None,
}

pub(crate) struct Meter {
    limit: AtomicU64,
    used: AtomicU64,
    /// The part of `used` that is unlinked, and waits only for readers to move on.
    leaving: AtomicU64,
    /// The size of a large write that waits. Small writes evict as if it were stored already,
    /// or they would take its room as fast as it is made.
    wanted: AtomicU64,
}

impl Meter {
    pub(crate) fn new(limit: u64) -> Self {
        Self {
            limit: AtomicU64::new(limit),
            used: AtomicU64::new(0),
            leaving: AtomicU64::new(0),
            wanted: AtomicU64::new(0),
        }
    }

    pub(crate) fn limit(&self) -> u64 {
        self.limit.load(Ordering::Relaxed)
    }

    pub(crate) fn set_limit(&self, limit: u64) {
        self.limit.store(limit, Ordering::Relaxed);
    }

    pub(crate) fn used(&self) -> u64 {
        self.used.load(Ordering::Relaxed)
    }

    pub(crate) fn leaving(&self) -> u64 {
        self.leaving.load(Ordering::Relaxed)
    }

    /// What will be in use once the readers of today have moved on.
    pub(crate) fn staying(&self) -> u64 {
        self.used().saturating_sub(self.leaving())
    }

    /// What a tenant with this limit holds when it is full.
    pub(crate) fn usable(limit: u64) -> u64 {
        Self::new(limit).ceiling(Margin::Comfortable)
    }

    /// The largest value that an otherwise empty tenant can hold beside its index.
    pub(crate) fn largest_value(&self) -> u64 {
        self.limit().saturating_sub(RESERVE + 2 * EXTENT as u64)
    }

    /// How much more must be unlinked before `bytes` fit comfortably.
    pub(crate) fn deficit(&self, bytes: u64) -> u64 {
        self.staying().saturating_add(bytes).saturating_sub(self.ceiling(Margin::Comfortable))
    }

    pub(crate) fn has_room(&self, bytes: u64) -> bool {
        self.used().saturating_add(bytes) <= self.ceiling(Margin::Comfortable)
    }

    /// The room that a write of `bytes` has to see free, with the large one that waits.
    #[inline]
    pub(crate) fn need(&self, bytes: u64) -> u64 {
        bytes.max(self.wanted.load(Ordering::Relaxed))
    }

    pub(crate) fn want(&self, bytes: u64) {
        self.wanted.fetch_max(bytes, Ordering::Relaxed);
    }

    pub(crate) fn want_nothing(&self) {
        if self.wanted.load(Ordering::Relaxed) != 0 {
            self.wanted.store(0, Ordering::Relaxed);
        }
    }

    /// `kept_free` must stay free as well as the margin.
    pub(super) fn try_add(&self, bytes: u64, margin: Margin, kept_free: u64) -> bool {
        let ceiling = self.ceiling(margin).saturating_sub(kept_free);
        let add = |used: u64| used.checked_add(bytes).filter(|&sum| sum <= ceiling);
        self.used.fetch_update(Ordering::AcqRel, Ordering::Relaxed, add).is_ok()
    }

    pub(super) fn add(&self, bytes: u64) {
        self.used.fetch_add(bytes, Ordering::AcqRel);
    }

    pub(super) fn subtract(&self, bytes: u64) {
        self.used.fetch_sub(bytes, Ordering::AcqRel);
    }

    pub(super) fn add_leaving(&self, bytes: i64) {
        self.leaving.fetch_add(bytes.cast_unsigned(), Ordering::Relaxed);
    }

    fn ceiling(&self, margin: Margin) -> u64 {
        let limit = self.limit();
        limit.saturating_sub(match margin {
            Margin::Comfortable => RESERVE + (limit / 128).clamp(EXTENT as u64, MAX_HEADROOM),
            Margin::Tight => RESERVE,
            Margin::None => 0,
        })
    }
}
