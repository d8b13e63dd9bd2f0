//! What a cache with a disk tier has beyond the others.

use super::{Cache, Error};
use crate::access::{Access, WriteError};
use crate::disk::Need;
use crate::key::Db;

/// How often a read tries to make room for a large value, before it goes over the limit.
const ATTEMPTS: usize = 8;

impl Cache {
    /// Returns when all that has gone to the disk tier is durable, removals included. The cache
    /// stays in use. Without a tier it does nothing.
    ///
    /// If an error has turned the tier off, it gives that error at once.
    pub fn drain(&self) -> Result<(), Error> {
        let Some(disk) = &self.0.disk else { return Ok(()) };
        disk.drain();
        disk.failure().map_or(Ok(()), |failure| Err(Error::DiskOff(failure.into())))
    }

    /// [Drains](Self::drain) the cache and drops it. With its last clone, the tier's threads end
    /// and its folder can be opened again. Dropping does the same, but cannot tell of an error.
    pub fn close(self) -> Result<(), Error> {
        self.drain()
    }

    /// Enters when the key's record, if it has one, has been read. So the wait holds nobody back.
    #[inline]
    pub(super) fn enter_for(&self, key: &[u8], need: Option<Need>) -> Access<'_> {
        let access = self.enter();
        match need.filter(|_| access.has_disk()) {
            Some(need) => self.fetch(access, key, need),
            None => access,
        }
    }

    #[inline(never)]
    fn fetch<'a>(&'a self, mut access: Access<'a>, key: &[u8], need: Need) -> Access<'a> {
        for _ in 0..ATTEMPTS {
            access.expect(need);
            match access.fetch(&access.key(Db::default(), key)) {
                Ok(false) | Err(WriteError::Busy) => drop(access),
                Ok(true) | Err(_) => return access,
            }
            self.0.tenant.0.account.memory.dustbin.empty();
            self.local().wait_for_reads();
            access = self.enter();
        }
        access
    }
}
