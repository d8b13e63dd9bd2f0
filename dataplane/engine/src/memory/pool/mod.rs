//! One address range, cut into extents of one size, and committed as it is used.

mod cold;

use std::io;
use std::sync::OnceLock;
use std::thread::Thread;

use super::checker;
use super::region::{HUGE_PAGE, Region};
use crate::config::{EngineConfig, HugePages};
use crate::sync::{AtomicUsize, MODEL_CHECK, Mutex, Ordering};
use cold::Cold;

/// The size of a segment, a slab and a full index table.
///
/// One size means no fragmentation. This one keeps any step over an extent near 50 µs, and
/// leaves even a tenant of a few MiB enough of them to tell old items from new.
pub(crate) const EXTENT: usize = 64 << 10;

/// Bytes kept aside for each extent. At the start of the extents themselves, these busy words
/// would all compete for the same few lines of the CPU's cache.
pub(crate) const DESCRIPTOR: usize = 128;

/// Free extents that always stay committed, so that steady turnover makes no system call.
const ALWAYS_WARM: usize = 32;
/// So does one for so many that are in use: they are scattered, and each would split a huge page.
const IN_USE_PER_WARM: usize = 8;
/// The most extents that one trim hands back.
const TRIM_STEP: usize = 32;
const EXTENTS_PER_HUGE_PAGE: u32 = (HUGE_PAGE / EXTENT) as u32;

/// The right to use one extent.
#[derive(Debug)]
pub(crate) struct Extent(u32);

pub(crate) struct Pool {
    extents: Region,
    descriptors: Region,
    count: u32,
    /// Free extents stay committed unless the heap needs their budget.
    prefaulted: bool,
    free: Mutex<Free>,
    /// `free.warm.len()`, readable without the lock.
    warm: AtomicUsize,
    /// Commits the next huge page before a request has to.
    keeper: OnceLock<Thread>,
}

#[derive(Default)]
struct Free {
    /// Still committed. The last was used most recently.
    warm: Vec<u32>,
    cold: Cold,
    /// Before this one, the kernel makes no huge page of its own accord.
    guarded: u32,
    /// This one and all after it have never been used.
    fresh: u32,
    /// Everything before this one has been committed at some time.
    committed: u32,
    /// The least that `warm` has held since [`Pool::trim_idle`]: so many were not needed.
    idle: usize,
}

impl Pool {
    pub(super) fn new(config: &EngineConfig) -> io::Result<Self> {
        let too_large = || io::Error::new(io::ErrorKind::InvalidInput, "the cache is too large");
        let count = u32::try_from(config.memory / EXTENT as u64).map_err(|_| too_large())?.max(1);
        let extents = Region::map(count as usize * EXTENT, config.huge_pages)?;
        if let Some(node) = config.numa_node {
            extents.bind(node);
        }
        let prefaulted = config.prefault && extents.prefault();
        Ok(Self {
            extents,
            descriptors: Region::map(count as usize * DESCRIPTOR, HugePages::Off)?,
            count,
            prefaulted,
            free: Mutex::new(match prefaulted {
                true => Free {
                    warm: (0..count).rev().collect(),
                    fresh: count,
                    committed: count,
                    ..Free::default()
                },
                false => Free::default(),
            }),
            warm: AtomicUsize::new(if prefaulted { count as usize } else { 0 }),
            keeper: OnceLock::new(),
        })
    }

    pub(super) fn take(&self) -> Option<Extent> {
        self.pick().inspect(|extent| checker::allow(self.address(extent), EXTENT))
    }

    fn pick(&self) -> Option<Extent> {
        let mut free = self.free.lock();
        if let Some(number) = free.warm.pop() {
            free.idle = free.idle.min(free.warm.len());
            self.warm.store(free.warm.len(), Ordering::Relaxed);
            return Some(Extent(number));
        }
        if let Some(number) = free.cold.take() {
            return Some(Extent(number));
        }
        let number = free.fresh;
        if number == self.count {
            return None;
        }
        free.fresh += 1;
        drop(free);
        if number % EXTENTS_PER_HUGE_PAGE == 1 {
            self.wake_keeper();
        }
        Some(Extent(number))
    }

    pub(crate) fn give(&self, extent: Extent) {
        if MODEL_CHECK {
            self.extents.poison(extent.0 as usize * EXTENT, EXTENT);
        }
        checker::forbid(self.address(&extent), EXTENT);
        let mut free = self.free.lock();
        free.warm.push(extent.0);
        self.warm.store(free.warm.len(), Ordering::Relaxed);
    }

