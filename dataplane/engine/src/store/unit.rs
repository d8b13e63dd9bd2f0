//! What a policy ranks and the store frees: a whole segment, or one item that stands alone.
//!
//! A [`Unit`] is the address of a [`Node`]. It is valid while the store has it (ranked, on the
//! stack of notices, or in limbo), while a lane has it open, and for a thread that came by it
//! under the pin that it still holds. The engine keeps a unit nowhere else, and only the store
//! frees one, so following it is sound.

use std::num::NonZeroUsize;
use std::ptr;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicU8 as PlainU8, AtomicU32 as PlainU32, AtomicUsize as PlainUsize};

use super::Segment;
use crate::entry::{Draft, Entry};
use crate::memory::{EXTENT, POISON, Pool, heap};
use crate::sync::{AtomicBool, AtomicU32, AtomicUsize, MODEL_CHECK, Ordering};

pub(crate) const NODE: usize = size_of::<Node>();

/// Lies right before a single item, or at the start of an extent's descriptor. The plain fields
/// change under the store's lock, or are hints.
#[derive(Default)]
#[repr(C)]
pub(super) struct Node {
    /// The policy's own: two neighbours, or a position and a count.
    links: Links,
    pub(super) next_notice: AtomicUsize,
    weight: PlainU32,
    /// One more than the position among the timers, or zero.
    timer: PlainU32,
    /// Handles that found no hazard slot.
    pins: AtomicU32,
    /// Uses that the policy has not heard of yet.
    hits: PlainU8,
    pub(super) noticed: AtomicBool,
    place: PlainU8,
    /// The [`Kind`], and above it the [`Queue`].
    traits: PlainU8,
}

#[derive(Default)]
pub(crate) struct Links([PlainUsize; 2]);

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Unit(NonZeroUsize);

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Kind {
    Segment,
    Slot,
    Heap,
    Object,
}

/// Whether an item has shown that it is used again.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Queue {
    Small,
    Main,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Place {
    /// Being filled, or being emptied by one thread.
    Loose,
    /// Out of the index, and waiting for readers or for reuse.
    Retired,
    /// In the order of this number.
    Ranked(u8),
}

/// A unit that is kept from reuse without an epoch.
pub(crate) struct Pinned(Unit);

impl Node {
    pub(super) fn new(kind: Kind, queue: Queue) -> Self {
        Self { traits: PlainU8::new(kind as u8 | (queue as u8) << 2), ..Self::default() }
    }
}

impl Links {
    #[inline]
    pub(crate) fn get(&self, which: usize) -> usize {
        self.0[which].load(Relaxed)
    }

    #[inline]
    pub(crate) fn set(&self, which: usize, to: usize) {
        self.0[which].store(to, Relaxed);
    }
}

impl Unit {
    /// The unit that holds `entry`.
    #[inline]
    pub(crate) fn of(entry: Entry<'_>, pool: &Pool) -> Self {
        let address = entry.address();
        let node = if entry.is_single() { address - NODE } else { pool.descriptor(address) };
        Self::from_word(node).expect("no mapping starts at zero")
    }

    /// The inverse of [`Self::word`], for the containers that link units to each other.
    #[inline]
    pub(crate) fn from_word(word: usize) -> Option<Self> {
        NonZeroUsize::new(word).map(Self)
    }

    #[inline]
    pub(crate) fn word(unit: Option<Self>) -> usize {
        unit.map_or(0, Self::address)
    }

    /// Puts an item in an allocation of its own, for which [`Self::heap_cost`] has been charged.
    pub(crate) fn on_heap(draft: &Draft<'_>, kind: Kind, queue: Queue) -> Option<Self> {
        let block = heap::allocate(NODE + draft.size())?.as_ptr().expose_provenance();
        // SAFETY: the block is new, aligned, and large enough for both.
        unsafe {
            draft.write(block + NODE);
            Some(Self::start(block, Node::new(kind, queue)))
        }
    }

    pub(crate) fn heap_cost(item_size: usize) -> u64 {
        heap::real_size(NODE + item_size)
    }

    /// # Safety
    ///
    /// `address` is aligned, and has room for a node that nothing else uses.
    pub(super) unsafe fn start(address: usize, node: Node) -> Self {
        // SAFETY: as the caller promises.
        unsafe { ptr::with_exposed_provenance_mut::<Node>(address).write(node) };
        Self::from_word(address).expect("no allocation starts at zero")
    }

    /// Frees what [`Self::on_heap`] made, and gives the bytes to refund.
    ///
    /// # Safety
    ///
    /// Nothing can reach the unit any more.
    pub(super) unsafe fn free_from_heap(self) -> u64 {
        let entry = self.entry();
        let cost = Self::heap_cost(entry.size());
        // SAFETY: as the caller promises; the node is the start of the allocation.
        unsafe {
            entry.destroy();
            self.poison();
            heap::free(ptr::with_exposed_provenance_mut(self.address()));
        }
        cost
    }

