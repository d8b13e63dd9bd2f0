//! What a client asks for, whichever dialect it speaks.

use base64::Engine;
use base64::engine::general_purpose::STANDARD;

use super::table::{Command, Dialect, Effect};
use super::{Expiry, Fault, MAX_KEY_LEN};
use crate::resp::login::Credentials;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Op {
    Get,
    Touch,
    Inspect,
    Store(Mode),
    Delete,
    Count(Direction),
    Flush,
    /// The key names the group of statistics.
    Stats,
    Version,
    Verbosity,
    Noop,
    Quit,
    Mechanisms,
    /// The key names the SASL mechanism.
    Login,
    /// The request is bad, and is to be answered with this.
    Refuse(Fault),
}

impl Op {
    /// Whether the request's key is that of an item.
    pub fn has_key(self) -> bool {
        use Op::*;
        matches!(self, Get | Touch | Inspect | Store(_) | Delete | Count(_))
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Mode {
    Set,
    Add,
    Replace,
    Append,
    Prepend,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Direction {
    Up,
    Down,
}

/// One operation on at most one key. A text `get` comes as a request for each of its keys.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Request<'a> {
    pub command: &'static Command,
    /// The command's, unless a flag or a fault has changed it.
    pub op: Op,
    /// As it was sent: see [`decode_key`](Self::decode_key).
    pub key: &'a [u8],
    pub value: &'a [u8],
    pub flags: u32,
    pub expiry: Option<Expiry>,
    /// Act only if the item has this CAS value.
    pub cas: Option<u64>,
    pub delta: u64,
    /// Create a missing item, with this expiry. A counter then starts at `initial`.
    pub vivify: Option<Expiry>,
    pub initial: u64,
    /// Ask to be the one who refreshes an item that expires before this.
    pub recache: Option<Expiry>,
    /// Mark the item as stale, where it would be deleted or refused.
    pub invalidate: bool,
    /// Do not count this as a use of the item.
    pub unnoticed: bool,
    /// It is a plain `set` that was refused for its size. The key's item is out of date all the same.
    pub outdates: bool,
    pub wants_value: bool,
    pub wants_cas: bool,
    pub is_base64: bool,
    /// False for every key of a text `get` but the one that ends its line.
    pub is_last: bool,
    pub(super) quiet: bool,
    /// The flags of a meta command, which its reply follows.
    pub(super) meta_flags: &'a [u8],
    /// What a binary reply repeats.
    pub(super) opcode: u8,
    pub(super) opaque: [u8; 4],
}

impl<'a> Request<'a> {
    #[inline]
    pub(super) fn new(command: &'static Command) -> Self {
        Self {
            command,
            op: command.op,
            key: &[],
            value: &[],
            flags: 0,
            expiry: None,
            cas: None,
            delta: 1,
            vivify: None,
            initial: 0,
            recache: None,
            invalidate: false,
            unnoticed: false,
            outdates: false,
            wants_value: command.op != Op::Touch && command.dialect != Dialect::Meta,
            wants_cas: command.with_cas,
            is_base64: false,
            is_last: true,
            quiet: false,
            meta_flags: &[],
            opcode: 0,
            opaque: [0; 4],
        }
    }

    pub(super) fn refuse_as_too_large(&mut self) {
        self.outdates = self.is_plain_set();
        self.op = Op::Refuse(Fault::TooLarge);
    }

    /// Whether it stores its item whatever the key holds.
    #[inline]
    pub fn is_plain_set(&self) -> bool {
        self.op == Op::Store(Mode::Set) && self.cas.is_none()
    }

    /// Whether it needs a token that may write.
    #[inline]
    pub fn writes(&self) -> bool {
        match self.command.effect {
            Effect::Read => false,
            Effect::ByFlags => self.expiry.or(self.vivify).or(self.recache).is_some(),
            Effect::Write => true,
        }
    }

    /// The key's own bytes, if it [`is_base64`](Self::is_base64). The parser has checked that it has some.
    pub fn decode_key<'k>(&self, space: &'k mut [u8; MAX_KEY_LEN]) -> &'k [u8] {
        let len = STANDARD.decode_slice(self.key, space).unwrap_or(0);
        &space[..len]
    }

    /// The request read as a login: SASL PLAIN, or a text `set` whose value is `user password`.
    pub fn credentials(&self) -> Option<Credentials<'a>> {
        let (user, secret) = match (self.op, self.command.dialect) {
            (Op::Login, _) => {
                let mut parts = self.value.splitn(3, |&byte| byte == 0).skip(1);
                parts.next().zip(parts.next()).filter(|_| self.key == b"PLAIN")?
            }
            (_, Dialect::Text) if self.is_plain_set() => match memchr::memchr(b' ', self.value) {
                Some(space) => (&self.value[..space], &self.value[space + 1..]),
                None => (&[][..], self.value),
            },
            _ => return None,
        };
        Some(Credentials { user: Some(user).filter(|user| !user.is_empty()), secret })
    }
}
