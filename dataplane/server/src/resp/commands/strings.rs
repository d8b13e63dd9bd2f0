//! Reading and writing a whole string.

use larder_engine::internal::{Meta, Need, Value};

use super::expiry::change_expiry;
use crate::resp::call::{COPY_STEP, len_of};
use crate::resp::parse::{self, Keyword, Options, TimeUnit};
use crate::resp::staging::Staging;
use crate::resp::table::{Family, Group, Keys, Spec};
use crate::resp::{Call, Error, Outcome};

pub const FAMILY: Family = Family {
    group: Group::STRING,
    commands: &[
        Spec::new("get", 2, get).reads(Keys::ONE).streams().fast().doc("key", "Gives a key's string."),
        Spec::new("getdel", 2, getdel).writes(Keys::ONE).streams().fast().doc("key", "Gives a key's string, and deletes the key."),
        Spec::new("getex", -2, getex).writes(Keys::ONE).fast().doc(
            "key [EX seconds|PX millis|EXAT unix-seconds|PXAT unix-millis|PERSIST]",
            "Gives a key's string, and changes when the key expires.",
        ),
        Spec::new("set", -3, set).stores(Keys::ONE).blind().doc(
            "key value [NX|XX] [GET] [EX seconds|PX millis|EXAT unix-seconds|PXAT unix-millis|KEEPTTL]",
            "Stores a string, in place of whatever the key held.",
        ),
        Spec::new("setnx", 3, setnx).stores(Keys::ONE).blind().fast().doc("key value", "Stores a string if the key is free."),
        Spec::new("setex", 4, |call| set_expiring(call, TimeUnit::EX)).stores(Keys::ONE).blind().doc("key seconds value", "Stores a string for some seconds."),
        Spec::new("psetex", 4, |call| set_expiring(call, TimeUnit::PX)).stores(Keys::ONE).blind().doc("key millis value", "Stores a string for some milliseconds."),
        Spec::new("getset", 3, getset).stores(Keys::ONE).blind().fast().doc("key value", "Stores a string, and gives the one before it."),
    ],
};

/// Which argument the command with this name gives to [`Write::run`].
pub fn position_of_value(name: &[u8]) -> Option<usize> {
    match Keyword::new(name).get() {
        b"SET" | b"SETNX" | b"GETSET" => Some(2),
        b"SETEX" | b"PSETEX" => Some(3),
        _ => None,
    }
}

fn get(call: &mut Call) -> Outcome {
    let entry = call.cache.get(&call.key(1));
    len_of(entry)?;
    call.string_or_null(entry)
}

fn getdel(call: &mut Call) -> Outcome {
    let key = call.key(1);
    let mut entry = call.cache.get(&key);
    loop {
        len_of(entry)?;
        if entry.is_none_or(|entry| call.cache.remove_if(&key, entry)) {
            return call.string_or_null(entry);
        }
        entry = call.cache.peek(&key);
    }
}

fn getex(call: &mut Call) -> Outcome {
    let mut options = Options::new(call.args, 2);
    let mut lifetime = Lifetime::Unstated;
    while let Some(keyword) = options.keyword() {
        lifetime.take_option(keyword.get(), b"PERSIST", &mut options)?;
    }
    let key = call.key(1);
    let mut found = call.cache.get(&key);
    while let Some(entry) = found {
        len_of(found)?;
        let expires = match lifetime {
            Lifetime::Unstated => break,
            Lifetime::Bare => None,
            Lifetime::Timed(unit, amount) => Some(deadline(call, unit, amount)?),
        };
        if change_expiry(call, &key, entry, expires)? {
            break;
        }
        found = call.cache.peek(&key);
    }
    call.string_or_null(found)
}

fn set(call: &mut Call) -> Outcome {
    let mut write = Write::default();
    let mut options = Options::new(call.args, 3);
    let mut lifetime = Lifetime::Unstated;
    while let Some(keyword) = options.keyword() {
        match keyword.get() {
            b"NX" if write.if_exists != Some(true) => write.if_exists = Some(false),
            b"XX" if write.if_exists != Some(false) => write.if_exists = Some(true),
            b"GET" => write.answer = Answer::OldString,
            other => lifetime.take_option(other, b"KEEPTTL", &mut options)?,
        }
    }
    match lifetime {
        Lifetime::Unstated => {}
        Lifetime::Bare => write.keep_ttl = true,
        Lifetime::Timed(unit, amount) => write.expires = Some(deadline(call, unit, amount)?),
    }
    write.run(call, 2)
}

