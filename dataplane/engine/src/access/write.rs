//! Writes. Each puts a whole new item in its backend's memory, and then has it published.

use std::any::Any;

use super::Access;
use super::publish::{Expect, Setback, Write};
use crate::config::Backend;
use crate::disk::Shelf;
use crate::entry::{Draft, Entry, Placement};
use crate::index::{Buckets, Found};
use crate::key::{Key, MAX_KEY};
use crate::memory::{Charge, EXTENT};
use crate::store::{Kind, LONGEST_KEY_IN_EXTENT, NODE, Remains, Slabs, Store, Unit};
use crate::sync::MODEL_CHECK;
use crate::value::{BlobBuilder, INLINE_LIMIT, Meta, Object, Value};

/// A smaller tenant keeps its items on the heap: it could not afford a slab for each size.
const LEAST_FOR_SLABS: u64 = if MODEL_CHECK { 0 } else { 4 << 20 };

/// Nothing was written.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum WriteError {
    /// Room is being made. Try again after [`Access::refresh`], or in a later turn.
    Busy,
    /// There is no room, and nothing that may be evicted.
    Full,
    /// It would not fit in the tenant even if that were empty.
    TooLarge,
}

/// About what an item takes, with its slot.
pub fn item_size(key_len: usize, value_len: usize) -> u64 {
    let item = |len: usize| (2 * size_of::<u64>() + key_len + len).next_multiple_of(8) as u64;
    if value_len <= INLINE_LIMIT {
        return item(value_len);
    }
    item(NODE) + BlobBuilder::cost(value_len)
}

