//! The command table. Dispatch, scopes, limits, `COMMAND` and the manual all read it.

#[cfg(test)]
mod manual;
mod spec;

use larder_protocol::resp::Args;

use super::Error;
use super::commands::FAMILIES;
use super::error::quote;
pub use spec::{Effect, Handler, InMulti, Keys, Spec};

/// The commands of one file.
pub struct Family {
    pub group: Group,
    pub commands: &'static [Spec],
}

/// The heading that a command stands under.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Group {
    /// Redis's name for it, in `COMMAND DOCS`.
    pub name: &'static str,
    /// The ACL category of its commands, in `COMMAND INFO`.
    pub category: Option<&'static str>,
}

impl Group {
    pub const CONNECTION: Self = Self { name: "connection", category: Some("@connection") };
    pub const SERVER: Self = Self { name: "server", category: None };
    pub const PUBSUB: Self = Self { name: "pubsub", category: Some("@pubsub") };
    pub const STRING: Self = Self { name: "string", category: Some("@string") };
    pub const TRANSACTIONS: Self = Self { name: "transactions", category: Some("@transaction") };
    pub const SCRIPTING: Self = Self { name: "scripting", category: Some("@scripting") };
    pub const KEYS: Self = Self { name: "generic", category: Some("@keyspace") };
    pub const HASH: Self = Self { name: "hash", category: Some("@hash") };
    pub const LIST: Self = Self { name: "list", category: Some("@list") };
    pub const SET: Self = Self { name: "set", category: Some("@set") };
    pub const SORTED_SET: Self = Self { name: "sorted-set", category: Some("@sortedset") };
}

/// Every command, without subcommands.
pub fn commands() -> impl Iterator<Item = (Group, &'static Spec)> + Clone {
    FAMILIES.iter().flat_map(|family| family.commands.iter().map(|spec| (family.group, spec)))
}

/// Every command, each followed by its subcommands.
pub fn rows() -> impl Iterator<Item = (Group, &'static Spec)> + Clone {
    commands().flat_map(|(group, spec)| {
        let family = std::iter::once(spec).chain(spec.subcommands);
        family.map(move |spec| (group, spec))
    })
}

/// The name of the row with this number.
pub fn command_name(number: u16) -> Option<&'static str> {
    rows().find(|(_, spec)| spec.number == number).map(|(_, spec)| spec.name)
}

/// The command or subcommand that `args` calls, if their number suits it.
#[inline]
pub fn resolve(args: Args<'_>) -> Option<&'static Spec> {
    let mut spec = find(args.get(0)?)?;
    if !spec.subcommands.is_empty() && args.len() > 1 {
        spec = spec.subcommand(args.at(1))?;
    }
    spec.takes(args.len()).then_some(spec)
}

/// Why [`resolve`] found nothing.
#[cold]
pub fn refusal(args: Args<'_>) -> Error {
    let name = args.get(0).unwrap_or_default();
    let Some(spec) = find(name) else {
        return Error::unknown_command(name, args.skip(1));
    };
    match args.get(1).filter(|_| !spec.subcommands.is_empty()) {
        None => Error::Arity(spec.name),
        Some(name) => match spec.subcommand(name) {
            Some(subcommand) => Error::Arity(subcommand.name),
            None => Error::UnknownSubcommand(quote(name), spec.name),
        },
    }
}

/// The command called `name`, in any letter case.
#[inline]
pub fn find(name: &[u8]) -> Option<&'static Spec> {
    if name.len() > MAX_NAME_LEN {
        return None;
    }
    let mut slot = home_slot(name);
    loop {
        let spec = INDEX[slot]?;
        let known = spec.name.as_bytes();
        let same = |(given, known): (&u8, &u8)| given.to_ascii_lowercase() == *known;
        if known.len() == name.len() && name.iter().zip(known).all(same) {
            return Some(spec);
        }
        slot = (slot + 1) % SLOTS;
    }
}

const MAX_NAME_LEN: usize = 32;
const SLOTS: usize = 1024;

/// Open addressing, filled in by the compiler. It is mostly empty, so a search soon ends.
static INDEX: [Option<&Spec>; SLOTS] = {
    let mut index = [None; SLOTS];
    let mut family = 0;
    while family < FAMILIES.len() {
        let mut rest = FAMILIES[family].commands;
        while let [spec, later @ ..] = rest {
            let mut slot = home_slot(spec.name.as_bytes());
            while index[slot].is_some() {
                slot = (slot + 1) % SLOTS;
            }
            index[slot] = Some(spec);
            rest = later;
        }
        family += 1;
    }
    index
};

#[inline]
const fn home_slot(mut name: &[u8]) -> usize {
    let mut hash = 0usize;
    while let [byte, rest @ ..] = name {
        // The low five bits of a letter are the same in both cases.
        hash = hash.wrapping_mul(33).wrapping_add((*byte & 31) as usize);
        name = rest;
    }
    hash % SLOTS
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_command_is_found_in_either_case_and_no_other_is() {
        for (_, spec) in commands() {
            for name in [spec.name.to_owned(), spec.name.to_uppercase()] {
                assert!(std::ptr::eq(find(name.as_bytes()).unwrap(), spec), "{name}");
                assert!(find(format!("{name}\0").as_bytes()).is_none(), "{name}");
            }
        }
        assert!(find(b"").is_none());
        assert!(find(b"\x07\x05\x14").is_none());
    }

    #[test]
    fn every_row_is_whole() {
        for (_, spec) in rows() {
            assert!(spec.summary.ends_with('.'), "{}", spec.name);
            let namesakes = rows().filter(|(_, other)| other.number == spec.number);
            assert_eq!(namesakes.count(), 1, "{}", spec.name);
            assert!(spec.handler.is_some() || !spec.takes(1), "{}", spec.name);
            let least = usize::from(spec.arity.unsigned_abs());
            assert!(spec.keys.positions(least).all(|at| at < least), "{}", spec.name);
            for subcommand in spec.subcommands {
                assert!(subcommand.name.starts_with(&format!("{}|", spec.name)));
            }
        }
    }
}
