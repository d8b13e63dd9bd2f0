//! When a key expires.

use larder_engine::internal::{Entry, Key, Meta, WriteError};

use crate::resp::error::quote;
use crate::resp::parse::{self, Keyword, TimeUnit};
use crate::resp::table::{Family, Group, Keys, Spec};
use crate::resp::{Call, Error, Outcome};

pub const FAMILY: Family = Family {
    group: Group::KEYS,
    commands: &[
        Spec::new("expire", -3, |call| expire(call, TimeUnit::EX))
            .writes(Keys::ONE)
            .fast()
            .doc("key seconds [NX|XX|GT|LT]", "Gives a key some seconds to live."),
        Spec::new("pexpire", -3, |call| expire(call, TimeUnit::PX))
            .writes(Keys::ONE)
            .fast()
            .doc("key millis [NX|XX|GT|LT]", "Gives a key some milliseconds to live."),
        Spec::new("expireat", -3, |call| expire(call, TimeUnit::EXAT))
            .writes(Keys::ONE)
            .fast()
            .doc("key unix-seconds [NX|XX|GT|LT]", "Names the second at which a key expires."),
        Spec::new("pexpireat", -3, |call| expire(call, TimeUnit::PXAT))
            .writes(Keys::ONE)
            .fast()
            .doc("key unix-millis [NX|XX|GT|LT]", "Names the millisecond at which a key expires."),
        Spec::new("persist", 2, persist)
            .writes(Keys::ONE)
            .fast()
            .doc("key", "Takes away a key's expiry."),
        Spec::new("ttl", 2, |call| report(call, TimeUnit::EX))
            .reads(Keys::ONE)
            .skims()
            .fast()
            .doc("key", "Gives the seconds that a key has left."),
        Spec::new("pttl", 2, |call| report(call, TimeUnit::PX))
            .reads(Keys::ONE)
            .skims()
            .fast()
            .doc("key", "Gives the milliseconds that a key has left."),
        Spec::new("expiretime", 2, |call| report(call, TimeUnit::EXAT))
            .reads(Keys::ONE)
            .skims()
            .fast()
            .doc("key", "Gives the second at which a key expires."),
        Spec::new("pexpiretime", 2, |call| report(call, TimeUnit::PXAT))
            .reads(Keys::ONE)
            .skims()
            .fast()
            .doc("key", "Gives the millisecond at which a key expires."),
    ],
};

/// Gives an entry a new expiry; one that has passed deletes it. False if the key has changed
/// since `entry` was read.
pub fn change_expiry(
    call: &Call,
    key: &Key<'_>,
    entry: Entry<'_>,
    expires: Option<u64>,
) -> Result<bool, WriteError> {
    if expires.is_some_and(|expires| expires <= call.cache.now()) {
        Ok(call.cache.remove_if(key, entry))
    } else if expires == entry.meta().expires {
        Ok(true)
    } else {
        call.cache.set_meta(key, entry, Meta { expires, ..entry.meta() })
    }
}

fn expire(call: &mut Call, unit: TimeUnit) -> Outcome {
    let condition = Condition::parse(call)?;
    let deadline = unit.deadline(parse::integer(call.args.at(2))?, call.cache.now());
    let deadline = deadline.ok_or(Error::ExpireTime(call.spec.name))?.max(0).unsigned_abs();
    change_if(call, Some(deadline), |current| condition.allows(current, deadline))
}

fn persist(call: &mut Call) -> Outcome {
    change_if(call, None, |current| current.is_some())
}

fn change_if(
    call: &mut Call,
    expires: Option<u64>,
    allows: impl Fn(Option<u64>) -> bool,
) -> Outcome {
    let key = call.key(1);
    while let Some(entry) = call.cache.touch(&key).filter(|entry| allows(entry.meta().expires)) {
        if change_expiry(call, &key, entry, expires)? {
            return call.integer(1);
        }
    }
    call.integer(0)
}

fn report(call: &mut Call, unit: TimeUnit) -> Outcome {
    let expires = call.cache.peek(&call.key(1)).map(|entry| entry.meta().expires);
    call.integer(match expires {
        None => -2,
        Some(None) => -1,
        Some(Some(deadline)) => unit.amount(deadline, call.cache.now()),
    })
}

#[derive(Default)]
struct Condition {
    without_expiry: bool,
    with_expiry: bool,
    later: bool,
    sooner: bool,
}

impl Condition {
    fn parse(call: &Call) -> Result<Self, Error> {
        let mut condition = Self::default();
        for word in call.args.skip(3).iter() {
            match Keyword::new(word).get() {
                b"NX" => condition.without_expiry = true,
                b"XX" => condition.with_expiry = true,
                b"GT" => condition.later = true,
                b"LT" => condition.sooner = true,
                _ => {
                    // Redis drops the line breaks at the end of an error.
                    let word = quote(word).trim_end_matches(['\r', '\n']).into();
                    return Err(Error::InvalidWord("Unsupported option ", word, ""));
                }
            }
        }
        let Self { without_expiry, with_expiry, later, sooner } = condition;
        if without_expiry && (with_expiry || later || sooner) {
            Err(Error::Invalid("NX and XX, GT or LT options at the same time are not compatible"))
        } else if later && sooner {
            Err(Error::Invalid("GT and LT options at the same time are not compatible"))
        } else {
            Ok(condition)
        }
    }

    /// No expiry counts as later than any.
    fn allows(&self, current: Option<u64>, new: u64) -> bool {
        match current {
            None => !self.with_expiry && !self.later,
            Some(current) => {
                !self.without_expiry
                    && (!self.later || new > current)
                    && (!self.sooner || new < current)
            }
        }
    }
}
