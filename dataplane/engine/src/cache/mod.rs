//! The engine as a library: one keyspace, with calls that block instead of asking for a retry.

mod builder;
mod disk;
mod error;
mod handle;
mod loads;
mod notifier;
mod options;
mod seat;
mod snapshots;

use std::fmt;
use std::sync::Arc;

use thread_local::ThreadLocal;

pub use builder::Builder;
pub use error::Error;
pub use handle::Handle;
pub use options::SetOptions;
pub use snapshots::SnapshotOptions;

use crate::access::{Access, Kept, WriteError, item_size};
use crate::counters::Stats;
use crate::disk::{Disk, Need};
use crate::engine::Engine;
use crate::entry::Entry;
use crate::key::{Db, Key};
use crate::tenant::Tenant;
use crate::value::{Meta, Value};

/// A cache of byte strings that stays within a number of bytes.
///
/// Clones share the cache, and any number of threads may use it. Each key is linearizable: a read
/// gives the last value written, or nothing. Reads take no lock.
#[derive(Clone)]
pub struct Cache(Arc<Shared>);

struct Shared {
    disk: Option<Disk>,
    seats: ThreadLocal<seat::Seat>,
    loads: loads::Loads,
    tenant: Tenant,
    engine: Engine,
}

/// For a server that shares an embedded cache, which is the tenant's database 0.
pub fn parts_of(cache: &Cache) -> (&Engine, &Tenant) {
    (&cache.0.engine, &cache.0.tenant)
}

impl Cache {
    /// Starts setting up a cache whose items and index take at most `memory` bytes.
    pub fn builder(memory: u64) -> Builder {
        Builder::new(memory)
    }

    fn new(engine: Engine, tenant: Tenant, disk: Option<Disk>) -> Self {
        Self(Arc::new(Shared {
            disk,
            seats: ThreadLocal::new(),
            loads: Default::default(),
            tenant,
            engine,
        }))
    }

