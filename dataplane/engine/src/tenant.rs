//! A keyspace with a quota of its own.

use std::hash::{BuildHasher, Hasher};
use std::sync::atomic::{AtomicBool, AtomicU8, AtomicU32, AtomicU64, Ordering};
use std::sync::{Arc, OnceLock};

use crate::config::{Backend, Policy, TenantConfig};
use crate::counters::{Counters, DbSize, Stats};
use crate::curve::{Curve, Profile, Sampler};
use crate::disk::{DiskStats, Shelf};
use crate::engine::Core;
use crate::entry::Entry;
use crate::gate::Gate;
use crate::index::Index;
use crate::key::Db;
use crate::memory::Account;
use crate::observe::Observers;
use crate::store::{End, Lane, Notices, Store};
use crate::sync::{CachePadded, Mutex};
use crate::watch::Watches;

#[derive(Clone)]
pub struct Tenant(pub(crate) Arc<State>);

pub(crate) struct State {
    // What every request reads and few write comes first.
    pub(crate) gate: Gate,
    backend: AtomicU8,
    policy: AtomicU8,
    hasher: ahash::RandomState,
    pub(crate) indexes: [Index; Db::COUNT],
    pub(crate) stripes: Box<[CachePadded<Stripe>]>,
    /// How many of the stripes' lanes are in use, less one.
    pub(crate) lane_mask: AtomicU8,
    pub(crate) shelf: OnceLock<Arc<Shelf>>,
    pub(crate) watches: Watches,
    pub(crate) observers: Observers,
    pub(crate) listener: Option<Arc<dyn Listener>>,
    pub(crate) account: Arc<Account>,
    pub(crate) core: Arc<Core>,
    pub(crate) sampler: Sampler,
    pub(crate) profile: parking_lot::Mutex<Option<Box<Profile>>>,
    /// What it should hold when the pool is full.
    share: AtomicU64,
    weight: AtomicU32,
    removed: AtomicBool,
    is_intact: AtomicBool,
    /// Segments opened so far, which is the clock by which an open one grows old.
    pub(crate) opened: CachePadded<AtomicU64>,
    last_cas: CachePadded<AtomicU64>,
    pub(crate) notices: CachePadded<Notices>,
    pub(crate) store: CachePadded<Mutex<Store>>,
}

#[derive(Default)]
pub(crate) struct Stripe {
    pub(crate) lane: Mutex<Lane>,
    pub(crate) counters: Counters,
}

/// Why an item left a cache by itself.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Reason {
    /// It went to make room.
    Evicted,
    /// Its time was up.
    Expired,
}

/// Hears of evictions and expirations.
pub(crate) trait Listener: Send + Sync {
    /// May be called under the engine's locks, so it only takes note.
    fn removed(&self, entry: Entry<'_>, reason: Reason);

    /// Called with no lock and no pin held.
    fn settle(&self);

    /// Whether this thread is within [`Self::settle`].
    fn is_settling(&self) -> bool;
}

impl Tenant {
    pub(crate) fn new(
        core: &Arc<Core>,
        config: TenantConfig,
        listener: Option<Arc<dyn Listener>>,
    ) -> Self {
        let account = Arc::new(Account::new(core.memory.clone(), config.limit));
        account.guarantee(guarantee_of(config, core));
        let store = Store::new(core.clone(), account.clone(), config.policy, core.secret());
        let [a, b, c, d] = std::array::from_fn(|_| core.secret());
        Self(Arc::new(State {
            gate: Gate::default(),
            backend: AtomicU8::new(config.backend as u8),
            policy: AtomicU8::new(config.policy as u8),
            hasher: ahash::RandomState::with_seeds(a, b, c, d),
            indexes: Default::default(),
            stripes: (0..core.stripes).map(|_| CachePadded::default()).collect(),
            lane_mask: AtomicU8::new(0),
            shelf: OnceLock::new(),
            watches: Watches::default(),
            observers: Observers::default(),
            listener,
            account,
            core: core.clone(),
            sampler: Sampler::default(),
            profile: None.into(),
            share: 0.into(),
            weight: config.weight.into(),
            removed: false.into(),
            is_intact: false.into(),
            opened: CachePadded::default(),
            // Values from an earlier run, which a client may still hold, are lower.
            last_cas: CachePadded::new((core.now() << 16).into()),
            notices: CachePadded::default(),
            store: CachePadded::new(Mutex::new(store)),
        }))
    }

