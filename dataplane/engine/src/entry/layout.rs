//! Writes an item to memory and reads it back. Once written, only its `dead` bit ever changes.

use std::fmt;
use std::marker::PhantomData;
use std::ptr::{self, NonNull};

use super::header::{DEAD, Field, Header, WORD};
use super::packing::{self, StoredKey};
use crate::disk::{Far, Place};
use crate::key::{Db, Key};
use crate::sync::{AtomicU64, Ordering};
use crate::value::{Blob, Meta, Object, Value};

/// A stored item, readable for `'a`. Two are equal when they are the same write.
#[derive(Clone, Copy, Eq)]
pub struct Entry<'a> {
    start: NonNull<u8>,
    life: PhantomData<&'a [u8]>,
}

// SAFETY: an entry is a shared borrow of bytes that do not change, of one atomic word, and of a
// `Blob`, `Object` or `Far`, which are `Sync`.
unsafe impl Send for Entry<'_> {}
// SAFETY: as for `Send`.
unsafe impl Sync for Entry<'_> {}

/// An item that is ready to be written.
pub(crate) struct Draft<'a> {
    header: Header,
    key: Key<'a>,
    value: Value<'a>,
    meta: Meta,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Placement {
    Segment,
    Single,
    Loan,
}

impl<'a> Entry<'a> {
    /// # Safety
    ///
    /// An item has been written at `address`, and is not reused or destroyed during `'a`.
    #[inline]
    pub(crate) unsafe fn at(address: usize) -> Self {
        // SAFETY: no item lies at address zero.
        let start = unsafe { NonNull::new_unchecked(ptr::with_exposed_provenance_mut(address)) };
        Self { start, life: PhantomData }
    }

    #[inline]
    pub fn key(self) -> StoredKey<'a> {
        let header = self.header();
        match header.is_packed() {
            true => StoredKey::unpack(self.stored_key(header), header.key_len()),
            false => StoredKey::plain(self.stored_key(header)),
        }
    }

    #[inline]
    pub fn value(self) -> Value<'a> {
        let header = self.header();
        if let Some(offset) = header.offset(Field::Blob) {
            // SAFETY: the header says that a `Far` or a `Blob` was written here, and which.
            return unsafe {
                match header.is_far() {
                    true => Value::Far(self.start.add(offset).cast().as_ref()),
                    false => Value::Blob(self.start.add(offset).cast().as_ref()),
                }
            };
        }
        if let Some(offset) = header.offset(Field::Object) {
            // SAFETY: the header says that an `Object` was written here.
            return Value::Object(unsafe { self.start.add(offset).cast().as_ref() });
        }
        // SAFETY: the header says that the value was written here.
        Value::Bytes(unsafe { self.slice(header.value_offset(), header.value_len()) })
    }

    /// The value, unless it is an object or far.
    #[inline]
    pub fn bytes(self) -> Option<&'a [u8]> {
        match self.value() {
            Value::Bytes(bytes) => Some(bytes),
            Value::Blob(blob) => Some(blob),
            Value::Object(_) | Value::Far(_) => None,
        }
    }

    /// The length of the value, unless it is an object.
    #[inline]
    pub fn string_len(self) -> Option<usize> {
        self.value().len()
    }

    /// Where it is on disk, unless it is in memory.
    #[inline]
    pub(crate) fn place(self) -> Option<Place> {
        // SAFETY: a loan has its place in the word before its item.
        self.header().is_loan().then(|| Place(unsafe { self.start.sub(WORD).cast().read() }))
    }

    #[inline]
    pub fn meta(self) -> Meta {
        let flags = self.header().offset(Field::Flags).map_or(0, |offset| {
            // SAFETY: the header says that flags were written here, behind whole words.
            unsafe { self.start.add(offset).cast().read() }
        });
        Meta { expires: self.expires(), flags, cas: self.word(Field::Cas).unwrap_or(0) }
    }

    #[inline]
    pub fn expires(self) -> Option<u64> {
        match self.header().compact_expiry() {
            Some(expiry) => (expiry != 0).then_some(expiry),
            None => self.word(Field::Expiry),
        }
    }

    #[inline]
    pub(crate) fn has_key(self, key: &[u8]) -> bool {
        let header = self.header();
        if header.key_len() != key.len() {
            return false;
        }
        let stored = self.stored_key(header);
        if header.is_packed() { packing::matches(stored, key) } else { stored == key }
    }

    /// The key's hash, which is stored with long keys only.
    #[inline]
    pub(crate) fn stored_hash(self) -> Option<u64> {
        self.word(Field::Hash)
    }

    #[inline]
    pub(crate) fn db(self) -> Db {
        self.header().db()
    }

    /// Without the blob or object that it refers to.
    #[inline]
    pub(crate) fn size(self) -> usize {
        self.header().size()
    }

    #[inline]
    pub(crate) fn address(self) -> usize {
        self.start.addr().get()
    }

    #[inline]
    pub(crate) fn is_single(self) -> bool {
        self.header().is_single()
    }

    /// Whether the item has left the index. That is marked a moment after it did.
    #[inline]
    pub(crate) fn is_dead(self) -> bool {
        self.header().is_dead()
    }

    /// For the one thread that took the item out of the index.
    #[inline]
    pub(crate) fn mark_dead(self) {
        self.first_word().store(self.header().0 | DEAD, Ordering::Relaxed);
    }

    /// Writes a live twin of this item, which shares its blob or object.
    ///
    /// # Safety
    ///
    /// As for [`Draft::write`].
    #[inline]
    pub(crate) unsafe fn copy_to(self, address: usize) {
        let header = self.header();
        let target: *mut u8 = ptr::with_exposed_provenance_mut(address);
        // SAFETY: the caller gives room for `size` bytes. The header is copied apart, since
        // another thread may be marking it; the rest does not change.
        unsafe {
            target.cast::<u64>().write(header.0 & !DEAD);
            let rest = self.start.add(WORD).as_ptr();
            target.add(WORD).copy_from_nonoverlapping(rest, header.size() - WORD);
        }
        match self.value() {
            Value::Bytes(_) => {}
            Value::Blob(blob) => std::mem::forget(blob.clone()),
            Value::Object(object) => std::mem::forget(object.clone()),
            Value::Far(far) => std::mem::forget(far.clone()),
        }
    }

    /// Lets go of the item's blob or object.
    ///
    /// # Safety
    ///
    /// Nothing reads the item any more, and this is done once.
    pub(crate) unsafe fn destroy(self) {
        let header = self.header();
        // SAFETY: the header says what was written there, and the caller gives it up.
        unsafe {
            if let Some(offset) = header.offset(Field::Blob) {
                match header.is_far() {
                    true => self.start.add(offset).cast::<Far>().drop_in_place(),
                    false => self.start.add(offset).cast::<Blob>().drop_in_place(),
                }
            } else if let Some(offset) = header.offset(Field::Object) {
                self.start.add(offset).cast::<Object>().drop_in_place();
            }
        }
    }

    #[inline]
    fn first_word(self) -> &'a AtomicU64 {
        // SAFETY: an item starts with an aligned word, which is only accessed atomically once
        // others can see it.
        unsafe { self.start.cast().as_ref() }
    }

    #[inline]
    fn header(self) -> Header {
        Header(self.first_word().load(Ordering::Relaxed))
    }

    #[inline]
    fn word(self, field: Field) -> Option<u64> {
        // SAFETY: the header says that this aligned word was written.
        self.header().offset(field).map(|offset| unsafe { self.start.add(offset).cast().read() })
    }

    #[inline]
    fn stored_key(self, header: Header) -> &'a [u8] {
        // SAFETY: the header says that the key was written here.
        unsafe { self.slice(header.key_offset(), header.stored_key_len()) }
    }

    /// # Safety
    ///
    /// The range lies in the written part of the item, behind its header.
    #[inline]
    unsafe fn slice(self, offset: usize, len: usize) -> &'a [u8] {
        // SAFETY: as the caller promises; those bytes do not change during `'a`.
        unsafe { std::slice::from_raw_parts(self.start.add(offset).as_ptr(), len) }
    }
}

