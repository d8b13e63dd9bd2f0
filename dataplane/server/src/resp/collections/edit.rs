//! Changing a collection, so that nobody sees half of the change.

use std::marker::PhantomData;
use std::mem;
use std::ops::{Deref, Range};
use std::sync::Arc;

use larder_collections::{Collection, Kind, Sequence, Shared, Text};
use larder_engine::internal::{Key, Value};

use super::body::Body;
use super::pace::{AT_ONCE, LOOKUP, VISIT};
use super::sliced::edit_in_slices;
use super::view::Source;
use super::{Pace, View};
use crate::budget::Work;
use crate::resp::call::COPY_STEP;
use crate::resp::{Call, Halt, Outcome};

/// The most arguments, or ranks to remove, that are dealt with in one go.
pub const MAX_AT_ONCE: usize = 256;

/// A collection of kind `K` that is being changed. It is empty if its key is missing.
pub struct Edit<'e, K> {
    pub(super) collection: &'e mut Collection,
    pub(super) is_changed: bool,
    /// Only a change in slices has this.
    staging: Option<&'e mut Staging>,
    kind: PhantomData<K>,
}

/// The copies of long arguments that last through a pause.
#[derive(Default)]
pub struct Staging {
    unfinished: Vec<u8>,
    /// The last one that was finished, with its position: a field waits for its value.
    finished: Option<(usize, Shared)>,
}

/// An argument in a form that is stored in one short step.
pub enum Staged<'a> {
    Short(&'a [u8]),
    Long(Shared),
}

/// Ends the command by running `job` on the collection at its first key, and then `reply`.
///
/// `room` is the memory that it may add. The job keeps its own place as a task does, and pauses
/// at [`Edit::pace`]. It may be started afresh, and may be refused only before its first change.
#[inline]
pub fn edit<K: Kind, R: 'static>(
    call: &mut Call,
    room: u64,
    job: impl FnMut(&mut Call, &mut Edit<K>) -> Result<R, Halt> + Clone + 'static,
    reply: fn(&mut Call, R) -> Outcome,
) -> Outcome {
    let args = call.args.skip(2);
    if args.len() <= MAX_AT_ONCE && args.iter().map(<[u8]>::len).sum::<usize>() <= COPY_STEP {
        // Before the look-up, as it may evict this very key.
        if room > 0 {
            call.cache.make_room(room)?;
        }
        match edit_at_once(call, 1, |call, edit| job.clone()(call, edit)) {
            Err(Halt::Yield) => {}
            result => return reply(call, result?),
        }
    }
    edit_in_slices(call, room, job, reply)
}

/// Runs a short job on the collection at `position`, and again if it loses a race. What a run
/// that does not count has replied is taken back.
#[inline]
pub fn edit_at_once<K: Kind, R>(
    call: &mut Call,
    position: usize,
    mut job: impl FnMut(&mut Call, &mut Edit<K>) -> Result<R, Halt>,
) -> Result<R, Halt> {
    let (key, mark) = (call.key(position), call.replies.mark());
    loop {
        let result = match View::<K>::touch(call, position)?.source {
            Source::Stored(mut locked) => {
                let mut edit = Edit::new(&mut locked.body.collection, None);
                let result = job(call, &mut edit);
                debug_assert!(result.is_ok() || !edit.is_changed);
                let counts = !edit.is_changed || locked.commit(call.cache, &key);
                result.map(|result| counts.then_some(result))
            }
            Source::Unstored(mut collection) => job(call, &mut Edit::new(&mut collection, None))
                .and_then(|result| Ok(create(call, &key, collection)?.then_some(result))),
        };
        if let Ok(Some(result)) = result {
            return Ok(result);
        }
        call.replies.take_back(mark);
        result?;
    }
}

/// False if the key is no longer free.
fn create(call: &Call, key: &Key<'_>, collection: Collection) -> Result<bool, Halt> {
    if collection.records().is_empty() {
        return Ok(true);
    }
    let memory = collection.memory();
    let object = call.cache.new_object(Body::new(collection), memory)?;
    Ok(call.cache.replace(key, None, Value::Object(&object), call.default_meta())?)
}