    /// A lower limit is reached in the background. Another backend empties the tenant.
    pub fn configure(&self, config: TenantConfig) {
        let state = &self.0;
        state.account.meter.set_limit(config.limit);
        state.account.guarantee(guarantee_of(config, &state.core));
        state.weight.store(config.weight, Ordering::Relaxed);
        let mut store = state.store.lock();
        store.set_policy(config.policy);
        state.policy.store(config.policy as u8, Ordering::Relaxed);
        if state.backend.swap(config.backend as u8, Ordering::Relaxed) != config.backend as u8 {
            state.gate.condemn();
        }
        drop(store);
        state.core.memory.pool.wake_keeper();
    }

    pub fn config(&self) -> TenantConfig {
        let state = &self.0;
        TenantConfig {
            limit: state.account.meter.limit(),
            reserved: state.account.guaranteed(),
            weight: state.weight.load(Ordering::Relaxed),
            backend: state.backend(),
            policy: state.policy(),
        }
    }

    pub fn stats(&self) -> Stats {
        let memory = Counters::stats(self.0.counters(), self.0.account.meter.used());
        let (disk_items, disk_bytes) = self.0.shelf().map_or((0, 0), |it| (it.items(), it.bytes()));
        Stats { items: memory.items + disk_items, disk_items, disk_bytes, ..memory }
    }

    #[inline]
    pub fn has_disk(&self) -> bool {
        self.0.shelf().is_some()
    }

    pub fn disk_stats(&self) -> DiskStats {
        self.0.shelf().map(Shelf::stats).unwrap_or_default()
    }

    /// A lower limit is reached in the background.
    pub fn set_disk_limit(&self, bytes: u64) {
        self.0.shelf().inspect(|shelf| shelf.set_limit(bytes));
    }

    /// Drops what a database has on disk. No thread is in the tenant.
    pub fn flush_disk(&self, db: Db) {
        self.0.shelf().map(|shelf| shelf.flush(db));
    }

    /// Returns when all that it has sent to the disk is durable, or can never be read again.
    pub fn drain(&self) {
        self.0.shelf().inspect(|shelf| shelf.drain());
    }

    /// It has no points unless the engine estimates curves and the tenant has been read.
    pub fn curve(&self) -> Curve {
        self.0.profile.lock().as_ref().map(|profile| profile.curve()).unwrap_or_default()
    }

    pub fn db_size(&self, db: Db) -> DbSize {
        let (memory, disk) = (self.0.db_size(db), self.0.shelf().map(|it| it.db_size(db)));
        let disk = disk.unwrap_or_default();
        DbSize { keys: memory.keys + disk.keys, expiring: memory.expiring + disk.expiring }
    }

    /// A number that no earlier call gave, and that is not zero.
    pub fn next_cas(&self) -> u64 {
        self.0.last_cas.fetch_add(1, Ordering::Relaxed) + 1
    }

    pub(crate) fn last_cas(&self) -> u64 {
        self.0.last_cas.load(Ordering::Relaxed)
    }

    /// Makes [`Self::next_cas`] stay above a value from a snapshot, whose top two bits are marks.
    /// One that counting never reaches is ignored, so that no file can use the numbers up.
    #[inline]
    pub(crate) fn pass_cas(&self, word: u64) {
        let cas = word << 2 >> 2;
        if cas > self.last_cas() && cas < 1 << 61 {
            self.0.last_cas.fetch_max(cas, Ordering::Relaxed);
        }
    }

    /// Whether no item has been replaced, changed, removed or evicted since [`Self::mark_intact`].
    /// New keys and expiry do not count: neither makes a snapshot's values wrong.
    pub fn is_intact(&self) -> bool {
        self.0.is_intact.load(Ordering::SeqCst)
    }

    /// Gives the mark as it was. A change that does not undo it is seen by the reads that follow.
    pub fn mark_intact(&self) -> bool {
        self.0.is_intact.swap(true, Ordering::SeqCst)
    }

    pub(crate) fn mark_removed(&self) {
        self.0.removed.store(true, Ordering::Relaxed);
        self.0.shelf().inspect(|shelf| shelf.remove());
        self.0.account.guarantee(0);
        self.0.gate.condemn();
        self.0.core.memory.pool.wake_keeper();
    }

