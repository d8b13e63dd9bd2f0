//! What the clients and the stage share.

use std::collections::BTreeMap;
use std::net::SocketAddr;
use std::sync::atomic::Ordering::SeqCst;
use std::sync::atomic::{AtomicBool, AtomicU64};
use std::sync::{Mutex, RwLock};

use rustls::RootCertStore;

use crate::clock::Clock;
use crate::support::wait_until;
use crate::tenants::Tenants;

pub const CLIENTS: usize = 6;

pub struct Listeners {
    pub resp: SocketAddr,
    pub memcache: SocketAddr,
}

pub struct World {
    pub tls: Listeners,
    pub plain: Listeners,
    pub roots: RootCertStore,
    pub clock: Clock,
    pub tenants: Tenants,
    /// A client holds this for reading while it has a connection.
    pub floor: RwLock<()>,
    state: State,
}

#[derive(Default)]
struct State {
    /// Odd while a fault may close connections or refuse requests.
    upsets: AtomicU64,
    /// The batches that each client has had served in full.
    served: [AtomicU64; CLIENTS],
    tally: Mutex<BTreeMap<&'static str, u64>>,
    is_resting: AtomicBool,
    is_over: AtomicBool,
}

impl World {
    pub fn new(tls: Listeners, plain: Listeners, roots: RootCertStore, clock: Clock) -> Self {
        let (tenants, floor, state) = Default::default();
        Self { tls, plain, roots, clock, tenants, floor, state }
    }

    pub fn set_upset(&self, is_upset: bool) {
        if self.upsets() % 2 != u64::from(is_upset) {
            self.state.upsets.fetch_add(1, SeqCst);
        }
    }

    pub fn upsets(&self) -> u64 {
        self.state.upsets.load(SeqCst)
    }

    /// Whether nothing has excused a failure since [`Self::upsets`] gave this.
    pub fn is_quiet_since(&self, upsets: u64) -> bool {
        upsets.is_multiple_of(2) && self.upsets() == upsets
    }

    pub fn note_served(&self, client: usize) {
        self.state.served[client].fetch_add(1, SeqCst);
    }

    /// Waits until each client has had this many more batches served.
    pub fn wait_for_service(&self, batches: u64) {
        let before = self.state.served.each_ref().map(|count| count.load(SeqCst));
        wait_until("every client to be served", || {
            assert!(!self.is_over(), "a client has found a fault");
            self.state
                .served
                .iter()
                .zip(before)
                .all(|(now, then)| now.load(SeqCst) >= then + batches)
        });
    }

    /// Runs `action` while no client has a connection.
    pub fn at_rest<T>(&self, action: impl FnOnce() -> T) -> T {
        self.state.is_resting.store(true, SeqCst);
        let _floor = self.floor.write().unwrap();
        self.state.is_resting.store(false, SeqCst);
        action()
    }

    pub fn wants_clients_gone(&self) -> bool {
        self.state.is_resting.load(SeqCst) || self.is_over()
    }

    pub fn count(&self, event: &'static str) {
        *self.state.tally.lock().unwrap().entry(event).or_default() += 1;
    }

    pub fn tally(&self) -> BTreeMap<&'static str, u64> {
        self.state.tally.lock().unwrap().clone()
    }

    pub fn end(&self) {
        self.state.is_over.store(true, SeqCst);
    }

    pub fn is_over(&self) -> bool {
        self.state.is_over.load(SeqCst)
    }
}