impl Access<'_> {
    #[inline]
    pub fn set(&self, key: &Key<'_>, value: Value<'_>, meta: Meta) -> Result<(), WriteError> {
        self.write(Write::new(key, value, meta, Expect::Anything)).map(drop)
    }

    /// Writes only if the key still has `expected`. On false, read it again: the item may also
    /// just have been moved.
    #[inline]
    pub fn replace(
        &self,
        key: &Key<'_>,
        expected: Option<Entry<'_>>,
        value: Value<'_>,
        meta: Meta,
    ) -> Result<bool, WriteError> {
        self.write(Write::new(key, value, meta, Expect::Exactly(expected)))
    }

    /// Like [`Self::replace`] with the same value. A blob or object is not copied.
    pub fn set_meta(&self, key: &Key<'_>, of: Entry<'_>, meta: Meta) -> Result<bool, WriteError> {
        let write = Write::new(key, of.value(), meta, Expect::Exactly(Some(of)));
        self.write(Write { is_neutral: true, ..write })
    }

    /// Brings an item back from disk, if there is room for it at once.
    pub(super) fn promote(&self, key: &Key<'_>, entry: Entry<'_>) {
        let write = Write::new(key, entry.value(), entry.meta(), Expect::Exactly(Some(entry)));
        let _ = self.write(Write { is_move: true, ..write });
    }

    /// Room for a large value, which can be filled over several turns.
    pub fn new_blob(&self, len: usize) -> Result<BlobBuilder, WriteError> {
        self.blob(len, false)
    }

    /// `bytes` is what the body takes on the heap.
    pub fn new_object(&self, body: impl Any + Send, bytes: u64) -> Result<Object, WriteError> {
        let bytes = bytes.saturating_add(Object::OVERHEAD);
        self.charge_heap(bytes, false)?;
        Ok(Object::new(Box::new(body), self.state.account.clone(), bytes))
    }

    /// Records the new size of an object's body. Call [`Self::make_room`] before it grows.
    #[inline]
    pub fn resize(&self, object: &Object, bytes: u64) {
        object.recharge(bytes.saturating_add(Object::OVERHEAD));
    }

    /// Tells those who watch the key that its object was changed in place.
    #[inline]
    pub fn changed(&self, key: &Key<'_>) {
        self.state.outdate();
        self.work().changed(key);
    }

    #[inline]
    fn write(&self, write: Write<'_>) -> Result<bool, WriteError> {
        let is_small = match write.value {
            _ if write.key.bytes.len() > MAX_KEY => return Err(WriteError::TooLarge),
            Value::Bytes(bytes) if bytes.len() > INLINE_LIMIT => return self.copy(write, bytes),
            Value::Bytes(_) => write.key.bytes.len() <= LONGEST_KEY_IN_EXTENT,
            Value::Blob(blob) => match self.way_to_disk(&write, blob.len())? {
                Some(shelf) => match self.work().write_to_disk(shelf, &write) {
                    Ok(false) => false,
                    outcome => return Ok(outcome.is_ok()),
                },
                None => false,
            },
            Value::Object(_) => false,
            Value::Far(far) => {
                let Some(blob) = far.read_start(far.len()) else { return Ok(false) };
                return self.write(Write { value: Value::Blob(&blob), ..write });
            }
        };
        loop {
            let found = self.work().find(&write.key);
            if !self.work().is_expected(&write, found) {
                return Ok(false);
            }
            let slabs_pay = || self.state.account.meter.limit() >= LEAST_FOR_SLABS;
            let attempt = match self.state.backend() {
                Backend::Segment if is_small => self.write_to_segment(&write, found),
                Backend::Slab if is_small && slabs_pay() => self.write_to_slab(&write, found),
                _ => self.write_to_heap(&write, found),
            };
            match attempt {
                Ok(()) => return Ok(true),
                Err(Setback::Unexpected) => return Ok(false),
                Err(Setback::Crowded) => self.grow_index(&write.key)?,
                Err(Setback::Error(error)) => return Err(error),
            }
        }
    }

    /// The shelf, if the value is to go straight there. A disk that has stalled is passed over.
    fn way_to_disk(&self, write: &Write<'_>, len: usize) -> Result<Option<&Shelf>, WriteError> {
        let takes = |shelf: &&Shelf| shelf.is_blob(len) && shelf.takes(write.key.bytes.len(), len);
        match self.shelf.filter(takes).filter(|_| self.state.evicts()) {
            Some(shelf) if shelf.holds_back() => Err(WriteError::Busy),
            shelf => Ok(shelf.filter(|shelf| !shelf.is_stalled())),
        }
    }

    #[inline(never)]
    fn copy(&self, write: Write<'_>, bytes: &[u8]) -> Result<bool, WriteError> {
        self.way_to_disk(&write, bytes.len())?;
        if !self.work().is_expected(&write, self.work().find(&write.key)) {
            return Ok(false);
        }
        let mut blob = self.blob(bytes.len(), write.is_neutral)?;
        blob.extend(bytes);
        self.write(Write { value: Value::Blob(&blob.finish()), ..write })
    }

    fn blob(&self, len: usize, is_neutral: bool) -> Result<BlobBuilder, WriteError> {
        if len > isize::MAX as usize / 2 {
            return Err(WriteError::TooLarge);
        }
        let cost = BlobBuilder::cost(len);
        self.charge_heap(cost, is_neutral)?;
        BlobBuilder::new(len, Charge::adopt(&self.state.account, cost)).ok_or(WriteError::Full)
    }

    #[inline]
    fn write_to_segment(&self, write: &Write<'_>, found: Option<Found<'_>>) -> Result<(), Setback> {
        let (work, draft) = (self.work(), self.draft(write, Placement::Segment));
        let queue = work.queue_for(write, found);
        let class = work.class(queue, write.meta.expires);
        let mut own = work.lane();
        let at = match work.pick(&mut own, class, draft.size()) {
            Some(at) => at,
            None => {
                drop(own);
                work.tend_segments();
                self.charge(EXTENT as u64, write.is_neutral, |_| false)?;
                own = work.lane();
                // Making room, or another thread, may have opened one meanwhile.
                let opened = work.pick(&mut own, class, draft.size());
                opened.inspect(|_| self.state.account.refund(EXTENT as u64));
                opened.unwrap_or_else(|| work.open(&mut own, class))
            }
        };
        // The lane stays locked until the item is in the index, or its segment could be sealed,
        // found empty and freed in between.
        let open = own.lane.at(at);
        let old = open.append(&draft, |entry| work.publish(write, entry, found, queue))?;
        work.note_expiry(open.segment(), write.meta.expires);
        drop(own);
        old.inspect(|&old| work.release(old));
        Ok(())
    }

    fn write_to_slab(&self, write: &Write<'_>, found: Option<Found<'_>>) -> Result<(), Setback> {
        let (work, draft) = (self.work(), self.draft(write, Placement::Single));
        let (queue, class) = (work.queue_for(write, found), Slabs::class_of(draft.size()));
        let mut has_extent = false;
        loop {
            let mut store = self.state.store.lock();
            // Evacuation counts on every slab that it sees to have an item.
            if has_extent && store.slabs().has_room(class) {
                self.state.account.refund(EXTENT as u64);
            } else if has_extent {
                store.slabs().add(class, &self.state.account);
            }
            if let Some(unit) = store.slabs().put(&draft, queue) {
                return work.publish_single(write, unit, found, &mut store);
            }
            drop(store);
            let has_room = |store: &mut Store| store.slabs().has_room(class);
            has_extent = self.charge(EXTENT as u64, write.is_neutral, has_room)?;
        }
    }

    fn write_to_heap(&self, write: &Write<'_>, found: Option<Found<'_>>) -> Result<(), Setback> {
        let (work, draft) = (self.work(), self.draft(write, Placement::Single));
        let kind = if matches!(write.value, Value::Object(_)) { Kind::Object } else { Kind::Heap };
        let cost = Unit::heap_cost(draft.size());
        // A blob or object was admitted when it was made, and must not be refused its key now.
        self.charge_heap(cost, write.is_neutral || !matches!(write.value, Value::Bytes(_)))?;
        let Some(unit) = Unit::on_heap(&draft, kind, work.queue_for(write, found)) else {
            self.state.account.refund(cost);
            return Err(WriteError::Full.into());
        };
        work.publish_single(write, unit, found, &mut self.state.store.lock())
    }

    #[inline]
    fn draft<'w>(&self, write: &Write<'w>, placement: Placement) -> Draft<'w> {
        Draft::new(write.key, write.value, write.meta, placement, self.state.core.pack_keys)
    }

    #[cold]
    fn grow_index(&self, key: &Key<'_>) -> Result<(), WriteError> {
        let (state, index) = (self.state, self.state.index(key.db));
        let count = index.growth(key.hash, &self.pin);
        self.charge(Buckets::cost(count), false, |_| false)?;
        let buckets = Buckets::new(count, &state.account);
        if let Some(old) = index.grow(key.hash, buckets, &self.pin, |entry| state.hash_of(entry)) {
            state.store.lock().bury(Remains::Index(old));
        }
        Ok(())
    }
}
