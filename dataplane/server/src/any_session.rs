//! Chooses a connection's protocol: by its login, or for want of one by its first bytes.

use larder_link::handoff::{Greeting, Port};
use larder_protocol::memcache::Framing;
use larder_protocol::{LongValue, Protocol};

use crate::clients::Client;
use crate::http::HttpSession;
use crate::memcache::MemcacheSession;
use crate::output::Output;
use crate::resp::{RespSession, Scratch};
use crate::session::{Served, Server, Session, Stop, Turn};

pub enum AnySession {
    Undecided(Port),
    Resp(RespSession),
    Memcache(MemcacheSession),
    Http(HttpSession),
}

impl AnySession {
    pub fn new(greeting: Greeting) -> Self {
        match greeting {
            Greeting::None(port) => Self::Undecided(port),
            Greeting::Auth | Greeting::Hello { .. } => Self::Resp(RespSession::new(greeting)),
            Greeting::Http { bearer } => Self::Http(HttpSession::new(Some(bearer))),
            Greeting::Memcache { is_binary, reply } => {
                let framing = if is_binary { Framing::Binary } else { Framing::Lines };
                Self::Memcache(MemcacheSession::new(framing, Some(reply)))
            }
        }
    }

    #[cold]
    fn decide(port: Port, input: &[u8]) -> Option<Self> {
        Some(match Protocol::sniff(port == Port::Memcache, input)? {
            Protocol::Resp => Self::Resp(RespSession::new(Greeting::None(port))),
            Protocol::Http => Self::Http(HttpSession::new(None)),
            Protocol::Memcache(framing) => Self::Memcache(MemcacheSession::new(framing, None)),
        })
    }
}

impl Session for AnySession {
    type Scratch = Scratch;

    #[inline]
    fn serve(&mut self, input: &[u8], scratch: &mut Scratch, turn: &mut Turn<'_>) -> Served {
        if let Self::Undecided(port) = *self
            && let Some(session) = Self::decide(port, input)
        {
            *self = session;
        }
        match self {
            Self::Resp(session) => session.serve(input, scratch, turn),
            Self::Memcache(session) => session.serve(input, &mut scratch.buffer, turn),
            Self::Http(session) => session.serve(input, &mut (), turn),
            Self::Undecided(_) => {
                Served { consumed: 0, stop: Stop::Input { need: input.len() + 1 } }
            }
        }
    }

    fn long_value(&self, input: &[u8], server: &Server) -> Option<LongValue> {
        match self {
            Self::Resp(session) => session.long_value(input, server),
            Self::Memcache(session) => session.long_value(input, server),
            Self::Http(session) => session.long_value(input, server),
            Self::Undecided(_) => None,
        }
    }

    #[inline]
    fn holds_gate(&self) -> bool {
        match self {
            Self::Resp(session) => session.holds_gate(),
            Self::Memcache(session) => session.holds_gate(),
            Self::Http(_) | Self::Undecided(_) => false,
        }
    }

    #[inline]
    fn has_news(&self, client: &Client) -> bool {
        matches!(self, Self::Resp(session) if session.has_news(client))
    }

    #[inline]
    fn gathered(&self) -> usize {
        if let Self::Resp(session) = self { session.gathered() } else { 0 }
    }

    fn is_subscribed(&self) -> bool {
        matches!(self, Self::Resp(session) if session.is_subscribed())
    }

    fn farewell(&mut self, error: &str, output: &mut Output) {
        match self {
            Self::Resp(session) => session.farewell(error, output),
            Self::Memcache(session) => session.farewell(error, output),
            Self::Http(session) => session.farewell(error, output),
            Self::Undecided(port) => {
                Protocol::guess(*port == Port::Memcache, &[]).farewell(output.buffer(), error);
            }
        }
    }
}
