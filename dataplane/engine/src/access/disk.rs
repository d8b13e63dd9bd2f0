//! Look-ups that go on to the disk tier.
//!
//! Each is right whether or not its record has been read: if not, it blocks. A caller that must not
//! block [fetches](Access::fetch) its keys first.

use std::cell::{Cell, RefCell};
use std::ops::Range;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;

use super::work::Work;
use super::{Access, Local, WriteError};
use crate::disk::{Cause, Far, Need, Order, Print, Reads, Shelf, Spot, Stream, Urgency};
use crate::entry::{Entry, Loan};
use crate::index::Found;
use crate::key::Key;

/// What a thread has from the disk.
#[derive(Default)]
pub(super) struct Desk {
    pub(super) reads: RefCell<Reads>,
    /// Those whose entries the thread's access has given out.
    pub(super) loans: RefCell<Vec<Arc<Loan>>>,
    pub(super) need: Cell<Need>,
}

/// Where a key was at some moment.
#[derive(Clone, Copy)]
pub(super) enum Sighting<'a, T> {
    Memory(Found<'a>),
    Disk(T),
}

impl Local {
    /// Trades the thread's own reads for a connection's, for one turn, or trades them back.
    pub fn swap_reads(&mut self, reads: &mut Reads) {
        std::mem::swap(self.desk.reads.get_mut(), reads);
    }

    /// For a thread that may block, after a fetch that gave false. It is in no tenant.
    pub(crate) fn wait_for_reads(&self) {
        self.desk.reads.borrow_mut().wait();
    }
}

impl Access<'_> {
    #[inline]
    pub fn has_disk(&self) -> bool {
        self.shelf.is_some()
    }

    /// Says how much of a value the fetches and look-ups from now on need. At first they need all.
    pub fn expect(&self, need: Need) {
        self.desk.need.set(need);
    }

    /// True if a look-up of the key would not block. Otherwise its read has been asked for, and
    /// lasts until [`Self::release`].
    pub fn fetch(&self, key: &Key<'_>) -> Result<bool, WriteError> {
        let Some((shelf, order)) = self.order(key, self.desk.need.get()) else { return Ok(true) };
        self.ask(shelf, order)
    }

    /// Starts the read that a later command will need, if there is memory to spare.
    pub fn fetch_ahead(&self, key: &Key<'_>, need: Need) {
        if let Some((shelf, order)) = self.order(key, need) {
            let _ = self.desk.reads.borrow_mut().ask(shelf, order, &Urgency::Ahead);
        }
    }

    /// Lets go of what has been fetched. Entries stay readable.
    pub fn release(&self) {
        self.desk.reads.borrow_mut().release();
    }

    pub fn stream(&self, far: &Far, range: Range<usize>) -> Stream {
        Stream::new(far, range, self.desk.reads.borrow().waker())
    }

    pub(super) fn ask(&self, shelf: &Shelf, order: Order) -> Result<bool, WriteError> {
        // Behind its own closed gate, or blocking inside the tenant while another closes that, it
        // would wait for readers who cannot go on.
        let mut reads = self.desk.reads.borrow_mut();
        let may_wait = !self.keeps_time && !reads.blocks();
        let charge = &|bytes| self.charge_heap(bytes, false);
        reads.ask(shelf, order, &Urgency::Due { may_wait, charge })
    }

    /// For a key that was just missed in memory. What it finds there now may have expired.
    #[inline(never)]
    pub(super) fn look_further(
        &self,
        shelf: &Shelf,
        key: &Key<'_>,
    ) -> Option<Sighting<'_, Entry<'_>>> {
        loop {
            let spot = match self.work().sight(shelf, key) {
                Ok(Sighting::Memory(found)) => return Some(Sighting::Memory(found)),
                Ok(Sighting::Disk(spot)) => spot,
                Err(was_ruled_out) => {
                    shelf.counts.filter_checks.fetch_add(1, Relaxed);
                    shelf.counts.filter_false_positives.fetch_add((!was_ruled_out).into(), Relaxed);
                    return None;
                }
            };
            let order = Order { spot, key_len: key.bytes.len(), need: self.desk.need.get() };
            let entry = self.read(shelf, order);
            match self.flaw_of(entry, Some(key)) {
                None => return entry.map(Sighting::Disk),
                Some(cause) => {
                    let name = entry.map(Entry::key);
                    shelf.dismiss(self.state, spot, name.as_deref().or(Some(key.bytes)), cause);
                }
            }
        }
    }

    /// `None` if the record cannot be read.
    pub(super) fn read(&self, shelf: &Shelf, order: Order) -> Option<Entry<'_>> {
        let loan = self.desk.reads.borrow_mut().read(shelf, order)?;
        Some(self.lend(loan))
    }

    /// Why an item that has been read has to go.
    pub(super) fn flaw_of(&self, entry: Option<Entry<'_>>, key: Option<&Key<'_>>) -> Option<Cause> {
        match entry {
            Some(entry) if self.work().is_expired(entry) => Some(Cause::Expired),
            Some(entry) if key.is_none_or(|key| entry.has_key(key.bytes)) => None,
            _ => Some(Cause::Lost),
        }
    }

    /// Counts a use of an item on disk, and brings it back to memory if that was enough of them.
    pub(super) fn note_disk_use(&self, shelf: &Shelf, key: &Key<'_>, entry: Entry<'_>) {
        shelf.counts.hits.fetch_add(1, Relaxed);
        if entry.bytes().is_some_and(|bytes| !shelf.is_blob(bytes.len())) && self.state.evicts() {
            let print = Print::of(key.hash);
            let hits = shelf.shard(print).count_hit(key.db, print);
            if shelf.promotes_at(hits) && !shelf.is_backed_up() {
                self.promote(key, entry);
            }
        }
    }

    /// Lets go of the entries from disk.
    #[inline]
    pub(super) fn return_loans(&mut self) {
        if self.shelf.is_some() {
            self.desk.loans.borrow_mut().clear();
        }
    }

    fn order(&self, key: &Key<'_>, need: Need) -> Option<(&Shelf, Order)> {
        let shelf = self.shelf.filter(|_| self.work().find(key).is_none())?;
        match self.work().sight(shelf, key) {
            Ok(Sighting::Disk(spot)) => {
                Some((shelf, Order { spot, key_len: key.bytes.len(), need }))
            }
            _ => None,
        }
    }
}

impl<'a> Work<'a> {
    /// The error is for a key that is nowhere, and says whether the filter was enough to tell.
    pub(super) fn sight(self, shelf: &Shelf, key: &Key<'_>) -> Result<Sighting<'a, Spot>, bool> {
        if shelf.rules_out(key.hash, || self.find(key).is_none()) {
            return Err(true);
        }
        let print = Print::of(key.hash);
        let mut shard = shelf.shard(print);
        match self.find(key) {
            Some(found) => Ok(Sighting::Memory(found)),
            None => shard.get(key.db, print).map(Sighting::Disk).ok_or(false),
        }
    }
}
