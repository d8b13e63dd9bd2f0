//! Takes connections from the gateway, and passes them to workers.

use std::collections::VecDeque;
use std::os::fd::OwnedFd;
use std::os::unix::net::UnixStream;
use std::sync::Arc;
use std::time::{Duration, Instant};

use larder_link::channel::blocking::{self, Receiver, Sender};
use larder_link::channel::{self, Peers, Received};
use larder_link::folder::Role;
use larder_link::handoff::{Grant, Handoff, ToDataplane, ToGateway};
use larder_link::ids::ConnectionId;
use larder_link::logging::Limiter;
use parking_lot::Mutex;

use crate::logins::Line;
use crate::mailbox::{Arrival, Guest};
use crate::refusal::Refusal;
use crate::shared::Shared;
use crate::threads;

/// How long a descriptor is kept free for an accepted offer. Its client may have left.
const PROMISE: Duration = Duration::from_secs(2);

static REFUSALS: Limiter = Limiter::new();

/// Serves one gateway until it goes.
pub fn serve(shared: &Shared, socket: UnixStream) -> Result<(), channel::Error> {
    let (sender, receiver) = blocking::open(socket, &Peers::of(Role::Gateway))?;
    let sender = Arc::new(Mutex::new(sender));
    let (line, questions) = shared.logins.connect();
    let mut gateway =
        Gateway { shared, sender: Arc::clone(&sender), line, promised: VecDeque::new() };
    // Writing may block, which a worker must not.
    threads::spawn("logins", move || {
        let _ = (questions.iter()).try_for_each(|question| sender.lock().send(&question));
        sender.lock().close();
    })?;
    gateway.listen(receiver)
}

struct Gateway<'a> {
    shared: &'a Shared,
    sender: Arc<Mutex<Sender<ToGateway>>>,
    line: Arc<Line>,
    /// Offers that were accepted and whose sockets have not come, oldest first.
    promised: VecDeque<(ConnectionId, Instant)>,
}

impl Gateway<'_> {
    fn listen(&mut self, mut receiver: Receiver<ToDataplane>) -> Result<(), channel::Error> {
        loop {
            let Received { message, descriptor } = receiver.receive_with_descriptor()?;
            match message {
                ToDataplane::Offer { connection, grant } => {
                    let result = self.consider(connection, &grant).map_err(|refusal| {
                        log_refusal(connection, refusal);
                        refusal.at_login()
                    });
                    let verdict = ToGateway::Verdict { connection, result };
                    self.sender.lock().send(&verdict)?;
                }
                ToDataplane::Handoff(handoff) => self.take(handoff, descriptor),
                ToDataplane::Probe(port) => {
                    // Half of the places are kept for clients that have logged in.
                    let has_room =
                        self.shared.check_room(self.shared.max_connections() / 2).is_ok();
                    if let Some(socket) = descriptor.filter(|_| has_room) {
                        let guest = Guest::Probe(port);
                        self.shared.least_loaded().deliver(Arrival { socket, guest });
                    }
                }
                ToDataplane::LoginResult { connection, result } => {
                    let admitted = result.and_then(|grant| {
                        let tenant = self.shared.directory.admit(&grant);
                        Ok((tenant.map_err(Refusal::at_login)?, grant))
                    });
                    self.line.answer(connection, admitted);
                }
            }
        }
    }

    fn consider(&mut self, connection: ConnectionId, grant: &Grant) -> Result<(), Refusal> {
        let now = Instant::now();
        let lapsed = self.promised.partition_point(|&(_, until)| until < now);
        self.promised.drain(..lapsed);
        self.shared.check_room(self.promised.len())?;
        // Logins that race for the last place may all pass this. A worker then tells the losers.
        self.shared.directory.admit(grant)?.clients.check_room()?;
        self.promised.push_back((connection, now + PROMISE));
        Ok(())
    }

    fn take(&mut self, handoff: Box<Handoff>, socket: Option<OwnedFd>) {
        let connection = handoff.connection;
        if let Some(place) = self.promised.iter().position(|&(id, _)| id == connection) {
            self.promised.remove(place);
        }
        let Some(socket) = socket else {
            return log_refusal(connection, Refusal::Full);
        };
        // The state may have changed since the offer. Only a worker can now tell the client.
        let tenant = self.shared.directory.admit(&handoff.grant);
        self.shared
            .least_loaded()
            .deliver(Arrival { socket, guest: Guest::Client(handoff, tenant) });
    }
}

impl Drop for Gateway<'_> {
    fn drop(&mut self) {
        self.line.hang_up();
    }
}

fn log_refusal(connection: ConnectionId, refusal: Refusal) {
    if let Some(suppressed) = REFUSALS.admit() {
        tracing::warn!(%connection, reason = %refusal, suppressed, "connection refused");
    }
}
