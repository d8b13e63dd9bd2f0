//! The keys that a connection watches.

use std::collections::HashMap;
use std::collections::hash_map::Entry;

use larder_engine::internal::{Access, Db, Watch};

use super::lease::Lease;
use crate::resp::Error;
use crate::tenant::Tenant;

/// They are checked, and dropped, in one step.
const MAX_KEYS: usize = 4096;

/// What a watch costs here and in the engine, beside its key.
const WATCH_SIZE: usize = 192;

pub struct Watches {
    keys: HashMap<(Db, Box<[u8]>), Watch>,
    /// A key could not be watched, so nothing can be said to be unchanged.
    failed: bool,
    lease: Lease,
}

impl Watches {
    pub fn new(tenant: &Tenant) -> Self {
        Self { keys: HashMap::new(), failed: false, lease: Lease::new(tenant) }
    }

    pub fn failed(tenant: &Tenant) -> Self {
        Self { failed: true, ..Self::new(tenant) }
    }

    pub fn are_of(&self, tenant: &Tenant) -> bool {
        self.lease.is_of(tenant)
    }

    pub fn len(&self) -> usize {
        self.keys.len()
    }

    /// `limit` is the tenant's for transactions. After an error, the next `EXEC` runs nothing.
    pub fn add(&mut self, cache: &Access, db: Db, name: &[u8], limit: usize) -> Result<(), Error> {
        let is_full = self.keys.len() == MAX_KEYS;
        let Entry::Vacant(place) = self.keys.entry((db, name.into())) else {
            return Ok(());
        };
        let room = match is_full {
            true => Err(Error::Invalid("a connection can watch at most 4096 keys")),
            false => self.lease.grow(WATCH_SIZE + name.len(), limit),
        };
        room.inspect_err(|_| self.failed = true)?;
        place.insert(cache.watch(&cache.key(db, name)));
        Ok(())
    }

    /// The answer holds only while the gate is closed.
    pub fn any_changed(&self) -> bool {
        self.failed || self.keys.values().any(Watch::is_touched)
    }
}
