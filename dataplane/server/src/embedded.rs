//! The workers around another program's cache, with no gateway and no console.
//!
//! One thread accepts connections and hands them over, as the gateway does those of a plain tenant.

use std::io::{self, ErrorKind};
use std::os::fd::AsFd;
use std::os::unix::net::UnixStream;
use std::sync::Arc;
use std::thread::{self, JoinHandle};
use std::time::{Duration, Instant};

use larder_engine::Cache;
use larder_engine::internal::{TenantConfig, parts_of};
use larder_link::handoff::{Grant, Greeting, Handoff, Port, Secret};
use larder_link::ids::{ConnectionId, Revision, TenantId};
use larder_link::settings::Settings;
use larder_link::state::{DataplaneTenant, Scope};
use nix::poll::{PollFd, PollFlags, PollTimeout, poll};
use socket2::{SockAddr, Socket};

use crate::logins::Logins;
use crate::mailbox::{Arrival, Guest};
use crate::run::TICK;
use crate::setup::share_engine;
use crate::shared::Shared;
use crate::tenant::{Blame, Tenant};
use crate::threads;
use crate::worker::Crew;

const TENANT: TenantId = TenantId(1);
/// Running out of descriptors fails every `accept` at once, so trying again has to wait.
const ACCEPT_PAUSE: Duration = Duration::from_millis(50);

/// Drains its connections when it is dropped.
pub struct Embedded {
    tenant: Arc<Tenant>,
    /// Closing the socket stops the thread.
    running: Option<(UnixStream, JoinHandle<()>)>,
}

/// What the server has done, beside what the cache counts.
pub struct Traffic {
    pub open_connections: u64,
    pub connections: u64,
    pub requests: u64,
    pub input_bytes: u64,
    pub output_bytes: u64,
    pub errors: u64,
}

impl Embedded {
    pub fn start(
        cache: &Cache,
        listeners: Vec<(Socket, Port)>,
        workers: usize,
    ) -> io::Result<Self> {
        let (engine, keys) = parts_of(cache);
        let config = keys.config();
        let mut settings =
            Settings::from_overrides(&["cache.memory=1GiB"]).map_err(io::Error::other)?;
        (settings.cache.memory, settings.dataplane.workers) = (config.limit, workers);
        listeners.iter().try_for_each(|(listener, _)| listener.set_nonblocking(true))?;

        let crew = Crew::assemble(&settings, &vec![None; workers]);
        let crew = crew.map_err(io::Error::other)?;
        let mut shared = share_engine(engine.clone(), &settings, crew.driver(), crew.mailboxes())?;
        shared.logins = Logins::without_gateway();
        let tenant = Arc::new(Tenant::new(describe(config), keys.clone(), workers));
        shared.directory.adopt(Arc::clone(&tenant));

        let mut door = Door { shared: Arc::new(shared), listeners, accepted: 0 };
        let (stopper, stop) = UnixStream::pair()?;
        let thread = threads::spawn("larder-accept", move || {
            crew.start(&door.shared);
            door.serve_until(&stop);
            drop(door.listeners);
            door.shared.drain();
            crew.join();
        })?;
        Ok(Self { tenant, running: Some((stopper, thread)) })
    }

    pub fn traffic(&self) -> Traffic {
        let totals = self.tenant.totals();
        Traffic {
            open_connections: self.tenant.clients.count() as u64,
            connections: totals.connections,
            requests: totals.commands,
            input_bytes: totals.input_bytes,
            output_bytes: totals.output_bytes,
            errors: Blame::ALL.iter().map(|&(blame, _)| self.tenant.errors(blame)).sum(),
        }
    }
}

impl Drop for Embedded {
    fn drop(&mut self) {
        if let Some((stopper, thread)) = self.running.take() {
            drop(stopper);
            // A panic has been reported by its hook.
            let _ = thread.join();
        }
    }
}

struct Door {
    shared: Arc<Shared>,
    listeners: Vec<(Socket, Port)>,
    accepted: u64,
}

impl Door {
    fn serve_until(&mut self, stop: &UnixStream) {
        let mut ticked = Instant::now();
        while !self.wait(stop) {
            for place in 0..self.listeners.len() {
                let (listener, port) = &self.listeners[place];
                match listener
                    .accept()
                    .and_then(|(socket, peer)| self.prepare(socket, &peer, *port))
                {
                    Ok(arrival) => {
                        self.accepted += 1;
                        self.shared.least_loaded().deliver(arrival);
                    }
                    Err(error) if error.kind() == ErrorKind::WouldBlock => {}
                    Err(error) => {
                        threads::log_failure("listener", &error);
                        thread::sleep(ACCEPT_PAUSE);
                    }
                }
            }
            if ticked.elapsed() >= TICK {
                ticked = Instant::now();
                self.shared.tick();
            }
        }
    }

    /// Waits for a connection, for at most a tick. True if it is time to stop.
    fn wait(&self, stop: &UnixStream) -> bool {
        let listeners = self.listeners.iter().map(|(listener, _)| listener.as_fd());
        let sockets = [stop.as_fd()].into_iter().chain(listeners);
        let mut sockets: Vec<_> = sockets.map(|fd| PollFd::new(fd, PollFlags::POLLIN)).collect();
        let timeout = PollTimeout::try_from(TICK).unwrap_or(PollTimeout::MAX);
        poll(&mut sockets, timeout).is_ok() && sockets[0].any() == Some(true)
    }

    fn prepare(&self, socket: Socket, peer: &SockAddr, port: Port) -> io::Result<Arrival> {
        socket.set_nonblocking(true)?;
        if !peer.is_unix() {
            socket.set_tcp_nodelay(true)?;
            socket.set_keepalive(true)?;
        }
        let name =
            |address: &SockAddr| address.as_socket().map_or("unix:0".into(), |it| it.to_string());
        let grant = Grant {
            tenant: TENANT,
            token: None,
            scope: Scope::ReadWrite,
            expires: None,
            revision: Revision::default(),
        };
        let tenant = self.shared.check_room(0).and_then(|()| self.shared.directory.admit(&grant));
        let handoff = Box::new(Handoff {
            connection: ConnectionId(self.accepted + 1),
            grant,
            peer: name(peer),
            local: name(&socket.local_addr()?),
            greeting: Greeting::None(port),
            tls: None,
            plaintext: Secret::default(),
            ciphertext: Vec::new(),
        });
        Ok(Arrival { socket: socket.into(), guest: Guest::Client(handoff, tenant) })
    }
}

fn describe(config: TenantConfig) -> DataplaneTenant {
    DataplaneTenant {
        id: TENANT,
        name: "default".into(),
        enabled: true,
        weight: config.weight,
        backend: config.backend.to_string(),
        policy: config.policy.to_string(),
        ..DataplaneTenant::default()
    }
}
