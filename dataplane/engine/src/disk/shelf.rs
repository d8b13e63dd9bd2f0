//! One tenant's part of the tier, and what it takes in.

use std::path::PathBuf;
use std::sync::atomic::Ordering::{Relaxed, SeqCst};
use std::sync::atomic::{AtomicBool, AtomicU64};
use std::sync::{Arc, Weak};

use parking_lot::{Condvar, Mutex};

use super::Print;
use super::filter::Filter;
use super::format::{HEAD, LARGEST_VALUE};
use super::log::{Log, Position};
use super::options::LEAST_SEGMENT;
use super::slots::{SHARDS, Slots};
use super::tier::Tier;
use crate::counters::{Counters, DbSize};
use crate::key::Db;
use crate::memory::Account;
use crate::sync::CachePadded;
use crate::tenant::State;

/// A tenant with a lower limit keeps nothing on disk.
const LEAST_LIMIT: u64 = 4 * LEAST_SEGMENT;

pub(crate) struct Shelf {
    /// No other shelf of the process has it.
    pub(super) id: u64,
    pub(super) folder: PathBuf,
    pub(super) tier: Arc<Tier>,
    pub(super) state: Weak<State>,
    pub(super) account: Arc<Account>,
    me: Weak<Self>,
    limit: AtomicU64,
    is_removed: AtomicBool,

    pub(super) filter: Filter,
    pub(super) shards: [CachePadded<Mutex<[Slots; Db::COUNT]>>; SHARDS],
    /// Only its counts of keys are used.
    pub(super) sizes: Counters,
    /// What the shards take.
    pub(super) index_bytes: AtomicU64,
    /// Keys that came without passing through memory.
    pub(crate) arrivals: AtomicU64,

    pub(super) log: Mutex<Log>,
    /// Notified when a memtable is done with.
    pub(super) flushed: Condvar,
    /// The number of the log's last segment.
    pub(super) newest: AtomicU64,
    /// What the mark's file says. Locked while that is written.
    pub(super) marked: Mutex<Position>,
    /// Of its files.
    pub(super) bytes: AtomicU64,
    /// Of its memtables.
    pub(super) pending: AtomicU64,
    /// Of the reads that its callers have asked for and not yet let go.
    pub(super) reading: AtomicU64,
    pub(crate) counts: CachePadded<Counts>,
}

/// Declares the counters twice: as atomics, and as the figures that are read from them.
macro_rules! counts {
    ($($(#[doc = $doc:literal])* $name:ident,)+) => {
        #[derive(Default)]
        pub(crate) struct Counts {
            $(pub(crate) $name: AtomicU64,)+
        }

        /// What a tenant's part of the tier has done.
        #[derive(Clone, Copy, Debug, Default)]
        pub struct DiskStats {
            $($(#[doc = $doc])* pub $name: u64,)+
        }

        impl Shelf {
            pub(crate) fn stats(&self) -> DiskStats {
                DiskStats { $($name: self.counts.$name.load(Relaxed),)+ }
            }
        }
    };
}

counts! {
    hits,
    reads,
    /// Those that a caller waited for inside the tenant, since it had not fetched the key.
    unplanned_reads,
    read_bytes,
    written_bytes,
    /// Evicted items that were dropped, because the disk lagged or the day's cap was reached.
    skipped,
    /// Absent keys that the filter was asked about.
    filter_checks,
    filter_false_positives,
}

impl Shelf {
    pub(super) fn new(tier: Arc<Tier>, state: &Arc<State>, folder: PathBuf) -> Arc<Self> {
        static NEXT_ID: AtomicU64 = AtomicU64::new(0);
        Arc::new_cyclic(|me| Self {
            id: NEXT_ID.fetch_add(1, Relaxed),
            folder,
            log: Mutex::new(Log::new(tier.core.secret())),
            tier,
            state: Arc::downgrade(state),
            account: state.account.clone(),
            me: me.clone(),
            limit: AtomicU64::new(u64::MAX),
            is_removed: AtomicBool::new(false),
            filter: Filter::new(&state.account),
            shards: Default::default(),
            sizes: Counters::default(),
            index_bytes: AtomicU64::new(0),
            arrivals: AtomicU64::new(0),
            flushed: Condvar::new(),
            newest: AtomicU64::new(0),
            marked: Mutex::default(),
            bytes: AtomicU64::new(0),
            pending: AtomicU64::new(0),
            reading: AtomicU64::new(0),
            counts: CachePadded::default(),
        })
    }

    pub(super) fn arc(&self) -> Arc<Self> {
        self.me.upgrade().expect("a shelf is reached through its Arc")
    }

    pub(crate) fn set_limit(&self, bytes: u64) {
        self.limit.store(bytes, Relaxed);
    }

    pub(super) fn limit(&self) -> u64 {
        let limit = self.limit.load(Relaxed).min(self.tier.options.size);
        if limit < LEAST_LIMIT { 0 } else { limit }
    }

    /// The most that its tenant can have in memory.
    pub(super) fn memory_limit(&self) -> u64 {
        self.account.meter.limit().min(self.account.memory.meter.limit())
    }

    /// Its items and files go in the background.
    pub(crate) fn remove(&self) {
        self.is_removed.store(true, SeqCst);
        self.tier.wake_upkeep();
    }

    #[inline]
    pub(super) fn is_off(&self) -> bool {
        self.tier.is_off() || self.is_removed.load(SeqCst)
    }

    pub(crate) fn bytes(&self) -> u64 {
        self.bytes.load(Relaxed)
    }

    pub(crate) fn db_size(&self, db: Db) -> DbSize {
        Counters::size(std::iter::once(&self.sizes), db)
    }

    pub(crate) fn items(&self) -> u64 {
        Db::all().map(|db| self.db_size(db).keys).sum()
    }

    /// Whether the key was on disk at no moment of `meanwhile`, which must agree.
    #[inline]
    pub(crate) fn rules_out(&self, hash: u64, meanwhile: impl FnOnce() -> bool) -> bool {
        self.filter.rules_out(Print::of(hash), meanwhile)
    }

    #[inline]
    pub(crate) fn is_blob(&self, value_len: usize) -> bool {
        value_len >= self.tier.options.blob_size
    }

    pub(crate) fn promotes_at(&self, hits: u8) -> bool {
        hits >= self.tier.options.promote_after
    }

    /// Whether such an item could go to disk, were there no backlog.
    pub(crate) fn takes(&self, key_len: usize, value_len: usize) -> bool {
        self.suits(key_len, value_len) && !self.is_worn()
    }

    /// Decides on an item that is being evicted, which cannot wait.
    pub(crate) fn takes_evicted(&self, key_len: usize, value_len: usize) -> bool {
        if !self.suits(key_len, value_len) {
            return false;
        }
        let is_skipped = self.is_worn() || self.is_swamped();
        self.counts.skipped.fetch_add(is_skipped.into(), Relaxed);
        !is_skipped
    }

    fn suits(&self, key_len: usize, value_len: usize) -> bool {
        !self.is_off()
            && value_len <= LARGEST_VALUE
            && (HEAD + key_len + value_len) as u64 <= self.limit() / 2
    }

    /// The upkeep keeps the index to half of the memory. This is for when it lags.
    fn is_worn(&self) -> bool {
        self.tier.wear.today() >= self.tier.options.daily_writes
            || self.index_bytes.load(Relaxed) > self.memory_limit() / 4 * 3
    }
}