    /// Overwrites the item, so that the model checker notices a reader that is still in it.
    ///
    /// # Safety
    ///
    /// Nothing can reach the item any more.
    pub(super) unsafe fn poison(self) {
        if MODEL_CHECK {
            let item: *mut u8 = ptr::with_exposed_provenance_mut(self.entry().address());
            // SAFETY: these are the item's own bytes, which the caller gives up.
            unsafe { item.write_bytes(POISON, self.entry().size()) };
        }
    }

    /// The item of a unit that is not a segment. It is valid as long as the unit is.
    #[inline]
    pub(crate) fn entry<'a>(self) -> Entry<'a> {
        assert!(self.kind() != Kind::Segment);
        // SAFETY: the item was written behind its node, and is freed with it.
        unsafe { Entry::at(self.address() + NODE) }
    }

    /// The memory that it takes, with its blob or object.
    pub(crate) fn bytes(self) -> u64 {
        match self.kind() {
            Kind::Segment => EXTENT as u64,
            Kind::Slot => (NODE + self.entry().size()) as u64,
            Kind::Heap | Kind::Object => {
                Self::heap_cost(self.entry().size()) + self.entry().value().charged()
            }
        }
    }

    /// The memory that freeing it would give back. A new TTL or name, or a reader, may share its
    /// blob or object.
    pub(super) fn own_bytes(self) -> u64 {
        let is_shared = self.kind() != Kind::Segment && self.entry().value().is_shared();
        if is_shared { Self::heap_cost(self.entry().size()) } else { self.bytes() }
    }

    /// When the first of its items expires.
    pub(crate) fn expires(self) -> Option<u64> {
        Segment::from_unit(self).map_or_else(|| self.entry().expires(), Segment::due)
    }

    /// Whether a handle to the item at `address` needs this unit.
    pub(super) fn holds(self, address: usize) -> bool {
        match Segment::from_unit(self) {
            Some(segment) => segment.contains(address),
            None => address == self.address() + NODE,
        }
    }

    #[inline]
    pub(crate) fn kind(self) -> Kind {
        let kinds = [Kind::Segment, Kind::Slot, Kind::Heap, Kind::Object];
        kinds[usize::from(self.node().traits.load(Relaxed) & 3)]
    }

    #[inline]
    pub(crate) fn queue(self) -> Queue {
        if self.node().traits.load(Relaxed) & 4 == 0 { Queue::Small } else { Queue::Main }
    }

    pub(crate) fn set_queue(self, queue: Queue) {
        self.node().traits.store(self.kind() as u8 | (queue as u8) << 2, Relaxed);
    }

    pub(crate) fn place(self) -> Place {
        match self.node().place.load(Relaxed) {
            0 => Place::Loose,
            1 => Place::Retired,
            ranked => Place::Ranked(ranked - 2),
        }
    }

    pub(super) fn set_place(self, place: Place) {
        let code = match place {
            Place::Loose => 0,
            Place::Retired => 1,
            Place::Ranked(order) => order + 2,
        };
        self.node().place.store(code, Relaxed);
    }

    #[inline]
    pub(crate) fn links<'a>(self) -> &'a Links {
        &self.node().links
    }

    /// Its bytes when it was ranked.
    pub(crate) fn weight(self) -> u64 {
        self.node().weight.load(Relaxed).into()
    }

    pub(super) fn weigh(self) {
        self.set_weight(self.bytes());
    }

    pub(super) fn set_weight(self, bytes: u64) {
        self.node().weight.store(u32::try_from(bytes).unwrap_or(u32::MAX), Relaxed);
    }

    pub(crate) fn timer(self) -> Option<usize> {
        (self.node().timer.load(Relaxed) as usize).checked_sub(1)
    }

    pub(crate) fn set_timer(self, position: Option<usize>) {
        let code = position.map_or(0, |at| u32::try_from(at + 1).expect("timers fit 32 bits"));
        self.node().timer.store(code, Relaxed);
    }

    /// Losing a race loses only the count.
    #[inline]
    pub(super) fn count_hit(self) {
        if let Some(more) = self.node().hits.load(Relaxed).checked_add(1) {
            self.node().hits.store(more, Relaxed);
        }
    }

    pub(super) fn take_hits(self) -> u8 {
        let hits = self.node().hits.load(Relaxed);
        if hits != 0 {
            self.node().hits.store(0, Relaxed);
        }
        hits
    }

    /// The caller holds the epoch pin under which it found the unit.
    pub(crate) fn pin(self) -> Pinned {
        self.node().pins.fetch_add(1, Ordering::Relaxed);
        Pinned(self)
    }

    /// Whether a handle or the stack of notices still points here.
    pub(super) fn is_wanted(self) -> bool {
        self.node().pins.load(Ordering::Acquire) != 0 || self.node().noticed.load(Ordering::Acquire)
    }

    #[inline]
    pub(crate) fn address(self) -> usize {
        self.0.get()
    }

    #[inline]
    pub(super) fn node<'a>(self) -> &'a Node {
        // SAFETY: a unit is valid wherever the engine keeps one, as the top of this file says.
        unsafe { &*ptr::with_exposed_provenance(self.address()) }
    }
}

impl Drop for Pinned {
    fn drop(&mut self) {
        self.0.node().pins.fetch_sub(1, Ordering::Release);
    }
}

const _: () = assert!(NODE == 40);
