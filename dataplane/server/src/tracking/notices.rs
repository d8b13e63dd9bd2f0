//! The invalidations that wait for one connection.

use std::collections::VecDeque;
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::{Acquire, Release};

use larder_link::ids::{ConnectionId, TenantId};
use parking_lot::Mutex;

use crate::messages::Name;

/// About what a notice takes beside its key.
const NOTICE: usize = 96;

#[derive(Default)]
pub struct Notices {
    /// With their size.
    queue: Mutex<(VecDeque<Notice>, usize)>,
    /// The queue's length, for a look that takes no lock.
    len: AtomicUsize,
}

pub struct Notice {
    /// A connection that has since logged in to another tenant does not get it.
    pub tenant: TenantId,
    pub event: Event,
    /// Only a subscriber of the channel for invalidations gets it.
    pub needs_subscription: bool,
}

#[derive(Clone)]
pub enum Event {
    Changed(Name),
    /// Any key may have changed.
    Flushed,
    /// This connection, which was to be told in the tracker's place, is gone.
    Broken(ConnectionId),
}

impl Notices {
    #[inline]
    pub fn len(&self) -> usize {
        self.len.load(Acquire)
    }

    /// Past `limit` bytes, all that waits becomes one flush for each tenant. True if nothing was
    /// waiting.
    pub(super) fn post(&self, notice: Notice, limit: usize) -> bool {
        let (queue, size) = &mut *self.queue.lock();
        let (is_first, is_over) = (queue.is_empty(), *size > limit);
        *size += notice.size();
        queue.push_back(notice);
        if is_over {
            for notice in std::mem::take(queue) {
                match queue.iter_mut().find(|flush| flush.tenant == notice.tenant) {
                    Some(flush) => flush.needs_subscription &= notice.needs_subscription,
                    None => queue.push_back(Notice { event: Event::Flushed, ..notice }),
                }
            }
            *size = queue.len() * NOTICE;
        }
        self.len.store(queue.len(), Release);
        is_first
    }

    pub fn take(&self) -> Option<Notice> {
        let (queue, size) = &mut *self.queue.lock();
        let notice = queue.pop_front()?;
        *size -= notice.size();
        self.len.store(queue.len(), Release);
        if queue.is_empty() {
            queue.shrink_to(8);
        }
        Some(notice)
    }
}

impl Notice {
    fn size(&self) -> usize {
        NOTICE + if let Event::Changed(key) = &self.event { key.len() } else { 0 }
    }
}

#[test]
fn an_overflow_leaves_a_flush_for_each_tenant() {
    let notices = Notices::default();
    for tenant in [2, 2, 1].map(TenantId) {
        let event = Event::Changed(b"key"[..].into());
        notices.post(Notice { tenant, event, needs_subscription: false }, NOTICE + 3);
    }
    let left = std::iter::from_fn(|| notices.take());
    let flushed = left.map(|it| matches!(it.event, Event::Flushed).then_some(it.tenant.0));
    assert_eq!(Vec::from_iter(flushed), [Some(2), Some(1)]);
}
