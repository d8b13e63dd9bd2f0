//! Keeps one item readable after its access has ended, without holding back any other.

use std::sync::Arc;

use super::Access;
use crate::entry::{Entry, Loan};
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
    Lent(#[expect(dead_code, reason = "it is held for its drop")] Arc<Loan>),
}

impl<'a> Access<'a> {
    /// `entry` was found through this access.
    #[inline]
    pub(crate) fn keep<'s>(&'s self, entry: Entry<'s>) -> Kept<'a> {
        let claim = if entry.place().is_some() {
            let loans = self.desk.loans.borrow();
            let loan = loans.iter().rfind(|loan| loan.entry().address() == entry.address());
            Claim::Lent(loan.expect("this access has lent it").clone())
        } else if let Some(slot) = self.me.protect(entry.address(), &self.pin) {
            Claim::Hazard(slot)
        } else {
            Claim::Counted(self.work().unit_of(entry).pin())
        };
        // SAFETY: a loan owns its item. Any other claim was made under the pin, so the store sees it
        // before it could free the item, and frees it only after the claim is dropped or with the
        // tenant, which `'a` borrows.
        Kept { entry: unsafe { Entry::at(entry.address()) }, claim }
    }

    /// Keeps an item from the disk for as long as those from memory.
    pub(super) fn lend(&self, loan: Arc<Loan>) -> Entry<'_> {
        let address = loan.entry().address();
        self.desk.loans.borrow_mut().push(loan);
        // SAFETY: the desk has one access at a time, which lets go of loans only through `&mut self`.
        unsafe { Entry::at(address) }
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
