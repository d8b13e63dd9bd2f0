//! Makes room for a write. The writer does that itself, a bounded step at a time, so a tenant pays
//! for its own eviction and a stalled background thread stalls nobody.

use super::work::Work;
use super::{Access, WriteError};
use crate::disk::Shelf;
use crate::memory::{EXTENT, Margin, Meter, Shortage};
use crate::policy::Rule;
use crate::store::{End, Store};

/// The most steps that one write takes before it answers [`WriteError::Busy`].
const STEPS: usize = 6;
/// A larger write may not fit in the headroom, and has others make room for it too.
const LARGE: u64 = 2 * EXTENT as u64;
/// With so many sixteenths of holes a segment is compacted before anything live is evicted. Fewer
/// would have each byte that is won cost more than five that are copied.
const WORTH_COMPACTING: usize = 3;

/// What came of one step.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Step {
    Progress,
    /// Memory is on its way back, or another thread is at work.
    Waiting,
    Stuck,
}

impl Access<'_> {
    /// The most that objects can take beside a small index, before they are evicted themselves.
    pub fn capacity(&self) -> u64 {
        let account = &self.state.account;
        let limit = account.meter.limit().min(account.memory.meter.limit());
        Meter::usable(limit).saturating_sub(EXTENT as u64)
    }

    /// Makes sure that objects may grow by `bytes`.
    #[inline]
    pub fn make_room(&self, bytes: u64) -> Result<(), WriteError> {
        let account = &self.state.account;
        let in_pool = account.pool_need(bytes);
        if !account.meter.has_room(bytes) || !account.memory.meter.has_room(in_pool) {
            self.charge_slowly(bytes, false, &|_| false)?;
            account.refund(bytes);
        } else {
            self.found_room(bytes);
        }
        account.memory.make_way_for_heap();
        Ok(())
    }

    /// A large write may have waited, and others must not go on evicting for it.
    #[inline]
    fn found_room(&self, bytes: u64) {
        if bytes > LARGE {
            self.state.account.meter.want_nothing();
            self.state.account.memory.meter.want_nothing();
        }
    }

    #[inline]
    pub(super) fn charge_heap(&self, bytes: u64, is_neutral: bool) -> Result<(), WriteError> {
        self.charge(bytes, is_neutral, |_| false)?;
        self.state.account.memory.make_way_for_heap();
        Ok(())
    }

    /// Charges `bytes`. False, with no charge, if on the way `enough` finds them unnecessary.
    #[inline]
    pub(super) fn charge(
        &self,
        bytes: u64,
        is_neutral: bool,
        enough: impl Fn(&mut Store) -> bool,
    ) -> Result<bool, WriteError> {
        if bytes <= LARGE && self.state.account.try_charge(bytes, Margin::Comfortable).is_ok() {
            return Ok(true);
        }
        self.charge_slowly(bytes, is_neutral, &enough)
    }

    #[inline(never)]
    fn charge_slowly(
        &self,
        bytes: u64,
        is_neutral: bool,
        enough: &dyn Fn(&mut Store) -> bool,
    ) -> Result<bool, WriteError> {
        let (state, account) = (self.state, &self.state.account);
        let meters = [&*account.meter, &*account.memory.meter];
        if meters.iter().any(|meter| bytes > meter.largest_value()) {
            return Err(WriteError::TooLarge);
        }
        let try_charge = |margin| {
            account.try_charge(bytes, margin)?;
            self.found_room(bytes);
            Ok(())
        };
        let (mut step, mut shortage) = (Step::Progress, Shortage::Tenant);
        for _ in 0..STEPS {
            let mut store = state.store.lock();
            let has_more = store.collect();
            if enough(&mut store) {
                return Ok(false);
            }
            drop(store);
            match try_charge(Margin::Comfortable) {
                Ok(()) => return Ok(true),
                Err(_) if has_more => continue,
                Err(now) => shortage = now,
            }
            let own_deficit = || account.meter.deficit(account.meter.need(bytes));
            step = match shortage {
                Shortage::Pool => self.work().relieve_pool(bytes),
                Shortage::Tenant if own_deficit() == 0 => Step::Waiting,
                Shortage::Tenant => self.work().free_some(u64::MAX),
            };
            if bytes > LARGE && state.evicts() && step != Step::Stuck {
                meters[usize::from(shortage == Shortage::Pool)].want(bytes);
            }
            if step != Step::Progress {
                break;
            }
        }
        state.core.epochs.advance();
        let is_covered = account.meter.deficit(bytes) == 0
            && account.memory.meter.deficit(account.pool_need(bytes)) == 0;
        if (state.evicts() || is_neutral || is_covered) && try_charge(Margin::Tight).is_ok() {
            return Ok(true);
        }
        // What an evicting tenant cannot evict is in flight or held by readers, and will be back;
        // but not while the writer's own gate shuts them out.
        let may_come_back = state.evicts() && shortage == Shortage::Tenant && !self.keeps_time;
        let is_final = step == Step::Stuck && !may_come_back;
        Err(if is_final { WriteError::Full } else { WriteError::Busy })
    }
}

impl Work<'_> {
    /// One step toward less memory: what is dead, then holes, and last what the policy picks,
    /// if that is no more than `most` bytes.
    pub(super) fn free_some(self, most: u64) -> Step {
        self.free(most, true)
    }

    /// Unless it `is_patient`, it evicts even what the disk has no time to take.
    pub(super) fn free(self, most: u64, is_patient: bool) -> Step {
        let state = self.state;
        let mut store = state.store.lock();
        // Nothing below may run while a flushed index still owns items.
        if store.read_notices(&state.notices, 4) || store.release_flushed(&state.notices, self.pin)
        {
            return Step::Progress;
        }
        if let Some(unit) = store.pop_due(self.now()) {
            self.expire(unit, store);
            return Step::Progress;
        }
        if let Some(segment) = store.holiest(if state.evicts() { WORTH_COMPACTING } else { 1 }) {
            match self.spare_extent(&store) {
                Ok(spare) => {
                    return self.empty_segment(segment, Rule::KEEP_ALL, Some(spare), store);
                }
                Err(Step::Stuck) => {}
                Err(step) => return step,
            }
        }
        if self.evacuate_slab(&mut store) {
            return Step::Progress;
        }
        if store.awaits_slots() {
            return Step::Waiting;
        }
        let is_waiting = store.claimed > 0 || store.slots_in_limbo() > 0;
        if !state.evicts() {
            drop(store);
        } else if is_patient && state.shelf().is_some_and(Shelf::holds_back) {
            return Step::Waiting;
        } else if let Some(step) = self.evict(most, store) {
            return step;
        }
        let sealed = match state.evicts() {
            true => self.seal_early(End::Slack, |_, _| true),
            false => self.seal_early(End::Hole, |segment, _| segment.dead() >= EXTENT / 16),
        };
        if sealed || self.shrink_index() {
            return Step::Progress;
        }
        if is_waiting { Step::Waiting } else { Step::Stuck }
    }
}
