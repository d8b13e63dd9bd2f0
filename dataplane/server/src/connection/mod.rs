//! One client's connection, from its handoff to its close.
//!
//! While it is served it is a [`Connection`], and then for a moment a [`Parting`]. The worker
//! tells it each [`Event`] or gives it a turn, and then lets it [`settle`](Connection::settle).

mod ending;
mod flow;
mod inbox;
mod landing;
mod login;
mod pacing;
mod parting;
mod pool;
mod probe;
mod retry;
mod turn;
mod wire;

use std::mem;
use std::sync::Arc;
use std::time::Instant;

use larder_engine::internal::Reads;
use larder_io::{Driver, SocketId};
use larder_link::handoff::{Grant, Handoff};
use larder_link::ids::UnixMillis;

use crate::any_session::AnySession;
use crate::clients::Client;
use crate::session::Session;
use crate::tenant::Tenant;
use crate::tls;
use crate::worker::{Context, LaneId};
use ending::Ending;
use inbox::Inbox;
use pacing::Pacing;
pub use parting::Parting;
pub use pool::Pool;
use pool::wipe;
pub use probe::Probe;
use retry::Blocked;
use wire::Wire;

pub struct Connection {
    wire: Wire,
    inbox: Inbox,
    session: AnySession,
    wait: Wait,
    /// When bytes last moved, or the connection last had a turn.
    progress: Instant,
    /// When the command at hand arrived, and when the latest input did.
    asked: Instant,
    received: Instant,
    /// Set while every turn ends in a retry, with no command done.
    blocked: Option<Blocked>,
    pacing: Pacing,

    lane: LaneId,
    /// What it has of its tenant's room for requests.
    claim: usize,
    /// Its part of the replies that its tenant has gathered.
    gathered: usize,
    grant: Grant,
    /// The tenant's last review that the grant has passed.
    reviewed: u64,
    client: Arc<Client>,
    /// From the disk tier, once its tenant has had one.
    reads: Option<Box<Reads>>,
    /// The gateway's answer, until the session has it.
    login: Option<Result<(), String>>,
    /// A good login does not clear it, or one token would buy endless guesses at others.
    wrong_logins: u32,

    /// No more input is taken. This becomes the ending once the rest is served.
    input_end: Option<Ending>,
    /// No more commands are begun.
    ending: Option<Ending>,
}

/// What has to happen before the session can go on.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Wait {
    Input,
    /// It is in its lane's queue, which it is in no other state.
    Turn,
    /// The client has to read.
    Output,
    /// The worker's next round of retries.
    Retry,
    RetryAt(Instant),
    /// The tenant's rate allows it a turn then.
    Rate(Instant),
    Login {
        asked: Instant,
    },
    /// Another thread has to wake it.
    Work,
    /// The disk tier has to.
    Read,
    /// Nothing: it is to part.
    Over,
}

pub enum Event<'a> {
    Received(&'a mut [u8]),
    /// There is input for the connection to read by itself.
    Readable,
    /// The send in flight is over, with success or not.
    Sent(bool),
    /// The client's stream has ended.
    Ended,
    /// A deadline may have passed, or changed.
    Alarm,
}

impl Connection {
    /// Takes over from the gateway, and queues the turn that answers the login.
    pub fn open<D: Driver>(
        socket: SocketId,
        mut handoff: Handoff,
        tenant: Arc<Tenant>,
        cx: &mut Context<D>,
    ) -> Result<Self, tls::Error> {
        let (wire, client, session) = introduce(socket, &mut handoff, cx)?;
        let mut connection = Self {
            wire,
            inbox: Inbox::default(),
            session,
            wait: Wait::Input,
            progress: cx.now,
            asked: cx.now,
            received: cx.now,
            blocked: None,
            pacing: Pacing::default(),
            lane: cx.join(socket, tenant),
            claim: 0,
            gathered: 0,
            grant: handoff.grant,
            reviewed: 0,
            client: Arc::new(client),
            reads: None,
            login: None,
            wrong_logins: 0,
            input_end: None,
            ending: None,
        };
        connection.register(cx);
        connection.inbox.push(&handoff.plaintext, &mut cx.pool);
        let fresh = connection.unseal(&mut handoff.ciphertext, cx);
        connection.inbox.push(fresh, &mut cx.pool);
        wipe(&mut handoff.ciphertext);
        connection.enqueue(cx);
        connection.check_login(UnixMillis::now(), cx);
        Ok(connection)
    }

    #[inline]
    pub fn handle<D: Driver>(&mut self, event: Event<'_>, cx: &mut Context<D>) {
        match event {
            Event::Received(data) => {
                self.receive(data, cx);
                wipe(data);
            }
            Event::Readable => self.wire.note_readable(),
            Event::Sent(succeeded) => {
                self.progress = cx.now;
                self.wire.sent(succeeded);
                if !succeeded {
                    self.dismiss(Ending::Broken, cx);
                }
            }
            Event::Ended => {
                self.wire.ended = true;
                self.close_input(Ending::Closed);
            }
            Event::Alarm => self.check_deadlines(cx),
        }
    }

    /// Starts whatever the connection's state now calls for. Returns false if it is to part.
    #[inline]
    pub fn settle<D: Driver>(&mut self, cx: &mut Context<D>) -> bool {
        if self.wait == Wait::Over {
            return false;
        }
        self.wire.flush(&mut cx.driver);
        if self.wire.broken && self.ending.is_none() {
            self.dismiss(Ending::Broken, cx);
        }
        let can_go_on = match self.wait {
            Wait::Input => {
                self.inbox.is_ready()
                    || (self.wire.is_readable() && self.inbox.awaits_value())
                    || self.input_end.is_some()
                    || self.session.has_news(&self.client)
            }
            Wait::Output => self.wire.has_room(),
            _ => false,
        };
        if can_go_on {
            self.enqueue(cx);
        }
        self.regulate(cx);
        self.set_alarm(cx);
        true
    }

    /// One that waits for input needs nothing here: if it has news, settling gives it a turn.
    pub fn wake<D>(&mut self, cx: &mut Context<D>) {
        if matches!(self.wait, Wait::Work | Wait::Read) {
            self.enqueue(cx);
        }
    }

    fn enqueue<D>(&mut self, cx: &mut Context<D>) {
        self.wait = Wait::Turn;
        cx.lanes.enqueue(self.lane, self.wire.socket);
    }
}

/// Makes what even a refused connection needs in order to be told so.
fn introduce<D: Driver>(
    socket: SocketId,
    handoff: &mut Handoff,
    cx: &mut Context<D>,
) -> Result<(Wire, Client, AnySession), tls::Error> {
    let mut wire = Wire::new(socket);
    if let Some(state) = &handoff.tls {
        wire.secure(state, cx.shared.server.settings.tls.kernel.then_some(&mut cx.driver))?;
    }
    let (peer, local) = (mem::take(&mut handoff.peer), mem::take(&mut handoff.local));
    let client = Client::new(handoff.connection, peer, local, cx.address(socket), cx.now);
    let session = AnySession::new(handoff.greeting.clone());
    Ok((wire, client, session))
}
