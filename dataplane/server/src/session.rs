//! The boundary between a connection, which moves bytes, and its protocol, which understands them.
//!
//! A worker gives a connection a [`Turn`]. The [`Session`] serves as much of the input as the turn
//! allows, and says in [`Served`] how far it came and why it stopped. It never blocks: what has to
//! wait is kept in the session, and goes on in a later turn.

use std::sync::Arc;
use std::time::{Duration, Instant};

use larder_engine::internal::{Blob, Local};
use larder_link::handoff::{Grant, Secret};
use larder_link::ids::UnixMillis;
use larder_link::settings::{Live, Settings};
use larder_protocol::LongValue;
use larder_protocol::resp::login::Credentials;

use crate::budget::Budget;
use crate::clients::Client;
use crate::flush::DelayedFlushes;
use crate::output::Output;
use crate::snapshots::Snapshots;
use crate::telemetry::KeySampler;
use crate::tenant::Tenant;

/// One connection's protocol. It is small while the connection is idle.
pub trait Session {
    /// Working memory that all the sessions of a worker share. It keeps nothing between turns.
    type Scratch: Default;

    /// Serves commands from the start of `input`, which is all the plaintext not yet consumed.
    ///
    /// - The first call comes at once, perhaps with no input, and answers the login.
    /// - A command stays unconsumed until it is done. The next input then starts with the same
    ///   bytes, though perhaps at another address: a suspended task keeps offsets.
    /// - The budget is not spent and the output is not full when a call starts (but see
    ///   [`holds_gate`](Self::holds_gate)). Check both between commands and between slices of one.
    /// - The session enters the engine itself, and leaves it before it returns.
    fn serve(&mut self, input: &[u8], scratch: &mut Self::Scratch, turn: &mut Turn<'_>) -> Served;

    /// After [`Stop::Input`]: the value that the unconsumed input ends in, if its request would
    /// store it as it is. The connection may then receive it straight into the cache, leave the
    /// stub in the input, and bring the value as [`Turn::landed`].
    fn long_value(&self, input: &[u8], server: &Server) -> Option<LongValue>;

    /// Whether a suspended task has closed the tenant's gate.
    ///
    /// Such a session keeps getting turns, even if its client does not read or has gone, so that a
    /// multi-key write is never left half done. In return it goes on while the output is full, and
    /// keeps any long reply for after it has opened the gate. If the output was full from the start
    /// of the turn, it begins no further command.
    fn holds_gate(&self) -> bool;

    /// Whether it has something to send that no request asks for. It then gets a turn, perhaps
    /// with no input. Whoever brings the news calls [`Client::wake`].
    fn has_news(&self, _: &Client) -> bool {
        false
    }

    /// The memory of the replies that it has gathered and not yet put out.
    fn gathered(&self) -> usize {
        0
    }

    /// Whether it waits for news, and so is not idle however long it is silent.
    fn is_subscribed(&self) -> bool {
        false
    }

    /// Tells the client why the server is ending the connection, unless a reply is half written.
    /// `error` starts with a RESP error code. Nothing is called after this.
    fn farewell(&mut self, error: &str, output: &mut Output);
}

/// What a session may use during one call. The fields are public so that they borrow apart.
pub struct Turn<'a> {
    /// This thread's handle on the engine.
    pub local: &'a mut Local,
    pub tenant: &'a Arc<Tenant>,
    /// The login in force, with its scope.
    pub grant: &'a Grant,
    /// This connection, as its tenant sees it.
    pub client: &'a Arc<Client>,
    pub server: &'a Server,
    /// Where replies go. It may hold earlier replies of this connection: only append.
    pub output: &'a mut Output,
    pub budget: &'a mut Budget,
    /// To be told of every finished command.
    pub key_sampler: &'a mut KeySampler,
    /// The worker's last reading of the clock. Expiry goes by the engine's.
    pub now: Instant,
    /// The answer to [`Stop::Login`], in the first turn after it. On success `tenant` and `grant`
    /// are the new ones already. An error is the text to send, and the old login stays in force.
    pub login: Option<Result<(), String>>,
    /// The real value of the stub at the start of the input, in the first turn that has it.
    pub landed: Option<Blob>,
}

/// The outcome of [`Session::serve`].
#[derive(Debug)]
pub struct Served {
    /// Bytes at the start of the input that are done with.
    pub consumed: usize,
    pub stop: Stop,
}

/// Why a session stopped.
#[derive(Debug)]
pub enum Stop {
    /// Every whole command is answered. Nothing changes until the unconsumed input is `need`
    /// bytes long, which is more than it is now: 1 when all was consumed.
    Input { need: usize },
    /// The budget is spent or the output is full. Call again when neither holds.
    Yield,
    /// The engine is making room, or the tenant's gate is in the way. Call again soon, for up to
    /// `limits.stall_timeout`.
    Retry,
    /// The tenant has paused such commands. Call again now and then, for as long as that lasts.
    Paused,
    /// The command at the start of the unconsumed input logs in. Ask the gateway, and call again
    /// with [`Turn::login`].
    Login(Box<Login>),
    /// Another thread is at work for the command. Call again after its [`Client::wake`], or sooner.
    Await,
    /// The command or its reply needs what is being read from disk. Call again as after `Await`,
    /// for up to `limits.stall_timeout`.
    Read,
    /// Send the output and close the connection. After a fault, this names it for the log.
    Close(Option<String>),
}

impl Stop {
    pub fn login(Credentials { user, secret }: Credentials<'_>) -> Self {
        Self::Login(Box::new(Login { user: user.map(<[u8]>::to_vec), secret: secret.into() }))
    }
}

/// What a client logs in with.
#[derive(Debug)]
pub struct Login {
    pub user: Option<Vec<u8>>,
    pub secret: Secret,
}

/// Facts about the process, which every tenant may know.
#[derive(Debug)]
pub struct Server {
    /// As they were at the start.
    pub settings: Settings,
    /// The limits as they are now.
    pub live: Live,
    /// Forty hex digits that differ at every start.
    pub run_id: String,
    /// The name of the I/O driver in use.
    pub driver: &'static str,
    pub started: Instant,
    /// The same moment, by the calendar.
    pub began: UnixMillis,
    pub delayed_flushes: Arc<DelayedFlushes>,
    /// `None` around another program's cache.
    pub snapshots: Option<Arc<Snapshots>>,
}

impl Server {
    /// The most bytes that one command may take on the wire: the largest value, and 64 MiB for
    /// everything else. A session must refuse a longer one, since no more is buffered for it.
    pub fn max_command_len(&self) -> usize {
        self.settings.limits.max_value + (64 << 20)
    }

    pub fn uptime(&self, now: Instant) -> Duration {
        now.saturating_duration_since(self.started)
    }
}
