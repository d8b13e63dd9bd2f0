//! Every command, described once. Parsing, scopes and the manual all read these tables.

use super::Direction::{Down, Up};
use super::Mode::{Add, Append, Prepend, Replace, Set};
use super::Op::{self, *};

#[derive(Debug, PartialEq, Eq)]
pub struct Command {
    pub name: &'static str,
    pub dialect: Dialect,
    pub op: Op,
    pub keys: Keys,
    pub effect: Effect,
    pub summary: &'static str,
    /// It takes a new expiry time for the items that it reads.
    pub touches: bool,
    /// Its reply has the item's CAS value, or for a text store, its request has.
    pub with_cas: bool,
    /// In the binary protocol: its reply repeats the key.
    pub with_key: bool,
    /// In the binary protocol: its opcode, and that of its quiet form.
    pub opcodes: (u8, Option<u8>),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Dialect {
    Text,
    Meta,
    Binary,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Keys {
    None,
    One,
    Many,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Effect {
    Read,
    /// It reads, unless a flag asks for a change.
    ByFlags,
    Write,
}

/// The text protocol with its meta commands. The commonest come first, since it is searched in order.
#[rustfmt::skip]
pub static TEXT: &[Command] = &[
    text("get", Get, "Gives the items of one or more keys.").many(),
    meta("mg", Get, "Gives the parts of an item that its flags name.").by_flags(),
    text("set", Store(Set), "Stores an item."),
    meta("ms", Store(Set), "Stores an item, in the way that its flags say."),
    text("gets", Get, "As `get`, with CAS values.").many().with_cas(),
    text("gat", Get, "As `get`, and sets a new expiry time.").many().touches(),
    text("gats", Get, "As `gets`, and sets a new expiry time.").many().touches().with_cas(),
    text("add", Store(Add), "Stores an item if the key is free."),
    text("replace", Store(Replace), "Stores an item if the key has one."),
    text("append", Store(Append), "Adds bytes to the end of a value."),
    text("prepend", Store(Prepend), "Adds bytes to the start of a value."),
    text("cas", Store(Set), "Stores an item if its CAS value is still the given one.").with_cas(),
    text("delete", Delete, "Deletes an item."),
    meta("md", Delete, "Deletes an item, or marks it as stale."),
    text("incr", Count(Up), "Adds to a number, which wraps at 2^64."),
    text("decr", Count(Down), "Takes from a number, which stops at 0."),
    meta("ma", Count(Up), "Adds to a number or takes from it, and may create it."),
    text("touch", Touch, "Sets a new expiry time.").touches(),
    meta("me", Inspect, "Gives an item's TTL, CAS value and size."),
    meta("mn", Noop, "Answers `MN`, to mark the end of quiet commands."),
    text("flush_all", Flush, "Empties database 0."),
    text("stats", Stats, "Gives the tenant's counters, or with `settings` its limits."),
    text("version", Version, "Gives the release of memcached that Larder follows."),
    text("verbosity", Verbosity, "Answers `OK`. A tenant cannot change the log."),
    text("quit", Quit, "Closes the connection."),
];

#[rustfmt::skip]
pub static BINARY: &[Command] = &[
    binary("get", 0x00, Get, "Gives an item.").quiet(0x09),
    binary("getk", 0x0c, Get, "Gives an item with its key.").quiet(0x0d).with_key(),
    binary("set", 0x01, Store(Set), "Stores an item.").quiet(0x11),
    binary("add", 0x02, Store(Add), "Stores an item if the key is free.").quiet(0x12),
    binary("replace", 0x03, Store(Replace), "Stores an item if the key has one.").quiet(0x13),
    binary("append", 0x0e, Store(Append), "Adds bytes to the end of a value.").quiet(0x19),
    binary("prepend", 0x0f, Store(Prepend), "Adds bytes to the start of a value.").quiet(0x1a),
    binary("delete", 0x04, Delete, "Deletes an item.").quiet(0x14),
    binary("increment", 0x05, Count(Up), "Adds to a number, and may create it.").quiet(0x15),
    binary("decrement", 0x06, Count(Down), "Takes from a number, and may create it.").quiet(0x16),
    binary("touch", 0x1c, Touch, "Sets a new expiry time.").touches(),
    binary("gat", 0x1d, Get, "As `get`, and sets a new expiry time.").quiet(0x1e).touches(),
    binary("gatk", 0x23, Get, "As `getk`, and sets a new expiry time.").quiet(0x24).touches().with_key(),
    binary("flush", 0x08, Flush, "Empties database 0.").quiet(0x18),
    binary("noop", 0x0a, Noop, "Marks the end of quiet commands."),
    binary("stat", 0x10, Stats, "As `stats`."),
    binary("version", 0x0b, Version, "Gives the release of memcached that Larder follows."),
    binary("quit", 0x07, Quit, "Closes the connection.").quiet(0x17),
    binary("sasl list mechs", 0x20, Mechanisms, "Answers `PLAIN`."),
    binary("sasl auth", 0x21, Login, "Logs in with a token."),
];

/// Stand in for the command of a request that names none.
pub(super) static NO_TEXT: Command = text("", Noop, "");
pub(super) static NO_BINARY: Command = binary("", 0, Noop, "");

const fn text(name: &'static str, op: Op, summary: &'static str) -> Command {
    let (keys, effect) = match op {
        Get | Inspect => (Keys::One, Effect::Read),
        Store(_) | Delete | Count(_) | Touch => (Keys::One, Effect::Write),
        Flush => (Keys::None, Effect::Write),
        Stats | Version | Verbosity | Noop | Quit | Mechanisms | Login | Refuse(_) => {
            (Keys::None, Effect::Read)
        }
    };
    Command {
        name,
        dialect: Dialect::Text,
        op,
        keys,
        effect,
        summary,
        touches: false,
        with_cas: false,
        with_key: false,
        opcodes: (0, None),
    }
}

const fn meta(name: &'static str, op: Op, summary: &'static str) -> Command {
    Command { dialect: Dialect::Meta, ..text(name, op, summary) }
}

const fn binary(name: &'static str, opcode: u8, op: Op, summary: &'static str) -> Command {
    let opcodes = (opcode, None);
    Command { dialect: Dialect::Binary, opcodes, with_cas: true, ..text(name, op, summary) }
}

impl Command {
    const fn many(self) -> Self {
        Self { keys: Keys::Many, ..self }
    }

    const fn by_flags(self) -> Self {
        Self { effect: Effect::ByFlags, ..self }
    }

    const fn touches(self) -> Self {
        Self { touches: true, effect: Effect::Write, ..self }
    }

    const fn with_cas(self) -> Self {
        Self { with_cas: true, ..self }
    }

    const fn with_key(self) -> Self {
        Self { with_key: true, ..self }
    }

    const fn quiet(self, opcode: u8) -> Self {
        Self { opcodes: (self.opcodes.0, Some(opcode)), ..self }
    }
}
