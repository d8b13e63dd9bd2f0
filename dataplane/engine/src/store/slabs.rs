//! Cuts extents into slots of one size each, and hands the slots out again when they are freed.

use std::cell::Cell;
use std::ptr;

use super::unit::{Kind, NODE, Node, Place, Queue, Unit};
use crate::containers::List;
use crate::entry::{Draft, Entry};
use crate::memory::{Account, DESCRIPTOR, EXTENT, Pool, checker};

const CLASSES: usize = 40;
/// Each size is about 15% above the last, and leaves as little of a slab over as it can.
const SIZES: [usize; CLASSES] = {
    let mut sizes = [64usize; CLASSES];
    let mut class = 1;
    while class < CLASSES {
        let count = EXTENT / (sizes[class - 1] * 23 / 20).next_multiple_of(8);
        sizes[class] = EXTENT / if count == 0 { 1 } else { count } / 8 * 8;
        class += 1;
    }
    sizes
};
/// How many slabs are compared to find an empty one to evacuate.
const CANDIDATES: usize = 8;

pub(crate) struct Slabs {
    classes: [SizeClass; CLASSES],
}

#[derive(Default)]
struct SizeClass {
    /// The slabs that have a free slot.
    partial: List,
    free: usize,
}

/// Valid until its last slot is freed or, if it is evacuated, until [`Slabs::settle`].
#[derive(Clone, Copy)]
pub(crate) struct Slab(Unit);

/// Used under the store's lock only.
#[repr(C)]
struct Descriptor {
    node: Node,
    start: usize,
    class: usize,
    /// Slots that are handed out, those in limbo included.
    taken: Cell<usize>,
    /// Slots from this one on have never been used.
    fresh: Cell<usize>,
    /// Freed slots, chained through their first link.
    freed: Cell<Option<Unit>>,
    evacuated: Cell<bool>,
    /// A reader kept one of its slots, so evacuating it again is no use before one is freed.
    held: Cell<bool>,
}

impl Slabs {
    pub(super) fn new() -> Self {
        Self { classes: std::array::from_fn(|_| SizeClass::default()) }
    }

    pub(crate) fn class_of(item_size: usize) -> usize {
        SIZES.partition_point(|&size| size < NODE + item_size)
    }

    /// An item's part of a full slab.
    pub(crate) fn cost(item_size: usize) -> u64 {
        SIZES[Self::class_of(item_size)] as u64
    }

    pub(crate) fn has_room(&self, class: usize) -> bool {
        self.classes[class].free > 0
    }

    /// Makes a slab of the extent that the caller has charged for.
    pub(crate) fn add(&mut self, class: usize, account: &Account) {
        let pool = &account.memory.pool;
        let start = pool.address(&account.take_extent());
        let descriptor = Descriptor {
            node: Node::default(),
            start,
            class,
            taken: Cell::new(0),
            fresh: Cell::new(0),
            freed: Cell::new(None),
            evacuated: Cell::new(false),
            held: Cell::new(false),
        };
        let address = ptr::with_exposed_provenance_mut::<Descriptor>(pool.descriptor(start));
        // SAFETY: the descriptor belongs to the extent that was just taken, and is large enough.
        unsafe { address.write(descriptor) };
        self.enlist(Slab::holding(start, pool));
    }

    /// Writes an item to a free slot of its class, if there is one.
    pub(crate) fn put(&mut self, draft: &Draft<'_>, queue: Queue) -> Option<Unit> {
        let address = self.take(Self::class_of(draft.size()))?;
        // SAFETY: the slot is free, aligned, and large enough for both.
        unsafe {
            draft.write(address + NODE);
            Some(Unit::start(address, Node::new(Kind::Slot, queue)))
        }
    }

    pub(crate) fn put_copy(&mut self, entry: Entry<'_>, queue: Queue) -> Option<Unit> {
        let address = self.take(Self::class_of(entry.size()))?;
        // SAFETY: as in `put`.
        unsafe {
            entry.copy_to(address + NODE);
            Some(Unit::start(address, Node::new(Kind::Slot, queue)))
        }
    }

