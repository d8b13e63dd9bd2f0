//! A value, read in place.

use std::fmt;
use std::ops::Deref;
use std::time::{Duration, SystemTime, UNIX_EPOCH};

use crate::access::{Access, Kept};
use crate::entry::Entry;
use crate::value::Meta;

/// An item as it was when it was read. It dereferences to the value's bytes, which are not copied.
///
/// The bytes stay as they are if the key is overwritten, removed or evicted. Their memory counts
/// against the cache until the handle is dropped: on the segment backend, a segment of 64 KiB.
pub struct Handle<'a>(Source<'a>);

enum Source<'a> {
    Stored(Kept<'a>),
    /// What a loader gave, and the cache has no more or could not take.
    Loaded(Box<(Vec<u8>, Vec<u8>, Meta)>),
}

impl<'a> Handle<'a> {
    /// `None` for a collection, which only a server that shares the cache can have stored.
    #[inline]
    pub(super) fn new<'s>(access: &'s Access<'a>, entry: Entry<'s>) -> Option<Self> {
        entry.bytes().map(|_| Self(Source::Stored(access.keep(entry))))
    }

    pub(super) fn loaded(key: &[u8], value: &[u8], meta: Meta) -> Self {
        Self(Source::Loaded(Box::new((key.to_vec(), value.to_vec(), meta))))
    }

    /// A copy of the key.
    pub fn key(&self) -> Vec<u8> {
        match &self.0 {
            Source::Stored(kept) => kept.entry().key().to_vec(),
            Source::Loaded(loaded) => loaded.0.clone(),
        }
    }

    /// What [`SetOptions::flags`](crate::SetOptions::flags) stored, or zero.
    pub fn flags(&self) -> u32 {
        self.meta().flags
    }

    /// When the item expires by the cache's clock, if it has a TTL.
    pub fn expires_at(&self) -> Option<SystemTime> {
        UNIX_EPOCH.checked_add(Duration::from_millis(self.meta().expires?))
    }

    fn meta(&self) -> Meta {
        match &self.0 {
            Source::Stored(kept) => kept.entry().meta(),
            Source::Loaded(loaded) => loaded.2,
        }
    }
}

impl Deref for Handle<'_> {
    type Target = [u8];

    #[inline]
    fn deref(&self) -> &[u8] {
        match &self.0 {
            Source::Stored(kept) => kept.entry().bytes().unwrap_or_default(),
            Source::Loaded(loaded) => &loaded.1,
        }
    }
}

impl AsRef<[u8]> for Handle<'_> {
    fn as_ref(&self) -> &[u8] {
        self
    }
}

impl fmt::Debug for Handle<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Handle({} bytes)", self.len())
    }
}