    #[inline]
    pub(crate) fn address(&self, extent: &Extent) -> usize {
        self.extents.start() + extent.0 as usize * EXTENT
    }

    /// The address of the [`DESCRIPTOR`] bytes for the extent that holds `address`. They start as
    /// zeros, and keep what the extent's last user left.
    #[inline]
    pub(crate) fn descriptor(&self, address: usize) -> usize {
        self.descriptors.start() + (address - self.extents.start()) / EXTENT * DESCRIPTOR
    }

    /// Takes any address: one outside the pool only wastes the hint.
    #[inline]
    pub(crate) fn prefetch_descriptor(&self, address: usize) {
        if address >= self.extents.start() {
            [0, 64].into_iter().for_each(|at| super::prefetch(self.descriptor(address) + at));
        }
    }

    /// The inverse of [`Self::address`], for an owner that kept only that.
    pub(crate) fn extent_at(&self, address: usize) -> Extent {
        Extent(((address - self.extents.start()) / EXTENT) as u32)
    }

    pub(crate) fn set_keeper(&self, thread: Thread) {
        let _ = self.keeper.set(thread);
    }

    pub(crate) fn wake_keeper(&self) {
        if let Some(thread) = self.keeper.get() {
            thread.unpark();
        }
    }

    /// Commits the huge page after the one that is being handed out. Clearing one can take a
    /// millisecond in a virtual machine, which no request should wait for.
    pub(crate) fn commit_ahead(&self) {
        let mut free = self.free.lock();
        let next = free.fresh.next_multiple_of(EXTENTS_PER_HUGE_PAGE);
        if free.fresh < 2 || next < free.committed || next + EXTENTS_PER_HUGE_PAGE > self.count {
            return;
        }
        free.committed = next + EXTENTS_PER_HUGE_PAGE;
        drop(free);
        // Where this fails, the page is committed when it is first written.
        let _ = self.extents.commit(next as usize * EXTENT, HUGE_PAGE);
    }

    /// Hands back the free extents that were not needed since the last call, if they are many, or
    /// more than the budget has `room` for.
    pub(crate) fn trim_idle(&self, room: u64) {
        let mut free = self.free.lock();
        let warm = free.warm.len();
        let needed = warm - std::mem::replace(&mut free.idle, warm);
        let in_use = free.fresh as usize - warm - free.cold.len();
        drop(free);
        let keep = (needed.max(in_use / IN_USE_PER_WARM) * EXTENT) as u64;
        while self.trim_to(if self.prefaulted { room } else { keep.min(room) }) {}
    }

    /// Makes one huge page whole again, if a trim split one and all of it is back in use.
    pub(crate) fn join_page(&self) {
        let mut free = self.free.lock();
        let Some(page) = free.cold.take_refilled() else {
            if free.cold.len() == 0 && std::mem::take(&mut free.guarded) > 0 {
                // The kernel may now join those that could not be joined here.
                self.extents.unguard();
            }
            return;
        };
        drop(free);
        self.extents.join(page as usize * HUGE_PAGE);
        // What was trimmed meanwhile may have been committed again.
        for extent in self.free.lock().cold.in_page(page) {
            self.extents.release(extent as usize * EXTENT, EXTENT);
        }
    }

    pub(crate) fn warm_bytes(&self) -> u64 {
        (self.warm.load(Ordering::Relaxed) * EXTENT) as u64
    }

    /// Takes one step toward keeping only `bytes` of free extents committed. True if it did.
    pub(crate) fn trim_to(&self, bytes: u64) -> bool {
        let keep = (bytes / EXTENT as u64) as usize + ALWAYS_WARM;
        if self.warm.load(Ordering::Relaxed) <= keep || !self.extents.can_release() {
            return false;
        }
        // The lock is held throughout: an extent in neither list could be missed by `take`.
        let free = &mut *self.free.lock();
        if free.guarded < free.fresh {
            free.guarded = free.fresh.next_multiple_of(EXTENTS_PER_HUGE_PAGE);
            self.extents.guard(free.guarded as usize * EXTENT);
        }
        let from = free.warm.len().saturating_sub(TRIM_STEP).max(keep).min(free.warm.len());
        free.warm[from..].sort_unstable();
        for run in free.warm[from..].chunk_by(|a, b| a + 1 == *b) {
            self.extents.release(run[0] as usize * EXTENT, run.len() * EXTENT);
        }
        free.warm.drain(from..).for_each(|extent| free.cold.add(extent));
        free.idle = free.idle.min(free.warm.len());
        self.warm.store(free.warm.len(), Ordering::Relaxed);
        true
    }
}

#[cfg(all(test, target_os = "linux", not(feature = "model-check")))]
mod tests;