impl PartialEq for Entry<'_> {
    #[inline]
    fn eq(&self, other: &Self) -> bool {
        self.start == other.start || self.place().is_some_and(|place| other.place() == Some(place))
    }
}

impl fmt::Debug for Entry<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Entry({:#x})", self.address())
    }
}

impl<'a> Draft<'a> {
    #[inline]
    pub(crate) fn new(
        key: Key<'a>,
        value: Value<'a>,
        meta: Meta,
        placement: Placement,
        pack: bool,
    ) -> Self {
        // Nobody destroys the items of a segment one by one, so they must own nothing.
        assert!(placement != Placement::Segment || matches!(value, Value::Bytes(_)));
        let packed = pack && packing::can_pack(key.bytes);
        let header = Header::new(key.db, key.bytes.len(), packed, value, meta, placement);
        Self { header, key, value, meta }
    }

    #[inline]
    pub(crate) fn size(&self) -> usize {
        self.header.size()
    }

    /// # Safety
    ///
    /// `address` is aligned to eight, and has [`Self::size`] bytes that nothing else uses.
    #[inline]
    pub(crate) unsafe fn write(&self, address: usize) {
        let (header, key) = (self.header, self.key.bytes);
        let start: *mut u8 = ptr::with_exposed_provenance_mut(address);
        // SAFETY: every offset comes from the header, so it lies within `size`; the words come
        // first, so they are aligned. The sources cannot overlap memory that nothing else uses.
        unsafe {
            start.cast::<u64>().write(header.0);
            let expiry = self.meta.expires.map_or(0, |at| at.max(1));
            for (field, word) in
                [(Field::Expiry, expiry), (Field::Cas, self.meta.cas), (Field::Hash, self.key.hash)]
            {
                if let Some(offset) = header.offset(field) {
                    start.add(offset).cast::<u64>().write(word);
                }
            }
            if let Some(offset) = header.offset(Field::Flags) {
                start.add(offset).cast::<u32>().write(self.meta.flags);
            }
            let key_start = start.add(header.key_offset());
            if header.is_packed() {
                packing::pack(key).enumerate().for_each(|(at, byte)| key_start.add(at).write(byte));
            } else {
                key_start.copy_from_nonoverlapping(key.as_ptr(), key.len());
            }
            let shared = |field| start.add(header.offset(field).expect("the header has the value"));
            match self.value {
                Value::Bytes(bytes) => start
                    .add(header.value_offset())
                    .copy_from_nonoverlapping(bytes.as_ptr(), bytes.len()),
                Value::Blob(blob) => shared(Field::Blob).cast::<Blob>().write(blob.clone()),
                Value::Far(far) => shared(Field::Blob).cast::<Far>().write(far.clone()),
                Value::Object(object) => {
                    shared(Field::Object).cast::<Object>().write(object.clone());
                }
            }
        }
    }
}

const _: () = assert!(size_of::<Blob>() == WORD && size_of::<Object>() == WORD);
const _: () = assert!(size_of::<Far>() == WORD);
