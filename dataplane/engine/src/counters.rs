//! A tenant's counts. Each thread writes to a set of its own, and a reader adds them up.

use std::sync::atomic::{AtomicI64, AtomicU64, Ordering::Relaxed};

use crate::key::Db;
use crate::tenant::Reason;

/// What a cache holds, and what it has done since it was made.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Stats {
    /// Keys, counting expired ones that have not been swept yet.
    pub items: u64,
    /// What the items and their index take.
    pub memory_bytes: u64,
    /// Reads that found a value.
    pub hits: u64,
    /// Reads that found none.
    pub misses: u64,
    /// Items that went to make room.
    pub evictions: u64,
    /// Items that went because their time was up.
    pub expirations: u64,
    /// Those of the items that are in the disk tier.
    pub disk_items: u64,
    /// What the disk tier's files take.
    pub disk_bytes: u64,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct DbSize {
    pub keys: u64,
    pub expiring: u64,
}

#[derive(Default)]
pub(crate) struct Counters {
    pub(crate) hits: AtomicU64,
    pub(crate) misses: AtomicU64,
    pub(crate) evictions: AtomicU64,
    pub(crate) expirations: AtomicU64,
    /// Keys, and those of them that expire. One thread may remove what another added.
    databases: [[AtomicI64; 2]; Db::COUNT],
}

impl Counters {
    #[inline]
    pub(crate) fn count_keys(&self, db: Db, keys: i64, expiring: i64) {
        for (counter, change) in self.databases[db.index()].iter().zip([keys, expiring]) {
            if change != 0 {
                counter.fetch_add(change, Relaxed);
            }
        }
    }

    #[inline]
    pub(crate) fn count_removal(&self, reason: Reason) {
        let counter = match reason {
            Reason::Evicted => &self.evictions,
            Reason::Expired => &self.expirations,
        };
        counter.fetch_add(1, Relaxed);
    }

    /// No other thread is in the tenant.
    pub(crate) fn clear(&self, db: Db) {
        self.databases[db.index()].iter().for_each(|counter| counter.store(0, Relaxed));
    }

    pub(crate) fn size<'a>(all: impl Iterator<Item = &'a Self> + Clone, db: Db) -> DbSize {
        let [keys, expiring] = [0, 1].map(|which| {
            let parts = all.clone().map(|set| set.databases[db.index()][which].load(Relaxed));
            parts.sum::<i64>().max(0).cast_unsigned()
        });
        DbSize { keys, expiring }
    }

    pub(crate) fn stats<'a>(all: impl Iterator<Item = &'a Self> + Clone, memory: u64) -> Stats {
        let sum = |of: fn(&Self) -> &AtomicU64| all.clone().map(|set| of(set).load(Relaxed)).sum();
        Stats {
            items: Db::all().map(|db| Self::size(all.clone(), db).keys).sum(),
            memory_bytes: memory,
            hits: sum(|set| &set.hits),
            misses: sum(|set| &set.misses),
            evictions: sum(|set| &set.evictions),
            expirations: sum(|set| &set.expirations),
            ..Stats::default()
        }
    }
}
