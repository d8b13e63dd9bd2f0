//! Frees expired items that nobody reads. Reads check the time themselves, so this may be late.

use super::work::Work;
use crate::store::{Segment, Store, Unit};
use crate::sync::MutexGuard;
use crate::tenant::Reason;

/// How many single items one step removes.
const SINGLES: usize = 64;
/// A segment with items still to expire rests between sweeps: this long, or a millisecond for
/// each segment of its tenant. That holds sweeping near 1% of a core, whatever the TTLs.
const LEAST_REST: u64 = 250;

impl Work<'_> {
    /// Deals with `first`, whose timer ran out, and with some more that are due.
    pub(super) fn expire(self, first: Unit, mut store: MutexGuard<'_, Store>) {
        let mut unit = first;
        for done in 1.. {
            if let Some(segment) = Segment::from_unit(unit) {
                drop(store);
                return self.sweep(segment);
            }
            self.expire_single(unit, &mut store);
            match (done < SINGLES).then(|| store.pop_due(self.now())) {
                Some(Some(next)) => unit = next,
                _ => break,
            }
        }
        store.settle();
    }

    /// The segment may be open, or be evicted meanwhile: the pin keeps it readable.
    fn sweep(self, segment: Segment) {
        let state = self.state;
        // Under the lane's lock, so that each item is either walked or sets the timer itself.
        let lane = state.stripes[segment.lane()].lane.lock();
        segment.forget_due();
        let entries = segment.entries(self.pin);
        drop(lane);
        let (mut next, mut last) = (u64::MAX, 0);
        let expired = entries.filter(|entry| match entry.expires() {
            Some(at) if at > self.now() => {
                (next, last) = (next.min(at), last.max(at));
                false
            }
            expires => expires.is_some(),
        });
        self.with_slots_fetched(expired, false, |entry, hash| {
            while let Some(found) = self.locate(entry, hash) {
                if found.remove() {
                    self.count_removal(entry, hash, Some(Reason::Expired));
                    return self.release(entry);
                }
            }
        });
        let mut store = state.store.lock();
        if last != 0 {
            let rested = self.now() + LEAST_REST.max(store.segments() as u64);
            segment.lower_due(next);
            store.schedule(segment.unit(), Some(rested.clamp(next, last)));
        }
        store.read_notices(&state.notices, 1);
    }
}
