//! Walking over a database's keys. Other commands run between the slices of a walk.

use std::mem;

use larder_protocol::glob::Match;

use super::keys::type_name;
use crate::resp::found::Found;
use crate::resp::parse::{self, Options};
use crate::resp::pattern::{MATCH_STEP, Pattern};
use crate::resp::replies::MAX_GATHERED;
use crate::resp::table::{Family, Group, Keys, Spec};
use crate::resp::{Call, Error, Halt, Outcome};

pub const FAMILY: Family = Family {
    group: Group::KEYS,
    commands: &[
        Spec::new("scan", -2, scan).reads(Keys::NONE).doc(
            "cursor [MATCH pattern] [COUNT count] [TYPE type]",
            "Gives some keys, and the cursor from which to go on.",
        ),
        Spec::new("keys", 2, keys)
            .reads(Keys::NONE)
            .doc("pattern", "Gives all the keys that match a pattern."),
    ],
};

/// How much a scan looks at without a `COUNT`.
pub const DEFAULT_COUNT: usize = 10;

/// How many keys one step asks the engine for.
const STEP: usize = 64;
/// With a disk tier, a step costs more whatever it finds.
const TIERED_STEP: usize = 256;

/// The engine reads a whole table of its index for each step, at the cost of about so many bytes.
const TABLE: usize = 32 << 10;

/// A match that may cost more is not done within the engine's step, where there is no pausing.
const MAX_CHEAP_MATCH: usize = 1024;
const _: () = assert!(4 * MAX_CHEAP_MATCH <= MATCH_STEP, "it is done in one step");

/// About what keeping a key costs beyond its bytes, as a number of look-ups.
const KEPT_KEY_WORK: usize = 3;

fn keys(call: &mut Call) -> Outcome {
    let mut walk = Walk { wanted: usize::MAX, pattern: Some(1), ..Walk::default() };
    call.in_slices(move |call| {
        walk.gather(call)?;
        walk.reply(call)
    })
}

fn scan(call: &mut Call) -> Outcome {
    let mut walk =
        Walk { cursor: cursor(call.args.at(1))?, wanted: DEFAULT_COUNT, ..Walk::default() };
    let mut options = Options::new(call.args, 2);
    while let Some(keyword) = options.keyword() {
        match keyword.get() {
            b"MATCH" => walk.pattern = Some(options.value_position()?),
            b"TYPE" => walk.kind = Some(options.value_position()?),
            b"COUNT" => walk.wanted = count(options.value()?)?,
            _ => return Err(Error::Syntax.into()),
        }
    }
    call.in_slices(move |call| {
        walk.gather(call)?;
        call.reply().array(2);
        call.reply().bulk(itoa::Buffer::new().format(walk.cursor));
        walk.reply(call)
    })
}

pub fn count(text: &[u8]) -> Result<usize, Error> {
    usize::try_from(parse::integer(text)?).ok().filter(|count| *count > 0).ok_or(Error::Syntax)
}

/// Takes what C's `strtoul` does: a sign, and nothing at all for zero.
pub fn cursor(text: &[u8]) -> Result<u64, Error> {
    let number = str::from_utf8(text).ok().and_then(|text| match text.strip_prefix('-') {
        _ if text.is_empty() => Some(0),
        Some(digits) if !digits.starts_with('+') => digits.parse().map(u64::wrapping_neg).ok(),
        _ => text.parse().ok(),
    });
    number.ok_or(Error::Invalid("invalid cursor"))
}

#[derive(Default)]
struct Walk {
    cursor: u64,
    /// How many more keys to look at, whether they match or not.
    wanted: usize,
    /// The positions of the arguments that filter.
    pattern: Option<usize>,
    kind: Option<usize>,
    unmatched: Vec<Box<[u8]>>,
    /// With the last of those.
    progress: Match,
    found: Found,
}

impl Walk {
    fn gather(&mut self, call: &mut Call) -> Outcome {
        let args = call.args;
        let pattern = Pattern::new(self.pattern.map_or(b"*", |position| args.at(position)))?;
        while self.wanted > 0 || !self.unmatched.is_empty() {
            call.pause()?;
            match self.unmatched.pop() {
                Some(key) => match pattern.matches(&key, &mut self.progress, call.budget)? {
                    Some(true) => self.keep(call, &key)?,
                    Some(false) => {}
                    None => self.unmatched.push(key),
                },
                None => self.step(call, pattern)?,
            }
        }
        Ok(())
    }

    fn step(&mut self, call: &mut Call, pattern: Pattern<'_>) -> Outcome {
        let (cache, kind) = (call.cache, self.kind.map(|position| call.args.at(position)));
        let mut result = Ok(());
        let step = if cache.has_disk() { TIERED_STEP } else { STEP };
        let next = cache.try_scan(call.state.db, self.cursor, self.wanted.min(step), |entry| {
            self.wanted = self.wanted.saturating_sub(1);
            if kind.is_some_and(|kind| !kind.eq_ignore_ascii_case(type_name(entry).as_bytes())) {
                return;
            }
            let key = entry.key();
            if pattern.steps(&key) > MAX_CHEAP_MATCH {
                self.unmatched.push(Box::from(&*key));
            } else if result.is_ok() {
                result = match pattern.matches(&key, &mut Match::default(), call.budget) {
                    Ok(Some(true)) => self.keep(call, &key),
                    other => other.map(drop),
                };
            }
        });
        call.budget.charge_keys(step);
        call.budget.charge_bytes(TABLE * step / STEP);
        self.cursor = next.ok_or(Halt::Read)?;
        if self.cursor == 0 {
            self.wanted = 0;
        }
        Ok(result?)
    }

    fn keep(&mut self, call: &mut Call, key: &[u8]) -> Result<(), Error> {
        self.found.insert(key, call.cache.key(call.state.db, key).hash());
        call.budget.charge_keys(KEPT_KEY_WORK);
        call.budget.charge_bytes(key.len());
        call.state.gathered = self.found.size();
        match self.found.size() {
            ..=MAX_GATHERED => Ok(()),
            _ => Err(Error::ReplyTooLong(MAX_GATHERED)),
        }
    }

    fn reply(&mut self, call: &mut Call) -> Outcome {
        call.reply().array(self.found.len());
        let mut found = mem::take(&mut self.found);
        call.in_slices(move |call| {
            while let Some(key) = found.pop() {
                call.reply().bulk(key);
                call.budget.charge_keys(1);
                if found.len() > 0 {
                    call.pause()?;
                }
            }
            Ok(())
        })
    }
}
