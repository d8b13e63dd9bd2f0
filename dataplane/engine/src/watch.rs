//! Tells whether a key has changed since some moment.

use std::collections::HashMap;
use std::sync::Arc;

use crate::key::{Db, Key};
use crate::sync::{AtomicBool, AtomicUsize, Mutex, Ordering};
use crate::tenant::Tenant;

/// Stops watching when it is dropped.
pub struct Watch {
    tenant: Tenant,
    key: Name,
    flag: Arc<Flag>,
    expires: Option<u64>,
}

/// Keys are told apart by their hashes alone. A collision fails a transaction, which is safe.
type Name = (Db, u64);

#[derive(Default)]
pub(crate) struct Watches {
    count: AtomicUsize,
    flags: Mutex<HashMap<Name, Vec<Arc<Flag>>>>,
}

#[derive(Default)]
struct Flag {
    touched: AtomicBool,
    /// A flush touches only the keys that were there.
    existed: AtomicBool,
}

impl Watch {
    /// `look` gives the key's expiry, if it exists. It runs once writes are being noticed.
    pub(crate) fn new(
        tenant: &Tenant,
        key: &Key<'_>,
        look: impl FnOnce() -> Option<Option<u64>>,
    ) -> Self {
        let (watches, key, flag) = (&tenant.0.watches, (key.db, key.hash), Arc::<Flag>::default());
        watches.flags.lock().entry(key).or_default().push(flag.clone());
        watches.count.fetch_add(1, Ordering::SeqCst);
        crate::sync::fence(Ordering::SeqCst);
        let found = look();
        flag.existed.store(found.is_some(), Ordering::Relaxed);
        Self { tenant: tenant.clone(), key, flag, expires: found.flatten() }
    }

    /// Whether the key has been written, removed, flushed or evicted, or has expired.
    pub fn is_touched(&self) -> bool {
        self.flag.touched.load(Ordering::Acquire)
            || self.expires.is_some_and(|at| at <= self.tenant.0.core.now())
    }
}

impl Drop for Watch {
    fn drop(&mut self) {
        let watches = &self.tenant.0.watches;
        watches.count.fetch_sub(1, Ordering::Relaxed);
        let mut all = watches.flags.lock();
        let Some(flags) = all.get_mut(&self.key) else { return };
        flags.retain(|flag| !Arc::ptr_eq(flag, &self.flag));
        if flags.is_empty() {
            all.remove(&self.key);
        }
    }
}

impl Watches {
    /// Comes after the change, and after a fence or a sequentially consistent write.
    #[inline]
    pub(crate) fn touch(&self, db: Db, hash: u64) {
        if self.count.load(Ordering::SeqCst) != 0 {
            self.touch_watched(db, hash);
        }
    }

    pub(crate) fn touch_flushed(&self, db: Db) {
        let all = self.flags.lock();
        let flags = all.iter().filter(|(key, _)| key.0 == db).flat_map(|(_, flags)| flags);
        for flag in flags.filter(|flag| flag.existed.load(Ordering::Relaxed)) {
            flag.touched.store(true, Ordering::Release);
        }
    }

    #[cold]
    fn touch_watched(&self, db: Db, hash: u64) {
        for flag in self.flags.lock().get(&(db, hash)).into_iter().flatten() {
            flag.touched.store(true, Ordering::Release);
        }
    }
}
