//! The types that can be copied, and the commands that read and write each.

use redis::{Cmd, Value};

use super::link::on_key;
use super::tally::Cause;

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Kind {
    String,
    Hash,
    List,
    Set,
    SortedSet,
}

impl Kind {
    /// From the reply to `TYPE`.
    pub fn named(name: &str) -> Result<Self, Cause> {
        match name {
            "string" => Ok(Self::String),
            "hash" => Ok(Self::Hash),
            "list" => Ok(Self::List),
            "set" => Ok(Self::Set),
            "zset" => Ok(Self::SortedSet),
            "stream" => Err(Cause::Stream),
            "none" => Err(Cause::Gone),
            _ => Err(Cause::Module),
        }
    }

    /// Asks for a string's bytes, or a collection's members.
    pub fn length(self, key: &[u8]) -> Cmd {
        let name = match self {
            Self::String => "STRLEN",
            Self::Hash => "HLEN",
            Self::List => "LLEN",
            Self::Set => "SCARD",
            Self::SortedSet => "ZCARD",
        };
        on_key(name, key)
    }

    pub fn read_whole(self, key: &[u8]) -> Cmd {
        match self {
            Self::String => on_key("GET", key),
            Self::Hash => on_key("HGETALL", key),
            Self::List => on_key("LRANGE", key).arg(0).arg(-1).take(),
            Self::Set => on_key("SMEMBERS", key),
            Self::SortedSet => on_key("ZRANGE", key).arg(0).arg(-1).arg("WITHSCORES").take(),
        }
    }

    /// Asks for about `count` members from `position`: a list's index, or a scan's cursor.
    pub fn read_piece(self, key: &[u8], position: u64, count: u64) -> Cmd {
        let scan = match self {
            Self::Hash => "HSCAN",
            Self::Set => "SSCAN",
            Self::SortedSet => "ZSCAN",
            Self::List | Self::String => {
                return on_key("LRANGE", key).arg(position).arg(position + count - 1).take();
            }
        };
        on_key(scan, key).arg(position).arg("COUNT").arg(count).take()
    }

    /// Stores what one of the reads gave. A score stays the text that it came as.
    pub fn write(self, key: &[u8], words: &[Vec<u8>]) -> Cmd {
        let name = match self {
            Self::String => "SET",
            Self::Hash => "HSET",
            Self::List => "RPUSH",
            Self::Set => "SADD",
            Self::SortedSet => "ZADD",
        };
        let mut command = on_key(name, key);
        // A read gives each member before its score, and `ZADD` wants them the other way round.
        for group in words.chunks(if self == Self::SortedSet { 2 } else { 1 }) {
            for word in group.iter().rev() {
                command.arg(word.as_slice());
            }
        }
        command
    }
}

/// The strings of a reply that is one, or an array of them.
pub fn words(reply: Value) -> Vec<Vec<u8>> {
    let string = |reply| match reply {
        Value::BulkString(bytes) => Some(bytes),
        _ => None,
    };
    match reply {
        Value::Array(replies) => replies.into_iter().filter_map(string).collect(),
        reply => Vec::from_iter(string(reply)),
    }
}

/// The next cursor and the strings of a scan's reply. Any other reply is given back.
pub fn page(reply: Value) -> Result<(u64, Vec<Vec<u8>>), Value> {
    let Value::Array(parts) = reply else { return Err(reply) };
    let [cursor, found] = <[Value; 2]>::try_from(parts).map_err(Value::Array)?;
    let cursor = redis::from_redis_value_ref(&cursor).map_err(|_| cursor)?;
    Ok((cursor, words(found)))
}

pub fn size_of(words: &[Vec<u8>]) -> u64 {
    words.iter().map(|word| word.len() as u64).sum()
}
