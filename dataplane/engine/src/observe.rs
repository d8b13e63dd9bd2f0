//! Tells one party of every change to a tenant's keys, for as long as anyone asks for that.

use std::sync::{Arc, OnceLock};

use crate::sync::{AtomicUsize, Ordering, fence};
use crate::tenant::{Reason, Tenant};

/// It is called after the change, on any thread and under the engine's locks. So it must be
/// quick, and must not call the engine.
pub trait Observer: Send + Sync {
    /// Without a `reason`, the calling thread has written or removed the key.
    fn changed(&self, key: &[u8], reason: Option<Reason>);

    /// One database or more has been emptied.
    fn flushed(&self);
}

/// The tenant's observer is told of changes while one of these lives.
pub struct Observation(Tenant);

#[derive(Default)]
pub(crate) struct Observers {
    count: AtomicUsize,
    observer: OnceLock<Arc<dyn Observer>>,
}

impl Observation {
    /// A tenant keeps the first observer that it is given.
    pub fn new(tenant: &Tenant, observer: Arc<dyn Observer>) -> Self {
        let observers = &tenant.0.observers;
        observers.observer.get_or_init(|| observer);
        observers.count.fetch_add(1, Ordering::SeqCst);
        fence(Ordering::SeqCst);
        Self(tenant.clone())
    }
}

impl Drop for Observation {
    fn drop(&mut self) {
        self.0.0.observers.count.fetch_sub(1, Ordering::Relaxed);
    }
}

impl Observers {
    /// Comes after the change, and after a fence or a sequentially consistent write.
    #[inline]
    pub(crate) fn active(&self) -> Option<&dyn Observer> {
        if self.count.load(Ordering::SeqCst) == 0 {
            return None;
        }
        self.observer.get().map(|observer| &**observer)
    }

    pub(crate) fn flushed(&self) {
        if let Some(observer) = self.active() {
            observer.flushed();
        }
    }
}