impl<'e, K: Kind> Edit<'e, K> {
    #[inline]
    pub(super) fn new(collection: &'e mut Collection, staging: Option<&'e mut Staging>) -> Self {
        Self { collection, is_changed: false, staging, kind: PhantomData }
    }

    #[inline]
    pub fn change(&mut self) -> &mut K {
        self.is_changed = true;
        self.unmarked()
    }

    /// `change` says whether it has changed anything, and that is the result.
    #[inline]
    pub fn try_change(&mut self, change: impl FnOnce(&mut K) -> bool) -> bool {
        let is_changed = change(self.unmarked());
        self.is_changed |= is_changed;
        is_changed
    }

    #[inline]
    pub fn pace(&self) -> Pace {
        if self.staging.is_some() { Pace::Sliced } else { Pace::Unbroken }
    }

    /// Starts the job afresh in slices, if a visit to each record with `len` bytes to compare
    /// would be too much for one go. Call it before the first change.
    pub fn prepare_search(&self, len: usize) -> Outcome {
        let work = (self.len() as Work).saturating_mul(VISIT + len as Work);
        self.require_slices(work > AT_ONCE)
    }

    /// The argument at `position`. A long one is copied with pauses.
    #[inline]
    pub fn stage<'a>(&mut self, call: &mut Call<'a>, position: usize) -> Result<Staged<'a>, Halt> {
        let bytes = call.args.at(position);
        let Some(staging) = self.staging.as_deref_mut().filter(|_| bytes.len() > COPY_STEP) else {
            call.budget.charge_bytes(bytes.len());
            return Ok(Staged::Short(bytes));
        };
        if let Some((_, copy)) = staging.finished.as_ref().filter(|(at, _)| *at == position) {
            return Ok(Staged::Long(Arc::clone(copy)));
        }
        let copy = &mut staging.unfinished;
        copy.reserve_exact(bytes.len() - copy.len());
        for slice in bytes[copy.len()..].chunks(COPY_STEP) {
            call.pause()?;
            copy.extend_from_slice(slice);
            call.budget.charge_bytes(slice.len());
        }
        let (_, copy) = staging.finished.insert((position, Arc::new(mem::take(copy))));
        Ok(Staged::Long(Arc::clone(copy)))
    }

    /// Removes ranges of ranks, the highest of which comes first, and uses them up. A job calls
    /// it once, and before any other change.
    pub fn remove_ranks(&mut self, call: &mut Call, ranges: &mut [Range<usize>]) -> Outcome {
        let is_long = |ranks: &Range<usize>| last_step(self.records(), ranks).0 != *ranks;
        self.require_slices(ranges.iter().any(is_long))?;
        for ranks in ranges {
            while ranks.start < ranks.end {
                self.pace().pause(call)?;
                let (step, bytes) = last_step(self.records(), ranks);
                let is_indexed = matches!(self.collection, Collection::SortedSet(_));
                call.budget.charge(step.len() as Work * if is_indexed { LOOKUP } else { VISIT });
                call.budget.charge_bytes(bytes);
                ranks.end = step.start;
                self.change().remove_ranks(step);
            }
        }
        Ok(())
    }

    fn require_slices(&self, is_long: bool) -> Outcome {
        if is_long && self.staging.is_none() { Err(Halt::Yield) } else { Ok(()) }
    }

    #[inline]
    fn unmarked(&mut self) -> &mut K {
        K::of_mut(self.collection).expect("its kind was checked")
    }
}

impl<K: Kind> Deref for Edit<'_, K> {
    type Target = K;

    #[inline]
    fn deref(&self) -> &K {
        K::of(self.collection).expect("its kind was checked")
    }
}

impl Staged<'_> {
    #[inline]
    pub fn text(&self) -> Text<'_> {
        match self {
            Self::Short(bytes) => Text::Plain(bytes),
            Self::Long(shared) => Text::Shared(shared),
        }
    }
}

/// As many of the last of `ranks` as one step may remove, and their bytes.
fn last_step(records: &Sequence, ranks: &Range<usize>) -> (Range<usize>, usize) {
    let (mut reader, mut start, mut bytes) = (records.reader(), ranks.end, 0);
    while start > ranks.start && ranks.end - start < MAX_AT_ONCE && bytes < COPY_STEP {
        start -= 1;
        bytes += reader.get(start).name.len();
    }
    (start..ranks.end, bytes)
}
