//! Carries evictions and expirations from under the engine's locks to the user's callback.

use std::cell::RefCell;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::atomic::{AtomicBool, Ordering};

use parking_lot::{Mutex, ReentrantMutex};

use crate::entry::Entry;
use crate::tenant::{Listener, Reason};
use crate::value::{Blob, Value};

pub(super) type Callback = Box<dyn Fn(&[u8], &[u8], Reason) + Send>;

/// Each writer waits until the queue is empty, so it holds no more than a few steps of eviction.
pub(super) struct Notifier {
    queue: Mutex<Vec<Removal>>,
    /// Set from when something is queued until it has been delivered.
    is_pending: AtomicBool,
    /// Borrowed while it runs, which is how a write from within it knows not to call it again.
    callback: ReentrantMutex<RefCell<Callback>>,
}

struct Removal {
    key: Box<[u8]>,
    value: Copied,
    reason: Reason,
}

enum Copied {
    Bytes(Box<[u8]>),
    Blob(Blob),
}

impl Notifier {
    pub(super) fn new(callback: Callback) -> Self {
        let callback = ReentrantMutex::new(RefCell::new(callback));
        Self { queue: Mutex::default(), is_pending: AtomicBool::new(false), callback }
    }

    fn take(&self) -> Option<Vec<Removal>> {
        let mut queue = self.queue.lock();
        self.is_pending.store(!queue.is_empty(), Ordering::Release);
        (!queue.is_empty()).then(|| std::mem::take(&mut *queue))
    }
}

impl Listener for Notifier {
    fn removed(&self, entry: Entry<'_>, reason: Reason) {
        let value = match entry.value() {
            Value::Bytes(bytes) => Copied::Bytes(bytes.into()),
            Value::Blob(blob) => Copied::Blob(blob.clone()),
            Value::Object(_) | Value::Far(_) => return,
        };
        let removal = Removal { key: (*entry.key()).into(), value, reason };
        let mut queue = self.queue.lock();
        queue.push(removal);
        self.is_pending.store(true, Ordering::Release);
    }

    fn is_settling(&self) -> bool {
        self.callback.is_owned_by_current_thread()
    }

    fn settle(&self) {
        if !self.is_pending.load(Ordering::Acquire) {
            return;
        }
        let callback = self.callback.lock();
        let Ok(callback) = callback.try_borrow_mut() else { return };
        for Removal { key, value, reason } in std::iter::from_fn(|| self.take()).flatten() {
            let value: &[u8] = match &value {
                Copied::Bytes(bytes) => bytes,
                Copied::Blob(blob) => blob,
            };
            // The panic has been reported by its hook. It must not end the background thread, nor
            // a write that had nothing to do with this item.
            let _ = catch_unwind(AssertUnwindSafe(|| callback(&key, value, reason)));
        }
    }
}