    /// Reads a value, without copying it.
    ///
    /// ```
    /// # let cache = larder_engine::Cache::builder(8 << 20).build()?;
    /// cache.set("colour", "red")?;
    /// let old = cache.get("colour").unwrap();
    /// cache.set("colour", "blue")?;
    /// assert_eq!(&*old, b"red");
    /// assert_eq!(cache.get("colour").as_deref(), Some(&b"blue"[..]));
    /// # Ok::<(), larder_engine::Error>(())
    /// ```
    #[inline]
    pub fn get(&self, key: impl AsRef<[u8]>) -> Option<Handle<'_>> {
        self.get_bytes(key.as_ref())
    }

    /// Stores a value with no TTL, evicting others if that is needed and the policy allows it.
    #[inline]
    pub fn set(&self, key: impl AsRef<[u8]>, value: impl AsRef<[u8]>) -> Result<(), Error> {
        self.set_bytes(key.as_ref(), value.as_ref(), SetOptions::new()).map(drop)
    }

    /// Stores a value. False if the condition of `options` kept it from doing so.
    ///
    /// ```
    /// use std::time::Duration;
    /// use larder_engine::SetOptions;
    /// # let cache = larder_engine::Cache::builder(8 << 20).build()?;
    ///
    /// let lock = SetOptions::new().if_absent().ttl(Duration::from_secs(30)).flags(7);
    /// assert!(cache.set_with("lock", "mine", lock)?);
    /// assert!(!cache.set_with("lock", "yours", lock)?);
    /// assert_eq!(cache.get("lock").unwrap().flags(), 7);
    /// # Ok::<(), larder_engine::Error>(())
    /// ```
    #[inline]
    pub fn set_with(
        &self,
        key: impl AsRef<[u8]>,
        value: impl AsRef<[u8]>,
        options: SetOptions,
    ) -> Result<bool, Error> {
        self.set_bytes(key.as_ref(), value.as_ref(), options)
    }

    /// Removes a key. False if there was none.
    pub fn remove(&self, key: impl AsRef<[u8]>) -> bool {
        let key = key.as_ref();
        let access = self.enter_for(key, Some(Need::Head));
        access.remove(&access.key(Db::default(), key)).is_some()
    }

    /// Stores `new` if the value is `expected`, and says whether it was. In both, `None` stands
    /// for no value. The item keeps its TTL and flags.
    ///
    /// ```
    /// # let cache = larder_engine::Cache::builder(8 << 20).build()?;
    /// assert!(cache.compare_and_swap("state", None, Some(b"new"))?);
    /// assert!(!cache.compare_and_swap("state", Some(b"done"), None)?);
    /// assert!(cache.compare_and_swap("state", Some(b"new"), Some(b"done"))?);
    /// # Ok::<(), larder_engine::Error>(())
    /// ```
    pub fn compare_and_swap(
        &self,
        key: impl AsRef<[u8]>,
        expected: Option<&[u8]>,
        new: Option<&[u8]>,
    ) -> Result<bool, Error> {
        self.write(key.as_ref(), Some(Need::Whole), |access, key| {
            loop {
                let old = access.touch(key);
                if old.and_then(Entry::bytes) != expected {
                    return Ok(false);
                }
                if swap(access, key, old, new)? {
                    return Ok(true);
                }
            }
        })
    }

    /// Replaces the value with what `change` makes of it, atomically, and gives that back. `None`
    /// stands for no value. The item keeps its TTL and flags.
    ///
    /// `change` runs under no lock, and runs again if the item changed meanwhile. The old and the
    /// new value must fit in the cache together.
    ///
    /// ```
    /// # let cache = larder_engine::Cache::builder(8 << 20).build()?;
    /// let count = |old: Option<&[u8]>| Some([old.map_or(0, |old| old[0]) + 1]);
    /// cache.update("visits", count)?;
    /// assert_eq!(cache.update("visits", count)?, Some([2]));
    /// # Ok::<(), larder_engine::Error>(())
    /// ```
    pub fn update<V: AsRef<[u8]>>(
        &self,
        key: impl AsRef<[u8]>,
        mut change: impl FnMut(Option<&[u8]>) -> Option<V>,
    ) -> Result<Option<V>, Error> {
        let key = key.as_ref();
        loop {
            let access = self.enter_for(key, Some(Need::Whole));
            let kept = access.touch(&access.key(Db::default(), key)).map(|old| access.keep(old));
            drop(access);
            let old = kept.as_ref().map(Kept::entry);
            let new = change(old.and_then(Entry::bytes));
            let bytes = new.as_ref().map(AsRef::as_ref);
            let both = [old.and_then(Entry::bytes), bytes].map(|it| it.map_or(0, <[u8]>::len));
            let cost = both.map(|len| item_size(key.len(), len)).iter().sum::<u64>();
            if new.is_some() && cost > self.0.tenant.0.account.meter.largest_value() {
                return Err(Error::ValueTooLarge);
            }
            if self.write(key, None, |access, key| swap(access, key, old, bytes))? {
                return Ok(new);
            }
        }
    }

    /// Reads a value, or else stores what `load` gives, with the TTL and flags of `options`.
    ///
    /// Of the threads that miss one key at the same time one loads, and the others wait for it; so
    /// `load` must not ask for its own key. A value that the cache cannot take is still returned.
    ///
    /// ```
    /// use larder_engine::SetOptions;
    /// # let cache = larder_engine::Cache::builder(8 << 20).build()?;
    ///
    /// let page = cache.get_or_load("page", SetOptions::new(), || Ok::<_, String>("<html>"));
    /// assert_eq!(&*page.unwrap(), b"<html>");
    /// let again = cache.get_or_load("page", SetOptions::new(), || Err::<&str, _>("not called"));
    /// assert!(again.is_ok());
    /// # Ok::<(), larder_engine::Error>(())
    /// ```
    pub fn get_or_load<V: AsRef<[u8]>, E>(
        &self,
        key: impl AsRef<[u8]>,
        options: SetOptions,
        load: impl FnOnce() -> Result<V, E>,
    ) -> Result<Handle<'_>, E> {
        let key = key.as_ref();
        if let Some(found) = self.get(key) {
            return Ok(found);
        }
        // Another thread's load waits for a batch or a callback to end.
        let is_callback = self.0.tenant.0.listener.as_ref().is_some_and(|it| it.is_settling());
        let _turn = (!self.is_in_batch() && !is_callback).then(|| self.0.loads.wait_for_turn(key));
        if let Some(found) = self.peek(key) {
            return Ok(found);
        }
        let value = load()?;
        // A value that was set during the load is newer, and stays.
        let _ = self.set_with(key, &value, options.if_absent());
        Ok(self.peek(key).unwrap_or_else(|| {
            let meta = options.meta(&self.enter());
            Handle::loaded(key, value.as_ref(), meta)
        }))
    }

    /// Runs `work` as one atomic step: no other thread sees or changes the cache meanwhile, and no
    /// item expires. The other threads wait, so keep it short, and do not wait for them in it.
    ///
    /// As in Redis, nothing is rolled back if `work` fails halfway.
    ///
    /// ```
    /// # let cache = larder_engine::Cache::builder(8 << 20).build()?;
    /// cache.set("inbox", "letter")?;
    /// cache.batch(|cache| {
    ///     let letter = cache.get("inbox").unwrap();
    ///     cache.set("archive", letter)?;
    ///     Ok(cache.remove("inbox"))
    /// })?;
    /// assert_eq!(cache.stats().items, 1);
    /// # Ok::<(), larder_engine::Error>(())
    /// ```
    pub fn batch<T>(&self, work: impl FnOnce(&Self) -> Result<T, Error>) -> Result<T, Error> {
        self.alone(|| work(self))
    }

    /// Gives about `count` items and the cursor to pass next. A walk starts with the cursor zero,
    /// and is over when zero comes back.
    ///
    /// It misses no key that is there throughout, but may give one twice if the cache is growing.
    ///
    /// ```
    /// # let cache = larder_engine::Cache::builder(8 << 20).build()?;
    /// for number in 0..1000 {
    ///     cache.set(number.to_string(), "value")?;
    /// }
    /// let (mut cursor, mut seen) = (0, 0);
    /// loop {
    ///     let (next, items) = cache.scan(cursor, 100);
    ///     (cursor, seen) = (next, seen + items.len());
    ///     if cursor == 0 {
    ///         break;
    ///     }
    /// }
    /// assert_eq!(seen, 1000);
    /// # Ok::<(), larder_engine::Error>(())
    /// ```
    pub fn scan(&self, cursor: u64, count: usize) -> (u64, Vec<Handle<'_>>) {
        let (mut items, mut far) = (Vec::new(), Vec::new());
        let next = loop {
            let access = self.enter();
            let keep = |entry: Entry<'_>| match entry.value() {
                Value::Far(_) => far.push(entry.key().to_vec()),
                _ => items.extend(Handle::new(&access, entry)),
            };
            if let Some(next) = access.try_scan(Db::default(), cursor, count, keep) {
                break next;
            }
            drop(access);
            self.local().wait_for_reads();
        };
        items.extend(far.iter().filter_map(|key| self.peek(key)));
        (next, items)
    }

    /// Removes every item at once. Their memory comes back in the background.
    pub fn clear(&self) {
        self.flush();
    }

    /// Counts, as they are now.
    pub fn stats(&self) -> Stats {
        self.0.tenant.stats()
    }

    /// Does now what the background thread would do soon, such as freeing expired items. It is for
    /// tests; nothing else needs it. Within a batch it does nothing.
    pub fn maintain(&self) {
        if !self.is_in_batch() {
            self.0.engine.maintain();
            self.settle();
        }
    }

    fn get_bytes(&self, key: &[u8]) -> Option<Handle<'_>> {
        let access = self.enter_for(key, Some(Need::Whole));
        Handle::new(&access, access.get(&access.key(Db::default(), key))?)
    }

    fn peek(&self, key: &[u8]) -> Option<Handle<'_>> {
        let access = self.enter_for(key, Some(Need::Whole));
        Handle::new(&access, access.peek(&access.key(Db::default(), key))?)
    }

    fn set_bytes(&self, key: &[u8], value: &[u8], options: SetOptions) -> Result<bool, Error> {
        self.write(key, options.exists.map(|_| Need::Head), |access, key| {
            let (value, meta) = (Value::Bytes(value), options.meta(access));
            let Some(exists) = options.exists else {
                return access.set(key, value, meta).map(|()| true);
            };
            loop {
                let old = access.peek(key);
                if old.is_some() != exists {
                    return Ok(false);
                }
                if access.replace(key, old, value, meta)? {
                    return Ok(true);
                }
            }
        })
    }
}

/// False if the key no longer has `old`.
fn swap(
    access: &Access<'_>,
    key: &Key<'_>,
    old: Option<Entry<'_>>,
    new: Option<&[u8]>,
) -> Result<bool, WriteError> {
    let meta = Meta { cas: 0, ..old.map(Entry::meta).unwrap_or_default() };
    match (old, new) {
        (_, Some(new)) => access.replace(key, old, Value::Bytes(new), meta),
        (Some(old), None) => Ok(access.remove_if(key, old)),
        (None, None) => Ok(true),
    }
}

impl fmt::Debug for Cache {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Cache").field(&self.stats()).finish()
    }
}