    /// # Safety
    ///
    /// Nothing can reach the slot's item any more.
    pub(super) unsafe fn free(&mut self, unit: Unit, account: &Account) {
        let slab = Slab::holding(unit.address(), &account.memory.pool);
        let descriptor = slab.descriptor();
        // SAFETY: as the caller promises.
        unsafe { unit.poison() };
        checker::forbid(unit.address() + NODE, SIZES[descriptor.class] - NODE);
        self.delist(slab);
        unit.set_place(Place::Retired);
        unit.links().set(0, Unit::word(descriptor.freed.replace(Some(unit))));
        descriptor.taken.set(descriptor.taken.get() - 1);
        descriptor.held.set(false);
        self.release_or_enlist(slab, account);
    }

    /// Takes a slab out of use, if the others of its class have room for its items. The caller
    /// moves them, and calls [`Self::settle`] once they are freed.
    pub(crate) fn evacuate(&mut self) -> Option<Slab> {
        let classes = self.classes.iter().zip(SIZES);
        let slab = classes.filter(|(class, size)| class.free >= EXTENT / size).find_map(
            |(class, _)| {
                let movable =
                    class.partial.iter().map(Slab).filter(|it| !it.descriptor().held.get());
                movable.take(CANDIDATES).max_by_key(|slab| slab.free())
            },
        )?;
        self.delist(slab);
        slab.descriptor().evacuated.set(true);
        Some(slab)
    }

    /// Frees an evacuated slab, or uses it again if a reader still keeps one of its slots.
    pub(super) fn settle(&mut self, slab: Slab, account: &Account) {
        slab.descriptor().evacuated.set(false);
        slab.descriptor().held.set(true);
        self.release_or_enlist(slab, account);
    }

    fn take(&mut self, class: usize) -> Option<usize> {
        let slab = Slab(self.classes[class].partial.front()?);
        let descriptor = slab.descriptor();
        descriptor.taken.set(descriptor.taken.get() + 1);
        self.classes[class].free -= 1;
        if slab.free() == 0 {
            self.classes[class].partial.remove(slab.0);
        }
        let Some(unit) = descriptor.freed.get() else {
            let fresh = descriptor.fresh.replace(descriptor.fresh.get() + 1);
            return Some(descriptor.start + fresh * SIZES[class]);
        };
        descriptor.freed.set(Unit::from_word(unit.links().get(0)));
        checker::allow(unit.address(), SIZES[class]);
        Some(unit.address())
    }

    fn release_or_enlist(&mut self, slab: Slab, account: &Account) {
        let descriptor = slab.descriptor();
        if descriptor.taken.get() == 0 && !descriptor.evacuated.get() {
            account.return_extent(account.memory.pool.extent_at(descriptor.start));
        } else {
            self.enlist(slab);
        }
    }

    fn enlist(&mut self, slab: Slab) {
        if slab.is_available() {
            let class = &mut self.classes[slab.descriptor().class];
            class.partial.push_back(slab.0);
            class.free += slab.free();
        }
    }

    fn delist(&mut self, slab: Slab) {
        if slab.is_available() {
            let class = &mut self.classes[slab.descriptor().class];
            class.partial.remove(slab.0);
            class.free -= slab.free();
        }
    }
}

impl Slab {
    /// The slots that have been used. Those that hold an item are ranked.
    pub(crate) fn slots(self) -> impl Iterator<Item = Unit> {
        let &Descriptor { start, class, ref fresh, .. } = self.descriptor();
        (0..fresh.get()).filter_map(move |slot| Unit::from_word(start + slot * SIZES[class]))
    }

    fn holding(address: usize, pool: &Pool) -> Self {
        Self(Unit::from_word(pool.descriptor(address)).expect("no mapping starts at zero"))
    }

    fn free(self) -> usize {
        EXTENT / SIZES[self.descriptor().class] - self.descriptor().taken.get()
    }

    fn is_available(self) -> bool {
        self.free() > 0 && !self.descriptor().evacuated.get()
    }

    fn descriptor<'a>(self) -> &'a Descriptor {
        // SAFETY: `Slabs::add` wrote it, and only the holder of the store's lock comes here.
        unsafe { &*ptr::with_exposed_provenance(self.0.address()) }
    }
}

const _: () = assert!(size_of::<Descriptor>() <= DESCRIPTOR);
const _: () = assert!(SIZES[CLASSES - 1] >= NODE + super::LARGEST_IN_EXTENT);
