//! A collection that is put together in slices, with the gate closed, before it gets a key.

use std::mem;

use larder_collections::{Collection, Record, growth};
use larder_engine::internal::{Db, Key, Meta, Object, Value, WriteError};

use super::LOOKUP;
use super::body::{Body, Locked};
use crate::resp::{Call, Halt, Outcome};

/// The most room that is made ahead of need.
const MAX_HEADROOM: u64 = 256 << 10;

pub struct Builder {
    pub collection: Collection,
    /// Stands for the collection in the tenant's account, and takes it in at the end.
    object: Option<Object>,
    /// The size up to which room has been made.
    allowed: u64,
}

impl Builder {
    pub fn new(empty: Collection) -> Self {
        Self { collection: empty, object: None, allowed: 0 }
    }

    /// Makes room for a record, and adds it. `source` is the memory of the collection that it
    /// comes from, which has to fit beside the new one.
    pub fn add(&mut self, call: &mut Call, record: Record<'_>, source: u64) -> Outcome {
        let (memory, len) = (self.collection.memory(), record.name.len());
        let needed = growth(len) + growth(record.value.len());
        if memory + needed > self.allowed {
            let room = needed + (memory / 8).min(MAX_HEADROOM);
            if source + memory + room > call.cache.capacity() {
                return Err(WriteError::TooLarge.into());
            }
            self.recharge(call)?;
            call.cache.make_room(room)?;
            self.allowed = memory + room;
        }
        // A list neither hashes nor compares, and its long elements are shared.
        if !matches!(self.collection, Collection::List(_)) {
            call.budget.charge_bytes(len);
        }
        call.budget.charge(2 * LOOKUP);
        self.collection.add(record);
        Ok(())
    }

    /// Charges the tenant for what has been built so far.
    pub fn recharge(&mut self, call: &Call) -> Outcome {
        let memory = self.collection.memory();
        match &self.object {
            Some(object) => call.cache.resize(object, memory),
            None if self.collection.records().is_empty() => {}
            None => {
                let body = Body::new(self.collection.empty_like());
                self.object = Some(call.cache.new_object(body, memory)?);
            }
        }
        Ok(())
    }

    /// Puts it in the place of whatever `key` holds. An empty one leaves the key free.
    pub fn store(&mut self, call: &Call, key: &Key<'_>, meta: Meta) -> Outcome {
        self.recharge(call)?;
        match self.object.as_ref().filter(|_| !self.collection.records().is_empty()) {
            Some(object) => {
                Locked::new(object).body.collection = self.collection.clone();
                call.cache.set(key, Value::Object(object), meta)?;
                self.object = None;
            }
            None => call.cache.discard(key),
        }
        Ok(())
    }
}

/// Leaves the freeing of one that was given up to the engine.
impl Drop for Builder {
    fn drop(&mut self) {
        if let Some(object) = &self.object {
            mem::swap(&mut Locked::new(object).body.collection, &mut self.collection);
        }
    }
}

/// Ends `COPY`, whose first key holds a collection. The two share no page, so that each is
/// charged for its own.
pub fn copy(call: &mut Call, db: Db) -> Outcome {
    let mut begun = None;
    call.in_slices(move |call| -> Result<(), Halt> {
        let (cache, key) = (call.cache, call.key(1));
        let entry = cache.touch(&key);
        let Some((entry, locked)) = entry.zip(Locked::find(cache, &key, entry)?) else {
            return call.integer(0);
        };
        let source = &locked.body.collection;
        let builder = begun.get_or_insert_with(|| Builder::new(source.empty_like()));
        let mut reader = source.records().reader();
        for rank in builder.collection.records().len()..source.records().len() {
            call.pause()?;
            builder.add(call, reader.get(rank), source.memory())?;
        }
        builder.store(call, &cache.key(db, call.args.at(2)), call.edited_meta(Some(entry)))?;
        call.integer(1)
    })
}
