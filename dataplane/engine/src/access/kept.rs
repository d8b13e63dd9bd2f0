//! Keeps one item readable after its access has ended, without holding back any other.

use super::Access;
use crate::entry::Entry;
use crate::store::Pinned;
use crate::sync::{AtomicUsize, Ordering};

/// `'a` is the borrow of the tenant and of the thread's record.
pub(crate) struct Kept<'a> {
    entry: Entry<'a>,
    claim: Claim<'a>,
}

enum Claim<'a> {
    /// Costs no write that another thread shares, so readers of a hot key do not slow each other.
    Hazard(&'a AtomicUsize),
    Counted(#[expect(dead_code, reason = "it is held for its drop")] Pinned),
}

impl<'a> Access<'a> {
    /// `entry` was found through this access.
    #[inline]
    pub(crate) fn keep<'s>(&'s self, entry: Entry<'s>) -> Kept<'a> {
        let claim = match self.me.protect(entry.address(), &self.pin) {
            Some(slot) => Claim::Hazard(slot),
            None => Claim::Counted(self.work().unit_of(entry).pin()),
        };
        // SAFETY: the claim was made under the pin, so the store sees it before it could free the
        // item, and frees it only after the claim is dropped or with the tenant, which `'a` borrows.
        Kept { entry: unsafe { Entry::at(entry.address()) }, claim }
    }
}

impl Kept<'_> {
    #[inline]
    pub(crate) fn entry(&self) -> Entry<'_> {
        self.entry
    }
}

impl Drop for Kept<'_> {
    #[inline]
    fn drop(&mut self) {
        if let Claim::Hazard(slot) = self.claim {
            slot.store(0, Ordering::Release);
        }
    }
}
