//! A tenant's connections on all workers, as `CLIENT` shows them.

use std::collections::BTreeMap;
use std::ops::Bound;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicU32, AtomicU64, AtomicUsize};
use std::time::{Duration, Instant};

use larder_link::ids::ConnectionId;
use parking_lot::{Mutex, MutexGuard};

use crate::mailbox::{Address, Mail};
use crate::refusal::Refusal;
use crate::tracking::Notices;

/// The registry. It is locked when a connection comes or goes, and never for a request.
///
/// It enforces `max_connections` too. Only the dataplane sees a connection close, so a count that
/// is kept here stays right whatever becomes of the gateway.
pub struct Clients(Mutex<Registry>);

struct Registry {
    by_id: BTreeMap<ConnectionId, Arc<Client>>,
    limit: Option<u32>,
}

impl Registry {
    fn check_room(&self) -> Result<(), Refusal> {
        match self.limit {
            Some(limit) if self.by_id.len() >= limit as usize => Err(Refusal::TenantFull),
            _ => Ok(()),
        }
    }
}

impl Clients {
    pub fn new(limit: Option<u32>) -> Self {
        Self(Mutex::new(Registry { by_id: BTreeMap::new(), limit }))
    }

    /// Whether [`add`](Self::add) would succeed now.
    pub fn check_room(&self) -> Result<(), Refusal> {
        self.0.lock().check_room()
    }

    pub fn add(&self, client: &Arc<Client>) -> Result<(), Refusal> {
        let mut registry = self.0.lock();
        registry.check_room()?;
        registry.by_id.insert(client.id, Arc::clone(client));
        Ok(())
    }

    pub fn remove(&self, client: &Client) {
        self.0.lock().by_id.remove(&client.id);
    }

    pub fn get(&self, id: ConnectionId) -> Option<Arc<Client>> {
        self.0.lock().by_id.get(&id).cloned()
    }

    pub fn count(&self) -> usize {
        self.0.lock().by_id.len()
    }

    /// The newest connections beyond the limit become [surplus](Client::is_surplus).
    pub fn set_limit(&self, limit: Option<u32>) {
        let mut registry = self.0.lock();
        registry.limit = limit;
        while limit.is_some_and(|limit| registry.by_id.len() > limit as usize)
            && let Some((_, newest)) = registry.by_id.pop_last()
        {
            newest.surplus.store(true, Relaxed);
        }
    }

    /// Up to `count` connections in order of id, so that a long list can go in slices.
    pub fn page(&self, after: Option<ConnectionId>, count: usize) -> Vec<Arc<Client>> {
        let start = after.map_or(Bound::Unbounded, Bound::Excluded);
        let registry = self.0.lock();
        let rest = registry.by_id.range((start, Bound::Unbounded));
        rest.take(count).map(|(_, client)| client.clone()).collect()
    }
}

/// What any worker may know about one connection.
pub struct Client {
    pub id: ConnectionId,
    /// The client's address and ours.
    pub peer: String,
    pub local: String,
    pub notices: Notices,
    since: Instant,
    /// Written by the connection's own worker alone.
    ///
    /// ```text
    /// | seconds after `since`: 32 | command: 16 | db: 8 | protocol: 8 |
    /// ```
    activity: AtomicU64,
    /// The commands in its transaction, plus one. Zero without a transaction.
    queued: AtomicU32,
    labels: Mutex<Labels>,
    /// To channels, and to patterns.
    subscriptions: [AtomicUsize; 2],
    killed: AtomicBool,
    surplus: AtomicBool,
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
    /// The commands since `MULTI`.
    pub queued: Option<u32>,
}

impl std::task::Wake for Client {
    fn wake(self: Arc<Self>) {
        self.address.post(Mail::Wake);
    }
}

impl Activity {
    /// Of a connection that does not speak RESP.
    pub const FOREIGN: Self = Self { command: u16::MAX, db: 0, protocol: 0, queued: None };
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
            notices: Notices::default(),
            since: now,
            activity: AtomicU64::new(0),
            queued: AtomicU32::new(0),
            labels: Mutex::default(),
            subscriptions: Default::default(),
            killed: AtomicBool::new(false),
            surplus: AtomicBool::new(false),
            address,
        }
    }

    /// Publishes the session's state with plain stores. Call it once a batch.
    #[inline]
    pub fn record(&self, activity: Activity, now: Instant) {
        let word = self.age(now).as_secs() << 32
            | u64::from(activity.command) << 16
            | u64::from(activity.db) << 8
            | u64::from(activity.protocol);
        self.activity.store(word, Relaxed);
        self.queued.store(activity.queued.map_or(0, |count| count.saturating_add(1)), Relaxed);
    }

    pub fn activity(&self) -> Activity {
        let word = self.activity.load(Relaxed);
        let queued = self.queued.load(Relaxed).checked_sub(1);
        Activity {
            command: (word >> 16) as u16,
            db: (word >> 8) as u8,
            protocol: word as u8,
            queued,
        }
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

    /// Whether a lowered limit has left no place for it.
    pub fn is_surplus(&self) -> bool {
        self.surplus.load(Relaxed)
    }

    /// Whether it is on its way out, and best left off a list.
    pub fn is_killed(&self) -> bool {
        self.killed.load(Relaxed)
    }
}
