//! Who listens to what, within one tenant.

use std::collections::{BTreeMap, BTreeSet, VecDeque};
use std::ops::Bound::{Excluded, Unbounded};
use std::sync::Arc;
use std::sync::atomic::AtomicUsize;

use larder_engine::internal::Value;
use larder_link::ids::ConnectionId;
use parking_lot::{Mutex, RwLock};

use super::fanout::Fanout;
use super::{Delivery, Kind, MAX_SUBSCRIBED, Message, Name, Subscriber};

/// About what one subscription takes beside its name.
const SUBSCRIPTION: usize = 320;

/// The subscriptions and messages that one sweep frees.
const SWEEP: usize = 512;

#[derive(Default)]
pub struct Broker {
    topics: RwLock<Topics>,
    /// What closed connections have left. Each later call clears some of it, so none takes long.
    departed: Mutex<Vec<Departed>>,
    undelivered: Arc<AtomicUsize>,
}

#[derive(Default)]
struct Topics {
    by_kind: [BTreeMap<Name, Listeners>; 2],
    bytes: usize,
}

type Listeners = BTreeMap<ConnectionId, Arc<Subscriber>>;

pub(super) struct Departed {
    pub subscriber: Arc<Subscriber>,
    pub names: [BTreeSet<Name>; 2],
    pub queue: VecDeque<Delivery>,
}

impl Broker {
    /// How many different channels, or patterns, have a subscriber.
    pub fn count(&self, kind: Kind) -> usize {
        self.topics.read().by_kind[kind as usize].len()
    }

    /// Whether a message on this channel might reach anyone.
    pub fn may_reach(&self, channel: &[u8]) -> bool {
        let [channels, patterns] = &self.topics.read().by_kind;
        !patterns.is_empty() || channels.contains_key(channel)
    }

    pub fn begin(&self, channel: &[u8], payload: Value<'_>) -> Fanout {
        Fanout::new(Message::new(channel, payload, Arc::clone(&self.undelivered)))
    }

    /// Frees a little of what closed connections have left.
    pub fn sweep(&self) {
        let Some(mut departed) = self.departed.lock().pop() else {
            return;
        };
        for _ in 0..SWEEP {
            let mut kinds = [Kind::Channel, Kind::Pattern].into_iter();
            let next =
                kinds.find_map(|kind| Some((kind, departed.names[kind as usize].pop_first()?)));
            if let Some((kind, name)) = next {
                self.remove(kind, &name, &departed.subscriber);
            } else if departed.queue.pop_front().is_none() {
                return;
            }
        }
        self.departed.lock().push(departed);
    }

    /// Up to `count` of those who listen to `name`, by their ids.
    pub(super) fn listeners(
        &self,
        kind: Kind,
        name: &[u8],
        after: Option<ConnectionId>,
        count: usize,
    ) -> Vec<Arc<Subscriber>> {
        let (topics, start) = (self.topics.read(), after.map_or(Unbounded, Excluded));
        let listeners = topics.by_kind[kind as usize].get(name).into_iter();
        let rest = listeners.flat_map(|listeners| listeners.range((start, Unbounded)));
        rest.take(count).map(|(_, subscriber)| Arc::clone(subscriber)).collect()
    }

    pub(super) fn next_pattern(&self, after: Option<&[u8]>) -> Option<Name> {
        let (topics, start) = (self.topics.read(), after.map_or(Unbounded, Excluded));
        let mut later = topics.by_kind[Kind::Pattern as usize].range::<[u8], _>((start, Unbounded));
        later.next().map(|(name, _)| Arc::clone(name))
    }

    /// Gives the name as it is shared, unless there is no room.
    pub(super) fn add(&self, kind: Kind, name: &[u8], who: &Arc<Subscriber>) -> Option<Name> {
        let Topics { by_kind, bytes } = &mut *self.topics.write();
        let (topics, cost) = (&mut by_kind[kind as usize], SUBSCRIPTION + name.len());
        let known = topics.get_key_value(name);
        let is_new = !known.is_some_and(|(_, listeners)| listeners.contains_key(&who.client.id));
        if is_new && *bytes + cost > MAX_SUBSCRIBED {
            return None;
        }
        *bytes += if is_new { cost } else { 0 };
        let name = known.map_or_else(|| name.into(), |(name, _)| Arc::clone(name));
        topics.entry(Arc::clone(&name)).or_default().insert(who.client.id, Arc::clone(who));
        Some(name)
    }

    pub(super) fn remove(&self, kind: Kind, name: &[u8], who: &Arc<Subscriber>) {
        let Topics { by_kind, bytes } = &mut *self.topics.write();
        let topics = &mut by_kind[kind as usize];
        // The connection may have subscribed anew since `who` departed.
        if let Some(listeners) = topics.get_mut(name)
            && listeners.get(&who.client.id).is_some_and(|listed| Arc::ptr_eq(listed, who))
        {
            listeners.remove(&who.client.id);
            *bytes -= SUBSCRIPTION + name.len();
            if listeners.is_empty() {
                topics.remove(name);
            }
        }
    }

    pub(super) fn retire(&self, departed: Departed) {
        self.departed.lock().push(departed);
        self.sweep();
    }
}
