//! Lets one thread load a missing value while the others that want it wait.

use std::collections::HashSet;

use parking_lot::{Condvar, Mutex};

/// Holds one key for each thread that is loading.
#[derive(Default)]
pub(super) struct Loads {
    running: Mutex<HashSet<Box<[u8]>>>,
    finished: Condvar,
}

/// Wakes the waiting threads when it is dropped, so also if the loader fails or panics.
pub(super) struct Turn<'a> {
    loads: &'a Loads,
    key: &'a [u8],
}

impl Loads {
    pub(super) fn wait_for_turn<'a>(&'a self, key: &'a [u8]) -> Turn<'a> {
        let mut running = self.running.lock();
        self.finished.wait_while(&mut running, |running| running.contains(key));
        running.insert(key.into());
        Turn { loads: self, key }
    }
}

impl Drop for Turn<'_> {
    fn drop(&mut self) {
        self.loads.running.lock().remove(self.key);
        self.loads.finished.notify_all();
    }
}
