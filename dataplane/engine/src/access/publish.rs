//! The last step of a write: its key's slot is pointed at the new item, if it holds what was expected.

use super::WriteError;
use super::work::Work;
use crate::curve::Event;
use crate::disk::{Print, Shard, Spot};
use crate::entry::Entry;
use crate::index::{Found, Insertion};
use crate::key::Key;
use crate::policy::Habits;
use crate::store::{Queue, Store, Unit};
use crate::sync::{MODEL_CHECK, Ordering, fence};
use crate::tenant::Reason;
use crate::value::{Meta, Value};

/// A writer of single items frees some of them each time so many more wait for it.
const COLLECT_EVERY: usize = if MODEL_CHECK { 1 } else { 64 };

/// What a write needs to find under its key.
#[derive(Clone, Copy)]
pub(super) enum Expect<'a> {
    Anything,
    Exactly(Option<Entry<'a>>),
}

#[derive(Clone, Copy)]
pub(super) struct Write<'a> {
    pub(super) key: Key<'a>,
    pub(super) value: Value<'a>,
    pub(super) meta: Meta,
    pub(super) expect: Expect<'a>,
    /// It replaces as much as it adds, so a full tenant may use its headroom.
    pub(super) is_neutral: bool,
    /// It only brings the item back from disk.
    pub(super) is_move: bool,
}

/// Why an attempt stored nothing.
pub(super) enum Setback {
    Unexpected,
    Crowded,
    Error(WriteError),
}

impl<'a> Write<'a> {
    #[inline]
    pub(super) fn new(key: &Key<'a>, value: Value<'a>, meta: Meta, expect: Expect<'a>) -> Self {
        Self { key: *key, value, meta, expect, is_neutral: false, is_move: false }
    }

    /// What the key has on disk, for a key that is not in memory.
    pub(super) fn expected_on_disk(&self, shard: &mut Shard<'_>) -> Result<Option<Spot>, Setback> {
        let spot = shard.get(self.key.db, Print::of(self.key.hash));
        match self.expect {
            Expect::Exactly(entry) if entry.and_then(Entry::place) != spot.map(|it| it.place) => {
                Err(Setback::Unexpected)
            }
            _ => Ok(spot),
        }
    }
}

impl<'a> Work<'a> {
    /// As far as memory can tell.
    #[inline]
    pub(super) fn is_expected(self, write: &Write<'_>, found: Option<Found<'_>>) -> bool {
        match write.expect {
            Expect::Anything => true,
            Expect::Exactly(Some(expected)) if expected.place().is_some() => found.is_none(),
            Expect::Exactly(expected) => {
                found.map(|found| found.entry).filter(|&entry| !self.is_expired(entry)) == expected
            }
        }
    }

    /// A key stays in its queue, and one that was evicted lately goes straight to the main one.
    #[inline]
    pub(super) fn queue_for(self, write: &Write<'_>, found: Option<Found<'_>>) -> Queue {
        let is_object = matches!(write.value, Value::Object(_));
        let has_ghost = || self.state.index(write.key.db).has_ghost(write.key.hash, self.pin);
        match found {
            _ if !is_object && !Habits::of(self.state.policy()).has_queues => Queue::Small,
            Some(found) => self.unit_of(found.entry).queue(),
            None if has_ghost() => Queue::Main,
            None => Queue::Small,
        }
    }

    /// Points the key's slot at `entry`, and gives the item that was there. The caller releases it.
    #[inline]
    pub(super) fn publish(
        self,
        write: &Write<'_>,
        entry: Entry<'_>,
        mut found: Option<Found<'a>>,
        queue: Queue,
    ) -> Result<Option<Entry<'a>>, Setback> {
        let (key, index) = (&write.key, self.state.index(write.key.db));
        let expiring = i64::from(write.meta.expires.is_some());
        loop {
            if let Some(old) = found {
                let expired = self.is_expired(old.entry);
                let ceiling = Habits::of(self.state.policy()).ceiling;
                let uses = if expired { 0 } else { (old.frequency() + 1).min(ceiling) };
                if old.replace(entry, uses) {
                    self.state.outdate();
                    let was_expiring = i64::from(old.entry.expires().is_some());
                    self.counters().count_keys(key.db, 0, expiring - was_expiring);
                    if expired {
                        self.announce(old.entry, Reason::Expired);
                    }
                    break;
                }
            } else {
                // Eviction finds a slot by hashing the key again. Under another hash it would
                // miss the slot, and free an item that the index still points to.
                assert!(key.hash == self.state.hash(key.bytes), "the key is another tenant's");
                let hash_of = |entry: Entry<'_>| self.state.hash_of(entry);
                let mut shard = self.state.shelf().map(|shelf| shelf.shard(Print::of(key.hash)));
                let on_disk = shard.as_mut().map(|it| write.expected_on_disk(it)).transpose()?;
                match index.insert(key.hash, key.bytes, entry, self.pin, hash_of) {
                    Insertion::Exists => {}
                    Insertion::Crowded => return Err(Setback::Crowded),
                    Insertion::Done => {
                        self.counters().count_keys(key.db, 1, expiring);
                        if let Some((shard, spot)) = shard.as_mut().zip(on_disk.flatten()) {
                            shard.supersede(spot);
                            if write.is_move {
                                return Ok(None);
                            }
                            self.state.outdate();
                        }
                        if queue == Queue::Main {
                            index.forget_ghost(key.hash, self.pin);
                        }
                        fence(Ordering::SeqCst);
                        break;
                    }
                }
            }
            found = self.find(key);
            if !self.is_expected(write, found) {
                return Err(Setback::Unexpected);
            }
        }
        self.changed(key);
        self.sample(key, |id| Event::Write(id, self.describe(entry)));
        Ok(found.map(|old| old.entry))
    }

    /// Under the store's lock, so that a single item is ranked whenever it is in the index.
    pub(super) fn publish_single(
        self,
        write: &Write<'_>,
        unit: Unit,
        found: Option<Found<'a>>,
        store: &mut Store,
    ) -> Result<(), Setback> {
        store.read_notices(&self.state.notices, 1);
        match self.publish(write, unit.entry(), found, unit.queue()) {
            Ok(Some(old)) if old.is_single() => store.succeed(self.unit_of(old), unit, true),
            Ok(old) => {
                old.inspect(|&old| self.release(old));
                store.admit(unit);
            }
            Err(setback) => {
                store.take_back(unit);
                return Err(setback);
            }
        }
        let is_large = !matches!(write.value, Value::Bytes(_));
        store.collect_after(if is_large { 1 } else { COLLECT_EVERY });
        store.settle();
        Ok(())
    }
}

impl From<WriteError> for Setback {
    fn from(error: WriteError) -> Self {
        Self::Error(error)
    }
}
