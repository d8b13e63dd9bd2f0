//! Charges a tenant, and with it the pool, for every byte that it holds.

use std::io;
use std::sync::Arc;

use super::{Dustbin, EXTENT, Extent, Margin, Meter, Pool};
use crate::config::EngineConfig;
use crate::sync::{AtomicU64, CachePadded, Ordering};

/// The extents, and the budget that they share with heap allocations.
pub(crate) struct Memory {
    pub(crate) pool: Pool,
    pub(crate) dustbin: Dustbin,
    pub(crate) meter: CachePadded<Meter>,
    /// What no tenant may borrow.
    kept_free: AtomicU64,
}

/// One tenant's part of the [`Memory`].
pub(crate) struct Account {
    pub(crate) memory: Arc<Memory>,
    pub(crate) meter: CachePadded<Meter>,
    /// The part of the meter that objects take.
    objects: AtomicU64,
    /// Up to here the tenant borrows nothing.
    guaranteed: AtomicU64,
}

/// Whose limit a charge ran into.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Shortage {
    Tenant,
    Pool,
}

/// Bytes that are refunded when this is dropped.
pub(crate) struct Charge {
    account: Arc<Account>,
    bytes: u64,
}

impl Memory {
    pub(crate) fn new(config: &EngineConfig) -> io::Result<Self> {
        let (pool, meter) = (Pool::new(config)?, Meter::new(config.memory).into());
        Ok(Self { pool, dustbin: Dustbin::default(), meter, kept_free: AtomicU64::new(0) })
    }

    #[inline]
    pub(crate) fn kept_free(&self) -> u64 {
        self.kept_free.load(Ordering::Relaxed)
    }

    #[inline]
    pub(crate) fn need_of_borrower(&self, bytes: u64) -> u64 {
        self.meter.need(bytes).saturating_add(self.kept_free())
    }

    pub(crate) fn keep_free(&self, bytes: u64) {
        if self.kept_free() != bytes {
            self.kept_free.store(bytes, Ordering::Relaxed);
        }
    }

    /// Hands free extents back to the system when the heap has taken over their budget.
    pub(crate) fn make_way_for_heap(&self) {
        self.pool.trim_to(self.room());
    }

    pub(crate) fn room(&self) -> u64 {
        self.meter.limit().saturating_sub(self.meter.used())
    }
}

impl Account {
    pub(crate) fn new(memory: Arc<Memory>, limit: u64) -> Self {
        let (objects, guaranteed) = Default::default();
        Self { memory, meter: Meter::new(limit).into(), objects, guaranteed }
    }

    #[inline]
    pub(crate) fn guaranteed(&self) -> u64 {
        self.guaranteed.load(Ordering::Relaxed)
    }

    pub(crate) fn guarantee(&self, bytes: u64) {
        self.guaranteed.store(bytes, Ordering::Relaxed);
    }

    #[inline]
    pub(crate) fn would_borrow(&self, bytes: u64) -> bool {
        self.meter.used().saturating_add(bytes) > self.guaranteed()
    }

    /// The room that the pool must have for a write of `bytes`. Within its reservation a tenant
    /// makes way for nobody.
    #[inline]
    pub(crate) fn pool_need(&self, bytes: u64) -> u64 {
        if self.would_borrow(bytes) { self.memory.need_of_borrower(bytes) } else { bytes }
    }

    pub(crate) fn try_charge(&self, bytes: u64, margin: Margin) -> Result<(), Shortage> {
        let [own_free, kept_free] = match margin {
            Margin::Comfortable => [self.meter.need(bytes) - bytes, self.pool_need(bytes) - bytes],
            Margin::Tight if self.would_borrow(bytes) => [0, self.memory.kept_free()],
            Margin::Tight | Margin::None => [0, 0],
        };
        if !self.meter.try_add(bytes, margin, own_free) {
            return Err(Shortage::Tenant);
        }
        if !self.memory.meter.try_add(bytes, margin, kept_free) {
            self.meter.subtract(bytes);
            return Err(Shortage::Pool);
        }
        Ok(())
    }

    /// Charges for work that frees more than it takes. It may use the reserve; and a tenant that
    /// is over a lowered limit may overdraw, since it could not come down otherwise.
    pub(crate) fn try_charge_to_free(&self, bytes: u64) -> bool {
        if self.meter.used() <= self.meter.limit() {
            return self.try_charge(bytes, Margin::None).is_ok();
        }
        let granted = self.memory.meter.try_add(bytes, Margin::None, 0);
        if granted {
            self.meter.add(bytes);
        }
        granted
    }

    /// Records memory that is in use already.
    pub(crate) fn force(&self, bytes: u64) {
        self.meter.add(bytes);
        self.memory.meter.add(bytes);
    }

    pub(crate) fn refund(&self, bytes: u64) {
        self.meter.subtract(bytes);
        self.memory.meter.subtract(bytes);
    }

    /// Records that something in use has changed its size.
    pub(crate) fn adjust(&self, before: u64, now: u64) {
        if now > before {
            self.force(now - before);
        } else if now < before {
            self.refund(before - now);
        }
    }

    pub(crate) fn object_bytes(&self) -> u64 {
        self.objects.load(Ordering::Relaxed)
    }

    pub(crate) fn count_object(&self, before: u64, now: u64) {
        self.objects.fetch_add(now.wrapping_sub(before), Ordering::Relaxed);
    }

    /// Notes that more, or with a negative number less, is unlinked and about to be refunded.
    pub(crate) fn add_leaving(&self, bytes: i64) {
        self.meter.add_leaving(bytes);
        self.memory.meter.add_leaving(bytes);
    }

    /// Takes the extent that the caller has charged for.
    pub(crate) fn take_extent(&self) -> Extent {
        // An extent is charged before it is taken and returned before it is refunded, and the
        // pool's meter refuses any charge beyond the pool's size.
        self.memory.pool.take().expect("the pool holds an extent for every charge")
    }

    pub(crate) fn return_extent(&self, extent: Extent) {
        self.memory.pool.give(extent);
        self.refund(EXTENT as u64);
    }
}

impl Charge {
    /// Takes over `bytes` that have been charged to `account`.
    pub(crate) fn adopt(account: &Arc<Account>, bytes: u64) -> Self {
        Self { account: account.clone(), bytes }
    }

    /// Charges for memory that is in use already, whatever the limits.
    pub(crate) fn force(account: &Arc<Account>, bytes: u64) -> Self {
        account.force(bytes);
        Self::adopt(account, bytes)
    }

    /// The same, for a new size.
    pub(crate) fn set(&mut self, bytes: u64) {
        self.account.adjust(std::mem::replace(&mut self.bytes, bytes), bytes);
    }

    pub(crate) fn bytes(&self) -> u64 {
        self.bytes
    }

    /// Moves the bytes to a new charge.
    pub(crate) fn take(&mut self) -> Self {
        Self::adopt(&self.account, std::mem::take(&mut self.bytes))
    }

    /// The bytes stay charged, for something that refunds them in its own way.
    pub(crate) fn hand_over(mut self) {
        self.bytes = 0;
    }

    pub(crate) fn account(&self) -> &Arc<Account> {
        &self.account
    }
}

impl Drop for Charge {
    fn drop(&mut self) {
        self.account.refund(self.bytes);
    }
}
