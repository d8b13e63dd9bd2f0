//! Bounds what a tenant's transactions hold, however many connections it has.

use std::sync::Arc;
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::Relaxed;

use crate::resp::Error;
use crate::tenant::Tenant;

/// A share of `limits.transaction_memory`, which goes back when this is dropped.
pub struct Lease {
    total: Arc<AtomicUsize>,
    bytes: usize,
}

impl Lease {
    pub fn new(tenant: &Tenant) -> Self {
        Self { total: Arc::clone(&tenant.transaction_bytes), bytes: 0 }
    }

    pub fn is_of(&self, tenant: &Tenant) -> bool {
        Arc::ptr_eq(&self.total, &tenant.transaction_bytes)
    }

    pub fn grow(&mut self, bytes: usize, limit: usize) -> Result<(), Error> {
        let grown = |total: usize| Some(total + bytes).filter(|total| *total <= limit);
        let taken = self.total.fetch_update(Relaxed, Relaxed, grown);
        taken.map(|_| self.bytes += bytes).map_err(|_| Error::TransactionTooLarge(limit))
    }

    pub fn release(&mut self) {
        self.total.fetch_sub(std::mem::take(&mut self.bytes), Relaxed);
    }
}

impl Drop for Lease {
    fn drop(&mut self) {
        self.release();
    }
}
