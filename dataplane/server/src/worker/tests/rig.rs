//! A real worker on the test's own thread, one round at a time, with TLS clients on socket pairs.

use std::io::{ErrorKind, Read, Write};
use std::os::unix::net::UnixStream;
use std::sync::Arc;
use std::time::{Duration, Instant};

use larder_io::{Completion, Config, Driver};
use larder_link::handoff::{Grant, Greeting, Handoff, Secret};
use larder_link::ids::{ConnectionId, Revision, TenantId};
use larder_link::settings::Settings;
use larder_link::state::{DataplaneState, DataplaneTenant, Scope};

use crate::mailbox::{Arrival, Guest, Mailbox, News};
use crate::setup::share;
use crate::shared::Shared;
use crate::tenant::tests::{TOKEN, desired};
use crate::tls::tests::session::{Session, feed, output, sessions};
use crate::worker::Worker;

pub const TENANTS: [TenantId; 2] = [TenantId(1), TenantId(2)];
const PATIENCE: Duration = Duration::from_secs(60);

pub struct Rig<D> {
    pub shared: Arc<Shared>,
    /// What the worker has allocated in its rounds.
    pub allocations: u64,
    worker: Worker<D>,
    completions: Vec<Completion>,
    connections: u64,
}

pub struct Peer {
    socket: UnixStream,
    tls: rustls::Connection,
    received: Vec<u8>,
}

impl<D: Driver> Rig<D> {
    /// `None` if this machine lacks the driver.
    pub fn new(settings: &[&str]) -> Option<Self> {
        let settings = [&["cache.memory=64MiB", "dataplane.workers=1"], settings].concat();
        let settings = Settings::from_overrides(&settings).unwrap();
        let driver = D::new(&Config::default()).ok()?;
        let (mailbox, arrivals) = Mailbox::new(driver.waker());
        let shared = Arc::new(share(&settings, D::NAME, vec![Arc::clone(&mailbox)]).unwrap());
        let state = DataplaneState {
            revision: Revision(1),
            tenants: TENANTS.map(|id| desired(id.0)).into(),
        };
        shared.directory.apply(&state, |_| {}).unwrap();
        let worker = Worker::new(0, driver, Arc::clone(&shared), mailbox, arrivals);
        Some(Self { shared, allocations: 0, worker, completions: Vec::new(), connections: 0 })
    }

    /// Hands a connection over as the gateway does.
    pub fn connect(&mut self, tenant: TenantId) -> Peer {
        let mut peer = self.hand_over(tenant, Greeting::Auth);
        self.expect(&mut peer, "+OK\r\n");
        peer
    }

    pub fn hand_over(&mut self, tenant: TenantId, greeting: Greeting) -> Peer {
        let (ours, socket) = UnixStream::pair().unwrap();
        ours.set_nonblocking(true).unwrap();
        socket.set_nonblocking(true).unwrap();
        let Session { client, state, .. } = sessions().next().unwrap();
        let grant = Grant {
            tenant,
            token: Some(TOKEN),
            scope: Scope::ReadWrite,
            expires: None,
            revision: Revision(1),
        };
        self.connections += 1;
        let tenant = self.shared.directory.admit(&grant);
        let handoff = Box::new(Handoff {
            connection: ConnectionId(self.connections),
            grant,
            peer: String::new(),
            local: String::new(),
            greeting,
            tls: Some(state),
            plaintext: Secret::default(),
            ciphertext: Vec::new(),
        });
        self.shared
            .least_loaded()
            .deliver(Arrival { socket: ours.into(), guest: Guest::Client(handoff, tenant) });
        Peer { socket, tls: client, received: Vec::new() }
    }

    pub fn set_weights(&mut self, weights: [u32; 2]) {
        let tenant = |i: usize| DataplaneTenant { weight: weights[i], ..desired(TENANTS[i].0) };
        let state = DataplaneState { revision: Revision(1), tenants: [0, 1].map(tenant).into() };
        self.shared.directory.apply(&state, |_| {}).unwrap();
        self.shared.announce(News::Review);
    }

    pub fn round(&mut self) {
        let longest = Duration::from_millis(1);
        let timeout = self.worker.timeout().map_or(longest, |timeout| timeout.min(longest));
        let counted = allocation_counter::measure(|| {
            self.worker.round(Some(timeout), &mut self.completions).unwrap();
        });
        self.allocations += counted.count_total;
    }

    /// Runs the worker until `replies` have come. Gives the number of rounds that took.
    #[track_caller]
    pub fn expect(&mut self, peer: &mut Peer, replies: &str) -> usize {
        let (began, mut rounds) = (Instant::now(), 0);
        while peer.read().len() < replies.len() {
            assert!(began.elapsed() < PATIENCE, "only {} came", peer.received.escape_ascii());
            self.round();
            rounds += 1;
        }
        let came: Vec<u8> = peer.received.drain(..replies.len()).collect();
        assert_eq!(String::from_utf8_lossy(&came), replies);
        rounds
    }
}

impl Peer {
    /// The requests must fit the socket's buffer.
    pub fn send(&mut self, requests: &str) {
        self.tls.writer().write_all(requests.as_bytes()).unwrap();
        self.socket.write_all(&output(&mut self.tls)).unwrap();
    }

    /// The replies that have come and were not yet expected.
    pub fn read(&mut self) -> &[u8] {
        let mut records = Vec::new();
        if let Err(error) = self.socket.read_to_end(&mut records) {
            assert_eq!(error.kind(), ErrorKind::WouldBlock);
        }
        self.received.extend(feed(&mut self.tls, &records).unwrap());
        &self.received
    }
}
