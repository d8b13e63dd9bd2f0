//! The model: which of a tenant's writes a read may still see.
//!
//! A request takes effect at some moment between its sending and its reply. So once a request has
//! been answered, every other write of its key that was in place before it was sent is gone. A
//! crash brings back what is gone, except what was gone before an acknowledged `SAVE` began.

use std::collections::{HashMap, HashSet};
use std::ops::RangeInclusive;
use std::time::{Duration, Instant};

use crate::support::PATIENCE;
use crate::value::{Key, Parts, Value, new_version, version_of};

/// No request is under way for this long: it would have been called a hang.
const HORIZON: Duration = PATIENCE.saturating_mul(5);

pub struct Ledger {
    /// Whether a miss needs no reason.
    evicts: bool,
    writes: HashMap<Key, Vec<Write>>,
    last_crash: Option<Instant>,
}

/// Requests that were sent together on one connection, and so take effect in order.
pub struct Batch {
    sent: Instant,
    /// Its own writes that have been answered.
    done: HashSet<u64>,
    /// What its next read cannot see: its later writes, and what its earlier requests outdated.
    barred: HashSet<u64>,
}

impl Batch {
    pub fn new() -> Self {
        Self { sent: Instant::now(), done: HashSet::new(), barred: HashSet::new() }
    }

    pub fn sent(&self) -> Instant {
        self.sent
    }
}

pub struct Flush {
    batch: Batch,
    removals: Vec<(Key, u64)>,
}

#[derive(Debug)]
struct Write {
    version: u64,
    /// `None` for a removal.
    value: Option<Value>,
    sent: Instant,
    /// It had taken effect by then. One without a reply may do so at any time.
    in_place: Option<Instant>,
    /// It had been replaced or evicted by then.
    gone: Option<Instant>,
    /// Not even a crash brings it back.
    is_buried: bool,
    /// By the server's clock.
    expires_by: Option<i64>,
}

impl Write {
    fn new(version: u64, value: Option<Value>) -> Self {
        let sent = Instant::now();
        Self {
            version,
            value,
            sent,
            in_place: None,
            gone: None,
            is_buried: false,
            expires_by: None,
        }
    }

    fn is_visible_to(&self, batch: &Batch) -> bool {
        self.gone.is_none_or(|gone| gone >= batch.sent) && !batch.barred.contains(&self.version)
    }

    /// One that has expired may be seen again when the clock goes back, so a miss does not end it.
    fn explains_a_miss(&self) -> bool {
        self.value.is_none_or(|value| value.ttl_seconds.is_some())
    }
}

impl Ledger {
    pub fn new(keys: impl Iterator<Item = Key>, evicts: bool) -> Self {
        let absent = || Write { in_place: Some(Instant::now()), ..Write::new(new_version(), None) };
        Self { evicts, writes: keys.map(|key| (key, vec![absent()])).collect(), last_crash: None }
    }

    /// Notes a write before it is sent.
    pub fn begin(&mut self, batch: &mut Batch, key: Key, version: u64, value: Option<Value>) {
        batch.barred.insert(version);
        self.of(key).push(Write::new(version, value));
    }

    /// `clock` is what the server may have read since the batch was sent.
    pub fn acknowledge(
        &mut self,
        batch: &mut Batch,
        key: Key,
        version: u64,
        clock: &RangeInclusive<i64>,
    ) {
        let write = self.of(key).iter_mut().rfind(|write| write.version == version).unwrap();
        write.in_place.get_or_insert_with(Instant::now);
        let ttl = write.value.and_then(|value| value.ttl_seconds);
        write.expires_by = ttl.map(|seconds| clock.end() + 1000 * i64::from(seconds));
        batch.barred.remove(&version);
        self.outdate(batch, key, |other| other.version != version);
        batch.done.insert(version);
    }

    /// A write that was refused has done nothing.
    pub fn refuse(&mut self, key: Key, version: u64) {
        self.of(key).retain(|write| write.version != version);
    }

    /// Judges what a read found, which is no parts for a miss.
    pub fn read(
        &mut self,
        batch: &mut Batch,
        key: Key,
        found: &Parts,
        clock: &RangeInclusive<i64>,
    ) -> Result<(), String> {
        if found.is_empty() {
            let explains = |write: &Write| write.explains_a_miss() && write.is_visible_to(batch);
            if !self.evicts && !self.of(key).iter().any(explains) {
                return Err(format!("a lost value: {:?}", self.of(key).last()));
            }
            self.outdate(batch, key, |write| !write.explains_a_miss());
            return Ok(());
        }
        let version = version_of(found);
        let write = self.of(key).iter_mut().rfind(|write| Some(write.version) == version);
        let Some(write) = write else {
            return Err(format!("version {version:?}, which is not its own or not this tenant's"));
        };
        if write.value.is_none_or(|value| value.parts(key) != *found) {
            return Err(format!("a damaged value: {write:?}"));
        }
        if !write.is_visible_to(batch) {
            return Err(format!("an outdated value, for a read of {:?}: {write:?}", batch.sent));
        }
        if write.expires_by.is_some_and(|end| end < *clock.start()) {
            return Err(format!("an expired value, at {clock:?}: {write:?}"));
        }
        write.in_place.get_or_insert_with(Instant::now);
        self.outdate(batch, key, |other| Some(other.version) != version);
        Ok(())
    }

    /// Notes a removal of every key before it is asked for.
    pub fn begin_flush(&mut self) -> Flush {
        let removals = Vec::from_iter(self.writes.keys().map(|key| (*key, new_version())));
        let mut batch = Batch::new();
        removals.iter().for_each(|&(key, version)| self.begin(&mut batch, key, version, None));
        Flush { batch, removals }
    }

    pub fn acknowledge_flush(&mut self, Flush { mut batch, removals }: Flush) {
        for (key, version) in removals {
            self.acknowledge(&mut batch, key, version, &(0..=0));
        }
    }

    /// Notes an acknowledged `SAVE`, and forgets what can no longer matter.
    pub fn saved(&mut self, began: Instant) {
        let now = Instant::now();
        for writes in self.writes.values_mut() {
            writes.retain_mut(|write| {
                write.is_buried |= write.gone.is_some_and(|gone| gone < began);
                if now - write.sent > HORIZON {
                    write.in_place.get_or_insert(now);
                }
                !write.is_buried || write.gone.is_some_and(|gone| now - gone < HORIZON)
            });
        }
    }

    /// For when the dataplane does nothing more, and the next has not started.
    pub fn crash(&mut self) {
        let now = Instant::now();
        self.last_crash = Some(now);
        for write in self.writes.values_mut().flatten().filter(|write| !write.is_buried) {
            write.gone = None;
            write.in_place = write.in_place.map(|_| now);
        }
    }

    /// Ends those writes from before an answered request that the answer rules out.
    fn outdate(&mut self, batch: &mut Batch, key: Key, is_ruled_out: impl Fn(&Write) -> bool) {
        // The answer of a process that has crashed says nothing about the next one.
        let now = self.last_crash.is_none_or(|crash| crash < batch.sent).then(Instant::now);
        for write in self.of(key) {
            let is_earlier = write.in_place.is_some_and(|time| time < batch.sent)
                || batch.done.contains(&write.version);
            if is_earlier && write.is_visible_to(batch) && is_ruled_out(write) {
                write.gone = write.gone.or(now);
                batch.barred.insert(write.version);
            }
        }
    }

    fn of(&mut self, key: Key) -> &mut Vec<Write> {
        self.writes.get_mut(&key).unwrap()
    }
}

#[cfg(test)]
mod tests;
