//! An extent that items are appended to, and that is freed as a whole.

use std::ptr;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicU8 as PlainU8, AtomicU32 as PlainU32, AtomicU64 as PlainU64};

use super::unit::{Kind, Links, Node, Queue, Unit};
use crate::entry::{Draft, Entry};
use crate::epoch::Pin;
use crate::memory::{Account, DESCRIPTOR, EXTENT, prefetch};
use crate::sync::{AtomicU32, Ordering};

/// Holes are counted in sixteenths of a segment.
pub(crate) const LEVELS: usize = 16;
const LEVEL: u32 = (EXTENT / LEVELS) as u32;
const NEVER: u64 = u64::MAX;

/// Valid wherever its [`Unit`] is.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) struct Segment(Unit);

/// The one right to append to a segment.
pub(crate) struct Open(Segment);

/// What the unused end of a sealed segment counts as.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum End {
    Hole,
    /// No reason to compact: no item fitted there, or the segment is sealed to be evicted.
    Slack,
}

#[repr(C)]
struct Descriptor {
    node: Node,
    /// Its neighbours among the segments with as many holes.
    hole_links: Links,
    start: usize,
    /// No item expires before this.
    due: PlainU64,
    used: AtomicU32,
    /// Bytes of items that left the index and, once it is sealed, the unused end.
    dead: AtomicU32,
    /// The unused end, if it is [`End::Slack`].
    slack: PlainU32,
    level: PlainU8,
    lane: u8,
}

impl Open {
    /// The caller has charged for an extent.
    pub(crate) fn new(account: &Account, queue: Queue, lane: usize) -> Self {
        let pool = &account.memory.pool;
        let start = pool.address(&account.take_extent());
        let descriptor = Descriptor {
            node: Node::new(Kind::Segment, queue),
            hole_links: Links::default(),
            start,
            due: PlainU64::new(NEVER),
            used: AtomicU32::new(0),
            dead: AtomicU32::new(0),
            slack: PlainU32::new(0),
            level: PlainU8::new(0),
            lane: u8::try_from(lane).expect("lanes are few"),
        };
        let address = pool.descriptor(start);
        // SAFETY: the descriptor belongs to the extent that was just taken, and is large enough.
        unsafe { ptr::with_exposed_provenance_mut::<Descriptor>(address).write(descriptor) };
        Self(Segment(Unit::from_word(address).expect("no mapping starts at zero")))
    }

    #[inline]
    pub(crate) fn segment(&self) -> Segment {
        self.0
    }

    #[inline]
    pub(crate) fn fits(&self, size: usize) -> bool {
        self.0.used() + size <= EXTENT
    }

