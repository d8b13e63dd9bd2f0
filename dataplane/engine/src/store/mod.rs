//! Everything that a tenant holds beside its index: what is ranked, what expires when, and what
//! waits to be freed.
//!
//! It is behind one lock, which no read takes. An append to a segment takes it once a segment.
//! Locks are taken in this order: a lane, the store, a table's latch.

#[allow(unsafe_code)]
mod dummy;
mod holes;
mod lanes;
#[allow(unsafe_code)]
mod limbo;
mod notices;
mod ranking;
#[allow(unsafe_code)]
mod segment;
#[allow(unsafe_code)]
mod slabs;
#[allow(unsafe_code)]
mod unit;

use std::sync::Arc;

pub(crate) use dummy::Dummy;
pub(crate) use lanes::{Class, Lane};
pub(crate) use limbo::Remains;
pub(crate) use notices::Notices;
pub(crate) use segment::{End, Open, Segment};
pub(crate) use slabs::Slabs;
pub(crate) use unit::{Kind, Links, NODE, Pinned, Place, Queue, Unit};

use holes::Holes;
use limbo::Limbo;
use notices::Backlog;
use ranking::Ranking;

use crate::config::Policy;
use crate::containers::{ByTimer, Heap};
use crate::engine::Core;
use crate::epoch::Pin;
use crate::index::Flushed;
use crate::memory::{Account, EXTENT};
use crate::policy::Rule;
use crate::value::INLINE_LIMIT;

/// An item with a longer key stands alone on the heap, whatever the backend.
pub(crate) const LONGEST_KEY_IN_EXTENT: usize = 1 << 10;
const LARGEST_IN_EXTENT: usize = LONGEST_KEY_IN_EXTENT + INLINE_LIMIT + 48;

const NOTICES: usize = 64;
/// How many units move to a new policy in one step.
const MIGRATION: usize = 256;
/// After sparing so many more items than it evicts, a policy loses its say. Otherwise readers
/// that keep every item hot could hold a write up for ever.
const PATIENCE: usize = 200_000;

pub(crate) struct Store {
    ranking: Ranking,
    timers: Heap<ByTimer>,
    holes: Holes,
    backlog: Backlog,
    /// While there are any, an item that its index does not find may still have a slot here.
    flushed: Vec<Flushed>,
    /// The memory of the timers and orders, as far as it is charged.
    bookkeeping: u64,
    spared: usize,
    /// Segments that threads are emptying outside the lock.
    pub(crate) claimed: usize,
    limbo: Limbo,
    left_in_limbo: usize,
    account: Arc<Account>,
    core: Arc<Core>,
}

impl Store {
    pub(crate) fn new(core: Arc<Core>, account: Arc<Account>, policy: Policy, seed: u64) -> Self {
        Self {
            ranking: Ranking::new(policy, seed),
            timers: Heap::default(),
            holes: Holes::default(),
            backlog: Backlog::default(),
            flushed: Vec::new(),
            bookkeeping: 0,
            spared: 0,
            claimed: 0,
            limbo: Limbo::new(account.clone()),
            left_in_limbo: 0,
            account,
            core,
        }
    }

    pub(crate) fn set_policy(&mut self, policy: Policy) {
        self.ranking.set_policy(policy);
    }

    pub(crate) fn slabs(&mut self) -> &mut Slabs {
        self.limbo.slabs.get_or_insert_with(|| Box::new(Slabs::new()))
    }

    pub(crate) fn slabs_in_use(&mut self) -> Option<&mut Slabs> {
        self.limbo.slabs.as_deref_mut()
    }

    /// Ranks a segment that was sealed, or a single item that entered the index.
    pub(crate) fn admit(&mut self, unit: Unit) {
        match Segment::from_unit(unit) {
            Some(segment) if segment.is_spent() => return self.retire(unit),
            Some(segment) => self.holes.insert(segment),
            None => self.schedule(unit, unit.expires()),
        }
        self.ranking.insert(unit);
    }

    /// The single item `new` has taken the slot of `old`, by a write or by a move.
    pub(crate) fn succeed(&mut self, old: Unit, new: Unit, overwritten: bool) {
        self.ranking.replace(old, new, overwritten);
        self.retire(old);
        self.schedule(new, new.expires());
    }

    /// Sends a single item that survived its turn to the back of the main queue.
    pub(crate) fn requeue(&mut self, unit: Unit) {
        self.ranking.remove(unit);
        unit.set_queue(Queue::Main);
        self.ranking.insert(unit);
    }

    /// Takes a unit out of the ranks and the timers, for one thread to deal with.
    pub(crate) fn claim(&mut self, unit: Unit) {
        if let (Some(segment), Place::Ranked(_)) = (Segment::from_unit(unit), unit.place()) {
            self.holes.remove(segment);
        }
        self.ranking.remove(unit);
        self.cancel_timer(unit);
    }

    /// No slot points into `unit` any more.
    pub(crate) fn retire(&mut self, unit: Unit) {
        self.claim(unit);
        self.bury(Remains::Unit(unit));
    }

    pub(crate) fn bury(&mut self, remains: Remains) {
        self.limbo.add(remains, &self.core.epochs);
    }

    /// Frees a single item that was never published.
    pub(crate) fn take_back(&mut self, unit: Unit) {
        self.limbo.free_unseen(unit);
    }

