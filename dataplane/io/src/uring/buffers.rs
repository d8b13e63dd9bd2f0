//! Offers the pool's buffers to the kernel: through a provided buffer ring, or registered.

use std::io;
use std::rc::Rc;
use std::sync::atomic::{AtomicU16, Ordering};

use io_uring::types::BufRingEntry;
use memmap2::{MmapMut, MmapRaw};

use super::ring::Ring;
use crate::driver::BULK_PER_POLL;
use crate::pool::Pool;
use crate::{Config, Receive, RecvBuf};

/// The id of the only buffer group.
pub(super) const GROUP: u16 = 0;
/// The fewest buffers kept on offer.
const MIN_WINDOW: usize = 8;

pub(super) enum Supply {
    /// The kernel picks a buffer when data comes.
    Ring(BufferRing),
    /// The driver picks one for each socket that has data.
    Registered(Rc<Pool>),
}

impl Supply {
    /// # Safety
    /// The result must not be dropped while `ring` has a receive queued or in flight.
    pub unsafe fn register(ring: &Ring, config: &Config) -> io::Result<Self> {
        if config.receive != Receive::Registered {
            // SAFETY: the caller makes the same promise.
            return unsafe { BufferRing::register(ring, config) }.map(Self::Ring);
        }
        let pool = Pool::new(config)?;
        // SAFETY: only receives use the mapping, and the caller keeps it while there are any.
        unsafe { ring.submitter().register_buffers(&[pool.extent()]) }?;
        Ok(Self::Registered(pool))
    }
}

pub(super) struct BufferRing {
    entries: MmapRaw,
    tail: u16,
    pool: Rc<Pool>,
    /// The buffers that the kernel may write to, by id. As long as the ring, a power of two.
    offered: Box<[Option<RecvBuf>]>,
    on_offer: usize,
    /// How many to keep on offer. The kernel goes round all that it has, so it is given no more
    /// than bursts have needed: the same few then stay in the CPU's cache. It also bounds a poll,
    /// since a receive takes every buffer that it can fill.
    window: usize,
}

impl BufferRing {
    /// # Safety
    /// The result must not be dropped while `ring` has a receive queued or in flight.
    unsafe fn register(ring: &Ring, config: &Config) -> io::Result<Self> {
        let count = usize::from(config.buffers);
        let entries = MmapRaw::from(MmapMut::map_anon(count * size_of::<BufRingEntry>())?);
        // SAFETY: the mapping is page-aligned, zeroed and large enough. Only receives use it, and
        // the caller keeps it for as long as there are any.
        unsafe {
            ring.submitter().register_buf_ring_with_flags(
                entries.as_ptr() as u64,
                config.buffers,
                GROUP,
                0,
            )
        }?;
        Ok(Self {
            entries,
            tail: 0,
            pool: Pool::new(config)?,
            offered: (0..count).map(|_| None).collect(),
            on_offer: 0,
            window: MIN_WINDOW,
        })
    }

    /// Tops up the kernel's supply, and returns how many buffers it has.
    pub fn refill(&mut self) -> usize {
        let entries = self.entries.as_mut_ptr().cast::<BufRingEntry>();
        while self.on_offer < self.window
            && let Some(buffer) = self.pool.take()
        {
            let place = usize::from(self.tail) & (self.offered.len() - 1);
            // SAFETY: `place` is within the ring. There are as many entries as buffers, so the
            // kernel is done with this one, and reads it again only once the tail has passed it.
            // The setters leave alone the tail, which shares the first entry.
            let entry = unsafe { &mut *entries.add(place) };
            entry.set_addr(buffer.address() as u64);
            entry.set_len(buffer.len() as u32);
            entry.set_bid(buffer.id());
            let id = usize::from(buffer.id());
            self.offered[id] = Some(buffer);
            self.tail = self.tail.wrapping_add(1);
            self.on_offer += 1;
        }
        // SAFETY: the tail is an aligned `u16` within the mapping, which only this thread writes.
        let tail = unsafe { AtomicU16::from_ptr(BufRingEntry::tail(entries).cast_mut()) };
        tail.store(self.tail, Ordering::Release);
        self.on_offer
    }

    /// Takes back the buffer that a completion names.
    #[inline]
    pub fn claim(&mut self, id: u16) -> Option<RecvBuf> {
        let buffer = self.offered.get_mut(usize::from(id))?.take()?;
        self.on_offer -= 1;
        Some(buffer)
    }

    /// Follows a poll that took in `bytes`, and in which `starved` receives found no buffer.
    #[inline]
    pub fn adjust(&mut self, bytes: usize, starved: usize) {
        if bytes > BULK_PER_POLL || starved > 0 {
            let used = self.window.saturating_sub(self.on_offer).max(1);
            let fitting = (used * BULK_PER_POLL).checked_div(bytes).unwrap_or(usize::MAX);
            self.window =
                (self.window + starved).min(fitting).max(MIN_WINDOW).min(self.offered.len());
        }
    }
}
