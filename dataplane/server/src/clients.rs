//! A tenant's connections on all workers, as `CLIENT` shows them.

use std::collections::BTreeMap;
use std::ops::Bound;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicU64, AtomicUsize};
use std::time::{Duration, Instant};

use larder_link::ids::ConnectionId;
use parking_lot::{Mutex, MutexGuard};

use crate::mailbox::{Address, Mail};

/// The registry. It is locked when a connection comes or goes, and never for a request.
#[derive(Default)]
pub struct Clients(Mutex<BTreeMap<ConnectionId, Arc<Client>>>);

impl Clients {
    pub fn add(&self, client: &Arc<Client>) {
        self.0.lock().insert(client.id, Arc::clone(client));
    }

    pub fn remove(&self, client: &Client) {
        self.0.lock().remove(&client.id);
    }

    pub fn count(&self) -> usize {
        self.0.lock().len()
    }

    /// Up to `count` connections in order of id, so that a long list can go in slices.
    pub fn page(&self, after: Option<ConnectionId>, count: usize) -> Vec<Arc<Client>> {
        let start = after.map_or(Bound::Unbounded, Bound::Excluded);
        let clients = self.0.lock();
        let rest = clients.range((start, Bound::Unbounded));
        rest.take(count).map(|(_, client)| client.clone()).collect()
    }
}

/// What any worker may know about one connection.
pub struct Client {
    pub id: ConnectionId,
    /// The client's address and ours.
    pub peer: String,
    pub local: String,
    since: Instant,
    /// Written by the connection's own worker alone.
    ///
    /// ```text
    /// | seconds after `since`: 32 | command: 16 | db: 8 | protocol: 8 |
    /// ```
    activity: AtomicU64,
    labels: Mutex<Labels>,
    /// To channels, and to patterns.
    subscriptions: [AtomicUsize; 2],
    killed: AtomicBool,
    address: Address,
}

/// What a client calls itself. Empty is unset. The session bounds their lengths.
#[derive(Clone, Debug, Default)]
pub struct Labels {
    pub name: Box<[u8]>,
    pub library: Box<[u8]>,
    pub library_version: Box<[u8]>,
}

/// A session's state after its last batch of commands. The numbers are the session's own.
#[derive(Clone, Copy, Debug, Default)]
pub struct Activity {
    pub command: u16,
    pub db: u8,
    pub protocol: u8,
}

impl Activity {
    /// Of a connection that does not speak RESP.
    pub const FOREIGN: Self = Self { command: u16::MAX, db: 0, protocol: 0 };
}

impl Client {
    pub fn new(
        id: ConnectionId,
        peer: String,
        local: String,
        address: Address,
        now: Instant,
    ) -> Self {
        Self {
            id,
            peer,
            local,
            since: now,
            activity: AtomicU64::new(0),
            labels: Mutex::default(),
            subscriptions: Default::default(),
            killed: AtomicBool::new(false),
            address,
        }
    }

    /// Publishes the session's state with one plain store. Call it once a batch.
    #[inline]
    pub fn record(&self, activity: Activity, now: Instant) {
        let word = self.age(now).as_secs() << 32
            | u64::from(activity.command) << 16
            | u64::from(activity.db) << 8
            | u64::from(activity.protocol);
        self.activity.store(word, Relaxed);
    }

    pub fn activity(&self) -> Activity {
        let word = self.activity.load(Relaxed);
        Activity { command: (word >> 16) as u16, db: (word >> 8) as u8, protocol: word as u8 }
    }

    #[inline]
    pub fn age(&self, now: Instant) -> Duration {
        now.saturating_duration_since(self.since)
    }

    /// The time since the last [`record`](Self::record), to a second.
    pub fn idle(&self, now: Instant) -> Duration {
        let active = Duration::from_secs(self.activity.load(Relaxed) >> 32);
        self.age(now).saturating_sub(active)
    }

    pub fn labels(&self) -> MutexGuard<'_, Labels> {
        self.labels.lock()
    }

    pub fn subscriptions(&self) -> [usize; 2] {
        self.subscriptions.each_ref().map(|count| count.load(Relaxed))
    }

    pub fn set_subscriptions(&self, counts: [usize; 2]) {
        self.subscriptions.iter().zip(counts).for_each(|(count, new)| count.store(new, Relaxed));
    }

    /// Has the connection's worker ask its session for news.
    pub fn wake(&self) {
        self.address.post(Mail::Wake);
    }

    /// Has the connection's worker close it. False if that was asked before.
    ///
    /// The caller's own connection ends after its turn, with the replies written so far.
    pub fn kill(&self) -> bool {
        self.dismiss(Mail::Kill)
    }

    /// The same, for the reason that `mail` gives.
    pub fn dismiss(&self, mail: Mail) -> bool {
        let first = !self.killed.swap(true, Relaxed);
        if first {
            self.address.post(mail);
        }
        first
    }

    /// Whether it is on its way out, and best left off a list.
    pub fn is_killed(&self) -> bool {
        self.killed.load(Relaxed)
    }
}