    /// Makes sure that `unit` is looked at by the time `at`.
    pub(crate) fn schedule(&mut self, unit: Unit, at: Option<u64>) {
        match (at, unit.timer()) {
            _ if unit.place() == Place::Retired => {}
            (Some(at), None) => self.timers.insert(at, unit),
            (Some(at), _) if at < self.timers.key_of(unit) => self.timers.replace(unit, at, unit),
            _ => {}
        }
    }

    /// The unit whose timer ran out first. The timer is gone.
    pub(crate) fn pop_due(&mut self, now: u64) -> Option<Unit> {
        let (_, unit) = self.timers.least().filter(|&(at, _)| at <= now)?;
        self.cancel_timer(unit);
        Some(unit)
    }

    pub(crate) fn victim(&mut self) -> Option<(Unit, Rule)> {
        let (unit, rule) = self.ranking.victim(self.account.object_bytes())?;
        Some((unit, if self.spared > PATIENCE { Rule::EVICT_ALL } else { rule }))
    }

    /// Notes that a victim is being dealt with.
    pub(crate) fn examined(&mut self, unit: Unit) {
        self.ranking.examined(unit, self.account.object_bytes());
    }

    /// Notes how many items of a victim stayed, and how many went.
    pub(crate) fn judged(&mut self, spared: usize, evicted: usize) {
        self.ranking.judged(spared, evicted);
        self.spared = (self.spared + spared).saturating_sub(evicted * 16);
    }

    /// The segment most worth compacting, if `least` sixteenths of it are holes.
    pub(crate) fn holiest(&self, least: usize) -> Option<Segment> {
        self.holes.best(least)
    }

    /// Whether compaction pays although there is room.
    pub(crate) fn is_wasteful(&self) -> bool {
        self.holes.is_wasteful()
    }

    pub(crate) fn segments(&self) -> usize {
        self.holes.segments()
    }

    /// Reads up to so many `batches` of notices. True if that retired anything.
    pub(crate) fn read_notices(&mut self, notices: &Notices, batches: usize) -> bool {
        let before = self.limbo.len();
        for _ in 0..batches * NOTICES {
            let Some(unit) = self.backlog.next(notices) else { break };
            let Place::Ranked(_) = unit.place() else { continue };
            match Segment::from_unit(unit) {
                Some(segment) if segment.is_spent() => self.retire(unit),
                Some(segment) => self.holes.update(segment),
                None if unit.entry().is_dead() => self.retire(unit),
                None => drop(self.ranking.hear_hits(unit)),
            }
        }
        self.limbo.len() > before
    }

    pub(crate) fn add_flushed(&mut self, flushed: Flushed) {
        self.flushed.push(flushed);
    }

    /// Lets go of some items of a flushed database. False if there are none.
    pub(crate) fn release_flushed(&mut self, notices: &Notices, pin: &Pin) -> bool {
        let Some(mut flushed) = self.flushed.pop() else { return false };
        let more = flushed.step(pin, |entry| {
            entry.mark_dead();
            let unit = Unit::of(entry, &self.account.memory.pool);
            match Segment::from_unit(unit) {
                Some(segment) if segment.add_dead(entry.size()) => notices.post(unit),
                Some(_) => {}
                None => self.retire(unit),
            }
        });
        self.flushed.extend(more.then_some(flushed));
        true
    }

    pub(crate) fn has_flushed(&self) -> bool {
        !self.flushed.is_empty()
    }

    /// Moves some units from a former policy to the present one. False if there are none.
    pub(crate) fn migrate(&mut self) -> bool {
        self.ranking.migrate(MIGRATION)
    }

    /// Frees some of what readers can no longer see. True if more may be ready.
    pub(crate) fn collect(&mut self) -> bool {
        let has_more = self.limbo.collect(&self.core.epochs);
        self.left_in_limbo = self.limbo.len();
        has_more
    }

    /// Collects if `count` things have been retired since the last time.
    pub(crate) fn collect_after(&mut self, count: usize) {
        if self.limbo.len() >= self.left_in_limbo + count {
            self.collect();
        }
    }

    /// Bytes of slab slots that will be free once readers have moved on.
    pub(crate) fn slots_in_limbo(&self) -> u64 {
        self.limbo.slots()
    }

    /// Whether evicting more slots would be rash before those in limbo have come back.
    pub(crate) fn awaits_slots(&self) -> bool {
        self.limbo.slots() >= EXTENT as u64
    }

    /// Charges or refunds what the timers and orders have grown or shrunk by.
    pub(crate) fn settle(&mut self) {
        let now = self.timers.bytes() + self.ranking.bytes();
        self.account.adjust(std::mem::replace(&mut self.bookkeeping, now), now);
    }

    pub(crate) fn shrink(&mut self) {
        self.limbo.shrink();
    }

    fn cancel_timer(&mut self, unit: Unit) {
        if unit.timer().is_some() {
            self.timers.remove(unit);
            unit.set_timer(None);
        }
    }
}

impl Drop for Store {
    /// The tenant has sealed its lanes, so every unit is ranked or in limbo.
    fn drop(&mut self) {
        while let Some((unit, _)) = self.ranking.victim(0) {
            self.retire(unit);
        }
        self.account.refund(self.bookkeeping);
    }
}
