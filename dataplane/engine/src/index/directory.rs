//! Maps positions to tables, by their top bits. This is where the index's pointers live.
//!
//! A table or directory that is replaced is handed to the caller as [`Unlinked`], to be dropped
//! once no pin can see it. That is why a [`Pin`] makes following these pointers sound.

use std::ptr::{self, NonNull};

use super::slot::Slot;
use super::table::{Span, Table};
use crate::entry::Entry;
use crate::epoch::Pin;
use crate::sync::{AtomicPtr, Mutex, Ordering};

#[derive(Default)]
pub(super) struct Root {
    /// Null while the database has no table.
    directory: AtomicPtr<Directory>,
    /// Held to change the directory, after the latch of the table concerned.
    changing: Mutex<()>,
}

/// Each entry points to a table. A table's entries are next to each other.
struct Directory {
    depth: u32,
    entries: Box<[AtomicPtr<Table>]>,
}

/// A part of the index that new readers cannot reach.
pub(crate) struct Unlinked(Part);

enum Part {
    Table(NonNull<Table>),
    Directory(NonNull<Directory>),
}

// SAFETY: it owns a `Table` or a `Directory`, and both are `Send`.
unsafe impl Send for Unlinked {}

/// The tables of a database that nobody else can reach, to be taken apart one by one.
pub(super) struct Detached {
    directory: Box<Directory>,
    /// Tables before this entry have been given away.
    next: usize,
}

impl Root {
    #[inline]
    pub(super) fn table<'a>(&'a self, position: u32, pin: &'a Pin) -> Option<&'a Table> {
        let directory = self.directory(pin)?;
        let entry = &directory.entries[directory.entry_of(u64::from(position))];
        // SAFETY: entries point to tables, and one that is unlinked outlives the pin.
        Some(unsafe { &*entry.load(Ordering::Acquire) })
    }

    /// Installs the first table. False if another thread did.
    pub(super) fn start(&self, table: Box<Table>) -> bool {
        let _changing = self.changing.lock();
        if !self.directory.load(Ordering::Acquire).is_null() {
            return false;
        }
        let entries = Box::new([AtomicPtr::new(Box::into_raw(table))]);
        let directory = Box::new(Directory { depth: 0, entries });
        self.directory.store(Box::into_raw(directory), Ordering::SeqCst);
        true
    }

    /// Points the positions of `span` at `table`, after `prepare` has seen it in its final place.
    ///
    /// The caller holds the latch of the table that covered them. If that covered no others, it
    /// is unlinked; if it did, the directory may have to double, and the old one is.
    pub(super) fn link<'a, T>(
        &'a self,
        span: Span,
        table: Box<Table>,
        pin: &'a Pin,
        prepare: impl FnOnce(&'a Table) -> T,
    ) -> (T, Option<Unlinked>) {
        let table = Box::into_raw(table);
        // SAFETY: from here on the table is freed only as `Unlinked`, after the pin has ended.
        let prepared = prepare(unsafe { &*table });
        let _changing = self.changing.lock();
        let mut directory = self.directory(pin).expect("a table is being replaced");
        let mut unlinked = None;
        if directory.depth < span.depth {
            let doubled = Box::into_raw(directory.doubled());
            let old = self.directory.swap(doubled, Ordering::SeqCst);
            unlinked = NonNull::new(old).map(Part::Directory);
            directory = self.directory(pin).expect("it was just stored");
        }
        let (first, end) = (directory.entry_of(span.start.into()), directory.entry_of(span.end()));
        let old = directory.entries[first].load(Ordering::Relaxed);
        for entry in &directory.entries[first..end] {
            entry.store(table, Ordering::SeqCst);
        }
        let before = first.checked_sub(1).map(|at| directory.entries[at].load(Ordering::Relaxed));
        // A split links the upper half, so the old table is still right before it.
        if before != Some(old) {
            unlinked = NonNull::new(old).map(Part::Table);
        }
        (prepared, unlinked.map(Unlinked))
    }

    /// Takes all tables out. No other thread is in the tenant, and the caller borrows none of them.
    pub(super) fn detach(&self, _: &mut Pin) -> Option<Detached> {
        self.take()
    }

    fn take(&self) -> Option<Detached> {
        let directory = NonNull::new(self.directory.swap(ptr::null_mut(), Ordering::SeqCst))?;
        // SAFETY: it came from `Box::into_raw`, and both callers rule out other users.
        Some(Detached { directory: unsafe { Box::from_raw(directory.as_ptr()) }, next: 0 })
    }

    #[inline]
    fn directory<'a>(&'a self, _: &'a Pin) -> Option<&'a Directory> {
        // SAFETY: it is null or a directory, and one that is unlinked outlives the pin.
        unsafe { self.directory.load(Ordering::Acquire).as_ref() }
    }
}

impl Drop for Root {
    fn drop(&mut self) {
        drop(self.take());
    }
}

impl Directory {
    #[inline]
    fn entry_of(&self, position: u64) -> usize {
        (position >> (32 - self.depth)) as usize
    }

    fn doubled(&self) -> Box<Self> {
        let twin = |at: usize| AtomicPtr::new(self.entries[at / 2].load(Ordering::Relaxed));
        let entries = (0..self.entries.len() * 2).map(twin).collect();
        Box::new(Self { depth: self.depth + 1, entries })
    }
}

impl Iterator for Detached {
    type Item = Box<Table>;

    fn next(&mut self) -> Option<Box<Table>> {
        let rest = &self.directory.entries[self.next..];
        let table = rest.first()?.load(Ordering::Relaxed);
        self.next += rest.iter().take_while(|entry| entry.load(Ordering::Relaxed) == table).count();
        // SAFETY: it came from `Box::into_raw`, and all entries that point to it are now passed.
        Some(unsafe { Box::from_raw(table) })
    }
}

impl Drop for Detached {
    fn drop(&mut self) {
        self.for_each(drop);
    }
}

impl Unlinked {
    /// What its tenant gets back when it is dropped.
    pub(crate) fn charged(&self) -> u64 {
        match self.0 {
            // SAFETY: the table lives until `self` is dropped.
            Part::Table(table) => unsafe { table.as_ref() }.charged(),
            Part::Directory(_) => 0,
        }
    }
}

impl Drop for Unlinked {
    fn drop(&mut self) {
        // SAFETY: both came from `Box::into_raw` and were unlinked once. The store keeps an
        // `Unlinked` until every pin that could see it has ended.
        unsafe {
            match self.0 {
                Part::Table(table) => drop(Box::from_raw(table.as_ptr())),
                Part::Directory(directory) => drop(Box::from_raw(directory.as_ptr())),
            }
        }
    }
}

impl Slot {
    /// The item of a slot that is not empty, and was read from the index under this pin.
    #[inline]
    pub(crate) fn entry(self, _: &Pin) -> Entry<'_> {
        assert!(!self.is_empty());
        // SAFETY: an item is written before its slot is, and its memory is stamped for reuse only
        // after no slot that a new reader can reach points to it. So it outlives the pin.
        unsafe { Entry::at(self.address()) }
    }
}
