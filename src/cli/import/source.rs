//! Finds out what the Redis holds.

use std::time::{Duration, Instant};

use redis::{Value, cmd};

use super::Error;
use super::kind::{self, Kind};
use super::link::{Link, on_key, refusal};
use super::tally::{Cause, Miss};
use crate::cli::output::note;

const KEYS_A_PAGE: u32 = 1000;
/// The databases that are tried where `INFO` is refused.
const USUAL_DATABASES: u32 = 16;
/// What a member is taken to hold where `MEMORY USAGE` is refused.
const ASSUMED_MEMBER: u64 = 4096;

pub struct Source {
    pub link: Link,
    pattern: String,
    selected: u32,
}

pub struct Database {
    pub number: u32,
    pub keys: u64,
}

/// A key as it was a moment ago.
#[derive(Clone, Copy)]
pub struct Shape {
    pub kind: Kind,
    /// A string's bytes, or a collection's members.
    pub length: u64,
    /// For a collection, an estimate.
    pub bytes: u64,
}

impl Source {
    pub fn new(link: Link, pattern: String) -> Self {
        Self { link, pattern, selected: 0 }
    }

    /// Those that hold keys, or `only` that one.
    pub fn databases(&mut self, only: Option<u32>) -> Result<Vec<Database>, Error> {
        let info = redis::from_redis_value::<String>(self.link.call(&cmd("INFO"))?).ok();
        if info.as_ref().is_some_and(|info| info.contains("cluster_enabled:1")) {
            note("This Redis is one node of a cluster. Import each of the other masters too.");
        }
        let number = |line: &str| line.strip_prefix("db")?.split_once(":keys=")?.0.parse().ok();
        let numbers: Vec<u32> = match (only, &info) {
            (Some(only), _) => vec![only],
            (None, Some(info)) => info.lines().filter_map(number).collect(),
            (None, None) => (0..USUAL_DATABASES).collect(),
        };
        let mut databases = Vec::new();
        for number in numbers {
            match self.select(number) {
                Err(error @ Error::Refused { .. }) if only.is_none() && info.is_none() => {
                    note(&format!("Databases from {number} on are not copied: {error}"));
                    break;
                }
                outcome => outcome?,
            }
            let keys = redis::from_redis_value(self.link.call(&cmd("DBSIZE"))?).unwrap_or(0);
            databases.push(Database { number, keys });
        }
        Ok(databases)
    }

    /// Database 0 needs no `SELECT` at first, which a cluster or a user's rights may not allow.
    pub fn select(&mut self, number: u32) -> Result<(), Error> {
        if number != self.selected {
            match self.link.call(cmd("SELECT").arg(number))? {
                Value::Okay => self.selected = number,
                other => return Err(self.link.refused("SELECT", &other)),
            }
        }
        Ok(())
    }

    /// The next cursor, and some keys.
    pub fn scan(&mut self, cursor: u64) -> Result<(u64, Vec<Vec<u8>>), Error> {
        let mut scan = cmd("SCAN");
        scan.arg(cursor).arg("MATCH").arg(&self.pattern).arg("COUNT").arg(KEYS_A_PAGE);
        kind::page(self.link.call(&scan)?).map_err(|reply| self.link.refused("SCAN", &reply))
    }

    /// The type and size of each key, in two round trips.
    pub fn shapes(&mut self, keys: &[Vec<u8>]) -> Result<Vec<Result<Shape, Miss>>, Error> {
        let types = Vec::from_iter(keys.iter().map(|key| on_key("TYPE", key)));
        let kinds = self.link.exchange(&types)?.into_iter().map(|reply| match checked(reply)? {
            Value::SimpleString(name) => Ok(Kind::named(&name)?),
            _ => Err(Miss::from(Cause::Module)),
        });
        let kinds = Vec::from_iter(kinds);

        let mut questions = Vec::new();
        for (key, kind) in keys.iter().zip(&kinds) {
            let Ok(kind) = kind else { continue };
            questions.push(kind.length(key));
            if *kind != Kind::String {
                questions.push(cmd("MEMORY").arg("USAGE").arg(key.as_slice()).take());
            }
        }
        let mut replies = self.link.exchange(&questions)?.into_iter();
        let mut next_number = || checked(replies.next().unwrap_or_default()).map(count);
        let shapes = kinds.into_iter().map(|kind| {
            let (kind, length) = (kind?, next_number());
            let bytes = (kind != Kind::String).then(&mut next_number);
            let length = length?;
            let assumed = length.saturating_mul(ASSUMED_MEMBER);
            Ok(Shape {
                kind,
                length,
                bytes: bytes.map_or(length, |known| known.unwrap_or(assumed)),
            })
        });
        Ok(shapes.collect())
    }
}

/// A reply about one key, unless it is a refusal.
pub fn checked(reply: Value) -> Result<Value, Miss> {
    let Value::ServerError(error) = &reply else { return Ok(reply) };
    let cause = if error.code() == "WRONGTYPE" { Cause::Changing } else { Cause::Unreadable };
    Err(Miss { cause, words: refusal(&reply) })
}

/// When a key ends, from a `PTTL` that was sent at `asked`. So no copy outlives its original.
pub fn expiry(reply: Value, asked: Instant) -> Result<Option<Instant>, Miss> {
    match checked(reply)? {
        Value::Int(-1) => Ok(None),
        Value::Int(millis @ 0..) => {
            Ok(asked.checked_add(Duration::from_millis(millis.cast_unsigned())))
        }
        _ => Err(Cause::Gone.into()),
    }
}

pub fn count(reply: Value) -> u64 {
    redis::from_redis_value(reply).unwrap_or(0)
}
