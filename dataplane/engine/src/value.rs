//! What an item holds.

use std::any::Any;
use std::ops::Deref;
use std::os::fd::BorrowedFd;
use std::sync::Arc;
use std::{fmt, io};

use parking_lot::{MappedMutexGuard, MutexGuard};

use crate::disk::Far;
use crate::memory::{Account, BULKY, Charge, Dustbin, heap};
use crate::sync::{AtomicU64, Mutex, Ordering};

/// The longest value that is stored beside its key. A longer one is a [`Blob`].
pub const INLINE_LIMIT: usize = 8 << 10;

#[derive(Clone, Copy, Debug)]
pub enum Value<'a> {
    Bytes(&'a [u8]),
    Blob(&'a Blob),
    Object(&'a Object),
    /// Only for a caller that has said that it does not need the whole.
    Far(&'a Far),
}

/// What an item carries beside its value. Each part takes memory only when it is used.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Meta {
    /// The Unix millisecond from which the item is gone.
    pub expires: Option<u64>,
    pub flags: u32,
    /// Zero for none.
    pub cas: u64,
}

/// A large value. It is counted, so a new TTL or name does not copy it, and a slow reader can
/// keep it while the cache moves on. Its tenant is charged until the last holder lets go.
#[derive(Clone)]
pub struct Blob(Arc<BlobBuilder>);

/// Room for a [`Blob`], already charged, that can be filled a slice at a time.
pub struct BlobBuilder {
    bytes: heap::Bytes,
    charge: Charge,
    /// How many [`Parked`] there are.
    parked: parking_lot::Mutex<u32>,
}

/// A blob that waits to be written to disk. Meanwhile it counts among the memtables, and not
/// against its tenant.
pub(crate) struct Parked(Option<Blob>);

/// A value that changes in place, such as a hash or a list. The engine knows only its size.
#[derive(Clone)]
pub struct Object(Arc<ObjectCell>);

struct ObjectCell {
    body: Mutex<Box<dyn Any + Send>>,
    account: Arc<Account>,
    charged: AtomicU64,
}

impl Value<'_> {
    /// `None` for an object.
    #[inline]
    #[expect(clippy::len_without_is_empty, reason = "nobody asks")]
    pub fn len(self) -> Option<usize> {
        match self {
            Self::Bytes(bytes) => Some(bytes.len()),
            Self::Blob(blob) => Some(blob.len()),
            Self::Far(far) => Some(far.len()),
            Self::Object(_) => None,
        }
    }

    /// What is charged for it apart from its item.
    pub(crate) fn charged(self) -> u64 {
        match self {
            Self::Bytes(_) | Self::Far(_) => 0,
            Self::Blob(blob) => blob.0.charge.bytes(),
            Self::Object(object) => object.charged(),
        }
    }

    pub(crate) fn is_shared(self) -> bool {
        match self {
            Self::Bytes(_) | Self::Far(_) => false,
            Self::Blob(blob) => Arc::strong_count(&blob.0) > 1,
            Self::Object(object) => Arc::strong_count(&object.0) > 1,
        }
    }
}

impl BlobBuilder {
    /// What a blob of `len` bytes takes, with its count.
    pub(crate) fn cost(len: usize) -> u64 {
        heap::real_size(len) + heap::real_size(size_of::<Self>() + 2 * size_of::<usize>())
    }

    pub(crate) fn new(len: usize, charge: Charge) -> Option<Self> {
        Some(Self { bytes: heap::Bytes::with_capacity(len)?, charge, parked: 0.into() })
    }

    /// Appends `bytes`, as far as there is room.
    pub fn extend(&mut self, bytes: &[u8]) {
        self.bytes.extend(bytes);
    }

    /// Appends `count` zeros, as far as there is room.
    pub fn extend_zeros(&mut self, count: usize) {
        self.bytes.extend_zeros(count);
    }

    /// Lends `write` the room for up to `most` bytes, and keeps as many as it says.
    pub fn extend_with(&mut self, most: usize, write: impl FnOnce(&mut [u8]) -> usize) {
        self.bytes.extend_with(most, write);
    }

    /// Appends what one read of up to `most` bytes gives.
    pub fn read_from(&mut self, source: BorrowedFd<'_>, most: usize) -> io::Result<usize> {
        self.bytes.read_from(source, most)
    }

    pub fn remaining(&self) -> usize {
        self.bytes.remaining()
    }

    pub fn finish(self) -> Blob {
        Blob(Arc::new(self))
    }
}

impl AsRef<[u8]> for BlobBuilder {
    fn as_ref(&self) -> &[u8] {
        self.bytes.as_slice()
    }
}

impl Drop for BlobBuilder {
    fn drop(&mut self) {
        if self.charge.bytes() > BULKY {
            let bytes = std::mem::replace(&mut self.bytes, heap::Bytes::EMPTY);
            Dustbin::toss(Box::new(bytes), self.charge.take());
        }
    }
}

impl Blob {
    /// One more holder, for code that knows no cache.
    pub fn share(&self) -> Arc<dyn AsRef<[u8]> + Send + Sync> {
        self.0.clone()
    }

    pub(crate) fn new(bytes: heap::Bytes, charge: Charge) -> Self {
        BlobBuilder { bytes, charge, parked: 0.into() }.finish()
    }
}

impl Parked {
    pub(crate) fn new(blob: &Blob) -> Self {
        let (mut parked, charge) = (blob.0.parked.lock(), &blob.0.charge);
        if *parked == 0 {
            charge.account().refund(charge.bytes());
        }
        *parked += 1;
        Self(Some(blob.clone()))
    }

    pub(crate) fn blob(&self) -> &Blob {
        self.0.as_ref().expect("it is taken only by the drop")
    }
}

impl Drop for Parked {
    fn drop(&mut self) {
        match self.0.take().map(|Blob(blob)| Arc::try_unwrap(blob)) {
            Some(Ok(mut last)) => last.charge.take().hand_over(),
            Some(Err(shared)) => {
                let mut parked = shared.parked.lock();
                *parked -= 1;
                if *parked == 0 {
                    shared.charge.account().force(shared.charge.bytes());
                }
            }
            None => {}
        }
    }
}

impl Deref for Blob {
    type Target = [u8];

    #[inline]
    fn deref(&self) -> &[u8] {
        self.0.bytes.as_slice()
    }
}

impl Object {
    /// What an object takes beside the size that its owner reports.
    pub(crate) const OVERHEAD: u64 = (size_of::<ObjectCell>() + 3 * size_of::<usize>()) as u64;

    /// Takes over `charged` bytes that have been charged to `account`.
    pub(crate) fn new(body: Box<dyn Any + Send>, account: Arc<Account>, charged: u64) -> Self {
        account.count_object(0, charged);
        let charged = AtomicU64::new(charged);
        Self(Arc::new(ObjectCell { body: Mutex::new(body), account, charged }))
    }

    /// Locks the body, if it is a `T`.
    pub fn lock<T: Any>(&self) -> Option<MappedMutexGuard<'_, T>> {
        MutexGuard::try_map(self.0.body.lock(), |body| body.downcast_mut()).ok()
    }

    pub fn is(&self, other: &Self) -> bool {
        Arc::ptr_eq(&self.0, &other.0)
    }

    /// The bytes that its tenant is charged for it.
    pub fn charged(&self) -> u64 {
        self.0.charged.load(Ordering::Relaxed)
    }

    pub(crate) fn recharge(&self, bytes: u64) {
        if self.charged() != bytes {
            let before = self.0.charged.swap(bytes, Ordering::Relaxed);
            self.0.account.adjust(before, bytes);
            self.0.account.count_object(before, bytes);
        }
    }
}

impl Drop for ObjectCell {
    fn drop(&mut self) {
        let charge = Charge::adopt(&self.account, self.charged.load(Ordering::Relaxed));
        self.account.count_object(charge.bytes(), 0);
        if charge.bytes() > BULKY {
            let body = std::mem::replace(&mut *self.body.lock(), Box::new(()));
            Dustbin::toss(body, charge);
        }
    }
}

impl fmt::Debug for Blob {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Blob({} bytes)", self.len())
    }
}

impl fmt::Debug for Object {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Object({} bytes)", self.charged())
    }
}
