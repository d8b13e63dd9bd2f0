//! A collection as the engine stores it, and the snapshots that outlast its lock.

use larder_collections::{Collection, Remains};
use larder_engine::internal::{Access, Entry, Key, Object, Value};
use parking_lot::MappedMutexGuard;

use crate::budget::Work;
use crate::resp::{Call, Error, Halt, Outcome};

/// How many pages are freed in one step, and about what that costs.
const TIDY_PAGES: usize = 128;
const TIDY_STEP: Work = 8_000;

/// It is empty only once it has lost its key, or before it gets one.
pub struct Body {
    pub collection: Collection,
    past: Option<Box<Past>>,
}

/// What there is to know while snapshots keep earlier states alive.
#[derive(Default)]
struct Past {
    snapshots: usize,
    /// The collection's memory when the first of them was taken.
    first_memory: u64,
    remains: Remains,
}

pub struct Locked<'a> {
    pub object: &'a Object,
    pub body: MappedMutexGuard<'a, Body>,
}

/// A collection as it was. Its tenant is charged for it, even if the key goes.
///
/// Dropping it takes the collection's lock.
pub struct Snapshot {
    pub collection: Collection,
    pub object: Object,
    is_released: bool,
}

/// What `TYPE` calls an object.
pub fn type_name(object: &Object) -> &'static str {
    Locked::new(object).body.collection.type_name()
}

impl Body {
    pub fn new(collection: Collection) -> Self {
        Self { collection, past: None }
    }

    /// Frees some of what snapshots have left behind. True if there is more.
    #[cold]
    fn tidy(&mut self) -> bool {
        let more = self.past.as_mut().is_some_and(|past| free_some(&mut past.remains));
        self.past.take_if(|past| !more && past.snapshots == 0);
        more
    }
}

impl<'a> Locked<'a> {
    #[inline]
    pub fn new(object: &'a Object) -> Self {
        Self { object, body: object.lock().expect("every object is a collection") }
    }

    /// Locks the collection that `entry`, which was just found at `key`, holds.
    #[inline]
    pub fn find(
        cache: &'a Access<'a>,
        key: &Key<'_>,
        mut entry: Option<Entry<'a>>,
    ) -> Result<Option<Self>, Error> {
        while let Some(found) = entry {
            let Value::Object(object) = found.value() else {
                return Err(Error::WrongType);
            };
            let locked = Self::new(object);
            if !locked.body.collection.records().is_empty() {
                return Ok(Some(locked));
            }
            locked.unlink(cache, key);
            entry = cache.peek(key);
        }
        Ok(None)
    }

    /// Ends a change. False if it emptied a collection whose key another command had taken in the
    /// meantime: both would then claim to have removed it, so the change must not count.
    #[inline]
    pub fn commit(&mut self, cache: &Access<'_>, key: &Key<'_>) -> bool {
        self.recharge(cache);
        if self.body.collection.records().is_empty() {
            return self.unlink(cache, key);
        }
        cache.changed(key);
        true
    }

    /// Tells the engine the present size. True if snapshots have left more to free.
    #[inline]
    pub fn recharge(&mut self, cache: &Access<'_>) -> bool {
        let more = self.body.past.is_some() && self.body.tidy();
        cache.resize(self.object, self.body.collection.memory());
        more
    }

    /// Gives up the lock for a snapshot.
    pub fn into_snapshot(self, cache: &Access<'_>) -> Result<Snapshot, Halt> {
        let Body { collection, past } = &*self.body;
        // Removals need no room, so slow readers could otherwise keep any number of states alive.
        if past.as_ref().is_some_and(|past| collection.memory() / 2 > past.first_memory) {
            cache.make_room(1)?;
        }
        Ok(self.freeze())
    }

    /// The same, for a reader of which a tenant has only a few at a time.
    pub fn freeze(mut self) -> Snapshot {
        let Body { collection, past } = &mut *self.body;
        let first_memory = collection.memory();
        let past = past.get_or_insert_with(|| Box::new(Past { first_memory, ..Past::default() }));
        past.snapshots += 1;
        let (collection, object) = (collection.clone(), self.object.clone());
        Snapshot { collection, object, is_released: false }
    }

    #[cold]
    fn unlink(&self, cache: &Access<'_>, key: &Key<'_>) -> bool {
        let is_ours =
            |entry: &Entry<'_>| matches!(entry.value(), Value::Object(it) if it.is(self.object));
        // A new expiry replaces the entry, and does so without the lock.
        while let Some(entry) = cache.peek(key).filter(is_ours) {
            if cache.remove_if(key, entry) {
                return true;
            }
        }
        false
    }
}

impl Snapshot {
    /// Within a task, frees what only this snapshot has kept alive.
    pub fn finish(&mut self, call: &mut Call) -> Outcome {
        while self.free_some(call.cache) {
            call.budget.charge(TIDY_STEP);
            call.pause()?;
        }
        Ok(())
    }

    /// One step of that. True if there is more.
    pub fn free_some(&mut self, cache: &Access<'_>) -> bool {
        self.release();
        Locked::new(&self.object).recharge(cache)
    }

    fn release(&mut self) {
        if !std::mem::replace(&mut self.is_released, true) {
            let mut locked = Locked::new(&self.object);
            let past = locked.body.past.as_mut().expect("it has a snapshot");
            past.snapshots -= 1;
            self.collection.dismantle(&mut past.remains);
        }
    }
}

/// After a reader has gone away early, the collection's next changes do the freeing.
impl Drop for Snapshot {
    fn drop(&mut self) {
        self.release();
    }
}

/// Within a task, frees a collection that was never stored.
pub fn discard(call: &mut Call, collection: &mut Collection, remains: &mut Remains) -> Outcome {
    collection.dismantle(remains);
    while free_some(remains) {
        call.budget.charge(TIDY_STEP);
        call.pause()?;
    }
    Ok(())
}

fn free_some(remains: &mut Remains) -> bool {
    (0..TIDY_PAGES).all(|_| remains.free_some())
}
