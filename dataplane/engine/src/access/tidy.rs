//! Housekeeping that no write is waiting for.

use std::sync::atomic::Ordering::Relaxed;

use super::Access;
use super::room::Step;
use super::work::Work;
use crate::index::Buckets;
use crate::key::Db;
use crate::policy::Rule;
use crate::store::{End, Remains, Segment, Store};
use crate::sync::MutexGuard;

impl Access<'_> {
    /// Does one bounded step of what the background thread does. True if there may be more.
    pub fn tidy(&mut self) -> bool {
        self.state.core.epochs.advance();
        self.refresh();
        self.work().tidy() || self.drop_empty_indexes()
    }

    /// Tables shrink but never merge, so an index that was large keeps many until it is empty.
    fn drop_empty_indexes(&mut self) -> bool {
        let state = self.state;
        let is_empty = |&db: &Db| state.index(db).tables() > 1 && state.db_size(db).keys == 0;
        if !Db::all().any(|db| is_empty(&db)) || !state.gate.close_at_once() {
            return false;
        }
        let alone = self.is_alone();
        if alone {
            Db::all().filter(is_empty).for_each(|db| self.flush_memory(db));
        }
        state.gate.open();
        alone
    }
}

impl Work<'_> {
    /// For a writer that is about to open a segment. Overwrites then reuse a little memory that
    /// is still in the CPU's caches, instead of growing the tenant to its limit.
    pub(super) fn tend_segments(self) {
        for _ in 0..2 {
            let mut store = self.state.store.lock();
            store.read_notices(&self.state.notices, 1);
            store.collect();
            store.settle();
            if !self.compact_waste(store) {
                break;
            }
        }
    }

    /// Moves one mostly empty table to fewer buckets. False if no index is sparse.
    pub(super) fn shrink_index(self) -> bool {
        let (state, account) = (self.state, &self.state.account);
        let is_sparse = |&db: &Db| {
            state.index(db).tables() > 0 && state.index(db).is_sparse(state.db_size(db).keys)
        };
        let Some(db) = Db::all().find(is_sparse) else { return false };
        let supply = |count| {
            account.try_charge_to_free(Buckets::cost(count)).then(|| Buckets::new(count, account))
        };
        let Ok(old) = state.index(db).shrink_step(self.pin, supply) else { return false };
        if let Some(old) = old {
            state.store.lock().bury(Remains::Index(old));
        }
        true
    }

    fn tidy(self) -> bool {
        let (state, account) = (self.state, &self.state.account);
        let mut store = state.store.lock();
        let freed = store.collect() | store.read_notices(&state.notices, 20);
        store.settle();
        if store.release_flushed(&state.notices, self.pin) {
            return true;
        }
        if let Some(unit) = store.pop_due(self.now()) {
            self.expire(unit, store);
            return true;
        }
        if freed || store.migrate() || self.evacuate_slab(&mut store) {
            return true;
        }
        store.shrink();
        // An open segment is out of the policy's reach, so it may not outlive the sealed ones.
        let oldest = state.opened.load(Relaxed).saturating_sub(store.segments() as u64 * 2 + 64);
        let is_stale = |segment: Segment, born| segment.dead() == segment.used() || born < oldest;
        let pool = &account.memory;
        self.compact_waste(store)
            || self.seal_early(End::Hole, is_stale)
            || self.shrink_index()
            || (account.meter.deficit(0) > 0 && self.free_some(u64::MAX) == Step::Progress)
            || (pool.meter.deficit(pool.need_of_borrower(0)) > 0
                && self.relieve_pool(0) == Step::Progress)
    }

    fn compact_waste(self, store: MutexGuard<'_, Store>) -> bool {
        let holiest = store.holiest(1).filter(|_| store.is_wasteful() && !store.has_flushed());
        let Some(segment) = holiest else { return false };
        let Ok(spare) = self.spare_extent(&store) else { return false };
        self.empty_segment(segment, Rule::KEEP_ALL, Some(spare), store);
        true
    }
}
