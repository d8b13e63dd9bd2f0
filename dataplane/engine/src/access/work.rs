//! What reads, writes and housekeeping share. A thread does [`Work`] for the tenant that it has
//! entered, or for one that it visits to make room in the pool.

use std::cell::Cell;
use std::sync::atomic::Ordering::Relaxed;

use super::item_size;
use crate::counters::Counters;
use crate::curve::{Event, Item};
use crate::entry::Entry;
use crate::epoch::{Participant, Pin};
use crate::index::Found;
use crate::key::Key;
use crate::memory::EXTENT;
use crate::store::{Class, End, Kind, Lane, Queue, Segment, Slabs, Unit};
use crate::sync::MutexGuard;
use crate::tenant::{Reason, State};

/// What the index takes for an item on average, with its ghosts.
const INDEX_BYTES: u64 = 14;
/// A tenant gets another lane for each so many bytes that it holds.
const BYTES_PER_LANE: u64 = 2 << 20;
/// Open segments may be one in so many of a tenant's extents.
const EXTENTS_PER_OPEN: u64 = 16;

#[derive(Clone, Copy)]
pub(super) struct Work<'a> {
    pub(super) state: &'a State,
    pub(super) me: &'a Participant,
    pub(super) pin: &'a Pin,
    pub(super) now: &'a Cell<u64>,
}

/// The thread's lane, locked.
pub(super) struct OwnLane<'a> {
    pub(super) lane: MutexGuard<'a, Lane>,
    number: usize,
}

impl<'a> Work<'a> {
    #[inline]
    pub(super) fn now(self) -> u64 {
        if self.now.get() == 0 {
            self.now.set(self.state.core.now());
        }
        self.now.get()
    }

    #[inline]
    pub(super) fn is_expired(self, entry: Entry<'_>) -> bool {
        entry.expires().is_some_and(|at| at <= self.now())
    }

    #[inline]
    pub(super) fn counters(self) -> &'a Counters {
        &self.state.stripes[self.me.number() & (self.state.stripes.len() - 1)].counters
    }

    /// Finds the key's item, expired or not.
    #[inline]
    pub(super) fn find(self, key: &Key<'_>) -> Option<Found<'a>> {
        self.state.index(key.db).find(key.hash, key.bytes, self.pin)
    }

    /// Finds the slot of this very item.
    #[inline]
    pub(super) fn locate(self, entry: Entry<'_>, hash: u64) -> Option<Found<'a>> {
        self.state.index(entry.db()).locate(hash, entry, self.pin)
    }

    #[inline]
    pub(super) fn unit_of(self, entry: Entry<'_>) -> Unit {
        Unit::of(entry, &self.state.account.memory.pool)
    }

    /// Lets the store know of an item that this thread took out of the index. Takes no lock.
    #[inline]
    pub(super) fn release(self, entry: Entry<'_>) {
        entry.mark_dead();
        let unit = self.unit_of(entry);
        if Segment::from_unit(unit).is_none_or(|segment| segment.add_dead(entry.size())) {
            self.state.notices.post(unit);
        }
    }

    /// Tells those who watch or observe the key that a command has changed it.
    #[inline]
    pub(super) fn changed(self, key: &Key<'_>) {
        self.state.watches.touch(key.db, key.hash);
        if let Some(observer) = self.state.observers.active() {
            observer.changed(key.bytes, None);
        }
    }

    /// Counts a key that has left the index: deleted, or gone for `reason`.
    #[inline]
    pub(super) fn count_removal(self, entry: Entry<'_>, hash: u64, reason: Option<Reason>) {
        self.counters().count_keys(entry.db(), -1, -i64::from(entry.expires().is_some()));
        // A watch knows by itself when its key expires.
        if reason != Some(Reason::Expired) {
            self.state.outdate();
            self.state.watches.touch(entry.db(), hash);
        }
        if let Some(observer) = self.state.observers.active() {
            observer.changed(&entry.key(), reason);
        }
        if let Some(reason) = reason {
            self.announce(entry, reason);
        }
    }

    #[inline]
    pub(super) fn announce(self, entry: Entry<'_>, reason: Reason) {
        self.counters().count_removal(reason);
        if let Some(listener) = &self.state.listener {
            listener.removed(entry, reason);
        }
    }

    /// Tells the simulations what happened to a key, if it is in their sample.
    #[inline]
    pub(super) fn sample(self, key: &Key<'_>, event: impl FnOnce(u64) -> Event) {
        if let Some(id) = self.state.sampler.sample(key) {
            self.record(event(id));
        }
    }

    #[cold]
    pub(super) fn record(self, event: Event) {
        self.state.sampler.record(event, &self.state.account.memory.pool);
    }

    /// What an item costs its tenant, with its part of a segment's unused end.
    #[cold]
    pub(super) fn describe(self, entry: Entry<'_>) -> Item {
        let bytes = match entry.place().is_none().then(|| self.unit_of(entry).kind()) {
            None => item_size(entry.key().len(), entry.string_len().unwrap_or(0)),
            Some(Kind::Segment) => (EXTENT / (EXTENT / entry.size())) as u64,
            Some(Kind::Slot) => Slabs::cost(entry.size()),
            Some(Kind::Heap | Kind::Object) => self.unit_of(entry).bytes(),
        };
        Item { bytes: bytes + INDEX_BYTES, expires: entry.expires() }
    }

    #[inline]
    pub(super) fn lane(self) -> OwnLane<'a> {
        let number = self.me.number() & usize::from(self.state.lane_mask.load(Relaxed));
        OwnLane { lane: self.state.stripes[number].lane.lock(), number }
    }

    #[inline]
    pub(super) fn class(self, queue: Queue, expires: Option<u64>) -> Class {
        Class::new(queue, expires.map(|at| at.saturating_sub(self.now())))
    }

    /// The open segment of the lane that takes an item, unless one must be opened.
    #[inline]
    pub(super) fn pick(self, own: &mut OwnLane<'_>, class: Class, size: usize) -> Option<usize> {
        let most = || {
            let lanes = u64::from(self.state.lane_mask.load(Relaxed)) + 1;
            let extents = self.state.account.meter.used() / EXTENT as u64;
            (extents / EXTENTS_PER_OPEN / lanes).clamp(2, 16) as usize
        };
        own.lane.pick(class, size, most, &self.state.store)
    }

    /// Opens a segment in the extent that the caller has charged for.
    pub(super) fn open(self, own: &mut OwnLane<'_>, class: Class) -> usize {
        let state = self.state;
        let lanes = (state.account.meter.used() / BYTES_PER_LANE).max(1);
        let mask = (state.stripes.len().min(1 << lanes.ilog2()) - 1) as u8;
        if state.lane_mask.load(Relaxed) != mask {
            state.lane_mask.store(mask, Relaxed);
        }
        own.lane.open(&state.account, class, own.number, state.opened.fetch_add(1, Relaxed))
    }

    /// Makes sure that a segment is swept once the item that was just appended has expired.
    #[inline]
    pub(super) fn note_expiry(self, segment: Segment, expires: Option<u64>) {
        if expires.is_some_and(|at| segment.lower_due(at)) {
            self.state.store.lock().schedule(segment.unit(), expires);
        }
    }

    /// Seals the open segments of every lane that `wanted` picks. True if there were any.
    pub(super) fn seal_early(self, end: End, wanted: impl Fn(Segment, u64) -> bool) -> bool {
        let lanes = self.state.stripes.iter().map(|stripe| &stripe.lane);
        lanes.filter(|lane| lane.lock().seal_early(&self.state.store, end, &wanted)).count() > 0
    }
}
