//! What came of a request, apart from the dialect that will carry it.

use super::table::{self, Dialect, Keys};
use super::{Fault, Framing, Op, Request, VERSION, binary_reply, text_reply};

#[derive(Clone, Copy, Debug)]
pub enum Answer<'a> {
    /// If the request [wants the value](Request::wants_value), that follows, and then
    /// [`Request::end_value`].
    Found(Item),
    /// A counter's new value.
    Counted(u64, Item),
    /// With the CAS value of what was stored, if the request wants it.
    Done(u64),
    Missing,
    NotStored,
    /// The item has another CAS value.
    Changed,
    /// One of several statistics, which `Done` ends.
    Stat(&'a str, &'a str),
    /// The version, or the SASL mechanisms.
    Text(&'a str),
    Fault(Fault),
    /// A refusal that is worded as a RESP error.
    Refused(&'a str),
}

/// All of an item but its key and value.
#[derive(Clone, Copy, Debug, Default)]
pub struct Item {
    pub len: usize,
    pub flags: u32,
    pub cas: u64,
    /// Seconds left.
    pub ttl: Option<u64>,
    pub marks: Marks,
    pub past: Past,
    /// It is a counter that this request made.
    pub is_new: bool,
}

/// What `mg` tells about an item's earlier use.
#[derive(Clone, Copy, Debug, Default)]
pub struct Past {
    /// Since it was stored.
    pub was_fetched: bool,
    /// Seconds since it was stored or fetched.
    pub idle: u64,
}

/// What `mg` tells about refreshing an item.
#[derive(Clone, Copy, Debug, Default)]
pub struct Marks {
    pub stale: bool,
    /// Another client has been told to refresh it.
    pub taken: bool,
    /// This client is to refresh it.
    pub won: bool,
}

impl Request<'_> {
    /// The answer, if it is the same for every client and so needs no login.
    /// A login gets one only for want of [`credentials`](Self::credentials).
    pub fn public_answer(&self) -> Option<Answer<'static>> {
        match self.op {
            Op::Version => Some(Answer::Text(VERSION)),
            Op::Mechanisms => Some(Answer::Text("PLAIN")),
            Op::Login => Some(Answer::Fault(Fault::Mechanism)),
            Op::Noop if self.command.keys == Keys::Many => None,
            Op::Noop | Op::Verbosity | Op::Quit => Some(Answer::Done(0)),
            _ => None,
        }
    }

    /// Appends the reply, unless the request asked not to get this one.
    #[inline]
    pub fn reply(&self, output: &mut Vec<u8>, answer: Answer<'_>) {
        match self.command.dialect {
            Dialect::Text => text_reply::classic(self, output, answer),
            Dialect::Meta => text_reply::meta(self, output, answer),
            Dialect::Binary => binary_reply::write(self, output, answer),
        }
    }

    /// Appends what follows the value of [`Answer::Found`].
    #[inline]
    pub fn end_value(&self, output: &mut Vec<u8>) {
        match self.command.dialect {
            Dialect::Text if self.is_last => output.extend_from_slice(b"\r\nEND\r\n"),
            Dialect::Text | Dialect::Meta => output.extend_from_slice(b"\r\n"),
            Dialect::Binary => {}
        }
    }
}

impl Framing {
    /// Appends the last words of a connection, which answer no request. `error` is a RESP error.
    pub fn farewell(self, output: &mut Vec<u8>, error: &str) {
        let command = match self {
            Self::Lines => &table::NO_TEXT,
            Self::Binary => &table::NO_BINARY,
        };
        Request::new(command).reply(output, Answer::Refused(error));
    }
}