    /// Writes an item, and keeps it unless `publish` fails without having shown it to anyone.
    #[inline]
    pub(crate) fn append<T, E>(
        &mut self,
        draft: &Draft<'_>,
        publish: impl FnOnce(Entry<'_>) -> Result<T, E>,
    ) -> Result<T, E> {
        // SAFETY: `put` passes an aligned address with room for the item.
        self.put(draft.size(), |address| unsafe { draft.write(address) }, publish)
    }

    /// Like [`Self::append`], for an item of another segment.
    #[inline]
    pub(crate) fn append_copy<T, E>(
        &mut self,
        entry: Entry<'_>,
        publish: impl FnOnce(Entry<'_>) -> Result<T, E>,
    ) -> Result<T, E> {
        // SAFETY: `put` passes an aligned address with room for the item.
        self.put(entry.size(), |address| unsafe { entry.copy_to(address) }, publish)
    }

    pub(crate) fn seal(self, end: End) -> Segment {
        let descriptor = self.0.descriptor();
        let rest = (EXTENT - self.0.used()) as u32;
        descriptor.slack.store(if end == End::Slack { rest } else { 0 }, Relaxed);
        descriptor.dead.fetch_add(rest, Ordering::AcqRel);
        self.0
    }

    #[inline]
    fn put<T, E>(
        &mut self,
        size: usize,
        write: impl FnOnce(usize),
        publish: impl FnOnce(Entry<'_>) -> Result<T, E>,
    ) -> Result<T, E> {
        assert!(self.fits(size));
        let (descriptor, used) = (self.0.descriptor(), self.0.used());
        let address = descriptor.start + used;
        write(address);
        // The next write then does not hold up the compare-and-swap that follows it.
        [64, 128, 192].into_iter().for_each(|ahead| prefetch(address + size + ahead));
        // SAFETY: it was just written, and `&mut self` keeps it as it is for this call.
        let published = publish(unsafe { Entry::at(address) })?;
        descriptor.used.store((used + size) as u32, Ordering::Release);
        Ok(published)
    }
}

impl Segment {
    #[inline]
    pub(crate) fn from_unit(unit: Unit) -> Option<Self> {
        (unit.kind() == Kind::Segment).then_some(Self(unit))
    }

    #[inline]
    pub(crate) fn unit(self) -> Unit {
        self.0
    }

    /// The items that it has by now and that are not marked dead.
    pub(crate) fn entries(self, _: &Pin) -> impl Iterator<Item = Entry<'_>> {
        let mut address = self.descriptor().start;
        let end = address + self.used();
        let all = std::iter::from_fn(move || {
            // SAFETY: whole items lie end to end up to `used`, and the pin keeps the extent.
            let entry = (address < end).then(|| unsafe { Entry::at(address) })?;
            prefetch(address + 512);
            address += entry.size();
            Some(entry)
        });
        all.filter(|entry| !entry.is_dead())
    }

    /// Counts an item that left the index. True if the store should take a look.
    #[inline]
    pub(crate) fn add_dead(self, size: usize) -> bool {
        let before = self.descriptor().dead.fetch_add(size as u32, Ordering::AcqRel);
        before / LEVEL != (before + size as u32) / LEVEL
    }

    /// Of a sealed segment: whether all its items have left the index.
    pub(super) fn is_spent(self) -> bool {
        self.dead() == EXTENT
    }

    /// How many sixteenths compaction would win.
    pub(crate) fn holes(self) -> usize {
        let slack = self.descriptor().slack.load(Relaxed) as usize;
        ((self.dead() - slack) / LEVEL as usize).min(LEVELS - 1)
    }

    #[inline]
    pub(crate) fn due(self) -> Option<u64> {
        Some(self.descriptor().due.load(Relaxed)).filter(|&due| due != NEVER)
    }

    /// Notes an item's expiry. True if no other is as early, so that the timer must be set.
    #[inline]
    pub(crate) fn lower_due(self, expires: u64) -> bool {
        let due = &self.descriptor().due;
        expires < due.load(Relaxed) && expires < due.fetch_min(expires, Relaxed)
    }

    /// For a sweep, which finds it again. The caller holds the segment's lane.
    pub(crate) fn forget_due(self) {
        self.descriptor().due.store(NEVER, Relaxed);
    }

    pub(crate) fn lane(self) -> usize {
        self.descriptor().lane.into()
    }

    #[inline]
    pub(crate) fn used(self) -> usize {
        self.descriptor().used.load(Ordering::Acquire) as usize
    }

    pub(crate) fn dead(self) -> usize {
        self.descriptor().dead.load(Ordering::Acquire) as usize
    }

    pub(super) fn contains(self, address: usize) -> bool {
        address.wrapping_sub(self.descriptor().start) < EXTENT
    }

    pub(super) fn hole_links<'a>(self) -> &'a Links {
        &self.descriptor().hole_links
    }

    /// The list of [`super::holes::Holes`] that it is on. Zero is none.
    pub(super) fn level(self) -> usize {
        self.descriptor().level.load(Relaxed).into()
    }

    pub(super) fn set_level(self, level: usize) {
        self.descriptor().level.store(level as u8, Relaxed);
    }

    /// # Safety
    ///
    /// Nothing can reach the segment or its items any more.
    pub(super) unsafe fn free(self, account: &Account) {
        account.return_extent(account.memory.pool.extent_at(self.descriptor().start));
    }

    #[inline]
    fn descriptor<'a>(self) -> &'a Descriptor {
        // SAFETY: the node of a segment is the start of the descriptor that `Open::new` wrote.
        unsafe { &*ptr::with_exposed_provenance(self.0.address()) }
    }
}

const _: () = assert!(size_of::<Descriptor>() <= DESCRIPTOR);
