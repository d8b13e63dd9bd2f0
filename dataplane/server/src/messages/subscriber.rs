//! One connection's subscriptions, and the messages that wait for it.

use std::collections::{BTreeSet, VecDeque};
use std::mem;
use std::sync::Arc;

use parking_lot::Mutex;

use super::broker::Departed;
use super::{Broker, Delivery, Kind, Message, Name};
use crate::clients::Client;
use crate::mailbox::Mail;

/// A tenant's subscribers together may be this many times as far behind as one.
const TENANT_BACKLOGS: usize = 4;

/// Past that, a subscriber is closed if it is this many bytes behind: it is then part of the cause.
const SMALL_BACKLOG: usize = 64 << 10;

/// The side that publishers see.
pub struct Subscriber {
    pub(super) client: Arc<Client>,
    /// One lock over both, so that nothing is queued for a name once that has been given up.
    inner: Mutex<Inner>,
}

#[derive(Default)]
struct Inner {
    names: [BTreeSet<Name>; 2],
    queue: VecDeque<Delivery>,
    backlog: usize,
}

impl Subscriber {
    /// Queues a message for the subscription to `name`. False if it will not arrive.
    pub(super) fn offer(
        &self,
        kind: Kind,
        name: &Name,
        message: &Arc<Message>,
        max_backlog: usize,
    ) -> bool {
        let mut inner = self.inner.lock();
        if self.client.is_killed() || !inner.names[kind as usize].contains(name) {
            return false;
        }
        let is_crowded = message.tenant_backlog() > max_backlog.saturating_mul(TENANT_BACKLOGS);
        if inner.backlog >= if is_crowded { max_backlog.min(SMALL_BACKLOG) } else { max_backlog } {
            self.client.dismiss(Mail::Backlog);
            return false;
        }
        inner.backlog += message.size();
        inner.queue.push_back(Delivery::new(message, Some(name).filter(|_| kind == Kind::Pattern)));
        let is_first = inner.queue.len() == 1;
        drop(inner);
        if is_first {
            self.client.wake();
        }
        true
    }
}

/// The side that the connection keeps. Dropping it ends all its subscriptions.
pub struct Subscription {
    broker: Arc<Broker>,
    subscriber: Arc<Subscriber>,
}

impl Subscription {
    pub fn new(broker: &Arc<Broker>, client: &Arc<Client>) -> Self {
        let subscriber = Subscriber { client: Arc::clone(client), inner: Mutex::default() };
        Self { broker: Arc::clone(broker), subscriber: Arc::new(subscriber) }
    }

    pub fn is_with(&self, broker: &Arc<Broker>) -> bool {
        Arc::ptr_eq(&self.broker, broker)
    }

    /// False if the tenant has no room for another subscription.
    pub fn add(&self, kind: Kind, name: &[u8]) -> bool {
        let Some(name) = self.broker.add(kind, name, &self.subscriber) else {
            return false;
        };
        self.change(|names| names[kind as usize].insert(name));
        true
    }

    pub fn remove(&self, kind: Kind, name: &[u8]) {
        if self.change(|names| names[kind as usize].remove(name)) {
            self.broker.remove(kind, name, &self.subscriber);
        }
    }

    pub fn has_channel(&self, name: &[u8]) -> bool {
        self.subscriber.inner.lock().names[Kind::Channel as usize].contains(name)
    }

    pub fn first(&self, kind: Kind) -> Option<Name> {
        self.subscriber.inner.lock().names[kind as usize].first().cloned()
    }

    /// Of channels and patterns together.
    pub fn count(&self) -> usize {
        self.subscriber.client.subscriptions().iter().sum()
    }

    pub fn waiting(&self) -> usize {
        self.subscriber.inner.lock().queue.len()
    }

    pub fn take(&self) -> Option<Delivery> {
        let mut inner = self.subscriber.inner.lock();
        let delivery = inner.queue.pop_front()?;
        inner.backlog -= delivery.message.size();
        if inner.queue.is_empty() {
            inner.queue.shrink_to(8);
        }
        Some(delivery)
    }

    fn change<T>(&self, change: impl FnOnce(&mut [BTreeSet<Name>; 2]) -> T) -> T {
        let names = &mut self.subscriber.inner.lock().names;
        let result = change(names);
        self.subscriber.client.set_subscriptions(names.each_ref().map(BTreeSet::len));
        result
    }
}

impl Drop for Subscription {
    fn drop(&mut self) {
        let names = self.change(mem::take);
        let queue = mem::take(&mut self.subscriber.inner.lock().queue);
        self.broker.retire(Departed { subscriber: Arc::clone(&self.subscriber), names, queue });
    }
}
