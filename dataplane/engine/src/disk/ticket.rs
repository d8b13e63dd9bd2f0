//! A read that has been asked for, and the bound on what a tenant's reads may hold.

use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::task::Waker;

use parking_lot::{Condvar, Mutex};

use super::Shelf;

/// The outcome of one read, once there is one.
pub(super) struct Ticket<T> {
    state: Mutex<(Option<T>, Option<Waker>)>,
    done: Condvar,
    shelf: Arc<Shelf>,
    /// Its part of what the shelf is reading.
    weight: u64,
}

impl Shelf {
    /// What a tenant's reads may take of its memory before more have to wait.
    fn reading_limit(&self) -> u64 {
        (self.memory_limit() / 8).clamp(1 << 20, 64 << 20)
    }

    pub(super) fn may_read(&self) -> bool {
        self.reading.load(Relaxed) < self.reading_limit()
    }

    /// Slow clients keep what was read ahead for them, so that stops well before the limit.
    pub(super) fn may_read_ahead(&self) -> bool {
        self.reading.load(Relaxed) < self.reading_limit() / 2
    }
}

impl<T: Clone> Ticket<T> {
    pub(super) fn new(shelf: &Shelf, weight: u64) -> Arc<Self> {
        shelf.reading.fetch_add(weight, Relaxed);
        Arc::new(Self { state: Mutex::default(), done: Condvar::new(), shelf: shelf.arc(), weight })
    }

    pub(super) fn fill(&self, outcome: T) {
        let (_, waker) = std::mem::replace(&mut *self.state.lock(), (Some(outcome), None));
        self.done.notify_all();
        waker.into_iter().for_each(Waker::wake);
    }

    /// If there is no outcome yet, `waker` hears when there is.
    pub(super) fn poll(&self, waker: Option<&Waker>) -> Option<T> {
        let mut state = self.state.lock();
        if state.0.is_none() && waker.is_some() {
            state.1 = waker.cloned();
        }
        state.0.clone()
    }

    pub(super) fn wait(&self) -> T {
        let mut state = self.state.lock();
        loop {
            match &state.0 {
                Some(outcome) => return outcome.clone(),
                None => self.done.wait(&mut state),
            }
        }
    }
}

impl<T> Drop for Ticket<T> {
    fn drop(&mut self) {
        self.shelf.reading.fetch_sub(self.weight, Relaxed);
    }
}