    /// Whether only the engine's list still has it, and dropping it is quick.
    pub(crate) fn is_forgotten(&self) -> bool {
        if !self.0.removed.load(Ordering::Relaxed) || Arc::strong_count(&self.0) > 1 {
            return false;
        }
        if self.0.indexes.iter().any(|index| index.tables() > 0) {
            // It may have been written to after the removal.
            self.0.gate.condemn();
        }
        self.0.account.meter.used() == 0
    }
}

impl State {
    #[inline]
    pub(crate) fn hash(&self, key: &[u8]) -> u64 {
        let mut hasher = self.hasher.build_hasher();
        hasher.write(key);
        hasher.finish()
    }

    #[inline]
    pub(crate) fn hash_of(&self, entry: Entry<'_>) -> u64 {
        entry.stored_hash().unwrap_or_else(|| self.hash(&entry.key()))
    }

    #[inline]
    pub(crate) fn index(&self, db: Db) -> &Index {
        &self.indexes[db.index()]
    }

    #[inline]
    pub(crate) fn shelf(&self) -> Option<&Shelf> {
        self.shelf.get().map(|shelf| &**shelf)
    }

    /// Does for an item that has left the disk what is done for one that leaves memory. Without a
    /// `key`, any may be the one.
    pub(crate) fn tell_of_removal(&self, db: Db, key: Option<&[u8]>, reason: Option<Reason>) {
        std::sync::atomic::fence(Ordering::SeqCst);
        reason.inspect(|&reason| self.stripes[0].counters.count_removal(reason));
        if reason != Some(Reason::Expired) {
            self.outdate();
            match key {
                Some(key) => self.watches.touch(db, self.hash(key)),
                None => self.watches.touch_flushed(db),
            }
        }
        match key {
            Some(key) => self.observers.active().iter().for_each(|it| it.changed(key, reason)),
            None => self.observers.flushed(),
        }
    }

    #[inline]
    pub(crate) fn backend(&self) -> Backend {
        Backend::ALL[usize::from(self.backend.load(Ordering::Relaxed))]
    }

    #[inline]
    pub(crate) fn policy(&self) -> Policy {
        Policy::ALL[usize::from(self.policy.load(Ordering::Relaxed))]
    }

    /// Undoes [`Tenant::mark_intact`], after the change. Only the first call writes.
    #[inline]
    pub(crate) fn outdate(&self) {
        if self.is_intact.load(Ordering::SeqCst) {
            self.is_intact.store(false, Ordering::SeqCst);
        }
    }

    pub(crate) fn evicts(&self) -> bool {
        self.policy() != Policy::None
    }

    /// What could be evicted for another tenant.
    pub(crate) fn borrowed(&self) -> u64 {
        let beyond = self.account.meter.staying().saturating_sub(self.account.guaranteed());
        if self.evicts() { beyond } else { 0 }
    }

    /// How far it is above its share, for its weight.
    pub(crate) fn excess(&self) -> i64 {
        let share = self.share.load(Ordering::Relaxed).max(self.account.guaranteed());
        let excess = self.account.meter.staying().cast_signed() - share.cast_signed();
        if excess > 0 { excess / i64::from(self.weight()) } else { excess }
    }

    pub(crate) fn set_share(&self, bytes: u64) {
        self.share.store(bytes, Ordering::Relaxed);
    }

    pub(crate) fn weight(&self) -> u32 {
        self.weight.load(Ordering::Relaxed).max(1)
    }

    /// Names the gate in the epoch records. Never zero.
    #[inline]
    pub(crate) fn gate_id(&self) -> u64 {
        std::ptr::from_ref(self).addr() as u64
    }

    /// Of what is in memory.
    pub(crate) fn db_size(&self, db: Db) -> DbSize {
        Counters::size(self.counters(), db)
    }

    pub(crate) fn counters(&self) -> impl Iterator<Item = &Counters> + Clone {
        self.stripes.iter().map(|stripe| &stripe.counters)
    }
}

/// A tenant that evicts nothing could not give back what it borrowed, so its limit is its own.
fn guarantee_of(config: TenantConfig, core: &Core) -> u64 {
    let pool = core.memory.meter.limit();
    let has_own_limit = config.policy == Policy::None && config.limit <= pool;
    if has_own_limit { config.limit } else { config.reserved.min(config.limit).min(pool) }
}

impl Drop for State {
    fn drop(&mut self) {
        for stripe in &self.stripes {
            stripe.lane.lock().seal_early(&self.store, End::Hole, |_, _| true);
        }
    }
}
