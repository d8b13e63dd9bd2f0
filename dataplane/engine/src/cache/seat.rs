//! Turns the engine's "try again later" into waiting, for callers that have a thread to block.

use std::cell::RefCell;
use std::time::{Duration, Instant};

use crossbeam_utils::Backoff;

use super::{Cache, Error};
use crate::access::{Access, Exclusive, Local, WriteError};
use crate::disk::Need;
use crate::key::{Db, Key, MAX_KEY};

/// How long a write waits for room. [`Error::Stalled`] states it.
const PATIENCE: Duration = Duration::from_secs(5);
const NAP: Duration = Duration::from_micros(50);

/// One thread's place in one cache.
#[repr(align(128))]
pub(super) struct Seat {
    local: Local,
    /// Set during a batch.
    exclusive: RefCell<Option<Exclusive>>,
}

/// Opens the gate again, even if the batch panics.
struct Batch<'a>(&'a Seat);

impl Cache {
    /// Waits while another thread runs a batch.
    #[inline]
    pub(super) fn enter(&self) -> Access<'_> {
        let (seat, tenant) = (self.seat(), &self.0.tenant);
        let enter = || seat.local.enter_shared(tenant, seat.exclusive.borrow().as_ref());
        enter().unwrap_or_else(|| wait_for(enter))
    }

    /// Runs `attempt` until it has found room, and then tells the callback what that evicted.
    #[inline]
    pub(super) fn write<T>(
        &self,
        key: &[u8],
        need: Option<Need>,
        attempt: impl Fn(&Access<'_>, &Key<'_>) -> Result<T, WriteError>,
    ) -> Result<T, Error> {
        if key.len() > MAX_KEY {
            return Err(Error::KeyTooLong);
        }
        let mut started = None;
        let mut once = || {
            let access = self.enter_for(key, need);
            let outcome = attempt(&access, &access.key(Db::default(), key));
            drop(access);
            self.settle();
            match outcome {
                Ok(done) => Some(Ok(done)),
                Err(WriteError::Full) => Some(Err(Error::Full)),
                Err(WriteError::TooLarge) => Some(Err(Error::ValueTooLarge)),
                Err(WriteError::Busy) => {
                    // The background thread may be in a callback, or be this one.
                    self.0.tenant.0.account.memory.dustbin.empty();
                    let waited = started.get_or_insert_with(Instant::now).elapsed();
                    (waited > PATIENCE).then_some(Err(Error::Stalled))
                }
            }
        };
        once().unwrap_or_else(|| wait_for(once))
    }

    /// Runs `work` while no other thread is in the cache.
    pub(super) fn alone<T>(&self, work: impl FnOnce() -> T) -> T {
        if self.is_in_batch() {
            return work();
        }
        let batch = Batch(self.seat());
        let exclusive = wait_for(|| self.enter().close_gate());
        batch.0.exclusive.replace(Some(exclusive));
        wait_for(|| self.enter().is_alone().then_some(()));
        let done = work();
        drop(batch);
        self.settle();
        done
    }

    pub(super) fn flush(&self) {
        self.alone(|| {
            let (mut access, exclusive) = (self.enter(), self.seat().exclusive.borrow());
            let exclusive = exclusive.as_ref().expect("the gate is closed");
            Db::all().for_each(|db| access.flush(db, exclusive));
        });
    }

    pub(super) fn is_in_batch(&self) -> bool {
        self.seat().exclusive.borrow().is_some()
    }

    /// Not within a batch: the callback may be running on another thread, and waiting at the gate.
    #[inline]
    pub(super) fn settle(&self) {
        if let Some(listener) = &self.0.tenant.0.listener
            && !self.is_in_batch()
        {
            listener.settle();
        }
    }

    pub(super) fn local(&self) -> &Local {
        &self.seat().local
    }

    #[inline]
    fn seat(&self) -> &Seat {
        self.0.seats.get_or(|| Seat { local: self.0.engine.local(), exclusive: RefCell::new(None) })
    }
}

impl Drop for Batch<'_> {
    fn drop(&mut self) {
        self.0.exclusive.take();
    }
}

#[inline(never)]
fn wait_for<T>(mut attempt: impl FnMut() -> Option<T>) -> T {
    let backoff = Backoff::new();
    loop {
        match attempt() {
            Some(done) => return done,
            None if backoff.is_completed() => std::thread::sleep(NAP),
            None => backoff.snooze(),
        }
    }
}
