//! The receive buffers that all sockets of a driver share.

use std::cell::RefCell;
use std::num::NonZeroU64;
use std::ops::{Deref, DerefMut};
use std::rc::Rc;
use std::time::{Duration, SystemTime, UNIX_EPOCH};
use std::{fmt, io, slice};

use memmap2::{MmapMut, MmapRaw};

use crate::Config;

/// Received bytes, in a buffer on loan from the driver. Dropping it gives the buffer back.
///
/// It borrows nothing, so it can be held while the driver is used. But all sockets share a few
/// buffers: copy out what must outlast this turn of the loop.
pub struct RecvBuf {
    pool: Rc<Pool>,
    /// Each id is either on the pool's free list or in exactly one `RecvBuf`.
    id: u16,
    /// At most the pool's `buffer_len`.
    len: u32,
    /// Unix nanoseconds.
    pub(crate) arrived: Option<NonZeroU64>,
}

impl RecvBuf {
    /// When the kernel got these bytes, if [`Config::timestamps`] is set and it has said.
    pub fn arrived(&self) -> Option<SystemTime> {
        Some(UNIX_EPOCH + Duration::from_nanos(self.arrived?.get()))
    }

    #[inline]
    #[cfg(target_os = "linux")]
    pub(crate) fn id(&self) -> u16 {
        self.id
    }

    #[inline]
    pub(crate) fn truncate(&mut self, len: usize) {
        self.len = len.min(self.len as usize) as u32;
    }

    /// The buffer's address, with no reference made to its bytes.
    #[inline]
    pub(crate) fn address(&self) -> *mut u8 {
        self.pool.memory.as_mut_ptr().wrapping_add(usize::from(self.id) * self.pool.buffer_len)
    }
}

impl Deref for RecvBuf {
    type Target = [u8];

    #[inline]
    fn deref(&self) -> &[u8] {
        // SAFETY: the range lies within the mapping, which starts zeroed and which `pool` keeps
        // alive. No other `RecvBuf` covers it, and one on offer to the kernel is never read.
        unsafe { slice::from_raw_parts(self.address(), self.len as usize) }
    }
}

impl DerefMut for RecvBuf {
    #[inline]
    fn deref_mut(&mut self) -> &mut [u8] {
        // SAFETY: as for `deref`, and `&mut self` excludes any other borrow.
        unsafe { slice::from_raw_parts_mut(self.address(), self.len as usize) }
    }
}

impl Drop for RecvBuf {
    #[inline]
    fn drop(&mut self) {
        self.pool.free.borrow_mut().push(self.id);
    }
}

impl fmt::Debug for RecvBuf {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("RecvBuf").field("len", &self.len).finish_non_exhaustive()
    }
}

pub(crate) struct Pool {
    memory: MmapRaw,
    buffer_len: usize,
    /// A stack: the buffer used last is still in the CPU's cache, and those at the bottom are
    /// never touched, so never committed, until a burst needs them.
    free: RefCell<Vec<u16>>,
}

impl Pool {
    /// `config` has passed its check.
    pub fn new(config: &Config) -> io::Result<Rc<Self>> {
        Ok(Rc::new(Self {
            memory: MmapMut::map_anon(usize::from(config.buffers) * config.buffer_len)?.into(),
            buffer_len: config.buffer_len,
            free: RefCell::new((0..config.buffers).rev().collect()),
        }))
    }

    /// A whole buffer, unless all are lent.
    #[inline]
    pub fn take(self: &Rc<Self>) -> Option<RecvBuf> {
        let id = self.free.borrow_mut().pop()?;
        Some(RecvBuf { pool: Rc::clone(self), id, len: self.buffer_len as u32, arrived: None })
    }

    /// Where all the buffers lie.
    #[cfg(target_os = "linux")]
    pub fn extent(&self) -> libc::iovec {
        libc::iovec { iov_base: self.memory.as_mut_ptr().cast(), iov_len: self.memory.len() }
    }

    pub fn is_empty(&self) -> bool {
        self.free.borrow().is_empty()
    }
}
