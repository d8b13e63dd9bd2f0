//! Wakes a driver from another thread.

use std::fmt;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

/// Makes a driver's poll return [`Completion::Woken`](crate::Completion::Woken).
///
/// Publish the news first, then wake: the driver's thread sees it once it has that completion.
/// A waker may outlive its driver.
#[derive(Clone)]
pub struct Waker(Arc<Shared<dyn Fn() + Send + Sync>>);

struct Shared<F: ?Sized> {
    /// A signal is on its way, so further wakes need no system call.
    pending: AtomicBool,
    signal: F,
}

impl Waker {
    pub(crate) fn new(signal: impl Fn() + Send + Sync + 'static) -> Self {
        Self(Arc::new(Shared { pending: AtomicBool::new(false), signal }))
    }

    /// Never blocks.
    pub fn wake(&self) {
        if !self.0.pending.swap(true, Ordering::AcqRel) {
            (self.0.signal)();
        }
    }

    /// Called before a wake is reported. The swap acquires the news of wakes that sent no signal.
    pub(crate) fn acknowledge(&self) {
        self.0.pending.swap(false, Ordering::AcqRel);
    }
}

impl fmt::Debug for Waker {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Waker").finish_non_exhaustive()
    }
}
