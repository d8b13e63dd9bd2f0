//! Writes keys to the tenant, each whole or not at all.
//!
//! A collection is built under a name of its own, the draft, and renamed once it is complete. So
//! a refusal leaves what the tenant had under the key, and a draft that is abandoned expires.

use std::thread;
use std::time::{Duration, Instant};

use larder_link::ids::TokenId;
use redis::{Cmd, Value, cmd};

use super::Error;
use super::kind::Kind;
use super::link::{Link, on_key, refusal};
use super::source::count;
use super::tally::{Cause, Miss};
use crate::cli::interrupt;

/// Counted from a draft's latest piece. It is longer than either side is waited for.
const DRAFT_SECONDS: u32 = 15 * 60;
/// The pause before what a tenant's rate has refused is sent again.
const THROTTLE_PAUSE: Duration = Duration::from_millis(100);

pub struct Destination {
    link: Link,
    keep_existing: bool,
    default_ttl: Option<Duration>,
    draft: Vec<u8>,
    /// An instant, and the server's clock at it in milliseconds.
    clock: (Instant, u128),
    /// The server's `limits.max_value`.
    pub max_value: u64,
}

/// The commands that store one key. They take effect together.
pub struct Write {
    commands: Vec<Cmd>,
    expires: Option<Instant>,
}

pub type Outcome = Result<(), Miss>;

impl Destination {
    pub fn new(link: Link, keep_existing: bool, default_ttl: Option<u64>) -> Result<Self, Error> {
        let mut new = Self {
            link,
            keep_existing,
            default_ttl: default_ttl.map(Duration::from_secs),
            draft: format!("larder-import:{}", TokenId::generate()).into_bytes(),
            clock: (Instant::now(), 0),
            max_value: 0,
        };
        let limit = new.ask("CONFIG", &["GET", "proto-max-bulk-len"])?;
        (_, new.max_value) = new.parsed::<(String, u64)>("CONFIG", &limit)?;
        let time = new.ask("TIME", &[])?;
        let (seconds, micros) = new.parsed::<(u64, u64)>("TIME", &time)?;
        new.clock = (Instant::now(), u128::from(seconds) * 1000 + u128::from(micros) / 1000);
        Ok(new)
    }

    pub fn select(&mut self, number: u32) -> Result<(), Error> {
        let reply = self.ask("SELECT", &[&number.to_string()])?;
        self.parsed("SELECT", &reply)
    }

    /// The write of a key whose `words` are all at hand.
    pub fn whole(&self, kind: Kind, key: &[u8], words: &[Vec<u8>], ends: Option<Instant>) -> Write {
        if kind != Kind::String {
            return self.publishing(Some(kind.write(&self.draft, words)), key, ends);
        }
        let mut set = kind.write(key, words);
        set.arg(ends.map(|ends| ("PXAT", self.on_its_clock(ends))));
        set.arg(self.keep_existing.then_some("NX"));
        Write { commands: vec![set], expires: ends }
    }

    /// Sends the writes in one pipeline, and tells how each fared.
    pub fn store(&mut self, writes: &[Write]) -> Result<Vec<Outcome>, Error> {
        let groups = Vec::from_iter(writes.iter().map(|write| write.commands.as_slice()));
        let replies = self.run(&groups)?;
        Ok(writes.iter().zip(replies).map(|(write, replies)| write.judge(&replies)).collect())
    }

    /// Adds to the draft, which should hold `held` members. Gives how many it holds then.
    pub fn extend_draft(
        &mut self,
        kind: Kind,
        words: &[Vec<u8>],
        held: u64,
    ) -> Result<Result<u64, Miss>, Error> {
        let commands = transaction([
            kind.length(&self.draft),
            kind.write(&self.draft, words),
            on_key("EXPIRE", &self.draft).arg(DRAFT_SECONDS).take(),
            kind.length(&self.draft),
        ]);
        let mut replies = self.run(&[&commands])?.remove(0);
        if let Some(words) = replies.iter().find_map(refusal) {
            return Ok(Err(miss_of(words)));
        }
        let Some(Value::Array(results)) = replies.pop() else {
            return Err(self.link.refused("EXEC", &Value::Nil));
        };
        // A collection is evicted whole, and the next write would start it again.
        Ok(match Vec::from_iter(results.into_iter().map(count))[..] {
            [before, .., after] if before == held && after >= held.max(1) => Ok(after),
            _ => Err(Cause::OutOfMemory.into()),
        })
    }

