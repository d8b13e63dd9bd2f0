//! An item from the disk tier, laid out like one in memory so that it can be read as an [`Entry`].

use super::header::WORD;
use super::{Draft, Entry, Placement};
use crate::disk::Place;
use crate::key::{Db, Key};
use crate::memory::heap;
use crate::value::{Meta, Value};

/// Owns an allocation with the item's place, and then the item. No index or store knows of it.
pub(crate) struct Loan {
    address: usize,
}

impl Loan {
    /// `None` if there is no memory.
    pub(crate) fn new(
        place: Place,
        db: Db,
        key: &[u8],
        value: Value<'_>,
        meta: Meta,
    ) -> Option<Self> {
        let draft = Draft::new(Key::with_hash(db, key, 0), value, meta, Placement::Loan, false);
        let block = heap::allocate(WORD + draft.size())?;
        let address = block.as_ptr().expose_provenance() + WORD;
        // SAFETY: the block is new, aligned, and large enough for both.
        unsafe {
            block.cast::<u64>().write(place.0);
            draft.write(address);
        }
        Some(Self { address })
    }

    pub(crate) fn entry(&self) -> Entry<'_> {
        // SAFETY: the item was written there, and is destroyed only with `self`.
        unsafe { Entry::at(self.address) }
    }
}

impl Drop for Loan {
    fn drop(&mut self) {
        // SAFETY: nothing borrows the item any more, and the block came from `allocate`.
        unsafe {
            self.entry().destroy();
            heap::free(std::ptr::with_exposed_provenance_mut(self.address - WORD));
        }
    }
}
