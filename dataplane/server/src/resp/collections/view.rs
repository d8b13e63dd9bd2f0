//! Reading a collection as it is at one instant.

use std::marker::PhantomData;
use std::ops::Deref;

use larder_collections::{Collection, Kind, Remains};
use larder_engine::internal::{Entry, Key};

use super::body::{Locked, discard};
use super::{Listing, Pace};
use crate::resp::{Call, Error, Halt, Outcome};

/// A collection of kind `K`, which is empty if its key is missing. It holds the collection's lock,
/// so a command has one at a time.
pub struct View<'a, K> {
    pub(super) source: Source<'a>,
    kind: PhantomData<K>,
}

pub(super) enum Source<'a> {
    Stored(Locked<'a>),
    Unstored(Collection),
}

impl<'a, K: Kind> View<'a, K> {
    /// For a command that reads the key at `position`. It counts as a hit or a miss.
    #[inline]
    pub fn get(call: &Call<'a>, position: usize) -> Result<Self, Error> {
        let key = call.key(position);
        Self::new(call, &key, call.cache.get(&key))
    }

    /// For any other look. It counts only as a use.
    #[inline]
    pub fn touch(call: &Call<'a>, position: usize) -> Result<Self, Error> {
        let key = call.key(position);
        Self::new(call, &key, call.cache.touch(&key))
    }

    #[inline]
    fn new(call: &Call<'a>, key: &Key<'_>, entry: Option<Entry<'a>>) -> Result<Self, Error> {
        let Some(locked) = Locked::find(call.cache, key, entry)? else {
            return Ok(Self::unstored(K::default().into()));
        };
        K::of(&locked.body.collection).ok_or(Error::WrongType)?;
        Ok(Self { source: Source::Stored(locked), kind: PhantomData })
    }

    /// `collection` is of kind `K`.
    #[inline]
    pub fn unstored(collection: Collection) -> Self {
        Self { source: Source::Unstored(collection), kind: PhantomData }
    }

    #[inline]
    pub fn collection(&self) -> &Collection {
        match &self.source {
            Source::Stored(locked) => &locked.body.collection,
            Source::Unstored(collection) => collection,
        }
    }

    /// Ends the command with a reply of any length.
    pub fn list(self, call: &mut Call, mut listing: Listing) -> Outcome {
        self.read(call, move |call, collection, pace| listing.write(call, collection, pace))
    }

    /// Ends the command with `job`, which keeps its own place as a task does. It sees the same
    /// collection in each of its slices, and holds up no writer between them.
    pub fn read(
        self,
        call: &mut Call,
        mut job: impl FnMut(&mut Call, &Collection, Pace) -> Outcome + 'static,
    ) -> Outcome {
        let mut is_done = false;
        match self.source {
            Source::Stored(locked) => {
                let mark = call.replies.mark();
                match job(call, &locked.body.collection, Pace::at_once(call)) {
                    Err(Halt::Yield) => {}
                    outcome => return outcome,
                }
                let snapshot = locked.into_snapshot(call.cache);
                let mut snapshot = snapshot.inspect_err(|_| call.replies.take_back(mark))?;
                call.in_slices(move |call| {
                    if !is_done {
                        job(call, &snapshot.collection, Pace::Sliced)?;
                        is_done = true;
                    }
                    snapshot.finish(call)
                })
            }
            Source::Unstored(mut collection) => {
                let mut remains = Remains::default();
                call.in_slices(move |call| {
                    if !is_done {
                        job(call, &collection, Pace::Sliced)?;
                        is_done = true;
                    }
                    discard(call, &mut collection, &mut remains)
                })
            }
        }
    }
}

impl<K: Kind> Deref for View<'_, K> {
    type Target = K;

    #[inline]
    fn deref(&self) -> &K {
        K::of(self.collection()).expect("its kind was checked")
    }
}