    /// Gives the draft its name and its expiry.
    pub fn publish_draft(&mut self, key: &[u8], ends: Option<Instant>) -> Result<Outcome, Error> {
        Ok(self.store(&[self.publishing(None, key, ends)])?.remove(0))
    }

    pub fn discard_draft(&mut self) -> Result<(), Error> {
        self.run(&[&[on_key("DEL", &self.draft)]]).map(drop)
    }

    /// Whether the tenant has this key, and it is to stay.
    pub fn keeps(&mut self, key: &[u8]) -> Result<bool, Error> {
        Ok(self.keep_existing && self.run(&[&[on_key("EXISTS", key)]])?[0] == [Value::Int(1)])
    }

    fn publishing(&self, fill: Option<Cmd>, key: &[u8], ends: Option<Instant>) -> Write {
        let expires = ends.or_else(|| Instant::now().checked_add(self.default_ttl?));
        let expire = match expires {
            Some(time) => on_key("PEXPIREAT", &self.draft).arg(self.on_its_clock(time)).take(),
            None => on_key("PERSIST", &self.draft),
        };
        let rename = if self.keep_existing { "RENAMENX" } else { "RENAME" };
        let steps =
            [expire, on_key(rename, &self.draft).arg(key).take(), on_key("DEL", &self.draft)];
        Write { commands: transaction(fill.into_iter().chain(steps)), expires }
    }

    /// The replies to each group. One that the tenant's rate refuses has done nothing, and is sent
    /// again.
    fn run(&mut self, groups: &[&[Cmd]]) -> Result<Vec<Vec<Value>>, Error> {
        let mut replies = vec![Vec::new(); groups.len()];
        let mut waiting = Vec::from_iter(0..groups.len());
        loop {
            self.link.send(waiting.iter().flat_map(|&index| groups[index]))?;
            for &index in &waiting {
                let received = groups[index].iter().map(|_| self.link.receive());
                replies[index] = received.collect::<Result<_, _>>()?;
            }
            waiting.retain(|&index| {
                let first = replies[index].iter().find_map(refusal);
                first.is_some_and(|words| words.contains("THROTTLED"))
            });
            if waiting.is_empty() {
                return Ok(replies);
            } else if interrupt::is_asked() {
                return Err(Error::Interrupted);
            }
            thread::sleep(THROTTLE_PAUSE);
        }
    }

    fn ask(&mut self, name: &str, arguments: &[&str]) -> Result<Value, Error> {
        Ok(self.run(&[&[cmd(name).arg(arguments).take()]])?.remove(0).remove(0))
    }

    fn parsed<T: redis::FromRedisValue>(
        &self,
        command: &'static str,
        reply: &Value,
    ) -> Result<T, Error> {
        let parsed = redis::from_redis_value_ref(reply).ok().filter(|_| refusal(reply).is_none());
        parsed.ok_or_else(|| self.link.refused(command, reply))
    }

    /// An absolute time stays right however long a write waits, and whatever the other clocks say.
    fn on_its_clock(&self, time: Instant) -> i64 {
        let millis = self.clock.1 + time.saturating_duration_since(self.clock.0).as_millis();
        i64::try_from(millis).unwrap_or(i64::MAX)
    }
}

impl Write {
    fn judge(&self, replies: &[Value]) -> Outcome {
        match (replies.iter().find_map(refusal), replies.last()) {
            (Some(words), _) if words.contains("no such key") => {
                let has_ended = self.expires.is_some_and(|time| time <= Instant::now());
                Err(if has_ended { Cause::Gone } else { Cause::OutOfMemory }.into())
            }
            (Some(words), _) => Err(miss_of(words)),
            (None, Some(Value::Nil)) => Err(Cause::Kept.into()),
            (None, Some(Value::Array(results))) => match results[..] {
                [.., Value::Int(0), _] => Err(Cause::Kept.into()),
                _ => Ok(()),
            },
            _ => Ok(()),
        }
    }
}

fn transaction(commands: impl IntoIterator<Item = Cmd>) -> Vec<Cmd> {
    [cmd("MULTI")].into_iter().chain(commands).chain([cmd("EXEC")]).collect()
}

fn miss_of(words: String) -> Miss {
    const TOO_LARGE: &[&str] = &["can never fit", "too long", "too big", "limits."];
    let cause = match TOO_LARGE.iter().any(|sign| words.contains(sign)) {
        true => Cause::TooLarge,
        false if words.starts_with("OOM") => Cause::OutOfMemory,
        false => Cause::Refused,
    };
    Miss { cause, words: Some(words) }
}