fn setnx(call: &mut Call) -> Outcome {
    Write { if_exists: Some(false), answer: Answer::Count, ..Write::default() }.run(call, 2)
}

fn set_expiring(call: &mut Call, unit: TimeUnit) -> Outcome {
    let expires = Some(deadline(call, unit, call.args.at(2))?);
    Write { expires, ..Write::default() }.run(call, 3)
}

fn getset(call: &mut Call) -> Outcome {
    Write { answer: Answer::OldString, ..Write::default() }.run(call, 2)
}

/// What all the forms of `SET` come down to.
#[derive(Clone, Copy, Default)]
struct Write {
    /// Write only if the key exists, or only if it does not.
    if_exists: Option<bool>,
    expires: Option<u64>,
    keep_ttl: bool,
    answer: Answer,
}

#[derive(Clone, Copy, Default, PartialEq, Eq)]
enum Answer {
    /// `OK`, or null if nothing was written.
    #[default]
    Status,
    Count,
    OldString,
}

impl Write {
    /// Stores the argument at `position` under the first key.
    #[inline]
    fn run(self, call: &mut Call, position: usize) -> Outcome {
        if let Some(blob) = call.state.landed.clone() {
            return self.store(call, Value::Blob(&blob));
        }
        let bytes = call.args.at(position);
        if bytes.len() <= COPY_STEP {
            return self.store(call, Value::Bytes(bytes));
        }
        let mut staging = Staging::default();
        call.in_slices(move |call| {
            let value = staging.value(call, call.args.at(position))?;
            self.store(call, value)
        })
    }

    #[inline]
    fn store(self, call: &mut Call, value: Value<'_>) -> Outcome {
        let meta = match self.expires {
            None => call.default_meta(),
            expires => Meta { expires, ..Meta::default() },
        };
        if self.if_exists.is_some() || self.keep_ttl || self.answer != Answer::Status {
            return self.swap(call, value, meta);
        }
        call.cache.set(&call.key(1), value, meta)?;
        call.ok()
    }

    /// The forms that depend on what the key holds.
    fn swap(self, call: &mut Call, value: Value<'_>, meta: Meta) -> Outcome {
        call.fetch_first(if self.answer == Answer::OldString { Need::Stream } else { Need::Head })?;
        let key = call.key(1);
        let (old, written) = loop {
            let old = call.cache.peek(&key);
            if self.answer == Answer::OldString {
                len_of(old)?;
            }
            if self.if_exists.is_some_and(|wanted| wanted != old.is_some()) {
                break (old, false);
            }
            let kept = old.filter(|_| self.keep_ttl);
            let expires = kept.map_or(meta.expires, |old| old.meta().expires);
            if call.cache.replace(&key, old, value, Meta { expires, ..meta })? {
                break (old, true);
            }
        };
        match self.answer {
            Answer::Status if written => call.ok(),
            Answer::Status => call.null(),
            Answer::Count => call.integer(written),
            Answer::OldString => call.string_or_null(old),
        }
    }
}

/// The options of `SET` and `GETEX` that concern expiry. One may be repeated, but not mixed with another.
#[derive(Clone, Copy)]
enum Lifetime<'a> {
    Unstated,
    /// The one without an amount: `KEEPTTL` or `PERSIST`.
    Bare,
    Timed(TimeUnit, &'a [u8]),
}

impl<'a> Lifetime<'a> {
    fn take_option(
        &mut self,
        keyword: &[u8],
        bare: &[u8],
        options: &mut Options<'a>,
    ) -> Result<(), Error> {
        *self = match (*self, TimeUnit::named(keyword)) {
            (Self::Unstated | Self::Bare, None) if keyword == bare => Self::Bare,
            (Self::Unstated, Some(unit)) => Self::Timed(unit, options.value()?),
            (Self::Timed(earlier, _), Some(unit)) if earlier == unit => {
                Self::Timed(unit, options.value()?)
            }
            _ => return Err(Error::Syntax),
        };
        Ok(())
    }
}

/// Unlike `EXPIRE`, these commands want an amount above zero.
fn deadline(call: &Call, unit: TimeUnit, amount: &[u8]) -> Result<u64, Error> {
    let amount = parse::integer(amount)?;
    let deadline = unit.deadline(amount, call.cache.now()).filter(|_| amount > 0);
    deadline.map(i64::unsigned_abs).ok_or(Error::ExpireTime(call.spec.name))
}
