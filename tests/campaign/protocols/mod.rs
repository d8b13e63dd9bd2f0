//! Requests in each protocol, and what their replies mean.

mod http;
mod memcache_binary;
mod memcache_text;
mod resp;

use std::io::{self, BufRead, ErrorKind};

use crate::value::{Key, Parts, Value};

#[derive(Clone, Copy, Debug)]
pub enum Op {
    Get(Key),
    Set(Key, Value),
    /// With a version of its own, as the ledger wants.
    Delete(Key, u64),
}

impl Op {
    /// The key, the version and the new value of an op that writes.
    pub fn write(&self) -> Option<(Key, u64, Option<Value>)> {
        match *self {
            Self::Get(_) => None,
            Self::Set(key, value) => Some((key, value.version, Some(value))),
            Self::Delete(key, version) => Some((key, version, None)),
        }
    }
}

#[derive(Debug)]
pub enum Request {
    /// Only RESP has collections.
    One(Op),
    /// The rest are RESP's alone too. This is an `MGET`, or an `MSET` without TTLs.
    Many(Vec<Op>),
    Transaction(Vec<Op>),
    Script(Op),
    Save,
}

impl Request {
    pub fn ops(&self) -> &[Op] {
        match self {
            Self::One(op) | Self::Script(op) => std::slice::from_ref(op),
            Self::Many(ops) | Self::Transaction(ops) => ops,
            Self::Save => &[],
        }
    }
}

/// What each op found, or the words of a refusal, after which nothing has been done.
pub type Answer = Result<Vec<Parts>, String>;

pub trait Protocol: Sync {
    fn name(&self) -> &'static str;
    fn login(&self, token: &str) -> Vec<u8>;
    fn is_logged_in(&self, input: &mut dyn BufRead) -> io::Result<bool>;
    fn encode(&self, request: &Request, token: Option<&str>) -> Vec<u8>;
    /// Panics at a reply that is malformed, or that does not fit the request.
    fn decode(&self, request: &Request, input: &mut dyn BufRead) -> io::Result<Answer>;
}

pub const RESP: &dyn Protocol = &resp::Resp;
pub const HTTP: &dyn Protocol = &http::Http;
pub const MEMCACHE_TEXT: &dyn Protocol = &memcache_text::Text;
pub const MEMCACHE_BINARY: &dyn Protocol = &memcache_binary::Binary;

/// The answer to one op that found this string, or nothing.
fn found(value: Option<Vec<u8>>) -> Answer {
    Ok(vec![Vec::from_iter(value)])
}

/// A server that has read nothing of a connection says its last words in the port's usual protocol.
fn check_for_farewell(input: &mut dyn BufRead, starts: &[u8]) -> io::Result<()> {
    match input.fill_buf()?.first() {
        Some(first) if starts.contains(first) => Err(io::Error::other(line(input)?)),
        _ => Ok(()),
    }
}

/// Without its CRLF.
fn line(input: &mut dyn BufRead) -> io::Result<String> {
    let mut line = Vec::new();
    input.read_until(b'\n', &mut line)?;
    let line = line.strip_suffix(b"\r\n").ok_or(ErrorKind::UnexpectedEof)?;
    Ok(String::from_utf8_lossy(line).into())
}

fn bytes(input: &mut dyn BufRead, len: usize) -> io::Result<Vec<u8>> {
    let mut bytes = vec![0; len];
    input.read_exact(&mut bytes)?;
    Ok(bytes)
}
